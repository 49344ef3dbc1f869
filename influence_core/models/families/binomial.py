"""Successes out of a known number of trials."""

from functools import cached_property

import numpy as np
from scipy.special import expit, gammaln, log_ndtr, logit, ndtr, ndtri, xlogy

from influence_core.arrays import Floats, Mask
from influence_core.models.families.family import LARGEST_EXPONENT, RAREST, Distribution, Family
from influence_core.models.families.links import CLOGLOG, LOG_ROOT_TWO_PI


class Binomial(Family):
    @cached_property
    def is_binary(self) -> bool:
        return bool((self.trials == 1).all())

    def kurtosis(self, eta: Floats) -> Floats:
        variance = self.mean(eta) * (1 - self.mean(eta))
        return (1 - 6 * variance) / np.maximum(self.trials * variance, RAREST)

    @property
    def free_variance(self) -> Mask:
        return self.trials > 1

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        return rng.binomial(self.trials.astype(np.int64), self.mean(eta)).astype(float)

    @property
    def _share(self) -> Floats:
        return (self.y + 0.5) / (self.trials + 1)

    @property
    def constants(self) -> Floats:
        return gammaln(self.trials + 1) - gammaln(self.y + 1) - gammaln(self.trials - self.y + 1)

    @property
    def saturated(self) -> Floats:
        failures = self.trials - self.y
        return xlogy(self.y, self.y / self.trials) + xlogy(failures, failures / self.trials)

    @property
    def extremes(self) -> Floats:
        return 1.0 * (self.y == self.trials) - (self.y == 0)


class Logit(Binomial):
    def values(self, eta: Floats) -> tuple[Floats, Floats]:
        y, trials = self._like(eta)
        # In place, since quadrature spends most of its time here.
        odds = np.minimum(eta, LARGEST_EXPONENT)
        total = np.exp(odds, out=odds) + 1
        odds /= total
        softplus = np.maximum(np.log(total, out=total), eta, out=total)
        if not self.is_binary:
            odds *= trials
            softplus *= trials
        return np.subtract(y * eta, softplus, out=softplus), np.subtract(y, odds, out=odds)

    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        tail = np.exp(-np.abs(eta))
        variance = self._like(eta)[1] * tail / (1 + tail) ** 2
        return variance, variance, variance * np.copysign((1 - tail) / (1 + tail), -eta)

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    @property
    def start(self) -> Floats:
        return logit(self._share)


class Probit(Binomial):
    def values(self, eta: Floats) -> tuple[Floats, Floats]:
        y, trials = self._like(eta)
        (log_up, up), (log_down, down) = _tail(eta), _tail(-eta)
        return y * log_up + (trials - y) * log_down, y * up - (trials - y) * down

    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        y, trials = self._like(eta)
        up, down = _tail(eta)[1], _tail(-eta)[1]
        observed = y * up * (up + eta) + (trials - y) * down * (down - eta)
        expected = trials * up * down
        return observed, expected, expected * (down - up - 2 * eta)

    def mean(self, eta: Floats) -> Floats:
        return ndtr(eta)

    @property
    def start(self) -> Floats:
        return ndtri(self._share)


def _tail(eta: Floats) -> tuple[Floats, Floats]:
    """log Φ(η) and φ(η) / Φ(η)."""
    log_share = log_ndtr(eta)
    return log_share, np.exp(-(eta**2) / 2 - LOG_ROOT_TWO_PI - log_share)


class Cloglog(Binomial):
    """The probability of failure is exp(−λ), with λ = exp η."""

    def _parts(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """λ, the probability μ of success, and μ′ / μ."""
        rate = np.exp(np.clip(eta, -LARGEST_EXPONENT, LARGEST_EXPONENT))
        mean = -np.expm1(-rate)
        return rate, mean, rate * np.exp(-rate) / mean

    def values(self, eta: Floats) -> tuple[Floats, Floats]:
        (y, trials), (rate, mean, up) = self._like(eta), self._parts(eta)
        return y * np.log(mean) - (trials - y) * rate, y * up - (trials - y) * rate

    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        (y, trials), (rate, _, up) = self._like(eta), self._parts(eta)
        observed = y * up * np.maximum(up + rate - 1, 0) + (trials - y) * rate
        expected = trials * up * rate
        return observed, expected, expected * (2 - rate - up)

    def mean(self, eta: Floats) -> Floats:
        return self._parts(eta)[1]

    @property
    def start(self) -> Floats:
        return CLOGLOG.of(self._share)


DISTRIBUTION = Distribution(
    "Binomial",
    "For a yes-or-no outcome, or successes out of trials.",
    {"logit": Logit, "probit": Probit, "cloglog": Cloglog},
    response="trials",
)
