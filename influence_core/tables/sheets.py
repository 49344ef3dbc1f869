"""Look into a zipped workbook's sheets without loading them.

The library that reads a sheet sets memory aside for every cell up to the last filled one, and for
OpenDocument does so for all sheets. So they are measured first, and it gets a copy without strays.
"""

import html
import re
import shutil
import struct
import zipfile
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from influence_core.tables.extents import Extent
from influence_core.tables.raw import check_size, check_unpacked

# A filled cell: its row and column, and where it starts and ends in the sheet's bytes.
Cell = tuple[int, int, int, int]
_XML_CELL = re.compile(
    rb"<(?:\w+:)?c\s[^>]*?(?<=\s)r=[\"']([A-Za-z]+)(\d+)[\"'][^>]*(?<!/)>(?!\s*</)"
)
_XML_CELL_END = re.compile(rb"</(?:\w+:)?c\s*>")
_ODS_TABLE = re.compile(rb"<table:table(\s(?:[^>\"]|\"[^\"]*\")*?)(?:/>|>.*?</table:table>)", re.S)
_ODS_PART = re.compile(
    rb"<table:table-row(?![-\w])([^>]*)>|"
    rb"<table:((?:covered-)?table-cell)\b((?:[^>\"]|\"[^\"]*\")*?)(?:/>|>(.*?)</table:\2>)",
    re.S,
)
_BINARY_ROW, _BINARY_CELLS, _BINARY_SHEET = 0, range(2, 12), 156


class Package:
    """An xlsx, xlsb or ods file."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self._members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        self.kind = "ods"
        for kind, book in (("xlsx", "workbook.xml"), ("xlsb", "workbook.bin")):
            if f"xl/{book}" in self._members:
                self.kind, self._book = kind, self._read(f"xl/{book}")
                self._parts = self._sheet_parts(self._read(f"xl/_rels/{book}.rels"))

    @property
    def from_1904(self) -> bool:
        """Whether days are counted as Excel for the Macintosh did."""
        return self.kind == "xlsx" and bool(re.search(rb"date1904=[\"'](1|true)", self._book))

    def extents(self) -> Iterator[tuple[str, Extent, bool]]:
        """Each sheet's name, its cells, and whether this file's own styles hide it."""
        if self.kind == "ods":
            content = self._read("content.xml")
            hidden = {
                _attribute(style[1], "style:name")
                for style in re.finditer(
                    rb"<style:style\b([^>]*)>\s*<style:table-properties[^>]*display=\"false",
                    content,
                )
            }
            for table in _ODS_TABLE.finditer(content):
                name, style = (_attribute(table[1], f"table:{k}") for k in ("name", "style-name"))
                yield name, _extent(_ods_cells(table[0])), style in hidden
            return
        for name, part in self._parts.items():
            content = self._read(part)
            found = _xml_extent(content) if self.kind == "xlsx" else _extent(_binary_cells(content))
            yield name, found, False

    def write_pruned(self, target: Path, sheet: str, extent: Extent | None) -> list[Cell]:
        """A copy to load `sheet` from, without the strays of `extent`, which it returns."""
        if self.kind == "ods":
            part, whole = "content.xml", self._read("content.xml")
            tables = list(_ODS_TABLE.finditer(whole))
            content = next(t[0] for t in tables if _attribute(t[1], "table:name") == sheet)
            before, after = whole[: tables[0].start()], whole[tables[-1].end() :]
        else:
            part, before, after = self._parts[sheet], b"", b""
            content = self._read(part)
        cells = {"ods": _ods_cells, "xlsx": _xml_cells, "xlsb": _binary_cells}[self.kind]
        strays = [c for c in cells(content) if extent.is_stray(*c[:2])] if extent else []
        with zipfile.ZipFile(target, "w") as copy:
            with copy.open(self._members[part], "w", force_zip64=True) as file:
                file.write(before)
                place = 0
                for _, _, start, end in strays:
                    file.write(content[place:start])
                    place = end
                file.write(content[place:] + after)
            for name in set(self.archive.namelist()) - {self._members[part]}:
                with self.archive.open(name) as source, copy.open(name, "w") as file:
                    shutil.copyfileobj(source, file)
        return strays

    def _read(self, part: str) -> bytes:
        return self.archive.read(self._members[part])

    def _sheet_parts(self, relations: bytes) -> dict[str, str]:
        targets = {
            _attribute(tag, "Id"): _attribute(tag, "Target").lower()
            for tag in _tags("Relationship", relations)
        }
        if self.kind == "xlsx":
            ids = {
                _attribute(t, "name"): _attribute(t, r"\w+:id") for t in _tags("sheet", self._book)
            }
        else:
            ids = dict(_binary_sheets(self._book))
        parts = {
            name: "xl/" + targets.get(key, "").removeprefix("/").removeprefix("xl/")
            for name, key in ids.items()
        }
        return {name: part for name, part in parts.items() if part in self._members}


def _tags(name: str, content: bytes) -> list[bytes]:
    return re.findall(rb"<(?:\w+:)?%s(\s(?:[^>\"]|\"[^\"]*\")*)>" % name.encode(), content)


def _attribute(tag: bytes, name: str) -> str:
    found = re.search(rb"\s%s\s*=\s*([\"'])(.*?)\1" % name.encode(), tag)
    return html.unescape(found[2].decode()) if found else ""


def _extent(cells: Iterator[Cell]) -> Extent:
    extent = Extent()
    for row, column, _, _ in cells:
        extent.add(row, column)
    return extent


@cache
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1])) - 1


def _xml_cells(content: bytes) -> Iterator[Cell]:
    for cell in _XML_CELL.finditer(content):
        if end := _XML_CELL_END.search(content, cell.end()):
            yield int(cell[2]) - 1, _column_number(cell[1]), cell.start(), end.end()


def _xml_extent(content: bytes) -> Extent:
    """As `_extent` of `_xml_cells`, but counted in bulk, since these sheets can be large."""
    rows: Counter[bytes] = Counter()
    columns: Counter[bytes] = Counter()
    start = 0
    while start < len(content):
        stop = content.find(b"row>", start + (1 << 22)) + 1 or len(content)
        found = _XML_CELL.findall(content, start, stop)
        columns.update([cell[0] for cell in found])
        rows.update([cell[1] for cell in found])
        start = stop
    if not rows:  # cells need not give their places, and then follow one another
        filled = re.findall(rb"<(?:\w+:)?(row|v|is)[\s>]", content)
        count = len(filled) - (height := filled.count(b"row"))
        width = -(-count // max(height, 1))
        return Extent(
            Counter(dict.fromkeys(range(height * bool(count)), width)),
            Counter(dict.fromkeys(range(width), height)),
        )
    return Extent(
        Counter({int(row) - 1: count for row, count in rows.items()}),
        Counter({_column_number(letters): count for letters, count in columns.items()}),
    )


def _ods_cells(table: bytes) -> Iterator[Cell]:
    row = height = column = 0
    for part in _ODS_PART.finditer(table):
        if part[2] is None:
            row, height, column = row + height, _repeats(part[1]), 0
            continue
        width = _repeats(part[3])
        if b"office:value" in part[3]:
            if height * width > 1:
                check_size(height, width)
                check_unpacked(32 * height * width)
            for down in range(height):
                yield from ((row + down, column + i, *part.span()) for i in range(width))
        column += width


def _repeats(tag: bytes) -> int:
    return int(_attribute(tag, r"table:number-\w+-repeated") or 1) if b"-repeated" in tag else 1


def _records(content: bytes) -> Iterator[tuple[int, int, int, int]]:
    """Each xlsb record's type, and where it, its data and the next record start."""
    place = 0
    while place < len(content):
        start, numbers = place, [0, 0]
        for which in range(2):
            for shift in range(0, 28, 7):
                numbers[which] |= (content[place] & 0x7F) << shift
                place += 1
                if content[place - 1] < 0x80:
                    break
        yield numbers[0], start, place, place + numbers[1]
        place += numbers[1]


def _binary_cells(content: bytes) -> Iterator[Cell]:
    row = 0
    for kind, start, data, end in _records(content):
        if kind == _BINARY_ROW:
            (row,) = struct.unpack_from("<I", content, data)
        elif kind in _BINARY_CELLS:
            yield row, struct.unpack_from("<I", content, data)[0], start, end


def _binary_sheets(book: bytes) -> Iterator[tuple[str, str]]:
    for kind, _, data, _ in _records(book):
        if kind == _BINARY_SHEET:
            place, texts = data + 8, []
            for _ in range(2):  # the relation's id, then the name
                size = 2 * max(struct.unpack_from("<i", book, place)[0], 0)
                texts.append(book[place + 4 : place + 4 + size].decode("utf-16-le"))
                place += 4 + size
            yield texts[1], texts[0]
