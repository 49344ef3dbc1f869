"""Refits of both models of a likelihood ratio without sets of units."""

from functools import lru_cache

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.conclusions.forecast import Forecast
from influence_core.conclusions.trials import Chosen, LinearTrials, Trial, Trials
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.design.units import Units
from influence_core.errors import InfluenceError
from influence_core.inference.hypothesis import RATIO, Hypothesis
from influence_core.inference.likelihood_ratio import Ratio, ratio_of, ratios_without
from influence_core.models.model import Model
from influence_core.progress import Progress


def trials_for(
    model: Model,
    units: Units,
    deletion: Deletion,
    hypothesis: Hypothesis,
    confidence: float,
    progress: Progress,
) -> Trials:
    kind = RatioTrials if hypothesis.kind == RATIO else LinearTrials
    return kind(model, units, deletion, hypothesis, confidence, progress)


class RatioTrials(Trials):
    """The one value that is followed is the root of χ², which is on the scale of z."""

    def _start(self) -> Trial:
        self._ratio = ratio_of(self.model, self.hypothesis.text)
        self._refit = lru_cache(self._kept // 2)(self._fit)
        return Trial(np.sqrt([self.full.statistic]), self.full, ())

    def moves(self, values: Floats) -> Floats:
        return np.asarray(np.abs(values[:, 0] - np.sqrt(self.full.statistic)))

    @property
    def involved(self) -> Mask:
        return np.ones(len(self.model.estimates.beta), dtype=bool)

    def _fit(self, chosen: Chosen, warm: bool = True) -> Ratio | None:
        self._unchanged()
        try:
            return self._ratio.without(np.isin(self.units.codes, chosen), warm)
        except InfluenceError:
            return None

    def _try(self, chosen: Chosen, warm: bool) -> Trial | None:
        ratio = self._refit(chosen) if warm else self._fit(chosen, warm=False)
        if ratio is None:
            return None
        try:
            result = ratio.result()
        except InfluenceError:
            return None
        known = (*self.model.warnings, *self._ratio.full.warnings)
        new = tuple(warning for warning in ratio.full.warnings if warning not in known)
        same = result.df_num == self.full.df_num
        return Trial(np.sqrt([result.statistic if same else np.nan]), result, new)

    def _forecast(self, chosen: Chosen, depth: Depth) -> Forecast:
        """Short of exact deletions, a unit is taken to change χ² as it does on all the data."""
        statistic = np.full(len(self.units), np.nan)
        if not chosen:
            own = self._deletion if self._ratio.full is self.model else None
            statistic = ratios_without(self._ratio, self.units, own, self._unchanged).statistic
        elif depth is Depth.EXACT and (ratio := self._refit(chosen)):
            left, units = self._remaining(chosen)
            if len(left):
                statistic[left] = ratios_without(ratio, units, None, self._unchanged).statistic
        elif trial := self.without(chosen):
            alone = self.forecast((), Depth.EXACT).values[:, 0] ** 2 - self.full.statistic
            statistic = np.maximum(trial.result.statistic + alone, 0)
            statistic[list(chosen)] = np.nan
        return Forecast(np.sqrt(statistic)[:, None], np.ones(len(statistic)))
