"""V(θ) = Z D Z′ + R(θ) and its derivatives A_j = ∂V/∂θ_j, for any blocks of rows.

θ lists each random term's covariances, and then the residuals' parameters, all in working units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.basis import effect_map, mapped
from influence_core.design.design import Design
from influence_core.models.structured.parameters import Parameters
from influence_core.models.structured.product import Factors, Product
from influence_core.models.structured.residuals import (
    CompoundSymmetry,
    Known,
    LevelOne,
    Residuals,
    Unstructured,
    diagonal,
    together,
)
from influence_core.models.variances import theta_names
from influence_core.numerics.batched import outer
from influence_core.numerics.covariance import CovarianceParameters


@dataclass(frozen=True)
class Blocks:
    """S sets of P blocks of m rows. At B points, S is 1 or B. V is the identity in the padding."""

    linear: Floats  # (S, L, P, m, m) A_j of the first L parameters, in which V is linear
    constant: Floats  # (S, P, m, m)
    product: Product | None  # R, if it is not linear
    factors: Factors | None

    def take(self, chosen: Ints) -> "Blocks":
        factors = self.factors and self.factors.take(chosen)
        return Blocks(self.linear[chosen], self.constant[chosen], self.product, factors)

    def matrices(self, points: Floats) -> Floats:
        """(B, P, m, m) V at (B, R) points. With the random terms' entries zero, this is R."""
        return BlocksAt(self, points).matrices()

    def derivatives(self, points: Floats) -> Floats:
        """(B or 1, R, P, m, m) A_j."""
        return BlocksAt(self, points).derivatives()


class BlocksAt:
    """Blocks at (B, R) points. An R that is not linear is costly, so it is computed once."""

    def __init__(self, blocks: Blocks, points: Floats) -> None:
        sets, count = blocks.linear.shape[:2]
        self._blocks, self._points, self._own = blocks, points, points[:, count:]
        self._flat = blocks.linear.reshape(sets, count, blocks.constant[0].size)
        self._residual = np.zeros(())
        if blocks.product and blocks.factors:
            self._residual = blocks.product.matrices(blocks.factors, self._own)

    @cached_property
    def _rates(self) -> list[Floats]:
        product, factors = self._blocks.product, self._blocks.factors
        return product.rates(factors, self._own) if product and factors else []

    def matrices(self) -> Floats:
        flat, points = self._flat, self._points[:, : self._flat.shape[1]]
        total = points @ flat[0] if len(flat) == 1 else points[:, None] @ flat
        result = total.reshape(len(points), *self._blocks.constant.shape[1:])
        result += self._blocks.constant
        if self._blocks.product:
            result += self._residual
        return result

    def derivatives(self) -> Floats:
        if self._blocks.product is None:
            return self._blocks.linear
        count = self._flat.shape[1]
        result = np.empty((*self._points.shape, *self._residual.shape[1:]))
        result[:, :count] = self._blocks.linear
        for j, rate in enumerate(self._rates, count):
            np.multiply(self._residual, rate, out=result[:, j])
        return result

    def gradient(self, weights: Floats) -> Floats:
        """(B, R) Σ Γ ∘ A_j for (B, P, m, m) weights Γ."""
        flat, lined = self._flat, weights.reshape(len(self._points), -1)
        result = lined @ flat[0].T if len(flat) == 1 else (flat @ lined[..., None])[..., 0]
        if self._blocks.product is None:
            return result
        weighted = self._residual * weights
        return np.column_stack([result, *((weighted * r).sum(axis=(1, 2, 3)) for r in self._rates)])

    def bend(self, weights: Floats) -> Floats:
        """(B, R, R) Σ Γ ∘ ∂²V/∂θ_j∂θ_k."""
        product, factors, count = self._blocks.product, self._blocks.factors, self._flat.shape[1]
        result = np.zeros((*self._points.shape, self._points.shape[1]))
        if product and factors:
            result[:, count:, count:] = product.bend(factors, self._own, weights * self._residual)
        return result


class Covariance:
    """In working units the response is divided by `scale`, and each term's z is orthonormal."""

    def __init__(self, design: Design, scale: float, residuals: Floats) -> None:
        """`residuals` are those of least squares, in working units."""
        self.design, self.scale = design, scale
        self.z_maps = [effect_map(term.z, np.ones(design.n)) for term in design.terms]
        self.z = [mapped(t.z, z_map) for t, z_map in zip(design.terms, self.z_maps, strict=True)]
        self.residuals = part = _residuals(design, scale, residuals)
        self.terms = CovarianceParameters([len(term.names) for term in design.terms])
        self.random = self.terms.dimension  # the count of the random terms' parameters
        self.names = (*theta_names(design, residual=False), *part.names)
        # A correlation that cannot be negative has a boundary at zero, just as a variance has.
        bounded = int(isinstance(part, Product) and part.nonnegative)
        self.parameters = Parameters([*self.terms.sizes, *[1] * bounded], len(part.names) - bounded)
        logs = part.columns.shape[1] if isinstance(part, Product) else 0
        self.logs = slice(len(self.names) - logs, None)  # the dispersion's coefficients
        noise = 1 / np.mean(1 / part.variances) if isinstance(part, Known) else 0.1
        self._noise = [noise * len(term.grouping.labels) / design.n for term in design.terms]

    def blocks(self, rows: Ints) -> Blocks:
        """For (S, P, m) positions of rows, padded with −1."""
        each = []
        for term, z in zip(self.design.terms, self.z, strict=True):
            same, own = together(term.grouping.codes, rows), z[rows]
            for i, j in zip(*np.triu_indices(z.shape[1]), strict=True):
                both = outer(own[..., i], own[..., j]) * same
                each.append(both if i == j else both + both.mT)
        each += self.residuals.linear(rows)
        padding = diagonal(np.ones(1), np.where(rows < 0, 0, -1))
        linear = np.stack(each, axis=1) if each else padding[:, None][:, :0]
        product = self.residuals if isinstance(self.residuals, Product) else None
        constant = padding + self.residuals.constant(rows)
        return Blocks(linear, constant, product, product.factors(rows) if product else None)

    def residual_part(self, points: Floats) -> Floats:
        """The points at which V is R alone."""
        return points * (np.arange(points.shape[-1]) >= self.random)

    def row_variances(self, points: Floats, rows: Ints | slice) -> Floats:
        """(B, rows) of independent residuals."""
        return self.residuals.row_variances(points[:, self.random :], rows)

    def valid(self, points: Floats) -> Mask:
        return self.residuals.valid(points[:, self.random :])

    def roots(self, points: Floats) -> list[Floats]:
        """As `CovarianceParameters` takes them: a group's information is about (D + noise)⁻¹."""
        roots = []
        for d, noise in zip(self.terms.matrices(points), self._noise, strict=True):
            if d.shape[-1] == 1:
                roots.append((np.abs(d) + noise) ** -0.5)
                continue
            values, vectors = np.linalg.eigh(np.nan_to_num(d))
            roots.append(vectors / np.sqrt(np.abs(values) + noise)[:, None])
        return roots + [np.ones((len(points), 1, 1))] * (len(self.parameters.sizes) - len(roots))

    def start(self, ratio: float, correlation: float) -> Floats:
        """With random effects of `ratio` times the residual variance, and a total near 1."""
        share = 1 / (1 + ratio * self.terms.diagonal.sum())
        own = self.residuals.start(share, correlation)
        return np.append(self.terms.diagonal * ratio * share, own)

    @cached_property
    def _to_design(self) -> Floats:
        return self.terms.congruence(self.z_maps) * self.scale**2

    def natural(self, points: Floats) -> Floats:
        """(…, R) θ on the design's own scale."""
        random, own = points[..., : self.random], points[..., self.random :]
        return np.concatenate([random @ self._to_design.T, self.residuals.natural(own)], axis=-1)

    def jacobian(self, point: Floats) -> Floats:
        """(R, R) of `natural`."""
        return np.asarray(
            block_diag(self._to_design, self.residuals.jacobian(point[self.random :]))
        )

    def adopt(self, other: "Covariance", points: Floats) -> Floats:
        """Our working θ for (B, R) points of `other`, which has the same names."""
        change = self.terms.congruence(list(map(np.linalg.solve, self.z_maps, other.z_maps)))
        random = points[:, : self.random] @ change.T * (other.scale / self.scale) ** 2
        return np.hstack([random, self.residuals.adopt(other.residuals, points[:, self.random :])])


def _residuals(design: Design, scale: float, residuals: Floats) -> Residuals:
    correlation, typical = design.correlation, design.weights.mean()
    weights, unit = design.weights / typical, scale**2 * typical
    if design.known_variance is not None:
        return Known(design.known_variance / scale**2)
    if design.level1:
        return LevelOne(design.level1, weights, unit)
    if correlation and correlation.kind == "us":
        return Unstructured(correlation, weights, unit, residuals)
    if correlation and correlation.kind == "cs" and not design.dispersion:
        return CompoundSymmetry(correlation, weights, unit)
    return Product(correlation, design.dispersion, weights, unit)
