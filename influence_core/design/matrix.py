"""Model matrices with the columns, names and contrasts of R's `model.matrix`."""

from collections.abc import Iterable, Mapping
from itertools import product
from math import prod
from typing import TypeAlias

import numpy as np

from influence_core.design.values import Factor, Numeric, Value
from influence_core.formula.syntax import Node
from influence_core.formula.terms import Terms

INTERCEPT = "(Intercept)"
# For each variable of a term, the levels or columns that it uses, and whether they are the columns
# of a factor's own coding.
_Coding: TypeAlias = list[tuple[Node, range, bool]]


def width(terms: Terms, values: Mapping[Node, Value]) -> int:
    return terms.intercept + sum(
        prod(len(used) for _, used, _ in coding) for coding in codings(terms, values)
    )


@np.errstate(over="ignore", invalid="ignore")  # callers refuse what is not finite, by name
def model_matrix(
    terms: Terms, values: Mapping[Node, Value], n: int, dtype: type = float
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Filled in place, one column at a time, so that nothing else of its size is held."""
    matrix: np.ndarray = np.ones((n, width(terms, values)), dtype=dtype, order="F")
    names = [INTERCEPT] * terms.intercept
    for coding in codings(terms, values):
        # The first variable of an interaction varies fastest.
        for choice in product(*(used for _, used, _ in reversed(coding))):
            parts = []
            for (variable, _, coded), position in zip(coding, reversed(choice), strict=True):
                column, suffix = _column(values[variable], position, coded)
                matrix[:, len(names)] *= column
                parts.append(f"{variable}{suffix}")
            names.append(":".join(parts))
    return matrix, distinct(names)


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """Number repeats as R's make.unique does: level 1 of `a` and a column `a1` share a name."""
    names = tuple(names)
    taken = set(names)
    if len(taken) == len(names):
        return names
    result: dict[str, None] = {}
    for name in names:
        unique, count = name, 0
        while unique in result or (count and unique in taken):
            count += 1
            unique = f"{name}.{count}"
        result[unique] = None
    return tuple(result)


def _column(value: Value, position: int, coded: bool) -> tuple[np.ndarray, str]:
    if isinstance(value, Factor) and value.coding and coded:
        matrix, suffixes = value.coding.columns(value.levels)
        return matrix[value.codes, position], suffixes[position]
    if isinstance(value, Factor):
        return value.codes == position, value.levels[position]
    if value.values.ndim == 1:
        return value.values, ""
    return value.values[:, position], value.suffixes[position] if value.suffixes else str(
        position + 1
    )


def codings(terms: Terms, values: Mapping[Node, Value]) -> list[_Coding]:
    """A factor is coded by contrasts where the term without it is already in the model."""
    found: list[_Coding] = []
    earlier: list[set[Node]] = []
    constant_spanned = terms.intercept
    for term in terms.terms:
        coding: _Coding = []
        for variable in term:
            value = values[variable]
            if isinstance(value, Numeric):
                coding.append((variable, range(prod(value.values.shape[1:])), False))
                continue
            margin = set(term) - {variable}
            contrast = not margin or any(margin <= other for other in earlier)
            if not constant_spanned:
                contrast, constant_spanned = False, True
            if contrast and value.coding:
                coding.append((variable, range(value.coding.width(value.levels)), True))
            else:
                coding.append((variable, range(contrast, len(value.levels)), False))
        found.append(coding)
        earlier.append(set(term))
    return found
