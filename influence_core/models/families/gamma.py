"""A positive response with mean μ and variance μ² / ν, as glmmTMB's Gamma.

    ℓ = ν(1 + log ρ − ρ) + ν log ν − ν − log Γ(ν) − log y,   ρ = y / μ

Laplace's approximation uses the observed curvature.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln

from influence_core.arrays import Floats
from influence_core.design.design import Design
from influence_core.models.families.continuous import Continuous
from influence_core.models.families.family import Distribution, Family, Slopes, as_column, refuse
from influence_core.models.families.own import LogLinear

_LARGEST_LOG = 100.0
_STIRLING = 200.0  # above this shape, the terms in ν alone would cancel


@dataclass(frozen=True)
class Gamma(Continuous):
    """With the log link. The other links change `_kernel`."""

    scale, precision = "log", "shape"

    @classmethod
    def of(cls, design: Design) -> Family:
        remedy = (
            "Correct it, or declare it a missing value. For a response that can be zero or "
            "negative, use the Gaussian family, or one of those for counts."
        )
        rule = "A gamma response must be above zero"
        refuse(design, design.y <= 0, design.y, rule, design.response, remedy)
        parts = (LogLinear.of("log shape", design.dispersion),)
        return cls(design.y, np.ones(design.n), parts=parts)

    @cached_property
    def unbounded(self) -> Floats:
        return np.log(self.y)

    def _bounded(self, t: Floats) -> Floats:
        return np.exp(t)

    def _kernel(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """k = 1 + log ρ − ρ, k′, −k″ and −k‴."""
        log_ratio = np.minimum(as_column(self.unbounded, eta) - eta, _LARGEST_LOG)
        ratio = np.exp(log_ratio)
        return 1 + log_ratio - ratio, ratio - 1, ratio, -ratio

    def _rates(self, eta: Floats) -> tuple[Floats | float, Floats | float]:
        """The first two derivatives of log μ."""
        return 1.0, 0.0

    @cached_property
    def _normaliser(self) -> tuple[Floats, Floats]:
        """ν log ν − ν − log Γ(ν), and its derivative."""
        shape = self.parameters[0]
        z, large = 1 / np.maximum(shape, _STIRLING), shape > _STIRLING
        series = np.log(shape / (2 * np.pi)) / 2 - z / 12 + z**3 / 360
        return (
            np.where(large, series, shape * (np.log(shape) - 1) - gammaln(shape)),
            np.where(large, z / 2 + z**2 / 12 - z**4 / 120, np.log(shape) - digamma(shape)),
        )

    def values(self, eta: Floats) -> tuple[Floats, Floats]:
        shape, (value, score, *_) = as_column(self.parameters[0], eta), self._kernel(eta)
        return shape * value + as_column(self._normaliser[0], eta), shape * score

    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        shape, (*_, curvature, bend) = as_column(self.parameters[0], eta), self._kernel(eta)
        observed = shape * curvature
        return observed, observed, shape * bend

    def _precision_slopes(self, eta: Floats) -> Slopes:
        value, score, curvature, _ = self._kernel(eta)
        return value + as_column(self._normaliser[1], eta), score, curvature

    def _response_slopes(self, eta: Floats) -> Slopes:
        shape, (first, second) = as_column(self.parameters[0], eta), self._rates(eta)
        scaled = shape * self._like(eta)[0] / self.mean(eta)
        return shape - scaled, scaled * first, scaled * (first**2 - second)

    def information(self, eta: Floats) -> Floats:
        return as_column(self.parameters[0], eta) * self._rates(eta)[0] ** 2 * np.ones(eta.shape)

    def scoring(self, eta: Floats) -> Floats:
        return self.information(eta)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.clip(eta, -6 * _LARGEST_LOG, 6 * _LARGEST_LOG))

    def levels(self, eta: Floats) -> tuple[float, ...]:
        return (float(np.clip(-0.5 / min(self._kernel(eta)[0].mean(), -1e-8), 0.05, None)),)

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        shape = self.parameters[0]
        return self.mean(eta) * np.maximum(rng.gamma(shape, 1 / shape, eta.shape), 1e-100)

    @property
    def start(self) -> Floats:
        return self.unbounded

    @property
    def constants(self) -> Floats:
        return -self.unbounded

    @property
    def saturated(self) -> Floats:
        return self._normaliser[0] * np.ones(len(self.y))

    def notes(self) -> list[str]:
        shape = self.parameters[0]
        size = f" Here the shape is {shape.item():.4g}." if shape.size == 1 else ""
        return [f"A response with mean μ has variance μ² / shape.{size}"]


@dataclass(frozen=True)
class _Power(Gamma):
    """μ = (unit × η) ** power, which needs η > 0.

    Below a floor, where no row has any likelihood left, k goes on as a parabola. So a search that
    steps across zero is led back.
    """

    floor: float = 0.0
    power = 1.0

    @classmethod
    def of(cls, design: Design) -> Family:
        plain = Gamma.of(design)
        linked = plain.y**cls.power
        unit = float(np.median(linked)) / 2
        return cls(
            plain.y, plain.trials, (), plain.parts, None, unit, floor=linked.min() / unit / 1e3
        )

    def _kernel(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        held, ratio = np.maximum(eta, self.floor), self._like(eta)[0] / self.mean(eta)
        (first, second), below = self._rates(eta), eta - held
        score, curvature = (ratio - 1) * first, ratio * first**2 - (ratio - 1) * second
        bend = ratio * first * (3 * second - first**2) + 2 * (ratio - 1) * second / held
        value = 1 + np.log(ratio) - ratio + below * (score - below * curvature / 2)
        return value, score - below * curvature, curvature, bend * (below == 0)

    def _rates(self, eta: Floats) -> tuple[Floats, Floats]:
        inverse = 1 / np.maximum(eta, self.floor)
        return self.power * inverse, -self.power * inverse**2

    def mean(self, eta: Floats) -> Floats:
        return (self.unit * np.maximum(eta, self.floor)) ** self.power

    @property
    def start(self) -> Floats:
        """Halfway to the mean, since a line through the responses themselves may cross zero."""
        return ((self.y + self.y.mean()) / 2) ** self.power / self.unit


class Identity(_Power):
    concave = False


class Inverse(_Power):
    power = -1.0


DISTRIBUTION = Distribution(
    "Gamma",
    "For a positive measurement whose spread grows with its mean.",
    {"log": Gamma, "inverse": Inverse, "identity": Identity},
    response="measurement",
    has_dispersion=True,
)
