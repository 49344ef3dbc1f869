"""Maximise the likelihood over θ, from several starts where there may be several peaks."""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.models.structured import checks
from influence_core.models.structured.closed_forms import full_likelihoods
from influence_core.models.structured.least_correlation import best_at_limit, is_least, is_unbounded
from influence_core.models.structured.likelihood import Likelihoods
from influence_core.models.structured.optimum import Optimum
from influence_core.models.structured.probes import Probes, best_scale, has_few_groups
from influence_core.models.structured.problem import Problem
from influence_core.models.structured.product import Product
from influence_core.models.structured.scatter import is_line, is_scalable, rescaled, scattered
from influence_core.models.structured.zero_correlation import settled_near_zero
from influence_core.numerics.newton import CONVERGED, Minima, minimise
from influence_core.numerics.parallel import serial_blas

# The variance of a random effect against the residual one, and the correlation of neighbours.
_STARTS = ((0.5, 0.3), (0.0, 0.75), (20.0, 0.02))
_ALTERNATING = (2.0, -0.5)
_CHEAP, _AFFORDABLE = 20_000, 300_000  # entries of V, up to which all starts are tried
_ITERATIONS, _FURTHER_ITERATIONS = 100, 40
_BLUNT = 0.25  # observed against expected curvature
_FEW_ROWS = 300
ROWS_PER_PARAMETER, _ENOUGH_ROWS = 8, 50
_FROM_PROBES, _SCATTERED = 8, 24
SAME_HEIGHT = 1e-4  # of deviance


@dataclass(frozen=True)
class Maximum:
    optimum: Optimum
    peaks: Floats  # (peaks, R) the distinct maxima, the highest first
    converged: bool
    surpassed: bool  # a further search rose higher, but to no maximum
    probes: Probes | None  # around `optimum`, if they were made


def is_sparse(problem: Problem) -> bool:
    """With so few rows for each parameter, peaks are too many and too narrow for the probes."""
    covariance = problem.covariance
    fewest = min(ROWS_PER_PARAMETER * len(covariance.names), _ENOUGH_ROWS)
    return problem.design.n < fewest and not is_line(covariance)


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
    points = np.array(starts)[covariance.valid(np.array(starts))]
    if not (several and isinstance(part, Product) and part.first and is_scalable(covariance)):
        return points
    # At the wrong scale, the first steps in a correlation are many times too long or too short.
    with np.errstate(all="ignore"):
        profile = full_likelihoods(problem, points).at(points, np.arange(len(points))).profile
        factors = best_scale(profile, problem.design.n - problem.reml * problem.p)[1]
    return rescaled(covariance, points, np.where(np.isfinite(factors) & (factors > 0), factors, 1))


def warm_starts(problem: Problem, other: Optimum, peaks: Floats) -> Floats:
    """The `peaks` of a fit to similar data, where they apply."""
    covariance = problem.covariance
    # A log variance that has run off to −∞ would never come back.
    if covariance.names != other.covariance.names or other.vanishing.size:
        return np.empty((0, len(covariance.names)))
    warm = covariance.adopt(other.covariance, peaks)
    return warm[covariance.valid(warm)]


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
        found = settled_near_zero(likelihoods, found, iterations, tolerance)
    # Of two searches that end at the same height, prefer the one that converged.
    merit = np.where(np.isfinite(found.values), found.values - 1e-6 * found.converged, np.inf)
    return found, np.lexsort((merit, sets))


def ascents(problem: Problem, starts: Floats, iterations: int = _ITERATIONS) -> tuple[Minima, Ints]:
    """`climb` on the problem's own data."""
    sets = np.zeros(len(starts), dtype=np.intp)
    return climb(full_likelihoods(problem, starts), starts, sets, iterations=iterations)


@serial_blas
def maximum(problem: Problem, starts: Floats, strict: bool) -> Maximum:
    """Unless `strict`, parameters of the residuals that cannot be told apart are let through."""
    checks.refuse_too_little(problem)
    found, order = ascents(problem, starts)
    with np.errstate(all="ignore"):
        peaks, converged = _distinct(found, order), bool(found.converged[order[0]])
        if not converged and is_least(problem, peaks[0]) and not is_unbounded(problem, peaks[0]):
            peaks[0] = best_at_limit(problem, peaks[0])
            # With the other parameters settled, the likelihood may rise away from the limit.
            inward, first = ascents(problem, peaks[:1])
            is_higher = inward.values[0] < found.values[order[0]] + SAME_HEIGHT
            if inward.converged[0] and is_higher and not is_least(problem, inward.points[0]):
                found, order, peaks[0], converged = inward, first, inward.points[0], True
        optimum = Optimum(problem, peaks[0])
        usable = optimum.is_computable()
        if strict and not (usable and converged and not optimum.undetermined.any()):
            checks.refuse_confounded(problem)
        if not (usable and converged):
            checks.refuse_collapse(problem, peaks[0], usable)
            return Maximum(optimum, peaks, converged, False, None)
        # A blunt peak means that a few groups dominate a variance, and then it may have neighbours.
        blunt = found.sharpness[order[0]] < _BLUNT and problem.design.n < _FEW_ROWS
        rugged = blunt or is_sparse(problem) or len(peaks) > 1 or not found.converged.all()
        return _look_further(problem, optimum, peaks, rugged)


def _distinct(found: Minima, order: Ints) -> Floats:
    new = (np.diff(found.values[order]) > 1e-5) & found.converged[order[1:]]
    return found.points[order[np.append(True, new)]]


def _look_further(problem: Problem, optimum: Optimum, peaks: Floats, rugged: bool) -> Maximum:
    """Climb from the probes that hint at another peak, and on small data from many more points."""
    probes, small = Probes.around(optimum), problem.cells < _CHEAP
    further = probes.doubtful(_FROM_PROBES if small else 2)
    if small and len(optimum.point) and (rugged or len(further)):
        further = np.vstack([further, scattered(problem.covariance, optimum.point, _SCATTERED)])
    if not len(further):
        return Maximum(optimum, peaks, True, False, probes)
    found, order = ascents(problem, np.vstack([peaks, further]), _FURTHER_ITERATIONS)
    # The likelihood may be unbounded towards a singular V, which must not cost the fit its peak.
    order = order[found.converged[order]]
    while len(order) and found.values[order[0]] < optimum.deviance - SAME_HEIGHT:
        if (higher := Optimum(problem, found.points[order[0]])).is_computable():
            surpassed = bool((found.values < higher.deviance - SAME_HEIGHT).any())
            return Maximum(higher, _distinct(found, order), True, surpassed, None)
        order = order[1:]
    if len(order):
        peaks = np.vstack([peaks[0], _distinct(found, order)[1:]])
    surpassed = bool((found.values < optimum.deviance - SAME_HEIGHT).any())
    return Maximum(optimum, peaks, True, surpassed, probes)
