"""The jobs that a view needs. The cheapest is asked for first, so that plots appear early."""

import time

from influence_core.analyses import Analysis, Job, Status, Workspace, task, tasks
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.design import units_for
from influence_ui.explore.selection import locate
from influence_ui.explore.view import View
from influence_ui.polling import Request, attend

PATIENCE = 0.7  # seconds to wait for all of them, which spares small data a second drawing


FIT = Request(tasks.fit, {})


@task
def deleted_together(job: Job, *, level: str, labels: list[str]) -> Deletion:
    model = job.model
    units = units_for(model.design, level)
    job.progress(0, "Refitting without the selection")
    return model.deletion(units.merged(locate(units, labels)), Depth.EXACT, job.progress)


def quick(level: str) -> Request:
    return Request(tasks.deletion, {"level": level, "depth": Depth.QUICK})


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
    exact = space.peek(analysis, wanted["exact"].task, **wanted["exact"].arguments)
    if exact is not None and exact.done:
        del wanted["quick"]
    found = {name: attend(space, analysis, request, pressed) for name, request in wanted.items()}
    for name, request in wanted.items():
        if found[name].state == "running" and name != "calibration":
            found[name] = attend(space, analysis, request, None, deadline - time.monotonic())
    if found["exact"].done:
        found.pop("quick", None)
        # Asked for last and never waited for, so that it delays no plot.
        verdict = Request(tasks.verdict, {"level": view.level})
        found["verdict"] = attend(space, analysis, verdict, pressed)
    return found
