"""The Model page: choose a model, and see its fit."""

from dataclasses import replace
from itertools import starmap
from typing import Any

from dash import Dash, Input, Output, State, ctx, dcc, html, no_update, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from influence_core.analyses import Analysis, NotFound
from influence_core.errors import DataError, InfluenceError, Remedy
from influence_core.models.options import OPTIONS, Kind, Section
from influence_ui.address import Address
from influence_ui.components import empty_state, link_button, notice, page_frame
from influence_ui.formatting import count
from influence_ui.model import choices, picks, remedies, results
from influence_ui.model.fields import agrees, is_shown, offered
from influence_ui.model.form import PICKERS, applies, family_hint, form
from influence_ui.model.inputs import field_id, fold_id, listed
from influence_ui.model.messages import PLACES, show_error, unavailable
from influence_ui.model.submit import submit
from influence_ui.model.summary import fit_summary
from influence_ui.navigation import ADDRESS_STATE, navigate
from influence_ui.polling import one_more
from influence_ui.server import workspace

ANALYSIS, REQUEST, POLL, RESULTS, FITTED, STALE = map(
    field_id, ("analysis", "request", "poll", "results", "fitted", "stale")
)
FORMULA, SCHEME, FIT, EXPLORE = map(field_id, ("formula", "scheme", "fit", "explore"))
_ANALYSIS = State(ANALYSIS, "data")
_LISTS = [name for name, option in OPTIONS.items() if option.kind is Kind.CHOICE]
_FOLDS = (Section.VARIANCE, Section.CORRECTIONS)  # those that some families lack


def layout(address: Address) -> Component:
    to_data = link_button("Go to the data", address.link("data"))
    if address.analysis is None:
        text = "A model needs data. Open a file of your own, or one of the examples."
        return empty_state("No data yet", text, to_data, page=True)
    analysis = workspace().analysis(address.analysis)
    try:
        data = workspace().table(analysis)
    except DataError as error:
        return empty_state("The file cannot be read yet", str(error), to_data, page=True)
    stale = notice("These results are for the earlier choices. Fit again to update them.")
    status = workspace().ask(analysis, fit_summary) if analysis.formula else None
    first = results.results(status) if status else results.not_fitted(data)
    shown = [
        html.Div(stale, id=STALE, hidden=True),
        html.Div(first, id=RESULTS, className="stack"),
    ]
    rows = count(len(data), "row")
    if analysis.reading.where:
        rows += f" where {' and '.join(analysis.reading.where)}"
    return page_frame(
        "Model",
        f"{analysis.upload.name}: {rows}, {count(data.shape[1], 'column')}.",
        html.Div(
            [
                form(data, analysis.formula, analysis.options, address.scheme),
                html.Div(shown, className="stack model-results"),
            ],
            className="model-page",
        ),
        dcc.Store(id=ANALYSIS, data=analysis.id),
        dcc.Store(id=REQUEST),
        dcc.Store(id=FITTED, data=bool(status and status.done)),
        dcc.Interval(id=POLL, interval=250, max_intervals=0),
        wide=True,
    )


def register(app: Dash) -> None:
    values = {name: Input(field_id(name), "value") for name in OPTIONS}
    app.callback(
        Output(FORMULA, "value"),
        *(Output(field_id(name), prop) for prop in ("value", "data") for name in PICKERS),
        Input(FORMULA, "value"),
        *(Input(field_id(name), "value") for name in PICKERS),
        _ANALYSIS,
        prevent_initial_call=True,
    )(keep_in_step)
    app.callback(
        *(Output(field_id(f"{name}-box"), "hidden") for name in OPTIONS),
        *(Output(fold_id(section), "hidden") for section in _FOLDS),
        *(Output(field_id(name), "description") for name in _LISTS),
        *(values[name] for name in _LISTS),
        prevent_initial_call=True,
    )(show_fields)
    app.callback(
        Output(field_id("hint"), "hidden"),
        Output(field_id("hint-text"), "children"),
        Output(field_id("hint-take"), "children"),
        Output(field_id("hint-family"), "data"),
        Input(FORMULA, "value"),
        values["family"],
        _ANALYSIS,
        prevent_initial_call=True,
    )(hint_family)
    app.callback(
        Input(field_id("hint-take"), "n_clicks"),
        State(field_id("hint-family"), "data"),
        prevent_initial_call=True,
    )(take_family)
    # The fields are inputs, not states, so that a click waits for a formula still on its way.
    app.callback(
        output=[Output(REQUEST, "data"), Output(STALE, "hidden"), *starmap(Output, PLACES)],
        inputs={
            "formula": Input(FORMULA, "value"),
            "values": values,
            "clicks": [Input(FIT, "n_clicks"), Input(EXPLORE, "n_clicks")],
            "analysis_id": _ANALYSIS,
        },
        prevent_initial_call=True,
    )(note_change)
    app.callback(
        Input(REQUEST, "data"),
        _ANALYSIS,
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
        _ANALYSIS,
        ADDRESS_STATE,
    )(show_results)
    app.callback(
        *(Output(SCHEME, prop) for prop in ("data", "value", "description")),
        Output(field_id("reasons"), "children"),
        Input(SCHEME, "value"),
        Input(FITTED, "data"),
        Input(STALE, "hidden"),
        _ANALYSIS,
    )(show_schemes)
    for button in (results.CANCEL, results.RETRY, results.USE_EM):
        app.callback(
            Input(button, "n_clicks"),
            State(POLL, "n_intervals"),
            _ANALYSIS,
            prevent_initial_call=True,
        )(act)
    app.callback(
        Input(remedies.FOR_FORM, "n_clicks"),
        State(remedies.record_id(remedies.FOR_FORM), "data"),
        State(REQUEST, "data"),
        _ANALYSIS,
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


def _analysis(analysis_id: str) -> Analysis:
    """For callbacks that can stay quiet: fitting is what reports a deleted analysis."""
    try:
        return workspace().analysis(analysis_id)
    except NotFound:
        raise PreventUpdate from None


def keep_in_step(formula: str | None, *arguments: Any) -> tuple[Any, ...]:
    *picked, analysis_id = arguments
    data = workspace().table(_analysis(analysis_id))
    columns = list(data.columns)
    typed = ctx.triggered_id == FORMULA
    text = formula or ""
    if not typed:
        text = picks.write(choices.picks_of(*picked), text, columns)
    found = picks.read(text, columns)
    if found is None:
        return (no_update if typed else text, *[no_update] * 8)
    pairs = zip(choices.picker_values(found), picked, strict=True)
    values = [no_update if new == old else new for new, old in pairs]
    return (no_update if typed else text, *values, *choices.picker_items(data, found))


def show_fields(*values: str) -> tuple[Any, ...]:
    chosen = dict(zip(_LISTS, values, strict=True))
    family, helps = chosen["family"], []
    for name, value in chosen.items():
        option = OPTIONS[name]
        kept = offered(option, family, value)
        props = listed(option, family, kept)
        helps.append(props["description"])
        if option.by_family and is_shown(option, family):
            set_props(field_id(name), props | ({} if kept == value else {"value": kept}))
    hidden = [not is_shown(option, family) for option in OPTIONS.values()]
    return (*hidden, *(not applies(section, family) for section in _FOLDS), *helps)


def hint_family(formula: str | None, family: str, analysis_id: str) -> tuple[bool, str, str, str]:
    return family_hint(formula or "", family, workspace().table(_analysis(analysis_id)))


def take_family(clicks: int | None, family: str) -> None:
    if clicks:
        set_props(field_id("family"), {"value": family})


def note_change(
    formula: str | None, values: dict[str, Any], clicks: list[int | None], analysis_id: str
) -> list[Any]:
    """An edit or a click clears the messages, and a click asks for a fit."""
    formula, cleared = (formula or "").strip(), [None] * len(PLACES)
    pressed = set(ctx.triggered_prop_ids.values()) & {FIT, EXPLORE}
    if pressed and any(clicks):
        request = {"formula": formula, "values": values, "explore": EXPLORE in pressed}
        return [request | {"clicks": clicks}, no_update, *cleared]
    analysis = _analysis(analysis_id)
    same = formula == analysis.formula and agrees(values, analysis.options)
    return [no_update, same or not analysis.formula, *cleared]


def fit(request: dict[str, Any] | None, analysis_id: str, address: str | None) -> None:
    if request is None:
        return
    try:
        analysis = workspace().analysis(analysis_id)
        asked = request["formula"], request["values"], request.get("where", ())
        branched, done = submit(workspace(), analysis, *asked)
    except InfluenceError as error:
        show_error(error)
        return
    onward = request["explore"]
    navigate(
        "explore" if onward and done else None,
        reset=branched.formula != analysis.formula,  # levels, units and coefficients may be gone
        analysis=branched.id,
        scheme=Address.parse(address).scheme,
        then="explore" if onward and not done else None,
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
    analysis = _analysis(Address.parse(address).analysis or "")
    try:
        changes = remedies.changes(analysis, Remedy.of(record))
        navigate(analysis=workspace().branch(analysis, **changes).id)
    except InfluenceError as error:
        set_props(remedies.offer_id(remedies.FOR_STORED), {"children": str(error)})


def show_results(
    polls: int | None, fitted: bool, analysis_id: str, address: str | None
) -> tuple[Any, int, bool]:
    analysis = _analysis(analysis_id)
    if not analysis.formula:
        raise PreventUpdate
    status = workspace().ask(analysis, fit_summary, wait=0.3)
    running = status.state == "running"
    if not running and Address.parse(address).get("then"):  # plots were asked for, of a slow fit
        navigate("explore" if status.done else None, replace=True, then=None)
    # Drawing the same results again would lose a click on one of their buttons.
    shown = no_update if fitted and status.done else results.results(status)
    return shown, one_more(polls, running), status.done


def show_schemes(key: str, fitted: bool | None, current: bool, analysis_id: str) -> tuple[Any, ...]:
    schemes = choices.general_schemes(key)
    status = workspace().peek(_analysis(analysis_id), fit_summary) if fitted else None
    if status is not None and status.done:
        # Once the choices change, what this fit rules out may be possible again.
        known = list(status.value.schemes)
        schemes = known if current else [replace(scheme, reason="") for scheme in known]
    usable = key in {scheme.key for scheme in schemes if scheme.available}
    if set(ctx.triggered_prop_ids) == {f"{SCHEME}.value"}:
        navigate(replace=True, scheme=key if usable else None)
    value = choices.AUTOMATIC if fitted and not usable and key != choices.AUTOMATIC else no_update
    help_text = choices.scheme_help(schemes, key if usable else choices.AUTOMATIC)
    return choices.scheme_items(schemes), value, help_text, unavailable(schemes)


def act(clicks: int | None, polls: int | None, analysis_id: str) -> None:
    if not clicks:
        return
    analysis = _analysis(analysis_id)
    if ctx.triggered_id == results.USE_EM:
        options = replace(analysis.options, missing="em", method="ml")
        try:
            navigate(analysis=workspace().branch(analysis, options=options).id)
        except InfluenceError as error:
            show_error(error)
        return
    action = workspace().cancel if ctx.triggered_id == results.CANCEL else workspace().retry
    action(analysis, fit_summary)
    set_props(POLL, {"n_intervals": (polls or 0) + 1})
