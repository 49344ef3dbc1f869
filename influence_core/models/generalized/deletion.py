"""Send each unit down the cheapest route that is exact for it. All end at a checked maximum.

surrogate: a polynomial for the full data, less the unit's exact share. For nested models.
direct: quasi-Newton steps on all the remaining rows, from the type II estimate.
rebuilt: a new fit, for units that change the model or that defeat the other routes.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.basis import orthonormal_basis
from influence_core.design.units import Units
from influence_core.models import statuses
from influence_core.models.ascent import updated
from influence_core.models.effects.stacks import apply, dot
from influence_core.models.generalized.fitting import forward_information
from influence_core.models.generalized.ledger import Ledger
from influence_core.models.generalized.peaks import FEW_GROUPS, doubtful_units, may_have_rivals
from influence_core.models.generalized.rebuilt import rebuild
from influence_core.models.generalized.removal import Clusters, Gradients, without
from influence_core.models.generalized.steps import emptied_groups, firm_inverse, one_steps
from influence_core.models.generalized.surrogate import Surrogate, point_count
from influence_core.models.results import Deletion, Depth
from influence_core.models.variances import CLOSE_PEAK
from influence_core.progress import Progress, part

if TYPE_CHECKING:
    from influence_core.models.generalized.model import GeneralizedModel

# In standard errors.
_TOLERANCE = 1e-4  # of the surrogate's error estimate
_SETTLED = 2e-5
_LONGEST_STEP = 1.5
_ITERATIONS = 30
_DEGREES = (3, 5, 7)
_MOST_POINTS = 3000
_MOST_REFITTED_ROWS = 4_000_000  # over all the new fits that look for another peak


def delete(model: "GeneralizedModel", units: Units, depth: Depth, progress: Progress) -> Deletion:
    ledger = Ledger(model.optimum, len(units), depth)
    if model.optimum.regular:
        _Router(model, units, ledger, progress).run()
    else:
        ledger.note(np.arange(len(units)), statuses.NO_MAXIMUM)
    measures = _row_measures(model, units) | ledger.measures
    return Deletion(
        measures,
        ledger.statuses.texts,
        ledger.beta,
        ledger.errors,
        ledger.theta,
        ledger.statuses.concerns,
    )


def _row_measures(model: "GeneralizedModel", units: Units) -> dict[str, Floats]:
    working, fitted = model.optimum.working, model.fitted()
    rows = {"leverage": working.leverage, "leverage_total": working.total_leverage}
    if np.all(units.sizes == 1):
        rows["residual"] = working.residual
        rows["residual_marginal"] = fitted.observed - fitted.marginal
        rows["residual_conditional"] = fitted.observed - fitted.conditional
    return {key: units.total(values) for key, values in rows.items()}


class _Router:
    def __init__(
        self, model: "GeneralizedModel", units: Units, ledger: Ledger, progress: Progress
    ) -> None:
        self.model, self.optimum, self.units, self.ledger = model, model.optimum, units, ledger
        self.clusters, self._progress = Clusters.of(self.optimum, units), progress
        self.size = self.optimum.axes.shape[1]
        self.done = np.zeros(len(units), dtype=bool)
        self.starts = np.zeros((len(units), self.size))
        self.guesses: list[Floats] = [np.empty(0)] * len(units)  # of each unit's covariance

    def run(self) -> None:
        exact = self.ledger.depth is Depth.EXACT
        fragile = self._approximate(part(self._progress, 0, 0.2) if exact else self._progress)
        if not exact:
            return
        doubtful = self._may_change_peak() & ~fragile
        if doubtful.sum() * self.optimum.problem.design.n > _MOST_REFITTED_ROWS:
            self.ledger.note(np.flatnonzero(doubtful), statuses.OTHER_PEAK)
            doubtful[:] = False
        usable = ~fragile & ~doubtful
        # A direction that is flat for the full data need not be so without a unit.
        if 0 < self.size == len(self.optimum.parameters):
            if self.clusters is not None:
                self._through_surrogates(self.clusters, usable)
            self._directly(np.flatnonzero(usable & ~self.done))
        for unit in np.flatnonzero(~self.done):
            rebuild(self.model, self.ledger, int(unit), self.units.codes == unit)
            self.done[unit] = True
            self._report()

    def _may_change_peak(self) -> Mask:
        """The quick routes follow the full fit's peak; only a new fit looks for others."""
        problem, solution = self.optimum.problem, self.optimum.solution
        large_units = len(self.units) <= FEW_GROUPS
        if solution.lead < CLOSE_PEAK or (large_units and may_have_rivals(problem, solution)):
            return np.ones(len(self.units), dtype=bool)
        moves = np.linalg.norm(self.starts[:, problem.p :], axis=1)
        return doubtful_units(self.optimum, self.units, moves, self._report)

    def _report(self, *_: object) -> None:
        done, total = int(self.done.sum()), len(self.done)
        self._progress(0.2 + 0.8 * done / total, f"Left out {done:,} of {total:,}")

    def _approximate(self, progress: Progress) -> Mask:
        """Record types I and II, and find the units that change the model."""
        ledger, units, design = self.ledger, self.units, self.optimum.problem.design
        weak = np.zeros(len(units), dtype=np.intp)
        separate = np.zeros(self.starts.shape)
        for steps in one_steps(self.optimum, units, self.clusters) if self.size else ():
            ledger.steps(steps)
            separate[steps.which] = steps.separate
            weak[steps.which], self.starts[steps.which] = steps.weak, steps.joint
            for unit, covariance in zip(steps.which, steps.covariance, strict=True):
                self.guesses[unit] = covariance
            progress(steps.which[-1] / len(units), "Taking one step without each unit")

        left = [len(g.labels) for g in design.groupings.values()] - emptied_groups(
            self.optimum, units
        )
        lonely = (left < 2).any(axis=1) | (design.n - units.sizes <= self.optimum.problem.p)
        for unit in np.flatnonzero(lonely | (weak > 0)):
            which, lost, nullity = np.array([unit]), np.ones(len(design.x_names), dtype=bool), 0
            if not lonely[unit]:
                basis = orthonormal_basis(design.x[units.codes != unit])
                lost, nullity = ~basis.estimable, int((~basis.kept).sum())
            status = statuses.coefficients_lost(np.array(design.x_names)[lost].tolist())
            if lonely[unit] or weak[unit] > nullity:
                status = statuses.TOO_FEW_ROWS_OR_GROUPS if lonely[unit] else statuses.NO_STEPS
                lost[:], ledger.theta[unit] = True, np.nan
                ledger.withhold_steps(which)
            else:
                determined = basis.inverse @ self.optimum.problem.coordinates.x_map
                ledger.remaining(int(unit), "type1", separate[unit], determined)
                ledger.remaining(int(unit), "type2", self.starts[unit], determined)
            ledger.beta[unit, lost] = ledger.errors[unit, lost] = np.nan
            if ledger.depth is not Depth.EXACT or status == statuses.NO_STEPS:
                ledger.note(which, status)
        return lonely | (weak > 0)

    def _through_surrogates(self, clusters: Clusters, usable: Mask) -> None:
        """Try ever higher degrees, while they cost less than the direct route would."""
        shares = clusters.sizes / self.optimum.problem.design.n
        lengths = np.linalg.norm(self.starts, axis=1)
        for degree in _DEGREES:
            pending = np.flatnonzero(usable & ~self.done & (shares < 0.8) & (lengths < 1))
            count = point_count(self.size, degree)
            if count > min((1 - shares[pending]).sum() * (self.size + 4) / 2, _MOST_POINTS):
                return
            radius = max(float(np.quantile(lengths[pending], 0.5)), 0.004 * degree**2)
            surrogate = Surrogate(self.optimum, degree, radius, self._report)
            for which in clusters.batches(
                pending[_errors(surrogate, self.starts[pending]) < _TOLERANCE]
            ):
                own = clusters.own(which)
                moves, covariance, good = self._climb(lambda m: surrogate(m) - own(m), which)  # noqa: B023
                good &= (
                    surrogate.error(moves)
                    < _TOLERANCE
                    * np.sqrt(self.size / np.maximum(np.einsum("bii->b", covariance), 1e-9))
                    * 2
                )
                self._enter(which[good], moves[good], covariance[good], surrogate.drop(moves[good]))

    def _directly(self, pending: Iterable[int]) -> None:
        optimum, whole = self.optimum, self.optimum.marginal()
        for unit in pending:
            which = np.array([unit])
            moves, covariance, good = self._climb(without(optimum, self.units, which), which)
            if good[0]:
                drop = optimum.value - whole(optimum.parameters + optimum.axes @ moves[0])[0]
                self._enter(which, moves, covariance, np.array([drop]))

    def _climb(self, gradients: Gradients, which: Ints) -> tuple[Floats, Floats, Mask]:
        """BFGS without a line search, then a Newton step that confirms a maximum."""
        moves = _capped(self.starts[which])
        covariance, gradient = np.array([self.guesses[unit] for unit in which]), gradients(moves)
        for _ in range(_ITERATIONS):
            step = _capped(np.nan_to_num(apply(covariance, gradient)))
            step[dot(step, step) < _SETTLED**2] = 0
            if not step.any():
                break
            moves, before, gradient = moves + step, gradient, gradients(moves + step)
            covariance = updated(covariance, step, before - gradient)
        information = forward_information(lambda move: gradients(moves + move), gradient)
        covariance, weak = firm_inverse(np.nan_to_num(information))
        step = apply(covariance, gradient)
        return moves + step, covariance, (weak == 0) & (dot(step, step) < (10 * _SETTLED) ** 2)

    def _enter(self, which: Ints, moves: Floats, covariance: Floats, drop: Floats) -> None:
        optimum, fixed = self.optimum, self.optimum.axes[: self.optimum.problem.p]
        parameters = optimum.parameters + moves @ optimum.axes.T
        self.ledger.exact(which, parameters, fixed @ covariance @ fixed.T, drop)
        self.done[which] = True
        self._report()


def _errors(surrogate: Surrogate, moves: Floats) -> Floats:
    parts = np.array_split(moves, 1 + len(moves) // 1000)
    return np.concatenate([surrogate.error(some) for some in parts])


def _capped(steps: Floats) -> Floats:
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    return steps * _LONGEST_STEP / np.maximum(lengths, _LONGEST_STEP)
