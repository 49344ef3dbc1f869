"""Deletion of one unit by a new fit, which says what becomes inestimable or infinite."""

from dataclasses import replace
from typing import Protocol, cast

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.deletion import statuses
from influence_core.design.basis import orthonormal_basis
from influence_core.models.generalized.inference import undetermined
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.problem import Problem
from influence_core.models.generalized.results import GeneralizedResults
from influence_core.models.generalized.separation import as_binary, limits, separated_rows
from influence_core.models.model import Model
from influence_core.models.refits import Refit, record_refit, refit_without


class _Fitted(Protocol):
    optimum: Optimum


def full_refit(model: Model, results: GeneralizedResults, unit: int) -> None:
    rows, full = results.units.codes == unit, results.optimum
    refit = refit_without(model, rows)
    if refit.model is None and _separates(model, results, unit, rows):
        return
    if refit.solution is None or np.isnan(refit.beta).any():
        _record_partly(results, unit, refit)
        return
    found, p = cast(_Fitted, refit.model).optimum, full.problem.p
    parameters = full.problem.translate(found.problem, found.parameters)
    there = found.family.unit * full.problem.from_design @ found.problem.coordinates.x_map
    covariance = there @ found.covariance[:p, :p] @ there.T
    # The full data have no likelihood at estimates that lack one of their parameters.
    drop = np.nan if unit in results.own_lost else _drop(full, parameters, found.solution.points)
    results.exact(np.array([unit]), parameters[None], covariance[None], np.array([drop]))
    results.loglik[unit] = cast(Model, refit.model).estimates.loglik
    if unit in results.own_lost or found.run_off.size or full.run_off.size:
        _record_theta(results, unit, refit)


def _drop(full: Optimum, parameters: Floats, points: int) -> float:
    """In the full data's log-likelihood, with the refit's quadrature points if those are more."""
    points = max(points, full.solution.points)
    height = full.problem.at_peak(points, full.parameters)[0]
    return height - full.problem.marginal(points, full.effects)(parameters)[0]


def _record_partly(results: GeneralizedResults, unit: int, refit: Refit) -> None:
    """A fit that failed, or that lacks some of the coefficients."""
    record_refit(results, unit, refit)
    if refit.solution is not None:
        _record_theta(results, unit, refit)


def _record_theta(results: GeneralizedResults, unit: int, refit: Refit) -> None:
    """With NaN and a status for the family's parameters that are lost or have run off."""
    found, full = cast(_Fitted, refit.model).optimum, results.optimum
    names = np.array(results.problem.theta_names, dtype=object)
    lost = np.isnan(refit.theta) | np.isin(names, results.own_lost.get(unit, ()))
    if results.problem.hidden:  # a lost coefficient may have gone into the thresholds
        rest = results.problem.design.x[
            np.isin(full.problem.design.rows, found.problem.design.rows)
        ]
        lost |= results.problem.unbounded_theta & ~orthonormal_basis(rest).estimable[0]
    gone = np.array(found.problem.theta_names, dtype=object)[undetermined(found, found.run_off)]
    infinite, before = np.isin(names, gone), undetermined(full, full.run_off)
    if lost.any():
        results.note([unit], statuses.variances_lost(names[lost]))
    if (infinite & ~lost & ~before).any():
        results.note([unit], statuses.variances_infinite(names[infinite & ~lost & ~before]))
    results.variances_alone(unit, np.where(lost | infinite, np.nan, refit.theta), found.ranks)


def _separates(model: Model, results: GeneralizedResults, unit: int, rows: Mask) -> bool:
    """Record the limit of the estimates, if the remaining rows are separated."""
    if (~rows).sum() <= results.problem.p:
        return False
    whole = Problem.of(model.design.take(~rows), results.problem.family.take(~rows))
    if whole.hidden and np.ptp(whole.design.y) == 0:
        return False
    rest, count = as_binary(whole), len(model.design.x_names)
    separated = separated_rows(rest)
    if not separated.any():
        return False
    # As some coefficients run off, the others tend to their fit without the separated rows.
    left_out = rows.copy()
    left_out[~rows] = ~np.isin(whole.design.rows, rest.design.rows[~separated])
    if not left_out.all() and (limit := refit_without(model, left_out)).solution is not None:
        _record_partly(results, unit, replace(limit, statuses=()))
    ends, names = limits(rest, separated)[-count:], np.array(model.design.x_names, dtype=object)
    running, lost = ends != 0, ~rest.basis.estimable[-count:]
    results.beta[unit, running], results.errors[unit, running] = ends[running], np.nan
    results.record(np.array([unit]), cook_beta_actual=np.inf)
    infinite = running & ~lost if (running & ~lost).any() else lost
    results.note([unit], statuses.separation(names[infinite]))
    if lost.any():
        results.note([unit], statuses.coefficients_lost(names[lost]))
    return True
