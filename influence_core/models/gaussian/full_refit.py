"""Deletion of one unit from scratch, for units that change the model or dominate its sums.

Subtracting such a unit's cross-products would leave a singular system or only rounding noise, so
the remaining rows get coordinates of their own.
"""

from dataclasses import replace

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.deletion import statuses
from influence_core.deletion.outcome import Depth
from influence_core.design.design import Design
from influence_core.models.gaussian.cross_product_refit import (
    approximate,
    expansion_of,
    with_full_data,
)
from influence_core.models.gaussian.fitting import cold_starts, local_maxima
from influence_core.models.gaussian.likelihood import Likelihoods, Profile
from influence_core.models.gaussian.optimum import Optimum
from influence_core.models.gaussian.problem import Problem
from influence_core.models.gaussian.results import GaussianResults
from influence_core.models.variances import theta_names

_NEED_ALL_OF_BETA = ("mdffits", "covratio", "covtrace", "likelihood", "residual")
_ON_THETA = ("cook_theta", "likelihood")


def full_refit(results: GaussianResults, unit: int) -> None:
    full, which = results.optimum.problem, np.array([unit])
    design = full.design.take(results.units.codes != unit)
    problem = Problem.of(design, full.reml, full.z_maps) if design.n > 1 else None
    if problem is None or design.n <= problem.p:
        results.withhold(which, statuses.TOO_FEW_ROWS)
        return
    if problem.fits_exactly:
        results.withhold(which, statuses.EXACT_FIT)
        return
    results.freedom[unit], results.residual_df[unit] = problem.freedom, design.n - problem.p
    lonely = [name for name, grouping in design.groupings.items() if len(grouping.labels) < 2]
    for name in lonely:
        results.note(which, statuses.one_group_left(name))
    lost = ~problem.basis.estimable
    if lost.any():
        results.determined[unit] = problem.basis.inverse @ full.basis.transform
        results.note(which, statuses.coefficients_lost(np.array(design.x_names)[lost].tolist()))

    _approximate(results, which, problem, explained=bool(lonely))
    if results.depth is Depth.EXACT:
        _exact(results, which, design, lonely)
    results.beta[unit, lost] = results.errors[unit, lost] = np.nan
    if lost.any():
        results.moves[unit] = np.nan
        results.blank(which, _NEED_ALL_OF_BETA)
    if lonely:
        results.blank(which, _ON_THETA)


def _approximate(results: GaussianResults, which: Ints, problem: Problem, explained: bool) -> None:
    optimum, full = results.optimum, results.optimum.problem
    rough = Likelihoods(problem, problem.cross, results.freedom[which])
    profile = rough.at(optimum.phi[None], np.zeros(1, dtype=np.intp)).profile
    mapped = _in_full_coordinates(full, problem, profile)
    results.quick(which, mapped.beta, mapped.rss, mapped.inverse)
    _enter_coefficients(results, which, problem, profile)
    if results.depth is Depth.QUICK:
        return
    held = problem.basis.inverse @ full.basis.transform @ full.origin - problem.origin
    likelihoods = Likelihoods(problem, problem.cross, rough.freedom, held)
    found, firm = approximate(results, expansion_of(results, likelihoods))
    if firm[0]:
        results.approximate(which, replace(found, beta2=_move(full, problem, found.beta2)))
    elif not explained:
        results.note(which, statuses.NO_STEPS)


def _exact(results: GaussianResults, which: Ints, design: Design, lonely: list[str]) -> None:
    """A factor with one group left drops out; the rest of the model is still estimable."""
    optimum, full = results.optimum, results.optimum.problem
    staying = np.array([term.grouping.name not in lonely for term in design.terms], dtype=bool)
    terms = tuple(term for term, stays in zip(design.terms, staying, strict=True) if stays)
    problem = Problem.of(replace(design, terms=terms), full.reml)
    # Where our parameters sit among the full model's, and how the coordinates differ.
    places = np.repeat(staying, [span.stop - span.start for span in full.components.spans])
    maps = [z_map for z_map, stays in zip(full.z_maps, staying, strict=True) if stays]
    start = problem.from_maps(maps) @ optimum.phi[places]
    minima, _ = local_maxima(problem, np.vstack([start, cold_starts(problem)]))
    if not minima.converged[0]:
        results.withhold(which, statuses.NOT_CONVERGED)
        return
    found, phi = Optimum(problem, minima.points[0]), np.zeros(len(optimum.phi))
    phi[places] = problem.into_maps(maps) @ found.phi
    without = _in_full_coordinates(full, found.problem, found.profile)
    results.exact(which, with_full_data(results, which, phi[None], without))
    _enter_coefficients(results, which, found.problem, found.profile)
    theta = np.full(len(phi) + 1, np.nan)
    kept = np.append(places, True)
    theta[kept] = found.theta(found.phi[None], np.array([found.variance]))[0]
    unknown = np.zeros(len(theta), dtype=bool)
    unknown[kept] = found.undetermined
    results.theta[which] = np.where(unknown, np.nan, theta)
    if lonely:
        return
    if len(found.coordinates.inverse) < len(optimum.coordinates.inverse):
        names = np.array(theta_names(design))[unknown]
        results.note(which, statuses.variances_lost(names.tolist()))
        results.blank(which, _ON_THETA)
    else:
        results.record_ranks(which, found.ranks[None])


def _move(full: Problem, problem: Problem, beta: Floats) -> Floats:
    """Our (1, r) coefficients as a move from the full fit, in its coordinates."""
    return (problem.origin + beta) @ (full.basis.inverse @ problem.basis.transform).T - full.origin


def _in_full_coordinates(full: Problem, problem: Problem, profile: Profile) -> Profile:
    there = full.basis.inverse @ problem.basis.transform
    back = problem.basis.inverse @ full.basis.transform
    return Profile(
        profile.logdet,
        profile.rss,
        _move(full, problem, profile.beta),
        back.T @ profile.information @ back,
        there @ profile.inverse @ there.T,
    )


def _enter_coefficients(
    results: GaussianResults, which: Ints, problem: Problem, profile: Profile
) -> None:
    """Straight from our own coordinates, since the full data's may hold few digits of them."""
    transform = problem.basis.transform
    results.beta[which] = transform @ (problem.origin + profile.beta[0])
    variances = np.einsum("ij,jk,ik->i", transform, profile.inverse[0], transform)
    results.errors[which] = np.sqrt(variances * profile.rss[0] / problem.freedom)
