"""Dates that a spreadsheet left as its count of days, such as 45292 for 1 January 2024."""

import re

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Mask
from influence_core.tables.description import Answer, Note
from influence_core.tables.levels import spell

# Before March 1900, spreadsheets disagree by a day. The last is the end of 2099.
_FIRST, _LAST = 61, 73_051
_DATE_WORD = re.compile(
    r"(?!(candi|vali|man|se|accommo|consoli|liqui)dates?$)"
    r"(.*(date|datum|dato)s?|date.*|datum.*|.*(日期|日付|날짜).*|fecha|дата|"
    r"dob|dt|day|birthday|birth|born|timestamp)"
)


def dates_of(numbers: Floats, origin: str) -> np.ndarray:
    """NaT for a number that is no such date, and throughout for a column of years or codes."""
    known = _plausible(numbers)
    # A fraction of a day is exact to about a microsecond, so noon could fall just short.
    millis = np.round(np.where(known, numbers, 0) * 86_400_000).astype("timedelta64[ms]")
    return np.where(known, np.datetime64(origin, "us") + millis, np.datetime64("NaT", "us"))


def example(numbers: Floats, origin: str) -> tuple[str, str]:
    """The first of these numbers that is a date, and that date."""
    first = int(_plausible(numbers).argmax())
    return spell(numbers[first]), spell(pd.Timestamp(dates_of(numbers, origin)[first]))


def question(name: str, numbers: Floats, origin: str) -> Note | None:
    """For a column of numbers that is named like a date."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    if not any(map(_DATE_WORD.fullmatch, words)):
        return None
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers) or _plausible(numbers).mean() < 0.8:
        return None
    number, date = example(numbers, origin)
    text = (
        f"'{name}' may hold dates as a spreadsheet counts them: {number} would be {date}. "
        "It is used as a number until you say so."
    )
    answers = (
        Answer("They are dates", {"types": {name: "date"}}),
        Answer("They are numbers", {"types": {name: "number"}}),
    )
    return Note(text, name, answers)


def _plausible(numbers: Floats) -> Mask:
    inside = (numbers >= _FIRST) & (numbers < _LAST)
    return inside & bool(inside.any() and np.median(numbers[inside]) >= 10_000)
