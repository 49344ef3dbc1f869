"""Look for a higher peak where a few groups leave the variances vague, or groups disagree."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.design.units import Units
from influence_core.models.ascent import ascend
from influence_core.models.generalized.fitting import Solution, cold_start, maximise, settled
from influence_core.models.generalized.inference import HUGE_SPREAD
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.probes import Scan
from influence_core.models.generalized.problem import Problem
from influence_core.models.variances import CONTENDER, SHALLOW

FEW_GROUPS = 15
_MOST_ROWS = 2000
_VAGUE = 0.35  # standard error of an effect's standard deviation, on the link scale
_SPREADS = np.geomspace(0.3, 4, 8)
_ROUGH, _STEPS = 1e-3, 60
_SAME = 1e-4  # in the log-likelihood
_FROM_PROBES = 2
_SHOULDER = 0.75  # of the expected rise: any unit might make such a probe shallow
_WITHIN_REACH = 20.0  # of deviance
_FAR = 0.4  # standard errors of the variances; a unit that moves them so far is always probed


def may_have_rivals(problem: Problem, found: Solution) -> bool:
    """Peaks differ in the direction along which some correlated effects vary."""
    design = problem.design
    if design.n > _MOST_ROWS or not _searchable(problem, found):
        return False
    few = any(len(t.names) > 1 and len(t.grouping.labels) <= FEW_GROUPS for t in design.terms)
    return few and bool(np.linalg.norm(found.axes[problem.p :], 2) > _VAGUE)


def _searchable(problem: Problem, found: Solution) -> bool:
    """Close to separation a fit has its own warning, and climbs take very long."""
    spreads = [np.trace(block) for block in problem.blocks(found.parameters)]
    return bool(spreads and found.converged and max(spreads) <= HUGE_SPREAD**2)


def doubtful_units(
    optimum: Optimum, units: Units, moves: Floats, pause: Callable[[], None]
) -> Mask:
    """Those without which some probe is shallow. `moves` is each one's step in the variances."""
    doubtful = np.zeros(len(units), dtype=bool)
    if not _searchable(optimum.problem, optimum.solution):
        return doubtful
    scan = Scan(optimum)
    near = [probe for probe in scan.probes if probe.rise < _WITHIN_REACH]
    shoulders = [probe for probe in near if probe.share < _SHOULDER and probe.rise < CONTENDER]
    for unit, move in enumerate(moves):
        if probes := near if move > _FAR else shoulders:
            pause()
            rises = scan.rises_without(units.codes == unit, probes)
            bounds = np.minimum([SHALLOW * probe.expected for probe in probes], CONTENDER)
            doubtful[unit] = (rises < bounds).any()
    return doubtful


def highest_peak(problem: Problem, found: Solution, *, choose_points: bool = False) -> Solution:
    """`found`, or a higher peak. Its `lead` is its height above the next."""
    if not _searchable(problem, found):
        return found
    summits = _other_summits(problem, found)
    if not summits:
        return found
    others = [maximise(problem, start) for start in summits]
    peaks = _by_height(problem, [found, *others])
    highest, *lower = sorted(peaks, reverse=True)
    best, lead = peaks[highest], highest - max(lower, default=-np.inf)
    if choose_points and best is not found:
        best = settled(problem, best)
    return replace(best, lead=lead)


def _other_summits(problem: Problem, found: Solution) -> list[Solution]:
    """Rough climbs from shallow probes and, with few groups, from scattered starts."""
    probes = sorted(Scan(Optimum(problem, found)).probes, key=lambda probe: probe.share)
    shallow = [probe for probe in probes if probe.share < SHALLOW]
    # The lowest share is often next to the fit, so the furthest probe is tried as well.
    shallow[1:] = sorted(shallow[1:], key=lambda probe: -probe.expected)
    starts = [probe.parameters for probe in shallow[:_FROM_PROBES]]
    scattered = may_have_rivals(problem, found)
    if not starts and not scattered:
        return []
    cold, p = cold_start(problem), problem.p
    # Laplace's approximation is quick enough for many starts, but can lack a slight peak.
    marginal = problem.marginal(1 if scattered else found.points)
    if scattered:
        rng, count = np.random.default_rng(0), len(cold.parameters) - p
        starts += [np.append(cold.parameters[:p], s * rng.normal(size=count)) for s in _SPREADS]
    covariance = cold.axes @ cold.axes.T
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
