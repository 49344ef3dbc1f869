"""The cells of a text file or a sheet, as columns of trimmed text."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from influence_core import limits
from influence_core.arrays import Ints
from influence_core.tables.raw import check_size

_BLANKS = " \t\r\n\x00\x1a\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
_BATCH = 100_000  # cells held as Python objects at a time
_SPARE = 1000  # rows of titles and notes, which do not count against the limit


@dataclass(frozen=True)
class Grid:
    columns: list[pa.ChunkedArray]
    lines: Ints  # each row's place in the file, from 1; blank rows are left out
    fields: Ints  # how many cells each row had, empty ones included
    separator: str | None  # None for a sheet

    @classmethod
    def of(
        cls, rows: Iterable[Sequence[str]], first_line: int = 1, separator: str | None = None
    ) -> "Grid":
        pieces: list[list[pa.Array]] = []
        lines, fields, count, most = [], [], 0, limits.current().rows
        for batch in _batches(rows):
            lengths = np.array([len(row) for row in batch])
            check_size(0, int(lengths.max()))
            cells = [
                pc.utf8_trim(pa.array(column, pa.large_string()), _BLANKS)
                for column in zip_longest(*batch, fillvalue="")
            ]
            kept = np.flatnonzero(_filled(cells, len(batch)))
            pieces += [[_blank(count)] for _ in range(len(cells) - len(pieces))]
            for position, column in enumerate(pieces):
                column.append(
                    cells[position].take(kept) if position < len(cells) else _blank(len(kept))
                )
            lines.append(kept + first_line)
            fields.append(lengths[kept])
            count, first_line = count + len(kept), first_line + len(batch)
            if count > most + _SPARE:
                check_size(count - _SPARE, 0)
        columns = [pa.chunked_array(column) for column in pieces]
        none = np.empty(0, dtype=np.intp)
        return cls(
            columns, np.concatenate([none, *lines]), np.concatenate([none, *fields]), separator
        )

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def filled(self) -> Ints:
        """How many of each row's cells hold anything."""
        return _filled(self.columns, len(self))

    def rows(self, start: int, stop: int) -> list[tuple[str, ...]]:
        return list(zip(*(column[start:stop].to_pylist() for column in self.columns), strict=True))


def _batches(rows: Iterable[Sequence[str]]) -> Iterator[list[Sequence[str]]]:
    batch, widest = [], 1
    for row in rows:
        batch.append(row)
        if len(row) > widest:
            widest = len(row)
        if len(batch) * widest > _BATCH:
            yield batch
            batch, widest = [], 1
    if batch:
        yield batch


def _blank(count: int) -> pa.Array:
    return pa.repeat(pa.scalar("", pa.large_string()), count)


def _filled(columns: Sequence[pa.Array], count: int) -> Ints:
    filled = np.zeros(count, dtype=np.intp)
    for column in columns:
        filled += np.asarray(pc.binary_length(column)) > 0
    return filled
