"""The controls that override how a file is read."""

import json
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from influence_core.tables import ColumnInfo, Description, ReadOptions, describe
from influence_core.tables.missing import kept_for
from influence_core.tables.options import TYPES
from influence_core.tables.reshape import series_in
from influence_ui.components import folded, grid
from influence_ui.data.state import Edits
from influence_ui.formatting import as_read
from influence_ui.model.entries import joined

FILE_FIELDS = ("sheet", "encoding", "separator", "header_row", "decimal", "date_order")
FIELDS = (*FILE_FIELDS, "where", "reshape", "time")
STORED = "data-stored"  # holds `stored_texts`, from which the browser tells an edit
MENUS = {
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


def action(
    label: str, spoken: str = "", variant: str = "default", size: str = "compact-sm", **adds: Any
) -> Component:
    """A button that applies the edits, and what it `adds` to the `Request`."""
    props = {"data-act": json.dumps(adds), "aria-label": spoken or label}
    return dmc.Button(label, variant=variant, size=size, **props)


def fold(
    title: str, name: str, unfolded: Collection[str], *children: Any, is_open: bool = False
) -> Component:
    """One that stays open when an answer draws the page again."""
    return folded(title, *children, open=is_open or name in unfolded, **{"data-fold": name})


def stored_texts(options: ReadOptions, found: Description) -> dict[str, str]:
    """What each field shows before any edit: what was chosen, or else what was detected."""
    chosen = {name: getattr(options, name) for name in FILE_FIELDS}
    values = {name: found.detected.get(name) if v is None else v for name, v in chosen.items()}
    return {name: "" if value is None else str(value) for name, value in values.items()} | {
        "where": "\n".join(options.where),
        "reshape": "\n".join(f"{name} = {joined(wide)}" for name, wide in options.reshape.items()),
        "time": options.time or "",
    }


def settings(options: ReadOptions, found: Description, edits: Edits) -> list[Component]:
    stored = stored_texts(options, found)
    texts = stored | dict(edits.fields)
    fields = [_file_field(name, texts[name], found) for name in FILE_FIELDS]
    where = dmc.Textarea(
        id="data-where",
        label="Keep only the rows where",
        description="A condition a line. Rows keep their numbers.",
        placeholder="age >= 18\nsite in A, B",
        value=texts["where"],
        autosize=True,
        minRows=2,
    )
    reshape = dmc.Textarea(
        id="data-reshape",
        label="Stack these columns",
        description="A measure a line: its new name, then its columns in the order of time.",
        placeholder="score = week0, week1, week2",
        value=texts["reshape"],
        autosize=True,
        minRows=2,
    )
    time = dmc.TextInput(
        id="data-time", label="Name of the time column", placeholder="time", value=texts["time"]
    )
    series = {} if options.reshape else series_in(found.file_columns)
    offers = [
        action(f"Stack {names[0]} … {names[-1]}", changes=[{"reshape": {stem or "value": names}}])
        for stem, names in list(series.items())[:6]
        if found.detected.get("header_row") != 0 or options.names
    ]
    pair = html.Div([reshape, time], className="data-reshape")
    return [
        html.Div(fields, className="data-fields"),
        folded("Filter the rows", where, open=bool(texts["where"])),
        folded(
            "Reshape repeated measures from wide to long",
            html.Div(offers, className="row"),
            pair,
            open=bool(texts["reshape"] or offers),
        ),
        dcc.Store(id=STORED, data=stored),
    ]


def _file_field(name: str, value: str, found: Description) -> Component:
    menu = {sheet: sheet for sheet in found.sheets} if name == "sheet" else MENUS.get(name)
    # Each format has its own fields. Until a file can be read, any of them may be the remedy.
    applies = name in found.detected or (name == "date_order" and "decimal" in found.detected)
    shown = applies or bool(value) or (not found.format and name != "sheet")
    props: dict[str, Any] = {"id": f"data-{name}", "label": _LABELS[name], "placeholder": "Detect"}
    if name == "sheet" and len(found.sheets) > 1:
        props["description"] = "Each keeps its own choices."
        props["inputWrapperOrder"] = ["label", "input", "description"]
    if menu is None:
        field = dmc.TextInput(value=value, **props)
    else:
        items = [{"value": v, "label": menu.get(v, v)} for v in dict.fromkeys([*menu, value]) if v]
        field = dmc.Select(data=items, value=value or None, allowDeselect=False, **props)
    return html.Div(field, hidden=not shown)


def column_grid(
    options: ReadOptions, data: pd.DataFrame | None, edits: Edits, references: Mapping[str, str]
) -> Component:
    """`references` are the levels that the model compares with, for the factors that it has."""
    found = Description() if data is None else describe(data)
    records = [
        _record(name, data[name], info, options, references) | dict(edits.cells.get(name, {}))
        for name, info in found.columns.items()
        if data is not None
    ]
    editable: dict[str, Any] = {
        "editable": True,
        "cellClass": "data-editable",
        "cellClassRules": {"data-edited": "isEdited(params)"},
        "valueSetter": {"function": "editCell(params)"},
    }
    select = editable | {"cellEditor": "agSelectCellEditor"}
    of_file = {  # a new column's type and missing values come from its expression
        "editable": {"function": "isOfFile(params)"},
        "cellClass": None,
        "cellClassRules": editable["cellClassRules"] | {"data-editable": "isOfFile(params)"},
    }
    definitions = [
        {"field": "name", "headerName": "Name", "width": 180, **editable},
        {
            "field": "type",
            "headerName": "Type",
            "width": 110,
            **select | of_file,
            "cellEditorParams": {"values": TYPES},
        },
        {"field": "reference", "headerName": "Reference level", "width": 140, **select}
        | {"cellEditorParams": {"function": "referenceLevels(params)"}}
        | {"editable": {"function": "hasLevels(params)"}},
        {"field": "codes", "headerName": "Missing codes", "width": 130, **editable | of_file},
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


def _record(
    name: str,
    values: pd.Series,
    info: ColumnInfo,
    options: ReadOptions,
    references: Mapping[str, str],
) -> dict[str, Any]:
    levels = list(values.cat.categories) if values.dtype == "category" else []
    if levels:
        summary = f"{len(levels):,} level{'s' * (len(levels) > 1)}: {_first(levels)}"
    else:
        summary = (
            f"{as_read(values.min())} to {as_read(values.max())}" if values.count() else "Empty"
        )
    codes = [c for c in options.missing_codes.get(name, ()) if c not in kept_for(options, name)]
    cells = {
        "name": name,
        "type": info.kind,
        "reference": references.get(name, levels[0]) if levels and info.kind == "category" else "",
        "codes": joined(codes),
    }
    return cells | {
        "was": cells,
        "new": name in options.derive,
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
