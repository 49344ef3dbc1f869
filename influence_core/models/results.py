"""The kinds of result that every model family returns."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

import numpy as np
import pandas as pd

from influence_core.arrays import Floats

OK = "ok"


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
    def errors(self) -> Floats:
        variances = np.diag(self.covariance)
        return np.sqrt(np.where(variances >= 0, variances, np.nan))

    @property
    def test_errors(self) -> Floats:
        """Those of tests and intervals: in ordinary regression, least squares' even under ML."""
        return self.errors * self.error_scale


class Depth(IntEnum):
    """How far a deletion goes. Each depth includes the measures of those before it."""

    QUICK = 0  # one pass with θ held fixed: leverage, residuals, the one-step β
    APPROXIMATE = 1  # every update formula, but no refit
    EXACT = 2


@dataclass(frozen=True)
class Deletion:
    """What happens without each of U units. NaN marks what is not estimable or not computed."""

    measures: dict[str, Floats]  # (U,) each, by the keys of influence_core.measures
    status: np.ndarray  # (U,) OK, or sentences on what is missing or needs care, gravest first
    beta: Floats  # (U, p) the best estimate that the depth gives
    errors: Floats  # (U, p) its standard errors
    theta: Floats  # (U, R)
    concerns: np.ndarray  # (U,) the gravest `statuses.Concern` of each unit, as small integers
    # (U,) each, for ordinary regression alone, whose tests need no refit.
    residual_df: Floats | None = None
    error_scale: Floats | None = None

    @property
    def test_errors(self) -> Floats:
        """(U, p) as `Estimates.test_errors`."""
        return self.errors if self.error_scale is None else self.errors * self.error_scale[:, None]


@dataclass(frozen=True)
class Fitted:
    """Each row's observed and fitted values, on the scale of the response."""

    observed: Floats
    marginal: Floats  # from the fixed part alone
    conditional: Floats  # with the predicted random effects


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
