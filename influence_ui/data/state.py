"""What the user has entered on the Data page and not yet applied. assets/data.js keeps it.

The page is drawn from the stored analysis and these edits, and it is they that are applied,
never the widgets. To add a setting, draw a field for it and name it in `form.FIELDS`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Edits:
    """Only what differs from the stored analysis, as it was typed."""

    fields: Mapping[str, str] = field(default_factory=dict)  # by the setting's name
    # By a column's stored name: its new name, type, reference or codes.
    cells: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.fields or self.cells)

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

    @classmethod
    def of(cls, record: Mapping[str, Any] | None) -> "Request":
        record = record or {}
        parts = {k: record[k] for k in ("changes", "undo", "model", "unfolded") if record.get(k)}
        return cls(Edits(**record.get("edits") or {}), **parts)
