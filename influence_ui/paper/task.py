"""The job that writes a paper's supplement from the results that its page has cached."""

from dataclasses import replace
from typing import Any

from influence_core.analyses import Job, task, tasks
from influence_core.conclusions.paper import Member, Paper
from influence_ui.reporting.supplement import supplement_bytes


@task(needs_fit=False)
def supplement(job: Job, *, kind: str, members: list[dict[str, Any]], confidence: float) -> bytes:
    """Each member has a `name`, a `source`, and a `failure` or an `analysis` and its `focus`."""
    found = []
    for member in members:
        checked = None
        if not member["failure"]:
            own = replace(job, analysis=job.store.analysis(member["analysis"]))
            checked = own.result(tasks.checked, focus=member["focus"], confidence=confidence)
        found.append(Member(member["name"], checked, member["failure"], member["source"]))
    job.progress(0, "Writing the supplement")
    return supplement_bytes(Paper(tuple(found), confidence), kind)
