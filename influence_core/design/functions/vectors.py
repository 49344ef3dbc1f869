"""Short lists of numbers, such as the breaks of `cut` and the knots of a spline."""

from collections.abc import Callable

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.functions.arguments import Arguments, Evaluator, bind, observed_values
from influence_core.formula.syntax import Call, Chain, Name, Node, Prefix, unwrap

_LONGEST = 1000
_ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
}


def vector(evaluator: Evaluator, node: Node) -> Floats:
    """From c(), a range, seq(), quantile(), range(), or arithmetic on them. It may hold ±Inf."""
    node = unwrap(node)
    if isinstance(node, Call) and node.function == "c" and node.arguments:
        return np.concatenate([vector(evaluator, item) for item in node.arguments])
    if isinstance(node, Call) and node.function in _MAKERS:
        make, parameters, required = _MAKERS[node.function]
        return make(evaluator, node, bind(evaluator, node, parameters, required))
    if isinstance(node, Prefix) and node.operator == "-":
        return -vector(evaluator, node.operand)
    if isinstance(node, Chain) and node.operators == (":",):
        return np.array([evaluator.scalar(item) for item in evaluator.literals(node)])
    if isinstance(node, Chain) and set(node.operators) <= set(_ARITHMETIC):
        values = vector(evaluator, node.operands[0])
        for operator, operand in node.steps:
            other = vector(evaluator, operand)
            if len({len(values), len(other)} - {1}) > 1:
                raise evaluator.error("These lists of numbers differ in length.", node)
            values = _ARITHMETIC[operator](values, other)
        return values
    if isinstance(node, Name) and node.name == "Inf":
        return np.array([np.inf])
    return np.array([evaluator.scalar(node)])


def _sequence(evaluator: Evaluator, node: Call, arguments: Arguments) -> Floats:
    first, last = (evaluator.scalar(arguments[name]) for name in ("from", "to"))
    step = evaluator.scalar(arguments["by"]) if "by" in arguments else np.sign(last - first) or 1
    count = np.floor((last - first) / step + 1e-10) + 1 if step else 0
    if "length.out" in arguments:
        count = 0 if "by" in arguments else np.ceil(evaluator.scalar(arguments["length.out"]))
    if not 1 <= count <= _LONGEST:
        reason = f"This must give 1 to {_LONGEST:,} numbers. Write it as seq(0, 10, by = 2)."
        raise evaluator.error(reason, node)
    if "length.out" in arguments:
        return np.linspace(first, last, int(count))
    return np.clip(first + step * np.arange(count), min(first, last), max(first, last))


def _quantiles(evaluator: Evaluator, node: Call, arguments: Arguments) -> Floats:
    shares = vector(evaluator, arguments["probs"]) if "probs" in arguments else np.arange(5) / 4
    if not np.all((shares >= 0) & (shares <= 1)):
        raise evaluator.error("Quantiles take probabilities from 0 to 1.", arguments["probs"])
    return np.quantile(observed_values(evaluator, arguments["x"]), shares)


def _range(evaluator: Evaluator, node: Call, arguments: Arguments) -> Floats:
    return np.quantile(observed_values(evaluator, arguments["x"]), [0, 1])


_MAKERS = {
    "seq": (_sequence, ("from", "to", "by", "length.out"), 2),
    "quantile": (_quantiles, ("x", "probs", "na.rm", "names"), 1),
    "range": (_range, ("x", "na.rm"), 1),
}
