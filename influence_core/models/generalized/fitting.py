"""Maximise the likelihood, with as many quadrature points as the data need."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.errors import ModelError
from influence_core.models.generalized.exact_rows import (
    LARGEST_PRECISION,
    RISING_PRECISION,
    precisions,
)
from influence_core.models.generalized.problem import Problem
from influence_core.models.generalized.separation import (
    constant_within,
    fixed_fit,
    refuse_split,
    separated_rows,
    separation_error,
)
from influence_core.models.generalized.small_newton import newton_maximum, suits_newton
from influence_core.models.likelihood.marginal import joined, lower_factor
from influence_core.numerics.batched import symmetric
from influence_core.numerics.bfgs import Objective, bfgs
from influence_core.numerics.differences import FORWARD_STEP
from influence_core.numerics.parallel import serial_blas
from influence_core.progress import Progress, silent

_ROUNDS = 8
_FIRST_POINTS = 5
_FIRST_SPREAD = 0.6  # of each effect, on the link scale
_LONGEST_AXIS = 10.0  # on the link scale
_ACCURACY = 1e-4  # of quadrature, in the log-likelihood and in standard errors
# By the number of effects. Each number of points is judged by the next.
_LADDERS = {1: (5, 9, 15, 25, 41, 65, 99), 2: (5, 7, 11, 15, 21, 29), 3: (5, 7, 9, 11, 13)}
_MOST_POINTS = {1: 100, 2: 60, 3: 25}


@dataclass(frozen=True)
class Solution:
    parameters: Floats  # (r,)
    axes: Floats  # (r, r) directions about one standard error long
    converged: bool
    points: int = 1
    error: float = 0.0  # of quadrature, where the points were chosen here
    lead: float = np.inf  # in log-likelihood, over the next peak that is known


@serial_blas
def solve(problem: Problem, points: int | None, progress: Progress) -> Solution:
    """None chooses the points."""
    points = usable_points(problem, points)
    found = maximise(problem, replace(cold_start(problem), points=_first_points(problem, points)))
    refuse_split(problem, found.parameters, found.converged)
    progress(0.4, "Fitting the model")
    if points is not None:
        return found if points == found.points else maximise(problem, replace(found, points=points))
    return settled(problem, found, progress)


def _first_points(problem: Problem, points: int | None) -> int:
    """Laplace's approximation is the quick start, unless a group's integrand can be flat on top.

    There it has spikes, which a search would climb.
    """
    return 1 if problem.family.concave else min(points or _FIRST_POINTS, _FIRST_POINTS)


def settled(problem: Problem, found: Solution, progress: Progress = silent) -> Solution:
    """With more quadrature points, until they are enough."""
    while True:
        points, error = enough_points(problem, found)
        if points <= found.points:
            return replace(found, error=error)
        progress(0.7, f"Fitting with {points} quadrature points")
        found = maximise(problem, replace(found, points=points))


def solve_near(problem: Problem, other: Problem, solution: Solution) -> Solution:
    """From the solution of the same model on other rows or responses, and with its points."""
    points = solution.points if problem.allows_quadrature else 1
    cold = replace(cold_start(problem), points=points)
    warm = problem.translate(other, solution.parameters)
    marginal = problem.objective(1)
    # A parameter that has run off has no gradient left to bring it back.
    if not has_run_off(other, solution) and marginal(warm)[0] > marginal(cold.parameters)[0]:
        found = maximise(problem, replace(cold, parameters=warm))
        if found.converged and not has_run_off(problem, found):
            refuse_split(problem, found.parameters, True)
            return found
    if problem.family.parts and not problem.bounded.all():  # by the same steps as a new fit
        first = replace(cold, points=_first_points(problem, points))
        cold = replace(maximise(problem, first), points=points) if first.points < points else cold
    found = maximise(problem, cold)
    refuse_split(problem, found.parameters, found.converged)
    return found


def has_run_off(problem: Problem, found: Solution) -> bool:
    """Whether the likelihood is nearly flat along one of the family's unbounded parameters."""
    own = problem.coordinates.own(found.axes.T)[:, ~problem.bounded]
    return bool((np.linalg.norm(own, axis=1) > 0.7 * _LONGEST_AXIS).any())


def usable_points(problem: Problem, points: int | None) -> int | None:
    most = _MOST_POINTS.get(problem.predictor.z.shape[1], 100) if problem.allows_quadrature else 100
    whole = isinstance(points, int | np.integer) and not isinstance(points, bool)
    if points is not None and not (whole and 1 <= points <= most):
        raise ModelError(
            f"This model cannot use {points} quadrature points. Choose a whole number from 1 to "
            f"{most}, or leave it out to have enough chosen."
        )
    return points if problem.allows_quadrature else 1


def cold_start(problem: Problem) -> Solution:
    """From the fit without random effects. Data with an infinite estimate are refused."""
    design, x = problem.design, problem.predictor.x
    beta, family, finite = fixed_fit(problem)
    if not finite and (separated := separated_rows(problem)).any():
        raise separation_error(problem, separated)
    if name := constant_within(design, family, design.weights):
        raise ModelError(
            f"Separation by groups: {design.response} never varies within any one {name}, so the "
            f"variance between them has no finite estimate. Remove the term for {name}, or "
            "model one row for each."
        )
    curvature = design.weights * family.scoring(problem.predictor.offset + x @ beta)
    values, vectors = np.linalg.eigh(x.T @ (x * curvature[:, None]))
    rows, columns = problem.coordinates.free
    own = np.empty(0) if family.working is None else family.working
    spreads = np.append(_FIRST_SPREAD * (rows == columns), own)
    axes = joined([vectors / np.sqrt(np.maximum(values, 1e-2)), 0.1 * np.eye(len(spreads))])
    return Solution(np.append(beta, spreads), axes, False)


@serial_blas
def maximise(problem: Problem, start: Solution) -> Solution:
    """Newton's method, or else BFGS from fresh second derivatives until those confirm a maximum."""
    marginal, point, axes = _computable(problem, start.points), start.parameters, start.axes
    small = suits_newton(problem, start.points, point)
    if small and (found := newton_maximum(problem, point, axes)):
        return Solution(_snapped(problem, marginal, found[0]), found[1], True)
    arrived = not len(point)
    for _ in range(_ROUNDS * bool(len(point))):
        nearby = np.vstack([point, point + FORWARD_STEP * axes.T])
        gradients = problem.gradients(start.points, marginal, nearby)
        gradient = gradients[0]
        information = symmetric((gradient - gradients[1:]) @ axes / FORWARD_STEP)
        if not np.isfinite(information).all():
            break
        values, vectors = np.linalg.eigh(information)
        axes = axes @ vectors / np.sqrt(np.maximum(np.abs(values), 1e-8))
        lengths = np.linalg.norm(axes, axis=0)
        shrink = np.minimum(1, _LONGEST_AXIS / lengths)
        axes, rising = axes * shrink, values[0] < 0 and shrink[0] > 0.1
        if arrived and rising:  # a saddle, as a variance of zero is when the data want more
            point = point + axes[:, 0] * min(0.5, 0.1 / np.linalg.norm(axes[:, 0]))
        elif arrived and np.linalg.norm(gradient @ axes) < 1e-6:
            return Solution(_snapped(problem, marginal, point), axes, True, start.points)
        maximum = bfgs(marginal, point, axes @ axes.T, iterations=40 + 2 * len(point))
        point, arrived = maximum.point, maximum.converged
        if not arrived and precisions(problem, point).max() > RISING_PRECISION:
            break
        if not arrived and np.isfinite(maximum.value):
            # With a small first variance, the way to a singular matrix is a flat and curved valley.
            point = _snapped(problem, marginal, point)
    return Solution(point, axes, not len(point), start.points)


def _computable(problem: Problem, points: int) -> Objective:
    """The log-likelihood, with a wall before the precisions at which only rounding is left."""
    marginal = problem.objective(points)

    def walled(parameters: Floats) -> tuple[float, Floats]:
        if precisions(problem, parameters).max() > LARGEST_PRECISION:
            return -np.inf, np.full(len(parameters), np.nan)
        return marginal(parameters)

    return walled if problem.family.continuous else marginal


def _snapped(problem: Problem, marginal: Objective, point: Floats) -> Floats:
    """Put on the boundary what the likelihood cannot tell from it, with a positive diagonal."""
    blocks, height = problem.blocks(point), cache(lambda: marginal(point)[0])
    ranks, own = [len(block) for block in blocks], problem.coordinates.own(point)
    own = np.where(problem.bounded, np.abs(own), own)

    def candidate() -> Floats:
        factor = joined(list(map(lower_factor, blocks, ranks)))
        return np.concatenate([point[: problem.p], factor[problem.coordinates.free], own])

    def too_low() -> bool:
        best = height()
        return marginal(candidate())[0] < best - 1e-10 - 1e-14 * abs(best)

    for t, block in enumerate(blocks):
        for value in np.linalg.eigvalsh(block):
            ranks[t] -= 1
            if value > 1e-4 or too_low():
                ranks[t] += 1
                break
    for j in np.flatnonzero(problem.bounded):
        root, own[j] = own[j], 0
        own[j] = root if root > 1e-2 or too_low() else 0
    return candidate()


def needs_more_points(problem: Problem, found: Solution, kept: Mask, effects: Floats) -> bool:
    """Whether the next number of points would move the maximum for the kept rows."""
    ladder = _LADDERS[problem.predictor.z.shape[1]]
    if found.points >= ladder[-2]:
        return False
    finer = problem.marginal(min(points for points in ladder if points > found.points), effects)
    gradient = replace(finer, weights=finer.weights * kept)(found.parameters)[1]
    # The full data may be just inside the limit, which should not send every unit to a new fit.
    return not np.abs(gradient @ found.axes).max() < 2 * _ACCURACY


def enough_points(problem: Problem, found: Solution) -> tuple[int, float]:
    """The fewest points, from those used up, that agree with the next number; and how well."""
    ladder = _LADDERS[problem.predictor.z.shape[1]]
    choices = [points for points in ladder if points >= min(found.points, ladder[-2])]

    def measure(points: int) -> Floats:
        value, gradient = problem.objective(points)(found.parameters)
        return np.append(gradient @ found.axes, value)

    last = measure(choices[0])
    for points, finer in pairwise(choices):
        better = measure(finer)
        error, last = float(np.abs(better - last).max()), better
        if error < _ACCURACY:
            return points, error
    return choices[-2], error
