"""The jobs behind the Conclusions page. A `test` is the key of a `Hypothesis`."""

from dataclasses import asdict, dataclass, replace

import pandas as pd

from influence_core import conclusions
from influence_core.analyses import Job, task
from influence_core.analyses.tasks import deleted, hypothesis_of
from influence_core.conclusions import Overturn, Step
from influence_core.conclusions.naming import warnings_after
from influence_core.errors import InfluenceError
from influence_core.inference.against import reduced_text
from influence_core.inference.hypothesis import PAIR, Hypothesis, NotEstimable
from influence_core.inference.likelihood_ratio import fit_warnings
from influence_core.inference.result import COLUMNS, Result
from influence_core.inference.selection import linear, select, select_one
from influence_core.inference.testing import (
    coefficient_table,
    describe_test,
    describe_tests,
    result_of,
)
from influence_core.saved_models import SavedModels


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame
    tests: pd.DataFrame | None
    sizes: tuple[int, int]
    warnings: tuple[str, ...]  # those that the what-if brings


@dataclass(frozen=True)
class FullTest:
    result: Result
    coefficients: pd.DataFrame
    method: str
    warnings: list[str]  # of further fits that the test takes


@task
def method(job: Job) -> str:
    """How the tests are made. It fails if the model does not allow the method asked for."""
    coefficient_table(job.model)
    return describe_tests(job.model)


@task
def full_test(job: Job, *, test: str, confidence: float) -> FullTest:
    model = job.model
    asked = hypothesis_of(job, test)
    result = result_of(model, asked, confidence)
    how = f"a {describe_test(model, asked)}" if asked.is_term else describe_tests(model)
    if asked.kind == PAIR and linear(model.design, asked).means > 2:
        how += ", adjusted for all pairs by Tukey's method"
    return FullTest(result, coefficient_table(model, confidence), how, fit_warnings(model, asked))


@task
def pairs(job: Job, *, family: str, slope: str | None, confidence: float) -> pd.DataFrame:
    """Every pair of a family, on all data."""
    members, records = select(job.model.design, pairs=family, slope=slope), []
    for done, pair in enumerate(members):
        job.progress(done / len(members), "Comparing the pairs")
        try:
            figures = asdict(result_of(job.model, pair, confidence))
            figures["means"] = linear(job.model.design, pair).means
        except NotEstimable:  # an empty cell costs its own pairs only
            figures = {}
        records.append({"key": pair.key, "pair": pair.pair, **figures})
    return pd.DataFrame(records).reindex(columns=["key", "pair", "means", *COLUMNS])


@task
def saved_reduced(job: Job) -> pd.DataFrame:
    """The file's other models: each one's `text` and the `key` of its ratio, or why it has none."""
    job.progress(0, "Reading the file")
    models = job.store.copies.read(job.analysis.upload, SavedModels)
    records: list[tuple[str, str, str]] = []
    for name in (name for name in models.names if name != job.analysis.reading.model):
        job.progress(len(records) / len(models.names), "Reading its models")
        try:
            text = reduced_text(job.model, job.model.design.data, name, lambda: models)
            records.append((name, text, select_one(job.model.design, against=text).key))
        except InfluenceError as error:
            records.append((name, str(error), ""))
    return pd.DataFrame(records, columns=["name", "text", "key"])


@task
def variances(job: Job, *, level: str) -> pd.DataFrame:
    return conclusions.variance_ranges(*deleted(job, level))


@task
def overturn(job: Job, *, level: str, test: str, confidence: float) -> Overturn:
    asked = hypothesis_of(job, test)
    return conclusions.overturn(
        *deleted(job, level), asked, confidence=confidence, progress=job.progress
    )


@task
def joint(job: Job, *, level: str, test: str, confidence: float) -> pd.DataFrame:
    asked = hypothesis_of(job, test)
    return conclusions.joint_influence(
        *deleted(job, level), coefficient=asked, confidence=confidence, progress=job.progress
    )


@task(worded=True)
def paragraph(job: Job, *, level: str, test: str, confidence: float) -> str:
    found = job.result(overturn, level=level, test=test, confidence=confidence)
    model, units, deletion = deleted(job, level)
    return conclusions.paragraph(model, job.analysis.steps, units, deletion, found)


def _with_steps(job: Job, steps: tuple[Step, ...]) -> Job:
    return replace(job, analysis=replace(job.analysis, steps=steps))


@task
def comparison(job: Job, *, test: str | None, confidence: float) -> Comparison:
    """The fit before every step, and the fit after them."""
    before, after = _with_steps(job, ()).model, job.model
    brought = (warning for warning in after.warnings if warning not in before.warnings)
    new = warnings_after(job.analysis.steps, brought)
    table, tests = conclusions.compare_fits(before, after, confidence), None
    if test:
        tests = conclusions.compare_tests(before, after, [Hypothesis.from_key(test)], confidence)
    return Comparison(table, tests, (before.design.n, after.design.n), new)
