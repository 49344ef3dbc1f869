"""When the cache drops the table under an open form: wait for its job, then catch up.

The form stays on the page throughout, so nothing in it is lost.
"""

import time
from dataclasses import replace
from typing import Any

import pandas as pd
from dash import Dash, Input, State, dcc, html, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from influence_core.analyses import Analysis, tasks
from influence_core.analyses.cached_job import NotReady
from influence_core.calls.source import Reread
from influence_core.errors import InfluenceError
from influence_core.tables import ReadOptions
from influence_ui.components import card
from influence_ui.model.callbacks.state import ANALYSIS_STATE, EXPLORE, FIT, open_analysis
from influence_ui.model.inputs import field_id
from influence_ui.polling import Slot
from influence_ui.server import workspace

# The times at which the table was missed and came back, and the edit and click that had to wait.
_MISSED, READ, EDITED, _CLICKED = map(field_id, ("missed", "read", "edited", "clicked"))
READ_INPUT = Input(READ, "data")
_PROGRESS = Slot("model-rereading")
_WAIT = 0.3  # seconds; each keystroke runs several callbacks, and each holds a thread


def layout() -> Component:
    stores = (dcc.Store(id=name) for name in (_MISSED, READ, EDITED, _CLICKED))
    return html.Div([_PROGRESS.layout(), *stores], className="model-rereading")


def table_of(
    analysis: Analysis, *, edited: str | None = None, clicked: str | None = None
) -> pd.DataFrame:
    """Without the table the callback ends, and one that has `READ_INPUT` runs again later."""
    try:
        return workspace().table(analysis, wait=_WAIT)
    except InfluenceError:
        raise _later(edited, clicked) from None


def reread(analysis: Analysis, *, edited: str | None = None, clicked: str | None = None) -> Reread:
    """For a call that reads the file in its own way. It waits as `table_of` does."""

    def table(reading: ReadOptions) -> pd.DataFrame:
        try:
            return workspace().table(replace(analysis, reading=reading), wait=_WAIT)
        except NotReady:
            raise _later(edited, clicked) from None

    return table


def _later(edited: str | None, clicked: str | None) -> PreventUpdate:
    for store, value in ((_MISSED, time.time()), (EDITED, edited), (_CLICKED, clicked)):
        if value:
            set_props(store, {"data": value})
    return PreventUpdate()


def register(app: Dash) -> None:
    clicks = (State(button, "n_clicks") for button in (FIT, EXPLORE))

    @_PROGRESS.filled_by(
        app, Input(_MISSED, "data"), State(_CLICKED, "data"), *clicks, ANALYSIS_STATE
    )
    def follow(slot: Slot.Turn, missed: float | None, clicked: str | None, *rest: Any) -> Any:
        if not missed:
            raise PreventUpdate
        *counts, analysis_id = rest
        status = slot.ask(open_analysis(analysis_id), tasks.table)
        if status.done:
            set_props(READ, {"data": time.time()})
        if status.done and clicked:
            # As if by hand, so that the fit waits until the formula has caught up with the pickers.
            set_props(_CLICKED, {"data": None})
            set_props(clicked, {"n_clicks": (counts[clicked == EXPLORE] or 0) + 1})
        if status.done:
            return None
        later = "and the fit starts" if clicked else "and takes effect"
        text = f"What you enter is kept, {later} once the file has been read."
        return card("Reading the file again", slot.waiting(status), help=text)
