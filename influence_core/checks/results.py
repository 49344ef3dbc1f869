"""What the checks found, and how to say it."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from influence_core.arrays import Floats
from influence_core.design.wording import capitalised, uncapitalised
from influence_core.errors import ModelError
from influence_core.models.options import ModelOptions

SPREAD, AUTOCORRELATION, SKEWNESS, TAILS = "spread", "autocorrelation", "skewness", "heavy_tails"
OVERDISPERSION, ZEROS = "overdispersion", "extra_zeros"
ALL = "all"  # stands for every failed check that has a remedy
LABELS = {
    OVERDISPERSION: "overdispersion",
    ZEROS: "extra zeros",
    SPREAD: "unequal spread",
    AUTOCORRELATION: "autocorrelation",
    SKEWNESS: "skewness",
    TAILS: "heavy tails",
}


@dataclass(frozen=True)
class Change:
    """A remedy: other values for some of the model's options."""

    label: str  # a command, fit for a button: "Let the variance depend on Time"
    options: Mapping[str, str]

    def applied(self, options: ModelOptions) -> ModelOptions:
        changes: dict[str, Any] = dict(self.options)
        return replace(options, **changes)


def as_arguments(change: Change) -> str:
    return "pass " + ", ".join(f"{name}={_in_python(v)}" for name, v in change.options.items())


def as_flags(change: Change) -> str:
    flags = (f"--{name.replace('_', '-')} {_in_shell(v)}" for name, v in change.options.items())
    return "use " + " ".join(flags)


def _in_python(text: str) -> str:
    return repr(text) if set(text) & set('"\\') else f'"{text}"'


def _in_shell(text: str) -> str:
    """Double quotes also work on Windows, but a shell looks into them."""
    return shlex.quote(text) if text.isidentifier() or set(text) & set('"\\`$!') else f'"{text}"'


@dataclass(frozen=True)
class Check:
    key: str
    column: str | None  # that it concerns
    size: float  # of the departure from the model; docs/model-check.md defines each
    failed: bool
    finding: str  # a clause, true whether or not the check failed
    remedy: Change | None = None
    advice: str = ""  # a sentence, where no option of ours is the remedy
    values: Floats | None = None  # of a count's statistic: observed, then simulated


@dataclass(frozen=True, repr=False)
class Checks:
    """The checks that apply to a fit. `.table` lists them, and `.failed` names those that fail."""

    results: tuple[Check, ...]
    note: str = ""  # why none was made, or that they rest on a sample

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.results if check.failed]

    @property
    def failed(self) -> list[str]:
        return [check.key for check in self.failures]

    @property
    def offered(self) -> dict[str, Change]:
        found = {check.key: check.remedy for check in self.failures if check.remedy}
        if len(found) > 1:
            options = {name: v for change in found.values() for name, v in change.options.items()}
            found[ALL] = Change("Apply both remedies" if len(found) == 2 else "Apply all", options)
        return found

    @property
    def remedies(self) -> dict[str, dict[str, str]]:
        """By failed check, the options of `fit` that address it; under "all", several together."""
        return {key: dict(change.options) for key, change in self.offered.items()}

    @property
    def records(self) -> list[dict[str, Any]]:
        return [
            {
                "check": check.key,
                "column": check.column,
                "size": check.size,
                "failed": check.failed,
                "finding": f"{capitalised(check.finding)}.",
                "remedy": self.remedies.get(check.key),
            }
            for check in self.results
        ]

    @property
    def table(self) -> pd.DataFrame:
        columns = ["check", "column", "size", "failed", "finding", "remedy"]
        return pd.DataFrame(self.records, columns=columns)

    def remedy(self, key: str | None = None) -> Change:
        """That of a failed check; by default, of the first which has one."""
        offered = self.offered
        if not offered:
            why = "No option remedies the checks that fail" if self.failed else "No check fails"
            raise ModelError(f"{why}, so there is no remedy to try.")
        if key is not None and key not in offered:
            raise ModelError(
                f"There is no remedy for '{key}' in this model. Choose {' or '.join(offered)}."
            )
        return offered[key or next(iter(offered))]

    def warning(self, any_unusual: bool) -> str:
        """One sentence; empty if no check fails."""
        findings = [check.finding for check in self.failures]
        if not findings:
            return ""
        lead = (
            "The unusual units may come from the model"
            if any_unusual
            else "The model does not suit these data, which can make units look unusual"
        )
        return f"{lead}: {'; '.join(findings)}."

    def advice(self, spelled: Callable[[Change], str] = as_arguments) -> list[str]:
        """A sentence for each failed check. `spelled` says how the reader sets an option."""
        sentences = (
            f"To {uncapitalised(c.remedy.label)}, {spelled(c.remedy)}." if c.remedy else c.advice
            for c in self.failures
        )
        return list(dict.fromkeys(sentences))

    def __repr__(self) -> str:
        lines = [
            f"{'FAILED' if check.failed else 'passed'}  {check.key}: {check.finding}"
            for check in self.results
        ]
        return "\n".join(filter(None, [*lines, *self.advice(), self.note]))
