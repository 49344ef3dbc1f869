"""Residuals Qy of responses simulated with structured residuals, block by block of V."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.simulation import Draws, Residuals, whitened
from influence_core.models.structured.local_blocks import group_information
from influence_core.models.structured.optimum import Optimum
from influence_core.numerics.batched import dot


class StructuredSimulator:
    """In working units. As in any Gaussian model, `x` and `z` carry the roots of the weights."""

    def __init__(self, optimum: Optimum) -> None:
        self._optimum, problem = optimum, optimum.problem
        self.scale_is_known = problem.design.known_variance is not None
        self._root = np.sqrt(problem.design.weights)[:, None]
        fixed = whitened(problem.columns[:, :-1], optimum.inverse)
        self.x, self.z = fixed * self._root, [z * self._root for z in optimum.covariance.z]
        self._solved_x = optimum.times(optimum.inverses, fixed)
        diagonal = optimum.diagonal(optimum.inverses)
        q_ii = diagonal - dot(self._solved_x, self._solved_x)
        self._spread = np.sqrt(np.where(q_ii > 1e-9 * diagonal, q_ii, np.nan))[:, None]
        self._roots_of_v = [_root(np.linalg.inv(inverse)) for inverse in optimum.inverses]
        self._roots_of_r = [_root(block) for block in optimum.residual_blocks]

    def variance_parts(self, term: int) -> list[tuple[Floats, Floats]]:
        """With v = z′V⁻¹z, and D the effect's variance given the term's others: 1 − Dv and v."""
        optimum, covariance = self._optimum, self._optimum.covariance
        block = covariance.terms.matrices(optimum.point)[term]
        ridge = 1e-9 * (1 + np.trace(block)) * np.eye(len(block))
        given = 1 / np.diag(np.linalg.inv(block + ridge))
        loads = np.einsum("gkk->kg", group_information(optimum, term))
        return [(np.clip(1 - d * v, 0, 1), v) for d, v in zip(given, loads, strict=True)]

    def observed(self, standardized: bool) -> Residuals:
        return self._residuals(self._optimum.problem.columns[:, -1:], standardized)

    def drawn(self, draws: Draws, count: int, standardized: bool) -> Residuals:
        responses = self._optimum.times(self._roots_of_v, draws.for_rows(count))
        return self._residuals(responses, standardized)

    def _residuals(self, responses: Floats, standardized: bool) -> Residuals:
        optimum, solved = self._optimum, self._solved_x
        scores = optimum.times(optimum.inverses, responses) - solved @ (solved.T @ responses)
        # The conditional residuals are RQy, so these sum to their Mahalanobis distance.
        squares = optimum.times(self._roots_of_r, scores) ** 2
        return Residuals(
            scores / self._root, squares, scores / self._spread if standardized else None
        )


def _root(matrices: Floats) -> Floats:
    """The symmetric square root, which unlike Cholesky's does not depend on the order of rows."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT)
