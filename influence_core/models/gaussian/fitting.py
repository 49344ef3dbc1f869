"""Maximise the likelihood over φ, from several starts where there may be several peaks."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.gaussian.likelihood import Likelihoods
from influence_core.models.gaussian.probes import Probes
from influence_core.models.gaussian.problem import Problem
from influence_core.models.variances import SHALLOW
from influence_core.numerics.newton import Minima, minimise
from influence_core.numerics.parallel import serial_blas
from influence_core.numerics.random_effects import Cross

_RATIOS = (0.3, 0.0, 30.0)  # starting variances, relative to the residual variance
_CROWDED_RATIOS = (3.0, 1000.0)
_FEW_GROUPS = 30
_BLUNT = 0.25  # observed against expected curvature
_SCATTERED = 12
_FROM_PROBES = 8
_COSTLY = 500  # microseconds a gradient, from which refits stop at _LOOSE
_TIGHT, _LOOSE = 1e-6, 2e-5  # standard errors; the promise is 1e-4


def has_few_groups(problem: Problem) -> bool:
    return any(len(term.grouping.labels) <= _FEW_GROUPS for term in problem.design.terms)


def cold_starts(problem: Problem) -> Floats:
    """(starts, R). Big problems get one start, and more only where probes call for them."""
    cost = problem.structure.cost(problem.p + 1)
    several = cost < (50_000 if has_few_groups(problem) else 1_000) and problem.components.dimension
    # With hardly more rows than effects, there may also be a peak at a tiny residual variance.
    crowded = problem.design.n < 3 * problem.structure.starts[-1] and has_few_groups(problem)
    ratios = (*_RATIOS, *(_CROWDED_RATIOS if crowded else ())) if several else _RATIOS[:1]
    return np.outer(ratios, problem.components.diagonal)


@serial_blas
def local_maxima(problem: Problem, starts: Floats) -> tuple[Minima, Probes | None]:
    """Where the (starts, R) lead on the problem's own data, and any further peaks; best first.

    Also returns the probes around the best, if they were made, which deletions need again.
    """
    found, probes = _climb(problem, starts), None
    if not problem.components.dimension:
        return found, None
    small, further = problem.structure.cost(problem.p + 1) < 5_000, starts[:0]
    if np.isfinite(found.values[0]):
        probes = Probes.around(problem, found.points[0])
        shares = probes.rise / probes.expected
        order = np.argsort(shares)[: _FROM_PROBES if small else 2]
        further = probes.points[order[shares[order] < SHALLOW]]
    # A blunt peak means that a few groups dominate a variance, and then it may have neighbours.
    if small and (found.sharpness[0] < _BLUNT or not found.converged[0]):
        further = np.vstack([further, _scattered_starts(problem)])
    if not len(further):
        return found, probes
    return _climb(problem, np.vstack([found.points[np.isfinite(found.values)], further])), None


def _climb(problem: Problem, starts: Floats) -> Minima:
    """Where each of the (starts, R) leads, best first."""
    freedom = np.full(len(starts), float(problem.freedom))
    likelihoods, sets = Likelihoods(problem, problem.cross, freedom), np.zeros(len(starts), int)
    found = minimise(likelihoods, problem.components, starts, sets=sets)
    return _take(found, np.argsort(_merit(found), kind="stable"))


def _scattered_starts(problem: Problem) -> Floats:
    """Covariance matrices of many sizes and orientations, the same on every call."""
    rng = np.random.default_rng(0)
    scales = np.geomspace(0.3, 30, _SCATTERED)[:, None, None]
    factors = [scales * rng.normal(size=(_SCATTERED, k, k)) for k in problem.components.sizes]
    return problem.components.vector([factor @ factor.mT for factor in factors])


@serial_blas
def highest_maxima(
    problem: Problem, cross: Cross, freedom: Floats, starts: list[Floats], curvature: Floats
) -> Minima:
    """The best minimum for each of U data sets, each from its own (starts, R).

    `curvature` is (2, U, R, R), as `minimise` takes it, for each data set's first start.
    """
    which = np.repeat(np.arange(len(starts)), [len(own) for own in starts])
    likelihoods = Likelihoods(problem, cross.take(which), freedom[which])
    firsts = np.searchsorted(which, np.arange(len(starts)))
    known = np.full((2, len(which), *curvature.shape[2:]), np.nan)
    known[:, firsts] = curvature
    tolerance = _LOOSE if problem.structure.cost(problem.p + 1) > _COSTLY else _TIGHT
    found = minimise(
        likelihoods,
        problem.components,
        np.vstack(starts),
        curvature=known,
        tolerance=tolerance,
        sets=which,
    )
    order = np.lexsort((_merit(found), which))
    return _take(found, order[firsts])


def _merit(found: Minima) -> Floats:
    """Of two searches that end at the same height, prefer the one that converged."""
    return np.where(np.isfinite(found.values), found.values - 1e-6 * found.converged, np.inf)


def _take(found: Minima, chosen: np.ndarray) -> Minima:
    parts = found.points, found.values, found.converged, found.sharpness
    points, values, converged, sharpness = (part[chosen] for part in parts)
    return Minima(points, values, converged, sharpness, [root[chosen] for root in found.roots])
