"""Fit what the form holds, and show the results."""

from dataclasses import replace
from itertools import starmap
from typing import Any

from dash import ClientsideFunction, Dash, Input, Output, State, ctx, no_update, set_props
from dash.exceptions import PreventUpdate

from influence_core import calls
from influence_core.errors import InfluenceError, Remedy
from influence_core.models.options import OPTIONS, SATTERTHWAITE
from influence_ui.address import Address
from influence_ui.model import choices, pasted, remedies, results
from influence_ui.model.callbacks.rereading import reread, table_of
from influence_ui.model.callbacks.state import (
    ANALYSIS_STATE,
    EXPLORE,
    FIT,
    FITTED,
    FOLLOWED,
    FORMULA,
    POLL,
    REQUEST,
    RESULTS,
    SCHEME,
    STALE,
    SUBMITTED,
    open_analysis,
)
from influence_ui.model.carried import after_refit
from influence_ui.model.draft import Draft, is_stale, key_of
from influence_ui.model.inputs import field_id
from influence_ui.model.messages import PLACES, show_error, unavailable
from influence_ui.model.submit import submit
from influence_ui.model.summary import fit_summary
from influence_ui.navigation import ADDRESS_STATE, navigate
from influence_ui.polling import one_more
from influence_ui.server import workspace


def register(app: Dash) -> None:
    values = {name: Input(field_id(name), "value") for name in OPTIONS}
    formula, followed = Input(FORMULA, "value"), Input(FOLLOWED, "data")
    # The fields are inputs, not states, so that a click waits for a formula still on its way.
    app.clientside_callback(
        ClientsideFunction("model", "request"),
        Output(REQUEST, "data"),
        *starmap(Output, PLACES),
        Input(FIT, "n_clicks"),
        Input(EXPLORE, "n_clicks"),
        formula,
        followed,
        *values.values(),
        prevent_initial_call=True,
    )
    app.callback(
        output=Output(STALE, "hidden"),
        inputs={
            "formula": formula,
            "values": values,
            "followed": followed,
            "analysis_id": ANALYSIS_STATE,
        },
        prevent_initial_call=True,
    )(is_current)
    app.callback(
        Input(REQUEST, "data"),
        ANALYSIS_STATE,
        ADDRESS_STATE,
        running=[(Output(button, "loading"), True, False) for button in (FIT, EXPLORE)],
        prevent_initial_call=True,
    )(fit)
    app.callback(
        Output(RESULTS, "children"),
        Output(POLL, "max_intervals"),
        Output(FITTED, "data"),
        Input(POLL, "n_intervals"),
        State(FITTED, "data"),
        ANALYSIS_STATE,
        ADDRESS_STATE,
    )(show_results)
    app.callback(
        *(Output(SCHEME, prop) for prop in ("data", "value", "description")),
        Output(field_id("reasons"), "children"),
        Input(SCHEME, "value"),
        Input(FITTED, "data"),
        Input(STALE, "hidden"),
        ANALYSIS_STATE,
    )(show_schemes)
    for button in (results.CANCEL, results.RETRY, results.USE_EM):
        app.callback(
            Input(button, "n_clicks"),
            State(POLL, "n_intervals"),
            ANALYSIS_STATE,
            prevent_initial_call=True,
        )(act)
    app.callback(
        Input(remedies.FOR_FORM, "n_clicks"),
        State(remedies.record_id(remedies.FOR_FORM), "data"),
        State(REQUEST, "data"),
        ANALYSIS_STATE,
        ADDRESS_STATE,
        running=[(Output(remedies.FOR_FORM, "loading"), True, False)],
        prevent_initial_call=True,
    )(mend_form)
    app.callback(
        Input(remedies.FOR_STORED, "n_clicks"),
        State(remedies.record_id(remedies.FOR_STORED), "data"),
        ADDRESS_STATE,
        prevent_initial_call=True,
    )(mend_stored)


def is_current(
    formula: str | None, values: dict[str, Any], followed: pasted.Pasted | None, analysis_id: str
) -> bool:
    draft: Draft = {"formula": formula or "", "values": values, "followed": followed}
    return not is_stale(draft, open_analysis(analysis_id))


def fit(request: dict[str, Any] | None, analysis_id: str, address: str | None) -> None:
    if request is None:
        return
    draft, data = {name: request.get(name) for name in ("formula", "values", "followed")}, None
    try:
        analysis = workspace().analysis(analysis_id)
        clicked = EXPLORE if request["explore"] else FIT
        data, again = table_of(analysis, clicked=clicked), reread(analysis, clicked=clicked)
        entered = request["formula"].strip(), request["values"], request.get("followed")
        asked, reading = pasted.asked_for(*entered, data, again), analysis.reading
        # Read now, since the Data page may have changed the table since the call was followed.
        if (call := calls.understand(entered[0], data, again)) and call.reading:
            reading, data = call.reading, again(call.reading)
        branched, done = submit(workspace(), analysis, *asked, request.get("where", ()), reading)
    except InfluenceError as error:
        show_error(error, data)
        return
    set_props(SUBMITTED, {"data": {"key": key_of(branched), "draft": draft}})
    onward = (request.get("page") or "explore") if request["explore"] else None
    changes = {}
    if branched.id != analysis.id:
        changes = after_refit(Address.parse(address), analysis.formula, branched.formula, data)
    navigate(
        onward if done else None, analysis=branched.id, then=None if done else onward, **changes
    )
    if branched.id == analysis.id and not (onward and done):
        set_props(POLL, {"n_intervals": 0})


def mend_form(
    clicks: int | None,
    record: dict[str, Any],
    request: dict[str, Any],
    analysis_id: str,
    address: str | None,
) -> None:
    """Repeat the request that failed. Any edit since then would have removed the offer."""
    if not clicks:
        return
    remedy = Remedy.of(record)
    if not (entered := remedies.field_values(remedy)):
        fit(request | {"where": remedy.where}, analysis_id, address)
        return
    # As if by hand, so that the form shows the new choice even if that fit fails too.
    for name, value in entered.items():
        set_props(field_id(name), {"value": value})
    pressed = request["clicks"][request["explore"]] or 0
    set_props(EXPLORE if request["explore"] else FIT, {"n_clicks": pressed + 1})


def mend_stored(clicks: int | None, record: dict[str, Any], address: str | None) -> None:
    if not clicks:
        return
    analysis = open_analysis(Address.parse(address).analysis or "")
    try:
        changes = remedies.changes(analysis, Remedy.of(record))
        navigate(analysis=workspace().branch(analysis, **changes).id)
    except InfluenceError as error:
        set_props(remedies.offer_id(remedies.FOR_STORED), {"children": str(error)})


def show_results(
    polls: int | None, fitted: bool, analysis_id: str, address: str | None
) -> tuple[Any, int, bool]:
    analysis = open_analysis(analysis_id)
    if not analysis.formula:
        raise PreventUpdate
    status = workspace().ask(analysis, fit_summary, wait=0.3)
    running = status.state == "running"
    if not running and (then := Address.parse(address).get("then")):  # asked for, of a slow fit
        navigate(then if status.done else None, replace=True, then=None)
    # Drawing the same results again would lose a click on one of their buttons.
    shown = no_update if fitted and status.done else results.results(status)
    return shown, one_more(polls, running), status.done


def show_schemes(key: str, fitted: bool | None, current: bool, analysis_id: str) -> tuple[Any, ...]:
    schemes = choices.general_schemes(key)
    status = workspace().peek(open_analysis(analysis_id), fit_summary) if fitted else None
    if status is not None and status.done:
        # Once the choices change, what this fit rules out may be possible again.
        known = list(status.value.schemes)
        schemes = known if current else [replace(scheme, reason="") for scheme in known]
    usable = key in {scheme.key for scheme in schemes if scheme.available}
    if f"{SCHEME}.value" in ctx.triggered_prop_ids:  # with others, if it had to wait for a poll
        navigate(replace=True, scheme=key if usable else None)
    value = choices.AUTOMATIC if fitted and not usable and key != choices.AUTOMATIC else no_update
    help_text = choices.scheme_help(schemes, key if usable else choices.AUTOMATIC)
    return choices.scheme_items(schemes), value, help_text, unavailable(schemes)


def act(clicks: int | None, polls: int | None, analysis_id: str) -> None:
    if not clicks:
        return
    analysis = open_analysis(analysis_id)
    if ctx.triggered_id == results.USE_EM:
        options = replace(analysis.options, missing="em", method="ml", df=SATTERTHWAITE)
        try:
            navigate(analysis=workspace().branch(analysis, options=options).id)
        except InfluenceError as error:
            show_error(error)
        return
    action = workspace().cancel if ctx.triggered_id == results.CANCEL else workspace().retry
    action(analysis, fit_summary)
    set_props(POLL, {"n_intervals": (polls or 0) + 1})
