"""Quasi-Newton ascent from a nearby point whose curvature is roughly known."""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.perturbation import Objective

_LONGEST_STEP = 10.0  # standard errors, at first
_HALVINGS = 30


@dataclass(frozen=True)
class Summit:
    point: Floats
    value: float
    converged: bool


def ascend(
    objective: Objective,
    start: Floats,
    covariance: Floats,
    tolerance: float = 1e-7,
    iterations: int = 200,
) -> Summit:
    """BFGS, until a step is under `tolerance` standard errors. That last step is taken unchecked.

    `covariance` is a guess at the inverse of minus the Hessian. Where it is singular, the search
    stays in its range. Unlike scipy's BFGS, this takes full steps when values differ only by
    rounding, so that it ends where the gradient vanishes.
    """
    point, longest = start, _LONGEST_STEP
    value, gradient = objective(point)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return Summit(point, value, False)
    for _ in range(iterations):
        step = covariance @ gradient
        gain = max(float(step @ gradient), 0.0)
        if gain <= tolerance**2:
            return Summit(point + step, value + gain / 2, True)
        share = min(1.0, longest / np.sqrt(gain))
        longest *= 2
        for _ in range(_HALVINGS):
            new_value, new_gradient = objective(point + share * step)
            enough = value + 1e-4 * share * gain - 1e-12 * (1 + abs(value))
            if new_value >= enough and np.isfinite(new_gradient).all():
                break
            share /= 2
        else:
            return Summit(point, value, False)
        covariance = updated(covariance, share * step, gradient - new_gradient)
        point, value, gradient = point + share * step, new_value, new_gradient
    return Summit(point, value, False)


def updated(covariance: Floats, step: Floats, fall: Floats) -> Floats:
    """The BFGS update of (…, r, r) covariances, after steps (…, r) and the fall in the gradient."""
    curvature = np.einsum("...i,...i", step, fall)[..., None, None]
    scaled = step[..., :, None] / np.where(curvature > 0, curvature, 1)
    turn = np.eye(step.shape[-1]) - scaled * fall[..., None, :]
    revised = turn @ covariance @ turn.mT + scaled * step[..., None, :]
    # On a convex stretch, lengthen the steps.
    return np.where(curvature < 0, 2 * covariance, revised)
