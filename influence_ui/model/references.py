"""Reference levels, which the Data page, a formula and the contrasts can each set.

The Data page shows the one in use, and a choice made there takes the others away.
"""

from collections.abc import Iterator
from contextlib import suppress

import pandas as pd

from influence_core.design.coding import TREATMENT, Coding
from influence_core.design.contrasts import named_by
from influence_core.design.expressions import Evaluator
from influence_core.design.values import Factor, find_column
from influence_core.errors import InfluenceError, ModelError
from influence_core.formula.parser import parse_sides
from influence_core.formula.syntax import Call, Constant, Name, Node
from influence_ui.model import entries

_RECODING = ("relevel", "C")
_SAME_LEVELS = (*_RECODING, "factor", "as.factor", "ordered", "as.ordered")


def in_use(formula: str, contrasts: str, data: pd.DataFrame) -> dict[str, str]:
    """For each factor of the formula, the level that the others are compared with, or "".

    `contrasts` is the text of that field. A formula with a slip has no factors.
    """
    found: dict[str, str] = {}
    with suppress(InfluenceError):
        chosen = entries.by_factor(entries.lines(contrasts)) or {}
        evaluator = Evaluator(formula, data, {})
        for node, column in _variables(parse_sides(formula)[1], data):
            factor = evaluator.variable(node)
            if not isinstance(factor, Factor) or not factor.levels:
                continue
            asked = (Coding(kind) for key, kind in chosen.items() if named_by(key, [node], data))
            coding = next(asked, factor.coding or Coding(TREATMENT))
            levels = {TREATMENT: coding.reference or factor.levels[0], "sas": factor.levels[-1]}
            found.setdefault(column, levels.get(coding.kind, ""))
    return found


def with_reference(
    formula: str, contrasts: str, data: pd.DataFrame, column: str, level: str
) -> tuple[str, str]:
    """The formula and the contrasts, without whatever would override this column's first level."""
    nodes: list[Node] = []
    with suppress(InfluenceError):
        nodes = [n for n, name in _variables(parse_sides(formula)[1], data) if name == column]
    if any(_relabels(part) for node in nodes for part in node.walk()):
        raise ModelError(
            f"The formula gives {column} other labels, so its reference level cannot be chosen "
            "here. Discard this choice. Then put the level first in the formula's levels and "
            "labels, or fit the model without the labels."
        )
    for node in reversed(nodes):
        inner = node
        while isinstance(inner, Call) and inner.function in _RECODING:
            inner = inner.arguments[0]
        text = formula[slice(*inner.span)]
        if _sets_order(inner):
            text = f"relevel({text}, ref = {Constant(inner.span, level)})"
        formula = formula[: node.span[0]] + text + formula[node.span[1] :]
    about = [*nodes, Name((0, 0), column)]
    lines = entries.lines(contrasts)
    kept = [line for line in lines if not named_by(line.rpartition("=")[0].strip(), about, data)]
    return formula, "\n".join(kept)


def _relabels(node: Node) -> bool:
    """Labels go by position, so another order would put them on other levels."""
    if not isinstance(node, Call) or node.function not in ("factor", "ordered"):
        return False
    return "labels" in node.keywords or sum(k != "ordered" for k in node.keywords) > 2


def _sets_order(node: Node) -> bool:
    return isinstance(node, Call) and (len(node.arguments) > 1 or "ordered" in node.function)


def _variables(node: Node, data: pd.DataFrame) -> Iterator[tuple[Node, str]]:
    """Each place where the formula has a column, bare or as a factor, and that column."""
    inner = node
    while isinstance(inner, Call) and inner.function in _SAME_LEVELS and inner.arguments:
        inner = inner.arguments[0]
    if isinstance(inner, Name):
        if column := find_column(data, inner.name):
            yield node, column
    elif not isinstance(node, Call):
        for child in node.children:
            yield from _variables(child, data)
