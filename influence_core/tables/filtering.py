"""Conditions on rows, such as `age >= 18` or `site in A, B`."""

import csv
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from influence_core.arrays import Mask
from influence_core.errors import DataError
from influence_core.tables.columns import is_factor, labels, numbers
from influence_core.tables.dates import parse_dates
from influence_core.tables.description import Description, Note, column_info
from influence_core.tables.options import unknown

_CONDITION = re.compile(
    r"(?:`(?P<quoted>[^`]+)`|(?P<bare>[^`]+?))\s*"
    r"(?P<test>[<>=!]=|<>|[<>=≤≥≠]|(?<=[\s`])(?:not in|in|is not|is)(?=\s))\s*(?P<value>.+)"
)
_ORDER: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    "≤": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "≥": operator.ge,
}
_NEGATIVE = ("!=", "<>", "≠", "not in", "is not")


class Condition(NamedTuple):
    column: str
    test: str
    value: str

    @classmethod
    def of(cls, text: str) -> "Condition":
        parts = _CONDITION.fullmatch(text.strip())
        if parts is None:
            raise DataError(
                f"'{text}' is not a condition. Write a column, a comparison and a value, as in "
                "age >= 18, sex = F or site in A, B."
            )
        return cls(parts["quoted"] or parts["bare"], parts["test"], parts["value"])

    @property
    def negative(self) -> bool:
        return self.test in _NEGATIVE

    @property
    def compares(self) -> bool:
        """Whether it asks for larger or smaller values."""
        return self.test in _ORDER

    @property
    def asks_missing(self) -> bool:
        return self.test.startswith("is") and self.value == "missing"

    @property
    def words(self) -> list[str]:
        """The values that it names."""
        if "in" not in self.test:
            return [_unquoted(self.value)]
        listed = next(csv.reader([self.value.strip("()[]")], skipinitialspace=True))
        return [_unquoted(word) for word in listed]


def filtered(frame: pd.DataFrame, conditions: Sequence[str]) -> pd.DataFrame:
    """The rows that meet them all. The index stays, so that rows keep their numbers."""
    if not conditions:
        return frame
    try:
        kept = np.all([meets(frame, condition) for condition in conditions], axis=0)
    except DataError as error:
        raise DataError(f"The row filter cannot be applied. {error}") from None
    if not kept.any():
        raise DataError(f"No row meets {' and '.join(conditions)}. Loosen the row filter.")
    return frame[kept]


def with_filter_note(found: Description, where: Sequence[str], kept: int, rows: int) -> Description:
    if not where:
        return found
    note = Note(f"The row filter keeps {kept:,} of {rows:,} rows.")
    return replace(found, notes=(*found.notes, note), filtered_by=tuple(map(column_of, where)))


def meets(frame: pd.DataFrame, text: str) -> Mask:
    """A row without a value meets no condition but `is missing`."""
    condition = Condition.of(text)
    name, words = condition.column, condition.words
    if name not in frame.columns:
        raise unknown("column", name, frame.columns)
    present = frame[name].notna().to_numpy()
    if condition.asks_missing:
        return present if condition.negative else ~present
    if condition.compares:
        return _ORDER[condition.test](numbers(frame, name), _number(frame, name, words[0]))
    if is_factor(frame, name) or column_info(frame, name).kind in ("id", "unclear"):
        levels, coded = labels(frame, name), column_info(frame, name).value_labels
        words = [word if word in levels.categories else coded.get(word, word) for word in words]
        for word in words:
            if word not in levels.categories:
                raise unknown(f"value of {name} called", word, levels.categories)
        found = levels.isin(words)
    else:
        found = np.isin(numbers(frame, name), [_number(frame, name, word) for word in words])
    return present & (~found if condition.negative else found)


def column_of(condition: str) -> str:
    """The column that a condition is about, or "" if the text is no condition."""
    parts = _CONDITION.fullmatch(condition.strip())
    return (parts["quoted"] or parts["bare"]) if parts else ""


def with_column(condition: str, name: str) -> str:
    """The same condition on a column of another name."""
    parts = _CONDITION.fullmatch(condition.strip())
    if parts is None or name == column_of(condition):
        return condition
    return f"{name if name.isidentifier() else f'`{name}`'} {parts['test']} {parts['value']}"


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text


def _number(frame: pd.DataFrame, name: str, text: str) -> float:
    if frame[name].dtype.kind == "M":
        date = parse_dates([text], "ymd")[0]
        if np.isnat(date) or not text[:4].isdecimal():
            raise DataError(f"'{text}' cannot be compared with {name}. Write a date as 2024-12-31.")
        return float((date - np.datetime64(0, "us")) / np.timedelta64(1, "D"))
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        raise DataError(
            f"'{text}' cannot be compared with {name}. Give a number with a point for decimals, "
            "and each condition on its own."
        ) from None
