"""Counts with variance μ + κμ², as glmmTMB's nbinom2 with θ = 1 / κ. At κ = 0 they are Poisson.

    ℓ = yη + C(y, κ) − (y + 1/κ) log(1 + κμ),   C = Σ_{j < y} log(1 + jκ)

As in glmmTMB, Laplace's approximation uses the observed curvature.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln

from influence_core.arrays import Floats, Mask
from influence_core.design.design import Design
from influence_core.models.families.family import Distribution, Family, as_column
from influence_core.models.families.own import LogLinear, Root, is_constant
from influence_core.models.families.poisson import Poisson

_STIRLING = 0.02  # below this κ, differences of log-gammas would cancel
_LARGEST_ETA = 100.0


class NegativeBinomial(Poisson):
    @classmethod
    def of(cls, design: Design) -> Family:
        """A constant κ may be exactly zero. With predictors, the model is for log θ."""
        model = design.dispersion
        if model is None or is_constant(model):
            return replace(super().of(design), parts=(Root(("dispersion",)),))
        return replace(super().of(design), parts=(LogLinear.of("log theta", model, -1.0),))

    def levels(self, eta: Floats) -> tuple[float, ...]:
        return (0.25,)

    def _parts(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """y, κ, μ and κμ."""
        kappa, mean = as_column(self.parameters[0], eta), self.mean(np.minimum(eta, _LARGEST_ETA))
        return self._like(eta)[0], kappa, mean, kappa * mean

    def values(self, eta: Floats) -> tuple[Floats, Floats]:
        y, _, mean, x = self._parts(eta)
        rising = as_column(self._rising[0], eta)
        value = y * (np.minimum(eta, _LARGEST_ETA) - np.log1p(x)) + rising - mean * _log_ratio(x)
        return value, (y - mean) / (1 + x)

    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        y, kappa, mean, x = self._parts(eta)
        observed = mean * (1 + kappa * y) / (1 + x) ** 2
        return observed, observed, observed * (1 - x) / (1 + x)

    def parameter_slopes(self, eta: Floats) -> list[tuple[Floats, Floats, Floats]]:
        y, kappa, mean, x = self._parts(eta)
        share = mean / (1 + x)
        value = as_column(self._rising[1], eta) - y * share - mean**2 * _log_ratio_slope(x)
        bend = share * (y - 2 * share * (1 + kappa * y)) / (1 + x)
        return [(value, share * (mean - y) / (1 + x), bend)]

    @cached_property
    def _rising(self) -> tuple[Floats, Floats]:
        """C and ∂C/∂κ, which do not depend on η."""
        kappa = self.parameters[0]
        y, size = as_column(self.y, kappa), 1 / np.maximum(kappa, _STIRLING)
        value = gammaln(y + size) - gammaln(size) - y * np.log(size)
        slope = size * (y - size * (digamma(y + size) - digamma(size)))
        x = y * kappa
        w = 1 / (1 + x)
        series = (y - 0.5) * np.log1p(x) + y * (_log_ratio(x) - 1)
        series += kappa * (w - 1) / 12 - kappa**3 * (w**3 - 1) / 360 + kappa**5 * (w**5 - 1) / 1260
        series_slope = (y - 0.5) * y * w + y**2 * _log_ratio_slope(x)
        series_slope += (w**2 - 1) / 12 - kappa**2 * (w**4 - 1) / 120 + kappa**4 * (w**6 - 1) / 252
        small = kappa < _STIRLING
        return np.where(small, series, value), np.where(small, series_slope, slope)

    def information(self, eta: Floats) -> Floats:
        *_, mean, x = self._parts(eta)
        return mean / (1 + x)

    @property
    def free_variance(self) -> Mask:
        """The dispersion already allows for any overdispersion."""
        return np.zeros(len(self.y), dtype=bool)

    @property
    def saturated(self) -> Floats:
        return self.values(np.log(np.maximum(self.y, 1e-300)))[0]

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        kappa = np.maximum(self.parameters[0], 1e-12)
        frailty = np.maximum(rng.gamma(1 / kappa, kappa, eta.shape), 1e-300)
        return super().draw(rng, eta + np.log(frailty))

    def notes(self) -> list[str]:
        if not self.parts[0].bounded:
            return ["A count with mean μ has variance μ + μ² / theta."]
        kappa = float(self.parameters[0])
        if not kappa:
            return ["The dispersion is estimated as zero, so this is the Poisson fit."]
        return [
            "A count with mean μ has variance μ + dispersion × μ². R reports the reciprocal of the "
            f"dispersion, θ = {1 / kappa:.4g}."
        ]


def _log_ratio(x: Floats) -> Floats:
    """log(1 + x) / x."""
    safe = np.maximum(x, 1e-300)
    return np.log1p(safe) / safe


def _log_ratio_slope(x: Floats) -> Floats:
    """Its derivative, by a series where the closed form would cancel."""
    large, small = np.maximum(x, 3e-3), np.minimum(x, 3e-3)
    series = np.polyval([6 / 7, -5 / 6, 4 / 5, -3 / 4, 2 / 3, -1 / 2], small)
    return np.where(x < 3e-3, series, (1 / (1 + large) - _log_ratio(large)) / large)


DISTRIBUTION = Distribution(
    "Negative binomial",
    "For counts that vary more than Poisson counts do.",
    {"log": NegativeBinomial},
    has_dispersion=True,
    may_inflate_zeros=True,
)
