"""All that the Model page shows of a fit, computed outside the request."""

from dataclasses import dataclass

import pandas as pd

from influence_core.analyses import Job, task
from influence_core.conclusions.description import Description
from influence_core.diagnostics.local import Scheme, schemes
from influence_core.inference.testing import coefficient_table, describe_tests
from influence_core.models.incomplete.advice import Advice, advice
from influence_core.models.results import Exhibit
from influence_core.tables import describe
from influence_ui.model.facts import fit_notes, spread_table


@dataclass(frozen=True)
class FitSummary:
    description: str
    size: str  # rows used and dropped, groups, and the log-likelihood
    coefficients: pd.DataFrame
    tests: str
    variances: pd.DataFrame
    variances_title: str
    warnings: tuple[str, ...]
    questions: tuple[str, ...]  # those of the warnings that the Data page has answers to
    notes: tuple[str, ...]
    exhibits: tuple[Exhibit, ...]
    schemes: tuple[Scheme, ...]
    advice: Advice | None  # on rows that were dropped for a missing predictor


@task
def fit_summary(job: Job) -> FitSummary:
    model = job.model
    described = Description.of(model, job.analysis.steps)
    asked = {note.text for note in describe(job.table).notes if note.answers}
    job.progress(0, "Testing the coefficients")
    return FitSummary(
        described.model,
        described.size,
        coefficient_table(model),
        describe_tests(model),
        spread_table(model),
        model.estimates.theta_title,
        model.warnings,
        tuple(text for text in model.warnings if text in asked),
        tuple(fit_notes(model)),
        model.exhibits(),
        schemes(model),
        # Rows that a what-if has set aside would be counted among the missing ones.
        None if job.analysis.steps else advice(model.design, job.table, model.options),
    )
