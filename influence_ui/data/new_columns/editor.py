"""The list of new columns and the form that makes one. assets/new-columns.js keeps its state."""

from collections.abc import Collection, Mapping
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import ClientsideFunction, Dash, Input, Output, State, dcc, html
from dash.development.base_component import Component

from influence_core.errors import DataError, InfluenceError
from influence_core.formula import quote
from influence_core.tables import ReadOptions, labels
from influence_ui.components import notice
from influence_ui.data.form import action, fold
from influence_ui.data.new_columns.picks import PICKS, is_filled
from influence_ui.data.new_columns.preview import preview_view
from influence_ui.data.state import Editor
from influence_ui.polling import Slot
from influence_ui.server import workspace

_PREVIEW = Slot("column-preview")
_STATE, _NEEDS, _LABELS = "column-state", "column-needs", "column-labels"
_MENUS = ("pick", "number", "category", "group", "inner")
_MOST_LEVELS = 60  # that get a field each
_OFFERED = 200  # columns in an open menu; typing finds the others


def new_columns(
    options: ReadOptions, data: pd.DataFrame | None, editor: Editor, unfolded: Collection[str]
) -> list[Component | None]:
    lines = [_line(name, text) for name, text in options.derive.items()]
    editing = editor.editing in options.derive
    title = f"Edit the column {editor.editing}" if editing else "Add a column"
    buttons = [
        action("Save the column" if editing else "Add the column", variant="filled", size="sm"),
        dmc.Button("Cancel", id="column-cancel", variant="subtle"),
    ]
    form = [_form(data, editor), html.Div(buttons, className="row column-buttons")]
    parts = [html.Div(form, className="stack"), _PREVIEW.layout()]
    return [
        html.Ul(lines, id="data-new-columns", **{"aria-label": "New columns"}) if lines else None,
        fold(
            title,
            "column",
            unfolded,
            html.Div(parts, className="column-editor"),
            is_open=editor != Editor(),
        ),
        dcc.Store(id=_NEEDS, data={key: pick.needs for key, pick in PICKS.items()}),
        dcc.Store(id=_STATE, data=vars(editor)),
    ]


def _line(name: str, text: str) -> Component:
    undo = [["derive", name], ["reference", name]]
    buttons = [
        action("Edit", f"Edit {name}", "subtle", edit=name),
        action("Remove", f"Remove {name}", "subtle", undo=undo),
    ]
    return html.Li([html.Code(f"{quote(name)} = {text}"), *buttons])


def _form(data: pd.DataFrame | None, editor: Editor) -> Component:
    kinds = {} if data is None else {str(name): kind for name, kind in data.dtypes.items()}
    columns, numeric = list(kinds), [name for name, kind in kinds.items() if kind != "category"]

    def menu(field: str, label: str, items: list[Any], **props: Any) -> Component:
        value = getattr(editor, field) or None
        return dmc.Select(
            id=f"column-{field}", label=label, data=items, value=value, allowDeselect=False, **props
        )

    def column(field: str, label: str, names: list[str]) -> Component:
        return menu(field, label, names, placeholder="Choose", searchable=True, limit=_OFFERED)

    def text(field: str, label: str, example: str, **props: Any) -> Component:
        value = getattr(editor, field)
        props |= {"placeholder": example, "spellCheck": False, "autoComplete": "off"}
        return dmc.TextInput(id=f"column-{field}", label=label, value=value, **props)

    below = {"inputWrapperOrder": ["label", "input", "description"]}
    fields = {
        "number": column("number", "Column", numeric),
        "category": column("category", "Column to recode", columns),
        "group": column("group", "Groups", columns),
        "inner": column("inner", "Ids within them", columns),
        "breaks": text("breaks", "Cut at", "18, 40, 65"),
        "count": text("count", "Number of groups", "3"),
        "labels": html.Div(_label_fields(data, editor.category, editor.labels), id=_LABELS),
        "expression": text(
            "expression",
            "Expression",
            "weight / height^2",
            description='As in a formula: factor(dose), or ifelse(age < 18, "child", "adult").',
            className="column-code",
            **below,
        ),
    }
    needs = PICKS[editor.pick].needs if editor.pick in PICKS else ()
    picks = [{"value": key, "label": pick.label} for key, pick in PICKS.items()]
    return html.Div(
        [
            menu("pick", "How", picks, maxDropdownHeight=360),
            *(
                html.Div(field, hidden=name not in needs, **{"data-needed": name})
                for name, field in fields.items()
            ),
            text("name", "Name of the new column", "Optional"),
        ],
        className="column-form",
    )


def _label_fields(data: pd.DataFrame | None, column: str, typed: Mapping[str, str]) -> Any:
    if data is None or column not in data:
        return None
    levels = list(labels(data, column).categories)
    if len(levels) > _MOST_LEVELS:
        return notice(
            f"{column} has {len(levels):,} values, too many to list. Cut it, or type an expression "
            f'such as mapvalues({quote(column)}, c("a", "b"), c("ab", "ab")).'
        )
    fields = [
        html.Div(
            dmc.TextInput(label=f"{level} becomes", placeholder=level, value=typed.get(level, "")),
            **{"data-level": level},
        )
        for level in levels
    ]
    advice = "Give two the same label to merge them, or NA to make one missing."
    return [html.Div(fields, className="column-levels"), html.P(advice, className="help")]


def register(app: Dash, analysis_store: str) -> None:
    app.clientside_callback(
        ClientsideFunction("newColumn", "choose"),
        [Input(f"column-{field}", "value") for field in _MENUS],
        prevent_initial_call=True,
    )
    # Without an output, it would not run when the form is drawn.
    app.clientside_callback(
        ClientsideFunction("newColumn", "drawn"),
        Output(_NEEDS, "clear_data"),
        Input(_NEEDS, "data"),
    )

    @app.callback(
        Output(_LABELS, "children"),
        Input("column-category", "value"),
        State(analysis_store, "data"),
        prevent_initial_call=True,
    )
    def list_levels(column: str | None, analysis_id: str) -> Any:
        try:
            data = workspace().table(workspace().analysis(analysis_id))
        except InfluenceError as error:
            return notice(str(error), "error")
        return _label_fields(data, column or "", {})

    @_PREVIEW.filled_by(app, Input(_STATE, "data"), State(analysis_store, "data"))
    def show_preview(slot: Slot.Turn, state: dict[str, Any] | None, analysis_id: str) -> Any:
        editor = Editor.of(state)
        if not is_filled(editor):
            return html.P("The column's first rows will show here.", className="help")
        analysis = workspace().analysis(analysis_id)
        try:
            data = workspace().table(analysis)
        except DataError:  # the column that is being edited may be the cause
            data = None
        return preview_view(slot, analysis, editor, data)
