"""Pick the reduced model of a likelihood ratio: tick parts off, paste it, or take a saved one."""

from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import Dash, Input, Output, State, html, set_props
from dash.development.base_component import Component

from influence_core.errors import ModelError
from influence_core.inference.against import reduced_text
from influence_core.inference.hypothesis import RATIO
from influence_ui.components import Action, folded, table
from influence_ui.conclusions import tasks, ticks
from influence_ui.conclusions.controls import select
from influence_ui.conclusions.ids import SCOPE
from influence_ui.conclusions.question import Question
from influence_ui.polling import Slot

_SAVED_MODELS = Slot("conclusions-saved-models")
_SOURCE, _TICKS, _TEXT = "conclusions-source", "conclusions-ticks", "conclusions-against"
_TICKED, _PASTED, _SAVED = "ticked", "pasted", "saved"
_SOURCES = {_TICKED: "Tick terms off", _PASTED: "Paste it", _SAVED: "Take a saved model"}
_BUTTON = "conclusions-reduced-button"
STATES = tuple(State(name, "value") for name in (_SOURCE, _TICKS, _TEXT))


def fields(asked: Question, kept: dict[str, Any], button: Component | None) -> list[Component]:
    sources = {k: v for k, v in _SOURCES.items() if k != _SAVED or asked.analysis.reading.model}
    boxes = [dmc.Checkbox(value=k, label=v) for k, v in ticks.offered(asked.model.design).items()]
    parts = {
        _TICKED: dmc.CheckboxGroup(
            html.Div(boxes, className="conclusions-ticks"),
            id=_TICKS,
            label="Leave out",
            value=[],
            **kept,
        ),
        _PASTED: dmc.Textarea(
            id=_TEXT,
            label="Its formula, or its call from R, Stata, SPSS or SAS",
            value="",
            autosize=True,
            maxRows=6,
            spellCheck=False,
            **kept,
        ),
        _SAVED: _SAVED_MODELS.layout(),
    }
    return [
        select(_SOURCE, "Reduced model", sources, _TICKED, 190, **kept),
        *(
            html.Div(part, id=_panel(key), className="conclusions-source", hidden=key != _TICKED)
            for key, part in parts.items()
        ),
        html.Div(button, id=_BUTTON),
    ]


def _panel(source: str) -> str:
    return f"{_SOURCE}-{source}"


def against(asked: Question, source: str, ticked: list[str], pasted: str | None) -> str:
    """The text of the reduced model, from the values of STATES."""
    if source == _PASTED and not (pasted or "").strip():
        raise ModelError("Paste the reduced model first.")
    if source == _TICKED and not ticked:
        raise ModelError("Tick what the reduced model leaves out first.")
    text = pasted if source == _PASTED else ticks.reduced_by(asked.model.design, ticked)
    return reduced_text(asked.model, asked.space.table(asked.analysis), text)


def register(app: Dash, kind: str, problem: str) -> None:
    """With the ids of the switch between kinds of test, and of the place for a refusal."""

    @app.callback(
        *(Output(name, "hidden") for name in (*map(_panel, _SOURCES), _BUTTON)),
        Input(_SOURCE, "value"),
    )
    def show_source(chosen: str) -> list[bool]:
        set_props(problem, {"children": None})
        return [*(source != chosen for source in _SOURCES), chosen == _SAVED]

    inputs = Input(SCOPE, "data"), Input(kind, "value"), Input(_SOURCE, "value")
    _SAVED_MODELS.filled_by(app, *inputs)(_saved_models)


def _saved_models(slot: Slot.Turn, scope: str, kind: str, source: str) -> Any:
    if (kind, source) != (RATIO, _SAVED):
        return None
    status = slot.ask(Question.of(scope).analysis, tasks.saved_reduced)
    if not status.done:
        return slot.waiting(status)
    nested, others = (status.value[status.value["key"].eq("") == lacks] for lacks in (False, True))
    shown: list[Component] = [html.P("No other model of this file is nested in this one.")]
    if len(nested):
        buttons = [Action("Test against it", {"action": "open", "test": k}) for k in nested["key"]]
        frame = pd.DataFrame({"Model": nested["name"], "Formula": nested["text"], "": buttons})
        shown = [table(frame, "Saved models that are nested in this one", limit=len(frame))]
    if len(others):
        reasons = pd.DataFrame({"Model": others["name"], "Reason": others["text"]})
        title = f"Models that cannot be compared ({len(others):,})"
        shown.append(folded(title, table(reasons, title, limit=len(reasons))))
    return shown
