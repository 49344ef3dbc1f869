"""The Data page: choose a file or an example, and check how it was read."""

from dataclasses import replace
from typing import Any

import pandas as pd
from dash import ALL, ClientsideFunction, Dash, Input, Output, State, ctx, dcc, html, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from influence_core.analyses import papers, tasks
from influence_core.errors import DataError, InfluenceError, LimitError
from influence_core.examples import EXAMPLES
from influence_core.tables import ReadOptions
from influence_ui.address import PAPER, Address
from influence_ui.components import card, link_button, notice, page_frame
from influence_ui.data import form, saved_models, start
from influence_ui.data.applying import apply
from influence_ui.data.new_columns import editor
from influence_ui.data.reading import APPLYING, REQUEST
from influence_ui.data.state import Request
from influence_ui.model.draft import key_of
from influence_ui.navigation import ADDRESS_STATE, navigate
from influence_ui.polling import Slot
from influence_ui.server import workspace
from influence_ui.sharing import recent_analyses

READING = Slot("data-reading")
_ANALYSIS, _MODEL_KEY, _KEPT, _APPLIED = (
    f"data-{name}" for name in ("analysis", "model-key", "kept", "applied")
)


def layout(address: Address) -> Component:
    if address.analysis is None:
        lead = "Find out which schools, patients or rows a multilevel model's conclusions rest on."
        return page_frame(
            "Does your result rest on a few units?",
            lead,
            start.new_file(),
            start.gallery(),
            recent_analyses(),
        )
    analysis = workspace().analysis(address.analysis)
    other = link_button("Use other data", Address().link("data"), primary=False)
    lead = "Check that the file was read as you meant. The file itself is never changed."
    if analysis.reading.model is not None:
        lead = "These are the rows that the saved model uses. The file itself is never changed."
    frame = page_frame(
        analysis.upload.name,
        lead,
        READING.layout(),
        dcc.Store(id=_ANALYSIS, data=analysis.id),
        dcc.Store(id=_MODEL_KEY, data=key_of(analysis)),
        dcc.Store(id=_KEPT),
        dcc.Store(id=_APPLIED),
        actions=other,
    )
    return html.Div(frame, className="data-page")


def register(app: Dash) -> None:
    app.clientside_callback(
        ClientsideFunction("data", "restore"),
        Output(_KEPT, "data"),
        Input(_ANALYSIS, "data"),
        State(_MODEL_KEY, "data"),
    )
    app.clientside_callback(
        ClientsideFunction("data", "editFields"),
        [Input(f"data-{name}", "value") for name in form.FIELDS],
        State(form.STORED, "data"),
        prevent_initial_call=True,
    )
    app.clientside_callback(
        ClientsideFunction("data", "applied"), Input(_APPLIED, "data"), prevent_initial_call=True
    )
    editor.register(app, _ANALYSIS)
    READING.filled_by(app, Input(_ANALYSIS, "data"), Input(_KEPT, "data"))(_show_reading)
    APPLYING.filled_by(app, Input(REQUEST, "data"), State(_ANALYSIS, "data"), ADDRESS_STATE)(_apply)

    @app.callback(
        Output("data-example-error", "children"),
        Input({"data-example": ALL}, "n_clicks"),
        prevent_initial_call=True,
    )
    def open_example(_: list[int]) -> Any:
        example = EXAMPLES[_clicked()["data-example"]]
        try:
            analysis = workspace().open_example(example.key)
            workspace().ask(analysis, tasks.fit, wait=0)  # it runs while the page changes
        except InfluenceError as error:
            return notice(str(error), "error")
        navigate(
            "explore", reset=True, analysis=analysis.id, scheme=example.scheme, level=example.level
        )
        return None

    @app.callback(
        Output(saved_models.OPEN, "children"),
        Input({saved_models.OPEN: ALL}, "n_clicks"),
        Input({saved_models.GATHER: ALL}, "n_clicks"),
        State(_ANALYSIS, "data"),
        prevent_initial_call=True,
    )
    def open_models(_: list[int], __: list[int], analysis_id: str) -> Any:
        clicked = _clicked()
        try:
            analysis = workspace().analysis(analysis_id)
            status = workspace().ask(saved_models.of_file(analysis), tasks.saved_models, wait=3)
            if not status.done:  # the list has left the cache
                return notice("The file is being read again. Try once more in a moment.")
            if saved_models.GATHER in clicked:
                paper = papers.of_saved_models(workspace(), analysis, status.value)
                navigate(PAPER, reset=True, paper=paper.id)
            for one in status.value:
                if one.saved and one.name == clicked.get(saved_models.OPEN):
                    saved_models.open_model(analysis, one.saved)
        except InfluenceError as error:
            return notice(str(error), "error")
        return None


def _show_reading(slot: Slot.Turn, analysis_id: str, kept: dict[str, Any] | None) -> Any:
    analysis = workspace().analysis(analysis_id)
    status = slot.ask(analysis, tasks.table)
    if not status.done and not isinstance(status.error, DataError):
        return card("Reading the file", slot.waiting(status))
    return saved_models.list_or_table(slot, analysis, status, kept)


class _Unread(Exception):
    """Ends a turn, with the status of a reading that has yet to finish."""


def _apply(slot: Slot.Turn, request: dict[str, Any] | None, analysis_id: str, address: str) -> Any:
    if request is None:
        raise PreventUpdate

    def read(reading: ReadOptions) -> pd.DataFrame:
        status = slot.ask(replace(analysis, reading=reading), tasks.table)
        if isinstance(status.error, DataError | LimitError):
            raise status.error
        if not status.done:
            raise _Unread(status)
        return status.value

    outcome, shown = None, None
    try:
        analysis = workspace().analysis(analysis_id)
        outcome = apply(workspace(), analysis, Request.of(request), Address.parse(address), read)
    except _Unread as unread:
        shown = slot.waiting(unread.args[0])
    except InfluenceError as error:
        shown = notice(str(error), "error", title="Your changes are not applied yet.")
    if not slot.running:
        set_props(_APPLIED, {"data": {"nonce": request.get("nonce"), "outcome": outcome}})
    return shown


def _clicked() -> dict[str, str]:
    """A button that was only just drawn also triggers, but has no clicks."""
    if not ctx.triggered_id or not ctx.triggered[0]["value"]:
        raise PreventUpdate
    return ctx.triggered_id
