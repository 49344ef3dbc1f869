"""How far a deletion goes, and what it returns."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from influence_core.arrays import Floats, Mask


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
    settled: Mask | None = None  # (U,) in a partial result: the units whose values are final
    # (U,) each, where the tests count their degrees of freedom, as in ordinary regression.
    residual_df: Floats | None = None
    error_scale: Floats | None = None
    covariance: Floats | None = None  # (U, p, p) of β in an exact deletion, unless it is too large
    # For `Model.logliks_without`, in an exact deletion: (U,) the remaining rows' log-likelihood
    # under ML, or where the routes do not have that, (U, s) the model's own coordinates of the fit.
    loglik: Floats | None = None
    points: Floats | None = None

    @property
    def test_errors(self) -> Floats:
        """(U, p) as `Estimates.test_errors`."""
        return self.errors if self.error_scale is None else self.errors * self.error_scale[:, None]
