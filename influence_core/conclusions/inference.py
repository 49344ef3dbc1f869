"""Confidence intervals and p-values for the fixed effects."""

from dataclasses import dataclass, fields
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from influence_core.arrays import Floats, Mask
from influence_core.design.matrix import INTERCEPT
from influence_core.diagnostics.units_table import coefficient_positions
from influence_core.errors import ModelError
from influence_core.models.model import Model

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Result:
    """One coefficient in one fit."""

    estimate: float
    std_error: float
    df: float
    statistic: float
    p_value: float
    lower: float
    upper: float

    def significant(self, confidence: float) -> bool:
        return self.p_value < 1 - confidence


COLUMNS = tuple(field.name for field in fields(Result))


def coefficient_table(model: Model, confidence: float = CONFIDENCE) -> pd.DataFrame:
    """One row a fixed effect: `coefficient`, then COLUMNS. Infinite `df` marks a Wald test."""
    estimates, df = model.estimates, model.degrees_of_freedom()
    columns = inference(estimates.beta, estimates.test_errors, df, confidence)
    return pd.DataFrame({"coefficient": np.array(estimates.beta_names, dtype=object), **columns})


def inference(estimate: Floats, error: Floats, df: Floats, confidence: float) -> dict[str, Floats]:
    """Two-sided tests against zero, and their intervals, by COLUMNS."""
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = estimate / error
    size = np.abs(statistic)
    p_value = 2 * np.where(np.isinf(df), ndtr(-size), stdtr(df, -size))
    reach = critical_value(df, confidence) * error
    values = (estimate, error, df, statistic, p_value, estimate - reach, estimate + reach)
    return dict(zip(COLUMNS, values, strict=True))


def critical_value(df: Floats | float, confidence: float) -> Floats:
    check_confidence(confidence)
    share = (1 + confidence) / 2
    return np.where(np.isinf(df), ndtri(share), stdtrit(df, share))


def check_confidence(confidence: float) -> None:
    if not (isinstance(confidence, Real) and 0.5 <= confidence < 1):
        raise ModelError(
            f"The confidence level is {confidence}. Give a share from 0.5 to below 1, such as "
            "0.95 for tests at the 5% level."
        )


def describe_tests(model: Model) -> str:
    """How the p-values and intervals of this model are computed, in a phrase."""
    if np.isinf(model.degrees_of_freedom()).all():
        return "Wald tests"
    design = model.design
    several_variances = design.terms or design.correlation or design.dispersion or design.level1
    source = "Satterthwaite's" if several_variances else "the residual"
    return f"t tests on {source} degrees of freedom"


def changes(estimate: Floats, p_value: Floats, full: Result, confidence: float) -> dict[str, Mask]:
    """Which results differ from `full`, in `sign`, in `significance`, or in `both`.

    As for Broderick, Giordano and Meager, `both` is a significant result of the opposite sign.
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
        "changes sign": found["sign"],
        turn: found["significance"],
    }
    first = np.select(list(cases.values()), range(1, len(cases) + 1))
    return np.array(["", *cases], dtype=object)[first]


def result_of(model: Model, coefficient: str, confidence: float) -> Result:
    """The test of one coefficient, which must have one."""
    (position,) = coefficient_positions(model.estimates, [coefficient])
    estimates, df = model.estimates, model.degrees_of_freedom()
    values = inference(estimates.beta, estimates.test_errors, df, confidence)
    result = Result(*(float(values[column][position]) for column in COLUMNS))
    if np.isnan(result.p_value):
        raise ModelError(
            f"This fit gives no test of {coefficient}, so there is no conclusion to check. "
            "See the warnings of the fit, or choose another coefficient."
        )
    return result


def default_coefficient(model: Model) -> str:
    """The first that is not the intercept, since the intercept is seldom the finding."""
    names = model.estimates.beta_names
    if not names:
        raise ModelError("The model has no fixed effect to check. Add a predictor to the formula.")
    return next((name for name in names if name != INTERCEPT), names[0])
