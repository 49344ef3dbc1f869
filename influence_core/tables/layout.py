"""Find the table in a grid of cells: its header, and the titles and notes around it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from influence_core.arrays import Ints
from influence_core.errors import DataError
from influence_core.tables.description import Answer, Note
from influence_core.tables.grid import Grid
from influence_core.tables.missing import NO_NUMBER
from influence_core.tables.numerals import NUMBER_LIKE
from influence_core.tables.options import ReadOptions
from influence_core.tables.raw import NATIVE, Raw, RawColumn

Row = Sequence[str]
_EDGE, _SAMPLE = 60, 300  # rows in which titles and notes are looked for; rows that show the data
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totaal|totale|sum|summe|somme|gesamt|mean|average|mittelwert|moyenne|"
    r"median|итого|合计)\W*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class _Habits:
    """What the rows of data look like."""

    numeric: list[int]  # columns that hold numbers
    counts: list[Counter[str]]  # how often each cell occurs, by column
    usual: float  # filled cells in a row

    @classmethod
    def of(cls, rows: list[tuple[str, ...]]) -> "_Habits":
        usual = float(np.median([_filled(row) for row in rows[len(rows) // 3 :]]))
        full = [row for row in rows if _filled(row) > usual / 2]
        numeric = []
        for position, cells in enumerate(zip(*(full[1:] or full), strict=True)):
            numbers = sum(map(_is_number, cells))
            numeric += [position] * (numbers > sum(map(_is_word, cells)))
        return cls(numeric, [Counter(cells) for cells in zip(*rows, strict=True)], usual)

    def numbers(self, row: Row) -> int:
        return sum(_is_number(row[position]) for position in self.numeric)

    def words(self, row: Row) -> int:
        """Where numbers belong."""
        return sum(_is_word(row[position]) for position in self.numeric)

    def familiar(self, row: Row) -> bool:
        """Whether it has a label that other rows have too."""
        return any(
            _is_word(cell) and self.counts[position][cell] > 1
            for position, cell in enumerate(row)
            if position not in self.numeric
        )

    def full(self, row: Row) -> bool:
        return _filled(row) > self.usual / 2 and not row[0].startswith("# ")

    def heads(self, row: Row) -> bool:
        """Whether it has words over the columns of numbers, and no number."""
        return self.full(row) and not self.numbers(row) and 2 * self.words(row) >= len(self.numeric)


def table_in(grid: Grid, options: ReadOptions, format: str) -> Raw:
    if not len(grid):
        raise DataError("There are no data here. Check the file, or choose another sheet.")
    top = grid.rows(0, _SAMPLE)
    habits = _Habits.of(top + grid.rows(max(len(grid) - _EDGE, _SAMPLE), len(grid)))
    notes: list[Note] = []
    if options.header_row is None:
        header, start = _find_header(grid, top[:_EDGE], habits, options, notes)
    else:
        header, start = _given_header(grid, top, habits, options.header_row)
    names = [""] * len(grid.columns) if header is None else list(grid.rows(header, header + 1)[0])
    stop = _find_end(grid, start, habits)
    kept = start + np.flatnonzero(~_interruptions(grid, names, header)[start:stop])
    if not len(kept):
        raise DataError("The table has no rows of data. Check the file and its header row.")
    notes += _skipped(grid, kept, header)
    columns = [column.take(kept) for column in grid.columns]
    used = [pc.max(pc.binary_length(column)).as_py() > 0 for column in columns]
    if grid.separator:
        names = _aligned(grid, kept, header, names, used, notes)
    chosen = [position for position, name in enumerate(names) if name or used[position]]
    return Raw(
        format,
        [names[position].removeprefix(NATIVE) for position in chosen],
        [RawColumn(pd.Series(columns[position], dtype="str")) for position in chosen],
        {"header_row": 0 if header is None else int(grid.lines[header])},
        notes=notes,
    )


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _is_number(cell: str) -> bool:
    return cell.startswith(NATIVE) or bool(NUMBER_LIKE.fullmatch(cell))


def _is_word(cell: str) -> bool:
    return not _is_number(cell) and cell.lower() not in NO_NUMBER


def _given_header(
    grid: Grid, top: list[tuple[str, ...]], habits: _Habits, line: int
) -> tuple[int | None, int]:
    if line == 0:
        return None, next((i for i, r in enumerate(top) if habits.full(r) or habits.numbers(r)), 0)
    if line not in grid.lines:
        raise DataError(f"Line {line:,} is empty, so it cannot be the header. Choose another.")
    header = int(np.searchsorted(grid.lines, line))
    return header, header + 1


def _find_header(
    grid: Grid, top: list[tuple[str, ...]], habits: _Habits, options: ReadOptions, notes: list[Note]
) -> tuple[int | None, int]:
    """The positions of the header, if there is one, and of the first row of data."""
    first = next((i for i, row in enumerate(top) if habits.full(row)), 0)
    if not habits.numeric:
        return first, first + 1
    # Lines such as "Exported, 2024" can stand above the header, but whole rows of data cannot.
    whole = [i for i, r in enumerate(top) if habits.numbers(r) and not habits.words(r)]
    whole = [i for i in whole if _filled(top[i]) >= habits.usual] + [len(top)] * 3
    candidates = [i for i, row in enumerate(top[: whole[2]]) if habits.heads(row)]
    candidates = [
        i for i in candidates if i == first or _after_gap(grid, i) or not habits.familiar(top[i])
    ]
    if candidates:
        header = max(candidates, key=lambda i: (_filled(top[i]), _after_gap(grid, i), -i))
        start = header + 1
        while start < len(top) - 1 and _is_remark(top[start], habits):  # such as units
            start += 1
        return header, start
    row, line = top[first], int(grid.lines[first])
    counted = [cell.removeprefix(NATIVE) for p in habits.numeric if _is_number(cell := row[p])]
    steps = [int(cell) for cell in counted if cell.isdecimal() and len(cell) < 5]
    series = len(steps) == len(counted) > 1 and steps == sorted(set(steps))
    named = any(map(_is_word, row)) and not habits.familiar(row)
    headed = bool(habits.words(row)) or (named and series)
    # A name for every column settles it, but renaming a few does not.
    unchosen = row if headed else [f"V{place}" for place in range(1, len(row) + 1)]
    if (headed or named) and (not options.names or set(options.names) & set(unchosen)):
        answers = (
            Answer("It holds names", {"header_row": line}),
            Answer("It holds data", {"header_row": 0}),
        )
        text = (
            f"Line {line} may hold names or data. It was read as {'names' if headed else 'data'}."
        )
        notes.append(Note(text, None, answers))
    return (first, first + 1) if headed else _given_header(grid, top, habits, 0)


def _after_gap(grid: Grid, position: int) -> bool:
    return position > 0 and bool(grid.lines[position] > grid.lines[position - 1] + 1)


def _is_remark(row: Row, habits: _Habits) -> bool:
    return not habits.numbers(row) and habits.words(row) > 0 and not habits.familiar(row)


def _find_end(grid: Grid, start: int, habits: _Habits) -> int:
    """The position after the last row of data."""
    first = max(start + 1, len(grid) - _EDGE)
    rows, stop = grid.rows(first, len(grid)), len(grid)
    for position, row in reversed(list(enumerate(rows, first))):
        lead = next(cell for cell in row if cell)
        fresh = _is_word(lead) and not habits.familiar(row)
        sparse = _filled(row) < habits.usual and (" " in lead or lead.endswith(":"))
        lone = _filled(row) == 1 < habits.usual
        if not (_is_remark(row, habits) or (fresh and (lone or sparse or _TOTAL.fullmatch(lead)))):
            break
        # A row with a number in it may be data that merely lack a value.
        if sparse and habits.numbers(row) and not (_after_gap(grid, position) or ":" in lead):
            break
        stop = position
    return stop


def _interruptions(grid: Grid, names: list[str], header: int | None) -> np.ndarray:
    """Comments, and the header again where files were joined."""
    comments = np.asarray(pc.match_substring_regex(grid.columns[0], r"^#\s")) & (grid.filled == 1)
    repeats = np.full(len(grid), header is not None)
    for column, name in zip(grid.columns, names, strict=True):
        if repeats.any():
            repeats &= np.asarray(pc.equal(column, name))
    return comments | (repeats if any(map(_is_word, names)) and len(names) > 1 else False)


def _skipped(grid: Grid, kept: Ints, header: int | None) -> list[Note]:
    skipped = np.ones(len(grid), dtype=bool)
    skipped[kept] = skipped[[] if header is None else [header]] = False
    others = np.flatnonzero(skipped)
    if not len(others):
        return []
    quoted = []
    for position in others[:3].tolist():
        text = " ".join(filter(None, grid.rows(position, position + 1)[0])).replace(NATIVE, "")
        quoted.append(f"line {grid.lines[position]:,} ('{text[:40]}{'…' * (len(text) > 40)}')")
    more = f" and {len(others) - 3:,} more" if len(others) > 3 else ""
    return [Note(f"Not read as data, being titles, totals or notes: {', '.join(quoted)}{more}.")]


def _aligned(
    grid: Grid,
    kept: Ints,
    header: int | None,
    names: list[str],
    used: list[bool],
    notes: list[Note],
) -> list[str]:
    """The names over their columns. A row of another length would shift values, so it is named."""
    fields = grid.fields[kept]
    usual = int(np.bincount(fields).argmax())
    width = usual if header is None else int(grid.fields[header])
    if usual == width + 1 and used[width]:
        first = grid.columns[0].take(kept)
        if pc.count_distinct(first).as_py() == len(kept):  # R's row names have no header
            names, width = ["", *names[:-1]], usual
    remedy = "Correct that line, or choose another separator."
    for position in np.flatnonzero(used[width:]) + width:
        row = kept[np.asarray(pc.binary_length(grid.columns[position].take(kept))).argmax()]
        raise DataError(
            f"Line {grid.lines[row]:,} has {grid.fields[row]} cells, but the table has {width} "
            f"columns. A separator inside a cell needs quotation marks around the cell. {remedy}"
        )
    short = kept[fields < min(width, int(np.flatnonzero(used)[-1]) + 1)]
    if len(short):
        text = f"Line {grid.lines[short[0]]:,} has only {grid.fields[short[0]]} of {width} cells"
        if grid.separator == " ":
            raise DataError(f"{text}, and blanks cannot show which are missing. {remedy}")
        more = f" ({len(short) - 1:,} more lines are short too)" * (len(short) > 1)
        confirm = Answer("That is right", {"separator": grid.separator})
        notes.append(
            Note(f"{text}{more}. The last columns were taken as missing.", None, (confirm,))
        )
    return names
