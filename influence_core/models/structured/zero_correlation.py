"""Finish the searches that stall at or near a continuous-time correlation of zero.

With uneven times, R holds powers such as ρ^1.05, whose slope is 0 at ρ = 0 and a half at 10⁻⁶. So
no quadratic describes the deviance there, and Newton's steps go back and forth. Such a small ρ
hardly affects the other parameters, so it is found apart from them, by bisection.
"""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.models.structured.likelihood import Likelihoods
from influence_core.models.structured.product import STRAIGHT, Product
from influence_core.numerics.newton import Minima, Slope, minimise

_NEAR_ZERO = 3e-3
_BISECTIONS = 16
_NO_WORSE = 1e-5  # of deviance


@dataclass(frozen=True)
class _OtherParameters:
    """The `chosen` deviances, with derivatives that leave ρ where it is."""

    likelihoods: Likelihoods
    chosen: Ints
    place: int  # of ρ among the parameters

    def slope(self, points: Floats, which: Ints) -> Slope:
        slope = self.likelihoods.slope(points, self.chosen[which])
        slope.gradient[:, self.place] = 0
        return slope

    def curvature(self, points: Floats, which: Ints, slope: Slope) -> tuple[Floats, Floats]:
        both = np.array(self.likelihoods.curvature(points, self.chosen[which], slope))
        both[:, :, self.place] = both[..., self.place] = 0
        both[..., self.place, self.place] = 1
        return both[0], both[1]

    def with_best_correlation(self, points: Floats) -> Floats:
        points = points.copy()
        low, high = np.full(len(points), STRAIGHT), np.full(len(points), _NEAR_ZERO)
        for _ in range(_BISECTIONS):
            points[:, self.place] = middle = np.sqrt(low * high)
            rising = self.likelihoods.slope(points, self.chosen).gradient[:, self.place] > 0
            low, high = np.where(rising, low, middle), np.where(rising, middle, high)
        points[low == STRAIGHT, self.place] = 0
        return points


def settled_near_zero(
    likelihoods: Likelihoods, found: Minima, iterations: int, tolerance: float
) -> Minima:
    """`found`, in which such searches are replaced by their maxima."""
    covariance = likelihoods.problem.covariance
    part, place = covariance.residuals, covariance.random
    if not (isinstance(part, Product) and part.nonnegative):
        return found
    stalled = np.flatnonzero(~found.converged & (found.points[:, place] < _NEAR_ZERO))
    if not len(stalled):
        return found
    others, points = _OtherParameters(likelihoods, stalled, place), found.points[stalled]
    for _ in range(2):
        starts = others.with_best_correlation(points)
        ends = minimise(others, covariance.parameters, starts, iterations, tolerance=tolerance)
        points = ends.points
    inside = points[:, place] < 0.99 * _NEAR_ZERO
    better = ends.converged & inside & (ends.values < found.values[stalled] + _NO_WORSE)
    ours = found.points, found.values, found.converged, found.sharpness, *found.roots
    theirs = ends.points, ends.values, ends.converged, ends.sharpness, *ends.roots
    for values, new in zip(ours, theirs, strict=True):
        values[stalled[better]] = new[better]
    return found
