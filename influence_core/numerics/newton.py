"""Minimise B deviances at once over positive semidefinite covariance matrices.

Far from a minimum the steps are Fisher scoring, which for a Gaussian model is IGLS; near it they
are Newton's. Eigenvalues pressed against zero are held there, as in a projected Newton method.
A search that drags on is in a narrow, curved valley, so it takes Newton's steps along arcs.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.numerics.batched import apply, dot, quadratic
from influence_core.numerics.covariance import CovarianceParameters

# Steps are measured in standard errors.
CONVERGED = 1e-7
_GOOD_ENOUGH = 1e-5  # where rounding noise stops further progress
_BELOW_NOISE = 1e-3  # the deviance cannot judge a step this small
_STALE = 0.03  # after a longer step, second derivatives are taken afresh
_NEWTON = 1.5
_CLOSE, _SAME = 0.3, 0.03  # a step this short, which ends this near a known minimum, leads to it
_SHARP = 0.5  # of the expected curvature; blunter minima may have close neighbours
_ITERATIONS = 200
_PATIENCE = 12  # iterations, which ordinary fits do not reach
_HALVINGS = 30
_FLAT = 1e-7


@dataclass
class Slope:
    """A deviance at B points."""

    value: Floats  # (B,) NaN where it is not defined
    gradient: Floats  # (B, R)
    roots: list[Floats]  # by term (B, k, k); see CovarianceParameters
    stretch: Floats  # (B, R) a scoring step d is divided by 1 − stretch · d

    def take(self, chosen: Ints | Mask) -> "Slope":
        roots = [root[chosen] for root in self.roots]
        return Slope(self.value[chosen], self.gradient[chosen], roots, self.stretch[chosen])

    def put(self, chosen: Ints, other: "Slope") -> None:
        self.value[chosen], self.gradient[chosen] = other.value, other.gradient
        self.stretch[chosen] = other.stretch
        for root, new in zip(self.roots, other.roots, strict=True):
            root[chosen] = new


class Deviances(Protocol):
    """`which` says to which of the B problems each point belongs."""

    def slope(self, points: Floats, which: Ints) -> Slope: ...

    def curvature(self, points: Floats, which: Ints, slope: Slope) -> tuple[Floats, Floats]:
        """Observed and expected second derivatives, (B, R, R) each."""


@dataclass(frozen=True)
class Minima:
    points: Floats  # (B, R)
    values: Floats  # (B,)
    converged: Mask  # (B,)
    sharpness: Floats  # (B,) least curvature along the boundary's face, against the expected
    roots: list[Floats]  # by term (B, k, k), for the ranks of the points


def minimise(
    deviances: Deviances,
    components: CovarianceParameters,
    start: Floats,
    iterations: int = _ITERATIONS,
    curvature: Floats | None = None,
    tolerance: float = CONVERGED,
    sets: Ints | None = None,
) -> Minima:
    """`start` is (B, R) and positive semidefinite.

    `curvature` is (2, B, R, R): observed and expected second derivatives near the start, or NaN.
    They serve until a step is long or progress slows. `tolerance` is in standard errors.
    `sets` numbers the searches' deviances from 0. A search that is about to arrive where another on
    the same deviance has just converged ends at once, with that one's result.
    """
    points, count = start.copy(), len(start)
    slope = deviances.slope(points, np.arange(count))
    if not components.dimension:
        return Minima(points, slope.value, np.isfinite(slope.value), np.ones(count), slope.roots)
    observed, expected = np.zeros((2, count, components.dimension, components.dimension))
    sizes, stale = np.full(count, np.inf), np.ones(count, dtype=bool)
    sharpness, live = np.zeros(count), np.flatnonzero(np.isfinite(slope.value))
    boost, converged = np.ones(count), np.zeros(count, dtype=bool)
    leaders = np.full(count, -1)  # by set, the search that converged last
    if curvature is not None:
        observed, expected = curvature.copy()
        stale[:] = ~np.isfinite(curvature).all(axis=(0, 2, 3))
    for iteration in range(iterations):
        if len(renew := live[stale[live]]):
            observed[renew], expected[renew] = deviances.curvature(
                points[renew], renew, slope.take(renew)
            )
            live = live[np.isfinite(observed[live] + expected[live]).all(axis=(1, 2))]
        if not len(live):
            break
        here, late = slope.take(live), iteration > _PATIENCE
        step, size, sharpness[live] = _step(
            components, points[live], here, observed[live], expected[live], late
        )
        stalled = size > 0.3 * sizes[live]
        # What a step leaves is about its length times the rate at which the steps shrink.
        left = size * np.clip(10 * size / sizes[live], 0.1, 1) if iteration else size
        stale[live], sizes[live] = (size > _STALE) | stalled, size
        done = (left < tolerance) | (stalled & (size < _GOOD_ENOUGH) & late)
        converged[live] = done | (size < _GOOD_ENOUGH)
        if done.any():
            last = live[done]
            points[last] = components.project(points[last] + step[done], here.take(done).roots)
        if sets is not None and (done.any() or (leaders >= 0).any()):
            leaders[sets[live[done]]] = live[done]
            lead = leaders[sets[live]]
            gap = quadratic(expected[lead], points[live] + step - points[lead]) / 2
            joins = ~done & (lead >= 0) & (size < _CLOSE) & (gap < _SAME**2)
            joins &= np.minimum(sharpness[live], sharpness[lead]) > _SHARP
            for values in (points, sharpness, converged):
                values[live[joins]] = values[lead[joins]]
            slope.put(live[joins], slope.take(lead[joins]))
            done |= joins
        live, step, size = live[~done], step[~done], size[~done]
        step *= boost[live, None]
        gains = _search(deviances, components, points, slope, live, step, size < _BELOW_NOISE, late)
        # A step that gains all that the gradient promised was too short.
        boost[live] = np.where(late & (gains > 0.8) & (size > _STALE), 2 * boost[live], 1)
        live = live[~np.isnan(gains)]
    return Minima(points, slope.value, converged, sharpness, slope.roots)


def _step(
    components: CovarianceParameters,
    points: Floats,
    slope: Slope,
    observed: Floats,
    expected: Floats,
    late: bool,
) -> tuple[Floats, Floats, Floats]:
    """The next (B, R) steps, their lengths in standard errors, and Minima.sharpness."""
    face = components.face(points, slope.gradient, slope.roots, expected)
    free = ~face.held
    pressure = apply(face.axes.mT, slope.gradient) * free
    metric = face.axes.mT @ expected @ face.axes
    diagonal = np.maximum(np.einsum("bii->bi", metric), _FLAT) + face.bend
    scale = free / np.sqrt(diagonal)

    def solve(matrix: Floats) -> tuple[Floats, Floats]:
        matrix = (matrix + face.bend[:, None] * np.eye(components.dimension)) * scale[:, None]
        matrix = matrix * scale[:, :, None] + face.held[:, None] * np.eye(components.dimension)
        values, vectors = np.linalg.eigh(matrix)
        along = apply(vectors.mT, scale * pressure) / np.maximum(np.abs(values), 100 * _FLAT)
        return -scale * apply(vectors, along), values[:, 0]

    scoring, _ = solve(metric)
    newton, lowest = solve(face.axes.mT @ observed @ face.axes)
    near = (late | (lowest > -1e-4)) & (-dot(pressure, scoring) < 2 * _NEWTON**2)
    shrink = 1 - dot(slope.stretch, apply(face.axes, scoring))
    step = np.where(near[:, None], newton, scoring / np.clip(shrink, 0.05, 20)[:, None])
    step = apply(face.axes, step + face.drop)
    return step, np.sqrt(np.abs(quadratic(expected, step)) / 2), lowest


def _search(
    deviances: Deviances,
    components: CovarianceParameters,
    points: Floats,
    slope: Slope,
    live: Ints,
    step: Floats,
    trusted: Mask,
    curved: bool,
) -> Floats:
    """Halve each step until the deviance falls, updating `points` and `slope`.

    Returns a whole step's fall as a share of the promised one: 0 after halving, NaN for no move.
    """
    gains = np.full(len(live), np.nan)
    for halving in range(_HALVINGS):
        waiting = np.flatnonzero(np.isnan(gains))
        if not len(waiting):
            break
        which = live[waiting]
        here = slope.take(which)
        move = step[waiting] / 2**halving
        if curved:
            move = components.arc(points[which], move)
        trial = components.project(points[which] + move, here.roots)
        there = deviances.slope(trial, which)
        promised = np.minimum(dot(here.gradient, trial - points[which]), 0)
        better = there.value <= here.value + 0.1 * promised
        better |= trusted[waiting] & (there.value <= here.value + _BELOW_NOISE)
        points[which[better]] = trial[better]
        slope.put(which[better], there.take(better))
        gain = (there.value - here.value) / np.minimum(promised, -_FLAT)
        gains[waiting[better]] = 0 if halving else gain[better]
    return gains
