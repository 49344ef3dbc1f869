"""The user's choices on how to read a file. They are stored with every analysis."""

import codecs
import difflib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from influence_core.errors import DataError

TYPES = ("number", "category", "date")
DATE_ORDERS = ("dmy", "mdy", "ymd")
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}
EVERY_COLUMN = "*"
# The choices that are made for single columns, and what a message calls each.
BY_COLUMN = {
    "types": "The type",
    "missing_codes": "The missing codes",
    "not_missing": "The values that are not missing",
    "similar_labels": "The choice for similar labels",
    "reference": "The reference level",
}


@dataclass(frozen=True)
class ReadOptions:
    """None, or empty, leaves a choice to detection.

    They apply in the order listed, so `types` and what follows name the columns as they are
    after `names` and `reshape`. `reading.prepared` says how `where` and `derive` interleave.
    """

    sheet: str | None = None  # of a workbook, or the object in an R file
    encoding: str | None = None
    separator: str | None = None  # one character; a space stands for any run of blanks
    header_row: int | None = None  # the line that holds the names, from 1; 0 if none does
    decimal: str | None = None
    date_order: str | None = None
    names: tuple[str, ...] = ()  # one for each column
    reshape: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # measure: wide columns
    time: str | None = None  # the name for the column that tells reshaped rows apart
    types: Mapping[str, str] = field(default_factory=dict)
    missing_codes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    not_missing: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # a real "NA"
    similar_labels: Mapping[str, str] = field(default_factory=dict)  # "merge" or "keep"
    where: tuple[str, ...] = ()  # conditions that a row must all meet, such as "age >= 18"
    reference: Mapping[str, str] = field(default_factory=dict)
    derive: Mapping[str, str] = field(default_factory=dict)  # name: expression; the order matters
    model: str | None = (
        None  # of those that R has saved; its rows are the table, in place of a sheet
    )

    def __post_init__(self) -> None:
        """Give each choice one spelling, so that equal choices are stored alike."""
        tidy: dict[str, Any] = {
            name: None if getattr(self, name) in (None, "") else _text(getattr(self, name))
            for name in ("sheet", "encoding", "separator", "decimal", "date_order", "time", "model")
        }
        separator = tidy["separator"]
        tidy["separator"] = "\t" if separator == r"\t" else SEPARATORS.get(separator, separator)
        tidy |= {name: _texts(getattr(self, name)) for name in ("names", "where")}
        for name in ("reshape", "missing_codes", "not_missing"):
            tidy[name] = {key: _texts(value) for key, value in self._items(name)}
        for name in ("types", "similar_labels", "reference"):
            tidy[name] = {key: _text(value) for key, value in self._items(name)}
        tidy["derive"] = _new_columns(self._items("derive"))
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        self._check()

    @classmethod
    def of(cls, choices: Mapping[str, Any]) -> "ReadOptions":
        known = [option.name for option in fields(cls)]
        for name in choices:
            if name not in known:
                raise unknown("reading option", name, known)
        return cls(**choices)

    def updated(self, changes: Mapping[str, Any]) -> "ReadOptions":
        """With these changes; choices made by column are merged with the present ones."""
        present = asdict(self)
        merged = {
            name: {**present[name], **value} if isinstance(value, Mapping) else value
            for name, value in changes.items()
        }
        return self.with_choices(merged)

    def with_choices(self, choices: Mapping[str, Any]) -> "ReadOptions":
        """With these in place of the present ones."""
        return replace(self, **choices)

    def _items(self, name: str) -> list[tuple[str, Any]]:
        value = getattr(self, name) or {}
        if not isinstance(value, Mapping):
            if name not in ("missing_codes", "not_missing"):
                raise DataError(f"Give {name} as a dictionary whose keys are column names.")
            value = {EVERY_COLUMN: value}
        return [(str(key), item) for key, item in value.items()]

    def _check(self) -> None:
        for kind in self.types.values():
            _require("A column's type", kind, TYPES)
        for choice in self.similar_labels.values():
            _require("The choice for similar labels", choice, ("merge", "keep"))
        _require("The decimal mark", self.decimal or ".", (".", ","))
        _require("The date order", self.date_order or "dmy", DATE_ORDERS)
        separator = self.separator or ","
        if len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
            raise DataError(
                f"'{separator}' cannot separate columns. Give one character, "
                f"or one of {', '.join(SEPARATORS)}."
            )
        row = self.header_row
        if row is not None and (type(row) is not int or row < 0):
            raise DataError("The header row is a line number from 1, or 0 if there is no header.")
        try:
            codecs.lookup(self.encoding or "utf-8")
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise DataError(
                f"'{self.encoding}' is not a known encoding. Try utf-8, utf-16 or cp1252."
            ) from None


def unknown(what: str, name: str, known: Iterable[str]) -> DataError:
    """The error for a name that is not among those known, with the nearest one."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    listed = ", ".join(names[:20]) + (", …" if len(names) > 20 else "")
    hint = f"Did you mean '{folded[nearest[0]]}'?" if nearest else f"Choose from: {listed}."
    return DataError(f"There is no {what} '{name}'. {hint}")


def column_name(text: str) -> str:
    """With single blanks, and accents in one encoding."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def _new_columns(entries: list[tuple[str, Any]]) -> dict[str, str]:
    found: dict[str, str] = {}
    for typed, expression in entries:
        name = column_name(typed)
        if not name:
            raise DataError("A new column needs a name.")
        if name in found:
            raise DataError(f"Two new columns are called '{name}'. Give each its own name.")
        if not isinstance(expression, str):
            raise DataError(f"Give the new column '{name}' as text, such as 'age - mean(age)'.")
        found[name] = expression.strip()
    return found


def _require(what: str, value: str, allowed: tuple[str, ...]) -> None:
    if value not in allowed:
        choices = " or ".join(f"'{choice}'" for choice in allowed)
        raise DataError(f"{what} must be {choices}, not '{value}'.")


def _text(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _texts(value: object) -> tuple[str, ...]:
    if value is None:
        return ()
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (_text(value),)
    return tuple(_text(item) for item in value)
