"""Keep the pickers, the formula and the fields in step."""

from typing import Any

from dash import Dash, Input, Output, State, ctx, html, no_update, set_props
from dash.exceptions import PreventUpdate

from influence_core.formula import picks
from influence_core.models.options import OPTIONS, Kind, Section
from influence_ui.components import notice
from influence_ui.model import choices, pasted
from influence_ui.model.callbacks.rereading import EDITED, READ, READ_INPUT, reread, table_of
from influence_ui.model.callbacks.state import ANALYSIS_STATE, FORMULA, open_analysis
from influence_ui.model.fields import is_shown, offered
from influence_ui.model.form import PICKED, PICKERS, applies, family_hint
from influence_ui.model.inputs import df_items, field_id, fold_id, listed

_LISTS = [name for name, option in OPTIONS.items() if option.kind is Kind.CHOICE]
_FOLDS = (Section.VARIANCE, Section.CORRECTIONS)  # those that some families lack
_UNREADABLE = (
    "cannot be read yet. Complete or correct it, or clear it to start again. "
    "Fit points to the slip."
)
_PREPARES = "prepares the data too. Fit it first, or change its formula there."


def register(app: Dash) -> None:
    values = {name: Input(field_id(name), "value") for name in OPTIONS}
    app.callback(
        Output(FORMULA, "value"),
        *(Output(field_id(name), prop) for prop in ("value", "data") for name in PICKERS),
        Output(PICKED, "data"),
        Input(FORMULA, "value"),
        *(Input(field_id(name), "value") for name in PICKERS),
        READ_INPUT,
        State(EDITED, "data"),
        State(PICKED, "data"),
        ANALYSIS_STATE,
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
        Output(field_id("df"), "data"),
        *(values[name] for name in ("df", "known_variance", "correlation")),
        prevent_initial_call=True,
    )(df_items)
    app.callback(
        Output(field_id("hint"), "hidden"),
        Output(field_id("hint-text"), "children"),
        Output(field_id("hint-take"), "children"),
        Output(field_id("hint-family"), "data"),
        Input(FORMULA, "value"),
        values["family"],
        READ_INPUT,
        ANALYSIS_STATE,
        prevent_initial_call=True,
    )(hint_family)
    app.callback(
        Input(field_id("hint-take"), "n_clicks"),
        State(field_id("hint-family"), "data"),
        prevent_initial_call=True,
    )(take_family)


def keep_in_step(formula: str | None, *arguments: Any) -> tuple[Any, ...]:
    *picked, _, postponed, before, analysis_id = arguments
    edited = next((name for name in ctx.triggered_prop_ids.values() if name != READ), postponed)
    if edited is None:
        raise PreventUpdate
    analysis = open_analysis(analysis_id)
    table = table_of(analysis, edited=edited)
    text, data = pasted.formula_in(formula or "", table, reread(analysis, edited=edited))
    if postponed:
        set_props(EDITED, {"data": None})
    columns, typed = list(data.columns), edited == FORMULA
    found = None if text is None else picks.read(text, columns)
    if text is None or found is None:  # a slip, or a half-typed text, which no pick may overwrite
        return (no_update,) * 10 if typed else _refuse_pick(before, _UNREADABLE)
    if not typed and data is not table:  # a plain formula in its place would lose what it prepares
        return _refuse_pick(before, _PREPARES)
    if not typed:
        wanted = map(_with_pick, choices.picker_values(found), before, picked)
        text = picks.write(choices.picks_of(*wanted), text, columns)
        found = picks.read(text, columns)
    if found is None:
        return (text, *[no_update] * 9)
    shown = choices.picker_values(found)
    values = [no_update if new == old else new for new, old in zip(shown, picked, strict=True)]
    return (no_update if typed else text, *values, *choices.picker_items(data, found), shown)


def _with_pick(written: Any, before: Any, after: Any) -> Any:
    """What the text has, changed as its picker was, which may not have followed the typing yet."""
    if not isinstance(written, list):
        return written if after == before else after
    removed, added = set(before or ()) - set(after or ()), set(after or ()) - set(before or ())
    kept = [value for value in written if value not in removed]
    return kept + [value for value in after or () if value in added and value not in kept]


def _refuse_pick(before: list[Any], reason: str) -> tuple[Any, ...]:
    text = f"That pick was not taken, since the text above {reason}"
    message = html.Div(notice(text, "warning"), className="model-unpicked")
    set_props(field_id("unpicked"), {"children": message})
    return (no_update, *before, *[no_update] * 5)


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


def hint_family(
    formula: str | None, family: str, _: float | None, analysis_id: str
) -> tuple[bool, str, str, str]:
    analysis = open_analysis(analysis_id)
    text, data = pasted.formula_in(formula or "", table_of(analysis), reread(analysis))
    return family_hint(text or "", family, data)


def take_family(clicks: int | None, family: str) -> None:
    if clicks:
        set_props(field_id("family"), {"value": family})
