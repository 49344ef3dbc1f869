"""Excel and OpenDocument workbooks."""

import datetime
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from influence_core.errors import DataError
from influence_core.tables.description import Note
from influence_core.tables.extents import Extent, cell_name
from influence_core.tables.grid import Grid
from influence_core.tables.layout import table_in
from influence_core.tables.levels import spell
from influence_core.tables.options import ReadOptions
from influence_core.tables.raw import NATIVE, Raw, choose_part
from influence_core.tables.sheets import Package

_ROOMY = 500_000  # cells, filled or not, that cost little to load
_SPARSE = 10_000_000  # cells that are too many if nearly all are empty
# The names of all sheets, of those with data and of the chosen one, and its rows.
_Sheet = tuple[tuple[str, ...], tuple[str, ...], str, Iterator[list[str]]]


def read_workbook(path: Path, options: ReadOptions) -> Raw:
    notes: list[Note] = []
    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
    if zipped:
        with zipfile.ZipFile(path) as archive:
            package = Package(archive)
            order, names, name, rows = _zipped(package, path, options, notes)
    else:
        order, names, name, rows = _old_excel(path, options, notes)
    raw = table_in(Grid.of(rows), options, "workbook")
    raw.notes[:0], raw.sheets, raw.detected["sheet"] = notes, names, name
    raw.sheet_order = order
    if zipped and package.from_1904:
        raw.day_zero = "1904-01-01"
    return raw


def _zipped(package: Package, path: Path, options: ReadOptions, notes: list[Note]) -> _Sheet:
    found = list(package.extents())
    order = tuple(name for name, _, _ in found)
    extents = {name: extent for name, extent, _ in sorted(found, key=lambda sheet: sheet[2])}
    if package.kind != "ods":
        with _opened(path) as book:
            extents = {name: extents[name] for name in _worksheets(book) if name in extents}
            order = tuple(book.sheet_names)
    names, name = _choice(extents, options, notes)
    prune = _has_costly_strays(name, extents[name])
    # Windows cannot delete a file that a virus scanner, or a reader that failed, still has open.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        if prune or package.kind == "ods":
            path = Path(folder) / "pruned"
            strays = package.write_pruned(path, name, extents[name] if prune else None)
            notes += _on_strays([cell[:2] for cell in strays])
        with _opened(path) as book:
            sheet = book.get_sheet_by_name(name)
    return order, names, name, _rows(sheet, sheet.to_python(skip_empty_area=False))


def _old_excel(path: Path, options: ReadOptions, notes: list[Note]) -> _Sheet:
    """The library loads all of an xls file at once, but its sheets are small by design."""
    with _opened(path) as book:
        sheets = {name: book.get_sheet_by_name(name) for name in _worksheets(book)}
        order = tuple(book.sheet_names)
    extents = {name: Extent() for name in sheets}
    for name, sheet in sheets.items():
        for row, column in _filled(sheet):
            extents[name].add(row, column)
    names, name = _choice(extents, options, notes)
    sheet, extent = sheets[name], extents[name]
    if not _has_costly_strays(name, extent):
        return order, names, name, _rows(sheet, sheet.to_python(skip_empty_area=False))
    notes += _on_strays([cell for cell in _filled(sheet) if extent.is_stray(*cell)])
    bottom, right = extent.table_corner
    rows = sheet.to_python(skip_empty_area=False, nrows=bottom + 1)
    return order, names, name, _rows(sheet, [row[: right + 1] for row in rows])


def _filled(sheet: Any) -> Iterator[tuple[int, int]]:
    for row, cells in enumerate(sheet.iter_rows() if sheet.height else ()):
        if cells.count("") < len(cells):
            left = sheet.end[1] + 1 - len(cells)
            yield from ((row, left + i) for i, cell in enumerate(cells) if cell != "")


def _opened(path: Path) -> Any:
    from python_calamine import CalamineWorkbook

    # From a stream, the library goes by the content instead of the name.
    with path.open("rb") as file:
        return CalamineWorkbook.from_filelike(file)


def _worksheets(book: Any) -> list[str]:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    listed.sort(key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible)
    return [sheet.name for sheet in listed]


def _choice(
    extents: dict[str, Extent], options: ReadOptions, notes: list[Note]
) -> tuple[tuple[str, ...], str]:
    # A few cells that are far apart do not make a sheet large.
    sizes = {n: min(e.size, 10 * e.rows.total()) for n, e in extents.items() if e.rows}
    if not sizes:
        raise DataError("Every sheet of this workbook is empty. Check that it was saved.")
    return tuple(sizes), choose_part(sizes, options.sheet, "sheet", notes)


def _has_costly_strays(name: str, extent: Extent) -> bool:
    """A sheet that would be costly even without them is refused."""
    bottom, right = extent.table_corner
    if (bottom + 1) * (right + 1) > max(_SPARSE, 20 * extent.rows.total()):
        raise DataError(
            f"The sheet '{name}' is nearly empty, but its cells reach as far as "
            f"{cell_name(bottom, right)}. Copy the table alone to the top of a new sheet."
        )
    area = (extent.corner[0] + 1) * (extent.corner[1] + 1)
    return extent.corner != extent.table_corner and area > _ROOMY


def _on_strays(cells: list[tuple[int, int]]) -> list[Note]:
    shown = ", ".join(cell_name(*cell) for cell in cells[:3])
    more = f" and {len(cells) - 3:,} more" if len(cells) > 3 else ""
    text = f"Not read, being far from the table: cell{'s' * (len(cells) > 1)} {shown}{more}."
    return [Note(text)] if cells else []


def _rows(sheet: Any, rows: list[list[Any]]) -> Iterator[list[str]]:
    # A cell merged downwards, such as a group's id, stands for each of its rows.
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right and top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return ([_text(cell) for cell in row] for row in rows)


def _text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        cell = cell.total_seconds() / 86400
    number = isinstance(cell, int | float) and not isinstance(cell, bool)
    return NATIVE * number + spell(cell)
