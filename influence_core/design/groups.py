"""Grouping factors from columns, with their groups in natural order."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from influence_core.design.design import Grouping
from influence_core.design.matrix import distinct
from influence_core.design.units import ROW
from influence_core.design.values import Factor
from influence_core.formula.terms import Term, group_name

_DIGITS = re.compile(r"([0-9]+)")


def level_name(term: Term) -> str:
    """A column called row keeps backticks, which tell it from the level of single rows."""
    name = group_name(term)
    return f"`{ROW}`" if name == ROW else name


def grouping_of(name: str, factors: Sequence[Factor]) -> Grouping:
    """The combinations of `factors` that occur. A row with a missing value gets the code -1."""
    first, *rest = (_natural(factor.without_unused()) for factor in factors)
    codes, labels = first.codes, first.levels
    for factor in rest:
        size = len(factor.levels)
        known = (codes >= 0) & (factor.codes >= 0)
        pairs, inverse = np.unique((codes * size + factor.codes)[known], return_inverse=True)
        codes = np.full(len(known), -1)
        codes[known] = inverse
        labels = tuple(f"{labels[i // size]}:{factor.levels[i % size]}" for i in pairs.tolist())
    return Grouping(name, codes, distinct(labels))


def _natural(factor: Factor) -> Factor:
    """Put s2 before s10. An order that is not alphabetical was chosen, or is numeric already."""
    levels = factor.levels
    folded = [level.casefold() for level in levels]
    if all(a <= b for a, b in pairwise(folded)) or all(a <= b for a, b in pairwise(levels)):
        try:
            keys: list = [float(level) for level in levels]
        except ValueError:
            keys = [_natural_key(level) for level in folded]
        order = sorted(range(len(levels)), key=keys.__getitem__)
        if order != list(range(len(levels))):
            return factor.reordered(order)
    return factor


def _natural_key(label: str) -> list[tuple[int, str]]:
    """Runs of digits compare by length and then as text, which is by value at any size."""
    parts = _DIGITS.split(label)
    parts[1::2] = [digits.lstrip("0") for digits in parts[1::2]]
    return [(len(part) * (i % 2), part) for i, part in enumerate(parts)]
