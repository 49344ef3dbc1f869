"""Tables as CSV and xlsx. Text stays text in a spreadsheet, and numbers stay numbers."""

import io
import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")
_SHEET_ROWS = 1_048_575  # Excel's limit, less the header
_EXACT_INTEGERS = 10**15  # Excel keeps 15 digits


def csv_text(frame: pd.DataFrame) -> str:
    """Every digit, and no index. Text that a spreadsheet would run gets a leading apostrophe."""
    safe = frame.set_axis([_guarded(str(name)) for name in frame.columns], axis=1)
    for position, (_, values) in enumerate(frame.items()):
        if values.dtype.kind == "O":
            safe.isetitem(position, np.array([_guarded(value) for value in values], dtype=object))
    return safe.to_csv(index=False, lineterminator="\n")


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


def _guarded(value: Any) -> Any:
    runs = isinstance(value, str) and _FORMULA.match(value)
    return f"'{value}" if runs and not _NEGATIVE_NUMBER.fullmatch(value) else value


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
            elif not pd.isna(value) and value != "":
                text = str(value)
                style = styles["text"] if _FORMULA.match(text) else None
                _write_text(sheet, row, column, text, style)


def _is_number(value: Any) -> bool:
    if isinstance(value, int | np.integer):
        return abs(int(value)) < _EXACT_INTEGERS
    return isinstance(value, float | Real) and math.isfinite(value)


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take this for XML
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text, style)
