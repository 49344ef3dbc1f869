"""The job that writes a report from the results that the pages have cached."""

from dataclasses import replace
from typing import Any

from influence_core.analyses import Job, task, tasks
from influence_core.conclusions.findings import assembled
from influence_core.conclusions.focus import further_tests
from influence_core.conclusions.overview import overview_table
from influence_core.design import units_for
from influence_core.inference.hypothesis import Hypothesis
from influence_ui.conclusions.tasks import joint, overturn
from influence_ui.reporting.contents import Contents, Source
from influence_ui.reporting.files import report_bytes
from influence_ui.reporting.questions import Question


@task(worded=True)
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
    analysis, level, confidence = job.analysis, question["level"], question["confidence"]
    scope = {"level": level, "confidence": confidence}
    design, focus = job.model.design, list(map(Hypothesis.from_key, question.get("focus", ())))
    further = further_tests(design, focus)
    by_level = {
        each: job.result(tasks.findings, level=each, confidence=confidence, further=further)
        for each in dict.fromkeys([level, *design.groupings])
    }
    contents = Contents(
        Source(name, analysis.upload.sha256, analysis.reading, example, uploaded=True),
        job.model,
        replace(job, analysis=replace(analysis, steps=())).model,
        analysis.steps,
        units_for(job.model.design, level),
        job.result(tasks.deletion, level=level),
        verdict=job.result(tasks.verdict, level=level),
        findings=assembled(design, by_level, focus),
        local=job.result(tasks.local_influence, **local) if local else None,
        benchmark=benchmark,
        calibration=job.result(tasks.calibration, **calibration) if calibration else None,
        confidence=confidence,
        overview=overview_table(job.result(tasks.findings, **scope)),
        questions=tuple(
            Question(
                *(job.result(part, test=key, **scope) for part in (tasks.one_unit, overturn, joint))
            )
            for key in question["tests"]
        ),
    )
    job.progress(0.9, "Writing the report")
    return report_bytes(contents, kind)
