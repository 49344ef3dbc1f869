"""Well-conditioned coordinates for a model matrix, and what is estimable in it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from influence_core.arrays import Floats, Mask

RANK_TOLERANCE = 1e-7  # as R's lm, but after centring
ROUNDING = 1e-13  # what is left of a column below this share of its uncentred size is noise


@dataclass(frozen=True)
class Basis:
    """columns = x @ transform, orthonormal under the weights, spanning x."""

    columns: Floats  # (n, r) already multiplied by the root of the weights
    transform: Floats  # (p, r) coefficients of x = transform @ coefficients of columns
    inverse: Floats  # (r, p) x = columns @ inverse
    kept: Mask  # (p,) False for a column that earlier ones determine
    estimable: Mask  # (p,) False for every column involved in a dependency


def orthonormal_basis(x: Floats, weights: Floats | None = None) -> Basis:
    """Orthonormalise columns from left to right, leaving out the dependent ones.

    A leading constant column is taken out of the others exactly, so a predictor offset by 1e8
    loses no digits.
    """
    n, p = x.shape
    root = np.ones(n) if weights is None else np.sqrt(weights)
    centring = np.eye(p)
    if p and n and x[0, 0] != 0 and np.all(x[:, 0] == x[0, 0]):
        centring[0, 1:] = -x[:, 1:].mean(axis=0) / x[0, 0]
    shift = (centring[0] - np.eye(p)[0]) * x[0, 0] if p and n else 0.0
    centred = (x + shift) * root[:, None]
    sizes = np.linalg.norm(centred, axis=0)
    floor = np.maximum(RANK_TOLERANCE * sizes, ROUNDING * np.linalg.norm(x * root[:, None], axis=0))

    columns, factor = np.linalg.qr(centred)
    kept = _independent(factor, floor)
    if not kept.all():
        rotation, _ = np.linalg.qr(factor[:, kept])
        columns, factor = columns @ rotation, rotation.T @ factor
    selection = np.zeros((p, kept.sum()))
    selection[kept] = solve_triangular(factor[:, kept], np.eye(kept.sum()), check_finite=False)
    inverse = factor @ (2 * np.eye(p) - centring)

    # Each dropped column, less its expression in the kept ones, is a null vector of x.
    null = np.eye(p)[:, ~kept] - selection @ factor[:, ~kept]
    null[np.abs(null) * sizes[:, None] <= 10 * floor[~kept]] = 0
    null[~kept] = np.eye((~kept).sum())
    involved = np.abs(centring @ null) > 1e-9 * (np.abs(centring) @ np.abs(null))
    if p and n and centring[0, 1:].any():
        involved[0] &= np.abs(centring[0] @ null) * sizes[0] > 10 * floor[~kept]
    return Basis(columns, centring @ selection, inverse, kept, ~involved.any(axis=1))


def _independent(factor: Floats, floor: Floats) -> Mask:
    """Which columns of a triangular factor add more than `floor` to those kept before them."""
    rows, p = factor.shape
    if rows == p and np.all(np.abs(np.diag(factor)) > floor):
        return np.ones(p, dtype=bool)
    kept = np.zeros(p, dtype=bool)
    span = np.empty((rows, 0))
    for j in range(p):
        rest = factor[:, j] - span @ (span.T @ factor[:, j])
        rest -= span @ (span.T @ rest)
        size = np.linalg.norm(rest)
        if size > floor[j]:
            kept[j] = True
            span = np.column_stack([span, rest / size])
    return kept


def effect_map(z: Floats, weights: Floats) -> Floats:
    """Gives a term's columns a mean square of 1 and, unless they are dependent, no correlation."""
    basis = orthonormal_basis(z, weights)
    if basis.kept.all():
        return basis.transform * np.sqrt(len(z))
    sizes = np.sqrt(weights @ z**2 / len(z))
    return np.diag(1 / np.where(sizes > 0, sizes, 1))


def mapped(z: Floats, z_map: Floats) -> Floats:
    """z @ z_map, with the means handled apart so that a large offset adds no noise to the rows."""
    mean = z.mean(axis=0)
    return (z - mean) @ z_map + mean @ z_map
