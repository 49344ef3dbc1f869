"""Refits without sets of units, and forecasts of what removing one more would do."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints
from influence_core.conclusions.forecast import Forecast, forecast_from
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.design.design import Design
from influence_core.design.remaining import comparable, without_rows
from influence_core.design.units import Units
from influence_core.errors import InfluenceError
from influence_core.inference.hypothesis import COEFFICIENT, Hypothesis, Linear, NotEstimable
from influence_core.inference.result import Result
from influence_core.inference.selection import linear, linear_without
from influence_core.inference.testing import linear_in, result_for, result_of
from influence_core.inference.without import results_without
from influence_core.models.model import Model
from influence_core.numerics.guard import as_model_error
from influence_core.progress import Progress

Chosen: TypeAlias = tuple[int, ...]  # positions among the units, ascending

_ROWS_KEPT = 1_000_000  # in all the fits that are held for reuse


def joined(chosen: Chosen, more: Iterable[int]) -> Chosen:
    return tuple(sorted((*chosen, *map(int, more))))


@dataclass(frozen=True)
class Trial:
    """A converged refit in which the hypothesis keeps its meaning."""

    values: Floats  # (q,) Lβ + shift; NaN if a term has lost a level
    result: Result
    warnings: tuple[str, ...]  # those that the full fit does not have


class Trials:
    """Each set is fitted once. Nothing here depends on the clock, so a search is repeatable.

    With `every`, L is not that of the hypothesis but the identity: all coefficients are followed.
    """

    def __init__(
        self,
        model: Model,
        units: Units,
        deletion: Deletion,
        hypothesis: Hypothesis,
        confidence: float,
        progress: Progress,
        every: bool = False,
    ) -> None:
        self.model, self.units, self.confidence = model, units, confidence
        self.hypothesis, self.full = hypothesis, result_of(model, hypothesis, confidence)
        self._names: tuple[str, ...] = (hypothesis.text,) if hypothesis.kind == COEFFICIENT else ()
        self._names = model.estimates.beta_names if every else self._names
        self.linear = self._linear(model.design)
        # Building L for marginal means costs as much as a refit, and it seldom changes.
        self._steady = not self._names and len(linear_without(model.design, units, hypothesis)) == 1
        self._linears = WeakKeyDictionary({model: self.linear})
        self._deletion, self._progress, self._stage = deletion, progress, (0.0, "")
        self.tried: dict[Chosen, Trial | None] = {(): self._trial(model)}
        kept = lru_cache(max(2, min(200, _ROWS_KEPT // model.design.n)))
        self._refit, self.forecast = kept(self._fit), kept(self._forecast)
        self.tests = kept(self._tests)

    def effort(self, most: int, least: int) -> int:
        """A count of tries that shrinks as fits get dearer."""
        return max(least, round(most / (1 + self.model.design.n / 10_000)))

    def report(self, share: float, message: str) -> None:
        self._stage = (share, message)
        self._progress(share, message)

    def without(self, chosen: Chosen) -> Trial | None:
        if chosen not in self.tried:
            self.tried[chosen] = self._trial(self._refit(chosen))
        return self.tried[chosen]

    def confirm(self, chosen: Chosen) -> Trial | None:
        """Fit from scratch, exactly as the what-if for this set does, and keep that verdict."""
        self.tried[chosen] = self._trial(self._fit(chosen, warm=False))
        return self.tried[chosen]

    def _linear(self, design: Design) -> Linear:
        if not self._names:
            return linear(design, self.hypothesis)
        if not set(self._names) <= set(comparable(self.model.design, design)):
            raise NotEstimable("A coefficient has lost its meaning.")
        positions = [design.x_names.index(name) for name in self._names]
        return Linear(np.eye(len(design.x_names))[positions])

    def _keeps_linear(self, design: Design) -> bool:
        return self._steady and design.x_names == self.model.design.x_names

    def _fit(self, chosen: Chosen, warm: bool = True) -> Model | None:
        self._unchanged()
        model = self.model
        try:
            design = without_rows(model.design, np.isin(self.units.codes, chosen))
            own = self.linear if warm and self._keeps_linear(design) else self._linear(design)
            with as_model_error():
                fit = model.refit(design) if warm else model.fit(design, model.options)
                if not fit.estimates.converged:
                    return None
        except InfluenceError:
            return None
        self._linears[fit] = own
        return fit

    def _trial(self, fit: Model | None) -> Trial | None:
        if fit is None or not (fit.estimates.converged or fit is self.model):
            return None
        own = self._linears[fit]
        try:
            tested = linear_in(fit, self.hypothesis) if self._names else own
            result = result_for(fit, self.hypothesis, tested, self.confidence)
        except InfluenceError:
            return None
        new = tuple(warning for warning in fit.warnings if warning not in self.model.warnings)
        values = own.matrix @ fit.estimates.beta + own.shift
        if len(values) != len(self.linear.matrix):
            values = np.full(len(self.linear.matrix), np.nan)
        return Trial(values, result, new)

    def _rest(self, chosen: Chosen, depth: Depth) -> tuple[Model, Ints, Units, Deletion] | None:
        """The fit without a set; the positions of its units, those units, and their deletion."""
        if not chosen:
            return self.model, np.arange(len(self.units)), self.units, self._deletion
        fit, left = self._refit(chosen), np.delete(np.arange(len(self.units)), chosen)
        if fit is None or not len(left):
            return None
        rest = self.units.take(left)
        units = Units(rest.level, rest.codes[~np.isin(self.units.codes, chosen)], rest.labels)
        return fit, left, units, fit.deletion(units, depth)

    def _tests(self, chosen: Chosen) -> pd.DataFrame:
        """By each unit that could go next, the test without it. Dearer than a forecast."""
        if (rest := self._rest(chosen, Depth.EXACT)) is None:
            return pd.DataFrame()
        fit, left, units, deletion = rest
        (table,) = results_without(
            fit, units, deletion, [self.hypothesis], self.confidence, self._unchanged
        )
        return table.set_index(left)

    def _unchanged(self, *_: object) -> None:
        """Report the stage again, which is a chance to cancel."""
        self._progress(*self._stage)

    def _forecast(self, chosen: Chosen, depth: Depth) -> Forecast:
        found = Forecast.unknown(len(self.units), len(self.linear.matrix))
        if (rest := self._rest(chosen, depth)) is None:
            return found
        fit, left, units, deletion = rest
        own = self._linears[fit]
        steady = self._names or self._keeps_linear(fit.design)
        moving = None if steady else linear_without(fit.design, units, self.hypothesis)
        known = forecast_from(fit.estimates, deletion, own, moving)
        found.growth[left] = known.growth
        if len(own.matrix) == len(self.linear.matrix):
            found.values[left] = known.values
        return found
