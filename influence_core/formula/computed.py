"""Terms that a table holds ready-made, as R's model frames hold log(rt) or poly(x, 2)."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache

import pandas as pd

from influence_core.errors import FormulaError
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Brackets, Call, Chain, Name, Node, Prefix, unwrap
from influence_core.tables import describe

_OF_TERMS = {"+", "-", "*", ":", "/", "^", "|", "||", "%in%"}
_AROUND_TERMS = ("offset", "diag", "us")


@dataclass(frozen=True)
class Computed(Name):
    """The column that is named like a term, or the columns of such a matrix."""

    inputs: tuple[str, ...] = field(default=(), compare=False)  # the names in its expression


class _OfSavedModel(tuple[str, ...]):
    """Marks the columns of a saved model's table."""


def formula_columns(data: pd.DataFrame) -> Sequence[str]:
    """The table's columns, as `parse_formula` takes them."""
    return _OfSavedModel(data.columns) if describe(data).saved else list(data.columns)


def matrix_columns(name: str, columns: Iterable[str]) -> dict[str, str]:
    """By suffix, the columns of the matrix `name`, which are called name[1], name[2] and so on."""
    start = f"{name}["
    return {c[len(start) : -1]: c for c in columns if c.startswith(start) and c.endswith("]")}


def is_expression(name: str) -> bool:
    """Whether a formula can name this column without backticks."""
    return bool(name in _expressions((name,)).values())


def with_computed(node: Node, columns: Sequence[str], *, response: bool = False) -> Node:
    """One side of a formula, in which each variable that names a column stands for that column.

    In a table that is not a saved model's, a term is still computed if its columns are there.
    """
    known = _expressions(tuple(c for c in columns if not c.isidentifier()))

    def visit(part: Node, whole: bool) -> Node:
        joins = isinstance(part, Chain) and set(part.operators) <= _OF_TERMS
        plain = isinstance(part, Name) and not part.table
        if (whole or not (joins or isinstance(part, Prefix))) and not plain and part in known:
            inputs = tuple(inner.name for inner in part.walk() if isinstance(inner, Name))
            if isinstance(columns, _OfSavedModel) or not set(inputs) <= set(columns):
                return Computed(part.span, known[part], known[part], inputs=inputs)
        if isinstance(part, Brackets):
            return replace(part, inner=visit(part.inner, whole))
        if isinstance(part, Call) and part.function in _AROUND_TERMS:
            inside = (visit(one, part.function == "offset") for one in part.arguments)
            return replace(part, arguments=tuple(inside))
        if isinstance(part, Chain) and joins and not whole:
            return replace(part, operands=tuple(visit(one, False) for one in part.operands))
        if isinstance(part, Prefix) and not whole:
            return replace(part, operand=visit(part.operand, False))
        return part

    return visit(node, response) if known else node


@lru_cache(maxsize=32)
def _expressions(columns: tuple[str, ...]) -> dict[Node, str]:
    """The columns and matrices whose names are expressions, by their syntax trees."""
    matrices = [column.rpartition("[")[0] for column in columns if column.endswith("]")]
    found: dict[Node, str] = {}
    for name in dict.fromkeys([*columns, *matrices]):
        with suppress(FormulaError):
            node = parse_expression(name)
            if unwrap(node) is node and (node.children or isinstance(node, Name)):
                found.setdefault(node, name)
    return found
