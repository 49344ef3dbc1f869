"""Pairwise differences of marginal means or slopes, with the labels and order of emmeans."""

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations, product
from math import comb, prod

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.design import Design
from influence_core.design.units import Units
from influence_core.errors import ModelError
from influence_core.formula.computed import Computed
from influence_core.formula.syntax import Name, Node
from influence_core.inference.fixed_part import per_design, recipe_of, span_of
from influence_core.inference.hypothesis import Linear, NotEstimable
from influence_core.inference.means_grid import grid_of, mean_rows

MOST_PAIRS = 2000


@dataclass(frozen=True)
class Family:
    """The cells of `compared` are set against each other, within each cell of `within`."""

    compared: tuple[str, ...]
    within: tuple[str, ...] = ()
    slope: str = ""

    @property
    def text(self) -> str:
        return " | ".join(filter(None, [" * ".join(self.compared), " + ".join(self.within)]))


@per_design
def pairs_of(design: Design, family: Family) -> dict[str, list[dict[str, int]]]:
    """By label, the levels of the two means in each pair."""
    axes = grid_of(design).axes
    count = comb(_size(design, family.compared), 2) * _size(design, family.within)
    if count > MOST_PAIRS:
        raise ModelError(
            f"{family.text} has {count:,} pairs, and at most {MOST_PAIRS:,} can be tested. "
            "Compare fewer factors, or test a contrast."
        )

    def cells(names: tuple[str, ...]) -> list[dict[str, int]]:
        ranges = (range(len(axes[name].levels)) for name in reversed(names))  # the first is fastest
        return [dict(zip(names, reversed(codes), strict=True)) for codes in product(*ranges)]

    def label(cell: dict[str, int]) -> str:
        text = " ".join(
            (axes[name].column or name) * axes[name].numbered + axes[name].levels[code]
            for name, code in cell.items()
        )
        return f"({text})" if re.search(r"[-+*/]", text) else text

    pairs = {}
    for place in cells(family.within):
        at = ", ".join(axes[name].levels[code] for name, code in place.items())
        for a, b in combinations(cells(family.compared), 2):
            pairs[f"{label(a)} - {label(b)}" + f" | {at}" * bool(place)] = [a | place, b | place]
    if len(pairs) < count:
        raise ModelError(f"Two pairs of {family.text} have the same label. Rename their levels.")
    return pairs


def differing_terms(design: Design, family: Family) -> list[int]:
    """The terms that do not cancel in a difference."""
    found = []
    for position, used in enumerate(_uses(design)):
        if used & set(family.compared) and (not family.slope or family.slope in map(str, used)):
            found.append(position)
    return found


def pair_linear(design: Design, family: Family, pair: str) -> Linear:
    if stored := _fixed_in_place(design, family):
        raise NotEstimable(
            f"The difference needs {stored} at values that no row has, but the table holds only "
            "its values in each row. Test a contrast of coefficients, or fit the formula to the "
            "raw data."
        )
    at = {part: np.nanmean(x, keepdims=True) for part, x in grid_of(design).covariates.items()}
    (row,), span = _differences(design, family, pair, at), span_of(design)
    if not np.isfinite(row).all():
        raise NotEstimable(
            "The formula has no value at the means of its covariates. Put the transformed values "
            "in a column of their own, or test a contrast."
        )
    if not span.estimable(row):
        raise NotEstimable(
            f"The difference {pair} needs a combination of levels that has no rows, or effects "
            "that cannot be told apart. Compare within the levels of the other factor, or "
            "simplify the model."
        )
    if not row[span.sources].any():
        raise NotEstimable(f"The model makes {pair} exactly zero, so there is nothing to test.")
    return Linear(row[None, span.sources], means=_size(design, family.compared))


def pair_rows_without(design: Design, units: Units, family: Family, pair: str) -> Floats:
    """(U, 1, p), or (1, 1, p) unless a covariate's mean is part of the difference."""
    covariates, uses = grid_of(design).covariates, _uses(design)
    moving = {part for term in differing_terms(design, family) for part in uses[term]}
    if not moving & covariates.keys():
        return pair_linear(design, family, pair).matrix[None]
    at = {part: _means_without(values, units) for part, values in covariates.items()}
    rows = _differences(design, family, pair, at)[:, span_of(design).sources]
    for part in moving & covariates.keys():
        if isinstance(part, Name):
            for unit in _leave_two_values(covariates[part], units):
                rest, rows[unit] = units.codes != unit, np.nan
                if rest.any():
                    with suppress(NotEstimable):
                        rows[unit] = pair_linear(design.take(rest), family, pair).matrix
    return rows[:, None]


def _fixed_in_place(design: Design, family: Family) -> Node | None:
    """A ready-made term that would have to move with the grid: poly(x, 2), or I(x^2) beside x."""
    fixed, uses = recipe_of(design).formula.fixed, grid_of(design).uses
    differing = {node for term in differing_terms(design, family) for node in fixed.terms[term]}
    varied = {n for n in uses if {*map(str, uses[n])} & {*family.compared, family.slope}}

    def names(node: Node) -> set[str]:
        parts = (part for part in node.walk() if isinstance(part, Name))
        return {n for p in parts for n in (p.inputs if isinstance(p, Computed) else [p.name])}

    for node in (node for node in uses if isinstance(node, Computed)):
        tied = {other for other in uses if other != node and names(other) & names(node)}
        if tied & varied or (node in differing and (tied or len(uses[node]) > 1)):
            return node
    return None


def _size(design: Design, names: tuple[str, ...]) -> int:
    return prod(len(grid_of(design).axes[name].levels) for name in names)


def _uses(design: Design) -> list[frozenset[str | Node]]:
    uses, terms = grid_of(design).uses, recipe_of(design).formula.fixed.terms
    return [frozenset().union(*(uses[node] for node in term)) for term in terms]


def _differences(design: Design, family: Family, pair: str, at: dict[Node, Floats]) -> Floats:
    """(m, columns of the span)"""
    if pair not in (pairs := pairs_of(design, family)):
        raise NotEstimable(f"The rows in use lack a level of {pair}. Choose another pair.")
    a, b = mean_rows(design, pairs[pair], differing_terms(design, family), at, family.slope)
    # Averages that are equal, or zero as under sum contrasts, must cancel exactly.
    span = span_of(design)
    noise = 1e-13 * (np.abs(a) + np.abs(b) + span.sizes[: a.shape[1]] * (not family.slope))
    rows = np.where(np.abs(a - b) <= noise, 0.0, a - b)
    return np.pad(rows, ((0, 0), (0, len(span.names) - rows.shape[1])))


def _means_without(values: Floats, units: Units) -> Floats:
    seen, mean = ~np.isnan(values), np.nanmean(values)
    left = np.maximum(seen.sum() - units.total(seen), 1)
    return mean - units.total(np.where(seen, values - mean, 0)) / left


def _leave_two_values(values: Floats, units: Units) -> list[int]:
    """The units without which a covariate has two values, and so becomes a factor of the grid."""
    seen = ~np.isnan(values)
    distinct, codes = np.unique(values[seen], return_inverse=True)
    owner = np.zeros(len(distinct), dtype=np.intp)
    owner[codes] = units.codes[seen]
    owner[codes[owner[codes] != units.codes[seen]]] = -1
    left = len(distinct) - np.bincount(owner[owner >= 0], minlength=len(units))
    return [int(unit) for unit in np.flatnonzero(left <= 2)]
