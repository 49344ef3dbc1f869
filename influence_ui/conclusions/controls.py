"""The choices that hold for every test: level, confidence, and how p-values are computed."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, ctx, dcc, html, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from influence_core.design.units import ROW
from influence_core.errors import InfluenceError
from influence_core.models.sensitivity import suitable_tests
from influence_ui.components import notice
from influence_ui.components.words import pencil
from influence_ui.conclusions import tasks
from influence_ui.conclusions.ids import METHOD_WANTED, SCOPE
from influence_ui.conclusions.question import Question
from influence_ui.explore.view import CONFIDENCES
from influence_ui.formatting import level_label
from influence_ui.navigation import ADDRESS_STATE, navigate
from influence_ui.polling import Slot

METHOD = Slot("conclusions-method")
_DF = "conclusions-df"
_CHOICES = ("level", "confidence")


def options_of(data: Any) -> list[dict[str, str]]:
    """`data` is a list of texts, or maps values to their labels."""
    items = data.items() if isinstance(data, dict) else zip(data, data, strict=True)
    return [{"value": key, "label": text} for key, text in items]


def select(name: Any, label: str, data: Any, value: str | None, width: int, **more: Any) -> Any:
    # The list is as wide as its longest name, which the field may not be.
    drop = {"width": "max-content", "position": "bottom-start"}
    styles = {"dropdown": {"minWidth": width, "maxWidth": "min(640px, 90vw)"}}
    fixed = {"allowDeselect": False, "comboboxProps": drop, "styles": styles}
    return dmc.Select(
        id=name, label=label, data=options_of(data), value=value, w=width, **fixed, **more
    )


def layout(asked: Question) -> list[Component]:
    model, level = asked.model, asked.view.level
    levels = {v: level_label(v) for v in [*model.design.groupings, ROW, level]}
    shares = {v: f"{float(v):.0%}" for v in sorted(CONFIDENCES)}
    methods = suitable_tests(model.design, model.options)
    menu = select("conclusions-level", "Level", levels, level, 140)
    return [
        html.Div([menu, pencil("Name the units", level="")], className="with-pencil"),
        select("conclusions-confidence", "Confidence", shares, str(asked.confidence), 90),
        select(_DF, "p-values", methods, _method(asked), 220, disabled=len(methods) == 1),
    ]


def register(app: Dash) -> None:
    fields = [(f"conclusions-{key}", "value") for key in _CHOICES]
    app.callback(
        *(Output(*field) for field in fields),
        *(Input(*field) for field in fields),
        Input(SCOPE, "data"),
        ADDRESS_STATE,
        prevent_initial_call=True,
    )(_keep_in_step)

    @app.callback(
        Output(METHOD_WANTED, "data"),
        Input(_DF, "value"),
        State(SCOPE, "data"),
        prevent_initial_call=True,
    )
    def want(method: str, scope: str) -> str:
        with suppress(InfluenceError):  # the slot shows it
            if method == _method(Question.of(scope)):
                raise PreventUpdate
        return method

    METHOD.filled_by(app, Input(METHOD_WANTED, "data"), State(_DF, "value"), ADDRESS_STATE)(_branch)


def _method(asked: Question) -> str:
    return asked.analysis.options.df


def _keep_in_step(level: str, confidence: str, _: str, address: str) -> list[str]:
    """A control changes the address; Back changes the controls."""
    try:
        asked = Question.of(address)
        current = {key: str(asked.scope[key]) for key in _CHOICES}
        chosen, moved = {"level": level, "confidence": confidence}, ctx.triggered_prop_ids.values()
        # Even one that the address has, since an earlier choice may be on its way there.
        changes: dict[str, Any] = {k: v for k, v in chosen.items() if f"conclusions-{k}" in moved}
        if not changes:
            return list(current.values())
        if level != current["level"]:  # these were asked for at the other level
            changes |= {"within": None, "calibrate": None}
        navigate(None, **changes, **asked.held)
    except InfluenceError:
        pass  # every card shows it
    raise PreventUpdate


def _branch(slot: Slot.Turn, method: str | None, shown: str, address: str) -> Any:
    """The page moves to the new analysis only once its tests are known to work."""
    if not method or method != shown:
        return None
    asked = Question.of(address)
    options = replace(asked.analysis.options, df=method)
    status = slot.ask(replace(asked.analysis, options=options), tasks.method)
    if status.done:
        navigate(analysis=asked.space.branch(asked.analysis, options=options).id, **asked.held)
        return None
    if status.state == "running":
        return slot.waiting(status)
    set_props(_DF, {"value": _method(asked)})
    link = dcc.Link("Change the model", href=asked.address.link("model"), className="button small")
    return notice(status.message, "warning", action=link)
