"""Files as researchers keep them, read into plain data frames."""

from influence_core.tables.columns import is_factor, labels, numbers, row_numbers
from influence_core.tables.description import (
    Answer,
    ColumnInfo,
    Description,
    Note,
    cautions,
    describe,
)
from influence_core.tables.options import ReadOptions
from influence_core.tables.reader import DataWarning, load_table

__all__ = [
    "Answer",
    "ColumnInfo",
    "DataWarning",
    "Description",
    "Note",
    "ReadOptions",
    "cautions",
    "describe",
    "is_factor",
    "labels",
    "load_table",
    "numbers",
    "row_numbers",
]
