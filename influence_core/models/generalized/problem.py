"""A generalized design in well-conditioned coordinates: columns of mean square 1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.basis import Basis, effect_map, mapped, orthonormal_basis
from influence_core.design.design import Design
from influence_core.models.families.family import Family
from influence_core.models.likelihood.batched_laplace import BatchedLaplace, LaplaceSearch
from influence_core.models.likelihood.laplace import Laplace, Layout
from influence_core.models.likelihood.marginal import (
    Coordinates,
    Marginal,
    Predictor,
    free_entries,
    joined,
    lower_factor,
    side_by_side,
)
from influence_core.models.likelihood.quadrature import Quadrature
from influence_core.models.variances import theta_names
from influence_core.numerics.bfgs import Objective
from influence_core.numerics.covariance import CovarianceParameters

QUADRATURE_EFFECTS = 3


@dataclass(frozen=True)
class Problem:
    design: Design
    family: Family
    basis: Basis  # of X, whose dependent columns are left out
    z_maps: tuple[Floats, ...]
    layout: Layout
    coordinates: Coordinates
    predictor: Predictor

    @classmethod
    def of(cls, design: Design, family: Family) -> "Problem":
        basis, root = orthonormal_basis(design.x), np.sqrt(design.n)
        z_maps = [effect_map(term.z, np.ones(design.n)) for term in design.terms]
        layout = Layout(design.terms, design.n)
        coordinates = Coordinates(
            basis.transform * root,
            joined(z_maps),
            free_entries(layout),
            np.zeros(len(design.x_names)),
        )
        z = [mapped(term.z, z_map) for term, z_map in zip(design.terms, z_maps, strict=True)]
        predictor = Predictor(basis.columns * root, side_by_side(z, design.n), design.offset)
        return cls(design, family, basis, tuple(z_maps), layout, coordinates, predictor)

    @property
    def p(self) -> int:
        return self.coordinates.p

    @property
    def allows_quadrature(self) -> bool:
        return len(self.design.groupings) == 1 and self.predictor.z.shape[1] <= QUADRATURE_EFFECTS

    @cached_property
    def components(self) -> CovarianceParameters:
        return CovarianceParameters([k for _, k in self.layout.shapes])

    @cached_property
    def to_design(self) -> Floats:
        """(R, R): from `variances` to θ, whose covariances are of the design's own effects."""
        return joined(
            [self.components.congruence(self.z_maps), np.eye(len(self.family.parameters))]
        )

    @property
    def from_design(self) -> Floats:
        """(p, p of the design): working coefficients from the design's own."""
        return self.basis.inverse / np.sqrt(self.design.n)

    def blocks(self, parameters: Floats) -> list[Floats]:
        """By term, (…, k, k) covariance matrices ΛΛ′ of the working effects."""
        factor = self.coordinates.factor(parameters)
        return [
            factor[..., span, span] @ factor[..., span, span].mT for span in self.layout.columns
        ]

    def variances(self, parameters: Floats) -> Floats:
        """(…, R) the same as one vector, and then the family's own parameters."""
        blocks, own = self.blocks(parameters), self.coordinates.roots(parameters) ** 2
        return np.concatenate([self.components.vector(blocks), own], axis=-1) if blocks else own

    @property
    def theta_names(self) -> tuple[str, ...]:
        return (*theta_names(self.design, residual=False), *self.family.own_parameters)

    def translate(self, other: "Problem", parameters: Floats) -> Floats:
        """Our parameters for those of a problem with the same terms. Absent coefficients are 0."""
        names, theirs = self.design.x_names, other.design.x_names
        picker = np.array([[name == their for their in theirs] for name in names], dtype=float)
        there = self.from_design @ picker.reshape(len(names), len(theirs)) @ other.coordinates.x_map
        factor = np.linalg.solve(self.coordinates.z_map, other.coordinates.z_map)
        factor = factor @ other.coordinates.factor(parameters)
        blocks = [factor[span, span] for span in self.layout.columns]
        lower = joined([lower_factor(b @ b.T, int(b.any(axis=0).sum())) for b in blocks])
        own = other.coordinates.roots(parameters)
        return np.concatenate([there @ parameters[: other.p], lower[self.coordinates.free], own])

    @cached_property
    def batched(self) -> BatchedLaplace:
        return BatchedLaplace(self.coordinates, self.predictor, self.family, self.layout)

    def objective(self, points: int, effects: Floats | None = None) -> Objective:
        """The same numbers as `marginal`. With several factors, by the quicker kernel if it can."""
        general = self.marginal(points, effects)
        if len(self.design.groupings) < 2:
            return general
        weights = self.design.weights[:, None]
        searches = [LaplaceSearch(self.batched, weights, None)]

        def value(parameters: Floats) -> tuple[float, Floats]:
            with np.errstate(all="ignore"):
                values, gradients = searches[0](parameters[None])
            if np.isfinite(values[0]) and np.isfinite(gradients).all():
                return float(values[0]), gradients[0]
            searches[0] = LaplaceSearch(self.batched, weights, None)
            return general(parameters)

        return value

    def marginal(self, points: int, effects: Floats | None = None) -> Marginal:
        """`effects` is where the search for the mode starts."""
        kernel = kernel_for(self.layout, points, effects)
        return Marginal(self.coordinates, self.predictor, self.family, self.design.weights, kernel)


def kernel_for(layout: Layout, points: int, effects: Floats | None) -> Quadrature | Laplace:
    if len({term.grouping.name for term in layout.terms}) == 1:
        return Quadrature(layout, points, effects)
    return Laplace(layout, effects)
