"""A Gaussian design in well-conditioned coordinates.

Rows are multiplied by the root of their weights, X and each term's Z are orthonormalised, and the
response is replaced by a residual. V = σ² H(φ), where φ lists each term's D = covariance / σ².
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from influence_core.arrays import Floats
from influence_core.design.basis import Basis, effect_map, mapped, orthonormal_basis
from influence_core.design.design import Design
from influence_core.numerics.covariance import CovarianceParameters
from influence_core.numerics.random_effects import Cross, RandomEffectsTerms


@dataclass(frozen=True)
class Problem:
    design: Design
    reml: bool
    basis: Basis  # of X
    z_maps: tuple[Floats, ...]  # by term (k, k): our z = the design's z @ map
    structure: RandomEffectsTerms
    components: CovarianceParameters
    origin: Floats  # (p,) coefficients already taken out of the response
    columns: Floats  # (n, p + 1) W = [X, response − X origin]

    @classmethod
    def of(cls, design: Design, reml: bool, z_maps: Sequence[Floats] | None = None) -> "Problem":
        """Dependent columns of X are left out, so p is its rank."""
        root = np.sqrt(design.weights)
        basis = orthonormal_basis(design.x, design.weights)
        if z_maps is None:
            z_maps = [effect_map(term.z, design.weights) for term in design.terms]
        terms = [
            replace(term, z=mapped(term.z, z_map) * root[:, None])
            for term, z_map in zip(design.terms, z_maps, strict=True)
        ]
        response = (design.y - design.offset) * root
        origin = basis.columns.T @ response
        columns = np.column_stack([basis.columns, response - basis.columns @ origin])
        structure, components = (
            RandomEffectsTerms(terms, design.n),
            CovarianceParameters([len(term.names) for term in terms]),
        )
        return cls(design, reml, basis, tuple(z_maps), structure, components, origin, columns)

    def centred(self, beta: Floats) -> "Problem":
        """With these coefficients taken out of the response as well."""
        columns = self.columns.copy()
        columns[:, -1] -= columns[:, :-1] @ beta
        return replace(self, origin=self.origin + beta, columns=columns)

    @property
    def p(self) -> int:
        return self.columns.shape[1] - 1

    @property
    def freedom(self) -> int:
        """ν, the divisor of the residual sum of squares."""
        return self.design.n - self.reml * self.p

    @cached_property
    def cross(self) -> Cross:
        return self.structure.cross(self.columns)

    @cached_property
    def z(self) -> csr_array:
        return self.structure.matrix()

    @cached_property
    def pairs(self) -> csr_array:
        return self.structure.pairs()

    @cached_property
    def to_design(self) -> Floats:
        """(R, R): from our φ to the covariances of the design's own effects."""
        return self.components.congruence(self.z_maps)

    def from_maps(self, z_maps: Sequence[Floats]) -> Floats:
        """(R, R): to our φ from that of a problem with these `z_maps`."""
        return self.components.congruence(list(map(np.linalg.solve, self.z_maps, z_maps)))

    def into_maps(self, z_maps: Sequence[Floats]) -> Floats:
        return self.components.congruence(list(map(np.linalg.solve, z_maps, self.z_maps)))

    @property
    def fits_exactly(self) -> bool:
        """Whether the fixed part leaves nothing of the response but rounding error."""
        residual = self.columns[:, -1]
        return bool(residual @ residual <= 1e-27 * (self.origin @ self.origin))
