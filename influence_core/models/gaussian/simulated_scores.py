"""Residuals Qy of simulated Gaussian responses. One factorisation serves many columns."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.gaussian.optimum import Optimum
from influence_core.models.simulation import Draws, Residuals, whitened
from influence_core.numerics.batched import dot
from influence_core.numerics.block_cholesky import SelectedInverse, factorise


class GaussianSimulator:
    """Responses are in units of the residual standard deviation."""

    scale_is_known = False

    def __init__(self, optimum: Optimum) -> None:
        self._optimum, problem = optimum, optimum.problem
        self._structure, self._matrix = problem.structure, problem.structure.matrix()
        fixed, inverse = problem.columns[:, :-1], optimum.profile.inverse[0]
        self.x, self.z = whitened(fixed, inverse), [term.z for term in problem.structure.terms]
        self._solved_x = self._solve(self.x)
        diagonal = 1 - problem.structure.pairs() @ optimum.posterior.entries[0]
        q_ii = diagonal - dot(self._solved_x, self._solved_x)
        self._spread = np.sqrt(np.where(q_ii > 1e-9 * np.abs(diagonal), q_ii, np.nan))[:, None]

    def variance_parts(self, term: int) -> list[tuple[Floats, Floats]]:
        """With v = z′H⁻¹z, and D the effect's variance given the term's others: 1 − Dv and v."""
        block = self._optimum.blocks[term][0]
        given = 1 / np.diag(
            np.linalg.inv(block + 1e-9 * (1 + np.trace(block)) * np.eye(len(block)))
        )
        information = self._structure.term_blocks(self._optimum.posterior.information, term)[0]
        loads = np.maximum(np.einsum("gkk->kg", information), 0)
        return [(np.clip(1 - d * v, 0, 1), v) for d, v in zip(given, loads, strict=True)]

    def observed(self, standardized: bool) -> Residuals:
        response = self._optimum.problem.columns[:, -1:] / np.sqrt(self._optimum.variance)
        return self._residuals(response, standardized)

    def drawn(self, draws: Draws, count: int, standardized: bool) -> Residuals:
        responses = draws.for_rows(count)
        for term, block in zip(self._structure.terms, self._optimum.blocks, strict=True):
            values, vectors = np.linalg.eigh(block[0])
            root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
            effects = root @ draws.for_groups(term.grouping, len(values), count)
            for column, own in zip(term.z.T, effects.transpose(1, 0, 2), strict=True):
                responses += column[:, None] * own[term.grouping.codes]
        return self._residuals(responses, standardized)

    def _solve(self, columns: Floats) -> Floats:
        """H⁻¹ times (n, c) columns."""
        if not self._structure.terms or not columns.shape[1]:
            return columns
        found = factorise(self._structure, self._structure.cross(columns), self._optimum.blocks)
        return columns - self._matrix @ SelectedInverse(found).means[0]

    def _residuals(self, responses: Floats, standardized: bool) -> Residuals:
        scores = self._solve(responses) - self._solved_x @ (self._solved_x.T @ responses)
        return Residuals(scores, scores**2, scores / self._spread if standardized else None)
