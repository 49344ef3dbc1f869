"""Where the search of the corrected likelihood starts: at the uncorrected one's highest peak.

The corrected likelihood is unbounded, so its estimate is the optimum that belongs to that peak.
"""

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.design import Design
from influence_core.design.units import Units
from influence_core.errors import ModelError
from influence_core.models.gaussian import GaussianModel
from influence_core.models.measurement.problem import Problem
from influence_core.models.options import ModelOptions


def fit_start(problem: Problem, fallback: Floats) -> Floats:
    """(1, R); the (R,) `fallback` serves where there is no uncorrected fit."""
    plain = _uncorrected(problem.design)
    return fallback[None] if plain is None else _ratios(problem, plain.estimates.theta[None])


def deletion_starts(problem: Problem, units: Units, fallback: Floats) -> Floats:
    """(U, R) the same without each unit."""
    plain = _uncorrected(problem.design)
    if plain is None:
        return np.tile(fallback, (len(units), 1))
    starts = _ratios(problem, plain.deletion(units).theta)
    return np.where(np.isfinite(starts).all(axis=1, keepdims=True), starts, fallback)


def _uncorrected(design: Design) -> GaussianModel | None:
    if not design.terms:
        return None
    try:
        plain = GaussianModel.fit(design, ModelOptions())
        return plain if plain.estimates.converged else None
    except ModelError:
        return None


def _ratios(problem: Problem, theta: Floats) -> Floats:
    back = np.linalg.inv(problem.components.congruence(problem.z_maps))
    return theta[:, :-1] / theta[:, -1:] @ back.T
