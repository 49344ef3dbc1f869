"""The rules of the job queue, the same for the local worker pool and for Celery.

A job is filed under the key of its result, so identical requests share one. A job in chunks has
one chunk queued at a time, and queues the next as that one starts. So it fills any number of
workers, and yet jobs take turns.
"""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from influence_core.analyses.errors import ServiceError
from influence_core.analyses.job_state import (
    JobState,
    MemoryStates,
    Order,
    RedisStates,
    Step,
    error_record,
)
from influence_core.analyses.settings import Settings
from influence_core.errors import InfluenceError, LimitError
from influence_core.progress import time_left

SHORT = 5.0  # seconds; a step that runs longer may have to leave the worker kept for short jobs
SILENCE = 10.0  # seconds without a heartbeat, after which a worker counts as dead
UNATTENDED = 45  # seconds in the queue with no worker alive
PATIENCE = 65.0  # seconds without a poll; a browser lets a hidden tab poll once a minute
ATTEMPTS = 3
_QUEUED_PER_VISITOR = 100
# Seconds for which a state is remembered. After that, asking again starts afresh.
_KEPT = {"active": 86400, "abandoned": 86400, "cancelled": 86400, "done": 60, "failed": 600}
_KEPT_AFTER_OUTAGE = 20
_PULSE = "pulse"
_FILE_ERRORS = ("NotFound", "DamageError", "DamagedRecord")
_REMEDY = "Try fewer rows, a higher level or a smaller model, or raise"
_DIED = (
    f"The job stopped unexpectedly {ATTEMPTS} times, perhaps for lack of memory. "
    "Your analysis is safe. Try again, or try a smaller model."
)
_NOT_KEPT = (
    "The result was computed, but the server's cache did not keep it. "
    "Ask whoever runs the server to give the cache more room."
)
_NO_WORKER = (
    "No worker has taken up this job. Your analysis is safe. Try again, or ask "
    "whoever runs the server to check that its workers run the same version as it does."
)


class Workers(Protocol):
    def submit(self, order: Order) -> None: ...
    def revoke(self, steps: Sequence[str]) -> None: ...


def too_slow(settings: Settings) -> LimitError:
    limit = f"The job ran past its limit of {settings.job_seconds:,} s."
    return LimitError(f"{limit} {_REMEDY} INFLUENCE_JOB_SECONDS.")


def too_large(settings: Settings) -> LimitError:
    limit = f"The job needed more than its {settings.job_memory_mb:,} MB of memory."
    return LimitError(f"{limit} {_REMEDY} INFLUENCE_JOB_MEMORY_MB.")


class JobQueue:
    def __init__(
        self, settings: Settings, states: MemoryStates | RedisStates, workers: Workers
    ) -> None:
        self.settings, self._states, self._workers = settings, states, workers

    def read(self, key: str) -> JobState | None:
        text = self._states.get(key)
        return JobState.loads(text) if text else None

    def request(self, call: Order, long: bool, visitor: str, again: bool = False) -> JobState:
        """Join the job, or start it. `again` overrides a failure or a cancellation."""
        job, now = self.read(call["key"]), time.time()
        if job and not again and _is_settled(job, call, visitor):
            return job
        with self._editing(call["key"], JobState(call, long, state="abandoned")) as job:
            if not again and _is_settled(job, call, visitor):
                return job
            if job.state != "active":
                if sum(visitor in other.waiting for other in self._active()) >= _QUEUED_PER_VISITOR:
                    raise LimitError(
                        "Too many of your jobs are waiting. Let some finish, then try again."
                    )
                fresh = JobState(call, long, [visitor], job.cancelled, asked=job.asked)
                if job.state == "abandoned":  # the others may come back too, and `peek`
                    fresh.waiting += job.waiting
                vars(job).update(vars(fresh))
            job.waiting = list(dict.fromkeys((*job.waiting, visitor)))
            job.cancelled = [other for other in job.cancelled if other != visitor]
            # Whoever polls seldom is given longer, so that a late poll loses nothing.
            gap = now - job.asked
            patience = max(PATIENCE, 2 * gap) if gap < 2 * PATIENCE else PATIENCE
            job.asked, job.wanted_until = now, max(job.wanted_until, now + patience)
            self._recover(job)
        return job

    def lost(self, key: str) -> None:
        """The job is done, yet its result is not in the cache."""
        with self._editing(key) as job:
            if job.state == "done":
                job.state, job.wanted_until = "active", time.time() + PATIENCE
                _count_repeat(job, key, ATTEMPTS - 1)

    def cancel(self, key: str, visitor: str, for_good: bool = True) -> None:
        """The job itself stops once nobody waits for it.

        Unless it is `for_good`, the visitor's next request starts the job again.
        """
        with self._editing(key) as job:
            if job.state in ("active", "abandoned") and visitor not in job.cancelled:
                job.cancelled += [visitor] * for_good
                job.waiting = [other for other in job.waiting if other != visitor]
                job.state = job.state if job.waiting else "cancelled"

    def calls(self, visitor: str) -> list[Order]:
        """Those of the jobs that this visitor waits for."""
        with self._states.locked():
            return [job.call for job in self._active() if visitor in job.waiting]

    def drop(self, source: str) -> None:
        """Forget every job on one file. Its workers stop at their next heartbeat."""
        with self._states.locked():
            self._states.drop(f"{source}-")

    def begin(self, order: Order, retried: bool = False) -> bool:
        """Whether a worker should run this message. It may be a copy, or no longer wanted."""
        with self._editing(order["job"]) as job:
            self._states.put(_PULSE, "alive", UNATTENDED)
            step = job.step(order)
            if step is None or (step.started and not retried) or _abandon(job):
                return False
            if step.attempts >= ATTEMPTS:
                _fail(job, ServiceError(_DIED))
                return False
            step.held = self._must_wait(job, step)
            if step.held:
                step.started = 0.0
                return False
            step.started = step.heard = time.time()
            step.attempts += 1
            job.message = "Starting" if job.message == JobState.message else job.message
            return True

    def report(self, order: Order, share: float, message: str) -> bool:
        """Note a step's progress. False if it should stop."""
        with self._editing(order["job"]) as job:
            step = job.step(order)
            if step and order["chunk"]:
                step.share = share
            elif step and (share >= job.share or not job.repeats):  # not back to its start
                job.share, job.message = share, message
            return step is not None

    def beat(self, order: Order, reserved: bool) -> bool:
        """A step's worker is alive, and may be one kept for short jobs. False if it should stop."""
        with self._editing(order["job"]) as job:
            self._states.put(_PULSE, "alive", UNATTENDED)
            step = job.step(order)
            if step is None or _abandon(job):
                return False
            step.heard = time.time()
            if reserved and 0 < step.started < step.heard - SHORT and self._short_job_is_stuck():
                job.steps[job.steps.index(step)], job.gave_way = Step(step.call), True
                return False
            return True

    def finish(
        self, order: Order, error: InfluenceError | None = None, gathering: Any = None
    ) -> bool:
        """True if the step should be tried again, as after a fault of the server's."""
        with self._editing(order["job"]) as job:
            step = job.step(order)
            if step is None:
                return False
            if isinstance(error, ServiceError) and step.attempts < ATTEMPTS:
                return True
            job.steps.remove(step)
            job.spent += time.time() - (step.started or time.time())
            if error:
                _fail(job, error)
            elif not gathering and not order["chunk"]:
                job.state = "done"
            elif 0 < self.settings.job_seconds < job.spent:
                _fail(job, too_slow(self.settings))
            elif gathering:
                # The list is kept apart, since the state is read at every poll and heartbeat.
                missing = gathering.pop("missing")
                self._states.put(f"{order['job']}-chunks", json.dumps(missing), _KEPT["active"])
                job.gathering = gathering | {"unsent": len(missing)}
                _count_repeat(job, gathering["id"], ATTEMPTS)
        return False

    @contextmanager
    def _editing(self, key: str, new: JobState | None = None) -> Iterator[JobState]:
        """Change a job under the lock. Then queue the steps it needs, and revoke the others."""
        with self._states.locked():
            job = self.read(key) or new or JobState({}, False, state="unknown")
            before, visitors = list(job.steps), job.waiting[:1]
            yield job
            if job.state == "unknown":
                return
            _plan(job, self._states)
            orders = self._save(job, lambda step: not step.heard)
            gone = [step for step in before if step not in job.steps]
            if gone and self.settings.visitor_jobs:
                for other in sorted(self._active(), key=lambda other: other.steps[-1].queued):
                    if other.waiting[:1] == visitors and any(step.held for step in other.steps):
                        orders += self._save(other, lambda step: step.held)
        if unstarted := [step.id for step in gone if not step.started]:
            self._workers.revoke(unstarted)
        for order in orders:
            self._workers.submit(order)

    def _save(self, job: JobState, is_due: Callable[[Step], bool]) -> list[Order]:
        """Returns the messages to send, for the steps that are due."""
        orders, limit = [], self.settings.job_seconds
        for step in filter(is_due, job.steps):
            facts: Order = {"job": job.call["key"], "step": step.id, "visitor": job.waiting[0]}
            facts |= {"route": _route(job, step), "chunk": step.call != job.call}
            facts |= {"seconds": limit and max(limit - job.spent, 1), "copy": step.sent}
            orders.append(step.call | facts)
            step.heard, step.sent = time.time(), True
        outage = job.error and job.error[0] == ServiceError.__name__
        kept = _KEPT_AFTER_OUTAGE if outage else _KEPT[job.state]
        self._states.put(job.call["key"], job.dumps(), kept, job.state == "active")
        return orders

    def _active(self) -> list[JobState]:
        jobs = map(JobState.loads, self._states.active())
        return [job for job in jobs if time.time() < job.wanted_until]

    def _recover(self, job: JobState) -> None:
        """Send again what was lost with a whole machine, which Celery would not notice in time."""
        now = time.time()
        for place, step in enumerate(job.steps):
            if now - step.heard < SILENCE or not (self.settings.redis_url or step.held):
                continue
            if step.started:
                job.steps[place] = Step(step.call, attempts=step.attempts)
            elif now - step.queued > UNATTENDED and not self._states.get(_PULSE):
                _fail(job, ServiceError(_NO_WORKER))
            else:
                step.heard = 0.0

    def _must_wait(self, job: JobState, step: Step) -> bool:
        """Whether the visitor's other jobs, running or passed over before, take all the places."""
        if not self.settings.visitor_jobs:
            return False
        rivals = sum(
            any(_is_running(s) or (s.held and s.queued < step.queued) for s in other.steps)
            for other in self._active()
            if other.waiting[0] == job.waiting[0] and other.call["key"] != job.call["key"]
        )
        return rivals >= self.settings.visitor_jobs

    def _short_job_is_stuck(self) -> bool:
        """Whether one has waited for a second, while every worker is busy with long work."""
        now, steps = time.time(), [(job, step) for job in self._active() for step in job.steps]
        return all(now - step.started > SHORT for _, step in steps) and any(
            _route(job, step) == "short" and not (step.started or step.held)
            for job, step in steps
            if now - step.queued > 1
        )


def _is_settled(job: JobState, call: Order, visitor: str) -> bool:
    """Whether this visitor's asking changes nothing."""
    if visitor in job.cancelled or job.state == "done":
        return True
    if job.state == "failed":
        # The job read somebody else's copy of the file, which may be deleted or damaged.
        about_the_file = job.error is not None and job.error[0] in _FILE_ERRORS
        return not about_the_file or job.call["upload"] == call["upload"]
    return job.state == "active" and visitor in job.waiting and time.time() - job.asked < 0.25


def _plan(job: JobState, states: MemoryStates | RedisStates) -> None:
    """Give a job its next step: a chunk while any is missing, and otherwise its own task."""
    if job.state != "active":
        job.steps, job.gathering = [], None
    elif gathering := job.gathering:
        if gathering["unsent"] and all(step.started for step in job.steps):
            missing = json.loads(states.get(f"{job.call['key']}-chunks") or "[]")
            rest = missing[-gathering["unsent"] :]
            job.steps += [Step(job.call | gathering["call"] | chunk) for chunk in rest[:1]]
            gathering["unsent"] = len(rest[1:])
        left = gathering["unsent"] + sum(1 - step.share for step in job.steps)
        job.share, job.message = 1 - left / gathering["total"], gathering["message"]
        since, at_first = gathering.setdefault("began", [time.time(), left])
        if at_first - left >= 2:  # fewer chunks say little of the pace
            job.message += time_left((time.time() - since) * left / (at_first - left))
    if job.state == "active" and not job.steps:
        job.steps, job.gathering = [Step(job.call)], None


def _route(job: JobState, step: Step) -> str:
    chunk = step.call != job.call
    return "long" if job.gave_way or (job.long and not chunk) else "chunks" if chunk else "short"


def _is_running(step: Step) -> bool:
    return bool(step.started) and time.time() - step.heard < SILENCE


def _abandon(job: JobState) -> bool:
    if time.time() > job.wanted_until:
        job.state = "abandoned"
    return job.state == "abandoned"


def _count_repeat(job: JobState, name: str, allowed: int) -> None:
    job.repeats[name] = job.repeats.get(name, 0) + 1
    if job.repeats[name] > allowed:
        _fail(job, ServiceError(_NOT_KEPT))


def _fail(job: JobState, error: InfluenceError) -> None:
    job.state, job.error = "failed", error_record(error)
