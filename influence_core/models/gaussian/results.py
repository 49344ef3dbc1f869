"""Enter a Gaussian model's profiles among the deletion results. β is a move from the full fit."""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.deletion.outcome import Depth
from influence_core.deletion.results import MIXED_MEASURES, ByUnitValues, DeletionResults, FullFit
from influence_core.design.units import Units
from influence_core.models.gaussian.expansion import Updates
from influence_core.models.gaussian.likelihood import Profile
from influence_core.models.gaussian.optimum import Optimum
from influence_core.numerics.batched import quadratic


@dataclass(frozen=True)
class Exact:
    """The profiles without each of U units, and of the full data, both at the unit's own φ."""

    phi: Floats  # (U, R)
    without: Profile
    full: Profile
    residual: Floats | None  # of single rows: r / √Q, still in units of σ
    ranks: Ints | None = None  # (U, terms)


@dataclass(frozen=True)
class Accepted:
    """The units of a batch that a route vouches for, with what it found for them."""

    units: Ints
    updates: Updates
    exact: Exact | None


class GaussianResults(DeletionResults):
    def __init__(self, optimum: Optimum, units: Units, depth: Depth, rivals: Floats) -> None:
        problem, self.optimum = optimum.problem, optimum
        self.rivals = rivals  # (peaks, R) the full likelihood's other local maxima
        self.freedom = (problem.freedom - units.sizes).astype(float)
        self.residual_df = (problem.design.n - problem.p - units.sizes).astype(float)
        self.single = bool(np.all(units.sizes == 1))
        self.rows = units.last_rows
        logs = np.log(problem.design.weights)
        self._log_weights = logs.sum() - units.total(logs)  # of the rows that remain
        transform = problem.basis.transform
        precision = optimum.profile.information[0] / optimum.variance
        count = problem.components.dimension + 1
        full = FullFit(
            transform @ problem.origin,
            transform,
            precision,
            count,
            optimum.ranks,
            problem.design.terms,
        )
        by_row = {"residual_deletion": Depth.EXACT} if self.single else {}
        super().__init__(full, units, depth, MIXED_MEASURES | by_row)

    def by_unit(self) -> list[ByUnitValues]:
        return [*super().by_unit(), self.freedom, self.residual_df]

    def quick(self, which: Ints, beta: Floats, rss: Floats, inverse: Floats) -> None:
        """With φ held fixed and σ² estimated again."""
        variance = rss / self.freedom[which]
        phi = np.broadcast_to(self.optimum.phi, (len(which), len(self.optimum.phi)))
        self.record_held(which, beta, inverse * self.optimum.variance)
        covariance = inverse * variance[:, None, None]
        self.record_estimates(which, beta, covariance, self.optimum.theta(phi, variance))

    def approximate(self, which: Ints, updates: Updates) -> None:
        optimum, theta = self.optimum, None
        self.record_distance(which, "type2", updates.beta2)
        self.record(
            which,
            cook_theta_type1=optimum.theta_distance(updates.theta1),
            cook_theta_type2=optimum.theta_distance(updates.theta2),
        )
        if self.depth is Depth.APPROXIMATE:
            ratio = 1 + updates.theta2[:, :1]
            phi = optimum.phi + updates.theta2[:, 1:] @ optimum.coordinates.axes.T / ratio
            theta = optimum.theta(phi, optimum.variance * ratio[:, 0])
        self.record_estimates(which, updates.beta2, None, theta)

    def accept(self, found: Accepted) -> None:
        self.approximate(found.units, found.updates)
        if found.exact is not None:
            self.exact(found.units, found.exact)

    def exact(self, which: Ints, found: Exact) -> None:
        phi, without, full = found.phi, found.without, found.full
        optimum, variance = self.optimum, without.rss / self.freedom[which]
        squares = full.rss
        if not optimum.problem.reml:
            squares = squares + quadratic(full.information, without.beta - full.beta)
        best = optimum.profile.logdet[0] + optimum.problem.freedom
        self.record_exact(
            which,
            without.beta,
            without.inverse * variance[:, None, None],
            optimum.theta(phi, variance),
            theta_distance=optimum.theta_distance(optimum.theta_move(phi, variance)),
            deviance_rise=optimum.deviance(full.logdet, squares, variance) - best,
            precision=without.information / variance[:, None, None],
        )
        if not optimum.problem.reml:
            deviance = without.logdet + self.freedom[which] * (1 + np.log(2 * np.pi * variance))
            self.loglik[which] = (self._log_weights[which] - deviance) / 2
        if found.residual is not None:
            self.record(which, residual_deletion=found.residual / np.sqrt(variance))
        if found.ranks is not None:
            self.record_ranks(which, found.ranks)
