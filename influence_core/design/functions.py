"""The functions that a formula may call. Each follows R's function of the same name.

Smooth ones also accept complex values, which is how covariate.py differentiates them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from influence_core import limits
from influence_core.arrays import Floats
from influence_core.design.curves import Polynomials, Splines
from influence_core.design.values import (
    Factor,
    Numeric,
    Value,
    is_absent,
    level_numbers,
    suggestion,
)
from influence_core.errors import FormulaError
from influence_core.formula.syntax import Call, Node

Arguments: TypeAlias = dict[str, Node]

_EQUIVALENTS = {
    "logit": "qlogis(p)",
    "ln": "log(x)",
    "ceil": "ceiling(x)",
    "arcsin": "asin(x)",
    "expm1": "I(exp(x) - 1)",
    "tan": "I(sin(x) / cos(x))",
    **dict.fromkeys(("plogis", "expit", "invlogit"), "I(1 / (1 + exp(-x)))"),
}


class Evaluator(Protocol):
    """What a function needs in order to evaluate its arguments. expressions.py supplies it."""

    data: pd.DataFrame
    learned: dict[Node, Any]

    def error(self, reason: str, node: Node) -> FormulaError: ...
    def value(self, node: Node) -> Value: ...
    def factor(self, node: Node) -> Factor: ...
    def numbers(self, node: Node) -> np.ndarray: ...
    def scalar(self, node: Node) -> float: ...
    def literals(self, node: Node) -> list[Node]: ...
    def level(self, factor: Factor, node: Node) -> int: ...


@dataclass(frozen=True)
class Function:
    apply: Callable[[Evaluator, Call, Arguments], Value]
    parameters: tuple[str, ...] = ("x",)
    required: int = 1
    smooth: bool = True  # it has a derivative


def call(evaluator: Evaluator, node: Call) -> Value:
    if node.function == "cbind":
        raise evaluator.error(
            "cbind(successes, failures) can only be the response of a binomial model. "
            "Choose the binomial family.",
            node,
        )
    if node.function not in FUNCTIONS:
        hint = _instead_of(node.function)
        if node.function in evaluator.data.columns:
            hint = "It is a column: put a + between it and the bracket."
        name = Node((node.span[0], node.span[0] + len(node.function)))
        raise evaluator.error(f"'{node.function}' is not a function of formulas. {hint}", name)
    function = FUNCTIONS[node.function]
    return function.apply(evaluator, node, _bind(evaluator, node, function))


def _instead_of(name: str) -> str:
    if name in _EQUIVALENTS:
        return f"For the same result, write {_EQUIVALENTS[name]}."
    return suggestion(name, FUNCTIONS, "functions")


def _bind(evaluator: Evaluator, node: Call, function: Function) -> Arguments:
    usage = f"Write {node.function}({', '.join(function.parameters)})."
    bound: Arguments = {}
    pairs = sorted(zip(node.keywords, node.arguments, strict=True), key=lambda pair: not pair[0])
    for keyword, argument in pairs:
        free = [p for p in function.parameters if p not in bound and p.startswith(keyword)]
        if not free:
            raise evaluator.error(f"{node.function} cannot take this argument. {usage}", argument)
        bound[free[0]] = argument
    if not set(function.parameters[: function.required]) <= set(bound):
        raise evaluator.error(f"{node.function} lacks an argument. {usage}", node)
    return bound


def _identity(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    return evaluator.value(arguments["x"])


def _elementwise(
    function: Callable[..., np.ndarray], evaluator: Evaluator, node: Call, arguments: Arguments
) -> Value:
    parameters = FUNCTIONS[node.function].parameters
    given = (evaluator.numbers(arguments[name]) for name in parameters if name in arguments)
    return Numeric(np.asarray(function(*given)))


def _log(x: np.ndarray, base: np.ndarray | None = None) -> np.ndarray:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _round(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    digits = evaluator.scalar(arguments["digits"]) if "digits" in arguments else 0
    x = evaluator.numbers(arguments["x"])
    return Numeric(np.asarray(np.round(x, int(np.clip(digits, -300, 300)))))


def _observed(evaluator: Evaluator, node: Node) -> Floats:
    x = np.atleast_1d(evaluator.numbers(node))
    if not np.isfinite(x).any():
        raise evaluator.error(f"{node} has no values. Choose another column.", node)
    return x[np.isfinite(x)]


def _summary(
    function: Callable[[Floats], float], evaluator: Evaluator, node: Call, arguments: Arguments
) -> Value:
    if "na.rm" in arguments:  # missing values are left out either way
        evaluator.scalar(arguments["na.rm"])
    if node not in evaluator.learned:
        evaluator.learned[node] = function(_observed(evaluator, arguments["x"]))
    return Numeric(np.array(evaluator.learned[node]))


def _root_mean_square(x: Floats) -> float:
    return float(np.sqrt(x @ x / max(len(x) - 1, 1)))


def _scale(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    def setting(name: str, estimate: float, neutral: float) -> float:
        if name not in arguments:
            return estimate
        number, value = evaluator.scalar(arguments[name]), evaluator.value(arguments[name])
        if isinstance(value, Numeric) and value.logical:
            return estimate if number else neutral
        return number

    if node not in evaluator.learned:
        x = _observed(evaluator, arguments["x"])
        centre = setting("center", x[0] if np.ptp(x) == 0 else x.mean(), 0.0)
        spread = setting("scale", _root_mean_square(x - centre), 1.0)
        if spread == 0:
            raise evaluator.error(f"{node} divides by a spread of zero. Remove the term.", node)
        evaluator.learned[node] = centre, spread
    centre, spread = evaluator.learned[node]
    return Numeric(np.asarray((evaluator.numbers(arguments["x"]) - centre) / spread))


def _count(evaluator: Evaluator, arguments: Arguments, name: str, default: int, least: int) -> int:
    """An argument that sets how many columns a curve has."""
    if name not in arguments:
        return default
    count = evaluator.scalar(arguments[name])
    if count < least or not count.is_integer():
        raise evaluator.error(
            f"The {name} must be a whole number from {least} up.", arguments[name]
        )
    what = f"A curve of {name} {count:,.0f} has as many columns"
    limits.require("model_columns", count, what, f"Lower the {name}")
    return int(count)


def _column(evaluator: Evaluator, node: Call, arguments: Arguments) -> np.ndarray:
    x = evaluator.numbers(arguments["x"])
    if x.ndim == 0:
        reason = f"{node.function} needs a column here, not a single number."
        raise evaluator.error(reason, arguments["x"])
    return x


def _curve(columns: np.ndarray) -> Value:
    return Numeric(columns if columns.shape[1] > 1 else columns[:, 0])


def _poly(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    degree = _count(evaluator, arguments, "degree", 1, 1)
    x = _column(evaluator, node, arguments)
    if "raw" in arguments and evaluator.scalar(arguments["raw"]):
        return _curve(np.column_stack([x**power for power in range(1, degree + 1)]))
    if node not in evaluator.learned:
        observed = _observed(evaluator, arguments["x"])
        if degree >= (distinct := len(np.unique(observed))):
            reason = f"The degree must be below the number of distinct values, {distinct}."
            raise evaluator.error(reason, arguments.get("degree", node))
        evaluator.learned[node] = Polynomials.of(observed, degree)
    return _curve(evaluator.learned[node](x))


def _spline(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    x = _column(evaluator, node, arguments)
    if node not in evaluator.learned:
        natural, observed = node.function == "ns", _observed(evaluator, arguments["x"])
        degree = _count(evaluator, arguments, "degree", 3, 1)
        least = 1 if natural else degree
        count = _count(evaluator, arguments, "df", least, least) - least
        knots = np.quantile(observed, np.linspace(0, 1, count + 2))
        if "knots" in arguments:
            inner = sorted(map(evaluator.scalar, evaluator.literals(arguments["knots"])))
            limits.require(
                "model_columns", len(inner), f"{len(inner):,} knots are given", "Use fewer"
            )
            knots = np.array([knots[0], *inner, knots[-1]])
        if not np.all(np.diff(knots) > 1e-12 * np.ptp(knots)):
            raise evaluator.error(
                f"The knots must differ and lie inside the range of {arguments['x']}, "
                f"{knots[0]:g} to {knots[-1]:g}. Lower df, or give other knots.",
                node,
            )
        evaluator.learned[node] = Splines(knots, degree, natural)
    return _curve(evaluator.learned[node](x))


def _group_means(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    """Like `mean`, over the observed values: one missing value does not lose its whole group."""
    x, factor = _column(evaluator, node, arguments), evaluator.factor(arguments["group"])
    if node not in evaluator.learned:
        known, size = np.isfinite(x) & (factor.codes >= 0), len(factor.levels)
        totals = np.bincount(factor.codes[known], x[known], size)
        means = totals / np.bincount(factor.codes[known], minlength=size)
        evaluator.learned[node] = dict(zip(factor.levels, means, strict=True))
    by_level = [evaluator.learned[node].get(level, np.nan) for level in factor.levels]
    return Numeric(np.array([*by_level, np.nan])[factor.codes])


def _factor(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    factor = evaluator.factor(arguments["x"])
    if "levels" not in arguments:
        return factor
    order = [evaluator.level(factor, item) for item in evaluator.literals(arguments["levels"])]
    return factor.reordered(dict.fromkeys(order))


def _relevel(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    factor = evaluator.factor(arguments["x"])
    reference = arguments["ref"]
    if str(reference).isdecimal():  # in R, a number is a position
        first = int(str(reference)) - 1
        if not 0 <= first < len(factor.levels):
            raise evaluator.error('There is no such level. Name it in quotes: "2".', reference)
    else:
        first = evaluator.level(factor, reference)
    return factor.reordered(dict.fromkeys([first, *range(len(factor.levels))]))


def _as_numeric(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    value = evaluator.value(arguments["x"])
    if isinstance(value, Factor):
        numbers = np.append(level_numbers(value), np.nan)[value.codes]
        if np.array_equal(np.isnan(numbers), value.codes < 0):
            return Numeric(numbers)
    return Numeric(evaluator.numbers(arguments["x"]))


def _is_na(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    absent = is_absent(evaluator.value(arguments["x"]))
    return Numeric(np.asarray(absent, dtype=float), logical=True)


def _ifelse(test: np.ndarray, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))


def _each(function: Callable[..., np.ndarray]) -> Callable[[Evaluator, Call, Arguments], Value]:
    return partial(_elementwise, function)


def _overall(function: Callable[[Floats], float]) -> Function:
    return Function(partial(_summary, function), ("x", "na.rm"))


FUNCTIONS: dict[str, Function] = {
    "I": Function(_identity),
    "log": Function(_each(_log), ("x", "base")),
    "sqrt": Function(_each(np.sqrt)),
    "scale": Function(_scale, ("x", "center", "scale")),
    "poly": Function(_poly, ("x", "degree", "raw")),
    "ns": Function(_spline, ("x", "df", "knots")),
    "bs": Function(_spline, ("x", "df", "knots", "degree")),
    "factor": Function(_factor, ("x", "levels"), smooth=False),
    "offset": Function(_each(np.asarray)),
    "exp": Function(_each(np.exp)),
    "log2": Function(_each(np.log2)),
    "log10": Function(_each(np.log10)),
    "log1p": Function(_each(np.log1p)),
    "abs": Function(_each(lambda x: x * np.sign(x.real))),
    "sin": Function(_each(np.sin)),
    "cos": Function(_each(np.cos)),
    "asin": Function(_each(np.arcsin)),
    "qlogis": Function(_each(lambda p: np.log(p / (1 - p)))),
    "floor": Function(_each(np.floor), smooth=False),
    "ceiling": Function(_each(np.ceil), smooth=False),
    "round": Function(_round, ("x", "digits"), smooth=False),
    "pmin": Function(_each(np.minimum), ("x", "y"), required=2, smooth=False),
    "pmax": Function(_each(np.maximum), ("x", "y"), required=2, smooth=False),
    "ifelse": Function(_each(_ifelse), ("test", "yes", "no"), required=3, smooth=False),
    "is.na": Function(_is_na, smooth=False),
    "as.factor": Function(_factor, smooth=False),
    "relevel": Function(_relevel, ("x", "ref"), required=2, smooth=False),
    "as.numeric": Function(_as_numeric),
    "ave": Function(_group_means, ("x", "group"), required=2, smooth=False),
    "mean": _overall(np.mean),
    "median": _overall(np.median),
    "sd": _overall(lambda x: _root_mean_square(x - x.mean())),
    "min": _overall(np.min),
    "max": _overall(np.max),
}
