"""Leverage and residuals of single rows, at the full fit."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.gaussian.optimum import Optimum
from influence_core.numerics.batched import dot

SUMMED = ("leverage", "leverage_fixed", "leverage_random", "leverage_total")


def row_measures(optimum: Optimum) -> dict[str, Floats]:
    """(n,) each, by measure. Leverage is Shi and Chen's (4.4); t is in their (4.3)."""
    problem, posterior = optimum.problem, optimum.posterior
    solved = problem.columns - problem.z @ posterior.means[0]  # H⁻¹W
    diagonal = 1 - problem.pairs @ posterior.entries[0]
    pull = solved[:, :-1] @ optimum.profile.inverse[0]
    p_ii = dot(pull, solved[:, :-1])
    q_ii, fixed = diagonal - p_ii, dot(pull, problem.columns[:, :-1])
    diagonal = np.where(diagonal > 0, diagonal, np.nan)
    root = np.sqrt(problem.design.weights)
    # A row with a coefficient of its own has no residual to standardize.
    spread = np.sqrt(optimum.variance * np.where(q_ii > 1e-13 * diagonal, q_ii, np.nan))
    return {
        "leverage": p_ii / diagonal,
        "residual": solved[:, -1] / spread,
        "residual_marginal": problem.columns[:, -1] / root,
        "residual_conditional": solved[:, -1] / root,
        "leverage_fixed": fixed,
        "leverage_random": 1 - q_ii - fixed,
        "leverage_total": 1 - q_ii,
    }
