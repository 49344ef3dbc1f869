"""A cheap test for a second peak: the deviance at scattered φ, against the deviance expected there.

With balanced groups the model is a full exponential family. Its deviance then rises from φ̂ by
exactly the Kullback–Leibler divergence, and it has one peak. Unequal groups can disagree about a
variance, and near a second peak or a shoulder the deviance rises by far less than that.
"""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.gaussian.likelihood import Likelihoods, Profile
from influence_core.models.gaussian.problem import Problem
from influence_core.numerics.batched import dot
from influence_core.numerics.block_cholesky import factorise
from influence_core.numerics.covariance import CovarianceParameters

_BUDGET = 8_000  # microseconds
_FEWEST, _MOST, _PER_PARAMETER = 4, 160, 32
_SMALLEST, _LARGEST = 0.005, 100.0  # variances, relative to the residual variance
_NEAR = 0.2  # a divergence below this belongs to the peak itself


@dataclass(frozen=True)
class Probes:
    points: Floats  # (M, R)
    rise: Floats  # (M,) of the deviance from φ̂
    expected: Floats  # (M,) twice the divergence from the model at φ̂

    @classmethod
    def around(cls, problem: Problem, phi: Floats, within: float = np.inf) -> "Probes":
        """Only those where the deviance rises by less than `within`."""
        size, freedom = problem.components.dimension, problem.freedom
        if not size:
            return cls(np.empty((0, 0)), np.empty(0), np.empty(0))
        affordable = int(_BUDGET / problem.structure.cost(problem.p + 1))
        count = max(_FEWEST, min(affordable, _PER_PARAMETER * size, _MOST))
        points = np.vstack([phi, _scattered(problem.components, phi, count)])
        if within < np.inf:  # values alone are cheaper than gradients
            sums = factorise(problem.structure, problem.cross, problem.components.matrices(points))
            values = Profile.of(sums.total, sums.logdet, problem.reml).deviance(freedom)
            points = np.vstack([phi, points[1:][values[1:] - values[0] < within]])
        likelihoods = Likelihoods(problem, problem.cross, np.array([float(freedom)]))
        found = likelihoods.at(points, np.zeros(len(points), dtype=np.intp))
        deviance, logdet = found.profile.deviance(freedom), found.profile.logdet
        # H is linear in φ, so tr(H⁻¹Ĥ) = ν + ℓ′·(φ̂ − φ).
        spread = np.log1p(dot(found.logdet, phi - points) / freedom)
        rise, expected = deviance - deviance[0], logdet - logdet[0] + freedom * spread
        kept = np.isfinite(rise) & (expected > _NEAR)
        return cls(points[kept], rise[kept], expected[kept])

    def within(self, rise: float) -> "Probes":
        kept = self.rise < rise
        return Probes(self.points[kept], self.rise[kept], self.expected[kept])


def _scattered(components: CovarianceParameters, phi: Floats, count: int) -> Floats:
    """Covariance matrices of all sizes, ranks and orientations, with the same draws on every call.

    Peaks often differ in only some effects, so every other point keeps part of φ̂.
    """
    if components.dimension == 1:
        return np.append(0, np.geomspace(_SMALLEST, _LARGEST, 2 * count - 1)[1::2])[:, None]
    rng, blocks = np.random.default_rng(0), []
    for k, fitted in zip(components.sizes, components.matrices(phi), strict=True):
        axes = np.linalg.qr(rng.normal(size=(count, k, k)))[0]
        values = np.exp(rng.uniform(np.log(4 * _SMALLEST), np.log(_LARGEST / 4), (count, k)))
        values *= rng.random((count, k)) < 0.7
        kept = (rng.random((count, k)) < 0.6) & (np.arange(count) % 2 == 0)[:, None]
        projection = (axes * kept[:, None]) @ axes.mT
        fresh = (axes * (values * ~kept)[:, None]) @ axes.mT
        blocks.append(projection @ fitted @ projection + fresh)
    return components.vector(blocks)
