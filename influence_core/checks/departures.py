"""Each way in which residuals can depart from the model: its size, and its chance under it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints
from influence_core.checks import statistics
from influence_core.checks.columns import Column, Timeline
from influence_core.checks.results import (
    AUTOCORRELATION,
    OVERDISPERSION,
    SKEWNESS,
    SPREAD,
    TAILS,
    ZEROS,
)
from influence_core.checks.simulated import Simulated, responses
from influence_core.errors import DataError, ModelError
from influence_core.models.model import Model

# The least size that matters in practice, however significant a smaller one is.
LEAST = {
    SPREAD: 1.5,
    AUTOCORRELATION: 0.15,
    SKEWNESS: 0.15,
    TAILS: 1.25,
    OVERDISPERSION: 1.3,
    ZEROS: 1.15,
}
_SMALLEST_BIN = 8
_SQUARE_CAP = 9.0
_LEAST_ZEROS = 0.02  # in excess, as a share of the rows
_REFITS = 8


@dataclass(frozen=True)
class Departure:
    key: str
    chance: float
    size: float
    large: bool
    column: Column | None = None
    trend: int = 0  # of a spread that grows (1) or falls (−1) along its column; 0 for bins
    observed: float = np.nan
    expected: float = np.nan
    values: Floats | None = None  # the statistic: observed, then simulated
    bias: float = 0.0  # that was added to the simulated values

    @property
    def identity(self) -> tuple[str, str | None, bool]:
        return self.key, self.column.name if self.column else None, bool(self.trend)


def spread(simulated: Simulated, columns: list[Column]) -> Iterator[Departure]:
    """For each column, a trend in |r| along its ranks, and any difference between its bins."""
    known = simulated.known
    residuals = simulated.residuals[known]
    sizes = statistics.studentized(np.abs(statistics.clipped(residuals)))
    few = residuals[:, :21]  # enough for the spread that the model expects
    for column in columns:
        own = Column(column.name, column.values[known], column.levels)
        if not np.ptp(own.values) > 0:
            continue
        if not column.levels:
            ranks = pd.Series(own.values).rank().to_numpy()
            slopes = (ranks - ranks.mean()) @ sizes / len(ranks) ** 1.5
            low, high = np.quantile(own.values, [0.25, 0.75], method="nearest")
            if low == high:
                low, high = own.values.min(), own.values.max()
            ends = np.select([own.values <= low, own.values >= high], [0, 1], -1)
            if np.bincount(ends + 1)[1:].min() >= _SMALLEST_BIN:
                size, large = _ratio(few, ends)
                trend = 1 if slopes[0] > slopes[1:].mean() else -1
                yield Departure(SPREAD, statistics.two_sided(slopes), size, large, column, trend)
        bins = _filled(own.bins(5))
        if bins.max() >= (1 if column.levels else 2):
            means = statistics.averaging(bins) @ sizes
            means -= means[:, 1:].mean(axis=1, keepdims=True)
            # The cube root of a chi-squared variable is close to normal.
            between = np.cbrt(np.bincount(bins + 1)[1:] @ means**2)
            yield Departure(SPREAD, statistics.chance(between), *_ratio(few, bins), column)


def _filled(bins: Ints) -> Ints:
    """Renumbered without the bins that are too small to have a spread."""
    kept = np.bincount(bins) >= _SMALLEST_BIN
    return np.where(kept, np.cumsum(kept) - 1, -1)[bins]


def _ratio(residuals: Floats, bins: Ints) -> tuple[float, bool]:
    """The widest bin over the narrowest, and whether that is large even allowing for noise."""
    found = statistics.spreads(residuals, bins)
    logs = np.log(found[:, 0] / found[:, 1:].mean(axis=1))
    errors = 0.8 / np.sqrt(np.bincount(bins + 1)[1:]) * (len(logs) > 2)
    least = (logs - errors).max() - (logs + errors).min()
    return float(np.exp(np.ptp(logs))), bool(least >= np.log(LEAST[SPREAD]))


def autocorrelations(simulated: Simulated, timeline: Timeline, lag: int) -> Floats | None:
    """(1 + B,) or None if there are too few pairs."""
    known = simulated.known
    first, second = timeline.pairs(lag)
    both, places = known[first] & known[second], np.cumsum(known) - 1
    if both.sum() < 10:
        return None
    values = statistics.clipped(simulated.residuals[known])
    return statistics.correlation(values, places[first[both]], places[second[both]])


def autocorrelation(simulated: Simulated, timeline: Timeline) -> Iterator[Departure]:
    found = autocorrelations(simulated, timeline, 1)
    if found is None or not found[1:].std() > 1e-3:
        return
    expected = float(found[1:].mean())
    size = float(found[0]) - expected
    chance = statistics.two_sided(np.arctanh(np.clip(found, -0.9999, 0.9999)))
    large = abs(size) >= LEAST[AUTOCORRELATION]
    yield Departure(AUTOCORRELATION, chance, size, large, timeline.time, 0, found[0], expected)


def shape(simulated: Simulated) -> Iterator[Departure]:
    residuals = simulated.residuals[simulated.known]
    if len(residuals) < 60:  # with fewer, the outer quantiles are those of a single row
        return
    skewness, tails = statistics.shape(residuals)
    size = float(skewness[0] - skewness[1:].mean())
    yield Departure(SKEWNESS, statistics.two_sided(skewness), size, abs(size) >= LEAST[SKEWNESS])
    size = float(tails[0] / tails[1:].mean())
    yield Departure(TAILS, statistics.chance(np.log(tails)), size, size >= LEAST[TAILS])


def mean_squares(simulated: Simulated) -> Floats:
    """(1 + B,) of the standardized deviance residuals, capped, over the simulated mean."""
    found = np.minimum(simulated.residuals[simulated.known] ** 2, _SQUARE_CAP).mean(axis=0)
    return found / found[1:].mean()


def overdispersion(simulated: Simulated) -> Iterator[Departure]:
    found = mean_squares(simulated)
    size, chance = float(found[0]), statistics.chance(np.cbrt(found))
    yield Departure(OVERDISPERSION, chance, size, size >= LEAST[OVERDISPERSION], values=found)


def zero_counts(model: Model, rng: np.random.Generator, count: int = 200) -> Floats:
    """(1 + count,) observed, then drawn given the predicted random effects."""
    drawn = [(block == 0).sum(axis=0) for block in responses(model, rng, count)]
    return np.hstack([(model.design.y == 0).sum(), *drawn]) * 1.0


def zeros(simulated: Simulated, bias: float | None) -> Iterator[Departure]:
    """Predicted effects are shrunk, so draws given them may hold too few zeros.

    Where that could decide the check, and `bias` is not known, refits measure it.
    """
    model, rng = simulated.in_order, np.random.default_rng(0)
    counts = zero_counts(model, rng, simulated.count)
    observed, drawn = counts[0], counts[1:].mean()

    def is_large(expected: float) -> bool:
        least = max(3, _LEAST_ZEROS * model.design.n, (LEAST[ZEROS] - 1) * expected)
        return bool(observed - expected >= least)

    if bias is None:
        bias = _zero_bias(model, rng) if model.design.terms and is_large(drawn) else 0.0
    counts[1:] += round(bias)
    expected = counts[1:].mean()
    # Anscombe's root steadies the variance. If hardly a zero is drawn, six are too many.
    chance = statistics.chance(np.sqrt(counts + 3 / 8)) if expected >= 1 else float(observed < 6)
    size = float(observed / max(expected, 1)) if observed or expected >= 1 else 1.0
    found = Departure(ZEROS, chance, size, is_large(expected), None, 0, observed, expected)
    yield replace(found, values=counts, bias=bias)


def _zero_bias(model: Model, rng: np.random.Generator) -> float:
    excesses = []
    for _ in range(_REFITS if model.design.n <= 5000 else 3):
        with suppress(ModelError, DataError, np.linalg.LinAlgError):
            again = zero_counts(model.simulate(rng), rng, 30)
            excesses.append(again[0] - again[1:].mean())
    return max(float(np.mean(excesses)), 0.0) if excesses else 0.0
