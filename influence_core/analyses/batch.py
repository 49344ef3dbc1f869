"""One job on each of many analyses, of which only a few are in the queue at a time."""

import time
from collections.abc import Sequence

from influence_core.analyses.records import Analysis
from influence_core.analyses.schedule import Request
from influence_core.analyses.workspace import Status, Workspace

_PER_WORKER = 2  # so that a worker has its next job even between two polls
QUEUED = Status("running", message="Waiting for its turn")


def advance(
    space: Workspace,
    jobs: Sequence[tuple[Analysis, Request]],
    pressed: str | None = None,
    wait: float = 0.0,
) -> list[Status]:
    """Each job's status, after starting those whose turn has come, for up to `wait` s.

    `pressed` is 'cancel', 'retry' or None. While any job is cancelled, no other starts.
    """
    deadline = time.monotonic() + (0 if pressed else wait)
    found = [space.peek(analysis, job.task, **job.arguments) for analysis, job in jobs]

    def states() -> list[str]:
        return [status.state if status else "" for status in found]

    for place, (analysis, job) in enumerate(jobs):
        if pressed == "retry" and states()[place] in ("failed", "cancelled"):
            found[place] = space.retry(analysis, job.task, **job.arguments)
    most = _PER_WORKER * space.service.settings.workers
    while True:
        for place, (analysis, job) in enumerate(jobs):
            now = states()
            has_turn = not now[place] and "cancelled" not in now and now.count("running") < most
            if has_turn or now[place] == "running":
                found[place] = space.ask(analysis, job.task, **job.arguments)
        if "running" not in states() or time.monotonic() >= deadline:
            break
        time.sleep(0.05)
    for place, (analysis, job) in enumerate(jobs):
        if pressed == "cancel" and states()[place] == "running":
            found[place] = space.cancel(analysis, job.task, **job.arguments)
    unstarted = Status("cancelled") if "cancelled" in states() else QUEUED
    return [status or unstarted for status in found]


def overall(statuses: Sequence[Status], doing: str) -> Status:
    """Done once each job has ended, with a result or without. `doing` begins the message."""
    states = [status.state for status in statuses]
    ended = states.count("done") + states.count("failed")
    so_far = f"{ended} of {len(states)} done"
    if "running" in states:
        share = ended + sum(status.share for status in statuses if status.state == "running")
        message = f"{doing}: {so_far}" if len(states) > 1 else statuses[0].message or doing
        return Status("running", share=share / len(states), message=message)
    if "cancelled" in states:
        return Status("cancelled", message=f"Cancelled, with {so_far}." if ended else "Cancelled.")
    return Status("done", share=1.0)
