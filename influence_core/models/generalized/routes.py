"""The routes to a generalized model's estimates without each unit. docs/numerics.md has more.

interpolated: a polynomial for the full data's gradient, less the unit's exact share. For nested
    models, in which that share involves few rows.
corrected: the same with the working model's share, and then one exact gradient to correct it.
    For the rows of crossed models.
searched: the direct route and a search for other peaks, for the units that may have one.
direct: quasi-Newton steps on all the remaining rows.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion import statuses
from influence_core.deletion.driver import NO_UNITS, Route, Routes, in_batches
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.design.units import Units
from influence_core.models.generalized.downdate import (
    Clusters,
    batch_size,
    information_without,
    laplace,
    without,
)
from influence_core.models.generalized.full_refit import full_refit
from influence_core.models.generalized.interpolated_score import InterpolatedScore, point_count
from influence_core.models.generalized.multistart import PeakWatch
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.results import GeneralizedResults
from influence_core.models.generalized.run_off import RunOff
from influence_core.models.generalized.steps import (
    Steps,
    crossed_row_shares,
    crossed_steps,
    firm_inverse,
    one_steps,
    working_moves,
)
from influence_core.models.model import Model
from influence_core.numerics.batched import apply, dot, quadratic
from influence_core.numerics.bfgs import Objectives, bfgs_together
from influence_core.numerics.differences import forward_information
from influence_core.numerics.parallel import in_order
from influence_core.progress import Progress, silent

# In standard errors.
_TOLERANCE = 1e-4  # of the polynomial's error estimate
_CORRECTION = 1.5e-3  # the longest exact correction that leaves the Hessian to be trusted
_SETTLED, _LONGEST_STEP = 2e-5, 1.5
_ITERATIONS = 30
_MOST_POINTS = 3000
_FEW_CELLS = 30_000  # units × rows, below which the direct route is quicker than any polynomial
_DEAR = 25  # quadrature nodes for each group, from which Laplace's approximation is far cheaper


@dataclass(frozen=True)
class _Climbed:
    moves: Floats  # (B, s)
    covariance: Floats  # (B, s, s)
    good: Mask


class GeneralizedRoutes(Routes):
    results: GeneralizedResults

    def __init__(self, model: Model, optimum: Optimum, units: Units, depth: Depth) -> None:
        self.model, self.optimum, self.units = model, optimum, units
        self.results = GeneralizedResults(optimum, units, depth)
        self._clusters, self._size = Clusters.of(optimum, units), optimum.axes.shape[1]
        self._single = bool(np.all(units.sizes == 1))
        # With crossed factors one step costs a group as much as its refit, so they go together.
        self._late_steps = self._clusters is None and not self._single and self._size > 0
        # A direction that is flat for the full data need not be so without a unit. Only along
        # those of the family's own parameters can that be checked.
        self._run_off = RunOff(optimum)
        held = optimum.run_off.shape[1] * self._run_off.can_be_watched
        self._may_climb = depth is Depth.EXACT and 0 < self._size == len(optimum.parameters) - held
        self._starts = np.zeros((len(units), self._size))
        self._guesses = np.zeros((len(units) * self._may_climb, self._size, self._size))
        self._doubtful = np.zeros(len(units), dtype=bool)  # whose peak may be another one
        self._progress: Progress = silent

    def one_pass(self, progress: Progress) -> Mask:
        results, optimum, units = self.results, self.optimum, self.units
        every, self._progress = np.arange(len(units)), progress
        if not optimum.regular:
            results.note(every, statuses.NO_MAXIMUM)
            return np.ones(len(units), dtype=bool)
        fragile = results.too_few.copy()
        if self._late_steps:
            results.working_step(*working_moves(optimum, units))
        else:
            for steps in one_steps(optimum, units, self._clusters) if self._size else ():
                fragile[steps.which] |= ~self._stepped(steps)
                progress(steps.which[-1] / len(units), "Taking one step without each unit")
        results.withhold_steps(every[results.too_few], statuses.TOO_FEW_ROWS_OR_GROUPS)
        return fragile

    def _stepped(self, steps: Steps) -> Mask:
        """Record types I and II, and say which units may go on by a quick route."""
        self.results.steps(steps)
        usable = (steps.weak == 0) & ~np.isin(steps.which, list(self.results.own_lost))
        if self._may_climb:
            lengths = np.linalg.norm(steps.joint, axis=1, keepdims=True)
            self._starts[steps.which] = steps.joint / np.maximum(lengths / _LONGEST_STEP, 1)
            self._guesses[steps.which] = steps.covariance
            moves = np.linalg.norm(steps.joint[usable, self.optimum.problem.p :], axis=1)
            refit, doubtful = self._watch.check(steps.which[usable], moves, self._progress)
            self.results.note(steps.which[usable][doubtful], statuses.OTHER_PEAK)
            self._doubtful[steps.which[usable]] = refit
        return usable

    @cached_property
    def _watch(self) -> PeakWatch:
        return PeakWatch(self.optimum, self.units)

    def accelerators(self) -> Iterable[Route]:
        if self._late_steps:
            return [self._stepped_and_direct, self._searched]
        if not self._may_climb:
            return []
        return [
            self._searched,
            self._interpolated if self._clusters else self._corrected,
            self._direct,
        ]

    def needs_refits(self) -> bool:
        return self.results.depth is Depth.EXACT and self.optimum.regular

    def full_refit(self, unit: int) -> None:
        full_refit(self.model, self.results, unit)

    def outcome(self) -> Deletion:
        working, fitted = self.optimum.working, self.model.fitted()
        rows = {"leverage": working.leverage, "leverage_total": working.total_leverage}
        if self._single:
            rows["residual"] = working.residual
            rows["residual_marginal"] = fitted.observed - fitted.marginal
            rows["residual_conditional"] = fitted.observed - fitted.conditional
        return self.results.outcome({key: self.units.total(values) for key, values in rows.items()})

    def _interpolated(self, pending: Ints) -> Iterator[Ints]:
        """Try ever higher degrees, while they cost less than the direct route would."""
        optimum, clusters, size = self.optimum, self._clusters, self._size
        assert clusters is not None
        shares, lengths = clusters.sizes / optimum.problem.design.n, self._lengths
        pending = pending[((shares < 0.8) & (lengths < 1.4) & ~self._doubtful)[pending]]
        # For these models a call is dear beside its rows, so batches of Laplace's are far cheaper.
        batched = bool(optimum.family.parts or optimum.problem.scalar) and batch_size(optimum) > 1
        few = len(pending) * optimum.problem.design.n < _FEW_CELLS
        if batched and few and optimum.family.parts:
            return
        # Long moves need a high degree. What quadrature adds to Laplace's gradient is small enough
        # for a low one.
        nodes = optimum.solution.points ** optimum.loadings.shape[1]
        beyond = nodes >= _DEAR and len(pending) > 0 and np.median(lengths[pending]) > 0.1

        def measure(moves: Floats) -> Floats:
            if batched:
                return laplace(optimum, len(moves))(moves)[1]
            marginal, points = optimum.marginal(), optimum.parameters + moves @ optimum.axes.T
            gradients = np.array([marginal(point)[1] for point in points]) @ optimum.axes
            return gradients - laplace(optimum, len(moves))(moves)[1] if beyond else gradients

        def solve(score: InterpolatedScore, which: Ints) -> tuple[_Climbed, Floats]:
            whole = _added(score, laplace(optimum, len(which))) if beyond else score
            found = self._climb(_added(whole, clusters.lost(which)), which)
            slack = np.sqrt(size / np.maximum(np.einsum("bii->b", found.covariance), 1e-9))
            found.good[:] &= score.error(found.moves) < 2 * _TOLERANCE * slack
            return found, whole(0 * found.moves)[0] - whole(found.moves)[0]

        for degree in (3, 5, 7):
            affordable = (1 - shares[pending]).sum() * (size + 4) * (1 + beyond) / 2
            if point_count(size, degree) > min(affordable, _MOST_POINTS):
                return
            radius = max(float(np.median(lengths[pending])) * (1 + beyond / 2), 0.004 * degree**2)
            score = InterpolatedScore(measure, size, degree, radius, self._progress)
            yield NO_UNITS
            near, done = pending[score.error(self._starts[pending]) < _TOLERANCE], [NO_UNITS]
            for which, (found, drop) in in_order(partial(solve, score), clusters.batches(near)):
                done.append(self._enter(which, found, drop))
                yield done[-1]
            pending = pending[~np.isin(pending, np.concatenate(done))]

    def _corrected(self, pending: Ints) -> Iterator[Ints]:
        optimum, size, rows = self.optimum, self._size, self.units.last_rows
        pending = pending[~self._doubtful[pending]]
        if point_count(size, 3) > min(len(pending) * size / 4, _MOST_POINTS):
            return
        radius = max(float(np.quantile(self._lengths[pending], 0.95)), 0.04)

        def measure(moves: Floats) -> Floats:
            gradients, shares = crossed_row_shares(optimum, moves)
            return np.hstack([gradients, shares[:, rows]])

        score = InterpolatedScore(measure, size, 3, radius, self._progress)
        yield NO_UNITS

        def solve(which: Ints) -> _Climbed:
            slopes, bends = score.further(which)

            def lost(moves: Floats) -> tuple[Floats, Floats]:
                return -dot(slopes, moves) - quadratic(bends, moves) / 2, -slopes - apply(
                    bends, moves
                )

            found = self._climb(_added(score, lost), which)
            exact = [
                without(optimum, self.units, which[part], 1e-6)(found.moves[part])[1]
                for part in in_batches(np.arange(len(which)), batch_size(optimum))
            ]
            step = apply(found.covariance, np.vstack(exact))
            good = found.good & (dot(step, step) < _CORRECTION**2)
            self._starts[which[found.good]] = np.nan_to_num(found.moves + step)[found.good]
            return _Climbed(found.moves + step, found.covariance, good)

        for which, found in in_order(solve, in_batches(pending, 8 * batch_size(optimum))):
            yield self._enter(which, found, -score(found.moves)[0])

    def _direct(self, pending: Ints) -> Iterator[Ints]:
        return self._on_all_rows(pending[~self._doubtful[pending]])

    def _on_all_rows(self, pending: Ints, *, check_peak: bool = False) -> Iterator[Ints]:
        def solve(which: Ints) -> tuple[_Climbed, Floats]:
            found = self._climb(without(self.optimum, self.units, which), which, exact=True)
            for b in np.flatnonzero(found.good & check_peak):
                found.good[b] = self._watch.is_highest(
                    which[b], found.moves[b], found.covariance[b]
                )
            whole = without(self.optimum, self.units, np.full(len(which), len(self.units)), 1e-7)
            return found, self.optimum.value - whole(np.nan_to_num(found.moves))[0]

        for which, (found, drop) in in_order(solve, in_batches(pending, batch_size(self.optimum))):
            yield self._enter(which, found, drop)

    def _searched(self, pending: Ints) -> Iterator[Ints]:
        doubtful = pending[self._doubtful[pending]]
        if not len(doubtful):
            return
        if self.optimum.solution.points > 1:
            # The rough climbs use Laplace's approximation, which may lack a peak of quadrature.
            yield from self._on_all_rows(doubtful, check_peak=True)
            return
        size = 2 * batch_size(self.optimum) // len(self._watch.starts)
        for which, moves in in_order(self._watch.highest, in_batches(doubtful, size)):
            if (bends := information_without(self.optimum, self.units, which, moves)) is None:
                objectives = without(self.optimum, self.units, which)
                bends = _information(objectives, moves, objectives(moves)[1])
            self._guesses[which], weak = firm_inverse(np.nan_to_num(bends))
            self._starts[which] = moves
            yield from self._on_all_rows(which[weak == 0])

    def _stepped_and_direct(self, pending: Ints) -> Iterator[Ints]:
        step = partial(crossed_steps, self.optimum, self.units)
        size = batch_size(self.optimum)
        # The first chunk is small, so that the most influential units and the pace are soon known.
        for chunk in (
            pending[:size],
            *in_batches(pending[size:], max(5 * size, len(pending) // 8)),
        ):
            usable = [
                which[self._stepped(found)]
                for which, found in in_order(step, in_batches(chunk, size))
            ]
            if self._may_climb:
                yield np.concatenate([NO_UNITS, *self._direct(np.concatenate(usable))])
            else:
                yield NO_UNITS if self.results.depth is Depth.EXACT else chunk

    @property
    def _lengths(self) -> Floats:
        return np.linalg.norm(self._starts, axis=1)

    def _climb(self, objectives: Objectives, which: Ints, *, exact: bool = False) -> _Climbed:
        """BFGS from the type II estimate, then a Newton step that confirms a maximum.

        `exact` says that the objectives are those of `without`.
        """
        starts = self._starts[which]
        found = bfgs_together(
            objectives, starts, self._guesses[which], _SETTLED, _ITERATIONS, _LONGEST_STEP
        )
        information = None
        if exact:
            information = information_without(self.optimum, self.units, which, found.points)
        if information is None:
            information = _information(objectives, found.points, found.gradients)
        covariance, weak = firm_inverse(np.nan_to_num(information))
        step = apply(covariance, found.gradients)
        good = (weak == 0) & (dot(step, step) < (10 * _SETTLED) ** 2)
        return _Climbed(found.points + step, covariance, good)

    def _enter(self, which: Ints, found: _Climbed, drop: Floats) -> Ints:
        """Record the good ones, and return them. `drop` is in the full data's log-likelihood."""
        optimum, good = self.optimum, found.good & np.isfinite(drop)
        for b in np.flatnonzero(good) if optimum.run_off.size else ():
            point = optimum.parameters + optimum.axes @ found.moves[b]
            good[b] = self._run_off.stays(point, self.units.codes != which[b])
        fixed = optimum.axes[: optimum.problem.p]
        parameters = optimum.parameters + found.moves[good] @ optimum.axes.T
        covariance = fixed @ found.covariance[good] @ fixed.T
        self.results.exact(which[good], parameters, covariance, drop[good])
        return which[good]


def _information(objectives: Objectives, moves: Floats, gradients: Floats) -> Floats:
    return forward_information(lambda move: objectives(moves + move)[1], gradients)


def _added(first: Objectives, second: Objectives) -> Objectives:
    def both(moves: Floats) -> tuple[Floats, Floats]:
        (a, a_slope), (b, b_slope) = first(moves), second(moves)
        return a + b, a_slope + b_slope

    return both
