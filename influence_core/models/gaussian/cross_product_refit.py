"""Deletion by true refits, a batch of units at a time, on cross-products less the unit's own."""

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion.outcome import Depth
from influence_core.models.gaussian.compression import blocks_of, row_values
from influence_core.models.gaussian.downdate import row_residuals
from influence_core.models.gaussian.expansion import Updates, expand, updates
from influence_core.models.gaussian.fitting import cold_starts, has_few_groups, highest_maxima
from influence_core.models.gaussian.likelihood import Likelihoods, Profile, roots_of
from influence_core.models.gaussian.results import GaussianResults
from influence_core.numerics.batched import dot
from influence_core.numerics.block_cholesky import factorise
from influence_core.numerics.random_effects import Cross

WEAK = 1e-5  # share of the information about θ below which too few digits are left


def cross_without(results: GaussianResults, which: Ints) -> Cross:
    problem = results.optimum.problem
    codes = results.units.take(which).codes
    return problem.cross - problem.structure.cross_by(problem.columns, codes, len(which))


def profile_at(results: GaussianResults, cross: Cross, phi: Floats) -> Profile:
    problem = results.optimum.problem
    factorisation = factorise(problem.structure, cross, problem.components.matrices(phi))
    return Profile.of(factorisation.total, factorisation.logdet, problem.reml)


def approximate(results: GaussianResults, likelihoods: Likelihoods) -> tuple[Updates, Mask]:
    """The update formulas, and which data sets leave enough information for them."""
    optimum, coordinates = results.optimum, results.optimum.coordinates
    expansion, _ = expand(likelihoods, optimum.phi, coordinates.axes, optimum.step)
    firm = (np.linalg.eigvalsh(np.nan_to_num(expansion.information)) > WEAK).all(axis=1)
    return updates(
        expansion, coordinates.tangent, optimum.variance, optimum.problem.reml
    ), np.asarray(firm)


def refit(results: GaussianResults, which: Ints, further: dict[int, Floats]) -> Mask:
    """Record the units that this can be trusted for, and say which those are.

    `further` holds, by unit, starts from which another peak may be reached.
    """
    optimum, problem = results.optimum, results.optimum.problem
    cross, freedom = cross_without(results, which), results.freedom[which]
    found, good = approximate(results, Likelihoods(problem, cross, freedom))
    results.approximate(which[good], Updates(*(part[good] for part in vars(found).values())))
    if results.depth is not Depth.EXACT or not good.any():
        return good

    x = found.theta2[:, 1:] / (1 + found.theta2[:, :1])
    far = ~(dot(x, x) < 1)
    start = optimum.phi + np.where(far[:, None], 0, x) @ optimum.coordinates.axes.T
    start = problem.components.project(start, optimum.roots)
    # After a long move, or with few groups, the highest peak may be another one.
    wary = far | has_few_groups(problem) | (len(results.rivals) > 0)
    others = np.vstack([results.rivals, cold_starts(problem)])
    phi = start.copy()
    if len(at := np.flatnonzero(good)):
        none = others[:0]
        starts = [
            np.vstack([start[j], others if wary[j] else none, further.get(int(which[j]), none)])
            for j in at
        ]
        minima = highest_maxima(problem, cross.take(at), freedom[at], starts)
        phi[at], good[at] = minima.points, minima.converged
    if len(at := np.flatnonzero(good)):
        kept = Likelihoods(problem, cross.take(at), freedom[at]).at(phi[at], np.arange(len(at)))
        record(results, which[at], phi[at], kept.profile)
        results.record_ranks(which[at], problem.components.ranks(phi[at], roots_of(kept.typical)))
    return good


def record(results: GaussianResults, which: Ints, phi: Floats, without: Profile) -> None:
    """Enter exact estimates, with what needs the full data at each unit's φ."""
    problem = results.optimum.problem
    factorisation = factorise(problem.structure, problem.cross, problem.components.matrices(phi))
    full = Profile.of(factorisation.total, factorisation.logdet, problem.reml)
    results.exact(which, phi, without, full)
    if results.single:
        rows = results.rows[which, None, None]
        blocks = blocks_of(problem, rows, row_values(problem, rows), problem.columns[rows])
        results.residuals(which, row_residuals(factorisation, full, blocks), without.rss)
