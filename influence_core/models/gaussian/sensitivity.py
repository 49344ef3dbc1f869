"""How cov(β) depends on θ, for many data sets at once, each at its own maximum.

Everything follows from log|H| and T = W′H⁻¹W. Their first derivatives in φ are analytic, and the
second ones are forward differences of those. σ² is profiled out, so the directions of θ are
log σ², whose variance given φ is 2 / ν, and φ with σ² following it.
"""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.models.gaussian.likelihood import Profile, curvatures, roots_of
from influence_core.models.gaussian.problem import Problem
from influence_core.models.options import KENWARD_ROGER
from influence_core.models.sensitivity import KR, Sensitivity
from influence_core.numerics.batched import apply, dot, quadratic, symmetric
from influence_core.numerics.block_cholesky import SelectedInverse, factorise
from influence_core.numerics.random_effects import Cross

_STEP = 1e-6  # as a share of the distance to the nearest singularity
_UNIDENTIFIED = 1e-6  # eigenvalue of the information, scaled to a unit diagonal
_AT_MAXIMUM = 1e-3  # standard errors


@dataclass(frozen=True)
class _Slopes:
    profile: Profile
    logdet: Floats  # (B, R) of log|H|
    total: Floats  # (B, R, c, c) of T
    information: list[Floats]  # by term (B, G, k, k) Z′H⁻¹Z


def _slopes(problem: Problem, cross: Cross, phi: Floats) -> _Slopes:
    structure, components = problem.structure, problem.components
    factorisation = factorise(structure, cross, components.matrices(phi))
    posterior, squares, information = SelectedInverse(factorisation), [], []
    for t in range(len(structure.terms)):
        scores = structure.term_vectors(posterior.scores, t)
        count, groups, k, c = scores.shape
        flat = scores.reshape(count, groups, k * c)
        squares.append((flat.mT @ flat).reshape(count, k, c, k, c).transpose(0, 2, 4, 1, 3))
        information.append(structure.term_blocks(posterior.information, t))
    return _Slopes(
        Profile.of(factorisation.total, factorisation.logdet, problem.reml),
        components.gradient([symmetric(blocks.sum(axis=1)) for blocks in information]),
        -symmetric(np.moveaxis(components.gradient(squares), -1, 1)),
        information,
    )


def sensitivities(
    problem: Problem, cross: Cross, freedom: Floats, phi: Floats, df: str
) -> tuple[Floats, Sensitivity, Mask]:
    """With β, and whether each of the (B, R) points is a maximum."""
    components, (count, size) = problem.components, phi.shape
    here = _slopes(problem, cross, phi)
    roots = roots_of([symmetric(blocks.mean(axis=1)) for blocks in here.information])
    # From here on the derivatives are along axes that suit each point.
    axes = components.congruence([np.linalg.inv(root).mT for root in roots])
    traces = [np.einsum("bgii->bg", blocks) for blocks in here.information]
    step = _STEP / np.max([t.max(axis=1) / (t.mean(axis=1) + 1e-300) for t in traces], axis=0)
    step = np.minimum(step, _STEP)
    moved = [_slopes(problem, cross, phi + step[:, None] * axes[..., j]) for j in range(size)]
    logdet1, shape = apply(axes.mT, here.logdet), here.total.shape
    total1 = (axes.mT @ here.total.reshape(count, size, -1)).reshape(shape)
    logdet2 = np.stack([m.logdet - here.logdet for m in moved], axis=1) @ axes / step[:, None, None]
    total2 = np.stack([m.total - here.total for m in moved], axis=1).reshape(count, size, size, -1)
    total2 = ((axes.mT / step[:, None, None])[:, None] @ total2).reshape(count, size, *shape[1:])

    inverse, rss = here.profile.inverse, here.profile.rss
    contrast = np.hstack([-here.profile.beta, np.ones((count, 1))])
    moves = apply(total1, contrast[:, None])
    rss1, moves = dot(moves, contrast[:, None]), moves[..., :-1]
    rss2 = quadratic(total2, contrast[:, None, None]) - 2 * moves @ inverse @ moves.mT
    shares = inverse[:, None] @ total1[..., :-1, :-1]
    if problem.reml:
        logdet1 = logdet1 + np.einsum("bjii->bj", shares)
        logdet2 += np.einsum("bjkmn,bmn->bjk", total2[..., :-1, :-1], inverse)
        logdet2 -= np.einsum("bjmn,bknm->bjk", shares, shares)
    observed, fisher = map(symmetric, curvatures(freedom, logdet1, logdet2, rss, rss1, rss2))
    gradient = logdet1 + (freedom / rss)[:, None] * rss1

    # A singular fit moves only along the boundary, whose curvature adds to the likelihood's.
    back = np.linalg.inv(axes)
    face = components.face(phi, apply(back.mT, gradient), roots, back.mT @ fisher @ back)
    turn = back @ face.axes * ~face.held[:, None]
    bend = face.bend[:, None] * np.eye(size)
    along, firm = _inverse(turn.mT @ observed @ turn + bend, turn.mT @ fisher @ turn + bend)
    along = turn @ along @ turn.mT
    at_maximum = firm & (quadratic(along, gradient) < 2 * _AT_MAXIMUM**2)

    variance, adjusted = (rss / freedom)[:, None, None], None
    follows, within = rss1 / rss[:, None], 2 * along
    if df == KENWARD_ROGER:
        follows, within = -logdet1 / freedom[:, None], 2 * _inverse(fisher, fisher)[0]
    if df in KR:
        # C less Σ W_jk ∂²C/∂θ_j∂θ_k. C is proportional to the scale of V, which so adds nothing.
        mixed = (within @ shares.reshape(count, size, -1)).reshape(shares.shape)
        second = inverse @ np.einsum("bjk,bjkmn->bmn", within, total2[..., :-1, :-1])
        change = (second - 2 * (shares @ mixed).sum(axis=1)) @ inverse
        adjusted = variance * symmetric(inverse + change)
    slopes = follows[..., None, None] * inverse[:, None] - shares @ inverse[:, None]
    slopes = variance[:, None] * np.concatenate([inverse[:, None], slopes], axis=1)
    spread = np.zeros((count, size + 1, size + 1))
    spread[:, 0, 0], spread[:, 1:, 1:] = 2 / freedom, within
    found = Sensitivity(problem.basis.transform, variance * inverse, slopes, spread, adjusted)
    return (problem.origin + here.profile.beta) @ found.transform.T, found, at_maximum


def _inverse(matrix: Floats, information: Floats) -> tuple[Floats, Mask]:
    """In the directions that have information, and whether it is positive definite there."""
    finite = np.isfinite(matrix + information).all(axis=(1, 2))
    matrix, information = (np.where(finite[:, None, None], a, 0) for a in (matrix, information))
    sizes = np.einsum("bii->bi", information)
    scale = 1 / np.sqrt(np.maximum(sizes, 1))
    values, vectors = np.linalg.eigh(information * scale[:, None] * scale[..., None])
    known = values > _UNIDENTIFIED
    axes = scale[..., None] * vectors * (known / np.sqrt(np.where(known, values, 1)))[:, None]
    values, vectors = np.linalg.eigh(
        axes.mT @ matrix @ axes + ~known[:, None] * np.eye(len(sizes.T))
    )
    firm, axes = finite & (values[:, 0] > _UNIDENTIFIED), axes @ vectors
    return (axes / np.where(firm[:, None], values, np.nan)[:, None]) @ axes.mT, firm
