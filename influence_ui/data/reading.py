"""How a file was read: open questions, the choices made, the columns, and the first rows."""

from collections.abc import Collection, Mapping
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from influence_core.analyses import Analysis, Status
from influence_core.tables import Description, ReadOptions, describe, row_numbers
from influence_ui.components import card, notice, table
from influence_ui.data import form
from influence_ui.data.chosen import chosen
from influence_ui.data.new_columns.editor import new_columns
from influence_ui.data.questions import questions
from influence_ui.data.state import Editor, Request
from influence_ui.formatting import as_read, count
from influence_ui.model import references
from influence_ui.model.draft import draft_of, plain_formula
from influence_ui.model.names import columns_in
from influence_ui.polling import Slot

APPLYING, REQUEST = Slot("data-error"), "data-request"
_ROWS, _COLUMNS, _CHOICES = 8, 60, 6
_REPLACED = html.Span(
    " This replaced any contrasts or relevel() that the model had for it. "
    "Undo does not restore them.",
    className="help",
)


def reading_view(analysis: Analysis, status: Status, kept: Mapping[str, Any] | None) -> list[Any]:
    """For a file that has been read or refused, with the state that the browser has `kept`."""
    data: pd.DataFrame | None = status.value
    state, found = Request.of(kept), Description() if data is None else describe(data)
    model = draft_of(analysis, state.model)
    has_model = bool(model["formula"].strip())
    if data is None:
        messages, levels = [notice(status.message, "error")], {}
    else:
        used = found.with_sources([*columns_in(model, found.columns), *found.filtered_by])
        messages = questions(found.notes, used if has_model else None, state.unfolded)
        levels = references.in_use(plain_formula(model), model["values"]["contrasts"], data)
    renumbering = (
        "Another sheet, separator, header line or stacking ends the what-if. "
        "A unit that the row filter removes is taken off the what-if's list."
    )
    return [
        # Edits that outlasted a reload are applied at once.
        _bar(data, has_model, kept if state.edits else None),
        html.Div(
            [*messages, _choices(analysis.reading, has_model, state.unfolded)], className="stack"
        ),
        None if data is None else _preview(data),
        card(
            "Columns",
            form.column_grid(analysis.reading, data, state.edits, levels),
            *new_columns(analysis.reading, data, Editor.of(state.editor), state.unfolded),
            help="Click a name, type, reference level or missing code to change it.",
            hidden=data is None and not analysis.reading.derive,
        ),
        card(
            "Reading the file",
            *form.settings(analysis.reading, found, state.edits),
            help=renumbering if analysis.steps else "",
        ),
    ]


def _bar(data: pd.DataFrame | None, has_model: bool, request: Any) -> Component:
    buttons = [
        html.Span("Your changes apply when you go on.", className="help data-pending"),
        dmc.Button("Discard", id="data-discard", variant="subtle", className="data-pending"),
        form.action("Apply changes", size="sm"),
    ]
    size = "Not read yet"
    if data is not None:
        size = f"{count(len(data), 'row')}, {count(data.shape[1], 'column')}"
        onward = "Back to the model" if has_model else "Choose a model"
        buttons.append(dmc.Button(onward, **{"data-page": "model"}))
    heading = html.Div(
        [html.H2(size), html.Div(buttons, className="row")], className="card-heading"
    )
    parts = [heading, APPLYING.layout(), dcc.Store(id=REQUEST, data=request)]
    return html.Div(parts, className="card data-bar")


def _choices(options: ReadOptions, has_model: bool, unfolded: Collection[str]) -> Component | None:
    lines = []
    for text, undo in chosen(options):
        said = [f"{text}.", _REPLACED if has_model and undo[0][0] == "reference" else None]
        button = form.action("Undo", f"Undo: {text}", "subtle", undo=undo)
        lines.append(html.Li([html.Span(said), button]))
    if not lines:
        return None
    title, listed = f"Your answers and choices ({len(lines):,})", html.Ul(lines, id="data-chosen")
    return form.fold(title, "choices", unfolded, listed, is_open=len(lines) <= _CHOICES)


def _preview(data: pd.DataFrame) -> Component:
    first = data.iloc[:_ROWS, :_COLUMNS].copy()
    numeric = {str(name): as_read for name, values in first.items() if values.dtype.kind in "if"}
    first.insert(0, "Row", row_numbers(data)[:_ROWS], allow_duplicates=True)
    cut = f"The first {_COLUMNS} columns." if data.shape[1] > _COLUMNS else ""
    return card("The first rows", table(first, "The first rows", formats=numeric), help=cut)
