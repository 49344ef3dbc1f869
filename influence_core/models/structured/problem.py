"""A design with structured residuals, in well-conditioned working units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.basis import Basis, orthonormal_basis
from influence_core.design.design import Design
from influence_core.errors import ModelError
from influence_core.models.structured.covariance import Covariance
from influence_core.models.structured.stacks import Sample, Stack, stacks_of


@dataclass(frozen=True)
class Problem:
    """y − offset = scale × (X origin + the last column). Rows are not multiplied by weights."""

    design: Design
    reml: bool
    basis: Basis  # of X
    covariance: Covariance
    stacks: list[Stack]
    origin: Floats  # (p,) working coefficients already taken out of the response
    columns: Floats  # (n, p + 1) W = [X, residual]

    @classmethod
    def of(cls, design: Design, reml: bool) -> "Problem":
        """Dependent columns of X are left out, so p is its rank."""
        known = design.known_variance
        weights = design.weights if known is None else 1 / (known + np.median(known))
        root = np.sqrt(weights / weights.mean())
        basis = orthonormal_basis(design.x, root**2)
        response = (design.y - design.offset) * root
        origin = basis.columns.T @ response
        residual = response - basis.columns @ origin
        variance = np.mean(residual**2) + (0 if known is None else np.median(known))
        if known is None and residual @ residual <= 1e-27 * (origin @ origin):
            raise ModelError(
                f"The model fits {design.response} exactly, so no residual variance is left. "
                "Check that it varies within groups, and that no predictor is a copy of it."
            )
        scale = float(np.sqrt(variance))
        columns = np.column_stack([basis.columns, residual / scale]) / root[:, None]
        covariance = Covariance(design, scale, columns[:, -1])
        stacks = stacks_of(covariance, columns.shape[1])
        return cls(design, reml, basis, covariance, stacks, origin / scale, columns)

    def centred(self, beta: Floats) -> "Problem":
        """With these coefficients taken out of the response as well."""
        columns = self.columns.copy()
        columns[:, -1] -= columns[:, :-1] @ beta
        return replace(self, origin=self.origin + beta, columns=columns)

    @property
    def p(self) -> int:
        return self.columns.shape[1] - 1

    @property
    def scale(self) -> float:
        return self.covariance.scale

    @property
    def transform(self) -> Floats:
        """(P, p) from working coefficients to the design's."""
        return self.basis.transform * self.scale

    @cached_property
    def samples(self) -> list[Sample]:
        return [stack.sample(self.columns) for stack in self.stacks]

    @cached_property
    def cells(self) -> int:
        """The entries of V that one evaluation of the likelihood handles."""
        return sum(stack.blocks.constant.size for stack in self.stacks)
