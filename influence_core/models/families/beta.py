"""A proportion with mean μ and variance μ(1 − μ) / (1 + φ), as glmmTMB's beta_family.

    ℓ = log Γ(φ) − log Γ(a) − log Γ(b) + (a − 1) log y + (b − 1) log(1 − y)

Here a = μφ and b = (1 − μ)φ. Laplace's approximation uses the observed curvature.
"""

from functools import cached_property

import numpy as np
from scipy.special import digamma, expit, gammaln

from influence_core.arrays import Floats
from influence_core.design.design import Design
from influence_core.models.families.continuous import Continuous, polygammas
from influence_core.models.families.family import Distribution, Family, Slopes, as_column, refuse
from influence_core.models.families.links import CLOGLOG, LOGIT, PROBIT
from influence_core.models.families.own import LogLinear

_FEW = 2000  # values, up to which the number of calls matters more than the cache


class _Rows:
    """What the derivatives at one η share. The kernels ask for several of them in turn."""

    def __init__(self, family: "Beta", eta: Floats) -> None:
        self.eta, self.precision = eta.copy(), as_column(family.parameters[0], eta)
        self.mean, self.rest, self.rate = family.link.shares(eta)
        self.a, self.b = self.mean * self.precision, self.rest * self.precision
        self.logs = [as_column(values, eta) for values in family.logs]
        self.up, self.down = self.logs[0] - digamma(self.a), self.logs[1] - digamma(self.b)
        self.slope = self.precision * (self.up - self.down)  # ∂ℓ/∂μ

    @cached_property
    def polygammas(self) -> tuple[Floats, Floats, Floats, Floats]:
        """ψ′(a), ψ″(a), ψ′(b) and ψ″(b)."""
        if self.a.size > _FEW:
            return *polygammas(self.a), *polygammas(self.b)
        first, second = polygammas(np.stack([self.a, self.b]))
        return first[0], second[0], first[1], second[1]

    @cached_property
    def information(self) -> Floats:
        return (self.precision * self.rate) ** 2 * (self.polygammas[0] + self.polygammas[2])


class Beta(Continuous):
    link = LOGIT
    concave = False
    scale, precision = "logit", "precision"

    @classmethod
    def of(cls, design: Design) -> Family:
        y, name = design.y, design.response
        remedy = "Correct it, or declare it a missing value."
        if y.min() >= 0 and 1.5 < y.max() <= 100:
            remedy = f"For a percentage, write I({name} / 100)."
        rule = "A beta response must lie between 0 and 1"
        refuse(design, (y < 0) | (y > 1), y, rule, name, remedy)
        remedy = (
            "For successes out of trials, use the binomial family. Otherwise move the values "
            f"slightly inwards, as with I(({name} * {design.n - 1} + 0.5) / {design.n})."
        )
        rule = "A beta response cannot be exactly 0 or 1"
        refuse(design, (y == 0) | (y == 1), y, rule, name, remedy)
        return cls(y, np.ones(design.n), parts=(LogLinear.of("log precision", design.dispersion),))

    @cached_property
    def logs(self) -> tuple[Floats, Floats]:
        return np.log(self.y), np.log1p(-self.y)

    @property
    def unbounded(self) -> Floats:
        return self.logs[0] - self.logs[1]

    def _bounded(self, t: Floats) -> Floats:
        return expit(t)

    @cached_property
    def _last(self) -> list[_Rows]:
        return []

    def _rows(self, eta: Floats) -> _Rows:
        for rows in self._last[:]:  # a copy, since another thread may replace it
            if np.array_equal(rows.eta, eta):
                return rows
        self._last[:] = [rows := _Rows(self, eta)]
        return rows

    def values(self, eta: Floats) -> tuple[Floats, Floats]:
        at = self._rows(eta)
        value = gammaln(at.precision) - gammaln(at.a) - gammaln(at.b)
        return value + at.a * at.logs[0] + at.b * at.logs[1], at.slope * at.rate

    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        at, (second, third) = self._rows(eta), self.link.bends(eta)
        score, reach = at.slope * at.rate, at.precision * at.rate
        observed = at.information - score * second
        skew = reach * reach * reach * (at.polygammas[1] - at.polygammas[3])
        return observed, observed, skew + 3 * at.information * second - score * third

    def value_slopes(self, eta: Floats) -> list[Floats]:
        at = self._rows(eta)
        found = [digamma(at.precision) + at.mean * at.up + at.rest * at.down]
        return [*found, self._response_slopes(eta)[0]] if self.by_response else found

    def _precision_slopes(self, eta: Floats) -> Slopes:
        at = self._rows(eta)
        a1, a2, b1, b2 = at.polygammas
        score = (at.up - at.down - at.a * a1 + at.b * b1) * at.rate
        gain = 2 * at.information / at.precision
        gain += at.precision * at.rate**2 * (at.a * a2 + at.b * b2)
        return self.value_slopes(eta)[0], score, gain - score * self.link.bends(eta)[0]

    def _response_slopes(self, eta: Floats) -> Slopes:
        at = self._rows(eta)
        score = at.precision * at.rate
        return at.a - at.precision * self._like(eta)[0], score, -score * self.link.bends(eta)[0]

    def information(self, eta: Floats) -> Floats:
        return self._rows(eta).information

    def mean(self, eta: Floats) -> Floats:
        return self.link.shares(eta)[0]

    def levels(self, eta: Floats) -> tuple[float, ...]:
        mean, rest, _ = self.link.shares(eta)
        scatter = max(float(np.mean((self.y - mean) ** 2) / np.mean(mean * rest)), 1e-8)
        return (max(1 / scatter - 1, 0.5),)

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        mean, rest, _ = self.link.shares(eta)
        precision = self.parameters[0]
        return np.clip(rng.beta(mean * precision, rest * precision), 1e-100, 1 - 1e-15)

    @property
    def start(self) -> Floats:
        return self.link.of(0.9 * self.y + 0.1 * self.y.mean())

    @property
    def constants(self) -> Floats:
        return -self.logs[0] - self.logs[1]

    @cached_property
    def saturated(self) -> Floats:
        """The best μ has ψ(a) − ψ(b) = logit y. Newton's steps in logit μ find it."""
        precision = self.parameters[0]
        plain = Beta(self.y, self.trials, (precision,))
        eta = LOGIT.of((self.y * precision + 0.1) / (precision + 0.2))
        for _ in range(4):
            eta = eta + np.clip(plain.values(eta)[1] / plain.information(eta), -1, 1)
        return plain.values(eta)[0]

    def notes(self) -> list[str]:
        precision = self.parameters[0]
        size = f" Here the precision is {precision.item():.4g}." if precision.size == 1 else ""
        return [f"A response with mean μ has variance μ(1 − μ) / (1 + precision).{size}"]


class BetaProbit(Beta):
    link = PROBIT


class BetaCloglog(Beta):
    link = CLOGLOG


DISTRIBUTION = Distribution(
    "Beta",
    "For a proportion between 0 and 1 that is not a count out of trials.",
    {"logit": Beta, "probit": BetaProbit, "cloglog": BetaCloglog},
    response="measurement",
    has_dispersion=True,
)
