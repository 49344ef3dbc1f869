"""Residuals of simulated responses, by penalized iteratively reweighted least squares for them all.

Each response gets its own joint mode of β and the effects u, with their covariance held.
"""

import numpy as np
from scipy.special import ndtri

from influence_core.arrays import Floats
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.simulation import Draws, Residuals, whitened
from influence_core.numerics.batched import apply
from influence_core.numerics.block_cholesky import SelectedInverse, factorise
from influence_core.numerics.random_effects import Cross
from influence_core.numerics.weighted import WeightedProducts

_CELLS = 1_000_000  # of the largest array for the responses that are solved together
_ITERATIONS = 12  # a response with separation never settles, and need not
_SETTLED, _LONGEST = 0.02, 3.0  # moves of any row's linear predictor


class GeneralizedSimulator:
    def __init__(self, optimum: Optimum) -> None:
        self._optimum, problem = optimum, optimum.problem
        p, layout = problem.p, problem.layout
        self.scale_is_known = not optimum.family.continuous
        self.x = whitened(problem.predictor.x, optimum.covariance[:p, :p])
        self.z = [problem.predictor.z[:, span] for span in layout.columns]
        self._structure = structure = layout.structure(optimum.loadings)
        self._matrix, self._pairs = structure.matrix(), structure.pairs()
        self._operators = WeightedProducts(structure, self.x)

    def variance_parts(self, term: int) -> list[tuple[Floats, Floats]]:
        """They differ from one simulated response to the next."""
        return []

    def observed(self, standardized: bool) -> Residuals:
        optimum = self._optimum
        effects = (optimum.mode.eta - optimum.eta)[:, None]
        return self._residuals(optimum.problem.family.y[:, None], effects, standardized)

    def drawn(self, draws: Draws, count: int, standardized: bool) -> Residuals:
        optimum, problem = self._optimum, self._optimum.problem
        effects = np.zeros((problem.design.n, count))
        for term, span in zip(problem.design.terms, problem.layout.columns, strict=True):
            drawn = draws.for_groups(term.grouping, len(term.names), count).transpose(1, 0, 2)
            for loading, own in zip(optimum.loadings[:, span].T, drawn, strict=True):
                effects += loading[:, None] * own[term.grouping.codes]
        eta = (optimum.eta[:, None] + effects)[draws.order]
        rows = optimum.family.take(np.repeat(draws.order, count))
        y = rows.draw(draws.rng, eta.ravel()).reshape(eta.shape)[draws.ranks]
        size = max(1, _CELLS // max(self._structure.cells(self.x.shape[1] + 1), self.x.size))
        parts = [
            self._residuals(y[:, at : at + size], effects[:, at : at + size], standardized)
            for at in range(0, count, size)
        ]
        return Residuals(
            np.hstack([part.scores for part in parts]),
            np.hstack([part.squares for part in parts]),
            np.hstack([part.standardized for part in parts]) if standardized else None,  # type: ignore[misc]
        )

    def _residuals(self, y: Floats, effects: Floats, standardized: bool) -> Residuals:
        """`effects` (n, B), each row's part of the random effects, is where the search starts."""
        problem, base = self._optimum.problem, self._optimum.eta[:, None]
        rows = self._optimum.family.take(np.repeat(np.arange(len(y)), y.shape[1]))
        rows = rows.observing(y.ravel())
        weights, moved = problem.design.weights[:, None], effects.copy()  # moved = η − base
        for _ in range(_ITERATIONS):
            eta = (base + moved).ravel()
            scores = weights * rows.values(eta)[1].reshape(y.shape)
            curvature = weights * np.maximum(rows.scoring(eta), 1e-12).reshape(y.shape)
            posterior, inverse, beta = self._solve(curvature, curvature * moved + scores)
            means = posterior.means
            step = (
                self.x @ beta.T + self._matrix @ (means[..., -1] - apply(means[..., :-1], beta)).T
            )
            step -= moved
            sizes = np.abs(step).max(axis=0)
            moved += step * (_LONGEST / np.maximum(sizes, _LONGEST))
            if sizes.max() < _SETTLED:
                break
        values, scores = (part.reshape(y.shape) for part in rows.values((base + moved).ravel()))
        scores = weights * scores
        squares = 2 * weights * np.maximum(rows.saturated.reshape(y.shape) - values, 0)
        if not standardized:
            return Residuals(scores, squares, None)
        variances = self._variances(posterior, inverse)
        rest = 1 - curvature * variances
        pull = scores * variances / np.where(rest > 1e-6, rest, np.nan)  # of a row on its own η
        squared = squares + scores * pull  # about the fall in deviance without the row
        if rows.is_binary:
            chances = np.exp(rows.values((base + moved - pull).ravel())[0])
            squared = _rarity(chances.reshape(y.shape))
        sizes = np.sqrt(np.maximum(squared, 0))  # rounding can make a tiny variance negative
        return Residuals(scores, squares, np.copysign(sizes, scores))

    def _solve(self, weights: Floats, targets: Floats) -> tuple[SelectedInverse, Floats, Floats]:
        """The effects given [X, targets / weights], then (B, p, p) (X′V⁻¹X)⁻¹ and (B, p) β."""
        structure, p, count = self._structure, self.x.shape[1], weights.shape[1]
        right = structure.by_level((self._matrix.T @ targets).T)
        strips = [
            np.concatenate(parts, -1) for parts in zip(self._operators(weights), right, strict=True)
        ]
        total = np.zeros((count, p + 1, p + 1))
        for j in range(p):
            total[:, j, :-1] = weights.T @ (self.x * self.x[:, j : j + 1])
        total[:, :-1, -1] = total[:, -1, :-1] = targets.T @ self.x
        blocks = [np.broadcast_to(np.eye(z.shape[1]), (count, *[z.shape[1]] * 2)) for z in self.z]
        found = factorise(structure, Cross(tuple(strips), total), blocks)
        # The small ridge keeps a response with separation finite.
        inverse = np.linalg.inv(found.total[:, :-1, :-1] + 1e-9 * np.eye(p))
        return SelectedInverse(found), inverse, apply(inverse, found.total[:, :-1, -1])

    def _variances(self, posterior: SelectedInverse, inverse: Floats) -> Floats:
        """(n, B) of each row's fitted η."""
        count, q, width = posterior.means.shape
        explained = self._matrix @ posterior.means.transpose(1, 0, 2).reshape(q, count * width)
        left = self.x - explained.reshape(-1, count, width)[..., :-1].transpose(1, 0, 2)
        return self._pairs @ posterior.entries.T + np.einsum("bnp,bnp->nb", left @ inverse, left)


def _rarity(chances: Floats) -> Floats:
    """(n, B) squared normal scores for binary outcomes, from their chances without their own row.

    How unlikely an outcome can be depends on the fit, and varies more than the outcomes do. So each
    is judged by how many outcomes as unlikely its own data set should hold.
    """
    rare = np.sort(np.minimum(chances, 1 - chances), axis=0)
    expected = np.nancumsum(rare, axis=0) - rare / 2
    shares = np.empty(chances.shape)
    for j, own in enumerate(chances.T):
        known = np.isfinite(rare[:, j])
        shares[:, j] = np.interp(
            own, np.r_[0, rare[known, j], 1], np.r_[0, expected[known, j], len(own)]
        )
    return ndtri(np.clip(shares / len(chances), 1e-300, 1) / 2) ** 2
