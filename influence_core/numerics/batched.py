"""Operations on stacks of small matrices, with short cuts for the sizes that LAPACK is slow at."""

import numpy as np
from scipy.linalg import lapack

from influence_core.arrays import Floats

_LARGE = 32  # rows, from which a loop over the matrices costs nothing


def product(a: Floats, b: Floats) -> Floats:
    """a @ b."""
    if a.shape[-1] == 1:
        return a * b
    if b.ndim == 4 and b.shape[1] == 1 and a.shape[1] > 1 and len(a) == len(b):
        # One matrix serves a whole axis, so a single large product replaces many small ones.
        flat = a.reshape(len(a), -1, a.shape[-1]) @ b[:, 0]
        return flat.reshape(*a.shape[:-1], b.shape[-1])
    return a @ b


def summed_product(a: Floats, b: Floats) -> Floats:
    """Σ_g a_g′ b_g for a (B, G, k, i) and b (B, G, k, j), giving (B, i, j)."""
    rows = a.shape[1] * a.shape[2]
    return a.reshape(len(a), rows, a.shape[3]).mT @ b.reshape(len(b), rows, b.shape[3])


def inverse_and_logdet(a: Floats) -> tuple[Floats, Floats]:
    """Both are NaN where the determinant is not positive, so one bad matrix spoils no other."""
    k = a.shape[-1]
    if k in (1, 2):
        det = a[..., 0, 0] if k == 1 else a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]
        det = np.where(det > 0, det, np.nan)
        adjugate = np.ones(1) if k == 1 else a[..., ::-1, ::-1].mT * [[1, -1], [-1, 1]]
        return adjugate / det[..., None, None], np.log(det)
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


def _inverse_by_lu(a: Floats) -> tuple[Floats, Floats]:
    """One LU factorisation of each matrix serves both results, where NumPy would make two."""
    inverse, logdet = np.full(a.shape, np.nan), np.full(a.shape[:-2], np.nan)
    for at in np.ndindex(logdet.shape):
        lu, pivots, _ = lapack.dgetrf(a[at].T)
        diagonal = lu.diagonal()
        flips = np.count_nonzero(pivots != np.arange(len(lu))) + np.count_nonzero(diagonal < 0)
        if flips % 2 == 0 and diagonal.all() and np.isfinite(diagonal).all():
            logdet[at] = np.log(np.abs(diagonal)).sum()
            inverse[at] = lapack.dgetri(lu, pivots, lwork=64 * len(lu), overwrite_lu=True)[0].T
    return inverse, logdet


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
