"""How a file was read: open questions, the columns, and the first rows."""

from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import html
from dash.development.base_component import Component

from influence_core.analyses import Analysis, Status
from influence_core.errors import DataError
from influence_core.tables import Description, Note, describe, row_numbers
from influence_ui.components import card, notice, table
from influence_ui.data import form
from influence_ui.formatting import as_read, count

_ROWS, _COLUMNS, _NOTES = 8, 60, 12


def reading_view(analysis: Analysis, status: Status, waiting: Component | None) -> list[Any]:
    if not status.done and not isinstance(status.error, DataError):
        return [card("Reading the file", waiting)]
    data: pd.DataFrame | None = status.value
    found = Description() if data is None else describe(data)
    messages = [notice(status.message, "error")] if data is None else _notes(found.notes)
    settings = form.settings(analysis.reading, found)
    buttons = [_button("Apply changes", "apply", variant="default")]
    if data is not None:
        buttons.append(
            _button("Back to the model" if analysis.formula else "Choose a model", "model")
        )
    size = (
        "Not read yet"
        if data is None
        else f"{count(len(data), 'row')}, {count(data.shape[1], 'column')}"
    )
    bar = html.Div([html.H2(size), html.Div(buttons, className="row")], className="card-heading")
    return [
        html.Div([bar, html.Div(id="data-error", className="stack")], className="card data-bar"),
        html.Div(messages, className="stack"),
        None if data is None else _preview(data),
        card(
            "Columns",
            form.column_grid(analysis.reading, data),
            help="Click a name, type, reference level or missing code to change it, then apply.",
            hidden=data is None,
        ),
        card("Reading the file", *settings),
    ]


def _button(label: str, act: str, **props: Any) -> Component:
    return dmc.Button(label, id={"data-act": act}, **props)


def _notes(notes: tuple[Note, ...]) -> list[Component]:
    """Questions first. A button's id holds the places of its note and its answer."""
    shown = []
    for place, note in sorted(enumerate(notes), key=lambda pair: not pair[1].answers)[:_NOTES]:
        answers = [
            _button(answer.label, f"answer {place} {i}", variant="default", size="compact-sm")
            for i, answer in enumerate(note.answers)
        ]
        action = html.Div(answers, className="row data-answers")
        shown.append(notice(note.text, "warning" if answers else "info", action=action))
    if len(notes) > _NOTES:
        shown.append(notice(f"{len(notes) - _NOTES:,} more notes follow as these are settled."))
    return shown


def _preview(data: pd.DataFrame) -> Component:
    first = data.iloc[:_ROWS, :_COLUMNS].copy()
    numeric = {str(name): as_read for name, values in first.items() if values.dtype.kind in "if"}
    first.insert(0, "Row", row_numbers(data)[:_ROWS], allow_duplicates=True)
    cut = f"The first {_COLUMNS} columns." if data.shape[1] > _COLUMNS else ""
    return card("The first rows", table(first, "The first rows", formats=numeric), help=cut)
