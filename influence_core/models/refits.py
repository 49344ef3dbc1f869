"""A true refit without some rows, which says what the deletion made inestimable."""

from dataclasses import dataclass, replace

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.deletion import statuses
from influence_core.deletion.results import DeletionResults
from influence_core.design.basis import orthonormal_basis
from influence_core.errors import ModelError
from influence_core.models.model import Model
from influence_core.numerics.guard import as_model_error


@dataclass(frozen=True)
class Refit:
    """In the order of the full fit's parameters, with NaN for what is lost."""

    model: Model | None
    beta: Floats
    errors: Floats
    theta: Floats
    statuses: tuple[statuses.Status, ...]
    solution: Floats | None = None  # (p,) one of the β that fit equally well
    determined: Floats | None = None  # (r, p) whose rows span the estimable combinations


def refit_without(model: Model, rows: Mask, prior: Floats | None = None) -> Refit:
    """`prior` holds further rows of x that help to determine β, such as restrictions."""
    design, full = model.design.take(~rows), model.estimates
    beta, errors = np.full((2, len(full.beta)), np.nan)
    nothing = Refit(None, beta, errors, np.full(len(full.theta), np.nan), ())
    for name, grouping in design.groupings.items():
        if len(grouping.labels) < 2:
            return replace(nothing, statuses=(statuses.too_few_groups(name),))
    if design.n < 2:
        return replace(nothing, statuses=(statuses.TOO_FEW_ROWS,))
    x = np.where(np.isnan(design.x), np.nanmean(model.design.x, axis=0), design.x)
    x = design.identifying(x)
    basis = orthonormal_basis(x if prior is None else np.vstack([x, prior]))
    if len(x) + (0 if prior is None else len(prior)) <= basis.kept.sum():
        return replace(nothing, statuses=(statuses.TOO_FEW_ROWS,))
    names = np.array(design.x_names, dtype=object)
    try:
        with as_model_error():
            refit = model.refit(
                replace(design, x=design.x[:, basis.kept], x_names=tuple(names[basis.kept]))
            )
            found = refit.estimates
    except ModelError as error:
        return replace(nothing, statuses=(statuses.refused(error),))
    beta[basis.kept], errors[basis.kept] = found.beta, found.errors
    solution = np.where(basis.kept, beta, 0) if found.converged else None
    beta[~basis.estimable] = errors[~basis.estimable] = np.nan
    noted = [] if found.converged else [statuses.NOT_CONVERGED]
    if not basis.estimable.all():
        noted.append(statuses.coefficients_lost(names[~basis.estimable]))
    theta = found.theta
    if found.theta_names != full.theta_names:  # as when a category is no longer in use
        known = dict(zip(found.theta_names, theta, strict=True))
        theta = np.array([known.get(name, np.nan) for name in full.theta_names])
    return Refit(refit, beta, errors, theta, tuple(noted), solution, basis.inverse)


def record_refit(results: DeletionResults, unit: int, refit: Refit) -> None:
    """Its estimates and statuses, and Cook's distance on what remains estimable."""
    which, full = np.array([unit]), results.full
    results.withhold(which, *refit.statuses)
    if refit.solution is None or refit.determined is None:
        return
    move = np.linalg.solve(full.transform, refit.solution - full.beta)
    if np.isnan(refit.beta).any():
        results.determined[unit] = refit.determined @ full.transform
    else:
        results.moves[unit] = move
    results.record_distance(which, "actual", move[None])
    results.beta[unit], results.errors[unit] = refit.beta, refit.errors
    results.theta[unit] = refit.theta
