"""The full data's gradient near the fit as a polynomial, so that deletions need not visit each row.

The terms of the highest degree are its error estimate: the terms left out are smaller still.
Moves are (B, s), in standard errors along `Optimum.axes`.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.linalg import lstsq

from influence_core.arrays import Floats
from influence_core.numerics.batched import dot
from influence_core.numerics.parallel import in_order
from influence_core.progress import Progress


def point_count(size: int, degree: int) -> int:
    return int(1.4 * comb(size + degree, degree)) + 4


class InterpolatedScore:
    """Fitted by least squares within `radius` standard errors."""

    def __init__(
        self,
        measure: Callable[[Floats], Floats],
        size: int,
        degree: int,
        radius: float,
        progress: Progress,
    ) -> None:
        """At (N, s) moves, `measure` gives the gradients, and then any further quantities."""
        terms = [
            t for d in range(degree + 1) for t in combinations_with_replacement(range(size), d)
        ]
        self._places = places = {term: place for place, term in enumerate(terms)}
        self._degrees, self._radius = np.array([len(term) for term in terms]), radius
        # Each monomial is an earlier one times one coordinate.
        self._earlier = np.array([places[term[:-1]] for term in terms])
        self._last = np.array([term[-1] if term else 0 for term in terms])

        count, rng = point_count(size, degree), np.random.default_rng(0)
        moves = rng.normal(size=(count, size))
        moves *= (radius * np.sqrt(rng.uniform(size=count) / dot(moves, moves)))[:, None]
        parts: list[Floats] = []
        for _, found in in_order(measure, np.array_split(moves, -(-count // 8))):
            done = len(parts) * 8 / count
            progress(done, f"Preparing to leave out each unit, {done:.0%}")
            parts.append(found)
        values, monomials = np.vstack(parts), self._monomials(moves)
        coefficients = lstsq(monomials, np.nan_to_num(values), lapack_driver="gelsy")[0]
        self._coefficients, self._further = coefficients[:, :size].copy(), coefficients[:, size:]
        # What is left at the points themselves shows rounding, or a kink, that no degree removes.
        misfits = monomials @ self._coefficients - values[:, :size]
        self._misfit = np.linalg.norm(misfits, axis=1).max()

    def _monomials(self, moves: Floats) -> Floats:
        scaled, found = (moves / self._radius).T, np.ones((len(self._degrees), len(moves)))
        for degree in range(1, self._degrees[-1] + 1):
            own = self._degrees == degree
            found[own] = found[self._earlier[own]] * scaled[self._last[own]]
        return found.T

    def __call__(self, moves: Floats) -> tuple[Floats, Floats]:
        """(B,) the rise of the log-likelihood, by integration, and (B, s) its gradient."""
        monomials = self._monomials(moves)
        rise = dot(monomials / (self._degrees + 1) @ self._coefficients, moves)
        return rise, monomials @ self._coefficients

    def error(self, moves: Floats) -> Floats:
        """(B,) in standard errors."""
        top, errors = self._degrees == self._degrees[-1], []
        for some in np.array_split(moves, 1 + len(moves) // 1000):
            terms = self._monomials(some)[:, top] @ self._coefficients[top]
            errors.append(np.maximum(np.linalg.norm(terms, axis=1), self._misfit))
        return np.concatenate(errors)

    def further(self, which: np.ndarray) -> tuple[Floats, Floats]:
        """Of some further quantities, the (B, s) gradients and (B, s, s) Hessians at the fit."""
        size, chosen = self._coefficients.shape[1], self._further[:, which].T
        pairs = [[self._places[min(i, j), max(i, j)] for j in range(size)] for i in range(size)]
        hessians = chosen[:, pairs] * (1 + np.eye(size)) / self._radius**2
        return chosen[:, 1 : size + 1] / self._radius, hessians
