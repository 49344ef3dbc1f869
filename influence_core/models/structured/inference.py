"""Estimates, standard errors and degrees of freedom on the design's own scale."""

from collections.abc import Iterator

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.values import listing
from influence_core.models.options import KENWARD_ROGER, KR_MMRM
from influence_core.models.results import Estimates
from influence_core.models.sensitivity import KR, Clusters, Sensitivity
from influence_core.models.structured.checks import limit_reached
from influence_core.models.structured.least_correlation import is_least
from influence_core.models.structured.likelihood import Evaluation
from influence_core.models.structured.mmrm_curvature import mmrm_curvature
from influence_core.models.structured.optimum import Optimum
from influence_core.models.structured.product import Product
from influence_core.models.structured.residuals import CompoundSymmetry, LevelOne, Unstructured
from influence_core.models.variances import rival_warning, singular_warning
from influence_core.numerics.batched import quadratic


def estimates(optimum: Optimum, converged: bool, rivals: Floats) -> Estimates:
    """`rivals` holds the θ of the other local maxima, the highest first."""
    problem, transform = optimum.problem, optimum.problem.transform
    loglik, rival = _loglik(optimum), ""
    if len(rivals):
        second = Evaluation(problem, rivals[:1]).profile.deviance[0]
        rival = rival_warning(loglik, loglik - (second - optimum.deviance) / 2)
    return Estimates(
        beta_names=problem.design.x_names,
        beta=transform @ problem.origin,
        covariance=transform @ optimum.inverse @ transform.T,
        theta_names=optimum.covariance.names,
        theta=optimum.covariance.natural(optimum.point),
        theta_errors=_theta_errors(optimum),
        loglik=loglik,
        singular=_singular(optimum),
        converged=converged,
        warnings=tuple(filter(None, (*_warnings(optimum, converged), rival))),
        notes=tuple(_notes(optimum)),
    )


def satterthwaite(optimum: Optimum) -> Floats:
    """2 C_jj² / var(C_jj) by the delta method, with the observed information about θ."""
    observed, _, slopes = optimum.curvatures
    transform, tangent = optimum.problem.transform, optimum.tangent
    pull = transform @ optimum.inverse
    gradient = np.einsum("ji,sik,jk->js", pull, slopes[:, :-1, :-1], pull, optimize=True)
    gradient = gradient @ tangent.basis / quadratic(optimum.inverse, transform)[:, None]
    variance = quadratic(np.linalg.pinv(tangent.restrict(observed) / 2), gradient)
    return 2 / np.where(variance > 0, variance, np.nan)


def sensitivity(optimum: Optimum, df: str) -> Sensitivity:
    """Kenward and Roger's adjustment is that of the tangent to V, but for mmrm's further term."""
    observed, _, slopes = optimum.curvatures
    inverse, tangent, adjusted = optimum.inverse, optimum.tangent, None
    if df == KENWARD_ROGER:  # along these axes the expected information is the identity
        axes, variances = optimum.axes, np.ones(optimum.axes.shape[1])
    else:
        variances, turn = np.linalg.eigh(np.linalg.pinv(tangent.restrict(observed) / 2))
        axes = tangent.basis @ turn
    spread, fixed = axes * variances @ axes.T, optimum.solved[:, :-1]
    if df in KR:
        adjusted = inverse[None].copy()
        for axis, variance in zip(axes.T, variances, strict=True):
            moved = optimum.times([np.tensordot(axis, a, 1) for a in optimum.derivatives], fixed)
            first, second = fixed.T @ moved, moved.T @ optimum.times(optimum.inverses, moved)
            adjusted += 2 * variance * inverse @ (second - first @ inverse @ first) @ inverse
        if df == KR_MMRM:
            curvature = mmrm_curvature(optimum, axes * np.sqrt(np.abs(variances)))
            adjusted -= inverse @ fixed.T @ optimum.times(curvature, fixed) @ inverse / 2
    slopes = inverse @ slopes[:, :-1, :-1] @ inverse
    transform = optimum.problem.transform
    return Sensitivity(transform, inverse[None], slopes[None], spread[None], adjusted)


def clusters(optimum: Optimum) -> Clusters:
    problem, point = optimum.problem, optimum.point[None]
    stacks = [
        (stack.blocks.matrices(point)[0][stack.pattern], stack.gather(problem.columns))
        for stack in problem.stacks
    ]
    return Clusters(problem.transform, stacks)


def _singular(optimum: Optimum) -> bool:
    sizes = optimum.covariance.terms.sizes
    return bool((optimum.ranks[: len(sizes)] < sizes).any())


def _loglik(optimum: Optimum) -> float:
    """As nlme's and lme4's: under REML it depends on the scale of X."""
    problem = optimum.problem
    freedom = problem.design.n - problem.reml * problem.p
    deviance = optimum.deviance + freedom * np.log(2 * np.pi * problem.scale**2)
    if problem.reml:
        deviance += 2 * np.log(np.abs(np.diag(problem.basis.inverse[:, problem.basis.kept]))).sum()
    return float(-deviance / 2)


def _theta_errors(optimum: Optimum) -> Floats:
    """From the expected information (Shi and Chen's 2.4); none for a parameter held at zero."""
    tangent, covariance = optimum.tangent, optimum.covariance
    moves = covariance.jacobian(optimum.point) @ tangent.basis
    variances = quadratic(np.linalg.inv(tangent.restrict(optimum.curvatures[1]) / 2), moves)
    held = covariance.natural(optimum.point) == 0
    held[covariance.parameters.edge :] = False
    return np.sqrt(np.where(held | optimum.undetermined, np.nan, np.abs(variances)))


def _warnings(optimum: Optimum, converged: bool) -> Iterator[str]:
    design, part = optimum.problem.design, optimum.covariance.residuals
    terms, names = len(design.terms), np.array(optimum.covariance.names)
    limit = "" if converged else limit_reached(optimum.problem, optimum.point)
    if limit:
        yield f"The fit ends at a boundary, so its numbers may be off and it has no tests. {limit}"
    elif not converged:
        yield (
            "The fit did not converge, so every number here may be off. Simplify the random "
            "effects or the model for the residuals, or check the response for errors."
        )
    if _singular(optimum):
        yield singular_warning(design, optimum.ranks[:terms])
    if not optimum.ranks[terms:].all():
        yield (
            f"The correlation {part.names[0]} is zero, the least that it can be with these times. "
            "Actual distances are still exact; types I and II hold it at zero."
        )
    # Next to a singular V, rounding makes parameters seem to vanish or to be undetermined.
    if optimum.vanishing.size and not is_least(optimum.problem, optimum.point):
        variances = optimum.diagonal(optimum.residual_blocks) * optimum.diagonal(optimum.inverses)
        rows = design.rows[variances <= max(1e-2, variances.min())].tolist()
        yield (
            f"The residual variance goes to zero in row{'s' * (len(rows) > 1)} {listing(rows, 6)}, "
            f"so the data give no finite estimate of {listing(names[optimum.undetermined])}. "
            "Simplify the dispersion model or the random effects."
        )
    elif optimum.undetermined.any() and not limit:
        yield (
            f"These data do not determine {listing(names[optimum.undetermined])}: other values fit "
            "exactly as well. Simplify the model. Distances count only what the data do determine."
        )
    if part.dropped and not isinstance(part, LevelOne):
        changed = np.array(part.names)[~part.estimable]
        yield (
            f"The rows in use cannot estimate {listing(part.dropped)}: dropped from the model."
            + (f" That changes the meaning of {listing(changed)}." * bool(len(changed)))
        )
    if isinstance(part, Unstructured) and not part.dropped:
        matrix = part.matrix(optimum.point[optimum.covariance.random :])
        if np.linalg.eigvalsh(matrix)[0] <= 0:
            yield (
                "No group has every visit, and the estimated covariances fit no single group that "
                "would: their matrix is not positive definite. Consider ar1 or cs."
            )


def _notes(optimum: Optimum) -> Iterator[str]:
    part, own = optimum.covariance.residuals, optimum.point[optimum.covariance.random :]
    if isinstance(part, LevelOne) and part.dropped:
        yield (
            f"Held at zero in the level-1 random part: {listing(part.dropped, 20)}. The other "
            "entries already give every variance that these columns allow."
        )
    if isinstance(part, CompoundSymmetry):
        yield f"The residuals of a group have a correlation of {own[0] / own.sum():.3g}."
    if isinstance(part, Product) and part.correlation and part.step != 1:
        yield (
            f"{part.names[0]} is the correlation of residuals one unit of {part.correlation.time} "
            f"apart. At a step of {part.step:g}, on which the distances for θ are based, it is "
            f"{own[0]:.3g}."
        )
