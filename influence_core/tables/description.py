"""What the reader found out about a file, carried along with the data frame."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from typing import Any

import pandas as pd

# pandas deep-copies attrs on every operation and writes them to Parquet as JSON.
# One string costs nothing to copy and survives both.
KEY = "influence_explorer"


@dataclass(frozen=True)
class Answer:
    label: str
    changes: Mapping[str, Any]  # for ReadOptions.updated


@dataclass(frozen=True)
class Note:
    """Something that the reader did or, if it has answers, something it was unsure of."""

    text: str
    column: str | None = None
    answers: tuple[Answer, ...] = ()


@dataclass(frozen=True)
class StoredContrasts:
    """What an R file sets for a factor: the name of a function, or a matrix."""

    levels: Sequence[str]  # all that the file lists, used or not
    name: str = ""
    matrix: Sequence[Sequence[float]] = ()  # a row for each level
    columns: Sequence[str] = ()  # the names of its columns, if it has any


@dataclass(frozen=True)
class ColumnInfo:
    # number, category, date, id (digits kept as typed) or unclear (unusable until answered)
    kind: str = "number"
    label: str = ""
    value_labels: Mapping[str, str] = field(default_factory=dict)  # code: label
    spellings: Mapping[str, str] = field(default_factory=dict)  # "1.1": "1.10"
    not_numbers: str = ""  # why the column cannot serve as numbers
    contrasts: StoredContrasts | None = None
    from_other_rows: bool = False  # a new column for which they set more than origin and unit
    # What only a pasted call needs, to take the values as its own program does.
    format: str = ""  # SAS's format, or "character" or "logical" in an R file
    all_levels: Sequence[str] = ()  # of an R factor, if some of them are in no row
    absent_texts: Sequence[str] = ()  # read as missing, although nobody said so
    tagged: Mapping[str, Sequence[int]] = field(default_factory=dict)  # ".a": its rows, if few


@dataclass(frozen=True)
class NewColumn:
    """A column that was computed from others."""

    name: str
    expression: str
    sources: Sequence[str]  # the file's columns behind it, also by way of other new ones
    replaces: bool = False  # the table had a column of this name
    reads_other_rows: bool = False  # as a mean does
    before_filter: bool = False  # it was computed before the conditions on new columns


@dataclass(frozen=True)
class SavedFit:
    """What R fitted to a table, and the estimates that a refit should give."""

    name: str
    package: str
    call: str  # in R, on the table's columns
    rows: int
    beta: Mapping[str, float]
    loglik: float | None
    contrasts: Mapping[str, StoredContrasts]  # by variable
    omitted: Sequence[int] = ()  # the numbers of the rows that R left out as incomplete
    caveat: str = ""  # why a refit will differ
    substitute: str = ""  # what differs, if `call` is only the likelihood model of its formula
    tests: str = ""  # how R's tests differ, though its estimates do not
    altered: bool = False  # the user has set reading options
    # `calls.saved` fills these in from `call`. Until then, `options` has only its tests.
    formula: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, record: Mapping[str, Any] | None) -> "SavedFit | None":
        if not record:
            return None
        contrasts = {name: StoredContrasts(**one) for name, one in record["contrasts"].items()}
        return cls(**{**record, "contrasts": contrasts})


@dataclass(frozen=True)
class Description:
    format: str = ""
    detected: Mapping[str, Any] = field(default_factory=dict)  # the ReadOptions in effect
    sheets: tuple[str, ...] = ()
    file_columns: tuple[str, ...] = ()  # before any reshaping
    file_rows: int = 0
    columns: Mapping[str, ColumnInfo] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    path: str = ""  # with `options`, lets a report name the file and read it again
    options: Mapping[str, Any] = field(default_factory=dict)
    filtered_by: tuple[str, ...] = ()  # the columns that the row filter tests
    derived: tuple[NewColumn, ...] = ()  # in the order in which they were computed
    saved: SavedFit | None = None  # if this is the table of a saved model
    sheet_order: tuple[str, ...] = ()  # as in the workbook, with the empty and the hidden ones

    def with_sources(self, columns: Iterable[str]) -> set[str]:
        """These columns, and the file's columns from which any of them is made."""
        names = set(columns)
        return names.union(*(new.sources for new in self.derived if new.name in names))


def attach(frame: pd.DataFrame, description: Description) -> None:
    frame.attrs[KEY] = json.dumps(asdict(description))


def describe(frame: pd.DataFrame) -> Description:
    """How `frame` was read; empty for a frame that came from elsewhere."""
    return _parse(frame.attrs.get(KEY, "{}"))


def column_info(frame: pd.DataFrame, column: str) -> ColumnInfo:
    return describe(frame).columns.get(column) or ColumnInfo()


def cautions(frame: pd.DataFrame, columns: Iterable[str]) -> tuple[str, ...]:
    """The open questions that bear on a model of these columns."""
    found = describe(frame)
    concerned = {None, *found.with_sources([*columns, *found.filtered_by])}
    return tuple(note.text for note in found.notes if note.answers and note.column in concerned)


def reading_notes(frame: pd.DataFrame, warnings: Collection[str]) -> list[str]:
    """What to say of the file beside a fit's `warnings`, which hold the questions that bear on it.

    The questions about other columns are only counted.
    """
    others = [note for note in describe(frame).notes if note.text not in warnings]
    texts = [note.text for note in others if not (note.answers and note.column)]
    return texts + count_questions([note for note in others if note.answers and note.column])


def count_questions(questions: Sequence[Note]) -> list[str]:
    """One sentence, if there are any, in place of these questions about unused columns."""
    if not questions:
        return []
    names = list(dict.fromkeys(str(note.column) for note in questions))
    listed = ", ".join(names[:8]) + (f" and {len(names) - 8:,} more" if len(names) > 8 else "")
    amount = "One question is" if len(questions) == 1 else f"{len(questions):,} questions are"
    columns = "a column" if len(names) == 1 else "columns"
    return [f"{amount} open on how to read {columns} that the model does not use: {listed}."]


def column_from(info: dict[str, Any]) -> ColumnInfo:
    stored = info.pop("contrasts", None)
    return ColumnInfo(**info, contrasts=StoredContrasts(**stored) if stored else None)


@lru_cache(maxsize=16)
def _parse(text: str) -> Description:
    stored = json.loads(text)
    if not stored:
        return Description()
    return Description(
        stored["format"],
        stored["detected"],
        tuple(stored["sheets"]),
        tuple(stored["file_columns"]),
        stored["file_rows"],
        {name: column_from(info) for name, info in stored["columns"].items()},
        tuple(
            Note(note["text"], note["column"], tuple(Answer(**a) for a in note["answers"]))
            for note in stored["notes"]
        ),
        stored["path"],
        stored["options"],
        tuple(stored.get("filtered_by", ())),
        tuple(NewColumn(**new) for new in stored.get("derived", ())),
        SavedFit.of(stored.get("saved")),
        tuple(stored.get("sheet_order", ())),
    )
