"""Polynomial interpolation in the unit region, with spare points at which to check it."""

from functools import cache, cached_property
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.linalg import lu

from influence_core.arrays import Floats, Ints


def point_count(dimension: int, degree: int) -> int:
    return comb(dimension + degree, degree) + _check_count(dimension)


def _check_count(dimension: int) -> int:
    return 2 + 2 * dimension


class InterpolationNodes:
    """N interpolation points, the centre first, and then the check points.

    Functions are given by their values at all points, along the first axis.
    """

    def __init__(self, dimension: int, degree: int) -> None:
        self.dimension, self.degree = dimension, degree
        # A monomial is the sorted tuple of its factors; lower degrees come first.
        self._monomials = [
            factors
            for order in range(degree + 1)
            for factors in combinations_with_replacement(range(dimension), order)
        ]
        self._index = {factors: j for j, factors in enumerate(self._monomials)}
        self.size = len(self._monomials)
        rng = np.random.default_rng(0)
        candidates = _on_sphere(rng, 3 * self.size + 200, dimension)
        candidates *= np.cos(rng.uniform(0, np.pi / 2, (len(candidates), 1))) ** (1 / dimension)
        # Pivoting picks discrete Leja points, which keep the interpolation stable.
        order = lu(self.monomials(candidates)[1:].T, p_indices=True)[0]
        nodes = np.vstack([np.zeros(dimension), candidates[np.argsort(order)[: self.size - 1]]])
        checks = _on_sphere(rng, _check_count(dimension) // 2, dimension)
        checks = np.vstack([checks, -checks]) * rng.uniform(0.6, 0.98, (2 * len(checks), 1))
        self.points = np.vstack([nodes, checks])
        self._inverse = np.linalg.inv(self.monomials(nodes).T)
        self._at_checks = self.weights(checks)

    def monomials(self, x: Floats, degree: int | None = None) -> Floats:
        """(monomials, U) at (U, S) points, up to a degree."""
        count = self.size if degree is None else comb(self.dimension + degree, degree)
        result, columns = np.ones((count, len(x))), np.ascontiguousarray(x.T)
        for j, factors in enumerate(self._monomials[1:count], 1):
            np.multiply(result[self._index[factors[:-1]]], columns[factors[-1]], out=result[j])
        return result

    def weights(self, x: Floats) -> Floats:
        """(U, N): a function at x is these times its values at the interpolation points."""
        return self.monomials(x).T @ self._inverse

    def coefficients(self, values: Floats) -> Floats:
        """(N, U) from (points, U), without the constant."""
        return self._inverse @ (values[: self.size] - values[0])

    def misfit(self, values: Floats) -> Floats:
        """The largest error of each function at the check points."""
        changes = values[: len(self.points)] - values[0]
        predicted = np.tensordot(self._at_checks, changes[: self.size], 1)
        return np.abs(predicted - changes[self.size :]).max(axis=0)

    def at_centre(self, values: Floats, order: int) -> Floats:
        """Derivatives of this order at the centre, on new last axes of length S."""
        places, factors = self._derivatives[order - 1]
        weights = self._inverse[places[..., 0]] * factors[..., :1]
        return np.tensordot(values[: self.size] - values[0], weights, (0, -1))

    def derivatives(self, coefficients: Floats, x: Floats, order: int) -> Floats:
        """Gradients (U, S) or Hessians (U, S, S) of U polynomials, each at its own x."""
        places, factors = self._derivatives[order - 1]
        monomials = self.monomials(x, self.degree - order)
        result = np.empty((len(x), *places.shape[:-1]))
        for axes in combinations_with_replacement(range(self.dimension), order):
            value = factors[axes] @ (coefficients[places[axes]] * monomials)
            result[:, *axes] = result[:, *axes[::-1]] = value  # type: ignore[index]
        return result

    @cached_property
    def _derivatives(self) -> list[tuple[Ints, Floats]]:
        """By order: for each set of axes and lower monomial, its source and its factor."""
        lower = self._monomials[: comb(self.dimension + self.degree - 1, self.dimension)]
        axes = range(self.dimension)
        raised = np.array([[self._index[tuple(sorted((*m, a)))] for m in lower] for a in axes])
        powers = np.array([[m.count(a) + 1.0 for m in lower] for a in axes])
        tables = [(raised, powers)]
        for order in (2, 3):
            count = comb(self.dimension + self.degree - order, self.dimension)
            places, factors = (table[..., :count] for table in tables[-1])
            tables.append((raised[:, places], powers[:, places] * factors))
        return tables


@cache
def interpolation_nodes(dimension: int, degree: int) -> InterpolationNodes:
    return InterpolationNodes(dimension, degree)


def _on_sphere(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    points = rng.normal(size=(count, dimension))
    return points / np.linalg.norm(points, axis=1, keepdims=True)
