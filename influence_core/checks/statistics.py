"""Statistics of residuals (n, B), one for each of the B columns. No single row can sway them."""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtr

from influence_core.arrays import Floats, Ints

_CLIP = 2.5  # standard deviations
_NORMAL_MEDIAN = 0.6745  # of |z|
_CAP, _ITERATIONS = 3.0, 6


def robust_scale(residuals: Floats) -> Floats:
    """(B,) the median absolute value, in the units of a normal standard deviation."""
    return np.maximum(np.median(np.abs(residuals), axis=0) / _NORMAL_MEDIAN, 1e-12)


def clipped(residuals: Floats) -> Floats:
    return np.clip(residuals / robust_scale(residuals), -_CLIP, _CLIP)


def studentized(values: Floats) -> Floats:
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-12)


def averaging(bins: Ints) -> csr_array:
    """(bins, n) that takes each bin's mean. Rows with −1 are in none."""
    rows = np.flatnonzero(bins >= 0)
    sizes = np.bincount(bins[rows])
    return csr_array((1 / sizes[bins[rows]], (bins[rows], rows)), (len(sizes), len(bins)))


def spreads(residuals: Floats, bins: Ints) -> Floats:
    """(bins, B) Huber's kind of scale: the mean of |r|, each capped at three times that mean."""
    sizes, means = np.abs(residuals), averaging(bins)
    found = means @ sizes
    for _ in range(_ITERATIONS):
        found = means @ np.minimum(sizes, _CAP * found[bins])
    return np.maximum(found, 1e-12)


def correlation(values: Floats, first: Ints, second: Ints) -> Floats:
    """(B,) about zero, of the rows `first` with the rows `second`."""
    left, right = values[first], values[second]
    squares = (left**2).sum(axis=0) * (right**2).sum(axis=0)
    return (left * right).sum(axis=0) / np.sqrt(np.maximum(squares, 1e-300))


def shape(residuals: Floats) -> tuple[Floats, Floats]:
    """(B,) each, from quantiles: Bowley's skewness at 5%, and the 95% range over the 50% range."""
    far_low, low, lower, middle, upper, high, far_high = np.quantile(
        residuals, [0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975], axis=0
    )
    skewness = (high + low - 2 * middle) / np.maximum(high - low, 1e-12)
    return skewness, (far_high - far_low + 1e-12) / (upper - lower + 1e-12)


def chance(values: Floats) -> float:
    """Of a value as high as the first, if it is drawn like the others and they are about normal.

    Student's t allows for their number, and reaches smaller chances than counting them could.
    """
    others = values[1:]
    error = others.std(ddof=1) * np.sqrt(1 + 1 / len(others))
    if not error > 1e-9:  # the design leaves this statistic no freedom
        return 1.0
    return float(stdtr(len(others) - 1, (others.mean() - values[0]) / error))


def two_sided(values: Floats) -> float:
    return min(1.0, 2 * min(chance(values), chance(-values)))
