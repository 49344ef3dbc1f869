"""The tasks behind the Explore page. Any module may define more with `@task`."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from influence_core.analyses.jobs import Job, fit, table, task
from influence_core.conclusions.verdict import reach_verdict
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.design import units_for
from influence_core.diagnostics import local
from influence_core.diagnostics.calibration import REPLICATES, Calibration, calibrate
from influence_core.diagnostics.verdict import Verdict

__all__ = [
    "calibration",
    "deletion",
    "fit",
    "influence_graph",
    "local_influence",
    "table",
    "verdict",
]


@task
def deletion(job: Job, *, level: str | None, depth: int = Depth.EXACT) -> Deletion:
    model = job.model
    return model.deletion(units_for(model.design, level), Depth(depth), job.progress, job.publish)


@task
def verdict(job: Job, *, level: str | None) -> Verdict:
    model, exact = job.model, job.result(deletion, level=level)
    return reach_verdict(model, units_for(model.design, level), exact, job.progress)


@task
def local_influence(
    job: Job,
    *,
    scheme: str,
    level: str | None = None,
    parameters: str | Sequence[str] = "all",
    displacement: str = "q",
) -> local.LocalInfluence:
    job.progress(0, "Computing local influence")
    return local.local_influence(
        job.model, scheme, level=level, parameters=parameters, displacement=displacement
    )


@task
def influence_graph(job: Job, *, unit: str | int | None = None, **choices: Any) -> pd.DataFrame:
    """`choices` are the arguments of `local_influence`."""
    found = job.result(local_influence, **choices)
    job.progress(0, "Refitting along the direction")
    return local.influence_graph(job.model, found, unit, job.progress)


@task(long=True)
def calibration(
    job: Job,
    *,
    level: str | None,
    local: dict[str, Any] | None = None,
    replicates: int = REPLICATES,
    alpha: float = 0.05,
    seed: int = 0,
) -> Calibration:
    """`local` holds the arguments of `local_influence`; with no `level`, only M(0) is done."""
    model = job.model
    return calibrate(
        model,
        None if level is None and local else units_for(model.design, level),
        local=local,
        replicates=replicates,
        alpha=alpha,
        seed=seed,
        progress=job.progress,
    )
