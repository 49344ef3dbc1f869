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
    weights, sources = numbers_from(frame, text, "weights")
    data = frame.evaluator.data
    invalid = frame.keep & ~(np.isfinite(weights) & (weights >= 0))
    if invalid.any():
        first = invalid.argmax()
        cells = listing(f"{name} is {data[name].iloc[first]}" for name in sources)
        plain = [text.strip().strip("`")] == sources
        found = "undefined" if np.isnan(weights[first]) else f"{weights[first]:g}"
        raise DataError(
            f"Weights must be finite and not negative, but '{text}' is {found} in row "
            f"{frame.rows[first]}{'' if plain else f', where {cells}'}. "
            "Correct it, or choose other weights."
        )
    return weights, sources


def numbers_from(frame: Frame, text: str, what: str) -> tuple[Floats, list[str]]:
    """The same for any column or expression. `what` is a plural, such as "weights"."""
    if not isinstance(text, str):
        raise DataError(
            f"The {what} must be text, not {type(text).__name__}: a column's name, or an "
            "expression of columns. Put the values in a column, and name it."
        )
    own = frame.for_text(text)
    evaluator = own.evaluator
    try:
        node = _parsed(evaluator, text, what)
        value = evaluator.numeric(
            evaluator.variable(node), node, f"{what.capitalize()} are numbers"
        )
    except FormulaError as error:  # the text is not in the formula, so point at nothing
        raise DataError(f"The {what} '{text}' cannot be used. {error.reason}") from None
    own.require(node, value)
    own.unabsorbed.append(node)
    return value.values, evaluator.sources(node)


def _parsed(evaluator: Evaluator, text: str, what: str) -> Node:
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
        raise DataError(f"There is no column '{node.name}' for the {what}. {hint}")
    return node
