"""Search for a small set of units whose removal reaches a goal.

A greedy path finds a set. Putting members back shrinks it, and a beam over smaller sets looks for
one that the greedy path missed. Forecasts only choose what to refit; refits decide.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.conclusions.changes import changes
from influence_core.conclusions.trials import Chosen, LinearTrials, Trials, joined
from influence_core.deletion.outcome import Depth
from influence_core.inference.result import Result, critical_f
from influence_core.models.options import CR2

_STRIDE = 3  # a greedy step goes this part of the way that seems to be left, then ranks again
_FAR = 0.3  # with this share of the gap left after the greedy path, a beam is not tried
_ALWAYS = 12  # units, up to which it is tried anyway
_DEAD_ENDS = 12
_BEAM_DEPTH = 8
_SWAP_ROUNDS = 12
_TESTED = 30  # units, up to which robust tests are made at every step


@dataclass(frozen=True)
class Goal:
    """Reached about where the gap, direction × estimate + reach × half-interval, turns negative.

    For a term, the root of its F ratio stands for the estimate, and that of its critical value
    for the half-interval.
    """

    change: str  # a key of `changes`
    direction: float
    reach: float


class Search:
    def __init__(self, trials: Trials, goal: Goal, limit: int) -> None:
        self.trials, self.goal, self.limit = trials, goal, limit
        # Among few units each one moves the variances, and with them the standard error, which
        # the quick formulas do not follow.
        deep = Depth.EXACT if trials.model.refits_are_cheap else Depth.APPROXIMATE
        self.depth = deep if len(trials.units) <= trials.effort(100, 0) else Depth.QUICK

    def run(self) -> None:
        """Whatever is found is left among the trials, where `best` finds it."""
        self._greedy()
        hopeless = min(map(self._gap, self.trials.tried)) > _FAR * self._gap(())
        if hopeless and self.best() is None and len(self.trials.units) > _ALWAYS:
            return
        self._shrink()
        size = self._size_to_beat()
        self._beam()
        if self._size_to_beat() < size:
            self._shrink()

    def best(self) -> Chosen | None:
        """The smallest set tried so far, for any goal, that reaches this one; then the clearest."""
        reached = (chosen for chosen in self.trials.tried if self.reached(chosen))
        return min(reached, key=lambda chosen: (len(chosen), self._gap(chosen)), default=None)

    def reached(self, chosen: Chosen) -> bool:
        trials = self.trials
        trial = trials.without(chosen)
        if trial is None:
            return False
        estimate, p_value = np.array([trial.result.estimate, trial.result.p_value])
        return bool(changes(estimate, p_value, trials.full, trials.confidence)[self.goal.change])

    def _size_to_beat(self) -> int:
        best = self.best()
        return self.limit + 1 if best is None else len(best)

    def _gap(self, chosen: Chosen) -> float:
        trial = self.trials.without(chosen)
        if trial is None:
            return np.inf
        return float(self._gaps(*self._size(trial.result)))

    def _size(self, result: Any) -> tuple[Floats, Floats]:
        """The estimate and half-interval of a `Result`, or of each row in a table of them.

        The interval holds any adjustment of the error, and Tukey's.
        """
        if not self.trials.hypothesis.is_term:
            return np.asarray(result.estimate), np.asarray(result.upper - result.lower) / 2
        df_num: Any = np.asarray(result.df_num)
        df = np.asarray(result.df)
        ratio = np.asarray(result.statistic) / np.where(np.isinf(df), df_num, 1)
        return np.sqrt(ratio), np.sqrt(critical_f(df_num, df, self.trials.confidence))

    def _gaps(self, estimate: Floats | float, half: Floats | float) -> Floats:
        goal = self.goal
        if goal.reach < 0:  # to lose significance, the estimate must not overshoot either
            return np.abs(estimate) - half
        return np.asarray(goal.direction * estimate + goal.reach * half)

    def _ranked(self, chosen: Chosen) -> tuple[Ints, Floats]:
        """The units that could go next, the most promising first, and the gap after each."""
        trial = self.trials.without(chosen)
        if trial is None:
            return np.empty(0, dtype=np.intp), np.empty(0)
        gaps = self._next_gaps(chosen, trial.result)
        order = np.argsort(gaps, kind="stable")[: np.isfinite(gaps).sum()]
        return order, gaps[order]

    def _next_gaps(self, chosen: Chosen, result: Result) -> Floats:
        trials = self.trials
        if not isinstance(trials, LinearTrials):
            roots = trials.forecast(chosen, self.depth).values[:, 0]
            return self._gaps(roots / np.sqrt(result.df_num), self._size(result)[1])
        # Robust errors follow the residuals, of which a deletion's own errors say little.
        if trials.model.options.df == CR2 and (
            not chosen or len(trials.units) <= trials.effort(_TESTED, 0)
        ):
            gaps, table = np.full(len(trials.units), np.nan), trials.tests(chosen)
            if len(table):
                gaps[table.index] = self._gaps(*self._size(table))
            return gaps
        forecast, (estimate, half) = trials.forecast(chosen, self.depth), self._size(result)
        if trials.hypothesis.is_term:
            return self._gaps(estimate * forecast.growth, half)
        return self._gaps(forecast.values[:, 0], half * forecast.growth)

    def _greedy(self) -> None:
        chosen: Chosen = ()
        barred: list[int] = []
        while (room := self._size_to_beat() - 1 - len(chosen)) > 0 and len(barred) < _DEAD_ENDS:
            order, gaps = self._ranked(chosen)
            allowed = ~np.isin(order, barred)
            order, gap = order[allowed], self._gap(chosen)
            if not len(order):
                return
            closed = gap + np.cumsum(gaps[allowed][:room] - gap) < 0
            needed = int(closed.argmax()) + 1 if closed.any() else len(closed)
            count = max(1, needed // _STRIDE)
            while self.trials.without(joined(chosen, order[:count])) is None and count:
                count //= 2
            barred += [] if count else [int(order[0])]
            chosen = joined(chosen, order[:count])

    def _shrink(self) -> None:
        """Put back one weak member, or two in exchange for one other unit, while that works."""
        for _ in range(self.trials.effort(_SWAP_ROUNDS, 2)):
            best = self.best()
            if best is None or len(best) == 1 or not self._shrunk(best):
                return

    def _shrunk(self, chosen: Chosen) -> bool:
        weakest = self._weakest(chosen)[: self.trials.effort(5, 2)]
        # In a large set, several members may be spare.
        count = len(chosen) // 8
        while count > 1:
            if self.reached(_less(chosen, tuple(self._weakest(chosen)[:count]))):
                return True
            count //= 4
        if any(self.reached(_less(chosen, (unit,))) for unit in weakest):
            return True
        for pair in combinations(weakest, 2):
            base = _less(chosen, pair)
            if any(self.reached(joined(base, [unit])) for unit in self._ranked(base)[0][:1]):
                return True
        return False

    def _weakest(self, chosen: Chosen) -> list[int]:
        """Members in the order of how little each does by itself."""
        order, _ = self._ranked(())
        return order[np.isin(order, chosen)][::-1].tolist()

    def _beam(self) -> None:
        """Sets of each smaller size in turn, grown from the few best of the size before."""
        few = len(self.trials.units) <= 20
        depth = self._size_to_beat() - 1
        if depth > _BEAM_DEPTH and not few:
            return
        width = self.trials.effort(6 if few else 4, 1)
        beam: list[Chosen] = [()]
        for _ in range(depth):
            promise: dict[Chosen, float] = {}
            for chosen in beam:
                order, gaps = self._ranked(chosen)
                for unit, gap in zip(order[: 2 * width], gaps, strict=False):
                    grown = joined(chosen, [unit])
                    promise[grown] = min(gap, promise.get(grown, np.inf))
            candidates = sorted(promise, key=promise.__getitem__)[: 2 * width]
            if any(self.reached(chosen) for chosen in candidates):
                return
            beam = sorted(candidates, key=self._gap)[:width]


def _less(chosen: Chosen, members: tuple[int, ...]) -> Chosen:
    return tuple(sorted(set(chosen) - set(members)))
