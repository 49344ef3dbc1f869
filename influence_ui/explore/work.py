"""The jobs that a view needs. The cheapest is asked for first, so that plots appear early."""

import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from influence_core.analyses import Analysis, Job, Status, Workspace, task, tasks
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.design import units_for
from influence_core.errors import InfluenceError
from influence_ui.address import Address
from influence_ui.explore.selection import locate
from influence_ui.explore.view import View, read_view
from influence_ui.polling import Request, attend

PATIENCE = 0.7  # seconds to wait for all of them, which spares small data a second drawing
_AHEAD = 10.0  # seconds; beside a longer job, the wait for the next poll is not felt
_runners = threading.BoundedSemaphore(4)

_FEW_ROWS = 5000

FIT = Request(tasks.fit, {})
CHECKS = Request(tasks.checks, {})


@task
def deleted_together(job: Job, *, level: str, labels: list[str]) -> Deletion:
    model = job.model
    units = units_for(model.design, level)
    job.progress(0, "Refitting without the selection")
    return model.deletion(units.merged(locate(units, labels)), Depth.EXACT, job.progress)


def quick(level: str) -> Request:
    return Request(tasks.deletion, {"level": level, "depth": Depth.QUICK})


def verdict(level: str) -> Request:
    return Request(tasks.verdict, {"level": level})


def requests(view: View) -> dict[str, Request]:
    wanted = {"quick": quick(view.level)}
    if view.local:
        wanted["local"] = Request(tasks.local_influence, view.local)
    wanted["exact"] = Request(tasks.deletion, {"level": view.level, "depth": Depth.EXACT})
    if view.calibrate:
        wanted["calibration"] = Request(tasks.calibration, view.calibration)
    return wanted


def statuses(
    space: Workspace, analysis: Analysis, view: View, pressed: str | None, wait: float
) -> dict[str, Status]:
    wanted, deadline = requests(view), time.monotonic() + wait

    def known(request: Request) -> Status | None:
        return space.peek(analysis, request.task, **request.arguments)

    first, exact = wanted.pop("quick"), known(wanted["exact"])
    found: dict[str, Status] = {}
    if exact is None or not exact.done:
        found["quick"] = attend(space, analysis, first, pressed, wait)
    # The others would take its worker or its core, so they start only once it has ended.
    held = found["quick"].state if found else "done"
    for name, request in wanted.items():
        waits = held in ("running", "cancelled") and known(request) is None
        found[name] = Status(held) if waits else attend(space, analysis, request, pressed)
    for name, request in wanted.items():
        if found[name].state == "running" and name != "calibration" and held in ("done", "failed"):
            found[name] = attend(space, analysis, request, None, deadline - time.monotonic())
    if not found["exact"].done:
        request = wanted["exact"]
        so_far = space.partial(analysis, request.task, **request.arguments)
        # A job that has just ended has withdrawn it, and the plots must not lose their values.
        latest = known(request) if so_far is None else None
        found["exact"] = latest or replace(found["exact"], partial=so_far)
    if found["exact"].done:
        found.pop("quick", None)
        # Asked for last and never waited for, so that it delays no plot.
        found["verdict"] = attend(space, analysis, verdict(view.level), pressed)
    # The checks take no worker from the verdict, unless they are on view or done in a moment.
    last = found.get("verdict", found["exact"]).state
    brief = "verdict" in found and len(view.units.codes) <= _FEW_ROWS
    if last in ("done", "failed") or brief or view.tab == "check" or known(CHECKS):
        found["checks"] = attend(space, analysis, CHECKS, pressed)
    return found


def has_news(space: Workspace, analysis: Analysis, view: View, jobs: Mapping[str, Status]) -> bool:
    """Whether the exact deletion or the verdict, which `jobs` has as running, is done by now."""
    awaited = {"exact": requests(view)["exact"], "verdict": verdict(view.level)}
    latest = (
        space.peek(analysis, request.task, **request.arguments)
        for name, request in awaited.items()
        if name in jobs and jobs[name].state == "running"
    )
    return any(status and status.done for status in latest)


def run_ahead(space: Workspace, address: Address) -> None:
    """In the background, start each job as soon as the one before it ends.

    Polls do that too, but a browser sends none while it builds the page or draws a plot.
    """

    def run() -> None:
        try:
            with suppress(InfluenceError):  # the next poll meets it too, and shows it
                start_in_turn(space, address, _AHEAD)
        finally:
            _runners.release()

    if _runners.acquire(blocking=False):
        threading.Thread(target=run, daemon=True).start()


def start_in_turn(space: Workspace, address: Address, wait: float) -> None:
    """Returns once the verdict is asked for, a job before it has stopped, or `wait` s are over."""
    deadline = time.monotonic() + wait
    analysis = space.analysis(address.analysis or "")
    if not attend(space, analysis, FIT, None, wait).done:
        return
    view = read_view(address, space.model(analysis))
    while statuses(space, analysis, view, None, 0)["exact"].state == "running":
        if time.monotonic() >= deadline:
            return
        time.sleep(0.04)
