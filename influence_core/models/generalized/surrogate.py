"""The full data's gradient near the fit as a polynomial, so that deletions need not visit each row.

The terms of the highest degree are its error estimate: the terms left out are smaller still.
"""

from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.linalg import lstsq

from influence_core.arrays import Floats
from influence_core.models.effects.stacks import dot
from influence_core.models.generalized.optimum import Optimum
from influence_core.progress import Progress


def point_count(size: int, degree: int) -> int:
    return int(1.4 * comb(size + degree, degree)) + 4


class Surrogate:
    """Fitted by least squares within `radius` standard errors. Moves are (B, s), as in removal."""

    def __init__(self, optimum: Optimum, degree: int, radius: float, progress: Progress) -> None:
        size, marginal, axes = optimum.axes.shape[1], optimum.marginal(), optimum.axes
        terms = [
            t for d in range(degree + 1) for t in combinations_with_replacement(range(size), d)
        ]
        places = {term: place for place, term in enumerate(terms)}
        self._degrees, self._radius = np.array([len(term) for term in terms]), radius
        # Each monomial is an earlier one times one coordinate.
        self._earlier = np.array([places[term[:-1]] for term in terms])
        self._last = np.array([term[-1] if term else 0 for term in terms])

        count, rng = point_count(size, degree), np.random.default_rng(0)
        moves = rng.normal(size=(count, size))
        moves *= (radius * np.sqrt(rng.uniform(size=count) / dot(moves, moves)))[:, None]
        gradients = np.empty(moves.shape)
        for j, move in enumerate(moves):
            progress(j / count, "Preparing to leave out each unit")
            gradients[j] = marginal(optimum.parameters + axes @ move)[1] @ axes
        monomials = self._monomials(moves)
        self._coefficients = lstsq(monomials, np.nan_to_num(gradients), lapack_driver="gelsy")[0]
        # What is left at the points themselves shows rounding, or a kink, that no degree removes.
        self._misfit = np.linalg.norm(monomials @ self._coefficients - gradients, axis=1).max()

    def _monomials(self, moves: Floats) -> Floats:
        scaled, found = (moves / self._radius).T, np.ones((len(self._degrees), len(moves)))
        for degree in range(1, self._degrees[-1] + 1):
            own = self._degrees == degree
            found[own] = found[self._earlier[own]] * scaled[self._last[own]]
        return found.T

    def __call__(self, moves: Floats) -> Floats:
        return self._monomials(moves) @ self._coefficients

    def error(self, moves: Floats) -> Floats:
        """(B,) in standard errors."""
        top = self._degrees == self._degrees[-1]
        terms = self._monomials(moves)[:, top] @ self._coefficients[top]
        return np.maximum(np.linalg.norm(terms, axis=1), self._misfit)

    def drop(self, moves: Floats) -> Floats:
        """(B,) how far the log-likelihood falls: the gradient's integral along each move."""
        return -dot(self._monomials(moves) / (self._degrees + 1) @ self._coefficients, moves)
