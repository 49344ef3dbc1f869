"""The response of a model, in the forms that lme4 accepts."""

from typing import NamedTuple

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.frame import Frame
from influence_core.design.values import Factor, Numeric, Value, listing
from influence_core.errors import FormulaError, ModelError, Remedy
from influence_core.formula.syntax import Call, Node

_BINOMIAL = Remedy("Use the binomial family", family="binomial")


class Response(NamedTuple):
    y: Floats
    trials: Floats | None
    weights: Floats
    notes: tuple[str, ...] = ()


def response_value(frame: Frame, node: Node, binomial: bool) -> Value:
    """On all rows: one column, two labels, or successes beside failures."""
    evaluator = frame.evaluator
    if isinstance(node, Call) and node.function == "cbind":
        if not binomial:
            reason = (
                "cbind(successes, failures) is a binomial response. Choose the binomial family."
            )
            raise evaluator.error(reason, node).offering(_BINOMIAL)
        parts = [evaluator.variable(argument) for argument in node.arguments]
        if len(parts) != 2:
            raise evaluator.error("cbind takes two counts: cbind(successes, failures).", node)
        with np.errstate(all="ignore"):
            return Numeric(np.column_stack([evaluator.numbers(part) for part in node.arguments]))
    value = evaluator.variable(node)
    if isinstance(value, Numeric) and value.values.ndim > 1:
        if binomial and value.values.shape[1] == 2:  # a matrix of successes and failures
            return Numeric(value.values)
        raise evaluator.error("The response must be a single column.", node)
    if isinstance(value, Factor) and not binomial:
        try:
            return evaluator.numeric(value, node, "The response must be numeric")
        except FormulaError:
            levels = value.without_unused().levels
            if len(levels) != 2:
                raise
        raise evaluator.error(
            f"The response {node} has two values, '{levels[0]}' and '{levels[1]}', and is not "
            f"numeric. To model the probability of '{levels[1]}', choose the binomial family.",
            node,
        ).offering(_BINOMIAL)
    return value


def finish(frame: Frame, node: Node, value: Value, weights: Floats, binomial: bool) -> Response:
    """`value` and `weights` hold the rows in use."""
    if isinstance(value, Factor):
        return _labelled(frame, node, value.without_unused(), weights)
    y = value.values
    if y.ndim == 2:
        return Response(y[:, 0].copy(), y.sum(axis=1), weights)
    if not binomial:
        return Response(np.array(y), None, weights)
    if np.isin(y, (0, 1)).all():
        return Response(np.array(y), np.ones(len(y)), weights)
    successes = np.round(y * weights)
    invalid = (y < 0) | (y > 1) | (np.abs(y * weights - successes) > 1e-3)
    if invalid.any():
        first = invalid.argmax()
        raise ModelError(
            f"A binomial response is 0 or 1, but {node} is {y[first]:g} in row "
            f"{frame.rows[frame.keep][first]}. For two other codes write factor({node}); for "
            "counts or proportions write cbind(successes, failures)."
        )
    note = f"{node} is read as a proportion, and the weights as the numbers of trials."
    return Response(successes, weights, np.ones(len(y)), (note,))


def _labelled(frame: Frame, node: Node, factor: Factor, weights: Floats) -> Response:
    if len(factor.levels) > 2:
        raise frame.evaluator.error(
            f"A binomial response has two values, but {node} has {len(factor.levels):,}: "
            f"{listing(factor.levels)}. Say which counts as a success, as in "
            f'I({node} == "{factor.levels[-1]}").',
            node,
        )
    note = f"The model is for the probability that {node} is '{factor.levels[-1]}'."
    return Response(factor.codes.astype(float), np.ones(len(weights)), weights, (note,))
