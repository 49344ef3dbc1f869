"""Counts whose variance is their mean."""

import numpy as np
from scipy.special import gammaln, xlogy

from influence_core.arrays import Floats, Mask
from influence_core.models.families.family import LARGEST_EXPONENT, RAREST, Distribution, Family


class Poisson(Family):
    def values(self, eta: Floats) -> tuple[Floats, Floats]:
        y, mean = self._like(eta)[0], self.mean(eta)
        return y * np.minimum(eta, LARGEST_EXPONENT) - mean, y - mean

    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mean = self.mean(eta)
        return mean, mean, mean

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, LARGEST_EXPONENT))

    def kurtosis(self, eta: Floats) -> Floats:
        return 1 / np.maximum(self.mean(eta), RAREST)

    @property
    def free_variance(self) -> Mask:
        return np.ones(len(self.y), dtype=bool)

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        return rng.poisson(np.minimum(self.mean(eta), 1e15)).astype(float)

    @property
    def start(self) -> Floats:
        return np.log(self.y + 0.5)

    @property
    def constants(self) -> Floats:
        return -gammaln(self.y + 1)

    @property
    def saturated(self) -> Floats:
        return xlogy(self.y, self.y) - self.y

    @property
    def extremes(self) -> Floats:
        return -1.0 * (self.y == 0)


DISTRIBUTION = Distribution(
    "Poisson", "For counts with no upper bound.", {"log": Poisson}, may_inflate_zeros=True
)
