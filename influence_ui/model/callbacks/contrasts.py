"""Keep the lists of contrasts in step with the formula and with the option."""

from typing import Any

from dash import ALL, Dash, Input, Output, State, ctx, set_props
from dash.exceptions import PreventUpdate

from influence_core import calls
from influence_core.errors import InfluenceError
from influence_core.models.options import OPTIONS
from influence_ui.model import contrasts, entries
from influence_ui.model.callbacks.rereading import READ_INPUT, reread, table_of
from influence_ui.model.callbacks.state import ANALYSIS_STATE, FORMULA, open_analysis
from influence_ui.model.fields import is_shown
from influence_ui.model.inputs import field_id
from influence_ui.model.messages import show_error
from influence_ui.navigation import navigate
from influence_ui.server import workspace

_OPTION, _FIELD = OPTIONS["contrasts"], field_id("contrasts")


def register(app: Dash) -> None:
    app.callback(
        Output(contrasts.LISTS, "children"),
        Output(contrasts.AREA, "hidden"),
        Input(FORMULA, "value"),
        Input(_FIELD, "value"),
        Input(field_id("family"), "value"),
        [Input(field_id(name), "value") for name in contrasts.SUBMODELS],
        READ_INPUT,
        ANALYSIS_STATE,
    )(show_lists)
    app.callback(
        Input({"type": contrasts.LIST, "factor": ALL}, "value"),
        State({"type": contrasts.LIST, "factor": ALL}, "id"),
        State(contrasts.DRAWN, "data"),
        prevent_initial_call=True,
    )(pick)
    for button in contrasts.ANSWERS:
        app.callback(Input(button, "n_clicks"), ANALYSIS_STATE, prevent_initial_call=True)(answer)


def show_lists(
    formula: str | None, text: str | None, family: str, *rest: Any
) -> tuple[list[Any], bool]:
    *typed, _, analysis_id = rest
    data = table_of(analysis := open_analysis(analysis_id))
    pairs = zip(contrasts.SUBMODELS, typed, strict=True)
    submodels = [t for name, t in pairs if t and t.strip() and is_shown(OPTIONS[name], family)]
    try:
        call = calls.understand(formula or "", data, reread(analysis))
        data = call.data if call and call.data is not None else data
        plain = call.formula if call else (formula or "").strip()
        found = contrasts.offers(plain, submodels, data) if plain else []
        given = entries.read(_OPTION, text) or {}
    except InfluenceError:
        raise PreventUpdate from None
    chosen = contrasts.by_factor(given, found, data)
    # A factor that leaves the model takes its choice along. One that a call names wrongly stays,
    # so that fitting says what is wrong with it.
    edited = ctx.triggered_id is not None and _FIELD not in ctx.triggered_prop_ids.values()
    if edited and not call and len(chosen) < len(given):
        set_props(_FIELD, {"value": entries.write(_OPTION, chosen)})
    *selects, record = contrasts.lists(found, chosen)
    return [*selects, record], not (selects or given)


def pick(values: list[str], ids: list[dict[str, str]], drawn: dict[str, Any] | None) -> None:
    picked = {select["factor"]: value for select, value in zip(ids, values, strict=True)}
    if (chosen := contrasts.after_pick(picked, drawn or {})) is not None:
        set_props(_FIELD, {"value": entries.write(_OPTION, chosen)})


def answer(clicks: int | None, analysis_id: str) -> None:
    if not clicks:
        return
    analysis, kind = open_analysis(analysis_id), contrasts.ANSWERS[str(ctx.triggered_id)]
    try:
        data = workspace().table(analysis)
        options = contrasts.answered(analysis.formula, analysis.options, data, kind)
        navigate(analysis=workspace().branch(analysis, options=options).id)
    except InfluenceError as error:
        show_error(error)
