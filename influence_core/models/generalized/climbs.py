"""What the quick routes share: each unit's start, the climb from there, and its record.

Moves are in standard errors along `Optimum.axes`.
"""

from dataclasses import dataclass, replace

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion.outcome import Depth
from influence_core.models.generalized.downdate import information_without, without
from influence_core.models.generalized.fitting import needs_more_points
from influence_core.models.generalized.own_peaks import has_vague_slopes, is_vague
from influence_core.models.generalized.results import GeneralizedResults
from influence_core.models.generalized.run_off import RunOff
from influence_core.models.generalized.steps import Steps, firm_inverse
from influence_core.numerics.batched import apply, dot
from influence_core.numerics.bfgs import Objectives, bfgs_together
from influence_core.numerics.differences import forward_information

_SETTLED, _LONGEST_STEP = 2e-5, 1.5
_ITERATIONS = 30
# Differences take steps in the full fit's standard errors. They are too long for a fit that has
# this many times the information in some direction, which is therefore left to a full refit.
_SHARPER = 10.0
_GROWN = 1.05  # of the standard deviation of the effects


@dataclass(frozen=True)
class Climbed:
    moves: Floats  # (B, s)
    covariance: Floats  # (B, s, s)
    good: Mask


class Climbs:
    def __init__(self, results: GeneralizedResults, depth: Depth, *, chosen_points: bool) -> None:
        """`chosen_points` says that the quadrature points were chosen for the full data."""
        self.results, self.optimum, self.units = results, results.optimum, results.units
        optimum, size, count = self.optimum, self.optimum.axes.shape[1], len(self.units)
        # A direction that is flat for the full data need not be so without a unit. Only along
        # those of the family's own parameters can that be checked.
        self._run_off = RunOff(optimum)
        held = optimum.run_off.shape[1] * self._run_off.can_be_watched
        self.allowed = depth is Depth.EXACT and 0 < size == len(optimum.parameters) - held
        self._chosen_points = chosen_points and optimum.solution.points > 1
        self.too_coarse = np.zeros(count, dtype=bool)  # the units that need more points
        self.allowed &= not has_vague_slopes(optimum.problem, optimum.solution)
        self.starts = np.zeros((count, size))
        self.guesses = np.zeros((count * self.allowed, size, size))  # of the covariance

    def start_at_steps(self, steps: Steps) -> None:
        lengths = np.linalg.norm(steps.joint, axis=1, keepdims=True)
        self.starts[steps.which] = steps.joint / np.maximum(lengths / _LONGEST_STEP, 1)
        self.guesses[steps.which] = steps.covariance

    def start_at(self, which: Ints, moves: Floats) -> Ints:
        """With fresh second derivatives. Returns the units for which those show a peak."""
        if (bends := information_without(self.optimum, self.units, which, moves)) is None:
            objectives = without(self.optimum, self.units, which)
            bends = _information(objectives, moves, objectives(moves)[1])
        self.guesses[which], weak = firm_inverse(np.nan_to_num(bends))
        self.starts[which] = moves
        return which[weak == 0]

    @property
    def lengths(self) -> Floats:
        return np.linalg.norm(self.starts, axis=1)

    def climb(self, objectives: Objectives, which: Ints, *, exact: bool = False) -> Climbed:
        """BFGS from the type II estimate, then a Newton step that confirms a maximum.

        `exact` says that the objectives are those of `without`.
        """
        starts = self.starts[which]
        found = bfgs_together(
            objectives, starts, self.guesses[which], _SETTLED, _ITERATIONS, _LONGEST_STEP
        )
        information = None
        if exact:
            information = information_without(self.optimum, self.units, which, found.points)
        if information is None:
            information = _information(objectives, found.points, found.gradients)
        information = np.nan_to_num(information)
        covariance, weak = firm_inverse(information)
        step = apply(covariance, found.gradients)
        good = (weak == 0) & (dot(step, step) < (10 * _SETTLED) ** 2)
        good &= np.einsum("bii->bi", information).max(axis=1) < _SHARPER
        return Climbed(found.points + step, covariance, good)

    def enter(self, which: Ints, found: Climbed, drop: Floats) -> Ints:
        """Record the good ones, and return them. `drop` is in the full data's log-likelihood."""
        optimum, good = self.optimum, found.good & np.isfinite(drop)
        for b in np.flatnonzero(good) if optimum.run_off.size else ():
            point = optimum.parameters + optimum.axes @ found.moves[b]
            good[b] = self._run_off.stays(point, self.units.codes != which[b])
        if optimum.family.parts:
            good &= ~is_vague(optimum.problem, optimum.axes @ found.covariance @ optimum.axes.T)
        if self._chosen_points:
            self._check_points(which[good], found.moves[good])
            good &= ~self.too_coarse[which]
        fixed = optimum.axes[: optimum.problem.p]
        parameters = optimum.parameters + found.moves[good] @ optimum.axes.T
        covariance = fixed @ found.covariance[good] @ fixed.T
        self.results.exact(which[good], parameters, covariance, drop[good])
        self.results.points[which[good]] = found.moves[good]
        return which[good]

    def _check_points(self, which: Ints, moves: Floats) -> None:
        """Points that suit the full data can be too few where a variance has grown."""
        optimum, problem = self.optimum, self.optimum.problem
        parameters = optimum.parameters + moves @ optimum.axes.T
        before, after = (
            np.linalg.norm(problem.coordinates.factor(at), axis=(-2, -1))
            for at in (optimum.parameters, parameters)
        )
        for b in np.flatnonzero(after > _GROWN * before):
            there = replace(optimum.solution, parameters=parameters[b])
            self.too_coarse[which[b]] = needs_more_points(
                problem, there, self.units.codes != which[b], optimum.effects
            )


def _information(objectives: Objectives, moves: Floats, gradients: Floats) -> Floats:
    return forward_information(lambda move: objectives(moves + move)[1], gradients)
