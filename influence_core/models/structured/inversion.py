"""Inverses of many covariance matrices, by Cholesky's factor and batched products."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.numerics.batched import symmetric_inverse

_LEAF = 8  # rows, up to which a triangle is inverted by substitution
_FEW = 4_000  # numbers, below which LAPACK's general inverse has less overhead


def covariance_inverse(v: Floats) -> tuple[Floats, Floats]:
    """V⁻¹ and log|V|. Both are NaN where the determinant is not positive."""
    if v.shape[-1] <= 2:
        return symmetric_inverse(v)
    try:
        root = np.linalg.cholesky(v)
        logdet = 2 * np.log(np.einsum("...ii->...i", root)).sum(axis=-1)
        if v.size < _FEW:
            return np.linalg.inv(v), logdet
    except np.linalg.LinAlgError:
        return symmetric_inverse(v)
    _invert_triangle(root)
    return np.ascontiguousarray(root.mT) @ root, logdet


def _invert_triangle(lower: Floats) -> None:
    """In place."""
    size = lower.shape[-1]
    if size > _LEAF:
        half = size // 2
        first, last = lower[..., :half, :half], lower[..., half:, half:]
        _invert_triangle(first)
        _invert_triangle(last)
        lower[..., half:, :half] = -(last @ (lower[..., half:, :half] @ first))
        return
    work = np.ascontiguousarray(np.moveaxis(lower, (-2, -1), (0, 1)))  # the stack varies fastest
    for i in range(size):
        work[i, i] = 1 / work[i, i]
        if i:
            work[i, :i] = (work[i, :i, None] * work[:i, :i]).sum(axis=0) * -work[i, i]
    lower[...] = np.moveaxis(work, (0, 1), (-2, -1))
