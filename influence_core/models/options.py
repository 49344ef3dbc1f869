"""Everything about a model except its formula and data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ModelOptions:
    """Plain values only, so that an analysis can store them as JSON."""

    method: str = "ml"  # or "reml"
    family: str = "gaussian"  # or "binomial", "poisson"
    link: str | None = None  # binomial: "logit" or "probit"
    points: int | None = None  # quadrature points; 1 is Laplace, None chooses
    weights: str | None = None  # prior weights: a column, or an expression of columns
    missing: str = "drop"  # or "em"
    error_variance: Mapping[str, float] | None = None  # predictor -> variance of its error
    reliability: Mapping[str, float] | None = (
        None  # predictor -> share of its variance that is true
    )
    error_covariance: Mapping[str, Mapping[str, float]] | None = None  # a full Λ, by name
    restrictions: Sequence[str] | Mapping[str, Any] | None = None  # equations, or R, r and W
    ridge: float | str | None = None  # k, or "auto"
