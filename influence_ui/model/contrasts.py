"""The Model page's lists of contrasts, one for each factor, and its question about a file's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from influence_core.design.coding import FILE, TREATMENT
from influence_core.design.contrasts import is_ordered, named_by, r_defaults, stored_for
from influence_core.design.expressions import Evaluator
from influence_core.design.values import Factor
from influence_core.formula import parse_formula
from influence_core.formula.computed import formula_columns
from influence_core.formula.syntax import Call, Node
from influence_core.formula.terms import parse_one_sided
from influence_core.models.options import CONTRASTS, OPTIONS, Kind, ModelOptions
from influence_ui.components import notice

AREA, LISTS, DRAWN = (f"model-contrasts-{part}" for part in ("area", "lists", "drawn"))
LIST = "model-contrast"
ANSWERS = {"model-contrasts-take": FILE, "model-contrasts-decline": TREATMENT}
SUBMODELS = [name for name, option in OPTIONS.items() if option.kind is Kind.FORMULA]


@dataclass(frozen=True)
class Offer:
    """One factor's list."""

    node: Node
    unasked: str  # its contrasts if the option does not name it
    stored: bool  # the file holds some
    open_question: bool  # R would choose otherwise, so even the usual choice must be recorded


def field(field_id: str, value: str) -> Component:
    """The option's text stays out of sight, and the lists show it. Only its error shows."""
    holder = dmc.Textarea(id=field_id, value=value, styles={"wrapper": {"display": "none"}})
    lists = html.Div(dcc.Store(id=DRAWN, data={}), id=LISTS, className="model-pair")
    return html.Div([holder, lists], id=AREA, hidden=not value)


def offers(formula: str, submodels: Iterable[str], data: pd.DataFrame) -> list[Offer]:
    """Raises an InfluenceError for a formula that cannot be used, as while it is being typed."""
    nodes = [*parse_formula(formula, formula_columns(data)).predictors]
    nodes += [node for text in submodels for node in parse_one_sided(text).variables]
    evaluator, found = Evaluator(formula, data, {}), []
    for node in dict.fromkeys(nodes):
        value = evaluator.variable(node)
        if isinstance(value, Factor) or value.logical:
            coding = value.coding if isinstance(value, Factor) else None
            stored = stored_for(node, data) is not None
            unasked = coding.kind if coding else TREATMENT
            found.append(Offer(node, unasked, stored, stored or is_ordered(node, data)))
    return found


def by_factor(chosen: Mapping[str, str], found: list[Offer], data: pd.DataFrame) -> dict[str, str]:
    """The choices that name one of these factors, under the formula's spelling of it."""
    nodes = [offer.node for offer in found]
    return {str(node): kind for key, kind in chosen.items() for node in named_by(key, nodes, data)}


def lists(found: list[Offer], chosen: Mapping[str, str]) -> list[Component]:
    """With a record of what they show, by which a user's pick is told from a redrawing."""
    drawn: dict[str, dict[str, Any]] = {}
    selects: list[Component] = []
    for offer in found:
        name = str(offer.node)
        if isinstance(offer.node, Call) and offer.node.function == "C" and name not in chosen:
            continue  # the formula has chosen
        kinds = [kind for kind in CONTRASTS if kind != FILE or offer.stored]
        value = chosen[name] if chosen.get(name) in kinds else offer.unasked
        usual = None if offer.open_question else offer.unasked
        drawn[name] = {"value": value, "usual": usual, "chosen": chosen.get(name)}
        select = dmc.Select(
            id={"type": LIST, "factor": name},
            label=f"Contrasts of {name}",
            description=CONTRASTS[value].help,
            data=[{"value": kind, "label": CONTRASTS[kind].label} for kind in kinds],
            value=value,
            allowDeselect=False,
            inputWrapperOrder=["label", "input", "description"],
        )
        selects.append(select)
    return [*selects, dcc.Store(id=DRAWN, data=drawn)]


def after_pick(
    picked: Mapping[str, str], drawn: Mapping[str, Mapping[str, Any]]
) -> dict[str, str] | None:
    """The option as the lists now have it, or None if they are as they were drawn."""
    changed = {n: kind for n, kind in picked.items() if n in drawn and kind != drawn[n]["value"]}
    if not changed:
        return None
    chosen = {name: changed.get(name, record["chosen"]) for name, record in drawn.items()}
    return {name: kind for name, kind in chosen.items() if kind and kind != drawn[name]["usual"]}


def question(text: str) -> Component:
    labels = ("Use the file's contrasts", "Keep treatment contrasts")
    buttons = [
        dmc.Button(label, id=button, variant="default", size="compact-sm")
        for label, button in zip(labels, ANSWERS, strict=True)
    ]
    return notice([text, dmc.Group(buttons, gap="xs", mt="xs")], "warning")


def answered(formula: str, options: ModelOptions, data: pd.DataFrame, kind: str) -> ModelOptions:
    """With `kind` for each factor that has stored contrasts and no choice yet."""
    texts = [text for name in SUBMODELS if (text := getattr(options, name))]
    chosen = by_factor(options.contrasts or {}, offers(formula, texts, data), data)
    stored = [name for name, usual in r_defaults(formula, data, texts).items() if usual == FILE]
    return replace(options, contrasts=dict.fromkeys(stored, kind) | chosen or None)
