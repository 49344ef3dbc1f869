"""The tasks behind the Explore page. Any module may define more with `@task`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from influence_core.analyses.jobs import Job, fit, table, task
from influence_core.checks import plots
from influence_core.checks.battery import check_model
from influence_core.checks.results import Checks
from influence_core.conclusions.remedied import Comparison, Side, compare_sides
from influence_core.conclusions.verdict import reach_verdict
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.design import units_for
from influence_core.diagnostics import local
from influence_core.diagnostics.calibration import REPLICATES, Calibration, calibrate
from influence_core.diagnostics.verdict import Verdict

__all__ = [
    "calibration",
    "checks",
    "deletion",
    "fit",
    "influence_graph",
    "local_influence",
    "remedied",
    "residual_patterns",
    "residuals",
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
def checks(job: Job) -> Checks:
    return check_model(job.model, job.progress)


@task
def residuals(job: Job) -> plots.ResidualPlots:
    return plots.residual_plots(job.model, job.progress)


@task
def residual_patterns(job: Job, *, by: str, time: str | None) -> plots.Patterns:
    return plots.patterns(job.model, job.result(residuals), by, time, job.progress)


@task
def remedied(job: Job, *, check: str, level: str | None) -> Comparison:
    """The fit beside that with the remedy of a failed check, whose results are cached too."""
    change = job.result(checks).remedy(check)
    options = change.applied(job.analysis.options)
    sides = []
    for one in (job, replace(job, analysis=replace(job.analysis, options=options))):
        model = one.model
        units = units_for(model.design, level)
        sides.append(Side.of(model, units, one.result(checks), job.progress))
    return compare_sides(change, *sides)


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
