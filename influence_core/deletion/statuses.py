"""What can be amiss with the fit without a unit: how grave it is, and the sentence that says so."""

from collections import defaultdict
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from influence_core.arrays import Ints
from influence_core.design.values import listing

OK = "ok"


class Concern(IntEnum):
    """In rising gravity."""

    OK = 0
    ROUGH = 1  # only an approximation is rough or missing; the actual values are exact
    VARIANCE_LOST = 2
    COEFFICIENT_LOST = 3
    OTHER_PEAK = 4  # the estimates may lie on a lower peak of the likelihood
    NO_FIT = 5
    INFINITE = 6


class Status(NamedTuple):
    concern: Concern
    text: str


ON_BOUNDARY = Status(
    Concern.ROUGH, "Without it the fit becomes singular, so types I and II are only rough."
)
# For a fit that is singular already, or a parameter that is not of the random effects.
OTHER_BOUNDARY = Status(
    Concern.ROUGH,
    "Without it a variance or correlation reaches the end of its range, so types I and II are "
    "only rough.",
)
OFF_BOUNDARY = Status(
    Concern.ROUGH, "Without it the fit leaves the boundary, so types I and II are only rough."
)
NO_STEPS = Status(
    Concern.ROUGH, "Without it too little is known of some parameter to compute types I and II."
)
NO_INTERNAL_NORM = Status(
    Concern.ROUGH,
    "The fit without it has no internal norm, which needs more units than coefficients.",
)
EFFECTS_UNBOUNDED = Status(
    Concern.ROUGH,
    "Without it a random effect that has no variance in the full fit gains some, so the "
    "distance for the random effects is unbounded.",
)
EFFECTS_NOT_COMPARED = Status(
    Concern.ROUGH, "Without it the fit changes too much to compare its random effects."
)
SOME_COEFFICIENT_LOST = Status(
    Concern.COEFFICIENT_LOST, "Without it some coefficient cannot be estimated."
)
OTHER_PEAK = Status(
    Concern.OTHER_PEAK,
    "Without it the likelihood may have a higher peak than the one that these values come from.",
)
TOO_FEW_ROWS = Status(Concern.NO_FIT, "Without it too few rows remain to fit the model.")
TOO_FEW_ROWS_OR_GROUPS = Status(
    Concern.NO_FIT, "Without it too few rows or groups remain to fit the model."
)
EXACT_FIT = Status(Concern.NO_FIT, "Without it the model fits exactly, so no variance is left.")
NOT_CONVERGED = Status(Concern.NO_FIT, "Without it the fit does not converge.")
NO_MAXIMUM = Status(
    Concern.NO_FIT,
    "The fit without it cannot be compared with the full fit, which has no clear maximum.",
)


def coefficients_lost(names: Iterable[str]) -> Status:
    return Status(Concern.COEFFICIENT_LOST, f"Without it, {listing(names)} cannot be estimated.")


def variances_lost(names: Iterable[str]) -> Status:
    return Status(Concern.VARIANCE_LOST, f"Without it, {listing(names)} cannot be estimated.")


def variances_infinite(names: Iterable[str]) -> Status:
    text = f"Without it there is no finite estimate of {listing(names)}."
    return Status(Concern.VARIANCE_LOST, text)


def one_group_left(factor: str) -> Status:
    text = f"Without it too few groups of {factor} remain to estimate their variance."
    return Status(Concern.VARIANCE_LOST, text)


def too_few_groups(factor: str) -> Status:
    return Status(Concern.NO_FIT, f"Without it too few groups of {factor} remain to fit the model.")


def refused(reason: object) -> Status:
    return Status(Concern.NO_FIT, f"Without it the model cannot be fitted. {reason}")


def separation(names: Iterable[str]) -> Status:
    text = f"Without it there is separation, so there is no finite estimate of {listing(names)}."
    return Status(Concern.INFINITE, text)


class Statuses:
    """Collects the statuses of U units."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._noted: dict[int, list[Status]] = defaultdict(list)

    def note(self, which: Ints | Iterable[int], *statuses: Status) -> None:
        for unit in which:
            for status in statuses:
                if status not in self._noted[int(unit)]:
                    self._noted[int(unit)].append(status)

    def noted(self) -> list[tuple[int, Concern, str]]:
        """Each status with its unit, in the order that each unit got them."""
        return [(unit, *status) for unit, noted in self._noted.items() for status in noted]

    @property
    def texts(self) -> np.ndarray:
        """(U,) OK, or a unit's sentences with the gravest first."""
        texts = np.full(self._count, OK, dtype=object)
        for unit, noted in self._noted.items():
            texts[unit] = " ".join(s.text for s in sorted(noted, key=lambda s: -s.concern))
        return texts

    @property
    def concerns(self) -> np.ndarray:
        """(U,) each unit's gravest."""
        concerns = np.zeros(self._count, dtype=np.int8)
        for unit, noted in self._noted.items():
            concerns[unit] = max(status.concern for status in noted)
        return concerns
