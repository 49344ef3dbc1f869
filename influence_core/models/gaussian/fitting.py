"""Maximise the likelihood over φ, from several starts where there may be several peaks."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.effects.optimise import Minima, minimise
from influence_core.models.effects.structure import Cross
from influence_core.models.gaussian.likelihood import Likelihoods
from influence_core.models.gaussian.problem import Problem

_RATIOS = (0.3, 0.0, 30.0)  # starting variances, relative to the residual variance
_CROWDED_RATIOS = (3.0, 1000.0)
_FEW_GROUPS = 30
_BLUNT = 0.25  # observed against expected curvature
_SCATTERED = 12


def has_few_groups(problem: Problem) -> bool:
    return any(len(term.grouping.labels) <= _FEW_GROUPS for term in problem.design.terms)


def cold_starts(problem: Problem) -> Floats:
    """(starts, R). A second peak needs a few groups to dominate, so big problems get one start."""
    cost = problem.structure.cost(problem.p + 1)
    several = cost < (50_000 if has_few_groups(problem) else 1_000) and problem.cone.dimension
    # With hardly more rows than effects, there may also be a peak at a tiny residual variance.
    crowded = problem.design.n < 3 * problem.structure.starts[-1] and has_few_groups(problem)
    ratios = (*_RATIOS, *(_CROWDED_RATIOS if crowded else ())) if several else _RATIOS[:1]
    return np.outer(ratios, problem.cone.diagonal)


def peaks(problem: Problem, starts: Floats) -> Minima:
    """Where each of the (starts, R) leads on the problem's own data, best first."""
    found = _climb(problem, starts)
    # A blunt peak means that a few groups dominate a variance, and then it may have neighbours.
    doubtful = found.sharpness[0] < _BLUNT or not found.converged[0]
    if doubtful and problem.cone.dimension and problem.structure.cost(problem.p + 1) < 5_000:
        reached = found.points[np.isfinite(found.values)]
        return _climb(problem, np.vstack([reached, _scattered_starts(problem)]))
    return found


def _climb(problem: Problem, starts: Floats) -> Minima:
    freedom = np.full(len(starts), float(problem.freedom))
    found = minimise(Likelihoods(problem, problem.cross, freedom), problem.cone, starts)
    return _take(found, np.argsort(_merit(found), kind="stable"))


def _scattered_starts(problem: Problem) -> Floats:
    """Covariance matrices of many sizes and orientations, the same on every call."""
    rng = np.random.default_rng(0)
    scales = np.geomspace(0.3, 30, _SCATTERED)[:, None, None]
    factors = [scales * rng.normal(size=(_SCATTERED, k, k)) for k in problem.cone.sizes]
    return problem.cone.vector([factor @ factor.mT for factor in factors])


def best_peaks(problem: Problem, cross: Cross, freedom: Floats, starts: Floats) -> Minima:
    """The best minimum for each of U data sets, from (U, starts, R)."""
    count, tries, size = starts.shape
    which = np.repeat(np.arange(count), tries)
    likelihoods = Likelihoods(problem, cross.take(which), freedom[which])
    found = minimise(likelihoods, problem.cone, starts.reshape(count * tries, size))
    best = _merit(found).reshape(count, tries).argmin(axis=1)
    return _take(found, np.arange(count) * tries + best)


def _merit(found: Minima) -> Floats:
    """Of two searches that end at the same height, prefer the one that converged."""
    return np.where(np.isfinite(found.values), found.values - 1e-6 * found.converged, np.inf)


def _take(found: Minima, chosen: np.ndarray) -> Minima:
    return Minima(
        found.points[chosen], found.values[chosen], found.converged[chosen], found.sharpness[chosen]
    )
