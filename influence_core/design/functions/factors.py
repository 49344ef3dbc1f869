"""Functions that make a factor, reorder its levels, or turn them into columns."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from influence_core import limits
from influence_core.arrays import Floats
from influence_core.design.coding import Coding
from influence_core.design.functions.arguments import (
    Arguments,
    Evaluator,
    Function,
    column,
    flag,
    observed_values,
    text,
)
from influence_core.design.functions.vectors import vector
from influence_core.design.matrix import distinct
from influence_core.design.values import Factor, Numeric, Value, listing
from influence_core.formula.syntax import Call, Node

_ORDERED = Coding("poly")  # as in R


def _factor(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    factor = evaluator.factor(arguments["x"])
    if "levels" in arguments:
        order = [evaluator.level(factor, item) for item in evaluator.literals(arguments["levels"])]
        factor = factor.reordered(dict.fromkeys(order))
    if "labels" in arguments:
        factor = factor if "levels" in arguments else factor.without_unused()
        factor = _labelled(evaluator, factor, arguments["labels"])
    is_ordered = node.function.endswith("ordered") or factor.coding == _ORDERED
    is_ordered = flag(evaluator, arguments, "ordered", is_ordered)
    return replace(factor, coding=_ORDERED if is_ordered else None)


def _as_factor(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    return evaluator.factor(arguments["x"])


def _labelled(evaluator: Evaluator, factor: Factor, node: Node) -> Factor:
    """Levels that get the same label become one."""
    labels = [text(evaluator, item) for item in evaluator.literals(node)]
    if len(labels) != len(factor.levels):
        raise evaluator.error(
            f"Give one label for each of the {len(factor.levels):,} levels: "
            f"{listing(factor.levels)}.",
            node,
        )
    levels = tuple(dict.fromkeys(labels))
    return Factor(np.array([*map(levels.index, labels), -1])[factor.codes], levels)


def _relevel(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    factor = evaluator.factor(arguments["x"])
    reference = arguments["ref"]
    if str(reference).isdecimal():  # in R, a number is a position
        first = int(str(reference)) - 1
        if not 0 <= first < len(factor.levels):
            raise evaluator.error('There is no such level. Name it in quotes: "2".', reference)
    else:
        first = evaluator.level(factor, reference)
    order = dict.fromkeys([first, *range(len(factor.levels))])
    return replace(factor.reordered(order), coding=None)


def _cut(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    x = column(evaluator, node, arguments).real
    if node not in evaluator.learned:
        evaluator.learned[node] = _breaks(evaluator, arguments)
    breaks = evaluator.learned[node]
    right = flag(evaluator, arguments, "right", True)
    closed = flag(evaluator, arguments, "include.lowest")
    codes = np.searchsorted(breaks, x, side="left" if right else "right") - 1
    if closed:
        codes[x == breaks[0 if right else -1]] = 0 if right else len(breaks) - 2
    codes[codes == len(breaks) - 1] = -1  # above the last break, or missing
    digits = evaluator.scalar(arguments["dig.lab"]) if "dig.lab" in arguments else 3
    factor = Factor(codes, _intervals(breaks, int(np.clip(digits, 1, 17)), right, closed))
    if str(arguments.get("labels")) in ("FALSE", "F"):
        return Numeric(np.where(codes < 0, np.nan, codes + 1))
    if "labels" in arguments:
        factor = _labelled(evaluator, factor, arguments["labels"])
    return replace(
        factor, coding=_ORDERED if flag(evaluator, arguments, "ordered_result") else None
    )


def _breaks(evaluator: Evaluator, arguments: Arguments) -> Floats:
    breaks = np.sort(vector(evaluator, arguments["breaks"]))
    if len(breaks) == 1 and 2 <= breaks[0] <= 1000:
        x = observed_values(evaluator, arguments["x"])
        breaks = np.linspace(x.min(), x.max(), int(breaks[0]) + 1)
        breaks[[0, -1]] += np.ptp(x) / 1000 * np.array([-1, 1])  # so that both ends are inside
    if len(breaks) < 2 or not np.all(breaks[1:] > breaks[:-1]):
        raise evaluator.error(
            "Give a number of intervals from 2 to 1,000, or breaks that all differ, as in "
            f"c(0, 10, 20). These are {listing(f'{b:g}' for b in breaks)}.",
            arguments["breaks"],
        )
    return breaks


def _intervals(breaks: Floats, digits: int, right: bool, closed: bool) -> tuple[str, ...]:
    """R's labels, with as many digits as it takes to tell the breaks apart."""
    # R writes "(2,Inf]" unless -Inf is a break too, but stored links name coefficients this way.
    for count in range(digits, max(12, digits) + 1):
        ends = [{"inf": " Inf", "-inf": "-Inf"}.get(t := f"{b + 0.0:.{count}g}", t) for b in breaks]
        if len(set(ends)) == len(ends):
            break
    else:
        return tuple(f"Range_{i}" for i in range(1, len(breaks)))
    labels = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if closed and right:
        labels[0] = f"[{labels[0][1:]}"
    elif closed:
        labels[-1] = f"{labels[-1][:-1]}]"
    return tuple(labels)


def _interaction(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    """The combinations that occur. The first factor varies fastest, unless lex.order is set."""
    pairs = zip(node.keywords, node.arguments, strict=True)
    factors = [evaluator.factor(argument) for keyword, argument in pairs if not keyword]
    if not factors:
        raise evaluator.error("interaction lacks its factors. Write interaction(a, b).", node)
    flag(evaluator, arguments, "drop")  # unused levels go either way
    separator = text(evaluator, arguments["sep"]) if "sep" in arguments else "."
    way = 1 if flag(evaluator, arguments, "lex.order") else -1
    each = np.column_stack([factor.codes for factor in factors])
    known, codes = (each >= 0).all(axis=1), np.full(len(each), -1)
    found, inverse = np.unique(each[known, ::way], axis=0, return_inverse=True)
    codes[known] = inverse.ravel()
    labels = (
        separator.join(factor.levels[code] for factor, code in zip(factors, row, strict=True))
        for row in found[:, ::way].tolist()
    )
    return Factor(codes, distinct(labels))


def _dummy(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    """lme4's: a 0/1 column for each level asked for, or for all but the first."""
    factor = evaluator.factor(arguments["f"])
    if node not in evaluator.learned:
        kept = factor.levels[1:]
        if "levelsToKeep" in arguments:
            items = evaluator.literals(arguments["levelsToKeep"])
            kept = tuple(factor.levels[evaluator.level(factor, item)] for item in items)
        if not kept:
            raise evaluator.error(f"{arguments['f']} has a single level. Remove the term.", node)
        what = f"{node} has {len(kept):,} columns"
        limits.require("model_columns", len(kept), what, "Name fewer levels")
        evaluator.learned[node] = kept
    kept = evaluator.learned[node]
    places = pd.Index(factor.levels).get_indexer(pd.Index(kept))
    columns = np.where(factor.codes[:, None] < 0, np.nan, factor.codes[:, None] == places)
    return Numeric(columns, suffixes=kept) if len(kept) > 1 else Numeric(columns[:, 0])


_CUT = ("x", "breaks", "labels", "include.lowest", "right", "dig.lab", "ordered_result")
FACTORS = {
    "factor": Function(_factor, ("x", "levels", "labels", "ordered"), smooth=False),
    "as.factor": Function(_as_factor, smooth=False),
    "ordered": Function(_factor, ("x", "levels", "labels"), smooth=False),
    "as.ordered": Function(_factor, smooth=False),
    "relevel": Function(_relevel, ("x", "ref"), required=2, smooth=False),
    "cut": Function(_cut, _CUT, required=2, smooth=False),
    "interaction": Function(
        _interaction, ("drop", "sep", "lex.order"), required=0, smooth=False, several=True
    ),
    "dummy": Function(_dummy, ("f", "levelsToKeep"), smooth=False),
}
