"""Send each unit down the cheapest route that is exact for it.

interpolated: many units at once, in time linear in the rows.
refitted: a true refit on cross-products, for units that fail the interpolation's error check.
rebuilt: a fit from the remaining rows, for units that change the model or dominate its sums.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.units import Units
from influence_core.models.effects.stacks import dot, inverse_and_logdet
from influence_core.models.gaussian import interpolated, multistart, refitted
from influence_core.models.gaussian.compression import Compressed
from influence_core.models.gaussian.ledger import Ledger
from influence_core.models.gaussian.likelihood import batch_size
from influence_core.models.gaussian.optimum import Optimum
from influence_core.models.gaussian.rebuilt import rebuild
from influence_core.models.gaussian.removal import Removal, RowRemoval, SetRemoval
from influence_core.models.gaussian.rows import SUMMED
from influence_core.models.gaussian.stencil import point_count, stencil
from influence_core.models.results import Deletion, Depth
from influence_core.progress import Progress

_FRAGILE = 1e5  # a unit that holds all but this part of a sum leaves too few digits of it
_DEGREES = (4, 6, 8, 10)
_LARGEST_STENCIL = 4000
_INSTANT = 15_000  # microseconds, below which a finer stencil is simply taken


def delete(
    optimum: Optimum,
    rivals: Floats,
    rows: dict[str, Floats],
    units: Units,
    depth: Depth,
    progress: Progress,
) -> Deletion:
    ledger = Ledger(optimum, units, depth, rivals)
    # Units that a route cannot handle show up as NaN there and pass on to the next.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        _Router(ledger, progress).run()
    measures = {key: units.total(rows[key]) for key in SUMMED}
    if ledger.single:
        measures = {key: values[ledger.rows] for key, values in rows.items()}
    if depth is Depth.EXACT:
        problem = optimum.problem
        moved = dot(problem.columns[:, :-1], ledger.moves[units.codes])
        errors = (problem.columns[:, -1] - moved) / np.sqrt(problem.design.weights)
        measures["press"] = units.total(errors**2)
        if ledger.single:
            measures["residual_press"] = errors[ledger.rows]
    ledger.theta[:, optimum.undetermined] = np.nan
    found = Deletion(
        measures | ledger.measures,
        ledger.statuses.texts,
        ledger.beta,
        ledger.errors,
        ledger.theta,
        ledger.statuses.concerns,
    )
    if optimum.problem.design.terms:
        return found
    df = np.where(ledger.residual_df > 0, ledger.residual_df, np.nan)
    return replace(found, residual_df=df, error_scale=np.sqrt(ledger.freedom / df))


class _Router:
    """Costs are rough microseconds. They decide speed alone: every route gives the same numbers."""

    def __init__(self, ledger: Ledger, progress: Progress) -> None:
        self.ledger, self.problem, self._progress = ledger, ledger.optimum.problem, progress
        self._done, width = 0, self.problem.p + 1
        self._pass_cost = self.problem.structure.cost(width)
        self._refit_cost = (5 * self.problem.cone.dimension + 9) * (self._pass_cost + 4)
        self._compressed = None if ledger.single else Compressed(self.problem, ledger.units)
        self._unit_costs = np.full(len(ledger.units), 0.05 + 0.015 * width)
        if self._compressed is not None:
            heights = self._compressed.heights.astype(float)
            span = width + sum(tier.size for tier in self.problem.structure.tiers)
            flops = heights * (3 * heights**2 + 2 * span**2) + 3 * width**3
            self._unit_costs = 1.5 + 0.03 * (heights + width) ** 2 + flops / 30_000

    def run(self) -> None:
        ledger = self.ledger
        fragile = self._quick() | self._changes_model()
        pending = np.flatnonzero(~fragile)
        if ledger.depth > Depth.QUICK:
            further = self._further_starts(pending)
            # A polynomial around φ̂ knows nothing of other peaks.
            doubtful = np.isin(pending, list(further))
            left = np.append(self._interpolate(pending[~doubtful]), pending[doubtful])
            for batch in self._batches(left, 4):
                good = refitted.refit(ledger, batch, further)
                fragile[batch[~good]] = True
                self._advance(good.sum())
        for unit in np.flatnonzero(fragile):
            rebuild(ledger, int(unit))
            self._advance(1)

    def _further_starts(self, pending: Ints) -> dict[int, Floats]:
        if self.ledger.depth is not Depth.EXACT:
            return {}
        # Units too large to downdate are cheaper to probe on their own cross-products.
        shared = self._unit_costs[pending] < self._pass_cost + 4
        return multistart.further_starts(
            self.ledger, pending[shared], pending[~shared], self._removal
        )

    def _advance(self, count: int) -> None:
        self._done += int(count)
        total = len(self.ledger.units)
        self._progress(self._done / total, f"Left out {self._done:,} of {total:,}")

    def _batches(self, which: Ints, copies: int) -> Iterator[Ints]:
        size = min(max(1, batch_size(self.problem) // copies), 500)
        return (which[start : start + size] for start in range(0, len(which), size))

    def _removal(self, points: Floats) -> Removal:
        self._advance(0)
        if self._compressed is None:
            return RowRemoval(self.problem, points, self.ledger.rows)
        return SetRemoval(self.problem, points, self._compressed)

    def _quick(self) -> Mask:
        """Record type I for β, and find the units that leave too little behind."""
        ledger, optimum = self.ledger, self.ledger.optimum
        fragile = np.zeros(len(ledger.units), dtype=bool)

        def enter(which: Ints, beta: Floats, rss: Floats, inverse: Floats) -> None:
            growth = np.abs(np.einsum("uij,ij->u", inverse, optimum.profile.information[0]))
            firm = (growth < _FRAGILE) & (rss * _FRAGILE > optimum.profile.rss[0])
            fragile[which] = ~firm
            ledger.quick(which[firm], beta[firm], rss[firm], inverse[firm])

        shared = self._unit_costs < self._pass_cost + 4
        if shared.any():
            for which, removed in self._removal(optimum.phi[None]).chunks(np.flatnonzero(shared)):
                inverse, _ = inverse_and_logdet(removed.information(np.ones((len(which), 1))))
                enter(which, removed.beta[0], removed.rss[0], inverse)
        for which in self._batches(np.flatnonzero(~shared), 1):
            cross = refitted.cross_without(ledger, which)
            profile = refitted.profile_at(ledger, cross, optimum.phi[None])
            enter(which, profile.beta, profile.rss, profile.inverse)
            self._advance(0)
        return fragile

    def _changes_model(self) -> Mask:
        """Units that leave one group or no freedom, or that dwarf the other rows' responses."""
        units, problem = self.ledger.units, self.problem
        found = problem.design.n - units.sizes <= problem.p
        for grouping in problem.design.groupings.values():
            owner = np.zeros(len(grouping.labels), dtype=np.intp)
            owner[grouping.codes] = units.codes
            owner[grouping.codes[owner[grouping.codes] != units.codes]] = -1
            emptied = np.bincount(owner[owner >= 0], minlength=len(units))
            found |= len(grouping.labels) - emptied < 2
        total = problem.cross.total[0, -1, -1]
        if total > 1e4 * self.ledger.optimum.profile.rss[0]:
            found |= units.total(problem.columns[:, -1] ** 2) > 0.4 * total
        return found

    def _interpolate(self, pending: Ints) -> Ints:
        """Try ever finer stencils while they beat refitting; return the units that are left."""
        ledger, size = self.ledger, len(self.ledger.optimum.coordinates.inverse)
        if not self.problem.cone.dimension:
            removal = self._removal(ledger.optimum.phi[None])
            for which, removed in removal.chunks(pending):
                interpolated.without_variances(ledger, removal, which, removed)
                self._advance(len(which))
            return pending[:0]
        if not size:
            return pending
        plans = [plan for degree in _DEGREES if (plan := self._plan(degree, size, pending))]
        instant = [degree for degree, _, cost in plans if cost < _INSTANT]
        for degree in _DEGREES[_DEGREES.index(max(instant, default=_DEGREES[0])) :]:
            plan = self._plan(degree, size, pending)
            sampled = plan and interpolated.sample(ledger, stencil(size, degree), self._removal)
            if plan is None or sampled is None:
                break
            ball, removal = sampled
            accepted = []
            for which, removed in removal.chunks(plan[1]):
                good = interpolated.interpolate(ledger, ball, removal, which, removed)
                accepted.append(which[good])
                self._advance(good.sum())
            pending = np.setdiff1d(pending, np.concatenate(accepted), assume_unique=True)
        return pending

    def _plan(self, degree: int, size: int, pending: Ints) -> tuple[int, Ints, float] | None:
        """The units worth interpolating at this degree and the cost, unless refits are cheaper."""
        points = point_count(size, degree)
        costs = points * self._unit_costs[pending] + points**2 / 5_000 + 10
        worthwhile = costs < self._refit_cost / 2
        cost = 3_000 + points * self._pass_cost + points**3 / 3_000 + costs[worthwhile].sum()
        if points > _LARGEST_STENCIL or cost > 0.6 * worthwhile.sum() * self._refit_cost:
            return None
        return degree, pending[worthwhile], cost
