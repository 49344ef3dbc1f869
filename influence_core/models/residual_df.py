"""The residual degrees of freedom, and the factor that some tests put on the standard errors."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from influence_core.arrays import Floats
from influence_core.deletion.outcome import Deletion
from influence_core.design.design import Design
from influence_core.design.remaining import without_rows
from influence_core.design.units import Units
from influence_core.errors import InfluenceError
from influence_core.models.options import CONTAINMENT, KNHA, ModelOptions
from influence_core.models.results import Estimates
from influence_core.models.sensitivity import has_several_variances

_NLME = "As in nlme under ML, the standard errors of tests are the model's times √(n / (n − p))."
_KNHA = (
    "Knapp and Hartung's method multiplies the standard errors of tests and intervals by {:.3g}. "
    "The covariance matrix and the measures of influence use the model's own."
)


def residual_df(design: Design) -> float:
    return float(design.n - len(design.x_names)) or np.nan


def _as_nlme(design: Design, options: ModelOptions) -> bool:
    """Ordinary regression has the same factor whatever its tests."""
    several = has_several_variances(design) and design.known_variance is None
    return options.df == CONTAINMENT and options.method == "ml" and several


def scaled(
    estimates: Estimates, design: Design, options: ModelOptions, squares: float = np.nan
) -> Estimates:
    """With the `error_scale` of the tests. `squares` is e′V⁻¹e."""
    if options.df != KNHA and not _as_nlme(design, options):
        return estimates
    scale = float(np.sqrt((squares if options.df == KNHA else design.n) / residual_df(design)))
    note = _KNHA.format(scale) if options.df == KNHA else _NLME
    return replace(estimates, error_scale=scale, notes=(*estimates.notes, note))


def counted(
    found: Deletion,
    design: Design,
    options: ModelOptions,
    units: Units,
    squares: Floats | None = None,
) -> Deletion:
    """With each unit's `residual_df` and `error_scale`, if the tests need them."""
    if not options.counts_df:
        return found
    rows = (design.n - units.sizes).astype(float)
    df, lost = rows - len(design.x_names), np.isnan(found.beta)
    for unit in np.flatnonzero(lost.any(axis=1) & ~lost.all(axis=1)):  # it takes columns along
        with suppress(InfluenceError):
            df[unit] = residual_df(without_rows(design, units.codes == unit))
    df[df <= 0] = np.nan
    scale = np.sqrt(rows / df) if _as_nlme(design, options) else found.error_scale
    if options.df == KNHA and squares is not None:
        scale = np.sqrt(np.abs(squares) / df)
    return replace(found, residual_df=df, error_scale=scale)
