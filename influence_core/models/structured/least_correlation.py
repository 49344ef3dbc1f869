"""Compound symmetry at its lower limit, −1 / (m − 1) for the largest group of m rows.

V is singular there, so a search that runs into the limit stalls before the other parameters have
settled. They are found with the correlation held just inside it.
"""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.models.structured.closed_forms import full_likelihoods
from influence_core.models.structured.likelihood import Evaluation, Likelihoods
from influence_core.models.structured.problem import Problem
from influence_core.models.structured.residuals import CompoundSymmetry
from influence_core.numerics.newton import Slope, minimise

_AT_LIMIT, _HELD = 1e-4, 1e-5  # of `_gap`
_ITERATIONS = 40


def correlation_at(problem: Problem, point: Floats) -> float:
    """The working correlation of ar1, car1 or cs."""
    own = point[problem.covariance.random :]
    is_covariance = isinstance(problem.covariance.residuals, CompoundSymmetry)
    return float(own[0] / own.sum() if is_covariance else own[0])


def largest_group(problem: Problem) -> int:
    assert problem.design.correlation
    return int(np.bincount(problem.design.correlation.grouping.codes).max())


def is_least(problem: Problem, point: Floats) -> bool:
    correlation = problem.design.correlation
    return bool(correlation and correlation.kind == "cs" and _gap(problem, point) < _AT_LIMIT)


def is_unbounded(problem: Problem, point: Floats) -> bool:
    """Whether the point is at the limit, and the likelihood grows without bound towards it.

    Ten times as far from the limit, the deviance is then higher by a multiple of log 10. Under REML
    it levels off instead, if the fixed effects can match any means of the largest groups.
    """
    if not is_least(problem, point):
        return False
    points = np.array([point, _with_gap(problem, point, 10 * _gap(problem, point))])
    near, far = Evaluation(problem, points).profile.deviance
    return bool(far - near > np.log(10) / 2)


def best_at_limit(problem: Problem, point: Floats) -> Floats:
    """From a `point` at the limit, the one with the best other parameters."""
    start, place = _with_gap(problem, point, _HELD)[None], problem.covariance.random
    across = np.eye(len(point))[place]
    if isinstance(problem.covariance.residuals, CompoundSymmetry):
        across[place:] = start[0, -1], -start[0, place]
    held = _HeldCorrelation(full_likelihoods(problem, start), across / np.linalg.norm(across))
    return np.asarray(minimise(held, problem.covariance.parameters, start, _ITERATIONS).points[0])


@dataclass(frozen=True)
class _HeldCorrelation:
    """The deviance, without derivatives in the direction `across`, which changes ρ."""

    likelihoods: Likelihoods
    across: Floats

    def slope(self, points: Floats, which: Ints) -> Slope:
        slope = self.likelihoods.slope(points, which)
        slope.gradient[:] -= np.outer(slope.gradient @ self.across, self.across)
        return slope

    def curvature(self, points: Floats, which: Ints, slope: Slope) -> tuple[Floats, Floats]:
        across = np.outer(self.across, self.across)
        along = np.eye(len(across)) - across
        both = along @ np.array(self.likelihoods.curvature(points, which, slope)) @ along + across
        return both[0], both[1]


def _gap(problem: Problem, point: Floats) -> float:
    """The least eigenvalue of the largest group's correlation matrix."""
    return 1 + (largest_group(problem) - 1) * correlation_at(problem, point)


def _with_gap(problem: Problem, point: Floats, gap: float) -> Floats:
    moved, place = point.copy(), problem.covariance.random
    rho = (gap - 1) / (largest_group(problem) - 1)
    if isinstance(problem.covariance.residuals, CompoundSymmetry):
        moved[place:] = point[place:].sum() * np.array([rho, 1 - rho])
    else:
        moved[place] = rho
    return moved
