"""Enter a generalized model's parameters among the deletion results, from working coordinates."""

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.deletion import statuses
from influence_core.deletion.outcome import Depth
from influence_core.deletion.results import MIXED_MEASURES, ByUnitValues, DeletionResults, FullFit
from influence_core.design.basis import orthonormal_basis
from influence_core.design.units import Units
from influence_core.models.generalized.inference import undetermined
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.steps import Steps
from influence_core.numerics.batched import quadratic

_ZERO = 1e-9  # a variance on the link scale


class GeneralizedResults(DeletionResults):
    def __init__(self, optimum: Optimum, units: Units, depth: Depth) -> None:
        self.optimum, self.problem = optimum, optimum.problem
        design, p, x_map = self.problem.design, self.problem.reported, self.problem.beta_map
        self._variances = self.problem.variances(optimum.parameters)
        self.too_few = units.leave_one_group(design) | (design.n - units.sizes <= self.problem.p)
        precision, count = np.linalg.inv(optimum.covariance[:p, :p]), len(self._variances)
        full = FullFit(
            x_map @ optimum.parameters[:p], x_map, precision, count, optimum.ranks, design.terms
        )
        measures = {key: at for key, at in MIXED_MEASURES.items() if count or "theta" not in key}
        super().__init__(full, units, depth, measures)
        self._infinite = undetermined(optimum, optimum.run_off)
        self.points = np.full((len(units), optimum.axes.shape[1]), np.nan)  # moves along the axes
        # By unit, the family's own parameters that it takes with it.
        self.own_lost: dict[int, tuple[str, ...]] = {}
        for part in optimum.family.parts:
            for unit, names in part.lost_without(units, design.y).items():
                self.own_lost[unit] = (*self.own_lost.get(unit, ()), *names)

    def by_unit(self) -> list[ByUnitValues]:
        return [*super().by_unit(), self.points]

    def working_step(self, move: Floats, errors: Floats) -> None:
        """Type I of the working linear model, which stands until the model's own is known."""
        every = np.arange(len(move))
        self.record_distance(every, "type1", move)
        if self.depth is Depth.QUICK:
            theta = np.tile(self.problem.to_design @ self._variances, (len(move), 1))
            self.record_estimates(every, move, None, theta)
            self.errors[:] = errors

    def steps(self, steps: Steps) -> None:
        """The variances move along the tangent of Λ's step, as a step in θ itself would."""
        optimum, p, axes, which = (
            self.optimum,
            self.problem.reported,
            self.optimum.axes,
            steps.which,
        )
        weak = (steps.weak > 0) & ~self.too_few[which]
        lost = {
            int(u): self._lost(u, count)
            for u, count in zip(which[weak], steps.weak[weak], strict=True)
        }
        for version, step in (("type1", steps.separate), ("type2", steps.joint)):
            move = step @ axes.T
            change = move @ optimum.variance_slopes.T
            self.record_distance(which, version, move[:, :p])
            self.record(which, **{f"cook_theta_{version}": self._theta_distance(change)})
        if self.depth is Depth.QUICK:
            move, change = steps.separate @ axes.T, 0 * change
        if self.depth is not Depth.EXACT:
            theta = (self._variances + change) @ self.problem.to_design.T
            self.record_estimates(
                which, move[:, :p], axes[:p] @ steps.covariance @ axes[:p].T, theta
            )
        for unit, columns in lost.items():
            if columns is None:
                self.withhold_steps(np.array([unit]), statuses.NO_STEPS)
            elif self.depth is not Depth.EXACT:
                self.beta[unit, columns] = self.errors[unit, columns] = np.nan
                names = np.array(self.problem.beta_names)[columns].tolist()
                self.note([unit], statuses.coefficients_lost(names))
        for unit in self.own_lost.keys() & set(which.tolist()):
            self.blank(np.array([unit]), ["theta_type"])
            if self.depth is not Depth.EXACT:
                self.theta[unit, np.isin(self.problem.theta_names, self.own_lost[unit])] = np.nan
                self.note([unit], statuses.variances_lost(self.own_lost[unit]))

    def _lost(self, unit: int, weak: int) -> np.ndarray | None:
        """The coefficients that the unit takes with it, if they explain its `weak` directions."""
        design, rest = self.problem.design, self.units.codes != unit
        basis = orthonormal_basis(design.identifying(design.x[rest, self.problem.hidden :]))
        if weak > (~basis.kept).sum():
            return None
        self.determined[int(unit)] = basis.inverse @ self.full.transform
        return ~basis.estimable

    def withhold_steps(self, which: Ints, status: statuses.Status) -> None:
        """A full refit has its own word on a unit that leaves too few rows or groups."""
        told = self.depth is not Depth.EXACT or status == statuses.NO_STEPS
        self.blank(which, ["type"])
        self.withhold(which, *[status] * told)

    def exact(self, which: Ints, parameters: Floats, covariance: Floats, drop: Floats) -> None:
        """(B, p, p) is the covariance of β, and `drop` the fall in the full log-likelihood."""
        variances, p = self._snapped(which, parameters), self.problem.reported
        theta = variances @ self.problem.to_design.T
        theta[:, self._infinite] = np.nan
        self.record_exact(
            which,
            (parameters - self.optimum.parameters)[:, :p],
            covariance[:, :p, :p],
            theta,
            theta_distance=self._theta_distance(variances - self._variances),
            deviance_rise=2 * drop,
        )

    def variances_alone(self, unit: int, theta: Floats, ranks: Ints) -> None:
        """For a unit without which some parameter is lost. Those of θ are NaN.

        The distance is the least that any values of them would give.
        """
        which, lost = np.array([unit]), np.isnan(theta)
        self.theta[unit] = theta
        self.record_ranks(which, ranks[None])
        back, metric = np.linalg.inv(self.problem.to_design), self.optimum.variance_metric
        full = self.problem.to_design @ self._variances
        change, free = back @ np.where(lost, 0, theta - full), np.linalg.qr(back[:, lost])[0]
        change -= free @ np.linalg.lstsq(free.T @ metric @ free, free.T @ metric @ change)[0]
        distance = np.nan if lost.all() else self._theta_distance(change[None])
        self.record(which, cook_theta_actual=distance)

    def _theta_distance(self, change: Floats) -> Floats:
        return quadratic(self.optimum.variance_metric, change)

    def _snapped(self, which: Ints, parameters: Floats) -> Floats:
        """The (B, R) variances, after noting the units that change the rank of a term."""
        variances, blocks = self.problem.variances(parameters), self.problem.blocks(parameters)
        ranks = np.empty((len(which), len(blocks)), dtype=np.intp)
        for t, (block, span) in enumerate(zip(blocks, self.problem.components.spans, strict=True)):
            ranks[:, t] = (np.linalg.eigvalsh(block) > _ZERO).sum(axis=1)
            variances[ranks[:, t] == 0, span] = 0
        first = self.problem.components.dimension
        own = variances[:, first:]
        own[(own < _ZERO) & ~self.problem.unbounded_theta[first:]] = 0
        self.record_ranks(which, ranks)
        return variances
