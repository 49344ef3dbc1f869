"""Prior weights, from a column or from an expression such as 1/variance."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.expressions import Evaluator
from influence_core.design.frame import Frame
from influence_core.design.spelling import nearest
from influence_core.design.values import find_column, listing, suggestion
from influence_core.errors import DataError, FormulaError
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Name, Node


def prior_weights(frame: Frame, text: str | None) -> tuple[Floats, list[str]]:
    """On all rows, with the columns that they read. Rows that lack one of those are left out."""
    if text is None:
        return np.ones(len(frame.keep)), []
    if not isinstance(text, str):
        raise DataError(
            f"The weights must be text, not {type(text).__name__}: a column's name, or an "
            "expression such as '1/variance'. Put the values in a column, and name it."
        )
    evaluator = Evaluator(text, frame.evaluator.data, {})
    try:
        node = _parsed(evaluator, text)
        value = evaluator.numeric(evaluator.variable(node), node, "Weights are numbers")
    except FormulaError as error:  # the weights are not in the formula, so point at nothing
        raise DataError(f"The weights '{text}' cannot be used. {error.reason}") from None
    frame.require(node, value)
    weights, sources = value.values, evaluator.sources(node)
    invalid = frame.keep & ~(np.isfinite(weights) & (weights >= 0))
    if invalid.any():
        first = invalid.argmax()
        cells = listing(f"{name} is {evaluator.data[name].iloc[first]}" for name in sources)
        found = "undefined" if np.isnan(weights[first]) else f"{weights[first]:g}"
        raise DataError(
            f"Weights must be finite and not negative, but '{text}' is {found} in row "
            f"{frame.rows[first]}{'' if isinstance(node, Name) else f', where {cells}'}. "
            "Correct it, or choose other weights."
        )
    return weights, sources


def _parsed(evaluator: Evaluator, text: str) -> Node:
    """A column wins over the expression that its name may spell."""
    data = evaluator.data
    if (name := find_column(data, text)) is not None:
        return Name((0, len(text)), name)
    try:
        node = parse_expression(text)
    except FormulaError:
        if not nearest(text, data.columns):
            raise
        node = Name((0, len(text)), text)
    if isinstance(node, Name) and find_column(data, node.name) is None:
        hint = suggestion(node.name, data.columns, "columns")
        raise DataError(f"There is no column '{node.name}' for the weights. {hint}")
    return node
