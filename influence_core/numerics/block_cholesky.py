"""Block factorisation of the random effects, for B covariance matrices or data sets at once.

With H = I + Z D Z′ and any columns W, `factorise` takes Schur complements level by level, as the
sparse Cholesky factorisation of Bates et al. (2015) does, and gives log|H| and W′H⁻¹W.
`SelectedInverse` runs back through the levels for the effects' conditional means and those of their
covariances that a row can touch. The pivots are I + M D in place of I + Λ′MΛ, so D is never
inverted or factorised, and it may be singular, or even slightly indefinite.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy.sparse import csr_array

from influence_core.arrays import Floats, Ints
from influence_core.numerics.batched import inverse_and_logdet, product, summed_product
from influence_core.numerics.random_effects import Cross, NestingLevel, RandomEffectsTerms


@dataclass(frozen=True)
class Step:
    """One level's part. M = Z′H₋⁻¹Z and S = Z′H₋⁻¹[later Z, W], H₋ of the levels before."""

    covariance: Floats  # (B, 1, k, k) D
    damping: Floats  # (B, G, k, k) (I + M D)⁻¹
    own: Floats  # (B, G, k, k) M
    damped: Floats  # (B, G, k, later + c) damping @ S


@dataclass(frozen=True)
class BlockCholesky:
    structure: RandomEffectsTerms
    steps: tuple[Step, ...]
    logdet: Floats  # (B,) log|H|
    total: Floats  # (B, c, c) W′H⁻¹W

    def solve(self, right: Floats) -> tuple[Floats, Floats]:
        """v = (I + Z′Z D)⁻¹ right and D v, all (B, q), by forward and back substitution."""
        levels, rest = self.structure.levels, self.structure.by_level(right)
        edges = np.cumsum([0] + [level.size for level in levels])

        def coupling(depth: int, later: int) -> Floats:
            start, stop = edges[later : later + 2] - edges[depth + 1]
            return self.steps[depth].damped[..., start:stop]

        for depth, (level, step) in enumerate(zip(levels, self.steps, strict=True)):
            pulled = product(step.covariance, rest[depth]) if level.parents else rest[depth]
            for later, parents in enumerate(level.parents, depth + 1):
                rest[later] = rest[later] - _sum_into(
                    levels[later], parents, coupling(depth, later), pulled
                )
            rest[depth] = product(step.damping, rest[depth])
        effects = list(rest)
        for depth in reversed(range(len(levels))):
            for later, parents in enumerate(levels[depth].parents, depth + 1):
                nodes = parents if levels[later].count > 1 else slice(None)
                rest[depth] = rest[depth] - product(
                    coupling(depth, later), effects[later][:, nodes]
                )
            effects[depth] = product(self.steps[depth].covariance, rest[depth])
        return flattened(rest, len(right)), flattened(effects, len(right))

    def effect_products(self) -> tuple[Floats, Floats]:
        """Z′H⁻¹Z, dense (B, q, q), and Z′H⁻¹W (B, q, c), by Woodbury's identity at each level."""
        levels, starts = self.structure.levels, self.structure.starts
        (count, c), q = self.total.shape[:2], int(starts[-1])
        result = np.zeros((count, q, q + c))
        for depth, (level, step) in enumerate(zip(levels, self.steps, strict=True)):
            start, stop = starts[depth : depth + 2]
            own, groups = result[:, start:stop], np.arange(level.count)
            shape = (count, level.count, level.size, -1)
            diagonal = product(step.damping, step.own)
            nodes = zip(starts[depth:], levels[depth:], (groups, *level.parents), strict=False)
            strip, rows = np.concatenate([diagonal, step.damped], axis=-1), own.reshape(shape)
            for first, outer, parents in nodes:
                block = rows[..., first : first + outer.count * outer.size]
                block = block.reshape(*shape[:3], outer.count, outer.size)
                block[:, groups, :, parents] = strip[..., : outer.size].swapaxes(0, 1)
                strip = strip[..., outer.size :]
            rows[..., q:] = strip
            if start:
                earlier = result[:, :start, start:stop].mT.reshape(shape)
                pulled = product(step.covariance, earlier).reshape(count, -1, start).mT
                own[..., :start] = product(step.damping, earlier).reshape(count, -1, start)
                result[:, :start, :start] -= pulled @ own[..., :start]
                result[:, :start, stop:] -= pulled @ own[..., stop:]
                result[:, :start, start:stop] = own[..., :start].mT
        return np.ascontiguousarray(result[..., :q]), result[..., q:].copy()


def flattened(by_level: Sequence[Floats], count: int) -> Floats:
    """(B, …) from arrays that are (B, G, k, ·) by level."""
    return np.hstack([np.empty((count, 0)), *(part.reshape(count, -1) for part in by_level)])


def factorise(
    structure: RandomEffectsTerms, cross: Cross, blocks: Sequence[Floats]
) -> BlockCholesky:
    """`blocks` holds one (B, k, k) covariance matrix a term; `cross` holds 1 or B data sets."""
    strips, total = list(cross.strips), cross.total
    logdet, steps = np.zeros(len(total)), []
    covariances = structure.covariances(blocks)
    for depth, (level, covariance) in enumerate(zip(structure.levels, covariances, strict=True)):
        own, rest = strips[depth][..., : level.size], strips[depth][..., level.size :]
        pivots = product(own, covariance)
        np.einsum("...ii->...i", pivots)[...] += 1
        damping, logdets = inverse_and_logdet(pivots)
        damped = product(damping, rest)
        slopes = product(covariance, damped)
        start = 0
        for later, parents in enumerate(level.parents, depth + 1):
            outer = structure.levels[later]
            left, right = rest[..., start : start + outer.size], slopes[..., start:]
            strips[later] = strips[later] - _sum_into(outer, parents, left, right)
            start += outer.size
        total = total - summed_product(rest[..., start:], slopes[..., start:])
        logdet = logdet + logdets.sum(axis=1)
        steps.append(Step(covariance, damping, own, damped))
    return BlockCholesky(structure, tuple(steps), logdet, total)


def _sum_into(outer: NestingLevel, parents: Ints, left: Floats, right: Floats) -> Floats:
    """Σ left_g′ right_g over the children of each node of `outer`."""
    if outer.count == 1:
        return summed_product(left, right)[:, None]
    each = product(left.mT, right).swapaxes(0, 1)
    count = len(parents)
    members = csr_array((np.ones(count), parents, np.arange(count + 1)), (count, outer.count)).T
    sums = members @ each.reshape(count, -1)
    return sums.reshape(outer.count, *each.shape[1:]).swapaxes(0, 1)


class SelectedInverse:
    """The effects b given each column of W as the response, with unit error variance.

    Lists run over levels; `term_vectors` and `term_blocks` of the terms pick one out of them.
    """

    def __init__(self, factorisation: BlockCholesky) -> None:
        self._factorisation = factorisation
        levels, steps = factorisation.structure.levels, factorisation.steps
        self.scores: list[Floats] = []  # (B, G, k, c) Z′H⁻¹W
        self.effects: list[Floats] = []  # (B, G, k, c) D Z′H⁻¹W, the conditional means
        self.information: list[Floats] = []  # (B, G, k, k) diagonal blocks of Z′H⁻¹Z
        self._reach: list[Floats] = []  # (B, G, k, later) Step.damped times the later levels' Σ
        self._spread: list[Floats] = []  # (B, G, k, k)
        self._strips: dict[int, Floats] = {}
        for depth in reversed(range(len(levels))):
            self._add_level(depth, steps[depth], levels[depth], levels[depth + 1 :])

    def _add_level(
        self, depth: int, step: Step, level: NestingLevel, later: Sequence[NestingLevel]
    ) -> None:
        """Add a level, given the later ones, which the lists hold so far."""
        edges = [0, *accumulate(outer.size for outer in later)]
        spans = [slice(a, b) for a, b in pairwise(edges)]
        coupling, scores = step.damped[..., : edges[-1]], step.damped[..., edges[-1] :]
        reach = np.zeros(coupling.shape)
        for i, parents in enumerate(level.parents):
            nodes = parents if later[i].count > 1 else slice(None)
            scores = scores - product(coupling[..., spans[i]], self.effects[i][:, nodes])
            strip = self._strip(depth + 1 + i)[:, nodes]
            reach[..., edges[i] :] += product(coupling[..., spans[i]], strip)
            if i + 1 < len(later):
                beyond = strip[..., later[i].size :].mT
                reach[..., spans[i]] += product(coupling[..., edges[i + 1] :], beyond)
        spread = product(reach, coupling.mT) if later else np.zeros((1, 1, 1, 1))
        self.scores.insert(0, scores)
        self.effects.insert(0, product(step.covariance, scores))
        self.information.insert(0, product(step.damping, step.own) - spread)
        self._reach.insert(0, reach)
        self._spread.insert(0, spread)

    def _strip(self, depth: int) -> Floats:
        if depth not in self._strips:
            steps = self._factorisation.steps
            step, back = steps[depth], depth - len(steps)
            own = product(step.covariance, step.damping)
            if depth + 1 < len(steps):
                own += product(product(step.covariance, self._spread[back]), step.covariance)
                own = np.concatenate([own, -product(step.covariance, self._reach[back])], axis=-1)
            self._strips[depth] = own
        return self._strips[depth]

    @property
    def covariances(self) -> list[Floats]:
        """(B, G, k, k + later): the covariance Σ of a node with itself and its ancestors."""
        return [self._strip(depth) for depth in range(len(self.effects))]

    @cached_property
    def means(self) -> Floats:
        """(B, q, c), so that H⁻¹W = W − RandomEffectsTerms.matrix() @ means[b]."""
        count, c = self._factorisation.total.shape[:2]
        flat = [effects.reshape(count, -1, c) for effects in self.effects]
        return np.concatenate([np.empty((count, 0, c)), *flat], axis=1)

    @cached_property
    def entries(self) -> Floats:
        """(B, entries) of Σ, so that diag H⁻¹ = 1 − RandomEffectsTerms.pairs() @ entries[b]."""
        return flattened(self.covariances, len(self._factorisation.total))
