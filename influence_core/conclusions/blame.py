"""Whether a unit that changes a test is to blame: it disagrees, or it carries the effect.

Both are judged with θ held at the fit, where the move m = l′(β̂ − β̂₍ᵢ₎) of the tested contrast has
the variance v = l′(C₍ᵢ₎ − C)l.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtr, stdtr

from influence_core.arrays import Floats, Mask
from influence_core.deletion.driver import delete
from influence_core.deletion.outcome import Depth
from influence_core.deletion.results import HeldContrasts
from influence_core.design.units import Units
from influence_core.models.families import distribution
from influence_core.models.model import Model
from influence_core.models.options import GAUSSIAN
from influence_core.progress import Progress

_LEAST_SHARE, _TIMES_THE_MEAN = 0.2, 3.0  # of the information, for a unit that carries an effect
_MISFIT = 0.05  # the level at which the other units vary more than the model says
_NOISE = 1e-10  # a smaller share is rounding error


def has_known_scale(model: Model) -> bool:
    """Whether the family itself says how much a row varies, as for counts."""
    family = model.options.family
    return family != GAUSSIAN and distribution(family).response != "measurement"


def held_influence(
    model: Model, units: Units, contrasts: Floats, progress: Progress
) -> tuple[Floats, Floats]:
    """For (K, p) contrasts, (U, K) each: standardized moves m / √v, and shares v / l′C₍ᵢ₎l."""
    linear = model.linearised()
    routes = linear.routes(units, Depth.QUICK)
    results, thresholds = routes.results, linear.design.x.shape[1] - contrasts.shape[1]
    padded = np.pad(contrasts, [(0, 0), (thresholds, 0)])
    results.held = held = HeldContrasts(results.full, len(units), padded)
    delete(routes, progress)
    with np.errstate(invalid="ignore", divide="ignore"):
        shares = 1 - held.full_variances / held.variances
        moves = np.where(shares > _NOISE, held.moves / np.sqrt(shares * held.variances), np.nan)
    if has_known_scale(model):  # its working model has estimated a residual variance all the same
        moves *= np.sqrt(linear.estimates.theta[-1])
    for unit, span in results.determined.items():  # the other rows may not estimate the contrast
        outside = held.rows - held.rows @ np.linalg.pinv(span) @ span
        lost = np.linalg.norm(outside, axis=1) > 1e-6 * np.linalg.norm(held.rows, axis=1)
        moves[unit, lost], shares[unit, lost] = np.nan, 1.0
    return moves, shares


def parts_of_ratio(statistics: Floats) -> Floats:
    """(U,) in place of moves, for a likelihood ratio of random terms, from χ² without each unit.

    A unit adds to χ² about the square of its standardized effect. Without the root, the long tail
    of those squares would make the largest of them look like an outlier.
    """
    return np.sqrt(np.abs(statistics - pd.Series(statistics).median()))


def disagreeing(moves: Floats, alpha: float) -> Mask:
    """(U,) whose standardized move, over the spread of the others', passes t at α / U."""
    count = np.count_nonzero(np.isfinite(moves))
    if count < 3:
        return np.zeros(len(moves), dtype=bool)
    others = np.maximum(np.nansum(moves**2) - moves**2, 0) / (count - 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(2 * stdtr(count - 2, -np.abs(moves) / np.sqrt(others)) < alpha / count)


def beyond_the_model(moves: Floats, shares: Floats, alpha: float) -> Mask:
    """(U,) whose standardized move passes z at α / U, while the others vary as the model says.

    For a known scale. Binary rows can only disagree so far, and t loses too much of that.
    """
    count = np.count_nonzero(np.isfinite(moves))
    others = np.nansum(moves**2 * (1 - shares)) - moves**2  # about the fit without the unit
    regular = others < chdtri(count - 2, _MISFIT)
    return np.asarray(regular & (2 * ndtr(-np.abs(moves)) < alpha / (count or 1)))


def carrying(shares: Floats) -> Mask:
    """(U,) whose share of the information is large, and far above the others'."""
    known = shares[np.isfinite(shares)]
    return shares >= max(_LEAST_SHARE, _TIMES_THE_MEAN * known.sum() / max(len(known), 1))
