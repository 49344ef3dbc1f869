"""Residuals of many responses at once, drawn from a fit whose variances are held.

For each response the fixed and random effects are estimated again. That needs no search over the
variances, so a thousand responses cost about as much as a few fits.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.design.design import Grouping


@dataclass(frozen=True)
class Residuals:
    """(n, B) each, for B responses."""

    scores: Floats  # ∂ log-density / ∂η; summed with a column of X or Z, they give its score
    squares: Floats  # each row's share of the deviance
    standardized: Floats | None  # about N(0, 1), allowing for leverage; NaN if a row has none


class Simulator(Protocol):
    x: Floats  # (n, p) scaled so that the coefficients' covariance is the identity
    z: list[Floats]  # by term (n, k), with orthogonal columns
    scale_is_known: bool  # false where the residual variance is a parameter

    def variance_parts(self, term: int) -> list[tuple[Floats, Floats]]:
        """For each effect of a term, (G,) `noise` and `load` of its score; [] if not known.

        The score's variance, relative to the fit's, is noise + load × the effect's variance.
        """

    def observed(self, standardized: bool) -> Residuals:
        """Of the response itself, as one column."""

    def drawn(self, draws: "Draws", count: int, standardized: bool) -> Residuals: ...


class Draws:
    """Random numbers that go to the same rows however the file is sorted or its groups named."""

    def __init__(self, keys: Floats, seed: int) -> None:
        """`keys` (n,) must not depend on the order of the rows or on units of measurement."""
        self.rng = np.random.default_rng(seed)
        self.order: Ints = np.argsort(np.round(keys, 6), kind="stable")
        self.ranks: Ints = np.argsort(self.order)
        self._group_ranks: dict[str, Ints] = {}

    def for_rows(self, count: int) -> Floats:
        """(n, count) standard normal."""
        return self.rng.standard_normal((len(self.order), count))[self.ranks]

    def for_groups(self, grouping: Grouping, size: int, count: int) -> Floats:
        """(groups, size, count) standard normal."""
        if grouping.name not in self._group_ranks:
            _, first = np.unique(grouping.codes[self.order], return_index=True)
            self._group_ranks[grouping.name] = np.argsort(np.argsort(first))
        shape = (len(grouping.labels), size, count)
        return self.rng.standard_normal(shape)[self._group_ranks[grouping.name]]


def whitened(x: Floats, covariance: Floats) -> Floats:
    """x times a square root of the covariance of its coefficients."""
    values, vectors = np.linalg.eigh(covariance)
    return x @ (vectors * np.sqrt(np.maximum(values, 0)))
