"""The figures of a test, as they stand in a sentence."""

import numpy as np

from influence_core.formatting import MISSING, number
from influence_core.inference.hypothesis import (
    COEFFICIENT,
    CONTRAST,
    PAIR,
    Hypothesis,
    joint_subject,
)
from influence_core.inference.likelihood_ratio import delta_aic
from influence_core.inference.result import Result
from influence_core.inference.scale import R, Scale

_NOUNS = {COEFFICIENT: "coefficient", CONTRAST: "contrast", PAIR: "difference"}


def named(hypothesis: Hypothesis, name: str = "") -> str:
    """'the term Time:Diet'. A term and a coefficient may have the same name."""
    name = name or hypothesis.name
    if hypothesis.is_term:
        return joint_subject(name)
    return f"the {_NOUNS[hypothesis.kind]} {f'“{name}”' if hypothesis.kind == PAIR else name}"


def statistic_clause(result: Result, joint: bool, decimals: int | None = None) -> str:
    """'t(45.7) = 1.87', 'z = 1.87', 'F(3, 45.5) = 5.70' or 'χ²(3) = 17.1'."""
    df = f"{result.df:.1f}".removesuffix(".0")
    if np.isinf(result.df):
        symbol = f"χ²({result.df_num:g})" if joint else "z"
    else:
        symbol = f"F({result.df_num:g}, {df})" if joint else f"t({df})"
    if decimals is None or not abs(result.statistic) < 1e6:
        return f"{symbol} = {number(result.statistic)}"
    return f"{symbol} = {result.statistic:z,.{decimals}f}".replace("-", "−")


def aic_clause(result: Result) -> str:
    """For a likelihood ratio: 'AIC 9.85 higher for the reduced model'."""
    change = float(delta_aic(result.statistic, result.df_num))
    return f"AIC {abs(change):,.2f} {'lower' if change < 0 else 'higher'} for the reduced model"


def interval(lower: float, upper: float) -> str:
    return MISSING if np.isnan(lower) else f"{number(lower, 4)} to {number(upper, 4)}"


def scale_clause(scale: Scale, result: Result) -> str:
    """An estimate on the reported scale: 'odds ratio 1.68, interval 1.11 to 2.46'."""
    estimate, lower, upper = scale.apply([result.estimate, result.lower, result.upper]).tolist()
    name = f"{R} =" if scale.name == R else scale.name
    return f"{name} {number(estimate, 4)}, interval {interval(lower, upper)}"
