"""Deletion by true refits, a batch of units at a time, on cross-products less the unit's own."""

from dataclasses import replace

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion.outcome import Depth
from influence_core.models.gaussian.compression import Blocks, blocks_of, row_values
from influence_core.models.gaussian.downdate import row_residuals, with_rows
from influence_core.models.gaussian.expansion import (
    Expansion,
    Updates,
    expand,
    expand_analytically,
    updates,
)
from influence_core.models.gaussian.fitting import cold_starts, has_few_groups, highest_maxima
from influence_core.models.gaussian.likelihood import Likelihoods, Profile
from influence_core.models.gaussian.results import Accepted, Exact, GaussianResults
from influence_core.models.gaussian.row_traces import RowTraces
from influence_core.models.gaussian.traces import traces_pay
from influence_core.numerics.batched import dot
from influence_core.numerics.block_cholesky import factorise
from influence_core.numerics.random_effects import Cross

WEAK = 1e-5  # share of the information about θ below which too few digits are left
_NEAR = 0.3  # standard errors
_MANY_ROWS = 500


def cross_without(results: GaussianResults, which: Ints) -> Cross:
    problem = results.optimum.problem
    codes = results.units.take(which).codes
    return problem.cross - problem.structure.cross_by(problem.columns, codes, len(which))


def profile_at(results: GaussianResults, cross: Cross, phi: Floats) -> Profile:
    problem = results.optimum.problem
    factorisation = factorise(problem.structure, cross, problem.components.matrices(phi))
    return Profile.of(factorisation.total, factorisation.logdet, problem.reml)


def expansion_of(results: GaussianResults, likelihoods: Likelihoods) -> Expansion:
    """Around the full fit, by whichever way is cheaper."""
    optimum = results.optimum
    if traces_pay(optimum.problem):
        return expand_analytically(likelihoods, optimum.phi, optimum.coordinates.axes)
    return expand(likelihoods, optimum.phi, optimum.coordinates.axes, optimum.step)[0]


def approximate(results: GaussianResults, expansion: Expansion) -> tuple[Updates, Mask]:
    """The update formulas, and which data sets leave enough information for them."""
    optimum, coordinates = results.optimum, results.optimum.coordinates
    firm = (np.linalg.eigvalsh(np.nan_to_num(expansion.information)) > WEAK).all(axis=1)
    return updates(
        expansion, coordinates.tangent, optimum.variance, optimum.problem.reml
    ), np.asarray(firm)


def refit(
    results: GaussianResults, further: dict[int, Floats], rows: RowTraces | None, which: Ints
) -> Accepted:
    """This changes nothing, so that batches can run side by side.

    `further` holds, by unit, starts from which another peak may be reached.
    """
    optimum, problem = results.optimum, results.optimum.problem
    cross, freedom = cross_without(results, which), results.freedom[which]
    if rows is None:
        expansion = expansion_of(results, Likelihoods(problem, cross, freedom))
    else:
        expansion = rows.expansion(results.rows[which])
    found, good = approximate(results, expansion)
    if results.depth is not Depth.EXACT or not good.any():
        return Accepted(which[good], found.take(good), None)

    x = found.theta2[:, 1:] / (1 + found.theta2[:, :1])
    far = ~(dot(x, x) < 1)
    start = optimum.phi + np.where(far[:, None], 0, x) @ optimum.coordinates.axes.T
    start = problem.components.project(start, optimum.roots)
    # After a long move, or with few groups, the highest peak may be another one.
    # One row among many that hardly moves φ is left to the probes, as in interpolation.
    near = dot(x, x) < _NEAR**2
    slight = near & (results.single and problem.design.n >= _MANY_ROWS)
    wary = far | (has_few_groups(problem) & ~slight) | (len(results.rivals) > 0)
    others = np.vstack([results.rivals, cold_starts(problem)])
    # Second derivatives at φ̂ serve a short move, unless they leave out flat directions.
    inverse = optimum.coordinates.inverse
    curvature = inverse.T @ expansion.curvatures @ inverse
    curvature[:, ~near | (len(inverse) < len(optimum.phi))] = np.nan
    at, none = np.flatnonzero(good), others[:0]
    starts = [
        np.vstack([start[j], others if wary[j] else none, further.get(int(which[j]), none)])
        for j in at
    ]
    minima = highest_maxima(problem, cross.take(at), freedom[at], starts, curvature[:, at])
    good[at] = minima.converged
    exact = None
    if len(at := np.flatnonzero(good)):
        phi, roots = minima.points[minima.converged], [r[minima.converged] for r in minima.roots]
        exact = _exact(results, which[at], phi, cross.take(at))
        exact = replace(exact, ranks=problem.components.ranks(phi, roots))
    return Accepted(which[good], found.take(good), exact)


def _exact(results: GaussianResults, which: Ints, phi: Floats, cross: Cross) -> Exact:
    """Single rows are put back by a rank-one update, which saves factorising the full data."""
    problem = results.optimum.problem
    factorisation = factorise(problem.structure, cross, problem.components.matrices(phi))
    without = Profile.of(factorisation.total, factorisation.logdet, problem.reml)
    if not results.single:
        return with_full_data(results, which, phi, without)
    full, residual = with_rows(factorisation, without, _row_blocks(results, which), problem.reml)
    return Exact(phi, without, full, residual)


def with_full_data(results: GaussianResults, which: Ints, phi: Floats, without: Profile) -> Exact:
    """Add what needs the full data at each unit's φ."""
    problem, residual = results.optimum.problem, None
    factorisation = factorise(problem.structure, problem.cross, problem.components.matrices(phi))
    full = Profile.of(factorisation.total, factorisation.logdet, problem.reml)
    if results.single:
        residual = row_residuals(factorisation, full, _row_blocks(results, which))
    return Exact(phi, without, full, residual)


def _row_blocks(results: GaussianResults, which: Ints) -> Blocks:
    problem, rows = results.optimum.problem, results.rows[which, None, None]
    return blocks_of(problem, rows, row_values(problem, rows), problem.columns[rows])
