"""The external and internal norms of one-step and fully iterated deletion (section 5)."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.units import ROW, Units
from influence_core.models import statuses
from influence_core.models.incomplete.iterated import Iteration
from influence_core.models.incomplete.one_step import SINGULAR, one_step
from influence_core.models.incomplete.solution import Solution
from influence_core.models.model import Model
from influence_core.models.refits import refit_without
from influence_core.models.results import Deletion
from influence_core.progress import Progress, part


def deletion(
    model: Model, solution: Solution, iteration: Iteration | None, units: Units, progress: Progress
) -> Deletion:
    """One step only, unless an `iteration` is given."""
    cases, design = solution.cases, model.design
    first = one_step(solution, units)
    best = first if iteration is None else iteration.deleted(units, part(progress, 0, 0.9))
    beta = model.estimates.beta + best.moves @ cases.scaling.T
    variance = np.where(best.variance < 0, np.nan, best.variance)[:, None]  # one step can overshoot
    errors, theta = np.sqrt(best.spread * variance), variance * cases.response_scale**2
    noted = statuses.Statuses(len(units))
    unsolved = np.flatnonzero(np.isnan(best.variance))
    precision, refitted = solution.information / solution.variance, {}
    if iteration is None:
        noted.note(unsolved, statuses.SOME_COEFFICIENT_LOST)
    else:
        for done, unit in enumerate(unsolved):
            progress(0.9 + 0.1 * done / len(unsolved), "Refitting without the heaviest units")
            refit = refit_without(model, units.codes == unit)
            beta[unit], errors[unit], theta[unit] = refit.beta, refit.errors, refit.theta
            noted.note([int(unit)], *refit.statuses)
            refitted[unit] = refit.distance(model.estimates.beta, precision, cases.scaling)
            best.moves[unit] = np.linalg.solve(cases.scaling, refit.beta - model.estimates.beta)

    measures = {
        "leverage": units.total(solution.leverage),
        "completeness": units.total(solution.weights) / units.sizes,
    }
    if units.level == ROW and np.all(units.sizes == 1):
        measures["residual"] = units.total(_standardized(solution))
    # The divisor and the variance are those that reproduce the paper's Table 2.
    predictors = max(len(design.x_names) - ("(Intercept)" in design.x_names), 1)
    divisor = predictors * cases.n / (cases.n - 1)
    root = np.linalg.cholesky(precision)
    versions = {"onestep": first} | ({} if iteration is None else {"actual": best})
    for version, deleted in versions.items():
        moves = deleted.moves @ root
        squares = np.einsum("uj,uj->u", moves, moves)
        if version == "actual":
            squares[list(refitted)] = list(refitted.values())
            measures["cook_beta_actual"] = squares
        measures[f"d_external_{version}"] = squares / divisor
        measures[f"d_internal_{version}"] = _internal(moves, units)
    if len(units) <= len(root):
        noted.note(np.flatnonzero(noted.concerns == 0), statuses.NO_INTERNAL_NORM)
    return Deletion(measures, noted.texts, beta, errors, theta, noted.concerns)


def _standardized(solution: Solution) -> Floats:
    left = np.where(1 - solution.leverage > SINGULAR, 1 - solution.leverage, np.nan)
    return solution.residuals / np.sqrt(solution.variance * solution.weights * left)


def _internal(moves: Floats, units: Units) -> Floats:
    """(5.5). It compares a unit with all others of its level, so it needs them all."""
    known = np.isfinite(moves[:, 0])
    if np.any(units.codes < 0) or known.sum() <= moves.shape[1]:
        return np.full(len(moves), np.nan)
    finite = moves[known]
    reach = moves @ np.linalg.pinv(finite.T @ finite, hermitian=True, rtol=1e-12)
    return np.einsum("uj,uj->u", reach, moves)
