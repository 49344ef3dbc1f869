"""A test's estimate, interval and verdict without each unit in turn."""

import pandas as pd

from influence_core.arrays import Floats
from influence_core.conclusions.changes import change_words
from influence_core.deletion.outcome import Deletion
from influence_core.design.units import Units
from influence_core.inference.hypothesis import RATIO, Hypothesis
from influence_core.inference.likelihood_ratio import delta_aic
from influence_core.inference.result import COLUMNS, CONFIDENCE
from influence_core.inference.testing import result_of
from influence_core.inference.without import UNSETTLED, results_without
from influence_core.models.model import Model
from influence_core.progress import Progress, silent

__all__ = ["UNSETTLED", "leave_one_out", "results_in"]


def leave_one_out(
    model: Model,
    units: Units,
    deletion: Deletion,
    coefficient: Hypothesis | str,
    *,
    confidence: float = CONFIDENCE,
    progress: Progress = silent,
) -> pd.DataFrame:
    """One row a unit, from an exact `deletion`. `change` says what its removal does, or is ''.

    Where `own_df` is false, the p-value and interval use the full fit's degrees of freedom,
    and its share of any adjustment of the errors.
    `concern` is the gravity of `status`, as a `Concern`. Only a term and a likelihood ratio have
    `df_num`, and only the ratio `delta_aic`.
    """
    hypothesis = Hypothesis.of(coefficient)
    full = result_of(model, hypothesis, confidence)
    (table,) = results_without(model, units, deletion, [hypothesis], confidence, progress)
    estimate, p_value = table["estimate"].to_numpy(), table["p_value"].to_numpy()
    table = table.assign(change=change_words(estimate, p_value, full, confidence))
    own = ["df_num"] * hypothesis.is_term
    if hypothesis.kind == RATIO:
        table["delta_aic"] = delta_aic(table["statistic"].to_numpy(), table["df_num"].to_numpy())
        own.append("delta_aic")
    return table[["unit", "n", *COLUMNS, *own, "change", "own_df", "status", "concern"]]


def results_in(table: pd.DataFrame) -> Floats:
    """(U,) the estimates in a table of `leave_one_out`; of a term, its statistics."""
    return table["statistic" if "df_num" in table else "estimate"].to_numpy(float)
