"""Confidence intervals and p-values for the fixed effects."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from influence_core.arrays import Floats
from influence_core.errors import ModelError
from influence_core.models.model import Model

CONFIDENCE = 0.95
COLUMNS = ("estimate", "std_error", "df", "statistic", "p_value", "lower", "upper")


def coefficient_table(model: Model, confidence: float = CONFIDENCE) -> pd.DataFrame:
    """One row a fixed effect: `coefficient`, then COLUMNS. Infinite `df` marks a Wald test."""
    estimates = model.estimates
    columns = inference(estimates.beta, estimates.errors, model.degrees_of_freedom(), confidence)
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
    source = "Satterthwaite's" if model.design.terms else "the residual"
    return f"t tests on {source} degrees of freedom"
