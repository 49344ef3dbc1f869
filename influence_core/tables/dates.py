"""Dates in their common spellings."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan ene gen janv jän",
            "feb fév fev févr",
            "mar mär mrz maa",
            "apr avr abr",
            "may mai mag mei",
            "jun juin giu",
            "jul juil lug",
            "aug aoû ago",
            "sep set",
            "oct okt ott out",
            "nov",
            "dec dez déc dic",
        ),
        start=1,
    )
    for name in names.split()
}
_NAME = r"[^\W\d_]{3,10}"
_CLOCK = (
    r"(?:(?:[ T:]|, )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|GMT|(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?)?"
)
_FORMS = tuple(
    re.compile(form + _CLOCK)
    for form in (
        r"(?P<year>\d{4})[-/.年](?P<month>\d\d?)[-/.月](?P<day>\d\d?)日?",
        r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4})",
        # Ids such as 1.2.10 must not pass for dates.
        r"(?=\d\d?/|\d\d.\d\d)(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d\d)",
        rf"(?P<day>\d\d?)\.?[- /]?(?P<name>{_NAME})[.,]?[- /]?(?P<year>\d{{4}}|\d\d)",
        rf"(?P<name>{_NAME})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{{4}})",
    )
)
# Only on request: unasked, these could as well be numbers or labels.
_LOOSE = (
    re.compile(r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"),
    re.compile(r"(?P<year>\d{4})[-/](?P<month>\d\d?)"),
    re.compile(rf"(?P<name>{_NAME})[- ](?P<year>\d{{4}})"),
)


def parse_dates(texts: Sequence[str], order: str, *, loose: bool = False) -> np.ndarray:
    """NaT where a text is no date. `order` settles spellings such as 01/02/2024."""
    forms = _FORMS + _LOOSE * loose
    return np.array([_date(text, order, forms) for text in texts], dtype="datetime64[us]")


def _date(text: str, order: str, forms: Sequence[re.Pattern[str]]) -> datetime | None:
    found = next((match for form in forms if (match := form.fullmatch(text))), None)
    if found is None:
        return None
    parts = {key: value for key, value in found.groupdict().items() if value}
    if "a" in parts:
        # Where dots are the custom, so is the day first.
        order = "dmy" if parts["mark"] == "." and order == "mdy" else order
        keys = ({"d": "day", "m": "month", "y": "year"}[letter] for letter in order)
        parts |= dict(zip(keys, (parts["a"], parts["b"], parts["c"]), strict=True))
    name = parts.get("name", "").lower()
    month = int(parts.get("month", 0)) or _MONTHS.get(name[:4]) or _MONTHS.get(name[:3], 0)
    year, hour = int(parts["year"]), int(parts.get("hour", 0))
    if len(parts["year"]) <= 2:
        year += 2000 if year < 69 else 1900  # as R and POSIX have it
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
    zone = parts.get("zone", "+00")
    ahead = timedelta(hours=int(zone), minutes=int(zone[0] + parts.get("zone_minutes", "0")))
    with suppress(ValueError, OverflowError):
        moment = datetime(year, month, int(parts.get("day", 1)), hour, int(parts.get("minute", 0)))
        return moment + timedelta(seconds=float(parts.get("second", 0))) - ahead
    return None
