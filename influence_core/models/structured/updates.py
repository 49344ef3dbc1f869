"""Shi and Chen's types I and II, with V replaced by its tangent V̂ + Σ (θ − θ̂)_j A_j.

Where V is linear in θ these are their formulas exactly. Under REML their T is N − NXCX′N, so each
trace is one of N with corrections from the moments of X.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.models.structured.likelihood import add_by_owner, inner
from influence_core.models.structured.moments import FullMoments, PieceMoments
from influence_core.models.structured.pieces import Pieces
from influence_core.numerics.batched import apply, outer, symmetric

_WEAK = 1e-5  # share of the information about θ below which too few digits are left


@dataclass(frozen=True)
class Updates:
    """Changes from the full fit, for U units."""

    theta1: Floats  # (U, R)
    theta2: Floats  # (U, R)
    beta2: Floats  # (U, p)
    curvature: Floats  # (2, U, R, R) of the deviance without the unit: about observed, and expected
    firm: Mask  # (U,) whether enough is known of θ without the unit


def updates(full: FullMoments, cut: list[Pieces], beta: Floats, inverse: Floats) -> Updates:
    """From type I's (U, p) β and its (U, p, p) covariance, which may be a generalized inverse."""
    optimum, count = full.optimum, len(beta)
    reml, parts = optimum.problem.reml, [PieceMoments(full, pieces) for pieces in cut]

    def without(total: Floats, change: Callable[[PieceMoments], Floats]) -> Floats:
        for part in parts:
            add_by_owner(total, part.owner, change(part))
        return total

    def each(total: Floats) -> Floats:
        return np.repeat(total[None], count, axis=0)

    def second(middle: Floats) -> Floats:
        return without(full.second(middle), lambda part: part.second(middle[part.owner]))

    t1, traces = without(each(full.t1), lambda p: p.t1), without(each(full.t2), lambda p: p.t2)
    m1, b = without(each(full.m1), lambda p: p.m1), np.column_stack([-beta, np.ones(count)])
    padded = np.zeros((count, *m1.shape[2:]))
    padded[:, :-1, :-1] = inverse
    pulls = apply(m1, b[:, None])
    squares = second(outer(b, b)) - pulls @ padded @ pulls.mT
    if reml:
        shares = (m1.reshape(count, -1, b.shape[1]) @ padded).reshape(m1.shape)  # M_j C
        turned = np.ascontiguousarray(shares.mT)
        t1 -= np.einsum("ujaa->uj", shares)
        traces += inner(shares, turned) - 2 * second(padded)
    score = apply(pulls, b) - t1
    held = score if reml else m1[:, :, -1, -1] - t1
    x, theta1 = np.moveaxis(_solve(full, traces, np.stack([score, held], axis=-1)), -1, 0)

    triple = without(
        full.third(x, padded if reml else None),
        lambda part: part.third(x[part.owner], padded[part.owner] if reml else None),
    )
    if reml:
        mixed = without(full.mixed(x), lambda part: part.mixed(x[part.owner]))
        star = np.einsum("uj,ujab->uab", x, shares)
        triple += 2 * inner(padded[:, None] @ shares, mixed) + second(padded @ star)
        triple -= inner(star[:, None] @ shares, turned)
    observed = symmetric(2 * squares - traces)
    theta2 = _solve(full, observed - 2 * symmetric(triple), score[..., None])[..., 0]
    beta2 = beta - apply(inverse, apply(pulls.mT, theta2)[:, :-1])
    left = np.linalg.eigvalsh(np.nan_to_num(optimum.axes.T @ traces @ optimum.axes) / 2)
    firm = np.asarray((left > _WEAK).all(axis=1) & np.isfinite(theta2).all(axis=1))
    return Updates(theta1, theta2, beta2, np.stack([observed, symmetric(traces)]), firm)


def _solve(full: FullMoments, matrix: Floats, vectors: Floats) -> Floats:
    """Within the directions that are open, of which there may be none."""
    tangent = full.optimum.tangent
    return tangent.solve(matrix, vectors) if tangent.basis.size else np.zeros(vectors.shape)
