"""The distribution of a count given its linear predictor η. Each is a `Density`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, gammaln, log_ndtr, logit, ndtr, ndtri, xlogy

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.design import Design
from influence_core.errors import DataError, ModelError
from influence_core.models.options import ModelOptions

_LARGEST_EXPONENT = 300.0
_RAREST = 1e-3  # expected counts below this would swamp a mean of kurtoses
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class Response(ABC):
    y: Floats  # (n,) counts or successes
    trials: Floats  # (n,) 1 for a count with no upper bound
    quadratic = False

    def take(self, rows: Ints | Mask) -> Self:
        return type(self)(self.y[rows], self.trials[rows])

    def _like(self, eta: Floats) -> tuple[Floats, Floats]:
        return (self.y, self.trials) if eta.ndim == 1 else (self.y[:, None], self.trials[:, None])

    @abstractmethod
    def values(self, eta: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]: ...

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The expected count, or the probability of success."""

    @abstractmethod
    def kurtosis(self, eta: Floats) -> Floats:
        """(n,) in excess of a normal distribution's."""

    @property
    @abstractmethod
    def free_variance(self) -> Mask:
        """(n,) whether a row could vary more than its mean allows. A single trial cannot."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats: ...

    @property
    @abstractmethod
    def start(self) -> Floats:
        """(n,) a finite η near each observation."""

    @property
    @abstractmethod
    def constants(self) -> Floats:
        """(n,) what `values` leaves out of the log-density."""

    @property
    @abstractmethod
    def saturated(self) -> Floats:
        """(n,) the most that `values` can be."""

    @property
    @abstractmethod
    def extremes(self) -> Floats:
        """(n,) −1 or 1 where the density rises for ever as η falls or rises; otherwise 0."""


class Poisson(Response):
    def values(self, eta: Floats) -> tuple[Floats, Floats]:
        y, mean = self._like(eta)[0], self.mean(eta)
        return y * np.minimum(eta, _LARGEST_EXPONENT) - mean, y - mean

    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mean = self.mean(eta)
        return mean, mean, mean

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, _LARGEST_EXPONENT))

    def kurtosis(self, eta: Floats) -> Floats:
        return 1 / np.maximum(self.mean(eta), _RAREST)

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


class Binomial(Response):
    def kurtosis(self, eta: Floats) -> Floats:
        variance = self.mean(eta) * self.mean(-eta)
        return (1 - 6 * variance) / np.maximum(self.trials * variance, _RAREST)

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
        odds = np.exp(np.minimum(eta, _LARGEST_EXPONENT))
        total = odds + 1
        softplus = np.maximum(np.log(total), eta)
        return y * eta - trials * softplus, y - trials * odds / total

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
    return log_share, np.exp(-(eta**2) / 2 - _LOG_ROOT_TWO_PI - log_share)


_LINKS: dict[str, dict[str, type[Response]]] = {
    "poisson": {"log": Poisson},
    "binomial": {"logit": Logit, "probit": Probit},
}


def link_name(options: ModelOptions) -> str:
    links = _LINKS[options.family]
    if options.link is not None and options.link not in links:
        raise ModelError(
            f"The {options.family} family has no link '{options.link}' here. "
            f"Use {' or '.join(links)}."
        )
    return options.link or next(iter(links))


def response_of(design: Design, options: ModelOptions) -> Response:
    kind = _LINKS[options.family][link_name(options)]
    if design.trials is None:
        advice = "For a rate, model the count and add offset(log(exposure))."
        return kind(_counts(design, design.y, design.response, advice), np.ones(design.n))
    advice = "Write cbind(successes, failures), with failures = trials − successes."
    successes = _counts(design, design.y, "the number of successes", advice)
    failures = _counts(design, design.trials - design.y, "the number of failures", advice)
    return kind(successes, successes + failures)


def _counts(design: Design, values: Floats, name: str, advice: str) -> Floats:
    whole = np.round(values)
    faults = {
        "cannot be negative": (whole < 0, "Correct it, or declare it a missing value."),
        "must be whole numbers": (
            np.abs(values - whole) > 1e-7 + 1e-13 * np.abs(values),
            "For a measured response, use the Gaussian family.",
        ),
    }
    for rule, (wrong, remedy) in faults.items():
        if wrong.any():
            first, others = int(wrong.argmax()), int(wrong.sum()) - 1
            more = f" and in {others:,} more" if others else ""
            raise DataError(
                f"Counts {rule}, but {name} breaks this in row {design.rows[first]} "
                f"({values[first]:.10g}){more}. {remedy} {advice}"
            )
    return whole
