"""The likelihood without each of B units, each at its own parameters, with its gradient.

Parameters are moves (B, s) from the fit along `Optimum.axes`, so they are in standard errors.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from influence_core.arrays import Floats, Ints
from influence_core.deletion.driver import in_batches
from influence_core.design.design import Grouping, RandomTerm
from influence_core.design.units import Units
from influence_core.models.families.family import Family
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.problem import kernel_for
from influence_core.models.likelihood.batched_laplace import FINE
from influence_core.models.likelihood.integral import CaseWeights, Kernel
from influence_core.models.likelihood.laplace import Layout
from influence_core.numerics.batched import apply, dot, symmetric
from influence_core.numerics.bfgs import Objectives
from influence_core.numerics.differences import FORWARD_STEP

_STACKED_ROWS = 8000
_IN_STEP = 1e-8  # for modes that are found side by side, whose errors cancel in differences


def batch_size(optimum: Optimum) -> int:
    problem = optimum.problem
    return (problem.scalar or problem.batched).batch_size if _is_laplace(optimum) else 1


def gradient_seconds(optimum: Optimum) -> float:
    """Roughly what one gradient from all the rows takes."""
    problem, effects = optimum.problem, optimum.loadings.shape[1]
    by_row = (0.1 + 0.05 * effects) * (1 + len(problem.family.parts))
    if not _is_laplace(optimum):
        by_row += 0.01 * optimum.solution.points**effects * (1 + len(problem.family.parts))
        return 1e-6 * (300 + by_row * problem.design.n)
    return 1e-6 * (by_row * problem.design.n + 2 * problem.batched.structure.cost(0))


def _is_laplace(optimum: Optimum) -> bool:
    return optimum.solution.points == 1 and bool(optimum.problem.design.terms)


def without(optimum: Optimum, units: Units, which: Ints, tolerance: float = FINE) -> Objectives:
    """From all the remaining rows. `tolerance` is that of the effects' modes."""
    weights = optimum.problem.design.weights[:, None] * (units.codes[:, None] != which)
    if _is_laplace(optimum):
        return _searching(optimum, weights, tolerance)
    marginals = [replace(optimum.marginal(), weights=own.copy()) for own in weights.T]

    def one_by_one(moves: Floats) -> tuple[Floats, Floats]:
        points = optimum.parameters + moves @ optimum.axes.T
        found = [marginal(point) for marginal, point in zip(marginals, points, strict=True)]
        return np.array([v for v, _ in found]), np.array([g for _, g in found]) @ optimum.axes

    return one_by_one


def values_without(
    optimum: Optimum, units: Units, which: Ints, moves: Floats, drops: Floats
) -> Iterator[tuple[Ints, Floats]]:
    """By batch, the likelihood without each unit at its move, less the family's constants.

    `moves` is (U, s), and `drops` (U,) holds the fall in the full data's likelihood there.
    """
    if len(optimum.problem.design.groupings) < 2 and (clusters := Clusters.of(optimum, units)):
        for some in clusters.batches(which):  # in time linear in the rows
            yield some, optimum.value - drops[some] + clusters.lost(some).values(moves[some])
        return
    for some in in_batches(which, batch_size(optimum)):
        yield some, without(optimum, units, some)(moves[some])[0]


def gradients_around(
    optimum: Optimum, units: Units, which: Ints, moves: Floats, count: int
) -> Floats:
    """(1 + count, B, s) without each unit, in one call.

    They are at its move, and then a forward step from there along each of the first `count` axes.
    """
    steps = FORWARD_STEP * np.eye(1 + count, moves.shape[1], -1)
    points = (moves + steps[:, None]).reshape(-1, moves.shape[1])
    found = without(optimum, units, np.tile(which, 1 + count), _IN_STEP)(points)[1]
    return found.reshape(1 + count, *moves.shape)


def information_without(
    optimum: Optimum, units: Units, which: Ints, moves: Floats
) -> Floats | None:
    """(B, s, s) at each unit's move. None unless the data are so few that one call pays."""
    size = moves.shape[1]
    # Modes from scratch take twice the steps, so the limit is lower than for separate points.
    if not optimum.problem.suits_one_call(optimum.solution.points, 3 * (1 + size) * len(which)):
        return None
    found = gradients_around(optimum, units, which, moves, size)
    return symmetric(np.moveaxis(found[0] - found[1:], 0, -1) / FORWARD_STEP)


def laplace(optimum: Optimum, count: int) -> Objectives:
    """Laplace's approximation for all the rows, at `count` points."""
    return _searching(optimum, np.repeat(optimum.problem.design.weights[:, None], count, 1), FINE)


def _searching(optimum: Optimum, weights: Floats, tolerance: float) -> Objectives:
    search = optimum.problem.search(weights, optimum.mode, tolerance)

    def along_axes(moves: Floats) -> tuple[Floats, Floats]:
        values, gradients = search(optimum.parameters + moves @ optimum.axes.T)
        return values, gradients @ optimum.axes

    return along_axes


class Clusters:
    """In a nested model the outermost groups are independent, so a unit changes only its own."""

    def __init__(self, optimum: Optimum, units: Units, codes: Ints) -> None:
        self.optimum, self.units, self._codes = optimum, units, codes

    @cached_property
    def _rows(self) -> csr_array:
        n = len(self._codes)
        return csr_array((np.ones(n), (self._codes, np.arange(n))))

    @cached_property
    def _touched(self) -> csr_array:
        units, codes, inside = self.units, self._codes, self.units.codes >= 0
        pairs = (units.codes[inside], codes[inside])
        return csr_array((np.ones(inside.sum()), pairs), (len(units), codes.max() + 1))

    @cached_property
    def sizes(self) -> Floats:
        """(U,) rows in the copies of a unit's clusters, with it and without it."""
        return 2 * (self._touched.sign() @ np.bincount(self._codes)) - self.units.sizes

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

    def lost(self, which: Ints) -> "_Stack":
        """How leaving out each unit changes the likelihood, give or take a constant."""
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
        self.family, self.weights = problem.family.take(rows), problem.design.weights[rows]
        entries = (2.0 * (copies % 2) - 1, (copies // 2, np.arange(len(rows))))
        self.signs = csr_array(entries, (count, len(rows)))
        self._last: tuple[Floats, Floats, Floats] | None = None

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

    def _at(self, moves: Floats) -> tuple[Family, Floats, Floats]:
        """The rows' family, fixed predictor and loadings, each at its own unit's move."""
        optimum, owners = self.optimum, self.copies // 2
        coordinates, changes = optimum.problem.coordinates, moves @ optimum.axes.T
        eta = optimum.eta[self.rows] + dot(self.x, changes[owners, : coordinates.p])
        factors = coordinates.factor(optimum.parameters + changes)
        family = self.family.placed(coordinates.own(optimum.parameters + changes)[owners])
        return family, eta, apply(factors[owners].mT, self.z)

    def values(self, moves: Floats) -> Floats:
        """(B,) the changes themselves, for a model of at most one grouping factor."""
        family, eta, loadings = self._at(moves)
        if not self.optimum.problem.design.terms:
            return np.asarray(self.signs @ (self.weights * family.values(eta)[0]))
        codes = self._copied(self.optimum.problem.layout.terms[0]).grouping.codes
        owners = np.zeros(codes.max() + 1, dtype=np.intp)
        owners[codes] = self.copies
        cases = CaseWeights(np.ones(2 * len(moves) + 1), self.copies, {0: owners})
        found = self.kernel.integrate(family, eta, loadings, self.weights, cases, by_weight=False)
        if found.powers is None:
            return np.full(len(moves), np.nan)
        return found.powers[1::2] - found.powers[::2]

    def __call__(self, moves: Floats) -> tuple[Floats, Floats]:
        optimum, (family, eta, loadings) = self.optimum, self._at(moves)
        coordinates = optimum.problem.coordinates
        with np.errstate(all="ignore"):
            found = self.kernel.integrate(family, eta, loadings, self.weights, by_weight=False)
            down, across = coordinates.free
            parts = [self.x * found.eta[:, None], self.z[:, down] * found.loadings[:, across]]
            parts += [family.chained(found.own.T)] if family.parts else []
        gradients = np.hstack([self.signs @ part for part in parts]) @ optimum.axes
        # The kernel gives one value for all copies, so each unit's is the gradient's integral.
        values = np.zeros(len(moves))
        if self._last is not None:
            values = self._last[1] + dot(moves - self._last[0], gradients + self._last[2]) / 2
        self._last = moves, np.nan_to_num(values), np.nan_to_num(gradients)
        return values, gradients
