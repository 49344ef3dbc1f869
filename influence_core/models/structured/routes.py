"""The routes to the estimates without each unit. docs/numerics.md has the equations."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion import statuses
from influence_core.deletion.driver import NO_UNITS, ByUnit, Route, Routes
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.deletion.results import ByUnitValues
from influence_core.design.basis import orthonormal_basis
from influence_core.design.units import Units
from influence_core.models.gaussian.rows import SUMMED
from influence_core.models.options import ModelOptions
from influence_core.models.residual_df import counted
from influence_core.models.structured import independent, interpolated, searched
from influence_core.models.structured.full_refit import NEED_ALL_OF_BETA, full_refit
from influence_core.models.structured.likelihood import Profile
from influence_core.models.structured.moments import FullMoments
from influence_core.models.structured.optimum import Optimum
from influence_core.models.structured.pieces import Cuts, batches
from influence_core.models.structured.probes import Probes
from influence_core.models.structured.results import StructuredResults
from influence_core.models.structured.updates import Updates, updates
from influence_core.numerics.batched import apply, dot, symmetric_inverse
from influence_core.numerics.parallel import in_order
from influence_core.progress import Progress

_FRAGILE = 1e5  # a unit that holds all but this part of a sum leaves too few digits of it
_NOISE = 1e-10  # share of the information about β, below which a difference is mostly rounding
_CELLS = 1_000_000  # in a batch's largest array


class StructuredRoutes(Routes):
    """Types I and II come first for all units, since the other routes start from them."""

    results: StructuredResults

    def __init__(
        self,
        optimum: Optimum,
        peaks: Floats,
        probes: Probes,
        surpassed: bool,
        units: Units,
        depth: Depth,
        options: ModelOptions,
    ) -> None:
        self.results = StructuredResults(optimum, peaks, units, depth)
        self.optimum, self.problem = optimum, optimum.problem
        self._probes, self._options = probes, options
        self._last_total: tuple[Ints, Floats] | None = None
        if surpassed and depth is Depth.EXACT:  # one unit less seldom changes that
            self.results.note(np.arange(len(units)), statuses.OTHER_PEAK)
        count, size = len(units), len(optimum.point)
        # Differences along the axes would miss a flat direction.
        if (
            depth is Depth.EXACT
            and independent.pays(self.problem)
            and optimum.axes.shape[1] == size
        ):
            self._cuts: Cuts = independent.IndependentCuts(optimum, units)
        else:
            self._cuts = Cuts(self.problem, units)
        self._starts = searched.Starts(count, size, depth is Depth.EXACT)

    def one_pass(self, progress: Progress) -> Mask:
        results, units, design = self.results, self.results.units, self.problem.design
        fragile = (design.n - units.sizes <= self.problem.p) | units.leave_one_group(design)
        squares = self.optimum.evaluation.profile.total[0, -1, -1]
        for which in self._batches(np.arange(len(units)), 1):
            total = self._total_without(which)
            inverse = symmetric_inverse(total[:, :-1, :-1])[0]
            beta = apply(inverse, total[:, :-1, -1])
            growth = np.abs(np.einsum("uij,ij->u", inverse, self.optimum.information))
            left = total[:, -1, -1] - dot(beta, total[:, :-1, -1])
            fragile[which] |= ~((growth < _FRAGILE) & (left * _FRAGILE >= squares))
            firm = ~fragile[which]
            results.quick(which[firm], beta[firm], inverse[firm])
            progress(which[-1] / len(units), "Taking one step without each unit")
        return fragile

    def accelerators(self) -> Iterable[Route]:
        yield self._approximate
        # From a log variance of −∞ no search returns, so each unit needs a fresh fit.
        if self.results.depth is Depth.EXACT and not self.optimum.vanishing.size:
            yield self._probe
            yield lambda pending: interpolated.route(
                self.results, self._cuts, self._starts, pending
            )
            shared = self.results, self._cuts, self._starts
            yield ByUnit(partial(searched.route, *shared), partial(searched.seconds, *shared))

    def by_unit(self) -> list[ByUnitValues]:
        starts = self._starts
        kept = [] if starts.curvature is None else list(starts.curvature)
        return [starts.moves, starts.firm, starts.further, *kept]

    def needs_refits(self) -> bool:
        """The update formulas too need care for a unit that changes the model."""
        return True

    def full_refit(self, unit: int) -> None:
        results, which = self.results, np.array([unit])
        design = self.problem.design.take(results.units.codes != unit)
        basis = orthonormal_basis(design.x) if design.n > 1 else None
        if basis is None or design.n < basis.kept.sum() + bool(self.optimum.point.size):
            results.withhold(which, statuses.TOO_FEW_ROWS)
            return
        if (lost := ~basis.estimable).any():
            results.determined[unit] = basis.inverse @ self.problem.transform
            results.note(which, statuses.coefficients_lost(np.array(design.x_names)[lost].tolist()))
        if np.isnan(results.measures["cook_beta_type1"][unit]):
            self._steps_in_span(which, int(basis.kept.sum()))
        if results.depth is Depth.EXACT:
            full_refit(results, self._cuts, unit, design)
        if lost.any():
            results.beta[unit, lost] = results.errors[unit, lost] = results.moves[unit] = np.nan
            results.blank(which, NEED_ALL_OF_BETA)

    def outcome(self) -> Deletion:
        results, problem, units = self.results, self.problem, self.results.units
        rows = self.optimum.rows
        measures = {key: units.total(rows[key]) for key in SUMMED}
        if results.single:
            measures = {key: values[units.last_rows] for key, values in rows.items()}
        if results.depth is Depth.EXACT:
            moved = dot(problem.columns[:, :-1], results.moves[units.codes])
            errors = (problem.columns[:, -1] - moved) * problem.scale
            measures["press"] = units.total(errors**2)
            if results.single:
                measures["residual_press"] = errors[units.last_rows]
        results.theta[:, self.optimum.undetermined] = np.nan
        found = results.outcome(measures)
        return counted(found, problem.design, self._options, units, results.squares)

    def _probe(self, pending: Ints) -> Iterator[Ints]:
        """Settles no unit, but finds those whose search needs further starts."""
        probes, problem = self._probes, self.problem
        if not len(probes.points):
            return
        points = np.vstack([self.optimum.point, probes.points])
        full = self._cuts.full(points)
        for which in self._batches(pending, len(points)):
            logdet, total, _ = self._cuts.downdate(which, points)
            without = Profile.of(logdet + full.logdet, total + full.total, problem.reml)
            rows = problem.design.n - self.results.units.sizes[which]
            self._starts.further |= probes.hints(which, without, rows - problem.reml * problem.p)
            yield NO_UNITS

    def _batches(self, which: Ints, copies: int) -> list[Ints]:
        """For work that holds `copies` of each unit's rows of W, and of its T."""
        which, width = self._cuts.by_block(which), self.problem.p + 1
        heights = self._cuts.heights[which]
        own = np.minimum(self._cuts.cells[which], heights * self.results.units.sizes[which])
        return batches(which, copies * ((heights + width) * width + own), _CELLS)

    def _total_without(self, which: Ints) -> Floats:
        """The last batch is kept, since on small data the next route asks for the same one."""
        if (last := self._last_total) is None or not np.array_equal(last[0], which):
            change = self._cuts.downdate(which, self.optimum.point[None])[1][:, 0]
            self._last_total = last = which, self.optimum.evaluation.profile.total + change
        return last[1]

    @cached_property
    def _moments(self) -> FullMoments:
        return FullMoments(self.optimum, len(self.results.units))

    def _steps_in_span(self, which: Ints, rank: int) -> None:
        """Types I and II for one unit, without which X has this rank."""
        total, root = self._total_without(which)[0], np.linalg.cholesky(self.optimum.inverse)
        values, vectors = np.linalg.eigh(np.nan_to_num(root.T @ total[:-1, :-1] @ root))
        values, vectors = values[len(values) - rank :], root @ vectors[:, len(values) - rank :]
        if (values < _NOISE).any():
            self.results.note(which, statuses.NO_STEPS)
            return
        inverse = (vectors / values) @ vectors.T
        beta = inverse @ total[:-1, -1]
        self.results.quick(which, beta[None], inverse[None])
        if self.results.depth is not Depth.QUICK:
            self._record(which, self._updates(which, beta[None], inverse[None]))

    def _updates(self, which: Ints, beta: Floats, inverse: Floats) -> Updates:
        if not self.optimum.point.size:
            none, firm = np.empty((len(which), 0)), np.ones(len(which), dtype=bool)
            return Updates(none, none, beta, np.empty((2, len(which), 0, 0)), firm)
        return updates(self._moments, self._cuts.pieces(which), beta, inverse)

    def _record(self, which: Ints, found: Updates) -> None:
        firm = found.firm
        self.results.approximate(
            which[firm], found.theta1[firm], found.theta2[firm], found.beta2[firm]
        )
        self.results.note(which[~firm], statuses.NO_STEPS)
        self._starts.enter(which, found)

    def _approximate(self, pending: Ints) -> Iterator[Ints]:
        def work(which: Ints) -> Updates:
            total = self._total_without(which)
            inverse = symmetric_inverse(total[:, :-1, :-1])[0]
            return self._updates(which, apply(inverse, total[:, :-1, -1]), inverse)

        size, width = len(self.optimum.point), self.problem.p + 1
        pending = self._cuts.by_block(pending)
        costs = size * (self._cuts.cells[pending] + (self._cuts.heights[pending] + width) * width)
        costs += size**2 * (size if self.problem.reml and size < 40 else 1) / 4
        for which, found in in_order(work, batches(pending, costs + 1, _CELLS)):
            self._record(which, found)
            yield NO_UNITS if self.results.depth is Depth.EXACT else which
