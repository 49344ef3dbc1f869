"""Text files: find the separator, and split the lines into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from influence_core import limits
from influence_core.errors import DataError
from influence_core.tables.decoding import encoding_of
from influence_core.tables.description import Note
from influence_core.tables.grid import Grid
from influence_core.tables.layout import table_in
from influence_core.tables.numerals import NUMBER_LIKE
from influence_core.tables.options import ReadOptions
from influence_core.tables.raw import Raw, check_size

_USUAL = ("\t", ";", "|", ",", " ")  # on a tie, the one that is rarer inside a cell
_DECLARED = re.compile(r'"?sep=(.)"?[,;]*\s*$', re.IGNORECASE)
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(\S+)')
_SPLIT_BADLY = re.compile(r"[\t;|]|,(\S|$)|\d +[-+]?[\d.]+( |$)")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE = 300


def read_text(content: bytes, options: ReadOptions) -> Raw:
    notes: list[Note] = []
    encoding = encoding_of(content, options.encoding, notes)
    sample = [line[:100_000] for line in islice(_lines(content, encoding), _SAMPLE)]
    _refuse_other_content("".join(sample)[:20_000])
    declared = _DECLARED.match(sample[0])
    separator = options.separator or (declared[1] if declared else _separator(sample))
    lines = _lines(content, encoding)
    if declared:
        next(lines)
    most = limits.current().columns
    rows = _rows(_narrow(lines, separator, most), separator)
    grid = Grid.of(rows, first_line=2 if declared else 1, separator=separator)
    raw = table_in(grid, options, "text")
    raw.notes[:0] = notes
    raw.detected |= {"encoding": encoding, "separator": separator}
    return raw


def _lines(content: bytes, encoding: str) -> Iterator[str]:
    if b"\r\r\n" in content[:100_000]:  # what Python's csv module writes on Windows
        content = content.replace(b"\r\r\n", b"\n")
    lines = io.TextIOWrapper(io.BytesIO(content), encoding, newline=None)
    yield lines.readline().lstrip("\ufeff")
    yield from lines


def _narrow(lines: Iterable[str], separator: str, most: int) -> Iterator[str]:
    """Refuse an endless line before it is split."""
    for line in lines:
        if len(line) > 1_000_000 and (count := line.count(separator)) > 50 * most:
            check_size(0, count)
        yield line


def _refuse_other_content(text: str) -> None:
    if not text.strip():
        raise DataError("The file is empty. Check that it was saved, and try again.")
    if len(_CONTROL.findall(text)) > len(text) / 100:
        raise DataError(
            "This file is not a table in a known format. Save it as CSV, Excel, SPSS, Stata, SAS, "
            "R or Parquet."
        )
    if re.match(r'\s*(<!doctype|<html|<\?xml|<table|\[\s*\{|\{\s*")', text, re.IGNORECASE):
        raise DataError("This file holds HTML, XML or JSON. Save the table as CSV or xlsx.")


def _rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        for line in lines:
            words = _WORD.findall(line) if '"' in line else None
            yield line.split() if words is None else [_unquoted(q) or bare for q, bare in words]
        return
    reader, last = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    with suppress(csv.Error):  # a cell too long to be one
        for row in reader:
            if reader.line_num > last + 1 and _swallowed(row, separator):
                break
            last = reader.line_num
            yield row
        else:
            return
    raise DataError(
        f"A quotation mark on line {last + 1:,} is not closed, so the lines after it would become "
        "one cell. Remove the mark, or close it."
    )


def _unquoted(text: str) -> str:
    return text.replace('""', '"').replace('\\"', '"')


def _swallowed(row: list[str], separator: str) -> bool:
    """A cell may hold line breaks, but not whole rows of the table."""
    inner = [line for cell in row for line in cell.split("\n")[1:-1]]
    counts = {line.count(separator) for line in inner}
    return (row[-1].endswith("\n") and separator in row[-1]) or (
        len(counts) == 1 and min(counts) >= max(len(row) - 1, 1) and f"{separator} " not in inner[0]
    )


def _separator(sample: list[str]) -> str:
    lines = [line for line in sample if line.strip()]
    scores = {separator: _score(lines, separator) for separator in _USUAL}
    best = max(scores, key=scores.__getitem__)
    if scores[best] > 0.15:
        return best
    import clevercsv

    with suppress(clevercsv.exceptions.Error):
        found = clevercsv.Sniffer().sniff("".join(lines)[:5000], delimiters=list(":~^!"))
        if found and found.delimiter:
            return str(found.delimiter)
    return best if scores[best] else ","


def _score(lines: list[str], separator: str) -> float:
    """High if rows have one length, and cells hold nothing that looks like another separator."""
    rows: list[list[str]] = []
    with suppress(DataError):
        rows.extend(_rows(lines, separator))
    lengths = Counter(len(row) for row in rows if len(row) > 1)
    if not lengths or lengths.total() < len(rows) / 5:
        return 0.0
    length, count = lengths.most_common(1)[0]
    cells = [cell.strip() for row in rows if len(row) == length for cell in row[:30]]
    whole = sum(bool(NUMBER_LIKE.fullmatch(c)) or not _SPLIT_BADLY.search(c) for c in cells)
    return (count + lengths.total()) / 2 / len(rows) * (0.2 + 0.8 * whole / len(cells))
