"""Degrees of freedom that are counted by levels of grouping, as in nlme, metafor and mmrm.

A column belongs to the outermost level within whose groups it is constant, or else to the rows.
"""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.design import Design
from influence_core.design.units import Units
from influence_core.inference.coefficients import Column, columns_in
from influence_core.inference.hypothesis import Linear
from influence_core.models.sensitivity import levels_of


@dataclass(frozen=True)
class Containment:
    """In each of B fits."""

    by_column: Floats  # (B, p)
    by_term: Floats  # (B, p) that of the column's term, whose columns may differ in level
    orders: Ints  # (p,) how many variables that term has

    def of(self, linear: Linear) -> Floats:
        """(B,) a term's own. As in emmeans, a combination has the least among its coefficients."""
        used = linear.matrix.any(axis=0)
        if linear.joint:  # the interactions that it averages over do not count
            used &= self.orders == self.orders[used].min()
        df = (self.by_term if linear.joint else self.by_column)[:, used].min(axis=1)
        return np.where(df > 0, df, np.nan)


def containment(design: Design, units: Units | None = None) -> Containment:
    """On all the rows, or without each unit that leaves the fixed effects of full rank.

    Without random terms these are mmrm's between–within degrees of freedom.
    """
    subjects = [design.correlation.grouping] if design.correlation else []
    levels, x = levels_of(design) or subjects, design.x
    codes = np.full(design.n, -1) if units is None else units.codes
    count = 1 if units is None else len(units)
    sizes = np.full((count, len(levels) + 1), float(design.n))
    varies = np.zeros((count, len(levels), x.shape[1]), dtype=bool)
    for at, level in enumerate(levels):
        sizes[:, at] = len(level.labels)
        for j, column in enumerate(x.T):
            witnesses = _differing(column, level.codes)
            varies[:, at, j] = bool(witnesses)
            # Only the unit of one of these two rows can take all the variation with it.
            for unit in set(codes[witnesses]) - {-1}:
                rest = codes != unit
                varies[unit, at, j] = bool(_differing(column[rest], level.codes[rest]))
        if units:
            sizes[:, at] -= units.emptied(level)
    if units:
        sizes[:, -1] -= units.sizes
    known = columns_in(design) if design.recipe else {}
    terms = [known.get(name, Column()).term for name in design.x_names]
    orders = np.array([len(term) for term in terms])
    if design.known_variance is not None:
        df = np.where(varies, np.inf, sizes[:, :-1, None]).min(axis=1, initial=design.n)
        df = np.maximum(np.minimum(df, sizes[:, -1:]) - x.shape[1], 1)
        return Containment(df, df, np.zeros_like(orders))
    constant, own = np.ptp(x, axis=0) == 0, varies.sum(axis=1)
    if not design.terms:
        df = np.diff(sizes, axis=1, prepend=0) - (own[..., None] == np.arange(2)).sum(axis=1)
        df = np.take_along_axis(df, np.where(constant, 1, own), 1)
        return Containment(df, df, np.zeros_like(orders))
    shared = own.copy()
    for term in set(filter(None, terms)):
        members = np.array([each == term for each in terms])
        shared[:, members] = own[:, members].max(axis=1, keepdims=True)
    return Containment(_nlme(sizes, own, constant), _nlme(sizes, shared, constant), orders)


def _nlme(sizes: Floats, places: Ints, constant: Mask) -> Floats:
    """(B, p) for the (B, levels) counts of groups and rows, and each column's level."""
    df = np.diff(sizes, axis=1, prepend=0)
    df -= (places[:, ~constant, None] == np.arange(df.shape[1])).sum(axis=1)
    if constant.any():
        df[:, 0] -= 1
    else:
        df[:, 1:] += 1
    return np.where(constant, df.max(axis=1, keepdims=True), np.take_along_axis(df, places, 1))


def _differing(values: Floats, groups: Ints) -> list[int]:
    """Two rows of one group that differ, or none."""
    last = np.zeros(groups.max(initial=0) + 1, np.intp)
    last[groups] = np.arange(len(groups))
    differs = np.flatnonzero(values != values[last[groups]])
    return [int(differs[0]), int(last[groups[differs[0]]])] if len(differs) else []
