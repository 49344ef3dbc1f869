"""The state of every job, in the data directory, where all processes see it.

It outlives a reload, a restart and the broker. A job is filed under the key of its result, so
identical requests share one. Whoever polls a job also notices that its worker has died.
"""

import secrets
import time
from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from influence_core import errors
from influence_core.analyses import files
from influence_core.analyses.errors import ServiceError
from influence_core.analyses.settings import Settings
from influence_core.errors import InfluenceError, LimitError

SILENCE = 10.0  # seconds without a heartbeat, after which a worker counts as dead
UNATTENDED = 45.0  # seconds in the queue with no worker alive
ATTEMPTS = 3
_QUEUED_PER_VISITOR = 100
_ACTIVE = ("queued", "running")
# How long an outcome is remembered. After that, asking again starts afresh.
_KEPT = {"done": 60, "failed": 600, "cancelled": 86400}
_KEPT_AFTER_OUTAGE = 20


@dataclass
class Ticket:
    key: str
    version: str
    upload: str
    choices: dict[str, Any]
    task: str
    arguments: dict[str, Any]
    long: bool
    waiting: list[str]  # visitors; the job counts against the first
    cancelled: list[str] = field(default_factory=list)  # visitors who no longer wait
    state: str = "queued"  # or "running", "done", "failed", "cancelled"
    since: float = field(default_factory=time.time)  # when it was queued, or last heard from
    attempts: int = 0
    claim: str = ""  # tells the current attempt from one that was given up for dead
    share: float = 0.0
    message: str = "Waiting for a worker"
    error: list[Any] | None = None

    @property
    def active(self) -> bool:
        return self.state in _ACTIVE

    @property
    def forgotten(self) -> bool:
        outage = self.error is not None and self.error[0] == ServiceError.__name__
        kept = _KEPT_AFTER_OUTAGE if outage else _KEPT.get(self.state, float("inf"))
        return time.time() - self.since > kept


def error_record(error: InfluenceError) -> list[Any]:
    """The type's name and arguments, then any remedy as a dictionary."""
    remedy = [asdict(error.remedy)] if error.remedy else []
    if isinstance(error, errors.FormulaError):
        return ["FormulaError", error.reason, error.formula, error.span, *remedy]
    known = next(kind for kind in type(error).__mro__ if _error_type(kind.__name__) is kind)
    return [known.__name__, str(error), *remedy]


def error_from(record: list[Any]) -> InfluenceError:
    remedy = errors.Remedy.of(record[-1]) if isinstance(record[-1], dict) else None
    parts = record[1:-1] if remedy else record[1:]
    arguments = [tuple(part) if isinstance(part, list) else part for part in parts]
    return (_error_type(record[0]) or InfluenceError)(*arguments).offering(remedy)


def _error_type(name: str) -> type[InfluenceError] | None:
    return ServiceError if name == ServiceError.__name__ else getattr(errors, name, None)


class Board:
    def __init__(self, settings: Settings) -> None:
        work = Path(settings.data_dir) / "work"
        self._active, self._ended, self._pulse = work / "active", work / "ended", work / "pulse"
        self._lock = files.Lock(work / "jobs.lock")
        self._visitor_jobs = settings.visitor_jobs or float("inf")

    def read(self, key: str) -> Ticket | None:
        record = files.read_json(self._active / key) or files.read_json(self._ended / key)
        ticket = Ticket(**record) if record else None
        return None if ticket is None or ticket.forgotten else ticket

    def request(self, wanted: Ticket, *, again: bool = False) -> Ticket:
        """Join the job, or start it. `again` overrides a failure or a cancellation."""
        (visitor,) = wanted.waiting
        ticket = self.read(wanted.key)
        if ticket and not again and self._is_settled(ticket, visitor):
            return ticket
        with self._lock():
            ticket = self.read(wanted.key)
            if ticket and not again and self._is_settled(ticket, visitor):
                return ticket
            if ticket is None or ticket.state in ("failed", "cancelled"):
                self._check_backlog(visitor)
                wanted.cancelled = ticket.cancelled if ticket else []
                ticket = wanted
            ticket.waiting = list(dict.fromkeys((*ticket.waiting, visitor)))
            ticket.cancelled = [other for other in ticket.cancelled if other != visitor]
            self._revive(ticket)
            return self._write(ticket)

    def lost(self, key: str) -> None:
        """The job is done, yet its result is not in the cache."""
        with self._lock():
            ticket = self.read(key)
            if ticket and ticket.state == "done":
                reason = (
                    "The result was computed, but the server's cache did not keep it. "
                    "Ask whoever runs the server to give the cache more room."
                )
                self._write(_retried(ticket, ServiceError(reason)))

    def cancel(self, key: str, visitor: str) -> None:
        """The job itself stops once nobody waits for it."""
        with self._lock():
            ticket = self.read(key)
            if ticket and ticket.active and visitor not in ticket.cancelled:
                ticket.cancelled.append(visitor)
                ticket.waiting = [other for other in ticket.waiting if other != visitor]
                if not ticket.waiting:
                    ticket.state, ticket.since, ticket.claim = "cancelled", time.time(), ""
                self._write(ticket)

    def claim(self, version: str, *, long_too: bool) -> Ticket | None:
        """The next job: of the visitor with fewest running, the one that has waited longest."""
        if not files.names_in(self._active):
            return None
        with self._lock():
            ready = self._ready(version, long_too)
            if not ready:
                return None
            ticket = ready[0]
            ticket.state, ticket.claim, ticket.since = "running", secrets.token_hex(8), time.time()
            ticket.attempts, ticket.message = ticket.attempts + 1, "Starting"
            files.mark(self._pulse)
            return self._write(ticket)

    def short_job_waits(self, version: str) -> bool:
        return any(time.time() - ticket.since > 1 for ticket in self._ready(version, False))

    def beat(self, held: Ticket, share: float, message: str) -> bool:
        """Report progress. False if the job was cancelled, deleted or given to another worker."""
        with self._lock():
            files.mark(self._pulse)
            ticket = self._still_held(held)
            if ticket:
                ticket.since, ticket.share, ticket.message = time.time(), share, message
                self._write(ticket)
            return ticket is not None

    def finish(self, held: Ticket, error: InfluenceError | None = None) -> None:
        """A fault of the server's is tried again; any other error is final."""
        with self._lock():
            ticket = self._still_held(held)
            if ticket and isinstance(error, ServiceError):
                self._write(_retried(ticket, error))
            elif ticket:
                self._write(_ended(ticket, error))

    def put_back(self, held: Ticket, *, long: bool) -> None:
        """Return a job that was stopped through no fault of its own."""
        with self._lock():
            if ticket := self._still_held(held):
                ticket.attempts, ticket.long = ticket.attempts - 1, ticket.long or long
                self._write(_queued(ticket))

    def drop(self, source: str) -> None:
        """Forget every job on one file. A worker stops at its next heartbeat."""
        with self._lock():
            for folder in (self._active, self._ended):
                for path in folder.glob(f"{source}-*"):
                    path.unlink(missing_ok=True)

    def sweep(self) -> None:
        with self._lock():
            for folder in (self._active, self._ended):
                for key in files.names_in(folder):
                    ticket = self.read(key)
                    if ticket is None or time.time() - ticket.since > _KEPT["cancelled"]:
                        (folder / key).unlink(missing_ok=True)

    def _is_settled(self, ticket: Ticket, visitor: str) -> bool:
        """Whether this visitor's asking changes nothing."""
        if visitor in ticket.cancelled or ticket.state in ("done", "failed"):
            return True
        return ticket.active and visitor in ticket.waiting and not self._is_stuck(ticket)

    def _is_stuck(self, ticket: Ticket) -> bool:
        if ticket.state == "running":
            return time.time() - ticket.since > SILENCE
        heard = max(ticket.since, files.modified(self._pulse))
        return ticket.state == "queued" and time.time() - heard > UNATTENDED

    def _revive(self, ticket: Ticket) -> None:
        if not self._is_stuck(ticket):
            return
        if ticket.state == "running":
            _retried(ticket, worker_died())
        else:
            reason = (
                "No worker has taken up this job. Your analysis is safe. Try again, or ask "
                "whoever runs the server to check that its workers run the same version as it does."
            )
            _ended(ticket, ServiceError(reason))

    def _tickets(self) -> list[Ticket]:
        found = map(self.read, files.names_in(self._active))
        return [ticket for ticket in found if ticket and ticket.active]

    def _ready(self, version: str, long_too: bool) -> list[Ticket]:
        tickets = self._tickets()
        running = Counter(
            ticket.waiting[0]
            for ticket in tickets
            if ticket.state == "running" and not self._is_stuck(ticket)
        )
        ready = [
            ticket
            for ticket in tickets
            if ticket.state == "queued"
            and ticket.version == version
            and (long_too or not ticket.long)
            and running[ticket.waiting[0]] < self._visitor_jobs
        ]
        return sorted(ready, key=lambda ticket: (running[ticket.waiting[0]], ticket.since))

    def _check_backlog(self, visitor: str) -> None:
        if sum(visitor in ticket.waiting for ticket in self._tickets()) >= _QUEUED_PER_VISITOR:
            raise LimitError("Too many of your jobs are waiting. Let some finish, then try again.")

    def _still_held(self, held: Ticket) -> Ticket | None:
        ticket = self.read(held.key)
        return (
            ticket if ticket and ticket.state == "running" and ticket.claim == held.claim else None
        )

    def _write(self, ticket: Ticket) -> Ticket:
        here, there = (self._active, self._ended) if ticket.active else (self._ended, self._active)
        here.mkdir(parents=True, exist_ok=True)
        files.write_json(here / ticket.key, asdict(ticket), durable=False)
        (there / ticket.key).unlink(missing_ok=True)
        return ticket


def worker_died() -> ServiceError:
    return ServiceError(
        f"The job stopped unexpectedly {ATTEMPTS} times, perhaps for lack of memory. "
        "Your analysis is safe. Try again, or try a smaller model."
    )


def _queued(ticket: Ticket) -> Ticket:
    ticket.state, ticket.since, ticket.claim = "queued", time.time(), ""
    ticket.share, ticket.message = 0.0, "Waiting for a worker"
    return ticket


def _ended(ticket: Ticket, error: InfluenceError | None) -> Ticket:
    ticket.state, ticket.since, ticket.claim = "failed" if error else "done", time.time(), ""
    ticket.error = error_record(error) if error else None
    return ticket


def _retried(ticket: Ticket, error: ServiceError) -> Ticket:
    return _queued(ticket) if ticket.attempts < ATTEMPTS else _ended(ticket, error)
