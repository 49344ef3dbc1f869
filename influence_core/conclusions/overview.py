"""Every term and coefficient at once: its test, and how far single units move it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from influence_core.conclusions.findings import examine
from influence_core.conclusions.focus import listed_hypotheses
from influence_core.deletion.outcome import Deletion
from influence_core.design.matrix import INTERCEPT
from influence_core.design.units import Units
from influence_core.diagnostics.findings import Finding
from influence_core.inference.result import CONFIDENCE
from influence_core.models.model import Model
from influence_core.progress import Progress, silent

_FIGURES = ("estimate", "lower", "upper", "std_error", "p_value")
_RANGES = ("estimate_min", "estimate_max", "p_min", "p_max")
_LISTS = ("changers", "changes", "untestable", "unsettled")
_FINDING = ("status", "rests_on", "jackknife_se", "jackknife_p")


def overview(
    model: Model,
    units: Units,
    deletion: Deletion,
    *,
    confidence: float = CONFIDENCE,
    progress: Progress = silent,
) -> pd.DataFrame:
    """A row a test, fragile ones first, from an exact `deletion`.

    `changers` are the units whose removal changes the sign or significance, the clearest first, and
    `changes` says how. A test that the full fit cannot make has no row.
    """
    asked = listed_hypotheses(model.design)
    return overview_table(examine(model, units, deletion, asked, confidence, progress))


def overview_table(findings: Iterable[Finding]) -> pd.DataFrame:
    """The same from the findings at one level."""
    records = map(_record, fragile_first(findings))
    columns = ["key", "kind", "name", *_FIGURES, *_RANGES, *_LISTS, *_FINDING]
    return pd.DataFrame(records, columns=columns)


def fragile_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=_fragility)


def _record(finding: Finding) -> dict[str, Any]:
    hypothesis, changed = finding.hypothesis, finding.changed
    turned = changed[changed["change"] != ""]
    untestable = changed[changed["no_test"] & ~np.isinf(changed["estimate"])].sort_values(
        "position"
    )
    lists = {"changers": turned["unit"], "changes": turned["change"]}
    lists |= {"untestable": untestable["unit"], "rests_on": finding.rests_on["unit"]}
    return (
        finding.record
        | {"key": hypothesis.key, "kind": hypothesis.kind, "name": hypothesis.name}
        | {name: getattr(finding.full, name) for name in _FIGURES}
        | {name: tuple(values.tolist()) for name, values in lists.items()}
        | {"unsettled": finding.unsettled}
    )


def _fragility(finding: Finding) -> tuple[Any, ...]:
    """A change of sign far from significance counts for less than a change of significance."""
    turned = finding.changed[finding.changed["change"] != ""]
    grave = int(turned["changer"].sum())
    return not grave, turned.empty, finding.hypothesis.text == INTERCEPT, -grave, finding.margin
