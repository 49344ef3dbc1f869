"""The routes to a Gaussian model's estimates without each unit. docs/numerics.md has the equations.

Interpolation serves many units at once, in time linear in the rows. A unit that fails its error
check is refitted from cross-products, and one that changes the model gets a full refit.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion.driver import NO_UNITS, ByUnit, Route, Routes, in_batches
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.deletion.results import ByUnitValues
from influence_core.design.units import Units
from influence_core.models.gaussian import cross_product_refit, interpolated, multistart
from influence_core.models.gaussian.compression import Compressed
from influence_core.models.gaussian.downdate import Downdate, RowDowndate, SetDowndate
from influence_core.models.gaussian.full_refit import full_refit
from influence_core.models.gaussian.likelihood import batch_size
from influence_core.models.gaussian.optimum import Optimum
from influence_core.models.gaussian.probes import Probes
from influence_core.models.gaussian.problem import Problem
from influence_core.models.gaussian.results import Accepted, GaussianResults
from influence_core.models.gaussian.row_traces import RowTraces
from influence_core.models.gaussian.rows import SUMMED
from influence_core.models.gaussian.traces import traces_pay
from influence_core.models.options import ModelOptions
from influence_core.models.residual_df import counted
from influence_core.numerics.batched import dot, symmetric_inverse
from influence_core.numerics.interpolation import interpolation_nodes, point_count
from influence_core.numerics.parallel import in_order
from influence_core.progress import Progress

_FRAGILE = 1e5  # a unit that holds all but this part of a sum leaves too few digits of it
_DEGREES = (4, 6, 8, 10)
_CUBIC_ROOM = 12  # typical moves that must fit in the trust region
_MOST_NODES = 4000
_INSTANT = 15_000  # microseconds, below which a higher degree is simply taken


def refit_cost(problem: Problem) -> float:
    """Roughly the microseconds of one unit's search."""
    return (5 * problem.components.dimension + 9) * (problem.structure.cost(problem.p + 1) + 4)


class GaussianRoutes(Routes):
    """Costs are rough microseconds. They decide speed alone: every route gives the same numbers."""

    results: GaussianResults

    def __init__(
        self,
        optimum: Optimum,
        rivals: Floats,
        probes: Probes | None,
        rows: dict[str, Floats],
        units: Units,
        depth: Depth,
        options: ModelOptions,
    ) -> None:
        """`rows` holds the measures of single rows at the full fit, and `probes` any it made."""
        self.results = results = GaussianResults(optimum, units, depth, rivals)
        self.problem, self._rows, self._probes = optimum.problem, rows, probes
        self._options = options
        self._further: dict[int, Floats] = {}  # by unit, starts that may lead to another peak
        width = self.problem.p + 1
        self._pass_cost = self.problem.structure.cost(width)
        self._refit_cost = refit_cost(self.problem)
        self._compressed = None if results.single else Compressed(self.problem, results.units)
        self._unit_costs = np.full(len(results.units), 0.05 + 0.015 * width)
        if self._compressed is not None:
            heights = self._compressed.heights.astype(float)
            span = width + sum(level.size for level in self.problem.structure.levels)
            flops = heights * (3 * heights**2 + 2 * span**2) + 3 * width**3
            self._unit_costs = 1.5 + 0.03 * (heights + width) ** 2 + flops / 30_000

    def one_pass(self, progress: Progress) -> Mask:
        return self._quick(progress) | self._changes_model()

    def accelerators(self) -> Iterable[Route]:
        return self._interpolate, ByUnit(self._from_cross_products, self._seconds, self._prepare)

    def by_unit(self) -> list[ByUnitValues]:
        return [self._further]

    def _seconds(self, _: Ints) -> float:
        """Rows with analytic derivatives need a few factorisations, whatever the parameters."""
        analytic = self.results.single and traces_pay(self.problem)
        return 1e-6 * (8 * self._pass_cost if analytic else self._refit_cost)

    def _row_traces(self, pending: Ints) -> RowTraces | None:
        optimum, many = self.results.optimum, len(pending) > len(self.results.optimum.phi)
        if self.prepared is None and not (
            self.results.single and many and traces_pay(self.problem)
        ):
            return None
        return RowTraces(optimum, self.prepared)

    def _prepare(self, pending: Ints) -> None:
        if rows := self._row_traces(pending):
            self.prepared = rows.logdet3

    def _from_cross_products(self, pending: Ints) -> Iterator[Ints]:
        rows = self._row_traces(pending)
        work = partial(cross_product_refit.refit, self.results, self._further, rows)
        return self._recorded(work, self._batches(pending, 4))

    def full_refit(self, unit: int) -> None:
        full_refit(self.results, unit)

    def needs_refits(self) -> bool:
        """The update formulas too need new coordinates for a unit that changes the model."""
        return True

    def outcome(self) -> Deletion:
        results, problem, units = self.results, self.problem, self.results.units
        measures = {key: units.total(self._rows[key]) for key in SUMMED}
        if results.single:
            measures = {key: values[results.rows] for key, values in self._rows.items()}
        if results.depth is Depth.EXACT:
            moved = dot(problem.columns[:, :-1], results.moves[units.codes])
            errors = (problem.columns[:, -1] - moved) / np.sqrt(problem.design.weights)
            measures["press"] = units.total(errors**2)
            if results.single:
                measures["residual_press"] = errors[results.rows]
        results.theta[:, results.optimum.undetermined] = np.nan
        found = results.outcome(measures)
        if problem.design.terms:
            return counted(found, problem.design, self._options, units)
        df = np.where(results.residual_df > 0, results.residual_df, np.nan)
        return replace(found, residual_df=df, error_scale=np.sqrt(results.freedom / df))

    def _further_starts(self, pending: Ints) -> dict[int, Floats]:
        if self.results.depth is not Depth.EXACT:
            return {}
        # Units too large to downdate are cheaper to probe on their own cross-products.
        shared = self._unit_costs[pending] < self._pass_cost + 4
        return multistart.further_starts(
            self.results, self._probes, pending[shared], pending[~shared], self._downdate
        )

    def _batches(self, which: Ints, copies: int) -> Iterator[Ints]:
        return in_batches(which, min(batch_size(self.problem) // copies, 500))

    def _downdate(self, points: Floats) -> Downdate:
        if self._compressed is None:
            return RowDowndate(self.problem, points, self.results.rows)
        return SetDowndate(self.problem, points, self._compressed)

    def _quick(self, progress: Progress) -> Mask:
        """Record type I for β, and find the units that leave too little behind."""
        results, optimum = self.results, self.results.optimum
        fragile = np.zeros(len(results.units), dtype=bool)

        def enter(which: Ints, beta: Floats, rss: Floats, inverse: Floats) -> None:
            growth = np.abs(np.einsum("uij,ij->u", inverse, optimum.profile.information[0]))
            firm = (growth < _FRAGILE) & (rss * _FRAGILE > optimum.profile.rss[0])
            fragile[which] = ~firm
            results.quick(which[firm], beta[firm], rss[firm], inverse[firm])

        shared = self._unit_costs < self._pass_cost + 4
        if shared.any():
            for which, removed in self._downdate(optimum.phi[None]).chunks(np.flatnonzero(shared)):
                inverse, _ = symmetric_inverse(removed.information(np.ones((len(which), 1))))
                enter(which, removed.beta[0], removed.rss[0], inverse)
        for which in self._batches(np.flatnonzero(~shared), 1):
            cross = cross_product_refit.cross_without(results, which)
            profile = cross_product_refit.profile_at(results, cross, optimum.phi[None])
            enter(which, profile.beta, profile.rss, profile.inverse)
            progress(which[-1] / len(fragile), "Taking one step without each unit")
        return fragile

    def _changes_model(self) -> Mask:
        """Units that leave one group or no freedom, or that dwarf the other rows' responses."""
        units, problem = self.results.units, self.problem
        found = (problem.design.n - units.sizes <= problem.p) | units.leave_one_group(
            problem.design
        )
        total = problem.cross.total[0, -1, -1]
        if total > 1e4 * self.results.optimum.profile.rss[0]:
            found |= units.total(problem.columns[:, -1] ** 2) > 0.4 * total
        return found

    def _interpolate(self, pending: Ints) -> Iterator[Ints]:
        """Try ever higher degrees while they beat refitting."""
        self._further = self._further_starts(pending)
        # A polynomial around φ̂ knows nothing of other peaks. In order, rows are quicker to reach.
        pending = np.sort(pending[~np.isin(pending, list(self._further))])
        yield NO_UNITS
        results, size = self.results, len(self.results.optimum.coordinates.inverse)
        if not self.problem.components.dimension:
            downdate = self._downdate(results.optimum.phi[None])
            work = partial(interpolated.without_variances, results, downdate)
            yield from self._recorded(work, downdate.batches(pending))
            return
        if not size:
            return
        plans = [plan for degree in _DEGREES if (plan := self._plan(degree, size, pending))]
        instant = [degree for degree, _, cost in plans if cost < _INSTANT]
        degrees = [degree for degree in _DEGREES if degree >= max(instant, default=0)]
        # The squared moves sum to about `size`, so among very many units a cubic serves nearly all.
        typical = np.sqrt(size / len(results.units))
        if not instant and interpolated.likely_radius(results.optimum, 3) > _CUBIC_ROOM * typical:
            degrees.insert(0, 3)
        for degree in degrees:
            plan = self._plan(degree, size, pending)
            sampled = plan and interpolated.sample(
                results, interpolation_nodes(size, degree), self._downdate
            )
            if plan is None or sampled is None:
                break
            region, downdate = sampled
            work = partial(interpolated.interpolate, results, region, downdate)
            settled = np.zeros(len(results.units), dtype=bool)
            for units in self._recorded(work, downdate.batches(plan[1])):
                settled[units] = True
                yield units
            pending = pending[~settled[pending]]
            del sampled, downdate, work  # the next degree needs their memory

    def _recorded(
        self, work: Callable[[Ints], Accepted], batches: Iterable[Ints]
    ) -> Iterator[Ints]:
        for _, accepted in in_order(work, batches):
            self.results.accept(accepted)
            yield accepted.units

    def _plan(self, degree: int, size: int, pending: Ints) -> tuple[int, Ints, float] | None:
        """The units worth interpolating at this degree and the cost, unless refits are cheaper."""
        points = point_count(size, degree)
        costs = points * self._unit_costs[pending] + points**2 / 5_000 + 10
        worthwhile = costs < self._refit_cost / 2
        cost = 3_000 + points * self._pass_cost + points**3 / 3_000 + costs[worthwhile].sum()
        if points > _MOST_NODES or cost > 0.6 * worthwhile.sum() * self._refit_cost:
            return None
        return degree, pending[worthwhile], cost
