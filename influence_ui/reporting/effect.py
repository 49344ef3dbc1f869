"""A finding's figure for print."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from influence_core.api import Fit
from influence_core.conclusions import leave_one_out
from influence_core.conclusions.findings import examine
from influence_core.conclusions.focus import focused
from influence_core.design import units_for
from influence_core.design.wording import capitalised, singular, unit_text
from influence_core.diagnostics.findings import Finding
from influence_core.errors import DataError, ModelError
from influence_core.formatting import level_percent
from influence_core.inference.scale import R
from influence_core.inference.testing import result_of
from influence_core.inference.titles import title_of
from influence_core.progress import Progress, silent
from influence_ui.figures.printed import FORMATS, EffectFigure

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


def figure_of(
    fit: Fit,
    effect: str | Mapping[str, Any],
    level: str | None,
    confidence: float,
    progress: Progress = silent,
) -> EffectFigure:
    """Computed here and now, in the fit's own words. `effect` is one item of a focus."""
    model = fit.model
    with fit._words.in_use():
        asked = focused(model.design, [effect], fit._texts)
        if len(asked) != 1:
            raise ModelError(
                f"A figure shows one test, and {effect!r} names {len(asked)}. "
                "Name one term, coefficient or pair."
            )
        units, test = units_for(model.design, level), asked[0]
        result_of(model, test, confidence)  # it says why there is no test, before the long work
        inputs = (model, units, model.deletion(units, progress=progress))
        (finding,) = examine(*inputs, asked, confidence, progress)
        table = leave_one_out(*inputs, test, confidence=confidence, progress=progress)
        return effect_figure(finding, table, title_of(model.design, test))


def check_figure_target(path: str | os.PathLike[str]) -> Path:
    target = Path(path)
    if target.suffix.lower()[1:] not in FORMATS or not target.parent.is_dir():
        raise DataError(
            f"{path} cannot hold a figure. Name a .pdf, .svg or .png file in a folder that exists."
        )
    return target
