"""A table as a file holds it, before any cell is interpreted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from influence_core import limits
from influence_core.arrays import Ints
from influence_core.errors import DataError
from influence_core.tables.description import Answer, ColumnInfo, Note, SavedFit, StoredContrasts
from influence_core.tables.levels import spell
from influence_core.tables.options import unknown

# Marks a cell that the file stored as a number, so that no decimal convention applies to it.
NATIVE = "\ue000"


@dataclass(frozen=True)
class RawColumn:
    values: pd.Series  # text, or whatever type the file declares
    declared: bool = False  # the file says that it is text, so digits in it are labels
    label: str = ""
    value_labels: dict[str, str] = field(default_factory=dict)  # code: label
    contrasts: StoredContrasts | None = None
    settled: ColumnInfo | None = None  # of an extract, whose values have been interpreted already
    facts: Mapping[str, Any] = field(default_factory=dict)  # further fields of its ColumnInfo


@dataclass
class Raw:
    format: str
    names: list[str]  # perhaps empty or repeated
    columns: list[RawColumn]
    detected: dict[str, Any] = field(default_factory=dict)
    sheets: tuple[str, ...] = ()
    notes: list[Note] = field(default_factory=list)
    skipped: tuple[int, ...] = ()  # the places in the file of columns that cannot be used
    day_zero: str = "1899-12-30"  # from which a spreadsheet counts its dates
    index: Ints | None = None  # of an extract or a saved model: each row's original place, from 0
    saved: SavedFit | None = None
    sheet_order: tuple[str, ...] = ()


class Unusable(Exception):
    """A column that no model can use. The message says what it is, such as 'a list'."""


def typed_table(
    format: str, found: list[tuple[str, RawColumn | Unusable]], notes: list[Note]
) -> Raw:
    """The usable columns of a file that declares their types, with a note on the others."""
    usable = [(name, column) for name, column in found if isinstance(column, RawColumn)]
    others = {name: str(column) for name, column in found if isinstance(column, Unusable)}
    if others and not usable:
        raise DataError(
            f"No column of this table can be used: {listed(others)}. "
            "Save it with one number, label or date in each cell."
        )
    if not usable or not len(usable[0][1].values):
        raise DataError("The table has no rows of data. Check that the right file was saved.")
    if others:
        text = f"Skipped, since a column must hold one value in each row: {listed(others)}."
        notes.append(Note(text))
    skipped = tuple(i for i, (_, column) in enumerate(found) if isinstance(column, Unusable))
    return Raw(format, [n for n, _ in usable], [c for _, c in usable], notes=notes, skipped=skipped)


def listed(things: Mapping[str, str], most: int = 8) -> str:
    shown = ", ".join(f"'{name}' ({what})" for name, what in list(things.items())[:most])
    return shown + (f" and {len(things) - most:,} more" if len(things) > most else "")


def labels_by_code(pairs: Iterable[tuple[Any, Any]], values: pd.Series) -> dict[str, str]:
    """Without the labels of tagged missing values, whose code is a NaN or, in Stata, a letter."""
    text = values.dtype == "str"
    return {
        spell(code).strip(): str(label)
        for code, label in pairs
        if isinstance(code, str) == text and not pd.isna(code) and label
    }


def check_unpacked(size: int) -> None:
    remedy = "Leave out the sheets and columns that the model does not use"
    what = f"Unpacked, the file has at least {size / 1e6:,.1f} MB"
    limits.require("unpacked_mb", size / 1e6, what, remedy)


def check_size(rows: int, columns: int) -> None:
    limits.require("rows", rows, f"The table has at least {rows:,} rows", "Use fewer rows")
    remedy = "Leave out the columns that the model does not use"
    limits.require("columns", columns, f"The table has at least {columns:,} columns", remedy)


def choose_part(sizes: dict[str, int], wanted: str | None, what: str, notes: list[Note]) -> str:
    """The sheet or object asked for, or else the first that is more than a cover page."""
    if wanted is not None:
        if wanted not in sizes:
            raise unknown(what, wanted, sizes)
        return wanted
    chosen = next(name for name, size in sizes.items() if size >= max(sizes.values()) / 10)
    if len(sizes) > 1:
        answers = tuple(Answer(f"Use {name}", {"sheet": name}) for name in list(sizes)[:6])
        text = f"The file has {len(sizes)} {what}s with data, and '{chosen}' was read."
        notes.append(Note(text, None, answers))
    return chosen
