"""The dialog that adds models to a paper: other outcomes of one, or the user's own analyses."""

from typing import Any

import dash_mantine_components as dmc
from dash import ClientsideFunction, Dash, Input, Output, State, html, no_update, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from influence_core.analyses import Analysis, NotFound, outcomes, papers, tasks
from influence_core.analyses.description import choices_of
from influence_core.formula import quote
from influence_ui.address import Address
from influence_ui.components import notice
from influence_ui.model.choices import column_labels
from influence_ui.navigation import ADDRESS_STATE
from influence_ui.paper.gathered import Gathered
from influence_ui.paper.results import name_of
from influence_ui.polling import Slot
from influence_ui.server import workspace

_OPEN, _DIALOG, _MODEL, _OUTCOMES, _LISTED, _ADD = (
    f"paper-add-{name}" for name in ("open", "dialog", "model", "outcomes", "listed", "confirm")
)
_COLUMNS = Slot("paper-add-columns")
_MOST_LISTED = 500


def button() -> Component:
    return dmc.Button("Add models", id=_OPEN, variant="default", size="xs")


def dialog() -> Component:
    def picker(name: str, label: str, placeholder: str) -> Component:
        return dmc.MultiSelect(
            id=name,
            label=label,
            placeholder=placeholder,
            data=[],
            searchable=True,
            nothingFoundMessage="There is none to add",
            maxDropdownHeight=180,
        )

    parts = [
        dmc.Select(id=_MODEL, label="The same model as", data=[], allowDeselect=False),
        picker(_OUTCOMES, "For these outcomes", "Pick columns"),
        _COLUMNS.layout(),
        dmc.Divider(label="or"),
        picker(_LISTED, "From your recent analyses", "Pick analyses"),
    ]
    # Above the pickers, whose lists would cover it while they are open.
    heading = html.Div(
        [html.Span("Add models to the paper"), dmc.Button("Add", id=_ADD, size="xs")]
    )
    return dmc.Modal(
        html.Div(parts, className="stack"),
        id=_DIALOG,
        title=heading,
        size=620,
        closeButtonProps={"aria-label": "Close"},
        classNames={"title": "dialog-title paper-add-title"},
    )


def register(app: Dash) -> None:
    app.callback(
        Output(_DIALOG, "opened"),
        Output(_MODEL, "data"),
        Output(_MODEL, "value"),
        Output(_LISTED, "data"),
        Output(_LISTED, "value"),
        Input(_OPEN, "n_clicks"),
        ADDRESS_STATE,
        prevent_initial_call=True,
    )(_open)
    _COLUMNS.filled_by(app, Input(_MODEL, "value"), ADDRESS_STATE)(_offer_outcomes)
    app.clientside_callback(
        ClientsideFunction("paper", "add"),
        Input(_ADD, "n_clicks"),
        *(State(name, "value") for name in (_MODEL, _OUTCOMES, _LISTED)),
        prevent_initial_call=True,
    )
    app.clientside_callback(
        ClientsideFunction("paper", "clearOutcomes"),
        Input(_MODEL, "value"),
        prevent_initial_call=True,
    )


def _open(clicks: int | None, address: str) -> tuple[Any, ...]:
    if not clicks:
        raise PreventUpdate
    try:
        paper = Gathered.of(workspace(), Address.parse(address))
    except NotFound as error:  # deleted in another tab
        set_props("paper-fault", {"children": notice(str(error), "error")})
        return (no_update,) * 5
    models = {
        paper.keys[place]: f"{name_of(paper, place)} · {analysis.formula}"
        for place, analysis in enumerate(paper.analyses)
        if isinstance(analysis, Analysis)
    }
    items = [{"value": key, "label": label} for key, label in models.items()]
    return True, items, next(iter(models), None), listed(paper), []


def listed(paper: Gathered) -> list[dict[str, str]]:
    """The visitor's models that the paper lacks, the latest first."""
    found: dict[str, Analysis] = {}
    for analysis in (a for group in paper.space.recent() for a in group if a.formula):
        found.setdefault(papers.model_key(analysis), analysis)
    lacking = [analysis for key, analysis in found.items() if key not in paper.keys]
    return [{"value": a.id, "label": described(a)} for a in lacking[:_MOST_LISTED]]


def described(analysis: Analysis) -> str:
    choices = choices_of(analysis)
    facts = [choices.formula, *choices.estimator, *choices.qualifiers, analysis.upload.name]
    return " · ".join(facts)


def _offer_outcomes(slot: Slot.Turn, key: str | None, address: str) -> Any:
    if not key:
        raise PreventUpdate
    paper = Gathered.of(workspace(), Address.parse(address))
    model = dict(zip(paper.keys, paper.analyses, strict=True)).get(key)
    if not isinstance(model, Analysis):
        return None
    if not (status := slot.ask(model, tasks.table)).done:
        return slot.waiting(status)
    labels, columns = column_labels(status.value), outcomes.unused_columns(model, status.value)
    set_props(_OUTCOMES, {"data": [{"value": c, "label": labels[quote(c)]} for c in columns]})
    left = model.formula.partition("~")[0].strip()
    text = f"Each takes the place of {left}. The options and the stars stay."
    if model.reading.model is not None:
        text += " Only the rows and columns that were saved with the model are available."
    return html.P(text, className="help")
