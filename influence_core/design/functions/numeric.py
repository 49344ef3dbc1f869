"""Functions of numbers: transformations, summaries and centring."""

from collections.abc import Callable
from functools import partial

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.functions.arguments import (
    Arguments,
    Evaluator,
    Function,
    column,
    observed_values,
)
from influence_core.design.values import Factor, Numeric, Value, is_absent, level_numbers
from influence_core.formula.syntax import Call
from influence_core.tables import row_numbers


def _identity(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    return evaluator.value(arguments["x"])


def _elementwise(
    function: Callable[..., np.ndarray],
    parameters: tuple[str, ...],
    evaluator: Evaluator,
    node: Call,
    arguments: Arguments,
) -> Value:
    given = (evaluator.numbers(arguments[name]) for name in parameters if name in arguments)
    return Numeric(np.asarray(function(*given)))


def _log(x: np.ndarray, base: np.ndarray | None = None) -> np.ndarray:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _round(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    digits = evaluator.scalar(arguments["digits"]) if "digits" in arguments else 0
    x = evaluator.numbers(arguments["x"])
    return Numeric(np.asarray(np.round(x, int(np.clip(digits, -300, 300)))))


def _summary(
    function: Callable[[Floats], float], evaluator: Evaluator, node: Call, arguments: Arguments
) -> Value:
    if "na.rm" in arguments:  # missing values are left out either way
        given = evaluator.scalar(arguments["na.rm"])
        if "na.rm" not in node.keywords and given not in (0, 1):
            remedy = f"For each row's, use p{node.function}." * (node.function in ("min", "max"))
            reason = f"{node.function} takes only one column here. {remedy}"
            raise evaluator.error(reason.strip(), arguments["na.rm"])
    if node not in evaluator.learned:
        evaluator.learned[node] = function(observed_values(evaluator, arguments["x"]))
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
        x = observed_values(evaluator, arguments["x"])
        centre = setting("center", x[0] if np.ptp(x) == 0 else x.mean(), 0.0)
        spread = setting("scale", _root_mean_square(x - centre), 1.0)
        if spread == 0:
            raise evaluator.error(f"{node} divides by a spread of zero. Remove the term.", node)
        evaluator.learned[node] = centre, spread
    centre, spread = evaluator.learned[node]
    return Numeric(np.asarray((evaluator.numbers(arguments["x"]) - centre) / spread))


def _group_means(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    """Like `mean`, over the observed values: one missing value does not lose its whole group."""
    x, factor = column(evaluator, node, arguments), evaluator.factor(arguments["group"])
    if node not in evaluator.learned:
        known, size = np.isfinite(x) & (factor.codes >= 0), len(factor.levels)
        totals = np.bincount(factor.codes[known], x[known], size)
        means = totals / np.bincount(factor.codes[known], minlength=size)
        evaluator.learned[node] = dict(zip(factor.levels, means, strict=True))
    by_level = [evaluator.learned[node].get(level, np.nan) for level in factor.levels]
    return Numeric(np.array([*by_level, np.nan])[factor.codes])


def _as_numeric(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    value = evaluator.value(arguments["x"])
    if isinstance(value, Factor):
        numbers = np.append(level_numbers(value), np.nan)[value.codes]
        if np.array_equal(np.isnan(numbers), value.codes < 0):
            return Numeric(numbers)
    return Numeric(evaluator.numbers(arguments["x"]))


def _seq_along(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    """Each row's number in the file."""
    evaluator.value(arguments["x"])
    return Numeric(row_numbers(evaluator.data) * 1.0)


def _is_na(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    absent = is_absent(evaluator.value(arguments["x"]))
    return Numeric(np.asarray(absent, dtype=float), logical=True)


def _each(
    function: Callable[..., np.ndarray], *parameters: str, required: int = 1, smooth: bool = True
) -> Function:
    parameters = parameters or ("x",)
    return Function(partial(_elementwise, function, parameters), parameters, required, smooth)


def _logit(p: np.ndarray) -> np.ndarray:
    return np.log(p / (1 - p))


def _overall(function: Callable[[Floats], float]) -> Function:
    return Function(partial(_summary, function), ("x", "na.rm"))


NUMERIC: dict[str, Function] = {
    "I": Function(_identity),
    "log": _each(_log, "x", "base"),
    "sqrt": _each(np.sqrt),
    "scale": Function(_scale, ("x", "center", "scale")),
    "offset": _each(np.asarray),
    "exp": _each(np.exp),
    "log2": _each(np.log2),
    "log10": _each(np.log10),
    "log1p": _each(np.log1p),
    "abs": _each(lambda x: x * np.sign(x.real)),
    "sin": _each(np.sin),
    "cos": _each(np.cos),
    "asin": _each(np.arcsin),
    "atanh": _each(np.arctanh),
    "qlogis": _each(_logit),
    "logit": _each(_logit, "p"),
    "floor": _each(np.floor, smooth=False),
    "ceiling": _each(np.ceil, smooth=False),
    "round": Function(_round, ("x", "digits"), smooth=False),
    "pmin": _each(np.minimum, "x", "y", required=2, smooth=False),
    "pmax": _each(np.maximum, "x", "y", required=2, smooth=False),
    "seq_along": Function(_seq_along, smooth=False),
    "is.na": Function(_is_na, smooth=False),
    "as.numeric": Function(_as_numeric),
    "ave": Function(_group_means, ("x", "group"), required=2, smooth=False),
    "mean": _overall(np.mean),
    "median": _overall(np.median),
    "sd": _overall(lambda x: _root_mean_square(x - x.mean())),
    "min": _overall(np.min),
    "max": _overall(np.max),
}
