"""Quasi-Newton ascent from a nearby point whose curvature is roughly known."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.numerics.batched import apply, dot

# Parameters (r,) to a log-likelihood and its gradient. -inf marks a point outside the domain.
Objective: TypeAlias = Callable[[Floats], tuple[float, Floats]]
# The same for B problems: (B, r) to (B,) and (B, r).
Objectives: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

_ROUNDING = 1e-4  # standard errors; values cannot judge a shorter step
_STILL_GOING = 0.85  # the share of a batch below which making it smaller pays


@dataclass(frozen=True)
class Maximum:
    point: Floats
    value: float
    converged: bool


def bfgs(
    objective: Objective,
    start: Floats,
    covariance: Floats,
    tolerance: float = 1e-7,
    iterations: int = 200,
) -> Maximum:
    """SciPy's BFGS, until a step is under `tolerance` standard errors.

    `covariance` is a guess at the inverse of minus the Hessian. Where it is singular, the search
    stays in its range. The last steps follow the gradient alone, where values differ by rounding.
    """
    from scipy.optimize import minimize

    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    axes = (scale[:, None] * vectors * np.sqrt(np.abs(values)))[:, values > 1e-12]
    level, slope = objective(start)
    if not (np.isfinite(level) and np.isfinite(slope).all() and axes.size):
        return Maximum(start, level, bool(np.isfinite(level) and not axes.size))

    @np.errstate(all="ignore")  # a trial step may leave the domain
    def loss(move: Floats) -> tuple[float, Floats]:
        value, gradient = objective(start + axes @ move) if move.any() else (level, slope)
        if np.isfinite(value) and np.isfinite(gradient).all():
            return level - value, -gradient @ axes
        return 1e6 * (1 + move @ move), 2e6 * move  # a wall that sends the line search back

    options = {"gtol": max(tolerance, _ROUNDING), "norm": 2, "maxiter": iterations}
    found = minimize(loss, np.zeros(axes.shape[1]), jac=True, method="BFGS", options=options)
    move, fall, gradient, inverse = found.x, found.fun, found.jac, found.hess_inv
    for _ in range(30):
        step = -inverse @ gradient
        gain = float(-step @ gradient)
        if abs(gain) <= tolerance**2:
            return Maximum(start + axes @ (move + step), level - fall + gain / 2, True)
        if not 0 < gain < 1e-3:
            break
        new_fall, new_gradient = loss(move + step)
        if new_fall > fall + 1:  # along a flat direction, a small gain can mean a leap
            break
        inverse = _updated(inverse, step, new_gradient - gradient)
        move, fall, gradient = move + step, new_fall, new_gradient
    return Maximum(start + axes @ move, level - fall, False)


@dataclass(frozen=True)
class Maxima:
    points: Floats  # (B, r)
    values: Floats  # (B,)
    gradients: Floats  # (B, r)
    converged: Mask  # (B,)


def bfgs_together(
    objectives: Objectives,
    starts: Floats,
    covariances: Floats,
    tolerance: float,
    iterations: int,
    longest: float,
    keep: Callable[[Mask], None] | None = None,
) -> Maxima:
    """B searches in step, so that one call serves them all. Lengths are in standard errors.

    A step that loses height is halved in the next round. The last call is at the points returned.
    With `keep`, searches that have ended leave the batch instead: it is told which ones stay.
    """
    ended: list[tuple[np.ndarray, ...]] = []
    places = np.arange(len(starts))
    points, shares = starts, np.ones(len(starts))
    (values, gradients), current = objectives(points), True
    for _ in range(iterations):
        steps = np.nan_to_num(apply(covariances, gradients))
        gains = np.nan_to_num(dot(steps, gradients))
        going = (gains > tolerance**2) & (shares > 1e-4)
        if not going.any():
            break
        if keep is not None and going.mean() < _STILL_GOING:
            keep(going)
            state = places, points, values, gradients, covariances
            ended.append(tuple(part[~going] for part in state))
            places, points, values, gradients, covariances = (part[going] for part in state)
            steps, gains, shares, going = steps[going], gains[going], shares[going], going[going]
        steps *= (going * shares * longest / np.sqrt(np.maximum(gains, longest**2)))[:, None]
        new_values, new_gradients = objectives(points + steps)
        taken = (new_values >= values - 1e-5) & np.isfinite(new_gradients).all(axis=1)
        moved, current = taken & going, bool(taken.all())
        revised = _updated(covariances, steps, np.nan_to_num(gradients - new_gradients))
        covariances = np.where(moved[:, None, None], revised, covariances)
        points, values = points + steps * taken[:, None], np.where(taken, new_values, values)
        gradients = np.where(taken[:, None], new_gradients, gradients)
        shares = np.where(taken, 1, shares / 2)
    if not current:
        values, gradients = objectives(points)
    if ended:
        ended.append((places, points, values, gradients, covariances))
        places, *parts = map(np.concatenate, zip(*ended, strict=True))
        points, values, gradients, covariances = (part[np.argsort(places)] for part in parts)
    gains = dot(apply(covariances, gradients), gradients)
    return Maxima(points, values, gradients, gains <= tolerance**2)


def _updated(covariance: Floats, step: Floats, fall: Floats) -> Floats:
    """The BFGS update of (…, r, r) covariances, after steps (…, r) and the fall in the gradient."""
    curvature = dot(step, fall)[..., None, None]
    scaled = step[..., :, None] / np.where(curvature > 0, curvature, 1)
    turn = np.eye(step.shape[-1]) - scaled * fall[..., None, :]
    revised = turn @ covariance @ turn.mT + scaled * step[..., None, :]
    # On a convex stretch, lengthen the steps.
    return np.where(curvature < 0, 2 * covariance, revised)
