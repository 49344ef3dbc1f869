"""Values of θ of all sizes and shapes, to probe at or start from. The draws never change."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.structured.covariance import Covariance
from influence_core.models.structured.product import Product
from influence_core.models.structured.residuals import Known, LevelOne

_CORRELATIONS = (0.6, -0.3, 0.9, 0.01, -0.7, 0.3, 0.98, -0.93, 0.78, -0.06, 0.12, 0.45)
_SMALLEST, _LARGEST = 0.01, 100.0  # variances, relative to the residual variance
_LOG_SPREADS = (0.5, 1.0, 2.0, 4.0)  # standard deviations of the rows' log variances


def is_scalable(covariance: Covariance) -> bool:
    """Whether every multiple of V is in the model too."""
    part = covariance.residuals
    if isinstance(part, Product) and part.logarithmic:
        return bool(np.abs(part.columns @ part.columns.mean(axis=0) - 1).max() < 1e-8)
    return not isinstance(part, Known)


def is_line(covariance: Covariance) -> bool:
    """Whether θ is one variance, beside known ones. `scattered` then gives a rising grid."""
    return isinstance(covariance.residuals, Known) and covariance.random == 1


def rescaled(covariance: Covariance, points: Floats, factors: Floats) -> Floats:
    """The (B, R) points at which V is (B,) `factors` times as large, if it `is_scalable`."""
    part, result = covariance.residuals, points * factors[:, None]
    if isinstance(part, Product):
        if part.first:
            result[:, covariance.random] = points[:, covariance.random]
        if part.logarithmic:
            shift = np.outer(np.log(factors), part.columns.mean(axis=0))
            result[:, covariance.logs] = points[:, covariance.logs] + shift
    return result


def scattered(covariance: Covariance, centre: Floats, count: int) -> Floats:
    """Up to `count` points. Peaks often differ in a few parts, so half keep some of `centre`."""
    part, random, rng = covariance.residuals, covariance.random, np.random.default_rng(0)
    known = isinstance(part, Known)
    # One very precise study can have a peak of its own, at a variance as small as its own.
    smallest = part.variances.min() / 4 if isinstance(part, Known) else _SMALLEST
    largest = 10.0 if known else _LARGEST
    if is_line(covariance):
        return np.append(0, np.geomspace(smallest, largest, count - 1))[:, None]
    own = _residual_points(covariance, count, rng)
    if not random:
        return own
    count, blocks = len(own), []
    for k in covariance.terms.sizes:
        values = np.exp(rng.uniform(np.log(smallest), np.log(largest), (count, k)))
        values *= rng.random((count, k)) < 0.75
        axes = np.linalg.qr(rng.normal(size=(count, k, k)))[0] if k > 1 else np.ones((1, 1, 1))
        blocks.append((axes * values[:, None]) @ axes.mT)
    points = np.hstack([covariance.terms.vector(blocks), own])
    if not known:
        total = 1 + points[:, :random] @ covariance.terms.diagonal
        points = rescaled(covariance, points, 1 / total)
    widths = [k * (k + 1) // 2 for k in covariance.terms.sizes]
    first = part.first if isinstance(part, Product) else 0
    widths += [first, own.shape[1] - first]
    kept = np.repeat(rng.random((count // 2, len(widths))) < 0.5, widths, axis=1)
    points[1::2] = np.where(kept, centre, points[1::2])
    return points


def _residual_points(covariance: Covariance, count: int, rng: np.random.Generator) -> Floats:
    """The residuals' parameters, for a variance near 1."""
    part = covariance.residuals
    correlations = _CORRELATIONS if covariance.design.correlation else _CORRELATIONS[:1]
    plain = np.array([part.start(1.0, correlation) for correlation in correlations])
    plain = plain[part.valid(plain)]
    points = plain[np.arange(count) % len(plain)]
    if isinstance(part, LevelOne):
        # Part of the way, along any direction, to where some row's variance is zero.
        moves = rng.normal(size=points.shape)
        falls = (moves @ part.columns.T / -(part.columns @ plain[0])).max(axis=1)
        shares = 1 - np.exp(rng.uniform(-4, -0.3, count))
        return np.asarray(points + moves * (shares / np.maximum(falls, 0.1))[:, None])
    if isinstance(part, Product) and part.logarithmic:
        size = part.columns.shape[1]
        spreads = rng.choice(_LOG_SPREADS, (count, 1)) / np.sqrt(size)
        points[:, part.first :] += spreads * rng.normal(size=(count, size))
        return points
    return points if covariance.random else plain[:count]
