"""A table as a file holds it, before any cell is interpreted."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from influence_core import limits
from influence_core.tables.description import Answer, Note
from influence_core.tables.options import unknown

# Marks a cell that the file stored as a number, so that no decimal convention applies to it.
NATIVE = "\ue000"


@dataclass(frozen=True)
class RawColumn:
    values: pd.Series  # text, or whatever type the file declares
    declared: bool = False  # the file says that it is text, so digits in it are labels
    label: str = ""
    value_labels: dict[str, str] = field(default_factory=dict)  # code: label


@dataclass
class Raw:
    format: str
    names: list[str]  # perhaps empty or repeated
    columns: list[RawColumn]
    detected: dict[str, Any] = field(default_factory=dict)
    sheets: tuple[str, ...] = ()
    notes: list[Note] = field(default_factory=list)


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
