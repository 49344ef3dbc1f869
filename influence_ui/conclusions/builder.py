"""Build a test by picking: a term, a coefficient, a pair, a contrast or a reduced model."""

import time
from contextlib import suppress
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import (
    ALL,
    ClientsideFunction,
    Dash,
    Input,
    Output,
    State,
    ctx,
    dcc,
    html,
    no_update,
    set_props,
)
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from influence_core.design.design import Design
from influence_core.errors import InfluenceError, ModelError
from influence_core.formatting import p_figure
from influence_core.formula import quote
from influence_core.inference import selection
from influence_core.inference.hypothesis import (
    COEFFICIENT,
    CONTRAST,
    PAIR,
    RATIO,
    TERM,
    WHOLE,
    Hypothesis,
)
from influence_core.inference.selection import choices, select_one
from influence_core.inference.titles import shown_name
from influence_core.inference.type_two import usual_type
from influence_ui.address import Address
from influence_ui.components import Action, card, notice, table
from influence_ui.conclusions import reduced_fields, tasks, ticks
from influence_ui.conclusions.controls import options_of, select
from influence_ui.conclusions.ids import SCOPE
from influence_ui.conclusions.question import Question
from influence_ui.formatting import MISSING, number
from influence_ui.navigation import ADDRESS_STATE, navigate
from influence_ui.polling import Slot

PAIRS = Slot("conclusions-pairs")
_KIND, _ADD, _PROBLEM = "conclusions-kind", "conclusions-add", "conclusions-problem"
_TERM, _COEFFICIENT, _PARTS = "conclusions-term", "conclusions-coefficient", "conclusions-parts"
_FACTOR, _WITHIN, _SLOPE = "conclusions-factor", "conclusions-within", "conclusions-slope"
_WEIGHTS, _WEIGHT = "conclusions-weights", "conclusions-weight"
_ADDED = "conclusions-added"
_NONE = " "  # a field takes an empty value for no choice, and no name is a space
_LABELS = {
    TERM: "Whole term",
    COEFFICIENT: "Coefficient",
    PAIR: "Pair",
    CONTRAST: "Contrast",
    RATIO: "Likelihood ratio",
}
_TYPE = "conclusions-type"
_TYPES = {"III": "Type III", "II": "Type II"}
_HELP = {
    TERM: "Tests all the coefficients of a term together. Type III, as in lmerTest, allows for "
    "every other term. Type II, as in car, leaves out the interactions that contain it.",
    COEFFICIENT: "Tests one coefficient against zero.",
    CONTRAST: "Tests a weighted sum of coefficients against zero.",
    RATIO: "Compares the model with a reduced one, as R's anova does. Both are fitted by maximum "
    "likelihood to the same rows.",
}
_SIZES = ("1", "2", "3", "4", "5", "1/2", "1/3", "1/4", "1/5")
_SIGNED = {sign + size: shown + size for size in _SIZES for sign, shown in ("++", "-−")}


def layout(asked: Question) -> Component:
    offered, names = choices(asked.model.design), list(asked.model.estimates.beta_names)
    terms, factors = list(offered.terms), list(offered.factors)
    titles = {name: shown_name(name) for name in names}
    wholes = {t: shown_name(Hypothesis(TERM, t)).removesuffix(WHOLE) for t in terms}
    applies = {TERM: terms, COEFFICIENT: names, PAIR: factors, CONTRAST: names[1:]}
    applies[RATIO] = list(ticks.offered(asked.model.design)) * asked.model.options.has_likelihood
    kinds = [{"value": kind, "label": label} for kind, label in _LABELS.items() if applies[kind]]
    first = kinds[0]["value"] if kinds else COEFFICIENT
    kept = _kept(asked.analysis.id)
    switch = dmc.SegmentedControl(
        id=_KIND, data=kinds, value=first, **kept, **{"aria-label": "Kind of test"}
    )
    parts = dmc.MultiSelect(
        id=_PARTS,
        label="Coefficients",
        data=names,
        value=[],
        w="100%",
        searchable=True,
        hidePickedOptions=True,
        **kept,
    )
    panels = {
        TERM: [
            select(_TERM, "Term", wholes, terms[-1] if terms else None, 300, **kept),
            select(_TYPE, "Test", _TYPES, usual_type(asked.model.design), 120, **kept),
        ],
        COEFFICIENT: [
            select(_COEFFICIENT, "Coefficient", titles, names[-1] if names else None, 300, **kept)
        ],
        PAIR: _pair_fields(asked.model.design, factors, kept),
        CONTRAST: [parts, html.Div(id=_WEIGHTS, className="conclusions-fields")],
    }
    panels = {kind: [*fields, _add_button(kind)] for kind, fields in panels.items()}
    panels[RATIO] = reduced_fields.fields(asked, kept, _add_button(RATIO))
    shown = [
        html.Div(
            [
                html.Div(fields, className="conclusions-fields"),
                PAIRS.layout() if kind == PAIR else html.P(_HELP[kind], className="help"),
            ],
            id=f"conclusions-panel-{kind}",
            className="stack",
            hidden=kind != first,
        )
        for kind, fields in panels.items()
    ]
    shown += [html.Div(id=_PROBLEM, className="stack"), dcc.Store(id=_ADDED)]
    return card("Ask your own question", *shown, actions=switch, hidden=not kinds)


def _kept(analysis_id: str | None) -> dict[str, Any]:
    """Properties by which a field keeps a half-built question through a reload or a detour."""
    return {"persistence": analysis_id, "persistence_type": "session"}


def _add_button(kind: str) -> Component | None:
    if kind == PAIR:
        return None
    label = "Test against it" if kind == RATIO else f"Test this {kind}"
    return dmc.Button(label, id=f"{_ADD}-{kind}", variant="default")


def _pair_fields(design: Design, factors: list[str], kept: dict[str, Any]) -> list[Component]:
    first = factors[0] if factors else ""
    slopes, others = _beside(design, first)
    within = select(_WITHIN, "Within levels of", others, _NONE, 260, **kept)
    return [
        select(_FACTOR, "Between levels of", factors, first, 240, **kept),
        select(_SLOPE, "Compare", slopes, _NONE, 220, **kept),
        html.Div(within, hidden=len(factors) < 2),
    ]


def _beside(design: Design, factor: str) -> tuple[dict[str, str], dict[str, str]]:
    """What can be compared between a factor's levels, and within which others."""
    offered, slopes = choices(design), {_NONE: "Means"}
    for name in offered.covariates:
        with suppress(InfluenceError):  # without an interaction, every level has the same slope
            selection.select(design, pairs=factor, slope=name)
            slopes[name] = f"Slopes of {name}"
    others = {name: name for name in offered.factors if name != factor}
    return slopes, {_NONE: "None: average over the others"} | others


def register(app: Dash) -> None:
    @app.callback(
        *(Output(f"conclusions-panel-{kind}", "hidden") for kind in _LABELS),
        Input(_KIND, "value"),
    )
    def show_panel(chosen: str) -> list[bool]:
        set_props(_PROBLEM, {"children": None})
        return [kind != chosen for kind in _LABELS]

    @app.callback(
        *(Output(name, part) for name in (_SLOPE, _WITHIN) for part in ("data", "value")),
        Input(_FACTOR, "value"),
        State(_SLOPE, "value"),
        State(_WITHIN, "value"),
        ADDRESS_STATE,
    )
    def offer(factor: str, slope: str, within: str, address: str) -> list[Any]:
        try:
            slopes, others = _beside(Question.of(address).model.design, factor)
        except InfluenceError:  # the table of pairs shows it
            raise PreventUpdate from None
        # Dash forgets a kept value once a callback writes it.
        valid = (no_update if slope in slopes else _NONE, no_update if within in others else _NONE)
        return [options_of(slopes), valid[0], options_of(others), valid[1]]

    weights = State({_WEIGHT: ALL}, "id"), State({_WEIGHT: ALL}, "value")
    app.callback(Output(_WEIGHTS, "children"), Input(_PARTS, "value"), *weights, ADDRESS_STATE)(
        _weight_fields
    )
    app.callback(
        Output(_PROBLEM, "children"),
        [Input(f"{_ADD}-{kind}", "n_clicks") for kind in _HELP],
        *reduced_fields.STATES,
        State(_TYPE, "value"),
        State(_TERM, "value"),
        State(_COEFFICIENT, "value"),
        State(_PARTS, "value"),
        *weights,
        ADDRESS_STATE,
        prevent_initial_call=True,
    )(_add)
    app.clientside_callback(ClientsideFunction("conclusions", "reveal"), Input(_ADDED, "data"))
    reduced_fields.register(app, _KIND, _PROBLEM)
    fields = (Input(name, "value") for name in (_KIND, _FACTOR, _WITHIN, _SLOPE))
    PAIRS.filled_by(app, Input(SCOPE, "data"), *fields)(_pairs)


def _weight_fields(
    names: list[str], ids: list[Any], values: list[str], address: str
) -> list[Component]:
    starts = _weights(names, ids, values)
    kept = _kept(Address.parse(address).analysis)
    return [
        select({_WEIGHT: name}, f"Weight of {name}", _SIGNED, starts[name], 200, **kept)
        for name in names
    ]


def _weights(names: list[str], ids: list[Any], values: list[str]) -> dict[str, str]:
    """Also of coefficients whose fields have yet to come. Two start as their difference."""
    given = {field[_WEIGHT]: value for field, value in zip(ids, values, strict=True)}
    return {name: given.get(name, "-1" if place == 1 else "+1") for place, name in enumerate(names)}


def _contrast(names: list[str], weights: list[str]) -> str:
    factors = [weight[0] if weight[1:] == "1" else f"{weight}*" for weight in weights]
    parts = (factor + quote(name) for factor, name in zip(factors, names, strict=True))
    return " ".join(parts).removeprefix("+")


def _add(*values: Any) -> Component | None:
    if not ctx.triggered[0]["value"]:
        raise PreventUpdate
    *reduced, anova, term, coefficient, names, ids, weights, address = values[len(_HELP) :]
    kind = ctx.triggered_id.rpartition("-")[2]
    try:
        asked = Question.of(address)
        if kind == RATIO:
            chosen = {"against": reduced_fields.against(asked, *reduced)}
        elif kind == CONTRAST:
            if not names:
                raise ModelError("Pick the coefficients of the contrast first.")
            chosen = {kind: _contrast(names, list(_weights(names, ids, weights).values()))}
        else:
            chosen = {kind: term, "anova": anova} if kind == TERM else {kind: coefficient}
        navigate(**asked.opening(select_one(asked.model.design, **chosen).key))
        set_props(_ADDED, {"data": time.time()})
    except InfluenceError as error:
        return notice(str(error), "error")
    return None


def _pairs(slot: Slot.Turn, scope: str, kind: str, factor: str, within: str, slope: str) -> Any:
    if kind != PAIR:
        return None
    asked, nested = Question.of(scope), within not in (_NONE, factor)
    status = slot.ask(
        asked.analysis,
        tasks.pairs,
        family=f"{factor} | {within}" if nested else factor,
        slope=None if slope == _NONE else slope,
        confidence=asked.confidence,
    )
    if isinstance(status.error, ModelError):  # trying again would not help
        return notice(status.message, "error")
    if not status.done:
        return slot.waiting(status)
    shown = _pair_table(status.value, asked.confidence)
    what = "marginal means" if slope == _NONE else f"the slopes of {slope}"
    lead = f"Differences of {what}, on the scale of the coefficients."
    each = f" within each level of {within}" if nested else ""
    note = f"{lead} Tukey's method adjusts p and the interval for all pairs{each}."
    if status.value["means"].max() == 2:
        note = f"{lead} With two levels, p needs no adjustment."
        shown = shown.rename(columns={"p (Tukey)": "p"})
    formats = dict.fromkeys(shown.columns[1:-1], str)
    return [
        html.P(note, className="help"),
        table(shown, "Pairs", formats=formats, limit=len(shown)),
    ]


def _pair_table(found: pd.DataFrame, confidence: float) -> pd.DataFrame:
    rows = list(found.to_dict("records"))
    known = found["p_value"].notna()
    intervals = [f"{number(row['lower'], 4)} to {number(row['upper'], 4)}" for row in rows]
    buttons = [Action("Test this pair", {"action": "open", "test": row["key"]}) for row in rows]
    return pd.DataFrame(
        {
            "Pair": [shown_name(Hypothesis.from_key(row["key"]), row["pair"]) for row in rows],
            "Difference": [number(value, 4) for value in found["estimate"]],
            "Std. error": [number(value, 4) for value in found["std_error"]],
            f"{confidence:.0%} interval": pd.Series(intervals).where(known, MISSING),
            "p (Tukey)": [p_figure(p, confidence) for p in found["p_value"]],
            "": pd.Series(buttons, dtype=object).where(known, "not estimable"),
        }
    )
