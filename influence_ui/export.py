"""Tables as CSV and xlsx. Text stays text in a spreadsheet, and numbers stay numbers."""

import io
import math
import re
import secrets
from collections.abc import Mapping
from numbers import Real
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from influence_core.tables.downloaded import SUFFIX

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# A spreadsheet that splits on semicolons or tabs heeds a quote only at the start of one of its own
# cells. So a cell can begin after any of these, even in the middle of a quoted field.
_SEPARATOR = re.compile(r"[;\t\r\n]")
_INNER_FORMULA = re.compile(r'(?<=[;\t\r\n])(?=(?:[^\S\t\r\n]|")*[=+\-@])')
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_SHEET_ROWS = 1_048_575  # Excel's limit, less the header
_EXACT_INTEGERS = 10**15  # Excel keeps 15 digits


def csv_text(frame: pd.DataFrame) -> str:
    """Every digit, and no index. Text that a spreadsheet would run gets a leading apostrophe."""
    # The writer cannot be told to quote one field, but it quotes any that holds a comma.
    quote_me = f",{secrets.token_hex(16)}"

    def field(value: Any) -> Any:
        if not isinstance(value, str | list | tuple):
            return value
        text = _guarded(str(value))
        return _INNER_FORMULA.sub("'", text) + quote_me if _SEPARATOR.search(text) else text

    safe = frame.set_axis([field(str(name)) for name in frame.columns], axis=1)
    for position, (_, values) in enumerate(frame.items()):
        if values.dtype.kind in "OU":
            safe.isetitem(position, np.array([field(value) for value in values], dtype=object))
    return safe.to_csv(index=False, lineterminator="\n").replace(quote_me, "")


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """For a download: the byte-order mark tells Excel that the text is UTF-8."""
    return csv_text(frame).encode("utf-8-sig")


def xlsx_bytes(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """A workbook with a sheet for each table, or several for one that is too long."""
    import xlsxwriter

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"constant_memory": True}) as book:
        styles = {"head": book.add_format({"bold": True, "bottom": 1, "quote_prefix": True})}
        styles["text"] = book.add_format({"quote_prefix": True})
        for title, frame in sheets.items():
            for start in range(0, max(len(frame), 1), _SHEET_ROWS):
                sheet = book.add_worksheet(_sheet_name(title, [s.name for s in book.worksheets()]))
                _fill(sheet, frame.iloc[start : start + _SHEET_ROWS], styles)
    return buffer.getvalue()


def download_name(data_name: str) -> str:
    """The name of a downloaded analysis of this data file."""
    stem = re.sub(r"[^\w .()-]", "_", PurePosixPath(data_name).stem).strip(". ")
    return (stem or "analysis") + SUFFIX


def _guarded(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text) else text


def _sheet_name(title: str, taken: list[str]) -> str:
    stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", title).strip() or "Table"
    name, copy = stem[:31], 1
    while name.lower() in (other.lower() for other in taken):
        copy += 1
        name = f"{stem[:26]} ({copy})"
    return name


def _fill(sheet: Any, frame: pd.DataFrame, styles: dict[str, Any]) -> None:
    sheet.freeze_panes(1, 0)
    for column, (name, values) in enumerate(frame.items()):
        texts = [name, *(values.head(200) if values.dtype.kind == "O" else ())]
        sheet.set_column(column, column, min(max(12, *(len(str(t)) + 2 for t in texts)), 70))
        _write_text(sheet, 0, column, str(name), styles["head"])
    for row, cells in enumerate(frame.itertuples(index=False, name=None), start=1):
        for column, value in enumerate(cells):
            if isinstance(value, bool | np.bool_):
                sheet.write_boolean(row, column, bool(value))
            elif _is_number(value):
                sheet.write_number(row, column, value)
            elif text := _as_text(value):
                style = styles["text"] if _FORMULA.match(text) else None
                _write_text(sheet, row, column, text, style)


def _as_text(value: Any) -> str:
    if isinstance(value, tuple | list):  # of labels
        return ", ".join(map(str, value))
    return "" if pd.isna(value) else str(value)


def _is_number(value: Any) -> bool:
    if isinstance(value, int | np.integer):
        return abs(int(value)) < _EXACT_INTEGERS
    return isinstance(value, float | Real) and math.isfinite(value)


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take this for XML
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text, style)
