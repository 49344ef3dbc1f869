"""Rows that a gamma or beta model fits exactly, where the likelihood rises without limit."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.exact_rows import rows_without_dispersion
from influence_core.models.generalized.problem import Problem

# Of a shape or precision.
_EXACT = 1e6  # in a search that has not converged
RISING_PRECISION = 1e9  # a search that is still going here will find no maximum
LARGEST_PRECISION = 1e13  # beyond this, rounding in the residuals swamps the likelihood


def precisions(problem: Problem, parameters: Floats) -> Floats:
    """(n,) or a single one; zero for a family that has none."""
    if not problem.family.continuous:
        return np.zeros(1)
    own = problem.coordinates.own(parameters)
    return np.ravel(problem.family.parts[0].by_row(own, problem.family.y)[0])


def exact_fit_warning(problem: Problem, parameters: Floats) -> str:
    """For the end of a search that has not converged; "" if no row is fitted exactly there."""
    design = problem.design
    rows = np.broadcast_to(precisions(problem, parameters) > _EXACT, design.n)
    return rows_without_dispersion(design, rows, "dispersion") if rows.any() else ""
