"""The distribution of a count given its linear predictor η. Each is a `Density`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.design import Design
from influence_core.errors import DataError

LARGEST_EXPONENT = 300.0
RAREST = 1e-3  # expected counts below this would swamp a mean of kurtoses


@dataclass(frozen=True)
class Family(ABC):
    """η is (n,) or (n, S). A parameter is a number, (n,) by row, or (1, S) by column of η."""

    y: Floats  # (n,) counts or successes
    trials: Floats  # (n,) 1 for a count with no upper bound
    parameters: tuple[Floats, ...] = ()

    # Their names among θ, and starting values. Like a variance, each is 0 or more.
    own_parameters: ClassVar[Mapping[str, float]] = {}
    quadratic = False

    def take(self, rows: Ints | Mask) -> Self:
        return replace(self, y=self.y[rows], trials=self.trials[rows])

    def at(self, parameters: Iterable[Floats]) -> Self:
        return replace(self, parameters=tuple(map(np.asarray, parameters)))

    def _like(self, eta: Floats) -> tuple[Floats, Floats]:
        return as_column(self.y, eta), as_column(self.trials, eta)

    def parameter_slopes(self, eta: Floats) -> list[tuple[Floats, Floats, Floats]]:
        """For each of its own parameters, the derivatives of ℓ, of ℓ′ and of F."""
        return []

    def information(self, eta: Floats) -> Floats:
        """The expectation of −ℓ″, which weights the rows of the working linear model."""
        return self.curvatures(eta)[1]

    @cached_property
    def is_binary(self) -> bool:
        return False

    def notes(self) -> list[str]:
        """How to read its own parameters, once they are estimated."""
        return []

    @abstractmethod
    def values(self, eta: Floats) -> tuple[Floats, Floats]:
        """The log-density ℓ, less `constants`, and ℓ′."""

    @abstractmethod
    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """−ℓ″, the curvature F that Laplace's approximation uses, and F′."""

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


def as_column(values: Floats, eta: Floats) -> Floats:
    """So that values by row broadcast against η."""
    return values[:, None] if values.ndim == 1 and eta.ndim == 2 else values


@dataclass(frozen=True)
class Distribution:
    """What a family's module declares, for the options, the pages and the engine."""

    label: str
    help: str
    links: Mapping[str, type[Family]]  # the default first
    has_trials: bool = False  # the response is successes out of trials; otherwise it is a count
    has_dispersion: bool = False  # which may then have a model of its own
    may_inflate_zeros: bool = False

    def of(self, design: Design, link: str) -> Family:
        kind = self.links[link]
        if design.trials is None:
            advice = "For a rate, model the count and add offset(log(exposure))."
            y, trials = _counts(design, design.y, design.response, advice), np.ones(design.n)
        else:
            advice = "Write cbind(successes, failures), with failures = trials − successes."
            y = _counts(design, design.y, "the number of successes", advice)
            trials = y + _counts(design, design.trials - design.y, "the number of failures", advice)
        return kind(y, trials, tuple(map(np.asarray, kind.own_parameters.values())))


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
