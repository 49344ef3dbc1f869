"""Positive semidefinite covariance matrices, one a term, as a vector of R parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.numerics.batched import apply, product, symmetric

# An eigenvalue, measured against a group's own sampling variance, below which it is zero.
ZERO = 1e-10
_ROUNDING = 4e-15  # of an eigenvalue, as a share of the largest


@dataclass(frozen=True)
class Face:
    """Coordinates in which each of B points is diagonal, and those that the boundary holds."""

    axes: Floats  # (B, R, R) columns are directions in the parameters
    held: Mask  # (B, R)
    drop: Floats  # (B, R) the step that takes the held coordinates to the boundary
    bend: Floats  # (B, R) second derivative that following the curved boundary adds


class CovarianceParameters:
    """Parameters run over terms and, within one, in the order of `np.triu_indices`.

    Methods that take `roots` measure each matrix D as root′ D root, where root root′ is the
    information that a typical group has about its effects. That makes them free of scale.
    """

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = tuple(sizes)
        self._upper = [np.triu_indices(k) for k in sizes]
        edges = np.cumsum([0] + [len(i) for i, _ in self._upper])
        self.spans = [slice(a, b) for a, b in pairwise(edges)]
        self.dimension = int(edges[-1])
        self._places = []
        for k, (i, j), span in zip(sizes, self._upper, self.spans, strict=True):
            places = np.empty((k, k), dtype=np.intp)
            places[i, j] = places[j, i] = np.arange(span.start, span.stop)
            self._places.append(places)
        self.diagonal = np.concatenate([np.empty(0, dtype=bool)] + [i == j for i, j in self._upper])
        # For each parameter, the variances of the two effects that it joins.
        variances = [
            p.diagonal()[np.array(at)] for p, at in zip(self._places, self._upper, strict=True)
        ]
        self._ends = np.hstack([np.empty((2, 0), dtype=np.intp), *variances])

    def matrices(self, vector: Floats) -> list[Floats]:
        return [vector[..., places] for places in self._places]

    def vector(self, matrices: Sequence[Floats]) -> Floats:
        parts = [matrix[..., i, j] for matrix, (i, j) in zip(matrices, self._upper, strict=True)]
        return np.concatenate(parts, axis=-1) if parts else np.empty((1, 0))

    def gradient(self, matrices: Sequence[Floats]) -> Floats:
        """The gradient of Σ tr(matrix D): a covariance stands twice in D."""
        return self.vector(matrices) * np.where(self.diagonal, 1.0, 2.0)

    def congruence(self, maps: Sequence[Floats]) -> Floats:
        """(…, R, R): the linear map of parameters that turns each D into map D map′."""
        result = np.zeros((*(maps[0].shape[:-2] if maps else ()), self.dimension, self.dimension))
        for a, (i, j), span in zip(maps, self._upper, self.spans, strict=True):
            if len(i) == 1:
                result[..., span, span] = a**2
                continue
            rows, columns = a[..., i, :], a[..., j, :]
            both = rows[..., i] * columns[..., j] + rows[..., j] * columns[..., i]
            result[..., span, span] = both * np.where(i == j, 0.5, 1.0)
        return result

    def _whitened(self, vector: Floats, roots: Sequence[Floats]) -> list[Floats]:
        pairs = zip(self.matrices(vector), roots, strict=True)
        return [product(product(root.mT, d), root) for d, root in pairs]

    def ranks(self, vector: Floats, roots: Sequence[Floats]) -> Ints:
        """(B, terms); −1 for a matrix that is not positive semidefinite."""
        ranks = np.empty((len(vector), len(self.sizes)), dtype=np.intp)
        for t, matrix in enumerate(self._whitened(vector, roots)):
            values = _eigenvalues(matrix)
            zero = ZERO + _ROUNDING * np.abs(values[:, -1:])
            ranks[:, t] = np.where((values < -zero)[:, 0], -1, (values > zero).sum(axis=1))
        return ranks

    def project(self, vector: Floats, roots: Sequence[Floats]) -> Floats:
        """The nearest positive semidefinite point."""
        result = self.matrices(vector)
        for t, matrix in enumerate(self._whitened(vector, roots)):
            outside = _eigenvalues(matrix)[:, 0] < ZERO
            if outside.any():
                values, vectors = np.linalg.eigh(matrix[outside])
                axes = np.linalg.solve(np.broadcast_to(roots[t], matrix.shape)[outside].mT, vectors)
                result[t][outside] = (axes * np.where(values < ZERO, 0, values)[:, None]) @ axes.mT
        return self.vector(result)

    def arc(self, vector: Floats, step: Floats) -> Floats:
        """The step, bent so that turning a large eigenvector leaves the small eigenvalues alone.

        A straight step E would lower eigenvalue j by E_ij² / λ_i for each larger λ_i.
        """
        result = []
        for matrix, change in zip(self.matrices(vector), self.matrices(step), strict=True):
            values, vectors = np.linalg.eigh(matrix)
            own = vectors.mT @ change @ vectors
            after = np.maximum(values + np.einsum("bii->bi", own), values / 10)
            # Eigenvalues below the residual variance cause no narrow valley.
            turn = vectors @ (np.triu(own, 1) * ((values > 1) / np.sqrt(1 + after))[:, None])
            result.append(change + turn @ turn.mT)
        return self.vector(result)

    def face(
        self, vector: Floats, gradient: Floats, roots: Sequence[Floats], stiffness: Floats | None
    ) -> Face:
        """Hold the eigenvalues that the gradient of a function to minimise presses to zero.

        With the function's (B, R, R) `stiffness`, those within one step of zero count too.
        Without it, the point is taken as a minimum, and every zero eigenvalue is held.
        """
        slopes = self.matrices(gradient * np.where(self.diagonal, 1.0, 0.5))
        maps, values = [], []
        for matrix, slope, root in zip(self._whitened(vector, roots), slopes, roots, strict=True):
            if matrix.shape[-1] == 1:  # a single variance has no axes to choose
                maps.append(1 / root)
                values.append(matrix)
                continue
            back = np.linalg.inv(root).mT
            pull = symmetric(back.mT @ slope @ back)
            size = np.abs(pull).max(axis=(1, 2), keepdims=True) + 1e-300
            # Among equal eigenvalues, this picks the axes along which the gradient is diagonal.
            _, vectors = np.linalg.eigh(matrix - 1e-9 * pull / np.maximum(size, 1))
            maps.append(back @ vectors)
            values.append(vectors.mT @ matrix @ vectors)
        axes, value = self.congruence(maps), self.vector(values)
        pressure = apply(axes.mT, gradient)
        if stiffness is None:
            pressed = self.diagonal & (value <= ZERO)
        else:
            spring = np.einsum("bij,bij->bj", axes, stiffness @ axes)
            pressed = self.diagonal & (pressure > 0) & (value * spring <= pressure)

        if not pressed.any():
            return Face(axes, pressed, np.zeros(value.shape), np.zeros(value.shape))
        first, last = self._ends
        held = pressed[:, first] & pressed[:, last]
        bend = np.zeros(value.shape)
        for zero, other in ((first, last), (last, first)):
            turning = pressed[:, zero] & ~pressed[:, other]
            held |= turning & (value[:, other] <= ZERO)
            rate = 2 * np.maximum(pressure[:, zero], 0) / np.maximum(value[:, other], ZERO)
            bend += np.where(turning, rate, 0)
        return Face(axes, held, np.where(held, -value, 0), np.where(held, 0, bend))


def _eigenvalues(matrix: Floats) -> Floats:
    """Ascending, of (B, k, k) symmetric matrices."""
    if matrix.shape[-1] == 1:
        return matrix[:, 0]
    if matrix.shape[-1] > 2:
        return np.linalg.eigvalsh(matrix)
    a, b, d = matrix[:, 0, 0], matrix[:, 0, 1], matrix[:, 1, 1]
    middle, radius = (a + d) / 2, np.hypot((a - d) / 2, b)
    return np.column_stack([middle - radius, middle + radius])
