"""Eliminate the random effects tier by tier, for B covariance matrices or data sets at once.

With H = I + Z D Z′ and any columns W, the way up gives log|H| and W′H⁻¹W. The way down gives the
effects' conditional means and those of their covariances that a row can touch. D is never inverted
or factorised, so it may be singular, or even slightly indefinite.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from influence_core.arrays import Floats, Ints
from influence_core.models.effects.stacks import inverse_and_logdet, product, summed_product
from influence_core.models.effects.structure import Cross, Structure, Tier


@dataclass(frozen=True)
class Step:
    """One tier's elimination. M = Z′H₋⁻¹Z and S = Z′H₋⁻¹[later Z, W], H₋ of the tiers before."""

    covariance: Floats  # (B, 1, k, k) D
    damping: Floats  # (B, G, k, k) (I + M D)⁻¹
    own: Floats  # (B, G, k, k) M
    damped: Floats  # (B, G, k, later + c) damping @ S


@dataclass(frozen=True)
class Elimination:
    structure: Structure
    steps: tuple[Step, ...]
    logdet: Floats  # (B,) log|H|
    total: Floats  # (B, c, c) W′H⁻¹W


def eliminate(structure: Structure, cross: Cross, blocks: Sequence[Floats]) -> Elimination:
    """`blocks` holds one (B, k, k) covariance matrix a term; `cross` holds 1 or B data sets."""
    strips, total = list(cross.strips), cross.total
    logdet, steps = np.zeros(len(total)), []
    covariances = structure.covariances(blocks)
    for depth, (tier, covariance) in enumerate(zip(structure.tiers, covariances, strict=True)):
        own, rest = strips[depth][..., : tier.size], strips[depth][..., tier.size :]
        damping, logdets = inverse_and_logdet(np.eye(tier.size) + product(own, covariance))
        damped = product(damping, rest)
        slopes = product(covariance, damped)
        start = 0
        for later, parents in enumerate(tier.parents, depth + 1):
            outer = structure.tiers[later]
            left, right = rest[..., start : start + outer.size], slopes[..., start:]
            strips[later] = strips[later] - _sum_into(outer, parents, left, right)
            start += outer.size
        total = total - summed_product(rest[..., start:], slopes[..., start:])
        logdet = logdet + logdets.sum(axis=1)
        steps.append(Step(covariance, damping, own, damped))
    return Elimination(structure, tuple(steps), logdet, total)


def _sum_into(outer: Tier, parents: Ints, left: Floats, right: Floats) -> Floats:
    """Σ left_g′ right_g over the children of each node of `outer`."""
    if outer.count == 1:
        return summed_product(left, right)[:, None]
    each = product(left.mT, right).swapaxes(0, 1)
    count = len(parents)
    members = csr_array((np.ones(count), parents, np.arange(count + 1)), (count, outer.count)).T
    sums = members @ each.reshape(count, -1)
    return sums.reshape(outer.count, *each.shape[1:]).swapaxes(0, 1)


class Posterior:
    """The effects b given each column of W as the response, with unit error variance.

    Lists run over tiers; `Structure.term_vectors` and `term_blocks` pick one term out of them.
    """

    def __init__(self, elimination: Elimination) -> None:
        self._elimination = elimination
        tiers, steps = elimination.structure.tiers, elimination.steps
        self.scores: list[Floats] = []  # (B, G, k, c) Z′H⁻¹W
        self.effects: list[Floats] = []  # (B, G, k, c) D Z′H⁻¹W, the conditional means
        self.information: list[Floats] = []  # (B, G, k, k) diagonal blocks of Z′H⁻¹Z
        self._reach: list[Floats] = []  # (B, G, k, later) Step.damped times the later tiers' Σ
        self._spread: list[Floats] = []  # (B, G, k, k)
        self._strips: dict[int, Floats] = {}
        for depth in reversed(range(len(tiers))):
            self._descend(depth, steps[depth], tiers[depth], tiers[depth + 1 :])

    def _descend(self, depth: int, step: Step, tier: Tier, later: Sequence[Tier]) -> None:
        """Add a tier, given the later ones, which the lists hold so far."""
        edges = np.cumsum([0] + [outer.size for outer in later])
        spans = [slice(a, b) for a, b in pairwise(edges)]
        coupling, scores = step.damped[..., : edges[-1]], step.damped[..., edges[-1] :]
        reach = np.zeros(coupling.shape)
        for i, parents in enumerate(tier.parents):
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
            steps = self._elimination.steps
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
        """(B, q, c), so that H⁻¹W = W − Structure.matrix() @ means[b]."""
        count, c = self._elimination.total.shape[:2]
        flat = [effects.reshape(count, -1, c) for effects in self.effects]
        return np.concatenate([np.empty((count, 0, c)), *flat], axis=1)

    @cached_property
    def entries(self) -> Floats:
        """(B, entries) of Σ, so that diag H⁻¹ = 1 − Structure.pairs() @ entries[b]."""
        count = len(self._elimination.total)
        flat = [strip.reshape(count, -1) for strip in self.covariances]
        return np.hstack([np.empty((count, 0)), *flat])
