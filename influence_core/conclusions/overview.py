"""Every term and coefficient at once: its test, and how far single units move it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from influence_core.conclusions.changes import change_words, changes
from influence_core.conclusions.one_unit import UNSETTLED
from influence_core.deletion.outcome import Deletion
from influence_core.design.matrix import INTERCEPT
from influence_core.design.units import Units
from influence_core.errors import ModelError
from influence_core.inference.hypothesis import COEFFICIENT, TERM, Hypothesis
from influence_core.inference.result import CONFIDENCE, Result, check_confidence
from influence_core.inference.selection import choices, linear
from influence_core.inference.testing import result_of
from influence_core.inference.without import results_without
from influence_core.models.model import Model
from influence_core.models.summary import ModelSummary
from influence_core.progress import Progress, part, silent

_FIGURES = ("estimate", "lower", "upper", "std_error", "p_value")
_RANGES = ("estimate_min", "estimate_max", "p_min", "p_max")
_LISTS = ("changers", "changes", "untestable", "unsettled")
_CELLS = 2_000_000  # units times tests, whose results are held at once


def overview(
    model: Model,
    units: Units,
    deletion: Deletion,
    *,
    confidence: float = CONFIDENCE,
    progress: Progress = silent,
) -> pd.DataFrame:
    """A row a test, fragile ones first, from an exact `deletion`.

    `changers` are the units whose removal changes the conclusion, the clearest first, and
    `changes` says how. A test that the full fit cannot make has no row.
    """
    check_confidence(confidence)
    fulls: dict[Hypothesis, Result] = {}
    for hypothesis in listed_hypotheses(model):
        try:
            fulls[hypothesis] = result_of(model, hypothesis, confidence)
        except ModelError:
            continue
    asked, size = list(fulls), max(1, _CELLS // len(units))
    records = []
    for start in range(0, len(asked), size):
        batch = asked[start : start + size]
        report = part(progress, start / len(asked), (start + len(batch)) / len(asked))
        tables = results_without(model, units, deletion, batch, confidence, report)
        records += [_record(h, fulls[h], t, confidence) for h, t in zip(batch, tables, strict=True)]
    records.sort(key=lambda record: record["order"])
    return pd.DataFrame(records, columns=["key", "kind", "name", *_FIGURES, *_RANGES, *_LISTS])


def listed_hypotheses(model: ModelSummary) -> list[Hypothesis]:
    """The terms whose test is not simply that of one coefficient, then the coefficients."""
    found = []
    for term in choices(model.design).terms:
        hypothesis = Hypothesis(TERM, term)
        try:
            sizes = np.abs(linear(model.design, hypothesis).matrix).max(axis=0)
        except ModelError:
            continue
        if np.count_nonzero(sizes > 1e-12 * sizes.max()) > 1:
            found.append(hypothesis)
    return found + [Hypothesis(COEFFICIENT, name) for name in model.estimates.beta_names]


def _record(
    hypothesis: Hypothesis, full: Result, table: pd.DataFrame, confidence: float
) -> dict[str, Any]:
    estimate, p = table["estimate"].to_numpy(), table["p_value"].to_numpy()
    labels, words = table["unit"].to_numpy(), change_words(estimate, p, full, confidence)
    turned = changes(estimate, p, full, confidence)["significance"]
    changed = np.flatnonzero(words != "")
    depth = np.where(turned, p if full.significant(confidence) else -p, np.abs(estimate))
    changed = changed[np.lexsort((-depth[changed], ~turned[changed]))]
    ranges = (
        table[column].agg(end) for column in ("estimate", "p_value") for end in ("min", "max")
    )
    lists = (
        labels[changed],
        words[changed],
        labels[np.isnan(p) & ~np.isinf(estimate)],
        labels[table["status"].str.endswith(UNSETTLED).to_numpy(bool)],
    )
    # A sign that changes in a result far from significance matters less than a verdict that does.
    grave = turned | ((words != "") & (full.significant(confidence) | np.isinf(estimate)))
    nearest = np.nanmin(np.abs(ndtri(np.append(p, full.p_value) / 2) - ndtri((1 - confidence) / 2)))
    order = (not grave.any(), not len(changed), hypothesis.text == INTERCEPT, -grave.sum(), nearest)
    return (
        {"key": hypothesis.key, "kind": hypothesis.kind, "name": hypothesis.name, "order": order}
        | {name: getattr(full, name) for name in _FIGURES}
        | dict(zip(_RANGES, ranges, strict=True))
        | {name: tuple(values.tolist()) for name, values in zip(_LISTS, lists, strict=True)}
    )
