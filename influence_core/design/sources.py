"""The columns that a formula, an expression or a level reads."""

from collections.abc import Iterable

import pandas as pd

from influence_core.design.expressions import Evaluator
from influence_core.design.values import find_column
from influence_core.formula import parse_formula
from influence_core.formula.computed import formula_columns
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Node
from influence_core.formula.terms import parse_one_sided


def of_formula(text: str, data: pd.DataFrame) -> set[str]:
    """A removed term counts, since the rows that lack it are left out."""
    parsed = parse_formula(text, formula_columns(data))
    groups = (node for bar in parsed.bars for node in bar.group)
    return _read([parsed.response, *parsed.predictors, *parsed.removed, *groups], data)


def of_one_sided(text: str, data: pd.DataFrame) -> set[str]:
    return _read(parse_one_sided(text, formula_columns(data)).variables, data)


def of_expression(text: str, data: pd.DataFrame) -> set[str]:
    """A column wins over the expression that its name may spell, as in weights and levels."""
    for names in ([text], [name.strip() for name in text.split(":")]):
        found = [find_column(data, name) for name in names]
        if None not in found:
            return set(map(str, found))
    return _read([parse_expression(text)], data)


def _read(nodes: Iterable[Node], data: pd.DataFrame) -> set[str]:
    evaluator = Evaluator("", data, {})
    return {name for node in nodes for name in evaluator.sources(node)}
