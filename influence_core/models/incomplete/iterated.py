"""EM to convergence without each unit, (3.1), from sufficient statistics by pattern.

The E step without a unit is the E step of all patterns less that of the unit's own rows. The second
is cheap. The first is nearly linear over the small moves that most deletions cause, so every unit
is first solved with its tangent. Units are then solved again with the true E step, largest move
first, until the errors seen so far show that the rest are already within tolerance.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.units import Units
from influence_core.models.incomplete import em
from influence_core.models.incomplete.cases import Cases, Cells
from influence_core.models.incomplete.one_step import BATCH, Deleted, batches, without
from influence_core.models.incomplete.solution import Solution
from influence_core.progress import Progress

TOLERANCE = 1e-4  # in standard errors, on twice the worst error seen for a move of that size
ALWAYS_TRUE = 20_000  # units times patterns up to which the tangent is not worth using
_CHECKED = 128  # units solved with the true E step before the tangent is trusted for any
_MAX_STEPS = 40
_IMAGINARY = 1e-30


class Iteration:
    """Solves the fixed point of EM with the full fit's Jacobian, in two or three steps."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.cases = solution, solution.cases
        columns = self.cases.columns
        unknown = np.zeros((columns.d, columns.d), dtype=bool)
        unknown[columns.incomplete] = True
        self.entries = np.nonzero(np.triu(unknown | unknown.T))  # those that the E step changes
        self.whiten = em.whitener(solution.moments)

    def deleted(self, units: Units, progress: Progress) -> Deleted:
        """NaN for the units that need a true refit."""
        deleted = Deleted.unknown(len(units), len(self.solution.beta))
        pending = np.flatnonzero(~fragile(self.cases, units))
        sizes = np.full(len(units), np.inf)
        patterns = len(self.cases.missing)
        if len(pending) * patterns > ALWAYS_TRUE:
            done = 0
            for positions, own in batches(self.cases, units, pending):
                progress(0.7 * done / len(pending), "Iterating EM without each unit")
                result, sizes[positions] = self._solve(own, self._tangent, 1e-6)
                deleted.put(positions, result)
                done += len(positions)
        pending = pending[np.argsort(-sizes[pending], kind="stable")]

        worst, checked = 0.0, 0
        for positions, own in batches(self.cases, units, pending, patterns):
            if checked >= _CHECKED and 2 * worst * sizes[positions[0]] ** 2 < TOLERANCE:
                break
            share = np.searchsorted(-sizes[pending], -sizes[positions[0]]) / len(pending)
            progress(0.7 + 0.3 * share, "Checking the largest moves")
            result, _ = self._solve(own, self._true, 1e-9)
            ratios = self._gap(deleted, positions, result) / sizes[positions] ** 2
            ratios = ratios[np.isfinite(ratios)]
            worst, checked = max(worst, ratios.max(initial=0)), checked + len(ratios)
            deleted.put(positions, result)
        return deleted

    def _solve(
        self, own: Cells, total: Callable[[em.Parameters], Floats], tolerance: float
    ) -> tuple[Deleted, Floats]:
        """Each owner's estimates and the relative size of its move; NaN and ∞ if unsettled."""
        n, columns, (first, second) = self.cases.n, self.cases.columns, self.entries
        left = (n - np.bincount(own.owners, own.sizes, own.count))[:, None, None]
        totals = without(self.solution, own)
        moments, weighted = totals[:, 0] / left, totals[:, 1]
        tolerance = max(tolerance / np.sqrt(n), 10 * em.noise(self.solution.moments))
        settled, active = np.zeros(own.count, dtype=bool), np.arange(own.count)
        previous = np.full(own.count, np.inf)
        for _ in range(_MAX_STEPS):
            parameters = em.maximise(moments[active], columns)
            totals = total(parameters) - em.expect(parameters, own, columns)
            residual = (totals[:, 0] / left[active] - moments[active])[:, first, second]
            step = self._symmetric(residual @ self._accelerator)
            moments[active] += step
            weighted[active] = totals[:, 1]
            size = self._norm(step)
            rate = np.where(np.isfinite(previous), size / previous, 0.5)
            done = (size < tolerance) | (size * np.maximum(rate, 0.03) < tolerance * (1 - rate))
            settled[active[done]] = True
            going = ~done & (rate < 1) & (size < 1)
            if not going.any():
                break
            active, previous, own = active[going], size[going], own.take(going)

        sizes = self._norm(moments - self.solution.moments)
        settled &= sizes < 1  # which proves that the moments are positive definite
        result = Deleted.unknown(len(left), len(self.solution.beta))
        fine = np.flatnonzero(settled)
        result.put(fine, Deleted.of(self.solution, moments[fine], weighted[fine]))
        return result, np.where(settled, sizes, np.inf)

    def _true(self, parameters: em.Parameters) -> Floats:
        cells = self.cases.patterns.repeated(len(parameters.variance))
        return em.expect(parameters, cells, self.cases.columns)

    def _tangent(self, parameters: em.Parameters) -> Floats:
        change = (_flat(parameters) - _flat(self.solution.parameters)) @ self._slopes
        return self.solution.totals + change.reshape(-1, *self.solution.totals.shape)

    @cached_property
    def _slopes(self) -> Floats:
        """(kd + 1, 2d²) the derivative of the E step in what it reads of the parameters."""
        full = self.solution.parameters
        centre = _flat(full)
        points = centre + 1j * _IMAGINARY * np.eye(centre.size)
        pieces = -(-len(points) * self.cases.patterns.products.size // BATCH)
        slopes = []
        for piece in np.array_split(points, min(pieces, len(points))):
            precision = piece[:, 1:].reshape(len(piece), *full.precision.shape[1:])
            slopes.append(self._true(em.Parameters(full.beta, piece[:, 0], precision)).imag)
        return np.concatenate(slopes).reshape(len(points), -1) / _IMAGINARY

    @cached_property
    def _accelerator(self) -> Floats:
        """(I − J)⁻¹ for row vectors, where J is the Jacobian of one EM step in `entries`."""
        identity = np.eye(len(self.entries[0]))
        points = self.solution.moments + 1j * _IMAGINARY * self._symmetric(identity)
        totals = self._tangent(em.maximise(points, self.cases.columns))
        jacobian = totals[:, 0, self.entries[0], self.entries[1]].imag / _IMAGINARY / self.cases.n
        return np.linalg.inv(identity - jacobian)

    def _symmetric(self, values: Floats) -> Floats:
        first, second = self.entries
        matrices = np.zeros((len(values), *self.whiten.shape))
        matrices[:, first, second] = matrices[:, second, first] = values
        return matrices

    def _norm(self, changes: Floats) -> Floats:
        relative = self.whiten @ changes @ self.whiten.T
        return np.sqrt(np.einsum("ujk,ujk->u", relative, relative))

    def _gap(self, deleted: Deleted, positions: Ints, other: Deleted) -> Floats:
        """How far two results are apart, in standard errors of β and σ² together."""
        moves, variance = deleted.moves[positions] - other.moves, self.solution.variance
        squares = np.einsum("uj,uj->u", moves @ self.solution.information, moves) / variance
        relative = (deleted.variance[positions] - other.variance) / variance
        return np.sqrt(squares + self.cases.n * relative**2 / 2)


def _flat(parameters: em.Parameters) -> np.ndarray:
    count, k, d = parameters.precision.shape
    return np.column_stack([parameters.variance, parameters.precision.reshape(count, k * d)])


def fragile(cases: Cases, units: Units) -> Mask:
    """Units that may hold nearly all that is known about some parameter.

    Subtracting one would cancel digits or leave the model unidentified. There are few, since each
    set of leverages sums to its number of columns.
    """
    seen = ~cases.missing[cases.pattern]
    given = [*range(cases.columns.complete), cases.columns.d - 1]
    blocks = [cases.z[:, given]] + [
        cases.z[:, [*given, cases.columns.complete + j]] * rows[:, None]
        for j, rows in enumerate(seen.T)
    ]
    found = np.zeros(len(units), dtype=bool)
    for block in blocks:
        reach = block @ np.linalg.pinv(block.T @ block, hermitian=True)
        found |= units.total(np.einsum("ij,ij->i", reach, block)) > 0.99
    for first, second in np.argwhere(np.triu(cases.together <= units.sizes.max(), 1)):
        both = seen[:, first] & seen[:, second]
        found |= units.total(both * 1.0) == cases.together[first, second]
    return found
