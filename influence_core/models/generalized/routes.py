"""The routes to a generalized model's estimates without each unit. docs/numerics.md has more.

interpolated: a polynomial for the full data's gradient, less the unit's exact share. For nested
    models, in which that share involves few rows.
corrected: the same with the working model's share, and then one exact gradient to correct it.
    For the rows of crossed models.
searched: the direct route and a search for other peaks, for the units that may have one.
direct: quasi-Newton steps on all the remaining rows.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion import statuses
from influence_core.deletion.driver import NO_UNITS, ByUnit, Route, Routes, in_batches
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.deletion.results import ByUnitValues
from influence_core.design.units import Units
from influence_core.models.generalized.climbs import Climbed, Climbs
from influence_core.models.generalized.downdate import (
    Clusters,
    batch_size,
    gradient_seconds,
    without,
)
from influence_core.models.generalized.full_refit import full_refit
from influence_core.models.generalized.multistart import PeakWatch
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.polynomial_routes import (
    corrected,
    cubic,
    cubic_pays,
    direct_is_quicker,
    interpolated,
)
from influence_core.models.generalized.results import GeneralizedResults
from influence_core.models.generalized.steps import (
    Steps,
    crossed_steps,
    one_steps,
    working_moves,
)
from influence_core.models.model import Model
from influence_core.numerics.parallel import in_order
from influence_core.progress import Progress


class GeneralizedRoutes(Routes):
    results: GeneralizedResults

    def __init__(self, model: Model, optimum: Optimum, units: Units, depth: Depth) -> None:
        self.model, self.optimum, self.units = model, optimum, units
        self.results = GeneralizedResults(optimum, units, depth)
        self._clusters, self._size = Clusters.of(optimum, units), optimum.axes.shape[1]
        self._single = bool(np.all(units.sizes == 1))
        # With crossed factors one step costs a group as much as its refit, so they go together.
        self._late_steps = self._clusters is None and not self._single and self._size > 0
        self._climbs = Climbs(self.results, depth, chosen_points=model.options.points is None)
        self._doubtful = np.zeros(len(units), dtype=bool)  # whose peak may be another one
        self._unsearched = np.zeros(len(units), dtype=bool)  # doubtful, but beyond the budget

    def one_pass(self, progress: Progress) -> Mask:
        results, optimum, units = self.results, self.optimum, self.units
        every = np.arange(len(units))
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
            self._limit_searches(every)
        results.withhold_steps(every[results.too_few], statuses.TOO_FEW_ROWS_OR_GROUPS)
        return fragile

    def _stepped(self, steps: Steps) -> Mask:
        """Record types I and II, and say which units may go on by a quick route."""
        self.results.steps(steps)
        usable = (steps.weak == 0) & ~np.isin(steps.which, list(self.results.own_lost))
        if self._climbs.allowed:
            self._climbs.start_at_steps(steps)
            moves = np.linalg.norm(steps.joint[usable, self.optimum.problem.p :], axis=1)
            which = steps.which[usable]
            self._doubtful[which] = self._watch.check(which, moves, self.progress)
        return usable

    def _limit_searches(self, order: Ints) -> Iterator[Ints]:
        """Settles no unit. The first doubtful ones get a search, and the others a status."""
        if len(doubtful := order[self._doubtful[order]]):
            beyond = doubtful[self._watch.most_searches :]
            self._doubtful[beyond], self._unsearched[beyond] = False, True
            self.results.note(beyond, statuses.OTHER_PEAK)
        return iter(())

    @cached_property
    def _watch(self) -> PeakWatch:
        return PeakWatch(self.optimum, self.units)

    def accelerators(self) -> Iterable[Route]:
        climbs = 3 if self.optimum.solution.points > 1 else 30
        searched = ByUnit(self._searched, lambda some: self._seconds(climbs) * self._doubtful[some])
        if self._late_steps:
            return [
                ByUnit(self._stepped_and_direct, lambda _: self._seconds(1 + self._climbs.allowed)),
                self._limit_searches,
                searched,
                ByUnit(
                    lambda some: self._direct(some[self._unsearched[some]]),
                    lambda some: self._seconds(1) * self._unsearched[some],
                ),
            ]
        if not self._climbs.allowed:
            return []
        return [
            searched,
            self._interpolated
            if self._clusters
            else ByUnit(self._corrected, self._correction_seconds, self._prepare_cubic),
            ByUnit(self._direct, lambda some: self._seconds(1) * self._is_plain(some)),
        ]

    def by_unit(self) -> list[ByUnitValues]:
        climbs = self._climbs
        guesses = [climbs.guesses] if climbs.allowed else []
        return [self._doubtful, self._unsearched, climbs.too_coarse, climbs.starts, *guesses]

    def _seconds(self, climbs: float) -> float:
        """Roughly, for this many climbs by the direct route."""
        return climbs * (self._size + 4) * gradient_seconds(self.optimum)

    def _correction_seconds(self, pending: Ints) -> Floats:
        pays = cubic_pays(self._climbs, self._plain(pending))
        return 1.5 * gradient_seconds(self.optimum) * pays * self._is_plain(pending)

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
        found = self.results.outcome({key: self.units.total(own) for key, own in rows.items()})
        return replace(found, points=self.results.points)

    def _interpolated(self, pending: Ints) -> Iterator[Ints]:
        assert self._clusters is not None
        return interpolated(self._climbs, self._clusters, self._plain(pending), self.progress)

    def _prepare_cubic(self, pending: Ints) -> None:
        if self.prepared is None and cubic_pays(self._climbs, self._plain(pending)):
            self.prepared = cubic(self._climbs, self._plain(pending), self.progress)

    def _corrected(self, pending: Ints) -> Iterator[Ints]:
        self._prepare_cubic(pending)
        if self.prepared is not None:
            yield from corrected(self._climbs, self.prepared, self._plain(pending))

    def _plain(self, pending: Ints) -> Ints:
        return pending[self._is_plain(pending)]

    def _is_plain(self, pending: Ints) -> Mask:
        return ~(self._doubtful | self._climbs.too_coarse)[pending]

    def _direct(self, pending: Ints) -> Iterator[Ints]:
        return self._on_all_rows(self._plain(pending))

    def _on_all_rows(self, pending: Ints, *, check_peak: bool = False) -> Iterator[Ints]:
        def solve(which: Ints) -> tuple[Climbed, Floats]:
            found = self._climbs.climb(without(self.optimum, self.units, which), which, exact=True)
            for b in np.flatnonzero(found.good & check_peak):
                found.good[b] = self._watch.is_highest(
                    which[b], found.moves[b], found.covariance[b]
                )
            whole = without(self.optimum, self.units, np.full(len(which), len(self.units)), 1e-7)
            return found, self.optimum.value - whole(np.nan_to_num(found.moves))[0]

        for which, (found, drop) in in_order(solve, in_batches(pending, batch_size(self.optimum))):
            yield self._climbs.enter(which, found, drop)

    def _searched(self, pending: Ints) -> Iterator[Ints]:
        doubtful = pending[self._doubtful[pending]]
        if not len(doubtful):
            return
        if self.optimum.solution.points > 1:
            # The rough climbs use Laplace's approximation, which may lack a peak of quadrature.
            yield from self._on_all_rows(doubtful, check_peak=True)
            return
        size = 2 * batch_size(self.optimum) // len(self._watch.starts)
        # On small data the other units join the first climb, at almost no cost.
        joins = self._clusters and direct_is_quicker(self.optimum, len(pending))
        others = self._plain(pending) if joins else NO_UNITS
        for which, moves in in_order(self._watch.highest, in_batches(doubtful, size)):
            yield from self._on_all_rows(np.append(self._climbs.start_at(which, moves), others))
            others = NO_UNITS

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
            if self._climbs.allowed:
                yield np.concatenate([NO_UNITS, *self._direct(np.concatenate(usable))])
            else:
                yield NO_UNITS if self.results.depth is Depth.EXACT else chunk
