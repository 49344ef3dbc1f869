"""Find the deletions that may have a higher peak elsewhere, and climb from where it may be."""

from collections.abc import Callable, Iterator

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.models.gaussian.cross_product_refit import cross_without, profile_at
from influence_core.models.gaussian.downdate import Downdate
from influence_core.models.gaussian.probes import Probes
from influence_core.models.gaussian.results import GaussianResults
from influence_core.models.variances import CONTENDER, SHALLOW

# Of deviance. A unit that makes up more than this moves φ̂ far, and is searched for that reason.
_ROW_REACH, _SET_REACH = 20.0, 40.0
_STARTS = 3


def further_starts(
    results: GaussianResults,
    known: Probes | None,
    small: Ints,
    large: Ints,
    downdate_at: Callable[[Floats], Downdate],
) -> dict[int, Floats]:
    """By unit, the (starts, R) probes at which its own deviance rises much less than expected."""
    optimum = results.optimum
    reach = _ROW_REACH if results.single else _SET_REACH
    probes = known.within(reach) if known else Probes.around(optimum.problem, optimum.phi, reach)
    starts: dict[int, Floats] = {}
    if not len(probes.points):
        return starts
    points = np.vstack([optimum.phi, probes.points])
    for units, deviance in _deviances(results, points, small, large, downdate_at):
        rise = deviance[1:] - deviance[0]
        shares = np.where(rise < CONTENDER, rise / probes.expected[:, None], np.inf)
        for j in np.flatnonzero(shares.min(axis=0) < SHALLOW):
            doubtful = np.flatnonzero(shares[:, j] < SHALLOW)
            # The lowest share is often next to φ̂, so the furthest probe is tried as well.
            lowest = doubtful[np.argsort(shares[doubtful, j])[: _STARTS - 1]]
            furthest = doubtful[probes.expected[doubtful].argmax()]
            starts[int(units[j])] = probes.points[np.unique(np.append(lowest, furthest))]
    return starts


def _deviances(
    results: GaussianResults,
    points: Floats,
    small: Ints,
    large: Ints,
    downdate_at: Callable[[Floats], Downdate],
) -> Iterator[tuple[Ints, Floats]]:
    """Batches of units, and the (M, U) deviances without them."""
    if len(small):
        for units, removed in downdate_at(points).chunks(small):
            yield units, removed.logdet + results.freedom[units] * np.log(removed.rss)
    for units in large[:, None]:
        profile = profile_at(results, cross_without(results, units), points)
        yield units, profile.deviance(results.freedom[units])[:, None]
