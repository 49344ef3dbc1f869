"""The kinds of result that every model family returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from influence_core.arrays import Floats
from influence_core.errors import ModelError


def is_variance(name: str) -> bool:
    """Whether a part of θ is a variance or covariance, and not a threshold, say."""
    return name.startswith(("var(", "cov("))


def overdispersion_warning(response: str) -> str:
    return (
        f"Overdispersion: {response} varies more than this family allows, so standard errors are "
        "too small and distances too large. Look for outlying rows, or add a random intercept for "
        "a column that numbers the rows."
    )


@dataclass(frozen=True)
class Estimates:
    beta_names: tuple[str, ...]
    beta: Floats  # (p,)
    covariance: Floats  # (p, p) of beta
    theta_names: tuple[str, ...]
    theta: Floats  # (R,) variances and covariances; the residual variance, if any, is last
    theta_errors: Floats  # (R,) NaN where there is none
    loglik: float
    singular: bool = False
    converged: bool = True
    warnings: tuple[str, ...] = ()  # a reader should see these before trusting the numbers
    notes: tuple[str, ...] = ()  # facts about the fit that need no action
    error_scale: float = 1.0  # from `errors` to those of the tests

    @property
    def theta_title(self) -> str:
        plain = all(map(is_variance, self.theta_names))
        return "Variances and covariances" if plain else "Variances and other parameters"

    @property
    def errors(self) -> Floats:
        variances = np.diag(self.covariance)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def test_errors(self) -> Floats:
        """Those of tests and intervals: in ordinary regression, least squares' even under ML."""
        return self.errors * self.error_scale


def coefficient_positions(estimates: Estimates, names: Sequence[str]) -> list[int]:
    for name in names:
        if name not in estimates.beta_names:
            known = ", ".join(estimates.beta_names)
            raise ModelError(f"The model has no coefficient '{name}'. Choose from: {known}.")
    return [estimates.beta_names.index(name) for name in dict.fromkeys(names)]


@dataclass(frozen=True)
class Fitted:
    """Each row's observed and fitted values, on the scale of the response."""

    observed: Floats
    marginal: Floats  # from the fixed part alone
    conditional: Floats  # with the predicted random effects
    # Where the model gives rows unequal variances: the usual distance from each fitted value.
    marginal_scale: Floats | None = None
    conditional_scale: Floats | None = None


@dataclass(frozen=True)
class Exhibit:
    """Something that only some families have to show, in a form any page can draw.

    table: shown as it is. lines: the first column is x and each other one a line.
    pattern: the first column labels the rows, and boolean columns are drawn as filled cells.
    """

    key: str
    title: str
    help: str
    kind: Literal["table", "lines", "pattern"]
    frame: pd.DataFrame
    log_x: bool = False
    marks: dict[str, float] = field(default_factory=dict)  # labelled positions on the x axis
