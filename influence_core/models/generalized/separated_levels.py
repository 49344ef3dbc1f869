"""Name the levels of a factor in which the response never varies, and how to do without them."""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.design.design import Design
from influence_core.design.expressions import Evaluator
from influence_core.design.values import listing
from influence_core.errors import DataError, Remedy
from influence_core.formula.syntax import Node
from influence_core.tables import labels
from influence_core.tables.filtering import meets


@dataclass(frozen=True)
class Level:
    node: Node
    column: str | None  # if its values are the factor's levels
    label: str
    rows: Mask
    succeeds: bool  # every trial does; otherwise none does, or every count is 0

    def __str__(self) -> str:
        return f"{self.column or self.node} = {self.label}"


def separated_levels(design: Design, extremes: Floats, separated: Mask) -> list[Level]:
    """Levels of fixed factors whose rows are all separated, and all pulled the same way."""
    if design.recipe is None:
        return []
    found = []
    for node, factor in design.recipe.factors.items():
        if node not in design.recipe.formula.fixed.variables:
            continue
        sizes = np.bincount(factor.codes, minlength=len(factor.levels))
        pulls = np.bincount(factor.codes, extremes * separated, len(sizes))
        for code in np.flatnonzero((sizes > 0) & (np.abs(pulls) == sizes)).tolist():
            label, rows = factor.levels[code], factor.codes == code
            column = _column(design, node, label, rows)
            found.append(Level(node, column, label, rows, bool(pulls[code] > 0)))
    return found


def setting_aside(design: Design, levels: list[Level]) -> Remedy | None:
    """A row filter, unless none can spell these levels or a factor would be left with one."""
    assert design.recipe is not None
    rest = ~np.any([level.rows for level in levels], axis=0)
    factors = design.recipe.factors.values()
    if any(len(np.unique(factor.codes[rest])) < 2 for factor in factors):
        return None
    without = tuple((level.column, level.label) for level in levels if level.column)
    if len(without) < len(levels):
        return None
    count = int((~rest).sum())
    rows = f"{count:,} rows" if count > 1 else "row"
    return Remedy(f"Set aside the {rows} with {listing(levels, 3, 'or')}", without=without)


def _column(design: Design, node: Node, label: str, rows: Mask) -> str | None:
    """The column on which a filter for `label` is seen to leave out exactly these rows."""
    for name in Evaluator(design.formula, design.data, {}).sources(node)[:1]:
        (condition,) = Remedy("", without=((name, label),)).where
        try:
            if label in labels(design.data, name).categories and np.array_equal(
                meets(design.data, condition), ~rows
            ):
                return name
        except DataError:
            return None
    return None
