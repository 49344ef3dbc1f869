"""The tasks behind the Explore page. Any module may define more with `@task`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import pandas as pd

from influence_core.analyses.cache import MISSING
from influence_core.analyses.jobs import Job, fit, summary, table, task
from influence_core.arrays import Floats
from influence_core.checks import plots
from influence_core.checks.battery import Evidence, checks_from, evidence_of
from influence_core.checks.results import Checks
from influence_core.conclusions.checked import CheckedModel, checked_model, levels_of
from influence_core.conclusions.findings import assembled, examine
from influence_core.conclusions.focus import further_tests, listed_hypotheses
from influence_core.conclusions.one_unit import leave_one_out, results_in
from influence_core.conclusions.remedied import Comparison, Side, compare_sides, unusual_labels
from influence_core.conclusions.verdict import reach_verdict
from influence_core.deletion.chunks import Checkpoint, Share, advance, so_far, solve
from influence_core.deletion.driver import Routes, delete
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.design import find_units, units_for
from influence_core.design.units import Units
from influence_core.diagnostics import calibration as bootstrap
from influence_core.diagnostics import local
from influence_core.diagnostics.calibration import REPLICATES, Calibration
from influence_core.diagnostics.findings import Finding
from influence_core.diagnostics.graph_line import TRACING
from influence_core.diagnostics.verdict import Verdict
from influence_core.errors import LimitError, ModelError
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.selection import select_one
from influence_core.inference.testing import coefficient_errors
from influence_core.inference.without import errors_without
from influence_core.models.model import Model
from influence_core.models.results import Exhibit
from influence_core.saved_models import Listed, SavedModels

__all__ = [
    "calibration",
    "checked",
    "checks",
    "deletion",
    "effects",
    "findings",
    "fit",
    "influence_graph",
    "local_influence",
    "one_unit",
    "remedied",
    "residual_patterns",
    "residuals",
    "saved_models",
    "summary",
    "table",
    "verdict",
    "without_units",
]


_MOST_PARTIALS = 40  # that the chunks of one stage publish
_DRAWS_BYTES = 50_000_000  # an allowance for the draws of a sampled Q-function


@dataclass(frozen=True)
class Without:
    """The fit without a selection, beside the full one."""

    deletion: Deletion
    unit: int  # the selection's place in it
    errors: Floats  # (p,) those of the coefficients' tests
    errors_without: Floats
    exhibits: tuple[Exhibit, ...] = ()


@task(needs_fit=False)
def saved_models(job: Job) -> tuple[Listed, ...]:
    job.progress(0, "Reading the file")
    models = job.store.copies.read(job.analysis.upload, SavedModels)
    listed: list[Listed] = []
    for name in models.names:
        job.progress(len(listed) / len(models.names), "Reading its models")
        listed.append(models.listed(name))
    return tuple(listed)


@task
def deletion(job: Job, *, level: str | None, depth: int = Depth.EXACT) -> Deletion:
    """One task if it is short. Otherwise its stages end at checkpoints, with chunks between."""
    if depth != Depth.EXACT:
        units = units_for(job.model.design, level)
        return job.model.deletion(units, Depth(depth), job.progress, job.publish)
    stage = 0
    while isinstance(found := _stage(job, level, stage), Checkpoint):
        stage += 1
    return found


@task(long=True)
def deletion_chunk(job: Job, *, level: str | None, stage: int, chunk: int) -> Share:
    # The deletion itself is not running now, so its partial results come from here.
    whole = replace(job, computing=job.key(deletion, {"level": level}))
    checkpoint = _checkpoint(whole, level, stage)
    own = solve(_routes(job, level), checkpoint, chunk, job.progress)
    if chunk % max(2, len(checkpoint.chunks) // _MOST_PARTIALS) == 0:
        keys = (job.key(deletion_chunk, one) for one in _chunks_of(checkpoint, level, stage))
        others = [share for share in map(job.results.get, keys) if share is not MISSING]
        partial = so_far(_routes(job, level), checkpoint, [*others, own])
        if partial.settled is not None and 0 < partial.settled.sum() < len(partial.settled):
            whole.publish(partial)
    return own


def _stage(job: Job, level: str | None, stage: int) -> Deletion | Checkpoint:
    """Only a checkpoint is cached here, since a finished deletion is the task's own result."""
    key = f"{job.key(deletion, {'level': level})}-stage{stage}"
    if (cached := job.results.get(key)) is not MISSING:
        return cached
    since, solved = None, []
    if stage:
        since = _checkpoint(job, level, stage - 1)
        message = f"Leaving out {sum(map(len, since.chunks)):,} units in turn"
        solved = job.gather(deletion_chunk, _chunks_of(since, level, stage - 1), message)
    routes, seconds = _routes(job, level), job.model.fit_seconds()
    found = advance(routes, seconds, since, solved, job.progress, job.publish)
    try:
        return job.results.put(key, found) if isinstance(found, Checkpoint) else found
    except LimitError:  # a small cache may still hold the result, which is less than a checkpoint
        return delete(_routes(job, level), job.progress, job.publish)


def _checkpoint(job: Job, level: str | None, stage: int) -> Checkpoint:
    """One that was reached before. If the cache has dropped it, it is computed again."""
    found = _stage(job, level, stage)
    assert isinstance(found, Checkpoint)
    return found


def _routes(job: Job, level: str | None) -> Routes:
    model = job.model
    return model.routes(units_for(model.design, level), Depth.EXACT)


def _chunks_of(checkpoint: Checkpoint, level: str | None, stage: int) -> list[dict[str, Any]]:
    return [{"level": level, "stage": stage, "chunk": i} for i in range(len(checkpoint.chunks))]


@task
def without_units(job: Job, *, level: str, labels: list[str]) -> Without:
    model = job.model
    units = units_for(model.design, level)
    units = units.merged(find_units(units, labels))
    job.progress(0, "Refitting without the selection")
    found = model.deletion(units, Depth.EXACT, job.progress)
    errors = coefficient_errors(model), errors_without(model, units, found, 0)
    return Without(found, 0, *errors, model.unit_exhibits(units.codes == 0))


@task
def verdict(job: Job, *, level: str | None) -> Verdict:
    return reach_verdict(job.model, units_for(job.model.design, level), job.progress)


def deleted(job: Job, level: str) -> tuple[Model, Units, Deletion]:
    """The arguments with which every check of a conclusion begins."""
    return job.model, units_for(job.model.design, level), job.result(deletion, level=level)


def hypothesis_of(job: Job, test: str) -> Hypothesis:
    """From its key, checked against the model."""
    return select_one(job.model.design, **Hypothesis.from_key(test).selectors)


@task
def findings(
    job: Job, *, level: str, confidence: float, further: Sequence[str] = ()
) -> tuple[Finding, ...]:
    """Of every term and coefficient, and of the `further` tests. Each part is cached by itself."""
    scope: dict[str, Any] = {"level": level, "confidence": confidence}
    if further:
        parts = (job.result(further_finding, test=key, **scope) for key in further)
        return tuple(chain(job.result(findings, **scope), *parts))
    asked = listed_hypotheses(job.model.design)
    return examine(*deleted(job, level), asked, confidence, job.progress)


@task
def further_finding(job: Job, *, level: str, test: str, confidence: float) -> tuple[Finding, ...]:
    return examine(*deleted(job, level), [hypothesis_of(job, test)], confidence, job.progress)


@task
def one_unit(job: Job, *, level: str, test: str, confidence: float) -> pd.DataFrame:
    asked = hypothesis_of(job, test)
    return leave_one_out(*deleted(job, level), asked, confidence=confidence, progress=job.progress)


@task
def effects(job: Job, *, level: str, tests: list[str], confidence: float) -> dict[str, Floats]:
    """By key, each test's estimate without each unit; for a term, its statistic."""
    found = {}
    for key in tests:
        with suppress(ModelError):  # the summary says that the fit gives no such test
            table = job.result(one_unit, level=level, test=key, confidence=confidence)
            found[key] = results_in(table)
    return found


@task(worded=True)
def checked(job: Job, *, focus: list[str], confidence: float) -> CheckedModel:
    """What a paper says of this model. Tests in `focus` that it lacks are passed over."""
    design, marked = job.model.design, []
    for key in focus:
        with suppress(ModelError):
            marked.append(hypothesis_of(job, key))
    scope: dict[str, Any] = {"confidence": confidence, "further": further_tests(design, marked)}
    by_level = {level: job.result(findings, level=level, **scope) for level in levels_of(design)}
    found, steps = assembled(design, by_level, marked), job.analysis.steps
    return checked_model(job.model, steps, found, lambda at: deleted(job, at)[1:], job.progress)


@task
def evidence(job: Job) -> Evidence:
    return evidence_of(job.model, job.progress)


@task(worded=True)
def checks(job: Job) -> Checks:
    return checks_from(job.model, job.result(evidence))


@task
def residuals(job: Job) -> plots.ResidualPlots:
    return plots.residual_plots(job.model, job.progress)


@task
def residual_patterns(job: Job, *, by: str, time: str | None) -> plots.Patterns:
    return plots.patterns(job.model, job.result(residuals), by, time, job.progress)


@task
def unusual(job: Job, *, level: str) -> list[Any] | None:
    return unusual_labels(job.model, units_for(job.model.design, level), job.progress)


@task(worded=True)
def remedied(job: Job, *, check: str, level: str | None) -> Comparison:
    """The fit beside that with the remedy of a failed check, whose results are cached too."""
    change = job.result(checks).remedy(check)
    options = change.applied(job.analysis.options)
    sides = []
    for one in (job, replace(job, analysis=replace(job.analysis, options=options))):
        level = units_for(one.model.design, level).level
        sides.append(Side(one.model, level, one.result(checks), one.result(unusual, level=level)))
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
    if "m0_error" not in found.table:  # only a sampled Q-function makes each step long
        return local.influence_graph(job.model, found, unit, job.progress)
    line = local.graph_line(job.model, found, unit)
    steps = [{"unit": unit, "step": step, **choices} for step in range(len(line.steps))]
    return line.frame(job.gather(graph_step, steps, TRACING))


@task(long=True)
def graph_step(job: Job, *, unit: str | int | None, step: int, **choices: Any) -> float:
    found = job.result(local_influence, **choices)
    # The draws cost as much as a step, so a worker keeps them. They are the same in every worker.
    key = f"{job.key(local_influence, choices)}-displacement"
    if (displacement := job.results.memory.get(key)) is MISSING:
        displacement = local.displacement_of(job.model, found)
        job.results.memory.put(key, displacement, _DRAWS_BYTES)
    return displacement(local.graph_line(job.model, found, unit).perturbations[step])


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
    bootstrap.check_settings(replicates, alpha, seed)
    what = {"level": level, "local": local}
    observed = job.result(observed_statistics, **what)
    chunks = [
        what | {"seed": seed, "start": numbers.start, "stop": numbers.stop}
        for numbers in bootstrap.chunks(job.model, replicates)
    ]
    drawn = job.gather(calibration_chunk, chunks, f"Simulating {replicates:,} data sets", keep=True)
    return bootstrap.summarise(observed, chain.from_iterable(drawn), alpha, seed)


@task
def observed_statistics(
    job: Job, *, level: str | None, local: dict[str, Any] | None
) -> dict[str, Floats]:
    return bootstrap.observe(job.model, _calibrated_units(job, level, local), local)


@task(long=True)
def calibration_chunk(
    job: Job, *, level: str | None, local: dict[str, Any] | None, seed: int, start: int, stop: int
) -> list[bootstrap.Drawn]:
    """It knows neither α nor the count of replicates, so it outlasts a change of either."""
    units = _calibrated_units(job, level, local)
    return list(bootstrap.draw(job.model, units, local, seed, range(start, stop), job.progress))


def _calibrated_units(job: Job, level: str | None, local: dict[str, Any] | None) -> Units | None:
    return None if level is None and local else units_for(job.model.design, level)
