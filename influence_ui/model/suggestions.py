"""What the Model page proposes from the data: a family, and entries for its free-text fields."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from influence_core.design.expressions import Evaluator
from influence_core.design.values import Factor, Value
from influence_core.errors import InfluenceError
from influence_core.formula import quote
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Call
from influence_core.models.options import OPTIONS, Kind

_MOST_CATEGORIES = 7  # a longer scale is usually taken as a score
_SKEWED = 1.5
_ROWS, _COLUMNS = 5_000, 30  # searched for a time within a group
_MOST_VISITS = 12  # for an unstructured covariance to be proposed


@dataclass(frozen=True)
class FamilySuggestion:
    reason: str
    families: tuple[str, ...]  # those that suit the response, with the usual one first


def suggest_family(response: str, data: pd.DataFrame) -> FamilySuggestion | None:
    """From the response's values alone. None where nothing speaks against a Gaussian model."""
    try:
        node = parse_expression(response)
        if isinstance(node, Call) and node.function == "cbind":
            return FamilySuggestion("The response is successes and failures.", ("binomial",))
        return _for_values(Evaluator(response, data, {}).variable(node))
    except InfluenceError:
        return None


def _for_values(value: Value) -> FamilySuggestion | None:
    if isinstance(value, Factor):
        count = len(value.without_unused().levels)
        if count == 2:
            return FamilySuggestion("The response has two values.", ("binomial",))
        reason = f"The response has {count} categories, which may have an order."
        return FamilySuggestion(reason, ("ordinal",)) if 2 < count <= 2 * _MOST_CATEGORIES else None
    y = value.values[np.isfinite(value.values)]
    if not y.size or np.ptp(y) == 0:
        return None
    low, high, whole = y.min(), y.max(), bool(np.all(y == np.round(y)))
    if whole and (low, high) == (0, 1):
        return FamilySuggestion("The response is 0 or 1.", ("binomial",))
    if low > 0 and high < 1:
        return FamilySuggestion("The response lies between 0 and 1.", ("beta", "binomial"))
    counts = OPTIONS["zero_inflation"].families  # those for counts, with Poisson first
    if whole and low == 1 and 2 < high <= _MOST_CATEGORIES:
        reason = f"The response looks like a rating from 1 to {high:g}."
        return FamilySuggestion(reason, ("ordinal", *counts))
    skewness = np.mean((y - y.mean()) ** 3) / y.std() ** 3
    if whole and 0 <= low <= 1 and skewness > 0.3:
        reason = "The response looks like a count."
        return FamilySuggestion(reason, (*counts, "ordinal"))
    if low > 0 and skewness > _SKEWED:
        reason = "The response is positive and strongly skewed."
        return FamilySuggestion(reason, ("gamma", *(counts if whole else ())))
    return None


def entries_for(kind: Kind, data: pd.DataFrame) -> list[str]:
    """What a field lists while the user types. Anything else may be typed too."""
    names = list(map(str, data.columns))
    if kind is Kind.FORMULA:
        return ["~ 1", *(f"~ {quote(name)}" for name in names)]
    return list(_correlations(data)) if kind is Kind.CORRELATION else names


def _correlations(data: pd.DataFrame) -> Iterator[str]:
    """For each column that could be a time within some group, since no value repeats there."""
    shown = data.iloc[:_ROWS, :_COLUMNS]
    codes = {str(name): pd.factorize(column)[0] + 1 for name, column in shown.items()}
    sizes = {name: int(column.max(initial=0)) for name, column in codes.items()}
    repeating = [name for name, size in sizes.items() if 2 <= size <= len(shown) / 2]
    numeric = {name for name in repeating if is_numeric_dtype(shown[name])}
    measured = {name for name in numeric if (shown[name].dropna() % 1 != 0).any()}
    groups = sorted((name for name in repeating if name not in measured), key=lambda g: -sizes[g])
    for group in groups:
        for time in repeating:
            pairs = codes[group] * (sizes[time] + 1) + codes[time]
            known = pairs[(codes[group] > 0) & (codes[time] > 0)]
            if sizes[time] > 3 * sizes[group] or len(np.unique(known)) < len(known):
                continue
            kinds = {
                "us": sizes[time] <= _MOST_VISITS,
                "ar1": time not in measured,
                "car1": time in numeric,
            }
            yield from (f"{k}({quote(time)} | {quote(group)})" for k, ok in kinds.items() if ok)
    yield from (f"cs(1 | {quote(group)})" for group in groups if sizes[group] > 2)
