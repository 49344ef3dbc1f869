"""A finding's figure for print."""

import numpy as np
import pandas as pd

from influence_core.design.wording import capitalised, singular, unit_text
from influence_core.diagnostics.findings import Finding
from influence_core.formatting import level_percent
from influence_core.inference.scale import R
from influence_ui.figures.printed import EffectFigure

_NUMBERS = ["estimate", "lower", "upper"]


def effect_figure(finding: Finding, table: pd.DataFrame, title: str) -> EffectFigure:
    """`table` comes from `leave_one_out`, and `title` names the effect."""
    full, scale = finding.full, finding.scale
    numbers = np.vstack([table[_NUMBERS].to_numpy(float), [full.estimate, full.lower, full.upper]])
    numbers = scale.apply(numbers) if scale else numbers
    shown = pd.DataFrame(numbers[:-1], columns=_NUMBERS).assign(
        label=[unit_text(finding.level, label) for label in table["unit"]],
        p_value=table["p_value"].to_numpy(float),
    )
    is_ratio = scale is not None and scale.name != R
    interval = f"{level_percent(finding.confidence)} CI" + ", log scale" * is_ratio
    measure = f"{scale.name if scale else 'estimate'} ({interval})"
    estimate, lower, upper = numbers[-1]
    return EffectFigure(
        shown,
        (estimate, lower, upper, full.p_value),
        axis=f"{title}: {'p-value (log scale)' if np.isnan(estimate) else measure}",
        unit=f"{capitalised(singular(finding.level))} left out",
        alpha=round(1 - finding.confidence, 12),
        changers=table["unit"].isin(finding.changers["unit"]).to_numpy(),
        blamed=table["unit"].isin(finding.rests_on["unit"]).to_numpy(),
        null=int(is_ratio),
    )
