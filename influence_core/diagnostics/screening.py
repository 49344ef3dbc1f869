"""One look for unusual units, calibrated on responses simulated from the fit.

Given the design, every distance of a unit grows with a few aspects of its residuals. Each is tested
on the data and on every simulated response, which sets one threshold for all units, aspects and
steps together.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.design import Design
from influence_core.design.matrix import INTERCEPT
from influence_core.design.units import Units
from influence_core.diagnostics.aspects import Aspect, Effect, Squares
from influence_core.models.model import Model
from influence_core.models.simulation import Draws, Residuals, Simulator
from influence_core.progress import Progress, silent

ALPHA = 0.05
RESIDUAL, LEVEL, SPREAD, PULL = "residual", "level", "spread", "pull on the fixed effects"
SLOPE = "slope for "  # and then the effect's name

_STEPS = 10  # so many outliers may hide one another, if they are at most a quarter of the units
_CELLS = 1_000_000  # rows × responses at a time
_SEED = 0
# Shares of α, against 1 for each random effect. Pull overlaps with the effects.
_SHARES = {SPREAD: 0.25, PULL: 0.1}
# Added to −log p at steps 1, 2, 3 and all later ones, which shares α among the steps. The later
# ones are many, and would otherwise take most of it from the search for a single outlier.
_BONUS = np.array([0.0, 0.0, 0.0, -1.0])
_BONUS_ON_ONE_SIDE = np.array([0.0, 0.7, 2.2, 0.4])
_FAVOUR = 6.0  # for an aspect in which an unusual unit was found, since others are likely alike


@dataclass(frozen=True)
class Suspect:
    unit: int
    aspect: str
    strength: float  # how far beyond the threshold; it orders the suspects


def screen(
    model: Model, units: Units, favoured: Collection[str] = (), progress: Progress = silent
) -> list[Suspect] | None:
    """The strongest first. None if there are too few units to compare."""
    simulator, by_row, n = model.simulator(), bool(np.all(units.sizes == 1)), model.design.n
    observed = simulator.observed(standardized=True)
    assert observed.standardized is not None
    draws = Draws(np.abs(np.nan_to_num(observed.standardized[:, 0])), _SEED)
    statistics = (_Rows if by_row else _Groups)(model.design, simulator, units)
    count = replicates(n * (1 if model.refits_are_cheap else 4))

    def simulated(stage: int, count: int) -> Iterator[dict[str, Floats]]:
        size = int(np.clip(_CELLS // n, 8, 100))
        for done in range(0, count, size):
            progress((stage + done / count) / 2, "Simulating clean data sets")
            yield statistics(simulator.drawn(draws, min(size, count - done), by_row))

    seen = statistics(observed)
    # Noise in a unit's simulated variance costs power, so more responses are drawn where cheap.
    for_moments = 1200 if model.refits_are_cheap and n <= 2000 else min(count, 300)
    aspects = statistics.aspects(seen, simulated(0, for_moments))
    if not aspects:
        return None
    maxima = np.hstack(
        [
            [_evidence(a, values[name], _steps(a))[1].max(axis=0) for name, a in aspects.items()]
            for values in simulated(1, count)
        ]
    )
    # Each aspect's tail is taken as exponential, which puts them all on a scale of −log chance.
    median, high = np.quantile(maxima, [0.5, 0.95], axis=1)
    rate = np.log(10) / np.maximum(high - median, 0.1)
    shares = [_SHARES.get(name, 1.0) * (_FAVOUR if name in favoured else 1) for name in aspects]
    centre = median - np.log(shares) / rate
    scores = ((maxima.T - centre) * rate).max(axis=1)
    threshold = np.sort(scores)[-int(ALPHA * (count + 1))]

    found: dict[int, Suspect] = {}
    for j, (name, aspect) in enumerate(aspects.items()):
        ranked, evidence, bonus = _evidence(aspect, seen[name], _steps(aspect))
        excess = (evidence[:, 0] - centre[j]) * rate[j] - threshold
        if excess[-1] > 1e-9 and len(aspect.units) // 4 > len(excess):  # there are more to come
            ranked, evidence, bonus = _evidence(aspect, seen[name], len(aspect.units) // 4)
            excess = (evidence[:, 0] - centre[j]) * rate[j] - threshold
        # The bonus may reveal a set of outliers, but must not add a bystander to a clearer set.
        significant = excess - np.maximum(bonus[:, 0], 0) * rate[j] > 1e-9
        best = int(excess[: _steps(aspect)].argmax())
        significant[best] = excess[best] > 1e-9
        named = _through_last_significant(significant)
        # A unit that a later one was hiding is at least as unusual as that one.
        strengths = np.maximum.accumulate(excess[:named][::-1])[::-1]
        for unit, strength in zip(ranked[:named, 0].tolist(), strengths.tolist(), strict=True):
            if unit not in found or (strength > found[unit].strength and name != PULL):
                found[unit] = Suspect(unit, name, strength)
    return sorted(found.values(), key=lambda suspect: -suspect.strength)


def replicates(work: int) -> int:
    """Any number gives a test of the right size; more give one that depends less on the seed."""
    return 799 if work <= 500 else 399 if work <= 5000 else 199 if work <= 200_000 else 99


def _steps(aspect: Aspect) -> int:
    return int(np.clip(len(aspect.units) // 4, 1, _STEPS))


def _evidence(aspect: Aspect, values: Floats, steps: int) -> tuple[Ints, Floats, Floats]:
    """(steps, B) each: units from the most extreme down, −log p plus a bonus, and that bonus.

    Several extreme units on one side are rarer than one, so each may be less extreme.
    """
    found = aspect.tested(values[aspect.units], steps)
    step = np.minimum(np.arange(steps), 3)[:, None]
    bonus = np.where(found.one_sided, _BONUS_ON_ONE_SIDE[step], _BONUS[step])
    evidence = bonus - np.log(np.maximum(np.nan_to_num(found.p, nan=1), 1e-300))
    return aspect.units[found.places], evidence, bonus


def _through_last_significant(significant: Mask) -> int:
    """How many steps count. Each significant one lets the search go some steps further."""
    steps = np.flatnonzero(significant) + 1
    reached = np.logical_and.accumulate(np.diff(steps, prepend=0) <= _STEPS)
    return int(steps[reached].max(initial=0))


class _Rows:
    """A row's distances all grow with its standardized residual."""

    def __init__(self, design: Design, simulator: Simulator, units: Units) -> None:
        self._rows, self._known = units.last_rows, simulator.scale_is_known

    def __call__(self, residuals: Residuals) -> dict[str, Floats]:
        assert residuals.standardized is not None
        return {RESIDUAL: residuals.standardized[self._rows] ** 2}

    def aspects(self, seen: dict[str, Floats], _: Iterator[dict[str, Floats]]) -> dict[str, Aspect]:
        rows = np.flatnonzero(np.isfinite(seen[RESIDUAL][:, 0]))
        ones = np.ones((len(rows), 1))
        return {RESIDUAL: Squares(rows, ones, ones, self._known)} if len(rows) > 2 else {}


class _Groups:
    """The level's random effects, the spread of the rows, and Cook's distance to first order."""

    def __init__(self, design: Design, simulator: Simulator, units: Units) -> None:
        self._units = units
        columns = {
            LEVEL: np.ones(design.n) if simulator.scale_is_known else np.sqrt(design.weights)
        }
        self._noise: dict[str, tuple[Floats, Floats]] = {}
        for t, term in enumerate(design.terms):
            if term.grouping.name == units.level:
                names = [LEVEL if n == INTERCEPT else SLOPE + n for n in term.names]
                columns |= dict(zip(names, simulator.z[t].T, strict=True))
                self._noise |= dict(zip(names, simulator.variance_parts(t), strict=False))
        self._sums = {name: self._summing(column) for name, column in columns.items()}
        self._pulls = [self._summing(column) for column in simulator.x.T]
        self._members = self._summing(1.0 * (units.sizes[units.codes] > 1))

    def _summing(self, weights: Floats) -> csr_array:
        codes = self._units.codes
        rows = np.flatnonzero(codes >= 0)
        return csr_array((weights[rows], (codes[rows], rows)), (len(self._units), len(codes)))

    def __call__(self, residuals: Residuals) -> dict[str, Floats]:
        found = {name: sums @ residuals.scores for name, sums in self._sums.items()}
        found[SPREAD] = self._members @ residuals.squares
        found[PULL] = np.zeros_like(found[SPREAD])
        for sums in self._pulls:
            found[PULL] += (sums @ residuals.scores) ** 2
        return found

    def aspects(
        self, _: dict[str, Floats], simulated: Iterator[dict[str, Floats]]
    ) -> dict[str, Aspect]:
        """With each unit's mean and variance, from responses that are used for nothing else."""
        sums: dict[str, Floats] = {}
        for values in simulated:
            for name, value in values.items():
                powers = [(value**power).sum(axis=1, keepdims=True) for power in range(3)]
                sums[name] = sums.get(name, 0) + np.array(powers)
        aspects: dict[str, Aspect] = {}
        for name, (count, first, second) in sums.items():
            size = (first if name in (SPREAD, PULL) else second)[:, 0]
            # A unit with a coefficient of its own has nothing but rounding error here.
            units = np.flatnonzero(size > 1e-10 * size.max() + 1e-15)
            mean, square = (first / count)[units], (second / count)[units]
            if len(units) < (2 if name == SPREAD else 3):
                continue
            if name in (SPREAD, PULL):
                df = np.maximum(2 * mean**2 / np.maximum(square - mean**2, 1e-6 * square), 1)
                aspects[name] = Squares(units, mean / df, df)
            else:
                noise, load = self._noise.get(name, (np.zeros(len(size)), np.ones(len(size))))
                aspects[name] = Effect(
                    units, np.sqrt(square), noise[units, None], load[units, None]
                )
        return aspects
