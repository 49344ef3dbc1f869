"""Findings: whether the outcome of a test holds, is borderline, or rests on named units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.jackknife import Jackknife
from influence_core.inference.result import Result
from influence_core.inference.scale import Scale
from influence_core.inference.titles import shown_name

INFLATED = 1.3  # times the model's; clean data give a jackknife SE above it one time in ten


class Status(StrEnum):
    """The gravest first."""

    RESTS_ON_UNITS = "rests_on_units"
    BORDERLINE = "borderline"
    HOLDS = "holds"


@dataclass(frozen=True)
class Slope:
    """A random slope that the model lacks."""

    effect: str
    formula: str  # the model's, with it


@dataclass(frozen=True, eq=False)
class Finding:
    """One test, checked without each unit of one level.

    `changed` has a row for each unit without which the sign or significance is another, or there is
    no test, the clearest first. Its columns are the `unit` and its `position`; the `estimate`,
    `p_value` and `change` without it; and the reasons for blame: `no_test`, `disagrees`, and
    `carries`, with its `share` of the information. `changer` is false where a non-significant
    estimate only changes its sign, which is no news.
    """

    hypothesis: Hypothesis
    name: str  # that no other test of the model has
    level: str
    count: int  # of units
    confidence: float
    full: Result
    scale: Scale | None  # on which such an effect is reported; the numbers here are not on it
    # The least and greatest value without one unit; of the intervals, their outermost ends.
    estimates: tuple[float, float]
    p_values: tuple[float, float]
    intervals: tuple[float, float]
    margin: float  # the least distance of any of the p-values from the level, as a normal score
    changed: pd.DataFrame
    unsettled: tuple[Any, ...]  # labels of the units without which it could not be settled
    other_peaks: tuple[Any, ...]  # and of those without which the fit may not be the highest peak
    coefficients: tuple[str, ...]  # those tested; none for a likelihood ratio of random terms
    jackknife: Jackknife | None  # None if some unit leaves no estimate
    cuts_across: tuple[str, ...]  # the grouping factors whose groups do not lie within these units
    slope: Slope | None = None  # only where the jackknife's standard error is inflated

    @property
    def title(self) -> str:
        """For pages and summaries: its `name`, until the words in use have one for it."""
        return shown_name(self.hypothesis, self.name)

    @property
    def changers(self) -> pd.DataFrame:
        return self.changed[self.changed["changer"]]

    @property
    def rests_on(self) -> pd.DataFrame:
        changers = self.changers
        return changers[changers[["no_test", "disagrees", "carries"]].any(axis=1)]

    @property
    def status(self) -> Status:
        if len(self.rests_on):
            return Status.RESTS_ON_UNITS
        return Status.BORDERLINE if len(self.changers) or self.unsettled else Status.HOLDS

    @property
    def can_blame(self) -> bool:
        """Of three units or fewer, none can have three times their mean share."""
        return self.count > 3

    @property
    def is_inflated(self) -> bool:
        return self.jackknife is not None and self.jackknife.inflation > INFLATED

    @property
    def record(self) -> dict[str, Any]:
        jackknife = self.jackknife
        return {
            "name": self.name,
            "level": self.level,
            "p_value": self.full.p_value,
            "status": self.status.value,
            "changers": self.changers["unit"].tolist(),
            "rests_on": self.rests_on["unit"].tolist(),
            "jackknife_se": jackknife.std_error if jackknife else np.nan,
            "jackknife_p": jackknife.result(self.confidence).p_value if jackknife else np.nan,
            "estimate": self.full.estimate,
            "estimate_min": self.estimates[0],
            "estimate_max": self.estimates[1],
            "p_min": self.p_values[0],
            "p_max": self.p_values[1],
            "unsettled": list(self.unsettled),
        }


_COLUMNS = (
    "name level p_value status changers rests_on jackknife_se jackknife_p estimate estimate_min "
    "estimate_max p_min p_max unsettled"
)


@dataclass(frozen=True)
class Effect:
    """One test's findings at the levels that have been checked, the gravest first."""

    findings: tuple[Finding, ...]

    @property
    def gravest(self) -> Finding:
        return self.findings[0]

    @property
    def is_notable(self) -> bool:
        return self.gravest.status is not Status.HOLDS or self.inflated is not None

    @property
    def inflated(self) -> Finding | None:
        """A level whose jackknife is far above the model's error; if possible, with a remedy.

        An inner level counts only with a remedy, since its jackknife is not the one to report.
        """
        found = (f for f in self.findings if f.is_inflated and (f.slope or f in self.outermost))
        return min(found, key=lambda each: (each.slope is None, each.count), default=None)

    @property
    def outermost(self) -> list[Finding]:
        """The levels whose jackknife is the one to report: those that lie within no other.

        The groups of an inner level are not independent, so their jackknife is too small.
        """
        found: list[Finding] = []
        for finding in sorted(self.findings, key=lambda each: each.count):
            if all(finding.level in outer.cuts_across for outer in found):
                found.append(finding)
        return found

    @property
    def jackknife(self) -> Jackknife | None:
        """Over the `outermost` levels together."""
        each = [finding.jackknife for finding in self.outermost if finding.jackknife]
        return reduce(Jackknife.crossed_with, each) if len(each) == len(self.outermost) else None

    @property
    def jackknife_result(self) -> Result | None:
        """None if the jackknife gives no test."""
        result = self.jackknife.result(self.gravest.confidence) if self.jackknife else None
        return None if result is None or np.isnan(result.p_value) else result

    @property
    def unjackknifed(self) -> list[str]:
        """The grouping factors whose variation that jackknife does not allow for."""
        across = (set(finding.cuts_across) for finding in self.outermost)
        missed = set.intersection(*across) - {finding.level for finding in self.findings}
        return [name for name in self.outermost[0].cuts_across if name in missed]


@dataclass(frozen=True)
class Findings:
    """The answers to one question: the effects in focus, at the levels that have been checked."""

    effects: tuple[Effect, ...]  # in the order that they were asked for
    marked: bool  # whether the user chose them
    untested: tuple[str, ...] = ()  # names of those of which the full fit gives no test
    unchecked: tuple[str, ...] = ()  # grouping factors

    @property
    def table(self) -> pd.DataFrame:
        records = [finding.record for effect in self.effects for finding in effect.findings]
        return pd.DataFrame(records, columns=_COLUMNS.split())

    @property
    def gravest_first(self) -> list[Effect]:
        """Of those that simply hold, the significant ones lead, unless the user chose them."""

        def gravity(effect: Effect) -> tuple[int, bool, bool]:
            finding, plain = effect.gravest, not effect.is_notable
            null = plain and not self.marked and not finding.full.significant(finding.confidence)
            return list(Status).index(finding.status), plain, null

        return sorted(self.effects, key=gravity)

    def at(self, level: str) -> list[Finding]:
        return [f for effect in self.gravest_first for f in effect.findings if f.level == level]


def by_effect(findings: Iterable[Finding], asked: Sequence[Hypothesis]) -> tuple[Effect, ...]:
    """Those of the hypotheses `asked` that have findings."""
    own: dict[Hypothesis, list[Finding]] = {hypothesis: [] for hypothesis in asked}
    for finding in sorted(findings, key=lambda each: list(Status).index(each.status)):
        own.get(finding.hypothesis, []).append(finding)
    return tuple(Effect(tuple(found)) for found in own.values() if found)
