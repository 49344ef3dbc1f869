"""The E step at convergence, which every diagnostic starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.incomplete import em
from influence_core.models.incomplete.cases import Cases


@dataclass(frozen=True)
class Solution:
    """All in the coordinates of z."""

    cases: Cases
    moments: Floats  # (d, d)

    @cached_property
    def parameters(self) -> em.Parameters:
        return em.maximise(self.moments[None], self.cases.columns)

    @property
    def beta(self) -> Floats:
        return self.parameters.beta[0]

    @property
    def variance(self) -> float:
        return float(self.parameters.variance[0])

    @cached_property
    def filling(self) -> em.Filling:
        return em.fill(self.parameters, self.cases.patterns, self.cases.columns)

    @cached_property
    def totals(self) -> Floats:
        """(2, d, d) as from `em.expect`."""
        return em.expect(self.parameters, self.cases.patterns, self.cases.columns)[0]

    @property
    def information(self) -> Floats:
        """(p, p) X̂′ŴX̂."""
        x = self.cases.columns.predictors
        return self.totals[1, x, x]

    @cached_property
    def filled(self) -> Floats:
        """(n, d) Ẑ."""
        return self.cases.by_pattern(self.filling.operator, self.cases.z)

    @property
    def x(self) -> Floats:
        return self.filled[:, self.cases.columns.predictors]

    @cached_property
    def residuals(self) -> Floats:
        """(n,) y − x̂′β, which is the weight times the error of prediction from what is observed."""
        return self.filled[:, -1] - self.x @ self.beta

    @cached_property
    def weights(self) -> Floats:
        return self.filling.weights[self.cases.pattern]

    @cached_property
    def reach(self) -> Floats:
        """(n, p) each row's (X̂′ŴX̂)⁻¹x̂."""
        return self.x @ np.linalg.inv(self.information)

    @cached_property
    def leverage(self) -> Floats:
        return self.weights * np.einsum("ij,ij->i", self.reach, self.x)
