"""Delete every unit: one cheap pass, then the accelerators in turn, then a full refit of the rest.

An accelerator must check its own error, and passes on the units that it cannot vouch for. So a
model that has none still works, only more slowly, and every route gives the same numbers.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.deletion.results import DeletionResults
from influence_core.numerics.parallel import keep_freed_memory, serial_blas
from influence_core.progress import Progress, TimeLeft, silent

# Given units, the most influential first, it yields those that it has recorded, a batch at a time.
# While it prepares it yields empty batches, so that the work can be cancelled.
Route: TypeAlias = Callable[[Ints], Iterator[Ints]]
Partial: TypeAlias = Callable[[Deletion], None]

NO_UNITS: Ints = np.empty(0, dtype=np.intp)
_PARTIAL_SECONDS = 2.0  # between partial results, at least


class Routes(ABC):
    """A model's ways to the estimates without each of some units."""

    results: DeletionResults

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

    def needs_refits(self) -> bool:
        """Whether units that no accelerator serves get a full refit at this depth."""
        return self.results.depth is Depth.EXACT

    def influence(self) -> Floats:
        """(U,) after `one_pass`: larger for the units that should be settled sooner."""
        return self.results.measures["cook_beta_type1"]


@serial_blas
def delete(routes: Routes, progress: Progress = silent, partial: Partial | None = None) -> Deletion:
    """During long work, `partial` gets the results so far, whose `settled` says which are final."""
    keep_freed_memory()
    results, clock = routes.results, TimeLeft(progress)
    settled = np.zeros(len(results.units), dtype=bool)
    shown = time.monotonic() + _PARTIAL_SECONDS

    def run(route: Route, pending: Ints) -> None:
        nonlocal shown
        clock.restart()
        for batch in route(pending) if len(pending) else ():
            settled[batch] = True
            done = int(np.count_nonzero(settled))
            clock.advance(len(batch), len(settled) - done, f"Left out {done:,} of {len(settled):,}")
            if partial and len(batch) and done < len(settled) and time.monotonic() > shown:
                start = time.monotonic()
                partial(replace(routes.outcome(), settled=settled.copy()))
                # Large results take a while to store, and must not take over from the work.
                shown = time.monotonic() + max(_PARTIAL_SECONDS, 20 * (time.monotonic() - start))

    def refits(pending: Ints) -> Iterator[Ints]:
        for unit in pending[:, None]:
            routes.full_refit(int(unit[0]))
            yield unit

    # A unit that a route cannot handle shows up as NaN there, and passes on to the next.
    with np.errstate(all="ignore"):
        fragile = routes.one_pass(progress if results.depth is Depth.QUICK else clock.preparing)
        order = np.argsort(-np.nan_to_num(routes.influence(), nan=np.inf), kind="stable")
        if routes.needs_refits():  # these change the model, so they matter most
            run(refits, order[fragile[order]])
        if results.depth is not Depth.QUICK:
            for route in routes.accelerators():
                run(route, order[~(fragile | settled)[order]])
            if routes.needs_refits():
                run(refits, order[~settled[order]])
        return routes.outcome()


def in_batches(which: Ints, size: int) -> Iterator[Ints]:
    size = max(size, 1)
    return (which[start : start + size] for start in range(0, len(which), size))
