"""Delete every unit: one cheap pass, then the accelerators in turn, then a full refit of the rest.

An accelerator must check its own error, and passes on the units that it cannot vouch for. So a
model that has none still works, only more slowly, and every route gives the same numbers.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion import statuses
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.deletion.results import ByUnitValues, DeletionResults
from influence_core.errors import ModelError
from influence_core.numerics.guard import as_model_error
from influence_core.numerics.parallel import keep_freed_memory, serial_blas
from influence_core.progress import Progress, TimeLeft, silent

# Given units, the most influential first, it yields those that it has recorded, a batch at a time.
# While it prepares it yields empty batches, so that the work can be cancelled.
Route: TypeAlias = Callable[[Ints], Iterator[Ints]]
Partial: TypeAlias = Callable[[Deletion], None]

NO_UNITS: Ints = np.empty(0, dtype=np.intp)
_PARTIAL_SECONDS = 2.0  # between partial results, at least


@dataclass(frozen=True)
class ByUnit:
    """A route whose work is mostly each unit's own, so that it can be given a few at a time."""

    route: Route
    # Roughly what each of these units takes, from the problem alone; 0 if the route skips it.
    seconds: Callable[[Ints], Floats | float]
    # Does ahead, for all of these units, what the route would otherwise do for each few.
    prepare: Callable[[Ints], object] = lambda _: None

    def __call__(self, pending: Ints) -> Iterator[Ints]:
        return self.route(pending)


class Routes(ABC):
    """A model's ways to the estimates without each of some units."""

    results: DeletionResults
    progress: Progress = staticmethod(silent)  # the driver's, for a route's preparations
    prepared: Any = None  # what a `ByUnit` has done ahead: arrays, or a frozen dataclass of them

    @abstractmethod
    def one_pass(self, progress: Progress) -> Mask:
        """Record what Depth.QUICK needs. Returns the units that only a full refit can serve."""

    def accelerators(self) -> Iterable[Route]:
        """For the depth of `results`, the quickest first."""
        return ()

    @abstractmethod
    def full_refit(self, unit: int) -> None:
        """Record a unit, from a model that is built again on the remaining rows."""

    @abstractmethod
    def outcome(self) -> Deletion:
        """What has been recorded so far, with the model's own measures."""

    def by_unit(self) -> list[ByUnitValues]:
        """All that one route leaves for a later one or for `outcome`, beyond `results`.

        Work that is taken up from a checkpoint knows nothing else of what went before.
        """
        return []

    def needs_refits(self) -> bool:
        """Whether units that no accelerator serves get a full refit at this depth."""
        return self.results.depth is Depth.EXACT

    def influence(self) -> Floats:
        """(U,) after `one_pass`: larger for the units that should be settled sooner."""
        return self.results.measures["cook_beta_type1"]


class Run:
    """One deletion under way: the one pass, and then each of `steps` in turn."""

    def __init__(
        self, routes: Routes, progress: Progress = silent, partial: Partial | None = None
    ) -> None:
        keep_freed_memory()
        self.routes, self._partial, self._clock = routes, partial, TimeLeft(progress)
        self._shown = time.monotonic() + _PARTIAL_SECONDS
        depth, count = routes.results.depth, len(routes.results.units)
        routes.progress = progress if depth is Depth.QUICK else self._clock.preparing
        self.settled, self.fragile = np.zeros((2, count), dtype=bool)
        self.order = NO_UNITS  # the most influential first
        self.refit_seconds = 0.0  # roughly; only a cut into chunks needs it

        # Each step is a route and, once the one pass is made, the units that it may be offered.
        self.steps: list[tuple[Route, Callable[[], Mask]]] = []
        refits = ByUnit(self._refits, lambda _: self.refit_seconds)
        if routes.needs_refits():  # these change the model, so they matter most
            self.steps.append((refits, lambda: self.fragile))
        if depth is not Depth.QUICK:
            self.steps += [(route, lambda: ~self.fragile) for route in routes.accelerators()]
            if routes.needs_refits():
                self.steps.append((refits, lambda: ~self.settled))

    def one_pass(self) -> None:
        self.fragile = self.routes.one_pass(self.routes.progress)
        influence = np.nan_to_num(self.routes.influence(), nan=np.inf)
        self.order = np.argsort(-influence, kind="stable")

    def pending(self, step: int) -> Ints:
        return self.order[(self.steps[step][1]() & ~self.settled)[self.order]]

    def take(self, step: int, pending: Ints) -> None:
        settled, clock = self.settled, self._clock
        clock.restart()
        for batch in self.steps[step][0](pending) if len(pending) else ():
            settled[batch] = True
            done = int(np.count_nonzero(settled))
            clock.advance(len(batch), len(settled) - done, f"Left out {done:,} of {len(settled):,}")
            start = time.monotonic()
            if self._partial and len(batch) and done < len(settled) and start > self._shown:
                self._partial(self.so_far())
                # Large results take a while to store, and must not take over from the work.
                now = time.monotonic()
                self._shown = now + max(_PARTIAL_SECONDS, 20 * (now - start))

    def so_far(self) -> Deletion:
        return replace(self.routes.outcome(), settled=self.settled.copy())

    def _refits(self, pending: Ints) -> Iterator[Ints]:
        for unit in pending[:, None]:
            try:
                with as_model_error():
                    self.routes.full_refit(int(unit[0]))
            except ModelError as error:
                self.routes.results.blank(unit, ["actual"])
                self.routes.results.withhold(unit, statuses.refused(error))
            yield unit


@serial_blas
def delete(routes: Routes, progress: Progress = silent, partial: Partial | None = None) -> Deletion:
    """During long work, `partial` gets the results so far, whose `settled` says which are final."""
    # A unit that a route cannot handle shows up as NaN there, and passes on to the next.
    with np.errstate(all="ignore"):
        run = Run(routes, progress, partial)
        run.one_pass()
        for step in range(len(run.steps)):
            run.take(step, run.pending(step))
        return routes.outcome()


def in_batches(which: Ints, size: int) -> Iterator[Ints]:
    size = max(size, 1)
    return (which[start : start + size] for start in range(0, len(which), size))
