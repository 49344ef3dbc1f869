"""Look for a higher peak where a few groups leave the variances vague."""

from dataclasses import replace

import numpy as np

from influence_core.models.ascent import ascend
from influence_core.models.generalized.fitting import Solution, cold_start, maximise, settled
from influence_core.models.generalized.inference import HUGE_SPREAD
from influence_core.models.generalized.problem import Problem

FEW_GROUPS = 15
_MOST_ROWS = 2000
_VAGUE = 0.35  # standard error of an effect's standard deviation, on the link scale
_SPREADS = np.geomspace(0.3, 4, 8)
_ROUGH, _STEPS = 1e-3, 60
_SAME = 1e-4  # in the log-likelihood


def may_have_rivals(problem: Problem, found: Solution) -> bool:
    """Peaks differ in the direction along which some correlated effects vary."""
    design = problem.design
    if design.n > _MOST_ROWS or not found.converged:
        return False
    # Close to separation a fit has its own warning, and climbs take very long.
    if any(np.trace(block) > HUGE_SPREAD**2 for block in problem.blocks(found.parameters)):
        return False
    few = any(len(t.names) > 1 and len(t.grouping.labels) <= FEW_GROUPS for t in design.terms)
    return few and bool(np.linalg.norm(found.axes[problem.p :], 2) > _VAGUE)


def highest_peak(problem: Problem, found: Solution, *, choose_points: bool = False) -> Solution:
    """`found`, or a higher peak. Its `lead` is its height above the next."""
    if not may_have_rivals(problem, found):
        return found
    others = [maximise(problem, start) for start in _other_summits(problem, found)]
    peaks = _by_height(problem, [found, *others])
    highest, *lower = sorted(peaks, reverse=True)
    best, lead = peaks[highest], highest - max(lower, default=-np.inf)
    if choose_points and best is not found:
        best = settled(problem, best)
    return replace(best, lead=lead)


def _other_summits(problem: Problem, found: Solution) -> list[Solution]:
    """Rough climbs by Laplace's approximation, from the same scattered starts on every call."""
    rng, marginal, p = np.random.default_rng(0), problem.marginal(1), problem.p
    cold = cold_start(problem)
    covariance, beta, count = cold.axes @ cold.axes.T, cold.parameters[:p], len(cold.parameters) - p
    starts = [np.append(beta, spread * rng.normal(size=count)) for spread in _SPREADS]
    own, *summits = (
        ascend(marginal, start, covariance, _ROUGH, _STEPS) for start in (found.parameters, *starts)
    )
    heights, others = [own.value], []
    for summit in summits:
        promising = summit.converged or summit.value > own.value
        if promising and all(abs(summit.value - other) > _ROUGH for other in heights):
            heights.append(summit.value)
            others.append(replace(cold, parameters=summit.point, points=found.points))
    return others


def _by_height(problem: Problem, peaks: list[Solution]) -> dict[float, Solution]:
    """The first to reach each height."""
    heights: dict[float, Solution] = {}
    for peak in peaks:
        height = _height(problem, peak) if peak.converged else np.nan
        if np.isfinite(height) and all(abs(height - other) > _SAME for other in heights):
            heights[height] = peak
    return heights


def _height(problem: Problem, peak: Solution) -> float:
    return float(problem.marginal(peak.points)(peak.parameters)[0])
