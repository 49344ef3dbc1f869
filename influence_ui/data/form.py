"""The controls that override how a file is read."""

from collections.abc import Iterable, Mapping
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import html
from dash.development.base_component import Component

from influence_core.tables import ColumnInfo, Description, ReadOptions, describe
from influence_core.tables.options import TYPES
from influence_core.tables.reshape import series_in
from influence_ui.components import folded, grid
from influence_ui.formatting import as_read
from influence_ui.model.entries import joined

FILE_FIELDS = ("sheet", "encoding", "separator", "header_row", "decimal", "date_order")
FIELDS = (*FILE_FIELDS, "where", "reshape", "time")
_MENUS = {
    "separator": {",": "Comma", ";": "Semicolon", "\t": "Tab", " ": "Blanks", "|": "Bar"},
    "decimal": {".": "Point: 1.5", ",": "Comma: 1,5"},
    "date_order": {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"},
}
_LABELS = {
    "sheet": "Sheet or object",
    "encoding": "Encoding",
    "separator": "Separator",
    "header_row": "Header line (0 for none)",
    "decimal": "Decimal mark",
    "date_order": "Dates",
}
_LEVELS = 200  # offered as a reference


def shown_value(name: str, options: ReadOptions, found: Description) -> str:
    """What was chosen, or else what was detected."""
    chosen = getattr(options, name)
    value = found.detected.get(name) if chosen is None else chosen
    return "" if value is None else str(value)


def settings(options: ReadOptions, found: Description) -> list[Component]:
    fields = [_file_field(name, options, found) for name in FILE_FIELDS]
    where = dmc.Textarea(
        id="data-where",
        label="Keep only the rows where",
        description="A condition a line. Rows keep their numbers.",
        placeholder="age >= 18\nsite in A, B",
        value="\n".join(options.where),
        autosize=True,
        minRows=2,
    )
    stacks = [f"{name} = {joined(columns)}" for name, columns in options.reshape.items()]
    reshape = dmc.Textarea(
        id="data-reshape",
        label="Stack these columns",
        description="A measure a line: its new name, then its columns in the order of time.",
        placeholder="score = week0, week1, week2",
        value="\n".join(stacks),
        autosize=True,
        minRows=2,
    )
    time = dmc.TextInput(
        id="data-time",
        label="Name of the time column",
        placeholder="time",
        value=options.time or "",
    )
    series = {} if stacks else series_in(found.file_columns)
    offers = [
        dmc.Button(
            f"Stack {names[0]} … {names[-1]}",
            id={"data-act": f"stack {i}"},
            variant="default",
            size="compact-sm",
        )
        for i, names in enumerate(list(series.values())[:6])
        if found.detected.get("header_row") != 0 or options.names
    ]
    pair = html.Div([reshape, time], className="data-reshape")
    return [
        html.Div(fields, className="data-fields"),
        folded("Filter the rows", where, open=bool(options.where)),
        folded(
            "Reshape repeated measures from wide to long",
            html.Div(offers, className="row"),
            pair,
            open=bool(stacks or offers),
        ),
    ]


def _file_field(name: str, options: ReadOptions, found: Description) -> Component:
    value = shown_value(name, options, found)
    menu = {sheet: sheet for sheet in found.sheets} if name == "sheet" else _MENUS.get(name)
    # Each format has its own fields. Until a file can be read, any of them may be the remedy.
    applies = name in found.detected or (name == "date_order" and "decimal" in found.detected)
    shown = applies or bool(value) or (not found.format and name != "sheet")
    props: dict[str, Any] = {"id": f"data-{name}", "label": _LABELS[name], "placeholder": "Detect"}
    if menu is None:
        field = dmc.TextInput(value=value, **props)
    else:
        items = [{"value": v, "label": menu.get(v, v)} for v in dict.fromkeys([*menu, value]) if v]
        field = dmc.Select(data=items, value=value or None, **props)
    return html.Div(field, hidden=not shown)


def column_grid(options: ReadOptions, data: pd.DataFrame | None) -> Component:
    found = Description() if data is None else describe(data)
    records = (
        []
        if data is None
        else [_record(str(n), v, found.columns[str(n)], options) for n, v in data.items()]
    )
    editable: dict[str, Any] = {"editable": True, "cellClass": "data-editable"}
    select = editable | {"cellEditor": "agSelectCellEditor"}
    definitions = [
        {"field": "name", "headerName": "Name", "width": 180, **editable},
        {
            "field": "type",
            "headerName": "Type",
            "width": 110,
            **select,
            "cellEditorParams": {"values": TYPES},
        },
        {"field": "reference", "headerName": "Reference level", "width": 140, **select}
        | {"cellEditorParams": {"function": "referenceLevels(params)"}},
        {"field": "codes", "headerName": "Missing codes", "width": 130, **editable},
        {"field": "missing", "headerName": "Missing", "width": 84, "type": "rightAligned"},
        {
            "field": "values",
            "headerName": "Values",
            "flex": 1,
            "minWidth": 200,
            "tooltipField": "values",
        },
    ]
    return grid(
        "data-columns",
        options={"singleClickEdit": True, "stopEditingWhenCellsLoseFocus": True},
        columnDefs=definitions,
        defaultColDef={"sortable": False, "suppressMovable": True, "cellDataType": False},
        rowData=records,
        style={"height": 38 + 30 * min(max(len(records), 2), 14)},
    )


def _record(name: str, values: pd.Series, info: ColumnInfo, options: ReadOptions) -> dict[str, Any]:
    levels = list(values.cat.categories) if values.dtype == "category" else []
    if levels:
        summary = f"{len(levels):,} level{'s' * (len(levels) > 1)}: {_first(levels)}"
    else:
        summary = (
            f"{as_read(values.min())} to {as_read(values.max())}" if values.count() else "Empty"
        )
    cells = {
        "name": name,
        "type": info.kind,
        "reference": levels[0] if levels and info.kind == "category" else "",
        "codes": joined(options.missing_codes.get(name, ())),
    }
    return cells | {
        "was": cells,
        "levels": levels[:_LEVELS],
        "missing": f"{values.isna().sum():,}",
        "values": " · ".join(
            filter(None, [info.label, summary, _value_labels(info.value_labels, levels)])
        ),
    }


def _value_labels(labels: Mapping[str, str], levels: list[str]) -> str:
    return "" if levels else _first(f"{code} = {label}" for code, label in labels.items())


def _first(items: Iterable[str], most: int = 8) -> str:
    listed = list(items)
    return ", ".join(listed[:most]) + ", …" * (len(listed) > most)
