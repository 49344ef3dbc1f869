"""The Model page: choose a model, and see its fit."""

from typing import Any

import pandas as pd
from dash import ClientsideFunction, Dash, Input, Output, State, dcc, html
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from influence_core.analyses import Analysis, tasks
from influence_core.errors import DataError
from influence_core.models.options import OPTIONS
from influence_ui.address import Address
from influence_ui.components import card, empty_state, link_button, notice, page_frame
from influence_ui.formatting import count
from influence_ui.model import results
from influence_ui.model.callbacks import contrasts, editing, fitting, following, rereading
from influence_ui.model.callbacks.state import (
    ANALYSIS,
    FITTED,
    FOLLOWED,
    FORMULA,
    LAST_CALL,
    POLL,
    REQUEST,
    RESULTS,
    STALE,
    SUBMITTED,
)
from influence_ui.model.draft import caught_up, draft_of, is_stale, key_of
from influence_ui.model.form import form
from influence_ui.model.inputs import field_id
from influence_ui.model.summary import fit_summary
from influence_ui.navigation import ADDRESS_STATE
from influence_ui.polling import Slot
from influence_ui.server import workspace

OPENING = Slot("model-opening")
_AWAITED, _STORED, _KEPT, _DRAWN = map(field_id, ("awaited", "stored", "kept", "drawn"))


def layout(address: Address) -> Component:
    if address.analysis is None:
        text = "A model needs data. Open a file of your own, or one of the examples."
        return empty_state("No data yet", text, _to_data(address), page=True)
    analysis = workspace().analysis(address.analysis)
    read = workspace().ask(analysis, tasks.table, wait=0.3)
    opening = OPENING.layout()
    if read.done:
        opening[OPENING.name].children = _page(analysis, read.value, address, None)
    stored = {"key": key_of(analysis), "draft": draft_of(analysis), "drawn": read.done}
    stores = {_AWAITED: analysis.id, _STORED: stored, _KEPT: None, SUBMITTED: None}
    return html.Div(
        [opening, *(dcc.Store(id=name, data=data) for name, data in stores.items())],
        className="model-opening",
    )


def _open(
    slot: Slot.Turn,
    analysis_id: str,
    kept: dict[str, Any] | None,
    stored: dict[str, Any] | None,
    text: str | None,
) -> Any:
    """Draws the page once the file is read, and again for a draft that the browser has `kept`."""
    if kept is None and stored and stored["drawn"]:
        raise PreventUpdate
    address = Address.parse(text)
    analysis = workspace().analysis(analysis_id)
    read = slot.ask(analysis, tasks.table)
    if read.done:
        return _page(analysis, read.value, address, kept)
    if isinstance(read.error, DataError):
        return empty_state(
            "The file cannot be read yet", read.message, _to_data(address), page=True
        )
    lead = f"{analysis.upload.name}: the model can be chosen once the file has been read."
    return page_frame("Model", lead, card("Reading the file", slot.waiting(read)), wide=True)


def _to_data(address: Address) -> Component:
    return link_button("Go to the data", address.link("data"))


def _page(
    analysis: Analysis, table: pd.DataFrame, address: Address, kept: dict[str, Any] | None
) -> Component:
    data, nonce = table.copy(deep=False), (kept or {}).get("nonce")
    draft = caught_up(draft_of(analysis, (kept or {}).get("draft")), data)
    stale = notice("These results are for the earlier choices. Fit again to update them.")
    status = workspace().ask(analysis, fit_summary) if analysis.formula else None
    first = results.results(status) if status else results.not_fitted(data)
    shown = [
        rereading.layout(),
        html.Div(stale, id=STALE, hidden=not is_stale(draft, analysis)),
        html.Div(first, id=RESULTS, className="stack"),
    ]
    rows = count(len(data), "row")
    if analysis.reading.where:
        rows += f" where {' and '.join(analysis.reading.where)}"
    frame = page_frame(
        "Model",
        f"{analysis.upload.name}: {rows}, {count(data.shape[1], 'column')}.",
        html.Div(
            [
                form(data, draft, address.scheme),
                html.Div(shown, className="stack model-results"),
            ],
            className="model-page",
        ),
        dcc.Store(id=ANALYSIS, data=analysis.id),
        dcc.Store(id=REQUEST),
        dcc.Store(id=FOLLOWED, data=draft["followed"]),
        dcc.Store(id=_DRAWN, data=nonce),
        dcc.Store(id=LAST_CALL, storage_type="session"),
        dcc.Store(id=FITTED, data=bool(status and status.done)),
        dcc.Interval(id=POLL, interval=250, max_intervals=0),
        wide=True,
    )
    # A new key gives new widgets, which hold nothing of the last drawing.
    return html.Div(frame, key=str(nonce))


def register(app: Dash) -> None:
    kept, stored = Input(_KEPT, "data"), State(_STORED, "data")
    OPENING.filled_by(app, Input(_AWAITED, "data"), kept, stored, ADDRESS_STATE)(_open)
    app.clientside_callback(
        ClientsideFunction("model", "restore"), Output(_KEPT, "data"), Input(_STORED, "data")
    )
    app.clientside_callback(
        ClientsideFunction("model", "edit"),
        Input(FORMULA, "value"),
        Input(FOLLOWED, "data"),
        *(Input(field_id(name), "value") for name in OPTIONS),
        State(_DRAWN, "data"),
        prevent_initial_call=True,
    )
    app.clientside_callback(
        ClientsideFunction("model", "submitted"),
        Input(SUBMITTED, "data"),
        prevent_initial_call=True,
    )
    rereading.register(app)
    editing.register(app)
    fitting.register(app)
    following.register(app)
    contrasts.register(app)
