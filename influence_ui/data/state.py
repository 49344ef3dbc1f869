"""What the user has entered on the Data page and not yet applied. assets/data.js keeps it.

The page is drawn from the stored analysis and these edits, and it is they that are applied,
never the widgets. To add a setting, draw a field for it and name it in `form.FIELDS`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any


@dataclass(frozen=True)
class Editor:
    """The form for one new column. assets/new-columns.js keeps it, however little is filled in."""

    pick: str = "centre"
    name: str = ""
    editing: str = ""  # the stored name of the new column that it changes
    number: str = ""
    category: str = ""
    group: str = ""
    inner: str = ""
    breaks: str = ""
    count: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)  # the new ones, by the old
    expression: str = ""

    @classmethod
    def of(cls, record: Mapping[str, Any] | None) -> "Editor":
        known = {part.name for part in fields(cls)}
        return cls(**{name: value for name, value in (record or {}).items() if name in known})


@dataclass(frozen=True)
class Edits:
    """Only what differs from the stored analysis, as it was typed."""

    fields: Mapping[str, str] = field(default_factory=dict)  # by the setting's name
    # By a column's stored name: its new name, type, reference or codes.
    cells: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    column: Mapping[str, Any] | None = None  # an `Editor`, once it is filled in

    def __bool__(self) -> bool:
        return bool(self.fields or self.cells or self.column)

    def of_columns(self, what: str) -> dict[str, str]:
        return {column: cells[what] for column, cells in self.cells.items() if what in cells}


@dataclass(frozen=True)
class Request:
    """The page's state as the browser sends it, and what the pressed button adds."""

    edits: Edits = field(default_factory=Edits)
    changes: Sequence[Mapping[str, Any]] = ()  # of each answer that the button gives
    undo: Sequence[Sequence[str]] = ()  # each a field of ReadOptions, and perhaps a column
    model: Mapping[str, Any] | None = None  # the Model page's draft
    unfolded: Sequence[str] = ()  # the ids of the folds that the user has opened
    editor: Mapping[str, Any] | None = None  # an `Editor`, filled in or not
    edit: str = ""  # the new column to open in it

    @classmethod
    def of(cls, record: Mapping[str, Any] | None) -> "Request":
        record = record or {}
        names = ("changes", "undo", "model", "unfolded", "editor", "edit")
        parts = {name: record[name] for name in names if record.get(name)}
        return cls(Edits(**record.get("edits") or {}), **parts)
