"""The external and internal norms of one-step and fully iterated deletion (section 5)."""

from collections.abc import Iterable, Iterator

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion import statuses
from influence_core.deletion.driver import Route, Routes
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.deletion.results import DeletionResults, FullFit
from influence_core.design.units import ROW, Units
from influence_core.models.incomplete.iterated import Iteration
from influence_core.models.incomplete.one_step import SINGULAR, Deleted, one_step
from influence_core.models.incomplete.solution import Solution
from influence_core.models.model import Model
from influence_core.models.refits import record_refit, refit_without
from influence_core.numerics.batched import quadratic
from influence_core.progress import Progress


class IncompleteRoutes(Routes):
    def __init__(
        self, model: Model, solution: Solution, iteration: Iteration, units: Units, depth: Depth
    ) -> None:
        self._model, self._solution, self._iteration = model, solution, iteration
        precision = solution.information / solution.variance
        full = FullFit(model.estimates.beta, solution.cases.scaling, precision, 1)
        self.results = DeletionResults(full, units, depth, {"cook_beta_actual": Depth.EXACT})
        self._first = one_step(solution, units)

    def one_pass(self, progress: Progress) -> Mask:
        results = self.results
        self._record(np.arange(len(results.units)), self._first)
        if results.depth is not Depth.EXACT:
            lost = np.flatnonzero(np.isnan(self._first.variance))
            results.note(lost, statuses.SOME_COEFFICIENT_LOST)
        return np.zeros(len(results.units), dtype=bool)

    def influence(self) -> Floats:
        return quadratic(self.results.full.precision, self._first.moves)

    def accelerators(self) -> Iterable[Route]:
        return [self._iterated] if self.results.depth is Depth.EXACT else []

    def _iterated(self, _: Ints) -> Iterator[Ints]:
        found = self._iteration.deleted(self.results.units, self.progress)
        every = np.arange(len(found.variance))
        self._record(every, found)
        self.results.record_distance(every, "actual", found.moves)
        yield every[~np.isnan(found.variance)]

    def full_refit(self, unit: int) -> None:
        refit = refit_without(self._model, self.results.units.codes == unit)
        record_refit(self.results, unit, refit)

    def _record(self, which: Ints, found: Deleted) -> None:
        variance = np.where(found.variance < 0, np.nan, found.variance)[:, None]  # a step overshot
        theta = variance * self._solution.cases.response_scale**2
        self.results.record_estimates(which, found.moves, None, theta)
        self.results.errors[which] = np.sqrt(found.spread * variance)

    def outcome(self) -> Deletion:
        results, solution, units = self.results, self._solution, self.results.units
        measures = {
            "leverage": units.total(solution.leverage),
            "completeness": units.total(solution.weights) / units.sizes,
        }
        if units.level == ROW and np.all(units.sizes == 1):
            measures["residual"] = units.total(_standardized(solution))
        # The divisor and the variance are those that reproduce the paper's Table 2.
        names, n = self._model.design.x_names, solution.cases.n
        divisor = max(len(names) - ("(Intercept)" in names), 1) * n / (n - 1)
        versions = {"onestep": (self._first.moves, self.influence())}
        if results.depth is Depth.EXACT:
            versions["actual"] = results.moves, results.measures["cook_beta_actual"]
        root = np.linalg.cholesky(results.full.precision)
        for version, (moves, squares) in versions.items():
            measures[f"d_external_{version}"] = squares / divisor
            measures[f"d_internal_{version}"] = _internal(moves @ root, units)
        found = results.outcome(measures)
        if len(units) > len(root):
            return found
        # Not noted in `results`, since a unit of a partial outcome may yet get a graver status.
        plain, (concern, text) = found.concerns == 0, statuses.NO_INTERNAL_NORM
        found.status[plain], found.concerns[plain] = text, concern
        return found


def _standardized(solution: Solution) -> Floats:
    left = np.where(1 - solution.leverage > SINGULAR, 1 - solution.leverage, np.nan)
    return solution.residuals / np.sqrt(solution.variance * solution.weights * left)


def _internal(moves: Floats, units: Units) -> Floats:
    """(5.5). It compares a unit with all others of its level, so it needs them all."""
    known = np.isfinite(moves[:, 0])
    if np.count_nonzero(units.codes < 0) > units.unassigned or known.sum() <= moves.shape[1]:
        return np.full(len(moves), np.nan)
    finite = moves[known]
    reach = moves @ np.linalg.pinv(finite.T @ finite, hermitian=True, rtol=1e-12)
    return np.einsum("uj,uj->u", reach, moves)
