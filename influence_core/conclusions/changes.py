"""How a result differs from that of the full data."""

import numpy as np
from numpy.typing import ArrayLike

from influence_core.arrays import Floats, Mask
from influence_core.design.matrix import INTERCEPT
from influence_core.errors import ModelError
from influence_core.inference.result import Result
from influence_core.models.summary import ModelSummary

ONLY_SIGN = "changes sign"  # of an estimate that stays non-significant


def changes(estimate: Floats, p_value: Floats, full: Result, confidence: float) -> dict[str, Mask]:
    """Which results differ from `full`, in `sign`, in `significance`, or in `both`.

    As for Broderick, Giordano and Meager, `both` is a significant result of the opposite sign.
    A term's estimates are NaN, so only its significance can change.
    """
    alpha = 1 - confidence
    sign = estimate * (full.estimate or 1.0) < 0
    significance = p_value >= alpha if full.significant(confidence) else p_value < alpha
    return {"sign": sign, "significance": significance, "both": sign & (p_value < alpha)}


def change_words(estimate: Floats, p_value: Floats, full: Result, confidence: float) -> np.ndarray:
    """For each result, how it differs from `full` in a few words, or ''."""
    found = changes(estimate, p_value, full, confidence)
    turn = f"{'loses' if full.significant(confidence) else 'gains'} significance"
    cases = {
        "changes sign, becomes infinite": found["sign"] & np.isinf(estimate),
        "becomes infinite": np.isinf(estimate),
        "significant with the opposite sign": found["both"],
        f"changes sign, {turn}": found["sign"] & found["significance"],
        ONLY_SIGN: found["sign"],
        turn: found["significance"],
    }
    first = np.select(list(cases.values()), range(1, len(cases) + 1))
    return np.array(["", *cases], dtype=object)[first]


def is_news(words: ArrayLike) -> Mask:
    """Which `change_words` mean another conclusion. The sign of a null effect means nothing."""
    return ~np.isin(words, ["", ONLY_SIGN])


def default_coefficient(model: ModelSummary) -> str:
    """The first that is not the intercept, since the intercept is seldom the finding."""
    names = model.estimates.beta_names
    if not names:
        raise ModelError("The model has no fixed effect to check. Add a predictor to the formula.")
    return next((name for name in names if name != INTERCEPT), names[0])
