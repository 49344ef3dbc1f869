"""The process that computes. It reads jobs from standard input and reports in lines of JSON."""

import importlib
import json
import logging
import os
import queue
import signal
import sys
import threading
import time
import warnings
from contextlib import suppress
from typing import Any, TextIO

from influence_core.analyses.board import error_record
from influence_core.analyses.cache import Results
from influence_core.analyses.errors import NotFound, disk_error
from influence_core.analyses.jobs import Job, Task, source_of
from influence_core.analyses.logs import configure_logging
from influence_core.analyses.records import Analysis, choices_from
from influence_core.analyses.settings import Settings
from influence_core.analyses.store import Store
from influence_core.errors import InfluenceError, LimitError

log = logging.getLogger("influence_core.analyses.worker")


class _Stopped(BaseException):
    """Not an Exception, so that no task can catch it by accident."""


def preload() -> None:
    """Import what the first job would otherwise wait for."""
    for name in ("models.gaussian", "models.generalized", "analyses.tasks"):
        with suppress(ImportError):
            importlib.import_module(f"influence_core.{name}")


class _Worker:
    def __init__(self, settings: Settings, version: str, reports: TextIO) -> None:
        self._store, self._results = Store(settings), Results(settings)
        self._version, self._reports = version, reports
        self._orders: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._stop, self._reported = threading.Event(), 0.0

    def listen(self) -> None:
        for line in sys.stdin:
            order = json.loads(line)
            if order == "stop":
                self._stop.set()
            else:
                self._stop.clear()
                self._orders.put(order)
        # The pipe closes however the parent ends, so no worker is ever left behind.
        os._exit(0)

    def work(self) -> None:
        while True:
            error = self._attempt(self._orders.get())
            self._report({"ended": True, "error": error and error_record(error)})

    def _attempt(self, order: dict[str, Any]) -> InfluenceError | None:
        try:
            self._run(order)
        except _Stopped:
            return InfluenceError("The job was stopped.")
        except InfluenceError as error:
            return error
        except MemoryError:
            return LimitError("The server ran out of memory. Try fewer rows or a smaller model.")
        except OSError as error:
            return disk_error(error)
        except Exception:
            log.exception("Task %s failed", order["task"])
            return InfluenceError(
                "This could not be computed because of a fault in Influence Explorer, which is "
                "now in the server's log. Try a simpler model, and please report it."
            )
        return None

    def _run(self, order: dict[str, Any]) -> None:
        task = Task.named(order["task"])
        analysis = Analysis(self._store.upload(order["upload"]), **choices_from(order["choices"]))
        job = Job(analysis, self._store, self._results, self._version, self._progress)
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
            try:
                self._store.upload(analysis.upload.id)
            except NotFound:
                self._results.forget(source_of(analysis.upload))

    def _progress(self, share: float, message: str) -> None:
        if self._stop.is_set():
            raise _Stopped
        if share == 0 or time.monotonic() - self._reported > 0.05:
            self._reported = time.monotonic()
            self._report({"share": min(max(0.0, float(share)), 1.0), "message": message})

    def _report(self, report: dict[str, Any]) -> None:
        print(json.dumps(report), file=self._reports, flush=True)


def main() -> None:
    # Ctrl-C reaches the whole process group, and it is for the parent to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        # Pages come first, but only just: beside any other busy program, a job at 10 gets a tenth
        # of a core.
        os.nice(2)
    # Reports get a pipe of their own, safe from whatever a library prints.
    reports = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    configure_logging()
    warnings.simplefilter("ignore")  # they can quote users' data
    preload()
    start = json.loads(sys.stdin.readline() or sys.exit())
    worker = _Worker(Settings(**start["settings"]), start["version"], reports)
    threading.Thread(target=worker.listen, daemon=True).start()
    worker.work()
