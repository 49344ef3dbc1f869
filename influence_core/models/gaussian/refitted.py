"""Deletion by true refits, a batch of units at a time, on cross-products less the unit's own."""

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.models.effects.elimination import eliminate
from influence_core.models.effects.stacks import dot
from influence_core.models.effects.structure import Cross
from influence_core.models.gaussian.compression import blocks_of, row_values
from influence_core.models.gaussian.expansion import Updates, expand, updates
from influence_core.models.gaussian.fitting import best_peaks, cold_starts, has_few_groups
from influence_core.models.gaussian.ledger import Ledger
from influence_core.models.gaussian.likelihood import Likelihoods, Profile, roots_of
from influence_core.models.gaussian.removal import row_residuals
from influence_core.models.results import Depth

WEAK = 1e-5  # share of the information about θ below which too few digits are left


def cross_without(ledger: Ledger, which: Ints) -> Cross:
    problem = ledger.optimum.problem
    codes = ledger.units.take(which).codes
    return problem.cross - problem.structure.cross_by(problem.columns, codes, len(which))


def profile_at(ledger: Ledger, cross: Cross, phi: Floats) -> Profile:
    problem = ledger.optimum.problem
    elimination = eliminate(problem.structure, cross, problem.cone.matrices(phi))
    return Profile.of(elimination.total, elimination.logdet, problem.reml)


def approximate(ledger: Ledger, likelihoods: Likelihoods) -> tuple[Updates, Mask]:
    """The update formulas, and which data sets leave enough information for them."""
    optimum, coordinates = ledger.optimum, ledger.optimum.coordinates
    expansion, _ = expand(likelihoods, optimum.phi, coordinates.axes, optimum.step)
    firm = (np.linalg.eigvalsh(np.nan_to_num(expansion.information)) > WEAK).all(axis=1)
    return updates(
        expansion, coordinates.tangent, optimum.variance, optimum.problem.reml
    ), np.asarray(firm)


def refit(ledger: Ledger, which: Ints, further: dict[int, Floats]) -> Mask:
    """Record the units that this can be trusted for, and say which those are.

    `further` holds, by unit, starts from which another peak may be reached.
    """
    optimum, problem = ledger.optimum, ledger.optimum.problem
    cross, freedom = cross_without(ledger, which), ledger.freedom[which]
    found, good = approximate(ledger, Likelihoods(problem, cross, freedom))
    ledger.approximate(which[good], Updates(*(part[good] for part in vars(found).values())))
    if ledger.depth is not Depth.EXACT or not good.any():
        return good

    x = found.theta2[:, 1:] / (1 + found.theta2[:, :1])
    far = ~(dot(x, x) < 1)
    start = optimum.phi + np.where(far[:, None], 0, x) @ optimum.coordinates.axes.T
    start = problem.cone.project(start, optimum.roots)
    # After a long move, or with few groups, the highest peak may be another one.
    wary = far | has_few_groups(problem) | (len(ledger.rivals) > 0)
    others = np.vstack([ledger.rivals, cold_starts(problem)])
    phi = start.copy()
    if len(at := np.flatnonzero(good)):
        none = others[:0]
        starts = [
            np.vstack([start[j], others if wary[j] else none, further.get(int(which[j]), none)])
            for j in at
        ]
        minima = best_peaks(problem, cross.take(at), freedom[at], starts)
        phi[at], good[at] = minima.points, minima.converged
    if len(at := np.flatnonzero(good)):
        kept = Likelihoods(problem, cross.take(at), freedom[at]).at(phi[at], np.arange(len(at)))
        record(ledger, which[at], phi[at], kept.profile)
        ledger.boundary(which[at], problem.cone.ranks(phi[at], roots_of(kept.typical)))
    return good


def record(ledger: Ledger, which: Ints, phi: Floats, without: Profile) -> None:
    """Enter exact estimates, with what needs the full data at each unit's φ."""
    problem = ledger.optimum.problem
    elimination = eliminate(problem.structure, problem.cross, problem.cone.matrices(phi))
    full = Profile.of(elimination.total, elimination.logdet, problem.reml)
    ledger.exact(which, phi, without, full)
    if ledger.single:
        rows = ledger.rows[which, None, None]
        blocks = blocks_of(problem, rows, row_values(problem, rows), problem.columns[rows])
        ledger.residuals(which, row_residuals(elimination, full, blocks), without.rss)
