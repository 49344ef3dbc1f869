"""Enter estimates without each unit among the deletion results. β is a move from the full fit."""

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.deletion.outcome import Depth
from influence_core.deletion.results import MIXED_MEASURES, ByUnitValues, DeletionResults, FullFit
from influence_core.design.units import Units
from influence_core.models.structured.likelihood import Profile
from influence_core.models.structured.optimum import Optimum
from influence_core.numerics.batched import dot, quadratic


class StructuredResults(DeletionResults):
    def __init__(self, optimum: Optimum, peaks: Floats, units: Units, depth: Depth) -> None:
        problem, self.optimum, self.peaks = optimum.problem, optimum, peaks
        self.single = bool(np.all(units.sizes == 1))
        transform, count = problem.transform, len(optimum.point)
        beta = transform @ problem.origin
        full = FullFit(
            beta, transform, optimum.information, count, optimum.ranks, problem.design.terms
        )
        measures = {key: at for key, at in MIXED_MEASURES.items() if count or "theta" not in key}
        by_row = {"residual_deletion": Depth.EXACT} if self.single else {}
        super().__init__(full, units, depth, measures | by_row)
        # e′V⁻¹e. Until a unit has its own, the mean square is that of all the data.
        self.squares = optimum.squares * (1 - units.sizes / max(problem.design.n - problem.p, 1))

    def by_unit(self) -> list[ByUnitValues]:
        return [*super().by_unit(), self.squares]

    def quick(self, which: Ints, beta: Floats, covariance: Floats) -> None:
        """With θ held fixed."""
        self.record_held(which, beta, covariance)
        theta = self.optimum.covariance.natural(self.optimum.point)
        self.record_estimates(which, beta, covariance, theta)

    def approximate(self, which: Ints, theta1: Floats, theta2: Floats, beta2: Floats) -> None:
        """From changes of the working parameters."""
        optimum = self.optimum
        self.record_distance(which, "type2", beta2)
        self.record(
            which,
            cook_theta_type1=optimum.theta_distance(theta1),
            cook_theta_type2=optimum.theta_distance(theta2),
        )
        self.record_estimates(
            which, beta2, None, optimum.covariance.natural(optimum.point + theta2)
        )

    def exact(self, which: Ints, points: Floats, without: Profile, full: Profile) -> None:
        """The profiles without each unit and of the full data, both at the unit's own θ."""
        optimum, covariance = self.optimum, self.optimum.covariance
        rise = full.deviance - optimum.deviance
        self.squares[which] = quadratic(without.total, without.contrast)
        if not optimum.problem.reml:
            rise += quadratic(full.information, without.beta - full.beta)
        self.record_exact(
            which,
            without.beta,
            without.inverse,
            covariance.natural(points),
            theta_distance=optimum.theta_distance(points - optimum.point),
            deviance_rise=rise,
            precision=without.information,
        )
        if not optimum.problem.reml:
            self.record_loglik(which, without.deviance, optimum.problem.scale)
        self.record_ranks(which, covariance.parameters.ranks(points, covariance.roots(points)))

    def record_loglik(self, which: Ints, deviance: Floats | float, scale: float) -> None:
        """Under ML, from the deviance of the remaining rows with a response in units of `scale`."""
        rows = self.optimum.problem.design.n - self.units.sizes[which]
        self.loglik[which] = -(deviance + rows * np.log(2 * np.pi * scale**2)) / 2

    def deletion_residuals(self, which: Ints, errors: Floats, without: Profile) -> None:
        """r / √Q for single rows, from (V⁻¹W)_i / √(V⁻¹)_ii at each row's own θ."""
        variance = 1 + quadratic(without.inverse, errors[:, :-1])
        self.record(which, residual_deletion=dot(errors, without.contrast) / np.sqrt(variance))
