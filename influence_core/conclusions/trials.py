"""Refits without sets of units, and forecasts of what removing one more would do."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints, Mask
from influence_core.conclusions.forecast import Forecast, distances, forecast_from
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.design.design import Design
from influence_core.design.remaining import comparable, without_rows
from influence_core.design.units import Units
from influence_core.errors import InfluenceError
from influence_core.inference.hypothesis import COEFFICIENT, Hypothesis, Linear, NotEstimable
from influence_core.inference.result import Result
from influence_core.inference.selection import linear, linear_without
from influence_core.inference.testing import linear_in, result_for, result_of, weighed_by_fit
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

    values: Floats  # (q,) what is followed, such as Lβ + shift; NaN if a term has lost a level
    result: Result
    warnings: tuple[str, ...]  # those that the full fit does not have


class Trials(ABC):
    """Each set is fitted once. Nothing here depends on the clock, so a search is repeatable."""

    def __init__(
        self,
        model: Model,
        units: Units,
        deletion: Deletion,
        hypothesis: Hypothesis,
        confidence: float,
        progress: Progress,
    ) -> None:
        self.model, self.units, self.confidence = model, units, confidence
        self.hypothesis, self.full = hypothesis, result_of(model, hypothesis, confidence)
        self._deletion, self._progress, self._stage = deletion, progress, (0.0, "")
        self._kept = max(2, min(200, _ROWS_KEPT // model.design.n))
        self.forecast = lru_cache(self._kept)(self._forecast)
        self.tried: dict[Chosen, Trial | None] = {(): self._start()}

    @abstractmethod
    def _start(self) -> Trial | None:
        """Prepare, and return the trial with all the units."""

    @abstractmethod
    def _try(self, chosen: Chosen, warm: bool) -> Trial | None: ...

    @abstractmethod
    def _forecast(self, chosen: Chosen, depth: Depth) -> Forecast: ...

    @abstractmethod
    def moves(self, values: Floats) -> Floats:
        """(B,) how far (B, q) values lie from those of all the data, in standard errors."""

    @property
    @abstractmethod
    def involved(self) -> Mask:
        """(p,) the coefficients that bear on the test."""

    def effort(self, most: int, least: int) -> int:
        """A count of tries that shrinks as fits get dearer."""
        return max(least, round(most / (1 + self.model.design.n / 10_000)))

    def report(self, share: float, message: str) -> None:
        self._stage = (share, message)
        self._progress(share, message)

    def without(self, chosen: Chosen) -> Trial | None:
        if chosen not in self.tried:
            self.tried[chosen] = self._try(chosen, warm=True)
        return self.tried[chosen]

    def confirm(self, chosen: Chosen) -> Trial | None:
        """Fit from scratch, exactly as the what-if for this set does, and keep that verdict."""
        self.tried[chosen] = self._try(chosen, warm=False)
        return self.tried[chosen]

    def _remaining(self, chosen: Chosen) -> tuple[Ints, Units]:
        """The positions of the other units, and those units among the rows that remain."""
        left = np.delete(np.arange(len(self.units)), chosen)
        rest = self.units.take(left)
        return left, Units(rest.level, rest.codes[~np.isin(self.units.codes, chosen)], rest.labels)

    def _unchanged(self, *_: object) -> None:
        """Report the stage again, which is a chance to cancel."""
        self._progress(*self._stage)


class LinearTrials(Trials):
    """For a hypothesis Lβ + shift = 0, whose values are followed."""

    def _followed(self) -> tuple[str, ...]:
        """The coefficients that L picks out, if that is all it does."""
        return (self.hypothesis.text,) if self.hypothesis.kind == COEFFICIENT else ()

    def _start(self) -> Trial | None:
        model, self._names = self.model, self._followed()
        self._weighed = bool(weighed_by_fit(model, self.hypothesis))
        own = self._weighed and linear_in(model, self.hypothesis)
        self.linear = own or self._linear(model.design)
        # Building L for marginal means costs as much as a refit, and it seldom changes.
        self._steady = not (self._names or self._weighed) and (
            len(linear_without(model.design, self.units, self.hypothesis)) == 1
        )
        self._linears = WeakKeyDictionary({model: self.linear})
        self._refit, self.tests = (
            lru_cache(self._kept)(self._fit),
            lru_cache(self._kept)(self._tests),
        )
        return self._trial(model)

    def moves(self, values: Floats) -> Floats:
        estimates, matrix = self.model.estimates, self.linear.matrix
        moves = values - (matrix @ estimates.beta + self.linear.shift)
        return distances(moves, matrix @ estimates.covariance @ matrix.T)

    @property
    def involved(self) -> Mask:
        return np.asarray(self.linear.matrix.any(axis=0))

    def _try(self, chosen: Chosen, warm: bool) -> Trial | None:
        return self._trial(self._refit(chosen) if warm else self._fit(chosen, warm=False))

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
            own = self.linear
            if not (self._weighed or (warm and self._keeps_linear(design))):
                own = self._linear(design)
            with as_model_error():
                fit = model.refit(design) if warm else model.fit(design, model.options)
                if not fit.estimates.converged:
                    return None
                self._linears[fit] = linear_in(fit, self.hypothesis) if self._weighed else own
        except InfluenceError:
            return None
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
        fit, (left, units) = self._refit(chosen), self._remaining(chosen)
        if fit is None or not len(left):
            return None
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

    def _forecast(self, chosen: Chosen, depth: Depth) -> Forecast:
        found = Forecast.unknown(len(self.units), len(self.linear.matrix))
        if (rest := self._rest(chosen, depth)) is None:
            return found
        fit, left, units, deletion = rest
        own = self._linears[fit]
        steady = self._names or self._weighed or self._keeps_linear(fit.design)
        moving = None if steady else linear_without(fit.design, units, self.hypothesis)
        known = forecast_from(fit.estimates, deletion, own, moving)
        found.growth[left] = known.growth
        if len(own.matrix) == len(self.linear.matrix):
            found.values[left] = known.values
        return found


class TrialsOfAll(LinearTrials):
    """L is not that of the hypothesis but the identity: all coefficients are followed."""

    def _followed(self) -> tuple[str, ...]:
        return self.model.estimates.beta_names
