"""The response and prior weights of a model, in the forms that lme4 accepts."""

from typing import NamedTuple

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.frame import Frame
from influence_core.design.values import Factor, Numeric, Value, find_column, listing, suggestion
from influence_core.errors import DataError, FormulaError, ModelError
from influence_core.formula.syntax import Call, Name, Node


class Response(NamedTuple):
    y: Floats
    trials: Floats | None
    weights: Floats
    notes: tuple[str, ...] = ()


def response_value(frame: Frame, node: Node, binomial: bool) -> Value:
    """On all rows: one column, two labels, or successes beside failures."""
    evaluator = frame.evaluator
    if binomial and isinstance(node, Call) and node.function == "cbind":
        parts = [evaluator.variable(argument) for argument in node.arguments]
        if len(parts) != 2:
            raise evaluator.error("cbind takes two counts: cbind(successes, failures).", node)
        with np.errstate(all="ignore"):
            return Numeric(np.column_stack([evaluator.numbers(part) for part in node.arguments]))
    value = evaluator.variable(node)
    if isinstance(value, Numeric) and value.values.ndim > 1:
        raise evaluator.error("The response must be a single column.", node)
    if isinstance(value, Factor) and not binomial:
        two = len(value.without_unused().levels) == 2
        problem = "Unless you choose the binomial family, the" if two else "The"
        return evaluator.numeric(value, node, f"{problem} response must be numeric")
    return value


def weights_value(frame: Frame, column: str | None) -> Floats:
    """On all rows. Rows with a missing weight are left out."""
    if column is None:
        return np.ones(len(frame.keep))
    evaluator = frame.evaluator
    name = find_column(evaluator.data, column)
    if name is None:
        hint = suggestion(column, evaluator.data.columns, "columns")
        raise DataError(f"There is no column '{column}' for the weights. {hint}")
    try:
        value = evaluator.numeric(evaluator.column(name), Name((0, 0), name), "Weights are numbers")
    except FormulaError as error:  # the weights are not in the formula, so point at nothing
        raise DataError(error.reason) from None
    weights = value.values
    frame.leave_out(np.isnan(weights), name)
    invalid = frame.keep & ((weights < 0) | np.isinf(weights))
    if invalid.any():
        first = invalid.argmax()
        raise DataError(
            f"Weights must be finite and not negative, but '{name}' is {weights[first]:g} in row "
            f"{frame.rows[first]}. Correct it, or choose another column."
        )
    return weights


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
