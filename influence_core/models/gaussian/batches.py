"""What the tests need without each of many units, from the cross-products less the unit's own."""

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.design.units import Units
from influence_core.models.gaussian.likelihood import CACHE_CELLS
from influence_core.models.gaussian.problem import Problem
from influence_core.models.gaussian.sensitivity import sensitivities
from influence_core.models.sensitivity import Sensitivity


class GaussianBatches:
    def __init__(self, problem: Problem) -> None:
        self._problem, width = problem, problem.p + 1
        second = (problem.components.dimension * width) ** 2
        self.size = max(1, CACHE_CELLS // max(problem.structure.cells(width), second))

    def within(self, microseconds: float) -> int:
        problem = self._problem
        passes = problem.components.dimension + 1
        return int(microseconds / (passes * problem.structure.cost(problem.p + 1)))

    def without(self, units: Units, theta: Floats, df: str) -> tuple[Floats, Sensitivity, Mask]:
        problem = self._problem
        cross = problem.cross - problem.structure.cross_by(problem.columns, units.codes, len(units))
        phi = np.linalg.solve(problem.to_design, (theta[:, :-1] / theta[:, -1:]).T).T
        freedom = (problem.freedom - units.sizes).astype(float)
        return sensitivities(problem, cross, freedom, phi, df)
