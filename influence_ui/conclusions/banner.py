"""On every page of a what-if: what is set aside, and the way back."""

from contextlib import suppress
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, ctx, html
from dash.development.base_component import Component

from influence_core.analyses import Analysis
from influence_core.design.words import Words
from influence_core.errors import InfluenceError
from influence_ui.address import Address
from influence_ui.components import icon, notice
from influence_ui.navigation import ADDRESS_STATE, navigate
from influence_ui.server import workspace
from influence_ui.shell import ROUTE

_BANNER, _UNDO = "what-if-banner", "what-if-undo"


def layout() -> Component:
    return html.Div(id=_BANNER)


def register(app: Dash) -> None:
    @app.callback(
        Output(_BANNER, "children"),
        Input(ROUTE, "data"),
        Input({_UNDO: ALL}, "n_clicks"),
        ADDRESS_STATE,
    )
    def show(_: Any, __: list[int], address: str | None) -> Component | None:
        # A button that was only just drawn also triggers, but has no clicks.
        clicked = (t["prop_id"] for t in ctx.triggered if t["value"] and _UNDO in t["prop_id"])
        undo = next((ctx.triggered_prop_ids[button][_UNDO] for button in clicked), None)
        space = workspace()
        try:
            analysis = space.analysis(Address.parse(address).analysis or "")
            if undo:
                kept = analysis.steps[:-1] if undo == "last" else ()
                navigate(analysis=space.branch(analysis, steps=kept).id)
        except InfluenceError as error:
            return notice(str(error), "error") if undo else None
        if not analysis.steps:
            return None
        labels = {"last": "Undo"} | ({"all": "Undo all"} if len(analysis.steps) > 1 else {})
        buttons = [
            dmc.Button(
                label,
                id={_UNDO: key},
                leftSection=icon("undo"),
                variant="default",
                size="compact-xs",
            )
            for key, label in labels.items()
        ]
        _words(analysis).use()
        text = "; ".join(step.description for step in analysis.steps) + ". Your data are unchanged."
        return notice(text, title="What if:", action=html.Div(buttons, className="row"))


def _words(analysis: Analysis) -> Words:
    """Units have their labels only once the file is read, for which a banner hardly waits."""
    with suppress(InfluenceError):
        return workspace().words(analysis, wait=0.5)
    return analysis.words
