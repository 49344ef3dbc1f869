"""The gradient of the likelihood without each of B units, each at its own parameters.

Parameters are moves (B, s) from the fit along `Optimum.axes`, so they are in standard errors.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from influence_core.arrays import Floats, Ints
from influence_core.design.design import Grouping, RandomTerm
from influence_core.design.units import Units
from influence_core.models.effects.integral import Kernel
from influence_core.models.effects.laplace import Layout
from influence_core.models.effects.stacks import apply, dot
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.problem import kernel_for

Gradients: TypeAlias = Callable[[Floats], Floats]

_STACKED_ROWS = 8000


def without(optimum: Optimum, units: Units, which: Ints) -> Gradients:
    """From all the remaining rows, one unit at a time."""
    weights, axes = optimum.problem.design.weights, optimum.axes
    marginals = [replace(optimum.marginal(), weights=weights * (units.codes != a)) for a in which]

    def gradients(moves: Floats) -> Floats:
        points = optimum.parameters + moves @ axes.T
        return np.array([f(point)[1] for f, point in zip(marginals, points, strict=True)]) @ axes

    return gradients


class Clusters:
    """In a nested model the outermost groups are independent, so a unit changes only its own."""

    def __init__(self, optimum: Optimum, units: Units, codes: Ints) -> None:
        self.optimum, self.units = optimum, units
        n, inside = len(codes), units.codes >= 0
        self._rows = csr_array((np.ones(n), (codes, np.arange(n))))
        pairs = (units.codes[inside], codes[inside])
        self._touched = csr_array((np.ones(inside.sum()), pairs), (len(units), codes.max() + 1))
        # (U,) rows in the copies of a unit's clusters, with it and without it.
        self.sizes = 2 * (self._touched.sign() @ np.bincount(codes)) - units.sizes

    @classmethod
    def of(cls, optimum: Optimum, units: Units) -> "Clusters | None":
        """None if some factors are crossed."""
        design = optimum.problem.design
        chain = sorted(design.groupings.values(), key=lambda grouping: -len(grouping.labels))
        if any(inner.parents(outer) is None for inner, outer in itertools.pairwise(chain)):
            return None
        return cls(optimum, units, chain[-1].codes if chain else np.arange(design.n))

    def batches(self, which: Ints) -> Iterator[Ints]:
        numbers = np.cumsum(self.sizes[which] + len(self.optimum.parameters)) // _STACKED_ROWS
        return filter(len, np.split(which, np.flatnonzero(np.diff(numbers)) + 1))

    def own(self, which: Ints) -> Gradients:
        """What each unit adds to the gradient."""
        reached = (self._touched[which] @ self._rows).tocoo()
        owners, rows = reached.row.astype(np.intp), reached.col
        rest = self.units.codes[rows] != which[owners]
        copies = np.append(2 * owners, 2 * owners[rest] + 1)
        return _Stack(self.optimum, np.append(rows, rows[rest]), copies, len(which))


class _Stack:
    """Copies of rows as one model. Copy 2b has the clusters of unit b; 2b + 1 lacks the unit."""

    def __init__(self, optimum: Optimum, rows: Ints, copies: Ints, count: int) -> None:
        self.optimum, self.rows, self.copies = optimum, rows, copies
        problem = optimum.problem
        self.x, self.z = problem.predictor.x[rows], problem.predictor.z[rows]
        self.response, self.weights = problem.response.take(rows), problem.design.weights[rows]
        entries = (1.0 - 2 * (copies % 2), (copies // 2, np.arange(len(rows))))
        self.signs = csr_array(entries, (count, len(rows)))

    def _copied(self, term: RandomTerm) -> RandomTerm:
        grouping = term.grouping
        keys = self.copies * len(grouping.labels) + grouping.codes[self.rows]
        used, codes = np.unique(keys, return_inverse=True)
        return replace(term, grouping=Grouping(grouping.name, codes, ("",) * len(used)))

    @cached_property
    def kernel(self) -> Kernel:
        optimum, whole = self.optimum, self.optimum.problem.layout
        layout = Layout([self._copied(term) for term in whole.terms], len(self.rows))
        start = np.empty(layout.size)
        start[layout.places] = optimum.effects[whole.places[self.rows]]
        return kernel_for(layout, optimum.solution.points, start)

    def __call__(self, moves: Floats) -> Floats:
        optimum, owners = self.optimum, self.copies // 2
        coordinates, changes = optimum.problem.coordinates, moves @ optimum.axes.T
        eta = optimum.eta[self.rows] + dot(self.x, changes[owners, : coordinates.p])
        factors = coordinates.factor(optimum.parameters + changes)
        loadings = apply(factors[owners].mT, self.z)
        with np.errstate(all="ignore"):
            found = self.kernel.integrate(self.response, eta, loadings, self.weights)
            down, across = coordinates.free
            parts = [self.x * found.eta[:, None], self.z[:, down] * found.loadings[:, across]]
        return np.hstack([self.signs @ part for part in parts]) @ optimum.axes
