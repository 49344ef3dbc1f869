"""Everything that a report holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from influence_core import conclusions
from influence_core.api import Fit
from influence_core.checks.battery import check_model
from influence_core.checks.results import Change, Checks
from influence_core.conclusions import Step
from influence_core.conclusions.description import Description
from influence_core.conclusions.findings import examine, findings_of
from influence_core.conclusions.focus import listed_hypotheses
from influence_core.conclusions.overview import overview_table
from influence_core.conclusions.verdict import reach_verdict
from influence_core.deletion.outcome import Deletion
from influence_core.design import units_for
from influence_core.design.units import Units
from influence_core.diagnostics.calibration import Calibration
from influence_core.diagnostics.findings import Findings
from influence_core.diagnostics.local import LocalInfluence, find_scheme
from influence_core.diagnostics.review import Review, default_scheme, review
from influence_core.diagnostics.verdict import Verdict
from influence_core.inference.hypothesis import COEFFICIENT, Hypothesis
from influence_core.models.model import Model
from influence_core.models.options import OPTIONS
from influence_core.progress import Progress, silent
from influence_core.tables import ReadOptions
from influence_core.tables.description import reading_notes
from influence_ui.model.facts import fit_notes
from influence_ui.reporting.questions import Question, answer


@dataclass(frozen=True)
class Source:
    name: str  # a path, from the place where the script is run
    sha256: str
    reading: ReadOptions | None  # None for a data frame that is not a file as it was read
    example: str | None = None
    uploaded: bool = False  # to the dashboard, from which it can be shared
    data_file: str = ""  # of a saved model that keeps no data


@dataclass(frozen=True)
class Contents:
    source: Source
    model: Model
    original: Model  # before the steps
    steps: tuple[Step, ...]
    units: Units
    deletion: Deletion
    verdict: Verdict
    findings: Findings
    local: LocalInfluence | None
    benchmark: str
    calibration: Calibration | None
    confidence: float
    overview: pd.DataFrame
    questions: tuple[Question, ...]

    @cached_property
    def checks(self) -> Checks:
        return check_model(self.model)

    @cached_property
    def review(self) -> Review:
        return review(
            self.model,
            self.units,
            self.deletion,
            local=self.local,
            calibration=self.calibration,
            verdict=self.verdict,
            findings=self.findings,
            benchmark=self.benchmark,
        ).checked(lambda: self.checks, _in_words)

    @property
    def comparison(self) -> pd.DataFrame | None:
        if not self.steps:
            return None
        return conclusions.compare_fits(self.original, self.model, self.confidence)

    @property
    def compared_tests(self) -> pd.DataFrame | None:
        """Those that `comparison` does not hold already."""
        asked = [q.hypothesis for q in self.questions if q.hypothesis.kind != COEFFICIENT]
        if not (self.steps and asked):
            return None
        return conclusions.compare_tests(self.original, self.model, asked, self.confidence)

    @property
    def variance_ranges(self) -> pd.DataFrame:
        return conclusions.variance_ranges(self.model, self.units, self.deletion)

    @cached_property
    def description(self) -> Description:
        return Description.of(self.model, self.steps)

    def paragraph(self, question: Question) -> str:
        inputs = (self.units, self.deletion, question.overturn)
        return conclusions.paragraph(self.model, self.steps, *inputs)

    @property
    def notes(self) -> list[str]:
        reading = reading_notes(self.model.design.data, self.description.warnings)
        notes = dict.fromkeys((*fit_notes(self.model), *reading, *self.review.other_notes))
        return [text for text in notes if text not in self.description.warnings]


def _in_words(change: Change) -> str:
    settings = (f"{OPTIONS[name].label} to {value}" for name, value in change.options.items())
    return f"set {' and '.join(settings)}"


def gather(
    fit: Fit,
    source: Source,
    level: str | None,
    asked: Sequence[Hypothesis],
    scheme: str | LocalInfluence | None,
    calibration: Calibration | None,
    confidence: float,
    focus: Sequence[Hypothesis],
    progress: Progress = silent,
) -> Contents:
    """Compute it all here and now."""
    model, units = fit.model, units_for(fit.model.design, level)
    local = scheme if isinstance(scheme, LocalInfluence) else None
    if not isinstance(scheme, LocalInfluence):
        chosen = find_scheme(model, scheme) if scheme else default_scheme(model, units.level)
        local = fit.local_influence(chosen.key, chosen.level_for(units.level)) if chosen else None
    deletion = model.deletion(units, progress=progress)
    inputs = (model, units, deletion)
    listed = examine(*inputs, listed_hypotheses(model.design), confidence, progress)
    return Contents(
        source,
        model,
        fit.original.model,
        fit.steps,
        units,
        deletion,
        reach_verdict(model, units, progress),
        findings_of(*inputs, focus, confidence, level is None, progress, known=listed),
        local,
        "two_sd",
        calibration,
        confidence,
        overview_table(listed),
        tuple(answer(inputs, each, confidence, progress) for each in asked),
    )
