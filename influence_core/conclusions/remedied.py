"""A fit beside the same model with the remedy for a failed check."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from influence_core.checks.results import LABELS, Change, Checks
from influence_core.conclusions.comparison import compare_fits
from influence_core.design.units import Units
from influence_core.design.values import listing
from influence_core.design.wording import capitalised, singular, unit_names
from influence_core.diagnostics.unusual import unusual_units
from influence_core.errors import ModelError
from influence_core.models.model import Model
from influence_core.progress import Progress, silent

_CLEAR = 2.0  # a smaller difference in AIC favours neither model


@dataclass(frozen=True)
class Side:
    model: Model
    level: str
    checks: Checks
    unusual: list[Any] | None  # labels; None if the units could not be judged

    @property
    def parameters(self) -> int:
        return len(self.model.estimates.beta) + len(self.model.estimates.theta)

    @property
    def aic(self) -> float:
        return float(2 * (self.parameters - self.model.estimates.loglik))


def unusual_labels(model: Model, units: Units, progress: Progress = silent) -> list[Any] | None:
    if model.estimates.converged:
        with suppress(ModelError, np.linalg.LinAlgError):
            if (found := unusual_units(model, units, progress)) is not None:
                return units.labels[list(found)].tolist()
    return None


@dataclass(frozen=True, repr=False)
class Comparison:
    label: str
    options: Mapping[str, str]  # that were changed
    replaced: Mapping[str, str | None]  # their values before
    level: str
    fits: pd.DataFrame  # two rows, "original" and "remedied"
    estimates: pd.DataFrame  # as `compare_fits` gives them
    summary: list[str]
    warnings: list[str]  # that only the remedied fit has

    def __repr__(self) -> str:
        table = self.fits.drop(columns="description").to_string(index=False)
        return "\n".join([f"{self.label}.", *self.summary, *self.warnings, table])


def compare_sides(change: Change, before: Side, after: Side) -> Comparison:
    obstacle = _why_no_aic(before.model, after.model)
    fits = pd.DataFrame(
        {
            "model": name,
            "description": side.model.description,
            "n": side.model.design.n,
            "parameters": side.parameters,
            "loglik": float(side.model.estimates.loglik),
            "aic": np.nan if obstacle else side.aic,
            "failed": side.checks.failed if side.checks.results else None,
            "unusual": side.unusual,
        }
        for name, side in (("original", before), ("remedied", after))
    )
    summary = [
        f"AIC cannot compare the two fits, since {obstacle}." if obstacle else _aic(before, after),
        *_unusual(before, after),
        _still_failing(after.checks),
    ]
    if "zero_inflation" in change.options:
        summary.append("Its fixed effects describe the counts apart from the extra zeros.")
    new = [text for text in after.model.warnings if text not in before.model.warnings]
    estimates = compare_fits(before.model, after.model)
    replaced = {name: getattr(before.model.options, name) for name in change.options}
    return Comparison(
        change.label, change.options, replaced, before.level, fits, estimates, summary, new
    )


def _why_no_aic(before: Model, after: Model) -> str:
    if not np.array_equal(before.design.rows, after.design.rows):
        return "they use different rows"
    if not (before.estimates.converged and after.estimates.converged):
        return "one of them did not converge"
    same_mean = np.array_equal(before.design.x, after.design.x, equal_nan=True)
    methods = {before.options.method, after.options.method}
    if "reml" in methods and not (same_mean and len(methods) == 1):
        return "a REML likelihood holds only for one set of fixed effects"
    return ""


def _aic(before: Side, after: Side) -> str:
    gain = before.aic - after.aic
    name = "AIC, from the REML likelihoods," if before.model.options.method == "reml" else "AIC"
    if abs(gain) < _CLEAR:
        return f"{name} differs by only {abs(gain):.1f}, which favours neither model."
    verb, better = ("falls", "new") if gain > 0 else ("rises", "original")
    return f"{name} {verb} by {abs(gain):,.1f}, which favours the {better} model."


def _unusual(before: Side, after: Side) -> list[str]:
    level = before.level
    if before.unusual is None or after.unusual is None:
        return ["Which units are unusual could not be judged in both fits."]
    old, new = set(before.unusual), set(after.unusual)
    if not old | new:
        return [f"No {singular(level)} is unusual in either."]
    groups = {
        "still unusual": [label for label in after.unusual if label in old],
        "no longer unusual": [label for label in before.unusual if label not in new],
        "unusual only in the new model": [label for label in after.unusual if label not in old],
    }
    return [
        f"{capitalised(unit_names(level, labels))} {'is' if len(labels) == 1 else 'are'} {state}."
        for state, labels in groups.items()
        if labels
    ]


def _still_failing(checks: Checks) -> str:
    if not checks.results:
        return "The new model could not be checked."
    if not checks.failed:
        return "The new model fails no check."
    kind = "check" if len(checks.failed) == 1 else "checks"
    return f"The new model fails the {kind} for {listing(LABELS[k] for k in checks.failed)}."
