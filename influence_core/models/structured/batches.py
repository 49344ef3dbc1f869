"""What Satterthwaite's tests need without each of many units, where the likelihood is cheap.

The derivatives are central differences, of the gradient and of cov(β), around each unit's own θ.
"""

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.design.units import Units
from influence_core.models.sensitivity import Sensitivity
from influence_core.models.structured import independent
from influence_core.models.structured.closed_forms import closed_form
from influence_core.models.structured.optimum import Optimum
from influence_core.models.structured.pieces import Cuts
from influence_core.numerics.batched import symmetric

_STEP, _AT_MAXIMUM = 1e-3, 1e-3  # standard errors
_CELLS = 1_000_000


class StructuredBatches:
    def __init__(self, optimum: Optimum) -> None:
        self._optimum, problem = optimum, optimum.problem
        self.size = max(1, _CELLS // (problem.design.n * (problem.p + 1) * len(optimum.point)))

    @classmethod
    def of(cls, optimum: Optimum) -> "StructuredBatches | None":
        """None at a boundary, and where dense blocks would make differences the slower way."""
        regular = optimum.axes.shape[1] == len(optimum.point) > 0 and not optimum.on_boundary
        cheap = independent.pays(optimum.problem) or closed_form(optimum.problem)
        return cls(optimum) if regular and cheap else None

    def within(self, microseconds: float) -> int:
        """Each unit takes passes over all rows, so only those that are asked for get them."""
        return 0

    def without(self, units: Units, theta: Floats, df: str) -> tuple[Floats, Sensitivity, Mask]:
        optimum, problem, every = self._optimum, self._optimum.problem, np.arange(len(units))
        points = np.array([optimum.point_of(own) for own in theta])
        good = np.ones(len(units), dtype=bool)
        sparse = independent.pays(problem)
        cuts = independent.IndependentCuts(optimum, units) if sparse else Cuts(problem, units)
        likelihoods = cuts.likelihoods(every, points)

        def at(move: Floats | float) -> tuple[Floats, Floats, Floats]:
            good[:] &= problem.covariance.valid(points + move)
            found = likelihoods.at(np.where(good[:, None], points + move, optimum.point), every)
            return found.profile.beta, found.profile.inverse, found.gradient() @ optimum.axes

        beta, covariance, gradient = at(0.0)
        pairs = [(at(move), at(-move)) for move in _STEP * optimum.axes.T]
        slopes, curvature = (
            np.stack([up[j] - down[j] for up, down in pairs], axis=1) / (2 * _STEP) for j in (1, 2)
        )
        information = np.nan_to_num(symmetric(curvature) / 2)
        good &= np.linalg.norm(gradient, axis=1) < _AT_MAXIMUM
        good &= np.linalg.eigvalsh(information)[:, 0] > _STEP
        found = Sensitivity(problem.transform, covariance, slopes, np.linalg.pinv(information))
        return (problem.origin + beta) @ problem.transform.T, found, good
