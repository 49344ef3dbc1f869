"""The jobs that measure influence at one level, and the order in which they start.

The cheapest comes first, so that plots appear early. A later job would take its worker or its
core, and so waits until it has ended.
"""

import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from influence_core.analyses import tasks
from influence_core.analyses.jobs import Task
from influence_core.analyses.records import Analysis
from influence_core.analyses.workspace import Status, Workspace
from influence_core.deletion.outcome import Depth
from influence_core.errors import DamageError, InfluenceError
from influence_core.models.summary import ModelSummary

_FEW_ROWS = 5000  # up to which the model check is done in a moment
_AHEAD = 10.0  # seconds; beside a longer job, the wait for the next poll is not felt
_runners = threading.BoundedSemaphore(4)


@dataclass(frozen=True)
class Request:
    """A task with its arguments, and its place among the jobs of a schedule."""

    task: Task
    arguments: dict[str, Any] = field(default_factory=dict)
    after: str = ""  # the job that must end first
    needs_result: bool = False  # of that job; if it fails, this one is left out
    replaced_by: str = ""  # a job whose result makes this one needless


def quick(level: str) -> Request:
    """Leverage and the one-step distances."""
    return Request(tasks.deletion, {"level": level, "depth": Depth.QUICK}, replaced_by="exact")


def finding_jobs(
    levels: Iterable[str], confidence: float, further: Sequence[str], after: str = ""
) -> dict[str, Request]:
    """The exact deletion and the findings of each level in turn, as 'findings:school'."""
    jobs = {}
    for level in levels:
        asked = {"level": level, "confidence": confidence, "further": list(further)}
        jobs[f"exact:{level}"] = Request(tasks.deletion, {"level": level}, after)
        jobs[f"findings:{level}"] = Request(tasks.findings, asked, f"exact:{level}", True)
        after = f"exact:{level}"
    return jobs


def influence_jobs(
    level: str,
    rows: int,
    *,
    confidence: float,
    local: dict[str, Any] | None,
    calibration: dict[str, Any] | None,
    checks_first: bool,
    other_levels: Sequence[str],
    groupings: Iterable[str] = (),
    marked: Sequence[str] = (),
    further: Sequence[str] = (),
) -> dict[str, Request]:
    """By name, in their order.

    Once this level has its verdict, the `groupings` get their findings, and the `other_levels` a
    verdict too. The tests that are `marked` get a plot, and `further` is as in `tasks.findings`.
    """
    scope = {"level": level, "confidence": confidence}
    jobs = {"quick": quick(level)}
    if local:
        jobs["local"] = Request(tasks.local_influence, local, "quick")
    if calibration:
        jobs["calibration"] = Request(tasks.calibration, calibration, "quick")
    jobs["exact"] = Request(tasks.deletion, {"level": level}, "quick")
    jobs["findings"] = Request(tasks.findings, scope | {"further": list(further)}, "exact", True)
    if marked:
        jobs["effects"] = Request(tasks.effects, scope | {"tests": list(marked)}, "exact", True)
    jobs["verdict"] = Request(tasks.verdict, {"level": level}, "exact", needs_result=True)
    before_checks = "" if checks_first else "exact" if rows <= _FEW_ROWS else "verdict"
    jobs["checks"] = Request(tasks.checks, after=before_checks)
    later = dict.fromkeys(each for each in (*other_levels, *groupings) if each != level)
    jobs |= finding_jobs(later, confidence, further, "verdict")
    for other in other_levels:
        jobs[f"verdict:{other}"] = Request(tasks.verdict, {"level": other}, f"exact:{other}", True)
    return jobs


def attend(
    space: Workspace, analysis: Analysis, request: Request, pressed: str | None, wait: float = 0.0
) -> Status:
    """A job's status, after acting on the button that was pressed: 'cancel', 'retry' or None."""
    status = space.ask(analysis, request.task, wait=0 if pressed else wait, **request.arguments)
    if isinstance(status.error, DamageError):  # it is no fault of the job's, so there is no retry
        raise status.error
    if pressed == "cancel" and status.state == "running":
        return space.cancel(analysis, request.task, **request.arguments)
    if pressed == "retry" and status.state in ("failed", "cancelled"):
        return space.retry(analysis, request.task, **request.arguments)
    return status


def summary_status(
    space: Workspace, analysis: Analysis, pressed: str | None, wait: float
) -> Status:
    """Whether `Workspace.summary` is ready. The cache may have kept it and dropped its table."""
    status = attend(space, analysis, Request(tasks.summary), pressed, wait)
    if not status.done:
        return status
    try:
        space.summary(analysis, wait=0)
    except InfluenceError:
        return attend(space, analysis, Request(tasks.table), pressed, wait)
    return status


@dataclass(frozen=True)
class Schedule:
    """Jobs on one analysis, as one visitor follows them."""

    space: Workspace
    analysis: Analysis
    jobs: Mapping[str, Request]

    def advance(
        self,
        pressed: str | None = None,
        wait: float = 0.0,
        awaited: Collection[str] = (),
        *,
        start_long: bool = False,
    ) -> dict[str, Status]:
        """Start each job whose turn has come, and give those `awaited` `wait` s in all to end.

        A job that waits for its turn has the state of the one before it. Only a caller that knows
        the user's latest choice may `start_long` jobs, since one may just have been withdrawn.
        """
        deadline, found, started = time.monotonic() + wait, dict[str, Status](), set[str]()

        def await_end(name: str) -> None:
            if name in awaited and name in started and found[name].state == "running":
                left = deadline - time.monotonic()
                found[name] = attend(self.space, self.analysis, self.jobs[name], None, left)

        for name, job in self.jobs.items():
            if job.replaced_by and self.is_done(job.replaced_by):
                continue
            await_end(job.after)
            before = found[job.after].state if job.after in found else "done"
            if before == "failed" and job.needs_result:
                continue
            if job.task.long and pressed == "cancel" and not self.is_done(name):
                self.space.withdraw(self.analysis, job.task, None)
                found[name] = Status("cancelled")
            elif before in ("running", "cancelled") and self._peek(name) is None:
                found[name] = Status(before)
            elif job.task.long and not start_long:
                found[name] = self._peek(name) or Status("running")
            else:
                found[name] = attend(self.space, self.analysis, job, pressed)
                started.add(name)
        for name in found:
            await_end(name)
        if not found["exact"].done:
            found["exact"] = self._with_partial("exact", found["exact"])
        done = {name for name, status in found.items() if status.done}
        return {name: s for name, s in found.items() if self.jobs[name].replaced_by not in done}

    def is_done(self, name: str) -> bool:
        status = self._peek(name)
        return status is not None and status.done

    def withdraw_others(self) -> None:
        """Stop any thorough check of this analysis that the schedule does not have."""
        wanted = self.jobs.get("calibration")
        self.space.withdraw(self.analysis, tasks.calibration, wanted.arguments if wanted else None)

    def _peek(self, name: str) -> Status | None:
        job = self.jobs[name]
        return self.space.peek(self.analysis, job.task, **job.arguments)

    def _with_partial(self, name: str, status: Status) -> Status:
        job = self.jobs[name]
        so_far = self.space.partial(self.analysis, job.task, **job.arguments)
        # A job that has just ended has withdrawn it, and the plots must not lose their values.
        latest = self._peek(name) if so_far is None else None
        return latest or replace(status, partial=so_far)


Planner = Callable[[ModelSummary], Mapping[str, Request]]


def run_ahead(space: Workspace, analysis: Analysis, plan: Planner) -> None:
    """In the background, start each job as soon as the one before it ends.

    Polls do that too, but a browser sends none while it builds the page or draws a plot.
    """

    def run() -> None:
        try:
            with suppress(InfluenceError):  # the next poll meets it too, and shows it
                start_in_turn(space, analysis, plan, _AHEAD)
        finally:
            _runners.release()

    if _runners.acquire(blocking=False):
        threading.Thread(target=run, daemon=True).start()


def start_in_turn(space: Workspace, analysis: Analysis, plan: Planner, wait: float) -> None:
    """Returns once the verdict is asked for, a job before it has stopped, or `wait` s are over."""
    deadline = time.monotonic() + wait
    if not summary_status(space, analysis, None, wait).done:
        return
    schedule = Schedule(space, analysis, plan(space.summary(analysis)))
    while schedule.advance()["exact"].state == "running" and time.monotonic() < deadline:
        time.sleep(0.04)
