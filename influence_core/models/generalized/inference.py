"""Estimates on the design's own scale, and what a reader should know before trusting them."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.values import listing
from influence_core.models.families.own import LogLinear
from influence_core.models.generalized.exact_rows import exact_fit_warning
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.problem import QUADRATURE_EFFECTS
from influence_core.models.results import Estimates, overdispersion_warning
from influence_core.models.variances import rival_warning, singular_warning
from influence_core.numerics.batched import quadratic

_INACCURATE = 0.01  # quadrature error, in the log-likelihood or in standard errors
HUGE_SPREAD = 8.0  # standard deviation of an effect on the link scale
_DISPERSION = 1.5
_CLEAR = 3.0  # standard deviations of Pearson's statistic


def estimates(optimum: Optimum, asked_points: int | None) -> Estimates:
    problem, design, p = optimum.problem, optimum.problem.design, optimum.problem.reported
    x_map = problem.beta_map
    theta = problem.to_design @ problem.variances(optimum.parameters)
    errors = np.sqrt(np.abs(quadratic(optimum.variance_covariance, problem.to_design)))
    known = ((theta != 0) | problem.unbounded_theta) & optimum.regular & ~undetermined(optimum)
    loglik = float(optimum.value + design.weights @ problem.family.constants)
    rival = rival_warning(loglik, loglik - optimum.solution.lead)
    found = (*_fit_warnings(optimum), *_own_warnings(optimum), rival, _overdispersion(optimum))
    return Estimates(
        beta_names=problem.beta_names,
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


def undetermined(optimum: Optimum, flat: Floats | None = None) -> np.ndarray:
    """(R,) the entries of θ that change along a direction without information, or along `flat`."""
    problem, flat = optimum.problem, optimum.flat_axes if flat is None else flat
    moves = problem.to_design @ optimum.variance_slopes
    return np.linalg.norm(moves @ flat, axis=1) > 1e-3 * np.linalg.norm(moves, axis=1)


def _fit_warnings(optimum: Optimum) -> list[str]:
    problem, solution, found = optimum.problem, optimum.solution, []
    design, wide = problem.design, _widest(optimum)
    if not solution.converged:
        if exact := exact_fit_warning(problem, optimum.parameters):
            wide = exact
        elif design.terms and solution.points == 1 and not optimum.family.concave:
            more = "Use quadrature, by leaving the points automatic, or simplify"
            wide = wide or (
                "Laplace's approximation can break down here, where a group's rows fit two "
                f"values of its effects. {more if problem.allows_quadrature else 'Simplify'} the "
                "random effects."
            )
        cause = wide or (
            "The likelihood is too flat to have a clear maximum. Simplify the random effects, and "
            "check the predictors and any offset for extreme values."
        )
        found.append(f"The fit did not converge, so every number here may be off. {cause}")
    elif wide:
        found.append(wide)
    if optimum.singular:
        found.append(singular_warning(design, optimum.ranks))
    unknown = undetermined(optimum) & ~undetermined(optimum, optimum.run_off)
    if solution.converged and unknown.any():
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


def _own_warnings(optimum: Optimum) -> list[str]:
    """About the categories, or a model for the dispersion or for extra zeros."""
    problem, found = optimum.problem, optimum.family.warnings()
    categories = problem.design.categories
    if unused := [label for score, label in categories.items() if score not in problem.design.y]:
        found.append(
            f"No row that remains has {problem.design.response} = {listing(unused, joint='or')}, "
            "so the model has fewer thresholds."
        )
    infinite = np.array(problem.theta_names)[undetermined(optimum, optimum.run_off)].tolist()
    for part in optimum.family.parts:
        if not isinstance(part, LogLinear):
            continue
        zeros = part is optimum.family.parts[-1] and problem.design.zero_inflation is not None
        model = "zero-inflation model" if zeros else "dispersion model"
        if part.dropped:
            changed = f" That changes the meaning of {listing(part.changed)}." * bool(part.changed)
            found.append(
                f"The rows that remain cannot estimate {listing(part.dropped, 20)}: dropped from "
                f"the {model}.{changed}"
            )
        if optimum.solution.converged and (names := [n for n in part.names if n in infinite]):
            limit = (
                "the chance of an extra zero goes to 0 or 1"
                if zeros
                else "the dispersion goes to 0"
            )
            found.append(
                f"There is no finite estimate of {listing(names)}, because in some or all rows "
                f"{limit}. The values shown for these are arbitrary, but the coefficients of the "
                f"mean are at their limit and can be used. Simplify the {model}."
            )
    return found


def _widest(optimum: Optimum) -> str:
    problem = optimum.problem
    if problem.family.continuous:
        return ""
    for term, block in zip(problem.design.terms, problem.blocks(optimum.parameters), strict=True):
        if (spread := np.sqrt(np.trace(block))) > HUGE_SPREAD:
            return (
                f"The effects of {term.grouping.name} have a standard deviation of {spread:.3g} on "
                f"the scale of the link, which is close to separation by groups: within most of "
                f"them {problem.design.response} is fitted perfectly. Simplify that random term."
            )
    return ""


def _overdispersion(optimum: Optimum) -> str:
    """Pearson's statistic given the predicted effects, against what the hat values leave.

    The warning has no figure, since the model check gives one that outliers cannot inflate.
    """
    problem = optimum.problem
    counted = problem.family.free_variance
    if not counted.any():
        return ""
    working = optimum.working
    freedom = float((1 - working.total_leverage[counted]).sum())
    if freedom < 2:
        return ""
    weights = problem.design.weights[counted]
    squares: Floats = working.pearson[counted] ** 2 / weights
    ratio = squares.sum() / freedom
    # Small expected counts give the statistic heavier tails than a χ².
    kurtosis = optimum.family.kurtosis(optimum.mode.eta)[counted]
    spread = np.sqrt(np.maximum(2 + kurtosis, 2).mean() / freedom)
    if not ratio > max(_DISPERSION, 1 + _CLEAR * spread):
        return ""
    return overdispersion_warning(problem.design.response)
