"""Computing one step of a job in a worker process, and watching that process from its parent."""

import importlib
import logging
import os
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

from influence_core.analyses.cache import Results
from influence_core.analyses.errors import disk_error
from influence_core.analyses.job_queue import JobQueue, too_large
from influence_core.analyses.job_state import Order
from influence_core.analyses.jobs import ChunksNeeded, Job, Task, source_of
from influence_core.analyses.records import Analysis, Upload, choices_from
from influence_core.analyses.settings import Settings
from influence_core.analyses.store import Store
from influence_core.errors import InfluenceError, LimitError
from influence_core.numerics.guard import numerical_guard

_BEAT, _GRACE = 0.3, 1.0  # seconds between heartbeats, and for a step to stop by itself

log = logging.getLogger(__name__)


class _Stopped(BaseException):
    """Not an Exception, so that no task can catch it by accident."""


def preload() -> None:
    """Import what the first job would otherwise wait for."""
    for name in ("models.gaussian", "models.generalized", "analyses.tasks"):
        with suppress(ImportError):
            importlib.import_module(f"influence_core.{name}")


def thread_limits(settings: Settings) -> dict[str, str]:
    threads = str(settings.worker_threads or os.cpu_count())
    return {f"{name}_NUM_THREADS": threads for name in ("OMP", "OPENBLAS", "MKL")}


class Worker:
    """Made once in each worker process."""

    def __init__(self, settings: Settings, version: str) -> None:
        if hasattr(os, "nice"):
            # Pages come first, but only just: beside any other busy program, a job at 10 gets a
            # tenth of a core.
            os.nice(2)
        warnings.simplefilter("ignore")  # they can quote users' data
        self._store, self._results, self._version = Store(settings), Results(settings), version

    def attempt(
        self, order: Order, report: Callable[[float, str], bool]
    ) -> tuple[InfluenceError | None, Any]:
        """Any error, and any chunks that it needs first. `report` returns False to stop it."""
        reported = 0.0

        def progress(share: float, message: str) -> None:
            nonlocal reported
            if time.monotonic() - reported > 0.1 or (share == 0 and not order["chunk"]):
                reported = time.monotonic()
                if not report(min(max(0.0, float(share)), 1.0), message):
                    raise _Stopped

        try:
            with numerical_guard():
                self._run(order, progress)
        except ChunksNeeded as needed:
            return None, needed.gathering
        except _Stopped:
            return InfluenceError("The job was stopped."), None
        except InfluenceError as error:
            return error, None
        except MemoryError:
            advice = "Try fewer rows or a smaller model."
            return LimitError(f"The server ran out of memory. {advice}"), None
        except OSError as error:
            return disk_error(error), None
        except Exception:
            log.exception("Task %s failed", order["task"])
            return InfluenceError(
                "This could not be computed because of a fault in Influence Explorer, which is "
                "now in the server's log. Try a simpler model, and please report it."
            ), None
        return None, None

    def _run(self, order: Order, progress: Callable[[float, str], None]) -> None:
        task = Task.named(order["task"])
        # Not from the store: the first to ask may have deleted their copy, while others still wait.
        upload = Upload(**order["upload"])
        analysis = Analysis(upload, **choices_from(order["choices"]))
        spreads = not order["chunk"]
        job = Job(analysis, self._store, self._results, self._version, progress, spreads=spreads)
        key = job.key(task, order["arguments"])
        if key != order["key"]:
            raise LimitError(
                "The server and its workers have different INFLUENCE_MAX_ settings. "
                "Ask whoever runs the server to make them equal."
            )
        try:
            # The asker did not find it in the shared cache, whatever this process remembers.
            self._results.memory.drop(key)
            job.result(task, **order["arguments"])
        finally:
            # Its own record is looked at first, since `holds` reads everyone's.
            if not self._store.exists(upload) and not self._store.holds(source_of(upload)):
                self._results.forget(source_of(upload))


class Watch:
    """Heartbeats and the memory limit come from the parent, so a step that hangs still has them."""

    def __init__(self, queue: JobQueue, order: Order, pid: int, reserved: bool) -> None:
        self._queue, self._order, self._pid, self._reserved = queue, order, pid, reserved
        self._beaten, self.wanted = time.monotonic(), True

    def must_kill(self) -> bool:
        """An unwanted step has a moment to stop by itself, which keeps its process warm."""
        if 0 < self._queue.settings.job_memory_mb < megabytes(self._pid):
            self._queue.finish(self._order, too_large(self._queue.settings))
            return True
        if self.wanted and time.monotonic() - self._beaten > _BEAT:
            self._beaten = time.monotonic()
            self.wanted = self._queue.beat(self._order, self._reserved)
        return not self.wanted and time.monotonic() - self._beaten > _GRACE


def megabytes(pid: int) -> float:
    try:
        return psutil.Process(pid).memory_info().rss / 1e6
    except psutil.Error:
        return 0.0
