"""A fit's residuals beside those of simulated responses, the same whatever the order of rows."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from influence_core.arrays import Floats, Ints
from influence_core.errors import InfluenceError
from influence_core.models.model import Model
from influence_core.models.refits import refit_without
from influence_core.models.simulation import Draws, Residuals
from influence_core.progress import Progress, silent

MOST_ROWS = 100_000  # larger data are judged by a sample
_SAMPLE = 40_000
_CELLS = 1_000_000  # rows × responses at a time
_SEED = 1


class Simulated:
    def __init__(self, model: Model, progress: Progress = silent) -> None:
        self.model, self.simulator, self._progress = model, model.simulator(), progress
        self.observed = self.simulator.observed(standardized=True)
        assert self.observed.standardized is not None
        self.standardized: Floats = self.observed.standardized[:, 0]
        self.known = np.isfinite(self.standardized)

    @cached_property
    def order(self) -> Ints:
        """The rows by the size of their residuals, and then by their groups."""
        design = self.model.design
        sizes = np.round(np.abs(np.nan_to_num(self.standardized)), 4)
        return np.lexsort((*(g.codes for g in design.groupings.values()), design.y, sizes))

    def draws(self) -> Draws:
        return Draws(np.argsort(self.order) * 1.0, _SEED)

    @property
    def count(self) -> int:
        budget = 1_000_000 if self.model.refits_are_cheap else 100_000
        return int(np.clip(budget // self.model.design.n, 30, 200))

    @cached_property
    def everything(self) -> Residuals:
        """(n, 1 + B) each, the observed response first. A row without a residual has NaN."""
        draws, parts = self.draws(), [self.observed]
        size = max(1, _CELLS // self.model.design.n)
        for done in range(0, self.count, size):
            self._progress(done / self.count, "Simulating from the model")
            parts.append(self.simulator.drawn(draws, min(size, self.count - done), True))
        standardized = np.hstack([p.standardized for p in parts if p.standardized is not None])
        standardized = np.where(self.known[:, None], np.nan_to_num(standardized), np.nan)
        return Residuals(np.hstack([p.scores for p in parts]), self.observed.squares, standardized)

    @property
    def residuals(self) -> Floats:
        assert self.everything.standardized is not None
        return self.everything.standardized

    @cached_property
    def draws_responses(self) -> bool:
        """Whether the model has a distribution of its own, which quantile residuals undo."""
        model = self.model
        own = model.options.family != "gaussian"
        return own and model.drawn_responses(np.random.default_rng(0), 1, True) is not None

    @cached_property
    def in_order(self) -> Model:
        """The model with its rows in `order`, so that they get the same random numbers."""
        model, order = self.model, self.order
        by_position: Any = model.design.data.iloc  # with which `take` also permutes
        positions: Any = order
        design = replace(model.design, data=by_position).take(positions)
        same = type(model)(design, model.options, model.state)
        with suppress(InfluenceError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            if np.allclose(same.fitted().conditional, model.fitted().conditional[order], 1e-5):
                return same
        return model.refit(design)  # its state depends on the order of the rows

    def quantile_residuals(self) -> Floats:
        """(n,) the normal score of each response's rank among draws, with ties broken at random.

        The draws are given the predicted random effects (Dunn and Smyth 1996, by simulation).
        """
        model, rng = self.in_order, np.random.default_rng(_SEED)
        y = model.design.y[:, None]
        count = int(np.clip(20_000_000 // len(y), 40, 1000))
        below, tied = np.zeros(len(y)), np.ones(len(y))
        for drawn in responses(model, rng, count):
            below += (drawn < y).sum(axis=1)
            tied += (drawn == y).sum(axis=1)
        found = np.empty(len(y))
        found[self.order] = ndtri((below + rng.uniform(1e-9, 1, len(y)) * tied) / (count + 1))
        return found


def responses(model: Model, rng: np.random.Generator, count: int) -> Iterator[Floats]:
    """`count` in all, some columns at a time, given the predicted random effects."""
    size = max(1, _CELLS // model.design.n)
    for done in range(0, count, size):
        drawn = model.drawn_responses(rng, min(size, count - done), True)
        assert drawn is not None
        yield drawn


def bounded(whole: Simulated, progress: Progress = silent) -> Simulated:
    """For large data, the fit to a random sample: of whole groups, if there are many."""
    design, draws = whole.model.design, whole.draws
    if design.n <= MOST_ROWS:
        return whole
    share = _SAMPLE / design.n
    many = [g for g in design.groupings.values() if share * len(g.labels) >= 30]
    if many:
        outer = min(many, key=lambda grouping: len(grouping.labels))
        lots = draws().for_groups(outer, 1, 1)[outer.codes, 0, 0]
    else:
        lots = draws().for_rows(1)[:, 0]
    progress(0, "Fitting a sample of the rows")
    model = refit_without(whole.model, lots > np.quantile(lots, share)).model
    return whole if model is None else Simulated(model, progress)
