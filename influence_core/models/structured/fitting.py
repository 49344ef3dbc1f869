"""Maximise the likelihood over θ, from several starts where there may be several peaks."""

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.models.structured import checks
from influence_core.models.structured.likelihood import Likelihoods
from influence_core.models.structured.optimum import Optimum
from influence_core.models.structured.problem import Problem
from influence_core.models.structured.product import Product
from influence_core.numerics.newton import CONVERGED, Minima, minimise
from influence_core.numerics.parallel import serial_blas

# The variance of a random effect against the residual one, and the correlation of neighbours.
_STARTS = ((0.5, 0.3), (0.0, 0.75), (20.0, 0.02))
_ALTERNATING = (2.0, -0.5)
_FEW_GROUPS = 30
_CHEAP, _AFFORDABLE = 20_000, 300_000  # entries of V, up to which all starts are tried
_ITERATIONS = 100


def has_few_groups(problem: Problem) -> bool:
    return any(len(term.grouping.labels) <= _FEW_GROUPS for term in problem.design.terms)


def cold_starts(problem: Problem) -> Floats:
    """(starts, R). Rival peaks come from parts of V that can stand in for one another."""
    covariance = problem.covariance
    part = covariance.residuals
    rivalry = covariance.random or (
        isinstance(part, Product) and part.first and (part.nonnegative or part.logarithmic)
    )
    several = rivalry and problem.cells < (_AFFORDABLE if has_few_groups(problem) else _CHEAP)
    starts = [covariance.start(*start) for start in _STARTS[: None if several else 1]]
    if several and isinstance(part, Product) and part.first and not part.nonnegative:
        starts.append(covariance.start(*_ALTERNATING))
    return np.array(starts)[covariance.valid(np.array(starts))]


def starts_near(problem: Problem, other: Optimum, peaks: Floats) -> Floats:
    """The `peaks` of a fit to similar data, where they apply, and then the cold starts."""
    covariance, cold = problem.covariance, cold_starts(problem)
    # A log variance that has run off to −∞ would never come back.
    if covariance.names != other.covariance.names or other.vanishing.size:
        return cold
    warm = covariance.adopt(other.covariance, peaks)
    return np.vstack([warm[covariance.valid(warm)], cold])


def climb(
    likelihoods: Likelihoods,
    starts: Floats,
    sets: Ints,
    curvature: Floats | None = None,
    tolerance: float = CONVERGED,
    iterations: int = _ITERATIONS,
) -> tuple[Minima, Ints]:
    """Where the starts lead, and their order: by data set, and within one the best first."""
    parameters = likelihoods.problem.covariance.parameters
    with np.errstate(all="ignore"):
        found = minimise(likelihoods, parameters, starts, iterations, curvature, tolerance, sets)
    # Of two searches that end at the same height, prefer the one that converged.
    merit = np.where(np.isfinite(found.values), found.values - 1e-6 * found.converged, np.inf)
    return found, np.lexsort((merit, sets))


@serial_blas
def fitted_optimum(problem: Problem, starts: Floats, strict: bool) -> tuple[Optimum, Floats, bool]:
    """With the (peaks, R) distinct maxima, the highest first, and whether its search converged.

    Unless `strict`, parameters of the residuals that cannot be told apart are let through.
    """
    checks.refuse_too_little(problem)
    found, order = climb(Likelihoods(problem, starts), starts, np.zeros(len(starts), dtype=np.intp))
    point, converged = found.points[order[0]], bool(found.converged[order[0]])
    with np.errstate(all="ignore"):
        distinct = (np.diff(found.values[order]) > 1e-5) & found.converged[order[1:]]
        optimum = Optimum(problem, point)
        usable = optimum.is_computable()
        if strict and not (usable and converged and not optimum.undetermined.any()):
            checks.refuse_confounded(problem)
        if not (usable and converged):
            checks.refuse_collapse(problem, point, usable)
    return optimum, found.points[order[np.append(True, distinct)]], converged
