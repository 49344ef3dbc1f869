"""Deletion of one unit by a new fit, which says what the deletion makes inestimable."""

from typing import TYPE_CHECKING, cast

import numpy as np

from influence_core.arrays import Mask
from influence_core.models import statuses
from influence_core.models.generalized.ledger import Ledger
from influence_core.models.generalized.problem import Problem
from influence_core.models.generalized.separation import limits, separated_rows
from influence_core.models.refits import Refit, refit_without

if TYPE_CHECKING:
    from influence_core.models.generalized.model import GeneralizedModel


def rebuild(model: "GeneralizedModel", ledger: Ledger, unit: int, rows: Mask) -> None:
    which, full, refit = np.array([unit]), model.optimum, refit_without(model, rows)
    if refit.model is None and _separates(model, ledger, unit, rows):
        return
    ledger.note(which, *refit.statuses)
    if refit.model is None or not refit.model.estimates.converged:
        return
    found, p = cast("GeneralizedModel", refit.model).optimum, full.problem.p
    if found.problem.p < p:
        _enter_partial(ledger, unit, refit)
        x_map = full.problem.coordinates.x_map
        distance = refit.distance(model.estimates.beta, ledger.precision, x_map)
        ledger.beta_distance(unit, "actual", distance)
        return
    parameters = full.problem.translate(found.problem, found.parameters)[None]
    there = full.problem.from_design @ found.problem.coordinates.x_map
    covariance = there @ found.covariance[:p, :p] @ there.T
    drop = full.value - full.marginal()(parameters[0])[0]
    ledger.exact(which, parameters, covariance[None], np.array([drop]))


def _enter_partial(ledger: Ledger, unit: int, refit: Refit) -> None:
    """A fit that lacks some of the coefficients."""
    found = cast("GeneralizedModel", refit.model).optimum
    ledger.beta[unit], ledger.errors[unit] = refit.beta, refit.errors
    ledger.theta[unit] = refit.theta
    parameters = ledger.problem.translate(found.problem, found.parameters)
    ledger.variances_alone(np.array([unit]), parameters[None])


def _separates(model: "GeneralizedModel", ledger: Ledger, unit: int, rows: Mask) -> bool:
    """Record the limit of the estimates, if the remaining rows are separated."""
    if (~rows).sum() <= model.problem.p:
        return False
    rest = Problem.of(model.design.take(~rows), model.problem.response.take(~rows))
    separated = separated_rows(rest)
    if not separated.any():
        return False
    # As some coefficients run off, the others tend to their fit without the separated rows.
    left_out = rows.copy()
    left_out[~rows] = separated
    if not left_out.all():
        limit = refit_without(model, left_out)
        if limit.model is not None and limit.model.estimates.converged:
            _enter_partial(ledger, unit, limit)
    ends, names = limits(rest, separated), np.array(model.design.x_names, dtype=object)
    running, lost = ends != 0, ~rest.basis.estimable
    ledger.beta[unit, running], ledger.errors[unit, running] = ends[running], np.nan
    ledger.beta_distance(unit, "actual", np.inf)
    ledger.note(
        [unit], statuses.separation(names[running & ~lost if (running & ~lost).any() else lost])
    )
    if lost.any():
        ledger.note([unit], statuses.coefficients_lost(names[lost]))
    return True
