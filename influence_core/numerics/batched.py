"""Operations on stacks of small matrices, with short cuts for the sizes that LAPACK is slow at.

BLAS and LAPACK spend about 100 ns on each matrix, however small. For many small matrices it is ten
times quicker to store each entry's values side by side and to work on whole entries. Results may
therefore have any memory layout, so never write through a reshaped one.
"""

from math import prod

import numpy as np
from scipy.linalg import lapack

from influence_core.arrays import Floats

_LARGE = 24  # rows, from which a loop over the matrices costs little
_MANY = 200  # matrices, from which working entry by entry pays
_SMALL_PRODUCT, _SMALL_INVERSE = 100, 8  # up to this many multiplications, and rows


def _is_long(a: Floats) -> bool:
    return a.ndim > 2 and a.shape[-3] >= 16 and prod(a.shape[:-2]) >= _MANY


def _is_shared(a: Floats) -> bool:
    """Whether one matrix serves the stack's whole last axis."""
    return a.ndim == 2 or a.shape[-3] == 1


def _by_entry(a: Floats) -> Floats:
    """The same array, stored so that the stack's axes vary fastest."""
    if a.ndim == 2 or a.strides[-3] <= a.itemsize or a.shape[-3] == 1:
        return a
    stack = range(a.ndim - 2)
    stored = np.ascontiguousarray(a.transpose(-2, -1, *stack))
    return stored.transpose(*(axis + 2 for axis in stack), 0, 1)


def product(a: Floats, b: Floats) -> Floats:
    """a @ b."""
    if a.shape[-1] == 1:
        return a * b
    small = a.shape[-2] * b.shape[-2] * b.shape[-1] <= _SMALL_PRODUCT
    if small and a.shape[-1] <= _SMALL_INVERSE and (_is_long(a) or _is_long(b)):
        # A shared matrix multiplies whole entries, so the stack can serve as columns for BLAS.
        if _is_shared(a):
            return (a @ _by_entry(b).swapaxes(-1, -3)).swapaxes(-1, -3)
        if _is_shared(b):
            return (b.mT @ _by_entry(a).mT.swapaxes(-1, -3)).swapaxes(-1, -3).mT
        return np.einsum("...ij,...jk->...ik", _by_entry(a), _by_entry(b))
    if a.shape[-2] == b.shape[-1] == 1 and _is_long(a):
        return dot(a, b.mT)[..., None]
    if a.ndim == b.ndim == 4 and b.shape[1] == 1 and a.shape[1] > 1 and len(a) == len(b):
        # One matrix serves a whole axis, so a single large product replaces many small ones.
        flat = a.reshape(len(a), -1, a.shape[-1]) @ b[:, 0]
        return flat.reshape(*a.shape[:-1], b.shape[-1])
    return a @ b


def summed_product(a: Floats, b: Floats) -> Floats:
    """Σ_g a_g′ b_g for a (B, G, k, i) and b (B, G, k, j), giving (B, i, j)."""
    if a.shape[1] >= _MANY and a.strides[1] == b.strides[1] == a.itemsize:
        return (a.transpose(0, 2, 3, 1) @ b.swapaxes(1, 2)).sum(axis=1)
    rows = a.shape[1] * a.shape[2]
    return a.reshape(len(a), rows, a.shape[3]).mT @ b.reshape(len(b), rows, b.shape[3])


def inverse_and_logdet(a: Floats) -> tuple[Floats, Floats]:
    """Both are NaN where the determinant is not positive, so one bad matrix spoils no other."""
    k = a.shape[-1]
    if k in (1, 2):
        a = _by_entry(a) if _is_long(a) else a
        det = a[..., 0, 0] if k == 1 else a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]
        det = np.where(det > 0, det, np.nan)
        inverse = 1 / det[..., None, None]
        if k == 2:
            scale, inverse = inverse[..., 0, 0], np.empty_like(a, dtype=float)
            for i in (0, 1):
                np.multiply(a[..., 1 - i, 1 - i], scale, out=inverse[..., i, i])
                np.multiply(a[..., i, 1 - i], -scale, out=inverse[..., i, 1 - i])
        return inverse, np.log(det)
    if k >= _LARGE:
        return _inverse_by_lu(a)
    with np.errstate(invalid="ignore"):
        sign, logdet = np.linalg.slogdet(a)
    bad = ~((sign > 0) & np.isfinite(logdet))
    if not bad.any():
        return np.linalg.inv(a), logdet
    inverse = np.linalg.inv(np.where(bad[..., None, None], np.eye(k), a))
    inverse[bad] = np.nan
    return inverse, np.where(bad, np.nan, logdet)


def symmetric_inverse(a: Floats) -> tuple[Floats, Floats]:
    """`inverse_and_logdet` for symmetric matrices, of which most are positive definite.

    Those need no pivoting, so Gauss–Jordan elimination can run on all of them at once.
    """
    k = a.shape[-1]
    if not (2 < k <= _SMALL_INVERSE and a.size >= _MANY * k * k):
        return inverse_and_logdet(a)
    work, logdet = np.moveaxis(a, (-2, -1), (0, 1)).copy(), np.zeros(a.shape[:-2])
    with np.errstate(all="ignore"):
        for j in range(k):
            pivot = work[j, j].copy()
            logdet += np.log(pivot)
            work[j, j] = 1
            work[j] /= pivot
            for i in (*range(j), *range(j + 1, k)):
                factor = work[i, j].copy()
                work[i, j] = 0
                work[i] -= factor * work[j]
    inverse = np.moveaxis(work, (0, 1), (-2, -1))
    if (others := ~np.isfinite(logdet)).any():
        inverse[others], logdet[others] = inverse_and_logdet(a[others])
    return inverse, logdet


def _inverse_by_lu(a: Floats) -> tuple[Floats, Floats]:
    """One LU factorisation of each matrix serves both results, where NumPy would make two."""
    k = a.shape[-1]
    stack = a.reshape(-1, k, k)
    inverse, (diagonals, swaps) = np.empty(stack.shape), np.empty((2, len(stack), k))
    for at, matrix in enumerate(stack):
        lu, pivots, _ = lapack.dgetrf(matrix.T)
        diagonals[at], swaps[at] = lu.diagonal(), pivots
        inverse[at] = lapack.dgetri(lu, pivots, lwork=64 * k, overwrite_lu=True)[0].T
    with np.errstate(divide="ignore", invalid="ignore"):
        logdet = np.log(np.abs(diagonals)).sum(axis=1)
    flips = (swaps != np.arange(k)).sum(axis=1) + (diagonals < 0).sum(axis=1)
    bad = (flips % 2 == 1) | ~np.isfinite(logdet)
    inverse[bad], logdet[bad] = np.nan, np.nan
    return inverse.reshape(a.shape), logdet.reshape(a.shape[:-2])


def apply(matrix: Floats, vector: Floats) -> Floats:
    return np.einsum("...ij,...j->...i", matrix, vector)


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)


def outer(a: Floats, b: Floats) -> Floats:
    return a[..., :, None] * b[..., None, :]


def quadratic(matrix: Floats, vector: Floats) -> Floats:
    return dot(apply(matrix, vector), vector)


def symmetric(a: Floats) -> Floats:
    return (a + a.mT) / 2
