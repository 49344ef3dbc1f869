"""The fewest units whose removal changes a result's sign, its significance, or both.

After Broderick, Giordano and Meager, but every set is confirmed by a refit.
"""

from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import pandas as pd

from influence_core.conclusions.naming import warnings_without
from influence_core.conclusions.phrases import named, statistic_clause
from influence_core.conclusions.ratio_trials import trials_for
from influence_core.conclusions.search import Goal, Search
from influence_core.conclusions.trials import Trials
from influence_core.deletion.outcome import Deletion
from influence_core.design.units import Units
from influence_core.design.wording import counted
from influence_core.design.words import NO_WORDS, Words, worded_members
from influence_core.errors import ModelError
from influence_core.formatting import p_clause
from influence_core.inference.hypothesis import Hypothesis, joint_subject
from influence_core.inference.result import CONFIDENCE, Result
from influence_core.inference.titles import shown_name
from influence_core.models.model import Model
from influence_core.progress import Progress, silent

CAUTION = (
    "Searching for such a set is a test of robustness. It is no reason to drop data: these units "
    "were chosen because of their effect, so the p-values without them are not valid tests."
)
_AIMS = {
    "sign": "change the sign of {name}",
    "significance": "make {name} {opposite}",
    "both": "make {name} significant with the opposite sign",
}


@dataclass(frozen=True)
class OverturningSet:
    """Units that are enough, and the refit without them. A smaller set may exist."""

    units: tuple[str | int, ...]
    rows: int
    estimate: float
    std_error: float
    p_value: float
    lower: float
    upper: float
    warnings: tuple[str, ...]  # of the refit, which they name
    statistic: float


@worded_members
@dataclass(frozen=True, repr=False)
class Overturn:
    """Each of `sign`, `significance` and `both` is None if no set was found.

    A term has no sign, so for a term only `significance` is searched for.
    """

    hypothesis: Hypothesis
    level: str
    confidence: float
    full: Result
    total: int  # units at this level
    searched: int  # the size of the largest set that was looked for
    sign: OverturningSet | None = None
    significance: OverturningSet | None = None
    both: OverturningSet | None = None  # significant, with the opposite sign
    notes: tuple[str, ...] = ()  # that some rows belong to no unit
    _words: ClassVar[Words] = NO_WORDS  # a `Fit` sets its own; as a field, they would be cached

    @property
    def coefficient(self) -> str:
        """The name of what was tested, whatever its kind."""
        return self.hypothesis.name

    @property
    def sets(self) -> dict[str, OverturningSet | None]:
        """By the changes that were searched for."""
        if self.hypothesis.is_term:
            return {"significance": self.significance}
        return {"significance": self.significance, "sign": self.sign, "both": self.both}

    @property
    def warnings(self) -> list[str]:
        """Of the refits without the sets, each once."""
        sets = filter(None, self.sets.values())
        return list(dict.fromkeys(text for found in sets for text in found.warnings))

    def aim(self, change: str) -> str:
        significant = self.full.significant(self.confidence)
        opposite = "non-significant" if significant else "significant"
        name = shown_name(self.hypothesis)
        if self.hypothesis.is_term:
            name = named(self.hypothesis) if name == self.coefficient else joint_subject(name)
        return _AIMS[change].format(name=name, opposite=opposite)

    def sentence(self, change: str) -> str:
        found, units = self.sets[change], counted(self.total, self.level)
        if found is None:
            return (
                f"No set of up to {self.searched:,} of {units} ({self.searched / self.total:.0%}) "
                f"was found to {self.aim(change)}."
            )
        verb = "is" if len(found.units) == 1 else "are"
        return f"{len(found.units):,} of {units} {verb} enough to {self.aim(change)}."

    @property
    def table(self) -> pd.DataFrame:
        """A row for each change; `size` and the refit's figures are missing if none was found."""
        figures = ("rows", "estimate", "std_error", "p_value", "lower", "upper", "statistic")
        records = [
            {"change": change, "size": len(found.units), "units": ", ".join(map(str, found.units))}
            | {name: getattr(found, name) for name in figures}
            if found
            else {"change": change, "units": ""}
            for change, found in self.sets.items()
        ]
        frame = pd.DataFrame(records, columns=["change", "size", "units", *figures])
        return frame.astype({"size": "Int64", "rows": "Int64"})

    def __repr__(self) -> str:
        full = self.full
        heading = f"{shown_name(self.hypothesis)} = {full.estimate:.4g}, p = {full.p_value:.3g}"
        if self.hypothesis.is_term:
            test = f"{statistic_clause(full, True)}, {p_clause(full.p_value, self.confidence)}"
            heading = f"{shown_name(self.hypothesis)}: {test}"
        return "\n".join([heading, *map(self.sentence, self.sets), *self.notes])


def overturn(
    model: Model,
    units: Units,
    deletion: Deletion,
    coefficient: Hypothesis | str,
    *,
    confidence: float = CONFIDENCE,
    share: float | None = None,
    progress: Progress = silent,
) -> Overturn:
    """Look among sets of up to `share` of the units; `deletion` is that of the same units."""
    limit = largest_set(len(units), share)
    hypothesis = Hypothesis.of(coefficient)
    trials = trials_for(model, units, deletion, hypothesis, confidence, progress)
    searches = [Search(trials, goal, limit) for goal in _goals(trials)]
    for done, search in enumerate(searches):
        trials.report(done / len(searches), "Searching for sets that overturn the result")
        # Whatever changes both also changes the sign, which is easier.
        if search.goal.change != "both" or searches[1].best() is not None:
            search.run()
    # A later search may have come upon a better set for an earlier goal.
    found = {search.goal.change: _confirmed(search) for search in searches}
    return Overturn(
        hypothesis,
        units.level,
        confidence,
        trials.full,
        len(units),
        limit,
        **found,
        notes=units.notes,
    )


def largest_set(count: int, share: float | None) -> int:
    """By default half of the units; of more than 200, a tenth but at least 100."""
    if share is None:
        return max(1, min(count // 2, max(100, count // 10)))
    if not (isinstance(share, Real) and 0 < share < 1):
        raise ModelError(f"The share to search is {share}. Give one between 0 and 1, such as 0.1.")
    return max(1, int(share * count + 1e-9))


def _goals(trials: Trials) -> list[Goal]:
    sign = -1.0 if trials.full.estimate < 0 else 1.0
    turn = (sign, -1.0) if trials.full.significant(trials.confidence) else (-sign, 1.0)
    goals = [Goal("significance", *turn), Goal("sign", sign, 0.0), Goal("both", sign, 1.0)]
    return goals[:1] if trials.hypothesis.is_term else goals


def _confirmed(search: Search) -> OverturningSet | None:
    trials = search.trials
    while (chosen := search.best()) is not None:
        trial = trials.confirm(chosen)
        if trial is not None and search.reached(chosen):
            units, result = trials.units, trial.result
            labels = tuple(units.labels[list(chosen)].tolist())
            return OverturningSet(
                labels,
                int(units.sizes[list(chosen)].sum()),
                result.estimate,
                result.std_error,
                result.p_value,
                result.lower,
                result.upper,
                warnings_without(units.level, labels, trial.warnings),
                result.statistic,
            )
    return None
