"""The functions that a formula may call. Each follows R's function of the same name.

Smooth ones also accept complex values, which is how covariate.py differentiates them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from influence_core import limits
from influence_core.arrays import Floats
from influence_core.design.values import (
    Factor,
    Numeric,
    Value,
    is_absent,
    level_numbers,
    suggestion,
)
from influence_core.formula.syntax import Call, Node

if TYPE_CHECKING:
    from influence_core.design.expressions import Evaluator

Arguments: TypeAlias = dict[str, Node]


@dataclass(frozen=True)
class Function:
    apply: Callable[["Evaluator", Call, Arguments], Value]
    parameters: tuple[str, ...] = ("x",)
    required: int = 1
    smooth: bool = True  # it has a derivative


def call(evaluator: "Evaluator", node: Call) -> Value:
    if node.function == "cbind":
        raise evaluator.error(
            "cbind(successes, failures) can only be the response of a binomial model. "
            "Choose the binomial family.",
            node,
        )
    if node.function not in FUNCTIONS:
        hint = suggestion(node.function, FUNCTIONS, "functions")
        if node.function in evaluator.data.columns:
            hint = "It is a column: put a + between it and the bracket."
        name = Node((node.span[0], node.span[0] + len(node.function)))
        raise evaluator.error(f"'{node.function}' is not a function of formulas. {hint}", name)
    function = FUNCTIONS[node.function]
    return function.apply(evaluator, node, _bind(evaluator, node, function))


def _bind(evaluator: "Evaluator", node: Call, function: Function) -> Arguments:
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


def _identity(evaluator: "Evaluator", node: Call, arguments: Arguments) -> Value:
    return evaluator.value(arguments["x"])


def _elementwise(
    function: Callable[..., np.ndarray], evaluator: "Evaluator", node: Call, arguments: Arguments
) -> Value:
    parameters = FUNCTIONS[node.function].parameters
    given = (evaluator.numbers(arguments[name]) for name in parameters if name in arguments)
    return Numeric(np.asarray(function(*given)))


def _log(x: np.ndarray, base: np.ndarray | None = None) -> np.ndarray:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _round(evaluator: "Evaluator", node: Call, arguments: Arguments) -> Value:
    digits = evaluator.scalar(arguments["digits"]) if "digits" in arguments else 0
    x = evaluator.numbers(arguments["x"])
    return Numeric(np.asarray(np.round(x, int(np.clip(digits, -300, 300)))))


def _observed(evaluator: "Evaluator", node: Node) -> Floats:
    x = np.atleast_1d(evaluator.numbers(node))
    if not np.isfinite(x).any():
        raise evaluator.error(f"{node} has no values. Choose another column.", node)
    return x[np.isfinite(x)]


def _summary(
    function: Callable[[Floats], float], evaluator: "Evaluator", node: Call, arguments: Arguments
) -> Value:
    if node not in evaluator.learned:
        evaluator.learned[node] = function(_observed(evaluator, arguments["x"]))
    return Numeric(np.array(evaluator.learned[node]))


def _root_mean_square(x: Floats) -> float:
    return float(np.sqrt(x @ x / max(len(x) - 1, 1)))


def _scale(evaluator: "Evaluator", node: Call, arguments: Arguments) -> Value:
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


def _poly(evaluator: "Evaluator", node: Call, arguments: Arguments) -> Value:
    degree = evaluator.scalar(arguments["degree"]) if "degree" in arguments else 1.0
    if degree < 1 or not degree.is_integer():
        raise evaluator.error("The degree must be a whole number from 1 up.", arguments["degree"])
    limits.require("model_columns", degree, f"{node} has {degree:,.0f} columns", "Lower the degree")
    x = evaluator.numbers(arguments["x"])
    if x.ndim == 0:
        raise evaluator.error("poly needs a column here, not a single number.", arguments["x"])
    if "raw" in arguments and evaluator.scalar(arguments["raw"]):
        columns = [x**power for power in range(1, int(degree) + 1)]
    else:
        if node not in evaluator.learned:
            observed = _observed(evaluator, arguments["x"])
            if degree >= (distinct := len(np.unique(observed))):
                reason = f"The degree must be below the number of distinct values, {distinct}."
                raise evaluator.error(reason, arguments.get("degree", node))
            evaluator.learned[node] = _recurrence(observed, int(degree))
        columns = _orthogonal(x, *evaluator.learned[node])
    return Numeric(np.column_stack(columns) if degree > 1 else columns[0])


def _recurrence(x: Floats, degree: int) -> tuple[float, Floats, Floats]:
    """Stieltjes: with u = x − centre, b[k+1] P[k+1] = (u − a[k]) P[k] − b[k] P[k−1], ‖P‖ = 1."""
    centre = float(x.mean())
    a, b = np.zeros(degree), np.full(degree + 1, np.sqrt(len(x)))
    previous, current = np.zeros(len(x)), np.full(len(x), 1 / b[0])
    for k in range(degree):
        a[k] = (x - centre) @ current**2
        following = (x - centre - a[k]) * current - b[k] * previous
        b[k + 1] = np.linalg.norm(following)
        previous, current = current, following / b[k + 1]
    return centre, a, b


def _orthogonal(x: np.ndarray, centre: float, a: Floats, b: Floats) -> list[np.ndarray]:
    columns = [np.array(0.0), np.array(1 / b[0])]
    for k in range(len(a)):
        columns.append(((x - centre - a[k]) * columns[-1] - b[k] * columns[-2]) / b[k + 1])
    return columns[2:]


def _factor(evaluator: "Evaluator", node: Call, arguments: Arguments) -> Value:
    factor = evaluator.factor(arguments["x"])
    if "levels" not in arguments:
        return factor
    order = [evaluator.level(factor, item) for item in evaluator.literals(arguments["levels"])]
    return factor.reordered(dict.fromkeys(order))


def _relevel(evaluator: "Evaluator", node: Call, arguments: Arguments) -> Value:
    factor = evaluator.factor(arguments["x"])
    reference = arguments["ref"]
    if str(reference).isdecimal():  # in R, a number is a position
        first = int(str(reference)) - 1
        if not 0 <= first < len(factor.levels):
            raise evaluator.error('There is no such level. Name it in quotes: "2".', reference)
    else:
        first = evaluator.level(factor, reference)
    return factor.reordered(dict.fromkeys([first, *range(len(factor.levels))]))


def _as_numeric(evaluator: "Evaluator", node: Call, arguments: Arguments) -> Value:
    value = evaluator.value(arguments["x"])
    if isinstance(value, Factor):
        numbers = np.append(level_numbers(value), np.nan)[value.codes]
        if np.array_equal(np.isnan(numbers), value.codes < 0):
            return Numeric(numbers)
    return Numeric(evaluator.numbers(arguments["x"]))


def _is_na(evaluator: "Evaluator", node: Call, arguments: Arguments) -> Value:
    absent = is_absent(evaluator.value(arguments["x"]))
    return Numeric(np.asarray(absent, dtype=float), logical=True)


def _ifelse(test: np.ndarray, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))


def _each(function: Callable[..., np.ndarray]) -> Callable[["Evaluator", Call, Arguments], Value]:
    return partial(_elementwise, function)


def _overall(function: Callable[[Floats], float]) -> Function:
    return Function(partial(_summary, function), ("x", "na.rm"))


FUNCTIONS: dict[str, Function] = {
    "I": Function(_identity),
    "log": Function(_each(_log), ("x", "base")),
    "sqrt": Function(_each(np.sqrt)),
    "scale": Function(_scale, ("x", "center", "scale")),
    "poly": Function(_poly, ("x", "degree", "raw")),
    "factor": Function(_factor, ("x", "levels"), smooth=False),
    "offset": Function(_each(np.asarray)),
    "exp": Function(_each(np.exp)),
    "log2": Function(_each(np.log2)),
    "log10": Function(_each(np.log10)),
    "log1p": Function(_each(np.log1p)),
    "abs": Function(_each(lambda x: x * np.sign(x.real))),
    "sin": Function(_each(np.sin)),
    "cos": Function(_each(np.cos)),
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
    "mean": _overall(np.mean),
    "median": _overall(np.median),
    "sd": _overall(lambda x: _root_mean_square(x - x.mean())),
    "min": _overall(np.min),
    "max": _overall(np.max),
}
