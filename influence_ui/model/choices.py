"""What each picker offers, given the table and what is picked so far."""

import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any, TypeAlias

import pandas as pd

from influence_core.diagnostics.schemes import Scheme
from influence_core.diagnostics.schemes import describe as describe_scheme
from influence_core.formula import quote
from influence_core.formula.picks import Picks
from influence_core.measures.local import SCHEMES
from influence_core.models.local.surface import PerturbationScheme
from influence_core.tables import describe

Items: TypeAlias = list[dict[str, Any]]

AUTOMATIC = "automatic"
_AUTOMATIC_HELP = "The small change that local influence tries. Automatic suits the level on view."
_MOST_CROSSED = 8  # predictors whose products are offered


def picker_items(data: pd.DataFrame, picks: Picks) -> tuple[Items, Items, Items, Items]:
    """For the response, predictors, groups and slopes. What is picked is always on offer."""
    columns = column_labels(data)
    others = {value: label for value, label in columns.items() if value != picks.response}
    names = {quote(str(name)): str(name) for name in data.columns}
    plain = [value for value in picks.predictors if value in columns][:_MOST_CROSSED]
    products = {
        f"{a}:{b}": f"{names[a]} × {names[b]}"
        for a, b in combinations(plain, 2)
        if f"{b}:{a}" not in picks.predictors
    }
    nested = {
        f"{outer}:{inner}": f"{names[inner]} within {names.get(outer, outer)}"
        for outer in picks.groups[-2:]
        for inner in others
        if inner not in outer.split(":") and inner not in picks.predictors
    }
    several = len(picks.groups) > 1
    pairs = [(effect, group) for group in picks.groups for effect in picks.predictors]
    slopes = {
        slope_value(effect, group): names.get(effect, effect)
        + (f", by {names.get(group, group)}" if several else "")
        for effect, group in (*pairs, *picks.slopes)
    }
    return (
        _items(columns, filter(None, [picks.response])),
        _items(products | others, picks.predictors),
        _items(others | nested, picks.groups),
        _items(slopes, ()),
    )


def column_labels(data: pd.DataFrame) -> dict[str, str]:
    """By a column's spelling in formulas: its name, and any label that the file gave it."""
    known = describe(data).columns
    labels = {name: known[name].label if name in known else "" for name in map(str, data.columns)}
    return {
        quote(name): f"{name} ({label})" if label and label != name else name
        for name, label in labels.items()
    }


def slope_value(effect: str, group: str) -> str:
    return json.dumps([effect, group])


def picks_of(
    response: str | None,
    predictors: Sequence[str] | None,
    groups: Sequence[str] | None,
    slopes: Sequence[str] | None,
) -> Picks:
    """From the pickers' values. A slope goes with its group, and the response is no predictor."""
    pairs = (json.loads(value) for value in slopes or ())
    return Picks(
        response or "",
        tuple(value for value in predictors or () if value != response),
        tuple(groups or ()),
        tuple((effect, group) for effect, group in pairs if group in (groups or ())),
    )


def picker_values(picks: Picks) -> tuple[str | None, list[str], list[str], list[str]]:
    slopes = dict.fromkeys(slope_value(*slope) for slope in picks.slopes)
    return picks.response or None, list(picks.predictors), list(picks.groups), list(slopes)


def general_schemes(chosen: str | None) -> list[Scheme]:
    """Which schemes apply depends on the fit. Until then, a targeted one is only kept if chosen."""
    offers = [PerturbationScheme(kind) for kind in SCHEMES if kind != "covariate"]
    kind, _, target = (chosen or "").partition(":")
    if kind in SCHEMES and target:
        offers.append(PerturbationScheme(kind, target=target))
    return list(map(describe_scheme, offers))


def scheme_items(schemes: Sequence[Scheme]) -> Items:
    listed = ({"value": s.key, "label": s.label, "disabled": not s.available} for s in schemes)
    return [{"value": AUTOMATIC, "label": "Automatic"}, *listed]


def scheme_help(schemes: Sequence[Scheme], key: str) -> str:
    return next((scheme.help for scheme in schemes if scheme.key == key), _AUTOMATIC_HELP)


def _items(offered: Mapping[str, str], picked: Iterable[str]) -> Items:
    labels = {**offered, **{value: value for value in picked if value not in offered}}
    return [{"value": value, "label": label} for value, label in labels.items()]
