"""The jobs behind the Conclusions page."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from influence_core import conclusions
from influence_core.analyses import Job, task, tasks
from influence_core.conclusions import Overturn, Step
from influence_core.conclusions.naming import warnings_after
from influence_core.design import units_for
from influence_ui.reporting.contents import Contents, Source
from influence_ui.reporting.document import report_html
from influence_ui.reporting.sheets import report_workbook


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame
    sizes: tuple[int, int]
    warnings: tuple[str, ...]  # those that the what-if brings


def _inputs(job: Job, level: str) -> tuple[Any, Any, Any]:
    return job.model, units_for(job.model.design, level), job.result(tasks.deletion, level=level)


@task
def one_unit(job: Job, *, level: str, coefficient: str, confidence: float) -> pd.DataFrame:
    inputs = _inputs(job, level)
    return conclusions.leave_one_out(
        *inputs, coefficient, confidence=confidence, progress=job.progress
    )


@task
def overturn(job: Job, *, level: str, coefficient: str, confidence: float) -> Overturn:
    inputs = _inputs(job, level)
    return conclusions.overturn(*inputs, coefficient, confidence=confidence, progress=job.progress)


@task
def joint(job: Job, *, level: str, coefficient: str, confidence: float) -> pd.DataFrame:
    return conclusions.joint_influence(
        *_inputs(job, level), coefficient=coefficient, confidence=confidence, progress=job.progress
    )


def _with_steps(job: Job, steps: tuple[Step, ...]) -> Job:
    return replace(job, analysis=replace(job.analysis, steps=steps))


@task
def comparison(job: Job, *, confidence: float) -> Comparison:
    """The fit before every step, and the fit after them."""
    before, after = _with_steps(job, ()).model, job.model
    brought = (warning for warning in after.warnings if warning not in before.warnings)
    new = warnings_after(job.analysis.steps, brought)
    table = conclusions.compare_fits(before, after, confidence)
    return Comparison(table, (before.design.n, after.design.n), new)


@task
def report(
    job: Job,
    *,
    kind: str,
    name: str,
    example: str | None,
    question: dict[str, Any],
    local: dict[str, Any] | None,
    benchmark: str,
    calibration: dict[str, Any] | None,
) -> bytes:
    """The file's name is an argument, since a result is shared by all copies of a file."""
    analysis = job.analysis
    contents = Contents(
        Source(name, analysis.upload.sha256, analysis.reading, example),
        job.model,
        _with_steps(job, ()).model,
        analysis.steps,
        *_inputs(job, question["level"])[1:],
        verdict=job.result(tasks.verdict, level=question["level"]),
        local=job.result(tasks.local_influence, **local) if local else None,
        benchmark=benchmark,
        calibration=job.result(tasks.calibration, **calibration) if calibration else None,
        one_unit=job.result(one_unit, **question),
        overturn=job.result(overturn, **question),
        joint=job.result(joint, **question),
    )
    job.progress(0.9, "Writing the report")
    return report_html(contents).encode() if kind == "html" else report_workbook(contents)
