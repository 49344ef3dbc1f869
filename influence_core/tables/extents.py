"""Where a sheet's filled cells lie, and which of them are strays far from the rest."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

_ROW_GAP, _COLUMN_GAP = 1000, 100  # empty rows or columns that part a stray from the table
_STRAYS = 100  # more cells than this may be data


@dataclass
class Extent:
    """How many cells are filled in each row and each column, counted from 0."""

    rows: Counter[int] = field(default_factory=Counter)
    columns: Counter[int] = field(default_factory=Counter)

    def add(self, row: int, column: int) -> None:
        self.rows[row] += 1
        self.columns[column] += 1

    @cached_property
    def corner(self) -> tuple[int, int]:
        return max(self.rows), max(self.columns)

    @cached_property
    def table_corner(self) -> tuple[int, int]:
        """The last row and column short of the strays."""
        return _last(self.rows, _ROW_GAP), _last(self.columns, _COLUMN_GAP)

    @property
    def size(self) -> int:
        bottom, right = self.table_corner
        return (bottom - min(self.rows) + 1) * (right - min(self.columns) + 1)

    def is_stray(self, row: int, column: int) -> bool:
        return row > self.table_corner[0] or column > self.table_corner[1]


def cell_name(row: int, column: int) -> str:
    letters, column = "", column + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


def _last(counts: Counter[int], gap: int) -> int:
    places = sorted(counts)
    last, beyond, total = places[-1], 0, counts.total()
    for position in range(len(places) - 1, 0, -1):
        beyond += counts[places[position]]
        if beyond > min(_STRAYS, total / 2):
            break
        if places[position] - places[position - 1] > gap:
            last = places[position - 1]
    return last
