"""Each unit's measures: the update formulas, and a refit with Λ, R, r, W and k as they are."""

from dataclasses import replace

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.units import ROW, Units
from influence_core.models import statuses
from influence_core.models.effects.stacks import apply, quadratic
from influence_core.models.measurement.likelihood import Solution, climb, theta_information
from influence_core.models.measurement.starts import deletion_starts
from influence_core.models.measurement.updates import Updates, distances
from influence_core.models.model import Model
from influence_core.models.refits import refit_without
from influence_core.models.results import Deletion, Depth
from influence_core.progress import Progress

_CELLS = 300_000  # of one array, for all the units that are refitted together


def delete(
    model: Model, updates: Updates, units: Units, depth: Depth, progress: Progress
) -> Deletion:
    found, estimates = updates.found, model.estimates
    measures = {key: units.total(values) for key, values in updates.leverages.items()}
    if units.level == ROW and units.sizes.max() == 1:
        measures |= {key: units.total(values) for key, values in updates.residuals.items()}
    moves, approximate = updates.deleted(units)
    noted = statuses.Statuses(len(units))
    beta = estimates.beta + moves @ found.problem.transform.T
    errors, theta = np.full(beta.shape, np.nan), np.full((len(units), len(estimates.theta)), np.nan)
    result = Deletion(measures | approximate, noted.texts, beta, errors, theta, noted.concerns)
    if depth < Depth.EXACT:
        noted.note(np.flatnonzero(np.isnan(moves).any(axis=1)), statuses.SOME_COEFFICIENT_LOST)
    else:
        with np.errstate(all="ignore"):
            _refit_all(model, found, units, result, noted, progress)
    return replace(result, status=noted.texts, concerns=noted.concerns)


def _refit_all(
    model: Model,
    found: Solution,
    units: Units,
    result: Deletion,
    noted: statuses.Statuses,
    progress: Progress,
) -> None:
    problem, count = found.problem, len(units)
    moves = np.full((count, problem.p), np.nan)
    random, squared, cross, likelihood = np.full((4, count), np.nan)
    left = np.ones(count, dtype=bool)
    easy = np.flatnonzero(_keeps_groups(model, units))
    starts = deletion_starts(problem, units, found.points[0])
    step = max(
        1, _CELLS // ((problem.blocks * problem.size + problem.p) * (problem.size + problem.p + 1))
    )
    for start in range(0, len(easy), step):
        progress(start / count, "Refitting without each unit")
        chosen, without = _refit_batch(found, units, easy[start : start + step], starts)
        if without is None:
            continue
        left[chosen] = False
        result.beta[chosen], result.theta[chosen] = without.beta, without.theta
        result.errors[chosen] = np.sqrt(np.einsum("bii->bi", without.covariance))
        moves[chosen] = (found.combination - without.combination)[:, :-1]
        random[chosen], squared[chosen], cross[chosen] = _effect_moves(found, without)
        noted.note(chosen[np.isnan(random[chosen])], statuses.EFFECTS_UNBOUNDED)
        at_full = Solution(problem, found.moments, without.points)
        fit = quadratic(at_full.form, without.combination) / without.variance
        deviance = (
            found.count * np.log(2 * np.pi * without.variance) + at_full.log_determinant + fit
        )
        likelihood[chosen] = deviance - found.deviance
    precision, refitted = found.form[0, :-1, :-1] / found.variance[0], {}
    for unit in np.flatnonzero(left):
        progress(unit / count, "Refitting the units that change the model")
        refit = refit_without(model, units.codes == unit, problem.knowledge.rows()[:, :-1])
        result.beta[unit], result.errors[unit] = refit.beta, refit.errors
        result.theta[unit] = refit.theta
        moves[unit] = problem.inverse @ (refit.beta - model.estimates.beta)
        refitted[unit] = refit.distance(model.estimates.beta, precision, problem.transform)
        noted.note([int(unit)], *(refit.statuses or [statuses.EFFECTS_NOT_COMPARED]))
    change = result.theta - model.estimates.theta
    result.measures.update(
        distances(found, moves, random, squared, cross, "actual"),
        cook_theta_actual=((change @ theta_information(found)) * change).sum(axis=1),
        likelihood_distance=likelihood,
    )
    result.measures["cook_beta_actual"][list(refitted)] = list(refitted.values())


def _keeps_groups(model: Model, units: Units) -> Mask:
    """(U,) whether at least two groups of every factor remain."""
    enough = np.ones(len(units), dtype=bool)
    for grouping in model.design.groupings.values():
        pairs, counts = np.unique(
            np.column_stack([units.codes, grouping.codes]), axis=0, return_counts=True
        )
        whole = pairs[(counts == np.bincount(grouping.codes)[pairs[:, 1]]) & (pairs[:, 0] >= 0), 0]
        enough &= len(grouping.labels) - np.bincount(whole, minlength=len(units)) > 1
    return enough


def _refit_batch(
    found: Solution, units: Units, chosen: Ints, starts: Floats
) -> tuple[Ints, Solution | None]:
    """Those of the units whose cross-products can safely be subtracted, and their fits."""
    problem = found.problem
    rest = found.moments.less(problem.moments_of(units.take(chosen).codes, len(chosen)))
    scale = np.sqrt(np.diag(found.moments.fixed[0, 0]))
    safe = np.flatnonzero(np.linalg.eigvalsh(rest.fixed[0] / np.outer(scale, scale))[:, 0] > 1e-8)
    if not len(safe):
        return safe, None
    minima = climb(problem, rest.take(safe), starts[chosen[safe]])
    good = safe[minima.converged]
    if not len(good):
        return good, None
    return chosen[good], Solution(problem, rest.take(good), minima.points[minima.converged])


def _effect_moves(found: Solution, without: Solution) -> tuple[Floats, Floats, Floats]:
    """The three forms in the move of the random effects that `distances` takes."""
    moved = without.effects - found.effects
    squared = (apply(found.moments.effects[0], moved) * moved).sum(axis=(1, 2))
    fixed = apply(
        found.moments.mixed[0][..., :-1], (found.combination - without.combination)[:, None, :-1]
    )
    random = squared.copy()
    flat = moved.reshape(len(moved), -1)
    for places, block in zip(
        found.problem.places, found.problem.cone.matrices(found.points[0]), strict=True
    ):
        own, inverse = flat[:, places], np.linalg.pinv(block, rtol=1e-10, hermitian=True)
        outside = ((own - own @ inverse @ block) ** 2).sum(axis=(1, 2)) > 1e-14 * found.variance
        random += np.where(outside, np.nan, ((own @ inverse) * own).sum(axis=(1, 2)))
    return random, squared, 2 * (fixed * moved).sum(axis=(1, 2))
