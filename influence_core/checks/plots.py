"""The numbers behind the residual plots, each with the range that the fitted model gives."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from influence_core.arrays import Floats, Ints
from influence_core.checks import statistics
from influence_core.checks.columns import (
    Column,
    column_of,
    find_timeline,
    fitted_column,
    timeline_of,
)
from influence_core.checks.departures import autocorrelations
from influence_core.checks.simulated import MOST_ROWS, Simulated, bounded
from influence_core.models.model import Model
from influence_core.numerics.parallel import serial_blas
from influence_core.progress import Progress, silent

_KNOTS = 120  # of a normal plot's band
_LAGS, _BINS, _MOST_EFFECTS = 8, 10, 8


@dataclass(frozen=True)
class Band:
    """At each x, about 95% of the data sets simulated from the fit lie from `low` to `high`."""

    x: Floats
    low: Floats
    middle: Floats
    high: Floats

    @classmethod
    def of(cls, x: Floats, simulated: Floats) -> "Band":
        """`simulated` is (len(x), B). With few of them, Student's t stands in for quantiles."""
        count = simulated.shape[1]
        if count >= 100:
            return cls(x, *np.quantile(simulated, [0.025, 0.5, 0.975], axis=1))
        middle = simulated.mean(axis=1)
        half = stdtrit(count - 1, 0.975) * simulated.std(axis=1, ddof=1) * np.sqrt(1 + 1 / count)
        return cls(x, middle - half, middle, middle + half)


@dataclass(frozen=True)
class NormalPlot:
    values: Floats  # for each row or group; NaN if it has none
    quantiles: Floats  # of the standard normal distribution, at their ranks
    band: Band | None
    level: str = ""  # for a random effect
    name: str = ""


@dataclass(frozen=True)
class ResidualPlots:
    rows: NormalPlot
    are_quantile: bool  # else they are standardized residuals
    fitted: Floats
    with_effects: bool  # the fitted values include the random effects, having no other variation
    effects: tuple[NormalPlot, ...]


@dataclass(frozen=True)
class Pattern:
    """A statistic at each x of its band."""

    values: Floats
    band: Band
    column: str
    level: str = ""  # the groups that it is by, or within
    labels: tuple[str, ...] = ()  # of the categories that x numbers
    date: bool = False


@dataclass(frozen=True)
class Patterns:
    spread: Pattern | None
    autocorrelation: Pattern | None
    sample: int | None  # the rows behind the autocorrelation, if they are not all


@serial_blas
def residual_plots(model: Model, progress: Progress = silent) -> ResidualPlots:
    simulated = Simulated(model, progress)
    quantile = simulated.draws_responses
    values = simulated.quantile_residuals() if quantile else simulated.standardized
    fitted = fitted_column(model).values
    with_effects = bool(np.ptp(fitted) == 0 and model.design.terms)
    return ResidualPlots(
        _normal(values, _reference(simulated, values)),
        quantile,
        model.fitted().conditional if with_effects else fitted,
        with_effects,
        tuple(_effects(simulated)),
    )


def _reference(simulated: Simulated, values: Floats) -> Floats:
    """(rows with a value, B) as the model gives them. In large data, leverage hardly matters."""
    known = np.isfinite(values)
    if not simulated.draws_responses and len(values) <= MOST_ROWS:
        drawn = simulated.residuals[known, 1:]
        if simulated.simulator.scale_is_known:
            return drawn
        # The fit has scaled the observed ones likewise, by estimating their variance.
        return drawn * np.sqrt(np.mean(values[known] ** 2) / np.mean(drawn**2, axis=0))
    count = int(np.clip(2_000_000 // len(values), 12, 200))
    return simulated.draws().for_rows(count)[known]


def _normal(
    values: Floats, simulated: Floats | None, level: str = "", name: str = ""
) -> NormalPlot:
    known = np.flatnonzero(np.isfinite(values))
    scores = ndtri((np.arange(len(known)) + 5 / 8) / (len(known) + 1 / 4))  # Blom's positions
    quantiles = np.full(len(values), np.nan)
    quantiles[known[np.argsort(values[known], kind="stable")]] = scores
    band = None
    if simulated is not None and len(known):
        wanted = np.linspace(scores[0], scores[-1], _KNOTS)
        ranks = np.unique(np.minimum(np.searchsorted(scores, wanted), len(known) - 1))
        band = Band.of(scores[ranks], np.sort(simulated, axis=0)[ranks])
    return NormalPlot(values, quantiles, band, level, name)


def _effects(simulated: Simulated) -> list[NormalPlot]:
    model, found = simulated.model, list[NormalPlot]()
    for level, frame in model.random_effects().items():
        frame = frame.rename(index=str).reindex(list(model.design.groupings[level].labels))
        for name, column in frame.items():
            values = column.to_numpy(dtype=float)
            if len(found) < _MOST_EFFECTS:
                drawn = _simulated_effects(simulated, level, values)
                found.append(_normal(values, drawn, level, str(name)))
    return found


def _simulated_effects(simulated: Simulated, level: str, values: Floats) -> Floats | None:
    """(G, B) predictions are DZ′s, linear in each group's scores; the data reveal that map."""
    design = simulated.model.design
    if design.n > MOST_ROWS or not np.ptp(values) > 0:
        return None
    codes = design.groupings[level].codes
    sums = statistics.averaging(codes) * np.bincount(codes)[:, None]
    scores = np.stack(
        [
            sums @ (column[:, None] * simulated.everything.scores)
            for term, z in zip(design.terms, simulated.simulator.z, strict=True)
            if term.grouping.name == level
            for column in z.T
        ],
        axis=-1,
    )
    if len(values) < scores.shape[-1] + 2:
        return None
    predicted = scores @ np.linalg.lstsq(scores[:, 0], values)[0]
    explained = np.sum((predicted[:, 0] - values) ** 2) < 0.1 * np.sum(values**2)
    return predicted[:, 1:] if explained else None


@serial_blas
def patterns(
    model: Model, plots: ResidualPlots, by: str, time: str | None, progress: Progress = silent
) -> Patterns:
    """`by` is a grouping factor, a column, or empty for the fitted values. None finds a `time`."""
    simulated = Simulated(model, progress)
    column = column_of(model.design, by) if by else Column("", plots.fitted)
    spread = _spread(simulated, plots.rows.values, column)
    if not model.design.groupings:
        return Patterns(spread, None, None)
    sample = bounded(simulated, progress)
    rows = None if sample is simulated else sample.model.design.n
    return Patterns(spread, _autocorrelation(sample, time), rows)


def _spread(simulated: Simulated, values: Floats, column: Column) -> Pattern | None:
    """The robust spread in each bin, over that of all rows."""
    known = np.isfinite(values)
    own = Column(column.name, column.values[known], column.levels)
    bins: Ints = own.bins(int(np.clip(known.sum() // 25, 3, _BINS)))
    if bins.max(initial=-1) < 1:
        return None
    residuals = np.column_stack([values[known], _reference(simulated, values)])
    found = statistics.spreads(residuals, bins) / statistics.spreads(residuals, 0 * bins)
    x = statistics.averaging(bins) @ np.nan_to_num(own.values)
    # A spread is skewed, and its root much less so.
    roots = Band.of(x.round() if column.levels else x, np.sqrt(found[:, 1:]))
    band = Band(roots.x, np.maximum(roots.low, 0) ** 2, roots.middle**2, roots.high**2)
    level = column.name if column.name in simulated.model.design.groupings else ""
    return Pattern(found[:, 0], band, column.name, level, column.levels, column.date)


def _autocorrelation(simulated: Simulated, time: str | None) -> Pattern | None:
    design = simulated.model.design
    timeline = find_timeline(design)
    if time is not None and (timeline is None or timeline.time.name != time):
        timeline = timeline_of(design, time)
    if timeline is None:
        return None
    lags = (autocorrelations(simulated, timeline, lag) for lag in range(1, _LAGS + 1))
    found = np.array([values for values in lags if values is not None])
    if not len(found):
        return None
    band = Band.of(np.arange(1.0, len(found) + 1), found[:, 1:])
    return Pattern(found[:, 0], band, timeline.time.name, timeline.grouping.name)
