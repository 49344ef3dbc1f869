"""Derivatives by finite differences."""

from collections.abc import Callable

import numpy as np

from influence_core.arrays import Floats
from influence_core.numerics.batched import symmetric

FORWARD_STEP, CENTRAL_STEP = 3e-5, 3e-4  # standard errors


def central_differences(
    function: Callable[[Floats], Floats], point: Floats, steps: Floats
) -> Floats:
    """The Jacobian of an array-valued function; the last axis runs over the parameters."""
    if not len(point):
        return np.empty((*np.shape(function(point)), 0))
    moves = np.diag(steps)
    slopes = [
        (function(point + move) - function(point - move)) / (2 * step)
        for move, step in zip(moves, steps, strict=True)
    ]
    return np.stack(slopes, axis=-1)


def forward_information(gradient: Callable[[Floats], Floats], here: Floats) -> Floats:
    """(…, s, s) minus the Hessian, from gradients (…, s) at small moves (s,) and `here` at none."""
    falls = [here - gradient(move) for move in FORWARD_STEP * np.eye(here.shape[-1])]
    return symmetric(np.stack(falls, axis=-1) / FORWARD_STEP) if falls else here[..., None][..., :0]
