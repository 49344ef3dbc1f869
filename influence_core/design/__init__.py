"""From a formula and a table to the matrices of a model."""

from influence_core.design.build import build_design
from influence_core.design.covariate import (
    Derivative,
    covariate_derivative,
    covariate_values,
    covariates,
    shift_covariate,
)
from influence_core.design.levels import find_units, units_for

__all__ = [
    "Derivative",
    "build_design",
    "covariate_derivative",
    "covariate_values",
    "covariates",
    "find_units",
    "shift_covariate",
    "units_for",
]
