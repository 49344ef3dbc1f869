"""Deletion of one unit by a new fit, which says what the deletion makes inestimable."""

from typing import TYPE_CHECKING, cast

import numpy as np

from influence_core.arrays import Mask
from influence_core.models import statuses
from influence_core.models.generalized.ledger import Ledger
from influence_core.models.generalized.problem import Problem
from influence_core.models.generalized.separation import separated_rows
from influence_core.models.refits import Refit, refit_without

if TYPE_CHECKING:
    from influence_core.models.generalized.model import GeneralizedModel


def rebuild(model: "GeneralizedModel", ledger: Ledger, unit: int, rows: Mask) -> None:
    which, full, refit = np.array([unit]), model.optimum, refit_without(model, rows)
    noted = refit.statuses
    if refit.model is None and (limit := _past_separation(model, rows)):
        lost = np.array(model.design.x_names)[np.isnan(limit.beta)].tolist()
        refit, noted = limit, (statuses.separation(lost),)
    ledger.note(which, *noted)
    if refit.model is None or not refit.model.estimates.converged:
        return
    found, p = cast("GeneralizedModel", refit.model).optimum, full.problem.p
    parameters = full.problem.translate(found.problem, found.parameters)[None]
    if found.problem.p < p:
        ledger.beta[unit], ledger.errors[unit] = refit.beta, refit.errors
        ledger.theta[unit] = refit.theta
        ledger.variances_alone(which, parameters)
        return
    there = full.problem.from_design @ found.problem.coordinates.x_map
    covariance = there @ found.covariance[:p, :p] @ there.T
    drop = full.value - full.marginal()(parameters[0])[0]
    ledger.exact(which, parameters, covariance[None], np.array([drop]))


def _past_separation(model: "GeneralizedModel", rows: Mask) -> Refit | None:
    """As a coefficient runs off, the others tend to their fit without the separated rows."""
    if (~rows).sum() <= model.problem.p:
        return None
    rest = Problem.of(model.design.take(~rows), model.problem.response.take(~rows))
    left_out = rows.copy()
    left_out[~rows] = separated_rows(rest)
    refit = refit_without(model, left_out)
    return refit if refit.model is not None and np.isnan(refit.beta).any() else None
