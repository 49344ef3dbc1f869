"""The files of SPSS, Stata and SAS."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from influence_core import limits
from influence_core.arrays import Mask
from influence_core.errors import DataError
from influence_core.tables.decoding import encoding_of_texts
from influence_core.tables.description import Note
from influence_core.tables.moments import DAY, clock_text, since
from influence_core.tables.options import ReadOptions
from influence_core.tables.raw import (
    Raw,
    RawColumn,
    Unusable,
    check_size,
    check_unpacked,
    labels_by_code,
    typed_table,
)

_READERS = {
    "SPSS": "sav",
    "SPSS portable": "por",
    "Stata": "dta",
    "SAS": "sas7bdat",
    "SAS transport": "xport",
}
_WIDTH = r"\d*(\.\d*)?"
# By package: the display format, the origin (None for a time of day) and the unit in seconds.
# The library knows only some spellings of these formats, and wraps durations at 24 hours.
_CALENDARS: dict[str, tuple[tuple[str, str | None, float], ...]] = {
    "SPSS": (
        (rf"([AEJS]?DATE|DATETIME|YMDHMS){_WIDTH}", "1582-10-14", 1),
        (rf"D?TIME{_WIDTH}", None, 1),
    ),
    "Stata": (
        (r"%-?t?d.*", "1960-01-01", DAY),
        (r"%-?t[cC]HH:MM(:SS)?", None, 0.001),
        (r"%-?t[cC].*", "1960-01-01", 0.001),
    ),
    "SAS": (
        (rf"(DATETIME|DTDATE|DATEAMPM|MDYAMPM|NLDATM|([EB]|IS)8601D[TN]){_WIDTH}", "1960-01-01", 1),
        (
            r"(DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|NLDATE|"
            rf"([EB]|IS)8601DA){_WIDTH}",
            "1960-01-01",
            DAY,
        ),
        (rf"(TIME|HHMM|TOD|TIMEAMPM|([EB]|IS)8601TM){_WIDTH}", None, 1),
    ),
}
_TOO_NEW = (
    "This {} file has a version or a compression that cannot be read. "
    "Save it in an earlier version of the format, or as CSV."
)
_TAGGED_ROWS = 500  # listed for a column; each copy of the frame carries them
_ICONV = {"mac_roman": "macintosh", "latin-1": "iso-8859-1", "latin_1": "iso-8859-1"}


def read_package(kind: str, path: Path, options: ReadOptions) -> Raw:
    _require_whole(kind, path)
    notes: list[Note] = []
    frame, head, encoding = _decoded(kind, path, options.encoding, notes)
    columns: list[tuple[str, RawColumn | Unusable]] = []
    tags = _transport_tags(path, head, len(frame)) if kind == "SAS transport" else {}
    for name, values in frame.items():
        if letters := head.missing_user_values.get(name):
            tags[name] = {letter: (values == letter).to_numpy() for letter in letters}
            values = values.mask(values.isin(letters))
        rows = {f".{tag}": np.flatnonzero(at) + 1 for tag, at in tags.get(name, {}).items()}
        few = sum(map(len, rows.values())) <= _TAGGED_ROWS
        facts: dict[str, Any] = {"tagged": {tag: at.tolist() * few for tag, at in rows.items()}}
        if kind.startswith("SAS"):
            facts["format"] = head.original_variable_types.get(name) or ""
        try:
            columns.append((name, replace(_column(kind, name, values, head), facts=facts)))
        except Unusable as reason:
            columns.append((name, reason))
    raw = typed_table(kind, columns, notes)
    if encoding:
        raw.detected["encoding"] = encoding
    return raw


def _transport_tags(path: Path, head: Any, rows: int) -> dict[str, dict[str, Mask]]:
    """Where a column has .A to .Z or ._, which the library does not tell from the plain dot.

    Rows have one length, and such a cell is its letter followed by zeros.
    """
    content, widths = path.read_bytes(), head.variable_storage_width
    header = re.search(rb"HEADER RECORD\*{7}OBS", content)
    start, length = header.start() + 80 if header else len(content), sum(widths.values())
    if start + rows * length > len(content):
        return {}
    table = np.frombuffer(content, np.uint8, rows * length, start).reshape(rows, length)
    found = {}
    for (name, width), end in zip(widths.items(), np.cumsum(list(widths.values())), strict=True):
        if head.readstat_variable_types[name] != "string" and width:
            first = np.where(table[:, end - width + 1 : end].any(axis=1), 0, table[:, end - width])
            found[name] = {chr(c): first == c for c in np.unique(first) if 65 <= c <= 95}
    return found


def _require_whole(kind: str, path: Path) -> None:
    """The library would silently do without the last rows, or without the value labels."""
    size = path.stat().st_size
    with path.open("rb") as file:
        tagged = file.read(11) == b"<stata_dta>"
        file.seek(max(size - 4096, 0))
        unclosed = tagged and b"</stata_dta>" not in file.read()
    # A transport file is in records of 80 bytes, perhaps with a line ending after the last.
    if unclosed or (kind == "SAS transport" and size % 80 > 2):
        raise EOFError


def _release(path: Path) -> int:
    """The version of Stata's format, which only those from 117 on spell out; else 0."""
    with path.open("rb") as file:
        found = re.search(rb"<release>(\d+)", file.read(64))
    return int(found[1]) if found else 0


def _column(kind: str, name: str, values: pd.Series, head: Any) -> RawColumn:
    label = head.column_names_to_labels.get(name) or ""
    if head.readstat_variable_types[name] == "string":
        values = values.astype("str")
    else:
        values = values.astype(float)  # whole numbers with a gap among them arrive as objects
        shown = head.original_variable_types.get(name) or ""
        for pattern, origin, seconds in _CALENDARS[kind.split()[0]]:
            if not re.fullmatch(pattern, shown, re.IGNORECASE):
                continue
            if origin:
                return RawColumn(since(values, origin, seconds), True, label)
            clock = (values * seconds).map(clock_text, na_action="ignore")
            return RawColumn(clock.astype("str"), True, label)
    pairs = head.variable_value_labels.get(name, {}).items()
    return RawColumn(values, True, label, labels_by_code(pairs, values))


def _decoded(
    kind: str, path: Path, given: str | None, notes: list[Note]
) -> tuple[Any, Any, str | None]:
    """The data, their description, and the encoding if it is not one that the file states."""
    old_stata = kind == "Stata" and _release(path) < 118
    try:
        if given or not old_stata:
            return *_loaded(kind, path, given), given
    except UnicodeError:
        if given or kind == "SPSS portable":
            remedy = "Choose another encoding" if given else "Save it as a sav file"
            raise DataError(
                f"This file's text is not valid {given or 'ASCII'}. {remedy}."
            ) from None
    frame, head = _loaded(kind, path, "latin-1")  # which gives each byte back as it is
    texts = [*frame.columns, *head.column_labels]
    for labels in head.variable_value_labels.values():
        texts += labels.values()
    for name, stored in head.readstat_variable_types.items():
        texts += frame[name].dropna().unique().tolist() if stored == "string" else []
    foreign = [text.encode("latin-1") for text in texts if text and not text.isascii()]
    if not foreign:
        return frame, head, None
    encoding = encoding_of_texts(foreign, None, notes)
    return *_loaded(kind, path, encoding), encoding


def _loaded(kind: str, path: Path, encoding: str | None) -> tuple[Any, Any]:
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{_READERS[kind]}")
    settings: dict[str, Any] = {"disable_datetime_conversion": True}
    if encoding and kind != "SPSS portable":
        settings["encoding"] = _ICONV.get(encoding, encoding).replace("_", "-")
    try:
        _, head = reader(str(path), metadataonly=True, **settings)
        rows, columns = max(head.number_rows or 0, 0), head.number_columns
        check_size(rows, columns)
        check_unpacked(8 * rows * columns)
        if kind in ("Stata", "SAS"):  # .a arrives as "a". SPSS's declared codes arrive as NaN.
            settings["user_missing"] = True
        return reader(str(path), row_limit=limits.current().rows + 1, **settings)
    except pyreadstat.ReadstatError as error:
        reason = str(error).lower()
        if "encoding" in reason or "character set" in reason:
            raise UnicodeError(reason) from error
        if re.search("version|compression", reason) or _release(path) > 119:
            raise DataError(_TOO_NEW.format(kind)) from error
        raise
