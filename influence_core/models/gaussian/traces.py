"""Analytic derivatives of ℓ and ρ in φ, from dense matrices in the space of the q effects.

Write ∂H/∂φ_j = Z E_j Z′, where E_j repeats one k × k pattern of ones for each group of a term.
With M = Z′H⁻¹Z under ML or Z′QZ under REML, and u = Z′Qy, differentiating H⁻¹ and Q gives

    ℓ_j = tr(M E_j),   ℓ_jk = −tr(M E_j M E_k),   ℓ_jkl = 2 tr(M E_j M E_k M E_l),
    ρ_j = −u′E_j u,    ρ_jk = 2 u′E_j Z′QZ E_k u,   β_j = −(X′H⁻¹X)⁻¹ X′H⁻¹Z E_j u.

The cost is cubic in q but hardly depends on R, so this suits few groups with many parameters.
"""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.gaussian.problem import Problem
from influence_core.numerics.batched import apply, symmetric
from influence_core.numerics.block_cholesky import BlockCholesky


def traces_cost(problem: Problem) -> float:
    """Roughly the microseconds that one data set takes, beyond its factorisation."""
    q = float(problem.structure.starts[-1])
    return 20 + 0.02 * q**2 + q**3 / 10_000


def traces_pay(problem: Problem) -> bool:
    """Whether they are cheaper than a difference of gradients for each parameter."""
    size = problem.components.dimension
    return size > 3 and traces_cost(problem) < size * problem.structure.cost(problem.p + 1)


class Traces:
    """For B data sets, each with its (B, p) `beta` and (B, p, p) `inverse` of X′H⁻¹X.

    `matrix` is M, (B, q, q), and `scores` is Z′H⁻¹W, (B, q, c).
    """

    def __init__(
        self, problem: Problem, factorisation: BlockCholesky, beta: Floats, inverse: Floats
    ) -> None:
        self._components, structure = problem.components, problem.structure
        self._patterns = [
            pattern[span]
            for pattern, span in zip(
                self._components.matrices(np.eye(self._components.dimension)),
                self._components.spans,
                strict=True,
            )
        ]
        self._places = [structure.positions(t) for t in range(len(structure.terms))]
        matrix, self.scores = factorisation.effect_products()
        fixed = self.scores[..., :-1]
        pull = inverse @ fixed.mT
        u = self._residual_scores(beta)
        moved = self.patterned(u)
        self.rss1, self.beta1 = -apply(moved.mT, u), -pull @ moved  # (B, R), (B, p, R)
        self.rss2 = 2 * symmetric(moved.mT @ (matrix @ moved + fixed @ self.beta1))
        self.matrix = matrix - fixed @ pull if problem.reml else matrix
        self.logdet1 = self._components.gradient(
            [self.matrix[:, at[:, :, None], at[:, None]].sum(axis=1) for at in self._places]
        )

    def patterned(self, vectors: Floats) -> Floats:
        """(B, q, R) E_j v for each j, from (B, q) vectors."""
        result = np.zeros((*vectors.shape, self._components.dimension))
        spans = self._components.spans
        for at, pattern, span in zip(self._places, self._patterns, spans, strict=True):
            result[:, at, span] = np.tensordot(vectors[:, at], pattern.T, 1)
        return result

    def changed(self, directions: Floats, columns: Floats) -> Floats:
        """(Σ d_j E_j) columns, for (B, R) directions d and (B, q, ·) columns."""
        result = np.empty_like(columns)
        for at, change in zip(self._places, self._components.matrices(directions), strict=True):
            result[:, at] = change[:, None] @ columns[:, at]
        return result

    def _residual_scores(self, beta: Floats) -> Floats:
        return self.scores[..., -1] - apply(self.scores[..., :-1], beta)

    def held1(self, beta: Floats) -> Floats:
        """(B, R) the gradient of the sum of squares with β held at this value."""
        u = self._residual_scores(beta)
        return -self._components.gradient([u[:, at].mT @ u[:, at] for at in self._places])

    @cached_property
    def logdet2(self) -> Floats:
        """(B, R, R)"""
        return -self._paired(self._blocks)

    def logdet3(self, directions: Floats) -> Floats:
        """(B, R, R) Σ_l ℓ_jkl d_l, for (B, R) directions d."""
        return 2 * self._paired(self._by_terms(self.matrix @ self.changed(directions, self.matrix)))

    @cached_property
    def _blocks(self) -> dict[tuple[int, int], Floats]:
        return self._by_terms(self.matrix)

    def _by_terms(self, matrix: Floats) -> dict[tuple[int, int], Floats]:
        """For terms s ≤ t, the block of a (B, q, q) matrix as (B, k_s k_t, pairs of groups)."""
        blocks, flat = {}, matrix.reshape(len(matrix), -1)
        for (s, left), (t, right) in combinations_with_replacement(enumerate(self._places), 2):
            cells = left.T[:, None, :, None] * matrix.shape[2] + right.T[None, :, None, :]
            blocks[s, t] = flat.take(cells.reshape(left.shape[1] * right.shape[1], -1), axis=1)
        return blocks

    def _paired(self, blocks: dict[tuple[int, int], Floats]) -> Floats:
        """(B, R, R) tr(N E_j M E_k), from the blocks of a symmetric N."""
        size, spans = self._components.dimension, self._components.spans
        result = np.empty((len(self.matrix), size, size))
        for (s, t), block in blocks.items():
            left, right = self._patterns[s], self._patterns[t]
            k, m = left.shape[1], right.shape[1]
            sums = (block @ self._blocks[s, t].mT).reshape(-1, k, m, k, m).swapaxes(2, 3)
            part = left.reshape(-1, k * k) @ sums.reshape(-1, k * k, m * m)
            part = part @ right.reshape(-1, m * m).T
            result[:, spans[s], spans[t]], result[:, spans[t], spans[s]] = part, part.mT
        return symmetric(result)
