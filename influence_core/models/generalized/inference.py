"""Estimates on the design's own scale, and what a reader should know before trusting them."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.values import listing
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.problem import QUADRATURE_EFFECTS
from influence_core.models.results import Estimates
from influence_core.models.variances import rival_warning, singular_warning
from influence_core.numerics.batched import quadratic

_INACCURATE = 0.01  # quadrature error, in the log-likelihood or in standard errors
HUGE_SPREAD = 8.0  # standard deviation of an effect on the link scale
_DISPERSION = 1.5
_CLEAR = 3.0  # standard deviations of Pearson's statistic


def estimates(optimum: Optimum, asked_points: int | None) -> Estimates:
    problem, design, p = optimum.problem, optimum.problem.design, optimum.problem.p
    x_map = problem.coordinates.x_map
    theta = problem.to_design @ problem.variances(optimum.parameters)
    errors = np.sqrt(np.abs(quadratic(optimum.variance_covariance, problem.to_design)))
    known = (theta != 0) & optimum.regular & ~_undetermined(optimum)
    loglik = float(optimum.value + design.weights @ problem.family.constants)
    rival = rival_warning(loglik, loglik - optimum.solution.lead)
    found = (*_fit_warnings(optimum), rival, _overdispersion(optimum))
    return Estimates(
        beta_names=design.x_names,
        beta=x_map @ optimum.parameters[:p],
        covariance=x_map @ optimum.covariance[:p, :p] @ x_map.T,
        theta_names=problem.theta_names,
        theta=theta,
        theta_errors=np.where(known, errors, np.nan),
        loglik=loglik,
        singular=optimum.singular,
        converged=optimum.solution.converged,
        warnings=tuple(filter(None, found)),
        notes=(*_notes(optimum, asked_points), *optimum.family.notes()),
    )


def _notes(optimum: Optimum, asked_points: int | None) -> list[str]:
    problem = optimum.problem
    if not problem.design.terms or problem.allows_quadrature or asked_points in (None, 1):
        return []
    return [
        f"Quadrature needs one grouping factor with at most {QUADRATURE_EFFECTS} random effects, "
        f"so this fit uses Laplace's approximation instead of {asked_points} points."
    ]


def _undetermined(optimum: Optimum) -> np.ndarray:
    """(R,) the variances and covariances that change along a direction without information."""
    problem, flat = optimum.problem, optimum.flat_axes
    moves = problem.to_design @ optimum.variance_slopes
    return np.linalg.norm(moves @ flat, axis=1) > 1e-3 * np.linalg.norm(moves, axis=1)


def _fit_warnings(optimum: Optimum) -> list[str]:
    problem, solution, found = optimum.problem, optimum.solution, []
    design, wide = problem.design, _widest(optimum)
    if not solution.converged:
        cause = wide or (
            "The likelihood is too flat to have a clear maximum. Simplify the random effects, and "
            "check the predictors and any offset for extreme values."
        )
        found.append(f"The fit did not converge, so every number here may be off. {cause}")
    elif wide:
        found.append(wide)
    if optimum.singular:
        found.append(singular_warning(design, optimum.ranks))
    if solution.converged and (unknown := _undetermined(optimum)).any():
        names = np.array(problem.theta_names)[unknown].tolist()
        found.append(
            f"These data do not determine {listing(names)}: other values fit as well. "
            "Simplify the random effects."
        )
    elif solution.converged and not optimum.regular:
        found.append(
            "These data cannot tell some coefficients and variances apart, so the standard errors "
            "treat the variances as known. Simplify the random effects."
        )
    if solution.error > _INACCURATE:
        found.append(
            f"Quadrature has not settled at {solution.points} points: more points change the "
            f"log-likelihood or the estimates by up to {solution.error:.2g}. Ask for more points."
        )
    return found


def _widest(optimum: Optimum) -> str:
    problem = optimum.problem
    for term, block in zip(problem.design.terms, problem.blocks(optimum.parameters), strict=True):
        if (spread := np.sqrt(np.trace(block))) > HUGE_SPREAD:
            return (
                f"The effects of {term.grouping.name} have a standard deviation of {spread:.3g} on "
                f"the scale of the link, which is close to separation by groups: within most of "
                f"them {problem.design.response} is fitted perfectly. Simplify that random term."
            )
    return ""


def _overdispersion(optimum: Optimum) -> str:
    """Pearson's statistic given the predicted effects, against what the hat values leave."""
    problem, working = optimum.problem, optimum.working
    counted = problem.family.free_variance
    freedom = float((1 - working.total_leverage[counted]).sum())
    if freedom < 2:
        return ""
    weights = problem.design.weights[counted]
    squares: Floats = working.pearson[counted] ** 2 / weights
    ratio = squares.sum() / freedom
    # Small expected counts give the statistic heavier tails than a χ².
    kurtosis = problem.family.kurtosis(optimum.mode.eta)[counted]
    spread = np.sqrt(np.maximum(2 + kurtosis, 2).mean() / freedom)
    if not ratio > max(_DISPERSION, 1 + _CLEAR * spread):
        return ""
    return (
        f"Overdispersion: {problem.design.response} varies {ratio:.1f} times as much as this "
        "family allows, so standard errors are too small and distances too large. Look for "
        "outlying rows, or add a random intercept for a column that numbers the rows."
    )
