"""Pairs and small sets of units that move the fixed effects together, though not alone.

Refitting without one unit and then applying the update formulas screens all of its pairs at once,
and uncovers a partner that it was masking. The best pairs grow into larger sets in the same way.
"""

from itertools import combinations
from numbers import Integral

import numpy as np
import pandas as pd

from influence_core.arrays import Ints
from influence_core.conclusions.changes import change_words, default_coefficient
from influence_core.conclusions.ratio_trials import trials_for
from influence_core.conclusions.trials import Chosen, Trials, TrialsOfAll, joined
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.design.units import Units
from influence_core.diagnostics.units_table import chosen_distance
from influence_core.errors import ModelError
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.result import CONFIDENCE
from influence_core.models.model import Model
from influence_core.progress import Progress, silent

LARGEST = 4
MATTERS = 1.0  # a move of this many standard errors
_BEYOND_ONE = 1.5  # times the move of its strongest member, for a set to be more than that member
_MASKING = 1.25  # times the sum of its parts' moves, for them to be masking each other
_LISTED = 10
_COLUMNS = ["units", "size", "rows", "together", "alone", "masked"]


def joint_influence(
    model: Model,
    units: Units,
    deletion: Deletion,
    *,
    coefficient: Hypothesis | str | None = None,
    largest: int = LARGEST,
    confidence: float = CONFIDENCE,
    progress: Progress = silent,
) -> pd.DataFrame:
    """A row a set, from an exact `deletion` of the same units; masked sets come first.

    `together` is the set's move and `alone` the largest of any member, in the full fit's standard
    errors: of the hypothesis `coefficient`, or else the root of Cook's distance for all the fixed
    effects. For a term it is the largest move of any contrast within the term, and for a
    likelihood ratio the move of the root of χ².
    """
    if not (isinstance(largest, Integral) and 2 <= largest <= 10):
        raise ModelError(f"The largest set is {largest}. Give a whole number from 2 to 10.")
    every = coefficient is None
    hypothesis = Hypothesis.of(default_coefficient(model) if coefficient is None else coefficient)
    if every:  # raises if the coefficients are too highly correlated for a joint distance
        chosen_distance(model.estimates, model.estimates.beta[None], model.estimates.beta_names)
    inputs = model, units, deletion, hypothesis, confidence, progress
    sets = _Sets(TrialsOfAll(*inputs) if every else trials_for(*inputs))
    beam: list[Chosen] = [(int(unit),) for unit in sets.seeds(deletion)]
    for size in range(2, largest + 1):
        sets.trials.report((size - 2) / (largest - 1), f"Screening sets of {size}")
        beam = sets.grow(beam)
    table = pd.DataFrame(
        [sets.record(chosen) for chosen in sets.listed()],
        columns=[*_COLUMNS, "estimate", "p_value", "change"],
    )
    return table[_COLUMNS] if coefficient is None else table


class _Sets:
    def __init__(self, trials: Trials) -> None:
        self.trials = trials
        self.alone = trials.moves(trials.forecast((), Depth.EXACT).values)

    def move(self, chosen: Chosen) -> float:
        if len(chosen) == 1:
            return float(self.alone[chosen[0]])
        trial = self.trials.without(chosen)
        return np.nan if trial is None else float(self.trials.moves(trial.values[None])[0])

    def seeds(self, deletion: Deletion) -> Ints:
        """The leading units on each sign of influence. A masked one shows only in its leverage."""
        estimates, count = self.trials.model.estimates, len(self.alone)
        with np.errstate(invalid="ignore", divide="ignore"):
            growth = deletion.errors / estimates.errors
            own = growth[:, self.trials.involved]
            signs = [
                self.alone,
                deletion.measures.get("leverage", self.alone),
                own.max(axis=1, initial=0) / growth.min(axis=1, initial=np.inf),
                -own.min(axis=1, initial=np.inf),
            ]
        ranks = np.full(count, count)
        for values in signs:
            order = np.argsort(-values, kind="stable")
            ranks[order] = np.minimum(ranks[order], np.arange(count))
        order = np.argsort(ranks, kind="stable")
        return order[np.isfinite(self.alone[order])][: self.trials.effort(32, 6)]

    def grow(self, beam: list[Chosen]) -> list[Chosen]:
        """Refit the sets of one more unit that promise the most, and the most beyond their sum."""
        width = self.trials.effort(6, 2)
        total: dict[Chosen, float] = {}
        excess: dict[Chosen, float] = {}
        for chosen in beam:
            moves = self.trials.moves(self.trials.forecast(chosen, Depth.QUICK).values)
            for promise, values in (
                (total, moves),
                (excess, moves - self.move(chosen) - self.alone),
            ):
                for unit in np.argsort(-values, kind="stable")[:width]:
                    if np.isfinite(values[unit]):
                        promise[joined(chosen, [unit])] = values[unit]
        best = (sorted(p, key=p.__getitem__, reverse=True)[:width] for p in (total, excess))
        grown = dict.fromkeys(chosen for ranked in best for chosen in ranked)
        return [chosen for chosen in grown if np.isfinite(self.move(chosen))]

    def listed(self) -> list[Chosen]:
        """Masked sets, then sets that merely add up, of which near copies are left out."""
        screened = [c for c, trial in self.trials.tried.items() if trial and len(c) > 1]
        screened.sort(key=lambda c: (0 if self._masked(c) else len(c), -self.move(c)))
        found: list[Chosen] = []
        for chosen in screened:
            copy = any(2 * len({*chosen} & {*other}) >= len(chosen) for other in found)
            if len(found) == _LISTED or (copy and not self._masked(chosen)):
                continue
            if self._joint(chosen) and self.trials.confirm(chosen) and self._joint(chosen):
                found.append(chosen)
        return found

    def _masked(self, chosen: Chosen) -> bool:
        return bool(self.move(chosen) >= _MASKING * self.alone[list(chosen)].sum())

    def _joint(self, chosen: Chosen) -> bool:
        """It matters, and either no part of it does or the rest was masking that part."""
        move, alone = self.move(chosen), self.alone[list(chosen)]
        if not move >= max(MATTERS, _BEYOND_ONE * alone.max()):
            return False
        parts = (part for size in {1, len(chosen) - 1} for part in combinations(chosen, size))
        for part in sorted(parts, key=lambda part: (len(part), part not in self.trials.tried)):
            rest = alone.sum() - self.alone[list(part)].sum()
            if self.move(part) >= MATTERS and move < _MASKING * (self.move(part) + rest):
                return False
        return True

    def record(self, chosen: Chosen) -> tuple[object, ...]:
        trials, members = self.trials, list(chosen)
        trial = trials.without(chosen)
        assert trial is not None
        estimate, p_value = trial.result.estimate, trial.result.p_value
        words = change_words(
            np.array([estimate]), np.array([p_value]), trials.full, trials.confidence
        )
        return (
            tuple(trials.units.labels[members].tolist()),
            len(chosen),
            int(trials.units.sizes[members].sum()),
            self.move(chosen),
            self.alone[members].max(),
            self._masked(chosen),
            estimate,
            p_value,
            words[0],
        )
