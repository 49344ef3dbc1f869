"""Polynomial interpolation in the unit ball, with spare points at which to check it."""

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
        # A constant must cancel to the last digit, since values are far larger than their changes.
        self._inverse[0] = np.eye(self.size)[0]
        self._inverse[1:, 0] = -self._inverse[1:, 1:].sum(axis=1)
        self._errors = np.hstack([self.weights(checks), -np.eye(len(checks))])

    def monomials(self, x: Floats, degree: int | None = None) -> Floats:
        """(monomials, U) at (U, S) points, up to a degree."""
        count = self.size if degree is None else comb(self.dimension + degree, degree)
        result, columns = np.ones((count, len(x))), np.ascontiguousarray(x.T)
        for j, factors in enumerate(self._monomials[1:count], 1):
            np.multiply(result[self._index[factors[:-1]]], columns[factors[-1]], out=result[j])
        return result

    def weights(self, x: Floats) -> Floats:
        """(U, N): a function at x is these times its values at the interpolation points."""
        weights = self._inverse.T @ self.monomials(x)
        weights[0] = 1 - weights[1:].sum(axis=0)
        return weights.T

    def coefficients(self, values: Floats) -> Floats:
        """(N, U) from (points, U), without the constant."""
        return self._inverse @ (values[: self.size] - values[0])

    def misfit(self, values: Floats) -> Floats:
        """The largest error of each function at the check points."""
        return np.abs(_combined(self._errors, values)).max(axis=0)

    def at_centre(self, values: Floats, order: int) -> Floats:
        """Derivatives of this order at the centre, on new last axes of length S."""
        places, factors = self._derivatives[order - 1]
        weights = self._inverse[places[..., 0]] * factors[..., :1]
        found = np.moveaxis(_combined(weights.reshape(-1, self.size), values), 0, -1)
        return found.reshape(*values.shape[1:], *weights.shape[:-1])

    def derivatives(self, coefficients: Floats, x: Floats, order: int) -> Floats:
        """Gradients (U, S) or Hessians (U, S, S) of U polynomials, each at its own x."""
        places, factors = self._derivatives[order - 1]
        monomials = self.monomials(x, self.degree - order)
        result = np.moveaxis(np.empty((*places.shape[:-1], len(x))), -1, 0)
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


def _combined(weights: Floats, values: Floats) -> Floats:
    """(m, U) or (m, U, p) sums over the first points of `values`, under (m, points) weights."""
    values = values[: weights.shape[1]]
    if values.ndim == 3 and values.strides[1] < values.strides[2]:
        return (weights @ values.transpose(2, 0, 1)).transpose(1, 2, 0)
    return np.tensordot(weights, values, 1)


def _on_sphere(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    points = rng.normal(size=(count, dimension))
    return points / np.linalg.norm(points, axis=1, keepdims=True)
