"""Deletion of one unit from scratch, for units that change the model or dominate its sums."""

from dataclasses import replace

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.deletion import statuses
from influence_core.design.design import Design
from influence_core.errors import ModelError
from influence_core.models.structured.fitting import (
    SAME_HEIGHT,
    ascents,
    cold_starts,
    maximum,
    warm_starts,
)
from influence_core.models.structured.likelihood import Evaluation, Profile
from influence_core.models.structured.optimum import Optimum
from influence_core.models.structured.pieces import Cuts
from influence_core.models.structured.problem import Problem
from influence_core.models.structured.results import StructuredResults

NEED_ALL_OF_BETA = ("mdffits", "covratio", "covtrace", "likelihood", "residual")
_SAME_PEAK = 0.1  # standard errors
_ON_THETA = ("cook_theta_actual", "likelihood", "residual")
_NO_DISTANCE = statuses.Status(
    statuses.Concern.ROUGH,
    "There is no distance for θ, since a residual variance goes to zero in the full fit.",
)
_OUT_OF_RANGE = statuses.Status(
    statuses.Concern.ROUGH,
    "The estimates without it give its own rows no valid covariance matrix, so it has no "
    "likelihood distance or deletion residual.",
)


def full_refit(results: StructuredResults, cuts: Cuts, unit: int, design: Design) -> None:
    """`design` lacks the unit. A random factor with one group left drops out of the model."""
    optimum, which = results.optimum, np.array([unit])
    lonely = [name for name, grouping in design.groupings.items() if len(grouping.labels) < 2]
    terms = tuple(term for term in design.terms if term.grouping.name not in lonely)
    if len(terms) < len(design.terms):
        gone = {term.grouping.name for term in design.terms} & set(lonely)
        results.note(which, *map(statuses.one_group_left, sorted(gone)))
    try:
        problem = Problem.of(replace(design, terms=terms), optimum.problem.reml)
        # Exactly as a new fit does, so that setting the unit aside gives the same numbers.
        found = maximum(problem, cold_starts(problem), strict=False)
    except ModelError as error:
        results.withhold(which, statuses.refused(error))
        return
    if not found.converged:
        results.withhold(which, statuses.NOT_CONVERGED)
        return
    _record(results, cuts, which, found.optimum)
    if found.surpassed or _is_beaten(found.optimum, warm_starts(problem, optimum, results.peaks)):
        results.note(which, statuses.OTHER_PEAK)


def _is_beaten(found: Optimum, starts: Floats) -> bool:
    # A start this close to this peak leads to it.
    starts = starts[found.theta_distance(starts - found.point) > _SAME_PEAK**2]
    if not len(starts):
        return False
    return bool((ascents(found.problem, starts)[0].values < found.deviance - SAME_HEIGHT).any())


def _record(results: StructuredResults, cuts: Cuts, which: Ints, found: Optimum) -> None:
    optimum, full, problem = results.optimum, results.optimum.problem, found.problem
    names, own = optimum.covariance.names, found.covariance
    known = ~found.undetermined
    if own.residuals.dropped != optimum.covariance.residuals.dropped:
        known[own.random :] &= own.residuals.estimable
    values = dict(zip(own.names, np.where(known, own.natural(found.point), np.nan), strict=True))
    theta = np.array([values.get(name, np.nan) for name in names])
    comparable = own.names == names and found.axes.shape[1] >= optimum.axes.shape[1]
    comparable &= not found.vanishing.size

    there = full.basis.inverse @ problem.transform / full.scale
    back = problem.basis.inverse @ full.transform / problem.scale
    total = np.zeros((1, full.p + 1, full.p + 1))
    total[0, :-1, :-1] = back.T @ found.information @ back
    move, inverse = there @ problem.origin - full.origin, there @ found.inverse @ there.T
    without = Profile(np.zeros(1), total, inverse[None], move[None], np.zeros(1))
    points = optimum.point[None]
    if own.names == names:
        points = optimum.covariance.adopt(own, found.point[None])
    whole = Evaluation(full, points).profile
    if own.names == names:
        results.exact(which, points, without, whole)
        if results.single:
            results.deletion_residuals(which, cuts.prediction_errors(which, points), without)
    else:
        results.exact(which, points, without, optimum.evaluation.profile)
    if not problem.reml:
        results.record_loglik(which, found.deviance, problem.scale)
    # Straight from the refit's own coordinates, since the full data's may hold few digits of them.
    results.beta[which], results.theta[which] = problem.transform @ problem.origin, theta
    results.squares[which] = found.squares
    results.errors[which] = np.sqrt(
        np.diag(problem.transform @ found.inverse @ problem.transform.T)
    )
    if optimum.vanishing.size:
        results.blank(which, ("cook_theta",))
        results.note(which, _NO_DISTANCE)
    if not comparable:
        results.blank(which, _ON_THETA)
        lost = np.array(names)[np.isnan(theta) & ~optimum.undetermined].tolist()
        if lost and len(problem.design.terms) == len(full.design.terms):
            results.note(which, statuses.variances_lost(lost))
    elif np.isnan(whole.deviance[0]):
        results.blank(which, ("likelihood", "residual"))
        results.note(which, _OUT_OF_RANGE)
