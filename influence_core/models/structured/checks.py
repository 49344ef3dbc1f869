"""Refuse the residual structures that cannot be fitted, with the cause and the remedy."""

import numpy as np

from influence_core import limits
from influence_core.arrays import Floats
from influence_core.design.basis import orthonormal_basis
from influence_core.design.design import Design
from influence_core.design.exact_rows import rows_without_dispersion
from influence_core.design.values import listing
from influence_core.errors import ModelError
from influence_core.models.structured.least_correlation import (
    correlation_at,
    is_least,
    largest_group,
)
from influence_core.models.structured.optimum import Optimum
from influence_core.models.structured.problem import Problem
from influence_core.models.structured.product import Product
from influence_core.models.structured.residuals import LevelOne, Unstructured

_SIMPLER = "a simpler correlation such as ar1 or cs"
_NEAR_ZERO, _NO_VARIANCE = 1e-4, 1e-6  # of the usual variance
_NEAR_ONE = 0.99  # a search along the ridge towards a correlation of 1 may stall this early


def refuse_combinations(design: Design) -> None:
    correlation = design.correlation
    if design.known_variance is not None:
        others = {
            "weights": bool(np.any(design.weights != 1)),
            "a dispersion model": design.dispersion,
            "a level-1 random part": design.level1,
            "a correlation of the residuals": correlation,
        }
        for name in (name for name, given in others.items() if given):
            raise ModelError(
                f"Known variances cannot be combined with {name}, since they already say all "
                "about the residuals. Leave out one of the two. For variation beyond the known "
                "variances, add a random term such as (1 | study)."
            )
    if design.level1 and design.dispersion:
        raise ModelError(
            "A level-1 random part and a dispersion model both describe the residual variance. "
            "Choose one of them."
        )
    if design.level1 and correlation:
        raise ModelError(
            "A level-1 random part cannot be combined with a correlation of the residuals. Give "
            "its formula as the dispersion model instead, which works with ar1, car1 and cs."
        )
    if correlation and correlation.kind == "us":
        if design.dispersion:
            raise ModelError(
                f"An unstructured covariance already has a variance for each {correlation.time}, "
                "so it cannot be combined with a dispersion model. Leave that out, or use "
                "ar1 or cs."
            )
        count = len(np.unique(correlation.times))
        what = f"The unstructured covariance has {count:,} values of {correlation.time}"
        limits.require("visits", count, what, "Use ar1 or car1, group the times into fewer visits")


def refuse_too_little(problem: Problem) -> None:
    """What leaves the likelihood without a maximum, whatever the search."""
    design, covariance = problem.design, problem.covariance
    part = covariance.residuals
    if design.n < problem.p + bool(covariance.names):
        raise ModelError(
            f"{design.n} rows are too few for {problem.p} coefficients. Use fewer predictors."
        )
    if isinstance(part, LevelOne) and design.level1 and not design.level1.x.any(axis=1).all():
        row = design.rows[design.level1.x.any(axis=1).argmin()]
        raise ModelError(
            f"Every column of the level-1 random part is zero in row {row}, which would have no "
            "variance. Give the level-1 formula an intercept."
        )
    if isinstance(part, Unstructured) and design.correlation:
        groups, visits = part.seen.shape
        group, time = design.correlation.grouping.name, design.correlation.time
        if groups <= visits and problem.p:
            raise ModelError(
                f"An unstructured covariance of {visits} values of {time} needs more than {visits} "
                f"groups of {group}, and there are {groups}. Use fewer visits, or {_SIMPLER}."
            )


def refuse_unseen_pairs(problem: Problem) -> None:
    """A refit goes without such a covariance, and only warns."""
    design, covariance = problem.design, problem.covariance
    part, correlation = covariance.residuals, design.correlation
    if isinstance(part, Unstructured) and correlation and part.dropped:
        first, second = (part.labels[at] for at in np.argwhere(part.shared == 0)[0])
        raise ModelError(
            f"No group of {correlation.grouping.name} has both {correlation.time} = {first} and "
            f"{correlation.time} = {second}, so their covariance cannot be estimated. Merge or "
            f"filter out one of these visits, or use {_SIMPLER}."
        )


def refuse_confounded(problem: Problem) -> None:
    """A flat direction at the fit may be chance, so this looks at an ordinary point."""
    covariance = problem.covariance
    start = Optimum(problem, covariance.start(0.5, 0.3))
    if not start.undetermined[covariance.random :].any():
        return
    names, correlation = np.array(covariance.names)[start.undetermined], problem.design.correlation
    if start.undetermined[: covariance.random].any():
        remedy = "Remove that random term, or simplify the model for the residuals."
        if correlation and correlation.kind in ("cs", "us"):
            remedy = (
                f"{correlation.kind} already describes how the rows of one "
                f"{correlation.grouping.name} vary together. Remove the random term, or the "
                "correlation."
            )
        raise ModelError(f"The data cannot tell {listing(names)} apart. {remedy}")
    raise ModelError(
        f"The data cannot determine {listing(names)}: the fixed effects leave too few residuals "
        "for that. Use fewer fixed effects, or a simpler model for the residuals."
    )


def refuse_collapse(problem: Problem, point: Floats, usable: bool) -> None:
    """Explain a search that ran towards a singular covariance of the residuals.

    If it is not `usable`, the likelihood cannot even be computed where it ended.
    """
    design, covariance = problem.design, problem.covariance
    part, own = covariance.residuals, point[covariance.random :]
    if isinstance(part, LevelOne):
        variances = part.columns @ own
        if variances.min() < _NEAR_ZERO * np.abs(variances).mean():
            row = design.rows[variances.argmin()]
            raise ModelError(
                f"The level-1 variance goes to zero or below in row {row}. Use fewer level-1 "
                "columns, or give them as the dispersion model, whose variance stays positive."
            )
    if isinstance(part, Unstructured) and design.correlation:
        counts, time = np.diag(part.shared), design.correlation.time
        rarest, group = int(counts.argmin()), design.correlation.grouping.name
        rank = int(orthonormal_basis(design.x[part.visit == rarest]).kept.sum())
        if counts[rarest] < len(counts) + rank + 2:
            raise ModelError(
                f"Too few groups of {group} for an unstructured covariance: {time} = "
                f"{part.labels[rarest]} has only {counts[rarest]:g}, so the estimated matrix "
                f"becomes singular. Merge or filter out that visit, or use {_SIMPLER}."
            )
        if np.linalg.eigvalsh(part.matrix(own))[0] < _NEAR_ZERO:
            raise ModelError(
                f"The unstructured covariance of {time} becomes singular: in the groups of {group} "
                "that have them, some visits determine another exactly. Filter out a visit that "
                f"is constant, computed from others or rarely seen with them, or use {_SIMPLER}."
            )
    if not usable and (limit := limit_reached(problem, point)):
        raise ModelError(f"The likelihood has no maximum. {limit}")
    if not usable:
        raise ModelError(
            "The fit did not converge: the model leaves some rows next to no residual variance. "
            "Simplify the random effects or the model for the residuals."
        )


def limit_reached(problem: Problem, point: Floats) -> str:
    """For a search that has found no maximum: the limit at which V became singular, or "".

    Unlike a variance of zero, such a limit is no estimate, since some standard errors vanish there.
    """
    design, covariance = problem.design, problem.covariance
    part, own, correlation = covariance.residuals, point[covariance.random :], design.correlation
    if isinstance(part, Product) and part.logarithmic:
        vanished = part.columns @ own[part.first :] < np.log(_NO_VARIANCE)
        if vanished.any():
            return rows_without_dispersion(design, vanished, "residual variance")
    if correlation is None or correlation.kind == "us":
        return ""
    name, rho, group = part.names[0], correlation_at(problem, point), correlation.grouping.name
    if is_least(problem, point):
        return (
            f"The correlation within {group}, set by {name}, reaches {rho:.3g}, the least that is "
            f"possible among {largest_group(problem)} rows, so the mean of such a group has no "
            f"variance. Leave out the correlation, or use the random intercept (1 | {group}) in "
            "its place."
        )
    if abs(rho) ** (part.usual_lag if isinstance(part, Product) else 1) > _NEAR_ONE:
        return (
            f"The correlation within {group}, set by {name}, is at or next to its limit of "
            f"{rho:.0f}, where one row of a group determines the others. Check for repeated rows, "
            f"or leave out the correlation{' or a random term' * bool(design.terms)}."
        )
    if isinstance(part, Product) and not part.logarithmic and own[-1] < _NO_VARIANCE:
        return (
            f"{part.names[-1]} is next to zero, so the rest of the model fits {design.response} "
            "almost exactly. Check for repeated rows, or leave out the correlation."
        )
    return ""
