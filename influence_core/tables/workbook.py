"""Excel and OpenDocument workbooks."""

import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from influence_core.errors import DataError
from influence_core.tables.description import Note
from influence_core.tables.grid import Grid
from influence_core.tables.layout import table_in
from influence_core.tables.levels import spell
from influence_core.tables.options import ReadOptions
from influence_core.tables.raw import NATIVE, Raw, choose_part


def read_workbook(path: Path, options: ReadOptions) -> Raw:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    notes: list[Note] = []
    # From a stream, the library goes by the content instead of the name.
    with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
        listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        listed.sort(key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible)
        sheets = {sheet.name: book.get_sheet_by_name(sheet.name) for sheet in listed}
    sizes = {name: sheet.height * sheet.width for name, sheet in sheets.items() if sheet.height}
    if not sizes:
        raise DataError("Every sheet of this workbook is empty. Check that it was saved.")
    name = choose_part(sizes, options.sheet, "sheet", notes)
    raw = table_in(Grid.of(_rows(sheets[name])), options, "workbook")
    raw.notes[:0], raw.sheets, raw.detected["sheet"] = notes, tuple(sizes), name
    return raw


def _rows(sheet: Any) -> Iterator[list[str]]:
    rows = sheet.to_python(skip_empty_area=False)
    # A cell merged downwards, such as a group's id, stands for each of its rows.
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right and top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return ([_text(cell) for cell in row] for row in rows)


def _text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        cell = cell.total_seconds() / 86400
    number = isinstance(cell, int | float) and not isinstance(cell, bool)
    return NATIVE * number + spell(cell)
