"""An effect on the scale that papers report, such as an odds ratio for a logit coefficient."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from influence_core.arrays import Floats
from influence_core.design.design import Design
from influence_core.errors import InfluenceError
from influence_core.formula.computed import Computed
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Call, Chain, Constant, Name, Node, unwrap
from influence_core.inference import selection
from influence_core.inference.coefficients import columns_in
from influence_core.inference.fixed_part import recipe_of, span_of
from influence_core.inference.hypothesis import COEFFICIENT, CONTRAST, PAIR, Hypothesis
from influence_core.models.families import distribution
from influence_core.models.options import GAUSSIAN, OPTIONS
from influence_core.models.summary import ModelSummary
from influence_core.tables import describe

R = "r"
# The names of a level of the response, of a difference, and of a difference of differences.
_Names = tuple[str, ...]
_ODDS = ("odds", "odds ratio", "ratio of odds ratios")
_RATES = ("rate", "rate ratio", "ratio of rate ratios")
_RATIOS = ("ratio", "ratio of ratios")
_MEASURES = {
    "zcor": (R,),
    "or": _ODDS[1:],
    "rr": ("risk ratio", "ratio of risk ratios"),
    "irr": _RATES[1:],
    "rom": ("ratio of means", "ratio of ratios"),
}
_BASES = {"log": np.e, "log2": 2.0, "log10": 10.0}


@dataclass(frozen=True)
class Scale:
    """It rises with the estimate, so the ends of an interval keep their order."""

    name: str
    base: float = np.e  # of the logarithm that it undoes

    def apply(self, values: ArrayLike) -> Floats:
        values = np.asarray(values, dtype=float)
        with np.errstate(over="ignore"):
            return np.asarray(np.tanh(values) if self.name == R else self.base**values)


def reported_scale(model: ModelSummary, hypothesis: Hypothesis) -> Scale | None:
    """None where the estimate is on that scale already, or is no ratio that has a name."""
    if model.design.recipe is None or hypothesis.kind not in (COEFFICIENT, CONTRAST, PAIR):
        return None
    with suppress(InfluenceError):
        names, base = _names(model)
        order = _order(model.design, hypothesis) if names else None
        if order is not None and order < len(names) and names[order]:
            return Scale(names[order], base)
    return None


def _names(model: ModelSummary) -> tuple[_Names, float]:
    options, design = model.options, model.design
    if options.family == GAUSSIAN:
        names, base = _of_response(design)
        if options.measure in _MEASURES:
            names, base = _MEASURES[options.measure], base if names else np.e
    else:
        link = options.link or OPTIONS["link"].first_choice(options.family)
        names, base = _of_link(link, distribution(options.family).response), np.e
    if design.offset.any() and names != _RATES:  # an intercept is then no level of the response
        names = ("", *names[1:])
    if design.zero_inflation is not None:
        names = tuple(name and f"{name} apart from the extra zeros" for name in names)
    return names, base


def _of_link(link: str | None, response: str) -> _Names:
    return {
        ("logit", "trials"): _ODDS,
        # As in clm, the linear predictor is taken off the thresholds.
        ("logit", "ordered"): ("", "odds ratio for a higher category", _ODDS[2]),
        ("logit", "measurement"): ("", "odds ratio of the mean proportion", _ODDS[2]),
        ("cloglog", "trials"): ("", "hazard ratio", "ratio of hazard ratios"),
        ("log", "count"): _RATES,
        ("log", "measurement"): ("mean", *_RATIOS),
    }.get((link or "", response), ())


def _of_response(design: Design) -> tuple[_Names, float]:
    node = _bare(recipe_of(design).formula.response)
    made = {new.name: new.expression for new in describe(design.data).derived}
    if isinstance(node, Name) and (isinstance(node, Computed) or node.name in made):
        node = _bare(parse_expression(made.get(node.name, node.name)))
    if not (isinstance(node, Call) and node.arguments and node.keywords[0] in ("", "x")):
        return (), np.e
    if node.function == "atanh":
        return (R,), np.e
    value, *rest = node.arguments
    base = _BASES.get(node.function)
    if base and rest:
        base = float(rest[0].value) if isinstance(rest[0], Constant) else None
    if base and base > 1 and _is_product(value):
        return ("geometric mean", *_RATIOS), base
    return (), np.e


def _bare(node: Node) -> Node:
    node = unwrap(node)
    wrapped = isinstance(node, Call) and node.function == "I" and len(node.arguments) == 1
    return _bare(node.children[0]) if wrapped else node


def _is_product(node: Node) -> bool:
    """Unlike y + 1, whose ratios are not those of y."""
    if isinstance(node := _bare(node), Chain):
        return set(node.operators) <= {"*", "/"} and all(map(_is_product, node.operands))
    return isinstance(node, Name | Constant)


def _order(design: Design, hypothesis: Hypothesis) -> int | None:
    """0 for a level of the linear predictor, 1 for a difference, 2 for one of differences."""
    if hypothesis.kind == PAIR:
        return 1 if not hypothesis.slope else 2 if _is_line(design, hypothesis.slope) else None
    linear, columns = selection.linear(design, hypothesis), columns_in(design)
    (row,), names = linear.matrix, np.array(design.x_names)
    used = [columns.get(name) for name in names[row != 0]]
    known = [column for column in used if column]
    if linear.shift or len(known) < len(used) or span_of(design).aliases[row != 0].any():
        return None
    if not known or all(column.term - column.levels for column in columns.values()):
        return None  # without a constant, a column of 0 and 1 may stand for a level
    orders = np.array([len(column.term - column.levels) for column in known])
    order = int(orders.min())
    (lead, *others) = {column for column, own in zip(known, orders, strict=True) if own == order}
    numbers = lead.term - recipe_of(design).factors.keys()
    if others or not lead.plain or not all(_stands_alone(design, node) for node in numbers):
        return None
    weights = row[row != 0][orders == order]
    total, size = round(weights.sum(), 9), round(np.abs(weights).sum(), 9)
    if order == 0:
        return {(1, 1): 0, (0, 2): 1}.get((total, size))
    if numbers and len(weights) == 1:  # the effect of any number of units
        return order
    differs = (total, size) == (0, 2) and not lead.levels and not (numbers and order == 1)
    return order if differs or abs(total) == size == 1 else None


def _stands_alone(design: Design, node: Node) -> bool:
    """Whether it can change while the other variables stay, which x cannot beside I(x^2)."""
    others = (other for other in recipe_of(design).formula.fixed.variables if other != node)
    # A group's mean may stay while one of its rows changes.
    tied = (other for other in others if "ave(" not in f"{node}{other}")
    return not any(_inputs(node) & _inputs(other) for other in tied)


def _is_line(design: Design, slope: str) -> bool:
    found = [node for node in recipe_of(design).formula.fixed.variables if str(node) == slope]
    return bool(found) and _stands_alone(design, found[0])


def _inputs(node: Node) -> set[str]:
    parts = (part for part in node.walk() if isinstance(part, Name))
    return {name for p in parts for name in (p.inputs if isinstance(p, Computed) else [p.name])}
