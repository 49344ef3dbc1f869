"""A bounded pool of warm worker processes, each watched by a thread.

The web server has one when it runs alone, and each Celery worker has one otherwise. The watcher
sends the heartbeats and enforces the limits, so a job that never returns can still be stopped.
"""

import json
import logging
import os
import queue
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import psutil

from influence_core.analyses.board import Board, Ticket, error_from, worker_died
from influence_core.analyses.errors import ServiceError
from influence_core.analyses.settings import Settings
from influence_core.errors import InfluenceError, LimitError

SHORT = 5.0  # seconds; a job that runs longer may not hold the last free worker
_TICK, _BEAT, _GRACE = 0.05, 0.3, 1.0
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL")

log = logging.getLogger(__name__)


class _Process:
    """A fresh interpreter: it inherits nothing, and starts the same way on every platform."""

    def __init__(self, settings: Settings, version: str) -> None:
        threads = str(settings.worker_threads or os.cpu_count())
        environment = {f"{name}_NUM_THREADS": threads for name in _THREAD_VARIABLES}
        environment["PYTHONPATH"] = os.pathsep.join(path or os.curdir for path in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", "import influence_core.analyses.worker as w; w.main()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | environment,
            text=True,
        )
        self.reports: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        self.send({"settings": asdict(settings), "version": version})

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def send(self, order: Any) -> None:
        with suppress(OSError, ValueError):  # a dead process shows as the end of its reports
            print(json.dumps(order), file=self._process.stdin, flush=True)

    def megabytes(self) -> float:
        try:
            process = psutil.Process(self._process.pid)
            # On Windows, a virtual environment's python.exe only launches the real one.
            family = [process, *(process.children() if psutil.WINDOWS else ())]
            return sum(member.memory_info().rss for member in family) / 1e6
        except psutil.Error:
            return 0.0

    def stop(self) -> None:
        """Ask first, for that keeps the process warm."""
        self.send("stop")
        deadline = time.monotonic() + _GRACE
        with suppress(queue.Empty):
            while report := self.reports.get(timeout=max(deadline - time.monotonic(), 0)):
                if "ended" in report:
                    return
        self.kill()

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines, suppress(ValueError):
            for line in lines:
                self.reports.put(json.loads(line))
        self.reports.put(None)


class Crew:
    def __init__(self, settings: Settings, version: str) -> None:
        self._settings, self._version, self._board = settings, version, Board(settings)
        self._long_places = threading.Semaphore(settings.workers - 1)
        self._closed = threading.Event()
        self._changed = threading.Condition()
        self._calls = 0
        self._threads: list[threading.Thread] = []

    def wake(self) -> None:
        """Say that the board may hold work. The first call starts the processes."""
        with self._changed:
            while len(self._threads) < self._settings.workers:
                place = len(self._threads)
                self._threads.append(
                    threading.Thread(target=self._serve, args=[place], daemon=True)
                )
                self._threads[-1].start()
            self._calls += 1
            self._changed.notify_all()

    def close(self) -> None:
        """Running jobs go back on the board."""
        with self._changed:
            self._closed.set()
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()

    def _serve(self, place: int) -> None:
        process = None
        while not self._closed.is_set():
            calls = self._calls
            try:
                if process is None or not process.alive:
                    process = _Process(self._settings, self._version)
                if self._take_a_job(process):
                    self.wake()  # its end may let another of that visitor's jobs start
                    continue
            except (ServiceError, OSError):
                log.exception("A worker could not take or report a job")
                if process:
                    process.kill()
                self._closed.wait(2)
            with self._changed:
                if calls == self._calls and not self._closed.is_set():
                    self._changed.wait()
        if process:
            process.kill()

    def _take_a_job(self, process: _Process) -> bool:
        with self._changed:
            long_too = self._long_places.acquire(blocking=False)
            ticket = None
            try:
                ticket = self._board.claim(self._version, long_too=long_too)
            finally:
                if long_too and not (ticket and ticket.long):
                    self._long_places.release()
        if ticket is None:
            return False
        try:
            self._watch(process, ticket)
        finally:
            if ticket.long:
                self._long_places.release()
        return True

    def _watch(self, process: _Process, ticket: Ticket) -> None:
        process.send(
            {
                name: getattr(ticket, name)
                for name in ("key", "upload", "choices", "task", "arguments")
            }
        )
        started = beaten = time.monotonic()
        while True:
            with suppress(queue.Empty):
                report = process.reports.get(timeout=_TICK)
                if report is None or "ended" in report:
                    return self._conclude(process, ticket, report)
                ticket.share, ticket.message = report["share"], report["message"]
            seconds = time.monotonic() - started
            if excess := self._excess(seconds, process.megabytes()):
                process.kill()
                return self._board.finish(ticket, excess)
            if self._closed.is_set():
                return self._board.put_back(ticket, long=False)
            if time.monotonic() - beaten < _BEAT:
                continue
            beaten = time.monotonic()
            if not self._board.beat(ticket, ticket.share, ticket.message):
                return process.stop()
            if seconds > SHORT and not ticket.long and self._must_give_way(ticket):
                process.stop()
                return self._board.put_back(ticket, long=True)

    def _conclude(self, process: _Process, ticket: Ticket, report: dict[str, Any] | None) -> None:
        error: InfluenceError | None = None
        if report is None:
            log.warning("A worker process died during %s", ticket.task)
            process.kill()
            error = worker_died()
        elif report["error"]:
            error = error_from(report["error"])
        self._board.finish(ticket, error)
        # Memory left over from this job must not count against the next.
        if process.megabytes() > (self._settings.job_memory_mb or float("inf")) / 2:
            process.kill()

    def _must_give_way(self, ticket: Ticket) -> bool:
        """Take a place for long jobs if one is free. If none is, yield to a waiting short job."""
        with self._changed:
            ticket.long = self._long_places.acquire(blocking=False)
        return not ticket.long and self._board.short_job_waits(self._version)

    def _excess(self, seconds: float, megabytes: float) -> LimitError | None:
        time_limit, memory_limit = self._settings.job_seconds, self._settings.job_memory_mb
        remedy = "Try fewer rows, a higher level or a smaller model, or raise"
        if time_limit and seconds > time_limit:
            return LimitError(
                f"The job ran past its limit of {time_limit:,} s. {remedy} INFLUENCE_JOB_SECONDS."
            )
        if memory_limit and megabytes > memory_limit:
            return LimitError(
                f"The job needed more than its {memory_limit:,} MB of memory. "
                f"{remedy} INFLUENCE_JOB_MEMORY_MB."
            )
        return None
