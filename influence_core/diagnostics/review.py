"""Findings, deletion, local influence, calibration and the verdict, brought together.

The dashboard, the notebook, the command line and the report all take their results from `review`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints, Mask
from influence_core.checks.results import Change, Checks, as_arguments
from influence_core.deletion.outcome import Deletion
from influence_core.design import units_for
from influence_core.design.units import Units
from influence_core.design.wording import singular
from influence_core.design.words import Words, current, worded_members
from influence_core.diagnostics import finding_sentences
from influence_core.diagnostics.calibration import Calibration
from influence_core.diagnostics.findings import Finding, Findings
from influence_core.diagnostics.flags import PanelFlags, judge, reasons
from influence_core.diagnostics.local import LocalInfluence, Scheme, schemes
from influence_core.diagnostics.sentences import (
    Mention,
    Sentence,
    joined,
    naming,
    sentence,
    text_of,
)
from influence_core.diagnostics.summary import Summary
from influence_core.diagnostics.units_table import chosen_distance, units_table
from influence_core.diagnostics.verdict import Verdict, largest_first
from influence_core.measures import Rule
from influence_core.measures.local import MAIN_PANELS
from influence_core.models.summary import ModelSummary
from influence_core.numerics.guard import guarded_members

_NAMED = 6  # of the units on which findings rest, so many are labelled in plots


@guarded_members
@worded_members
@dataclass(frozen=True)
class Ranking:
    """The units of one level, with every measure of them that is at hand."""

    units: Units
    measures: pd.DataFrame  # one row a unit
    verdicts: dict[str, PanelFlags]  # the lines that each panel draws, and who is beyond them
    summary: Summary | None = None  # None at a level that has only local influence
    thorough: tuple[Sentence, ...] = ()  # what a calibration adds to the summary
    findings: tuple[Finding, ...] = ()  # at this level, the gravest first
    _words: Words = field(default_factory=current, repr=False, compare=False)

    @property
    def settled(self) -> Mask | None:
        """(U,) while the exact deletion is partial, the units whose values are final."""
        return self.summary.deletion.settled if self.summary else None

    def is_exact(self, unit: int) -> bool:
        return self.summary is not None and bool(self.summary.settled[unit])

    @cached_property
    def matters(self) -> Mask:
        return self._mask(self.summary.matters if self.summary else [])

    @cached_property
    def unusual(self) -> Mask:
        return self._mask(list(self.unusual_in))

    @cached_property
    def marked(self) -> Mask:
        return self.matters | self.unusual

    @cached_property
    def named(self) -> Ints:
        """Positions of the units that the summary and its remarks name, in their order."""
        sentences = [*self.summary.sentences, *self.summary.remarks()] if self.summary else []
        parts = [part for words in (*sentences, *self.thorough) for part in words]
        labels = [p.label for p in parts if isinstance(p, Mention) and p.level == self.units.level]
        known = pd.Index(self.units.labels)
        named = known.get_indexer(pd.Index(list(dict.fromkeys(labels))).astype(known.dtype))
        return np.asarray(pd.unique(np.append(list(self.blamed_for)[:_NAMED], named)), np.intp)

    @cached_property
    def blamed_for(self) -> dict[int, list[str]]:
        """By position, the clearest first: the names of the tests that rest on a unit."""
        found: dict[int, list[str]] = {}
        for finding in self.findings:
            for unit in finding.rests_on["position"].tolist():
                found.setdefault(unit, []).append(finding.title)
        return found

    @property
    def unusual_in(self) -> Mapping[int, str]:
        """By position, the clearest first: in what a unit is unusual."""
        verdict = self.summary.verdict if self.summary else None
        return (verdict.unusual if verdict else None) or {}

    def _mask(self, positions: Ints | list[int]) -> Mask:
        mask = np.zeros(len(self.units), dtype=bool)
        mask[positions] = True
        return mask

    @cached_property
    def flagged(self) -> Mask:
        """(U,) whether any main panel flags the unit."""
        flagged = np.zeros(len(self.units), dtype=bool)
        for verdict in self.verdicts.values():
            if verdict.main:
                flagged |= verdict.flagged
        return flagged

    @cached_property
    def table(self) -> pd.DataFrame:
        """The measures, the panels whose line the unit is beyond, and the verdict once known."""
        table = self.measures.assign(flagged=reasons(self.verdicts, len(self.units)))
        if self.summary is None:
            return table
        table["matters"] = self.matters
        if self.summary.verdict is not None:
            texts = np.full(len(self.units), "", dtype=object)
            texts[list(self.unusual_in)] = list(self.unusual_in.values())
            table["unusual"] = texts
        return table

    @cached_property
    def order(self) -> Ints:
        """Positions: units that matter, unusual ones, flagged ones; each by share of a distance."""
        main = [v for v in self.verdicts.values() if v.main and v.panel.rule is not Rule.NONE]
        distances = [v for v in main if v.panel.rule is Rule.DISTANCE] or main
        shares = np.zeros(len(self.units))
        for verdict in distances:
            shares = np.maximum(shares, _shares(verdict.sizes))
        return np.lexsort((-shares, ~self.flagged, ~self.marked, ~self.matters))


@guarded_members
@worded_members
@dataclass(frozen=True, repr=False)
class Review:
    """At one level, `deletion` and `local` are the same ranking, with the columns of both."""

    deletion: Ranking | None
    local: Ranking | None
    panels: tuple[str, ...]  # keys of the plots shown by default
    kinds: np.ndarray | None  # (n,) Model.row_kinds
    other_notes: tuple[str, ...]  # to be shown with the results, after the remarks
    answers: Findings | None = None  # None without an exact deletion
    check: Callable[[], Checks] | None = None  # called only for the summary, so nothing else waits
    spelled: Callable[[Change], str] = as_arguments  # how the reader sets a remedy's options
    _words: Words = field(default_factory=current, repr=False, compare=False)

    def checked(
        self, check: Callable[[], Checks], spelled: Callable[[Change], str] = as_arguments
    ) -> "Review":
        """With the model's failed checks in the summary."""
        return replace(self, check=check, spelled=spelled)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """That the model fails a check, and what to do about it."""
        checks = self.check() if self.check else Checks(())
        warning = checks.warning(bool(self.unusual))
        return (warning, *checks.advice(self.spelled)) if warning else ()

    @property
    def rankings(self) -> tuple[Ranking, ...]:
        """One for each level, that of the deletion first."""
        both = (self.deletion, None if self.local is self.deletion else self.local)
        return tuple(ranking for ranking in both if ranking is not None)

    def __repr__(self) -> str:
        return "\n".join(dict.fromkeys([*self.summary, *self.notes]))

    def at(self, level: str) -> Ranking | None:
        return next((ranking for ranking in self.rankings if ranking.units.level == level), None)

    @property
    def findings(self) -> pd.DataFrame:
        """A row for each test and level: whether it holds, is borderline, or rests on units."""
        return (self.answers or Findings((), marked=False)).table

    @property
    def matters(self) -> list[Any]:
        """Labels of the units whose removal moves the fixed effects by a standard error or more."""
        summary = self.deletion.summary if self.deletion else None
        return summary.units.labels[summary.matters].tolist() if summary else []

    @property
    def unusual(self) -> list[Any]:
        """Labels of the units beyond what data simulated from the fit give, the clearest first."""
        ranking = self.deletion
        return ranking.units.labels[list(ranking.unusual_in)].tolist() if ranking else []

    @cached_property
    def sentences(self) -> list[Sentence]:
        """On the units of the first level. In the summary they follow the findings."""
        if not self.rankings:
            return []
        first = self.rankings[0]
        return [
            *(first.summary.sentences if first.summary else _benchmarked(first)),
            *first.thorough,
        ]

    @cached_property
    def remarks(self) -> list[Sentence]:
        """The statuses that the summary leaves unsaid, the gravest first."""
        return [words for words in self._statuses if words not in self.sentences]

    @cached_property
    def _statuses(self) -> list[Sentence]:
        return self.deletion.summary.remarks() if self.deletion and self.deletion.summary else []

    @property
    def summary(self) -> list[str]:
        return [text for paragraph in self.paragraphs for text in paragraph]

    @property
    def paragraphs(self) -> list[list[str]]:
        """The summary's sentences: of each finding, then on the units, then on the model."""
        answers = finding_sentences.paragraphs(self.answers) if self.answers else []
        told = [list(map(text_of, words)) for words in (*answers, self.sentences)]
        return list(filter(None, [*told, list(self.cautions)]))

    @property
    def notes(self) -> tuple[str, ...]:
        return (*map(text_of, self._statuses), *self.other_notes)


def review(
    model: ModelSummary,
    units: Units | None,
    deletion: Deletion | None,
    *,
    exact: bool = True,
    local: LocalInfluence | None = None,
    calibration: Calibration | None = None,
    verdict: Verdict | None = None,
    findings: Findings | None = None,
    chosen: Sequence[str] = (),
    benchmark: str = "two_sd",
) -> Review:
    """Judge whichever results are given.

    `exact` says that `deletion` went to Depth.EXACT, and `chosen` names coefficients for a Cook's
    distance of their own. `calibration` and `verdict` must be for the same units. A partial
    deletion is judged by its exact values where it has them, and elsewhere by approximations.
    """
    main = (*(model.main_panels() if units is not None else ()), *MAIN_PANELS)
    envelopes = calibration.envelopes if calibration else {}
    notes = [*(units.notes if units is not None else ()), *(local.notes if local else ())]
    notes = [*dict.fromkeys(notes), *(calibration.warnings if calibration else ())]
    deleted = perturbed = None
    if units is not None and deletion is not None:
        table = units_table(model, units, deletion, exact=exact)
        if chosen and exact:
            distance = chosen_distance(model.estimates, deletion.beta, chosen)
            if deletion.settled is not None:
                distance[~deletion.settled] = np.nan
            table.insert(table.shape[1] - 1, "cook_chosen", distance)
        flags = judge(table, main, model.cutoffs(), envelopes)
        finished = exact and deletion.settled is None
        own = tuple(findings.at(units.level)) if findings else ()
        marked = own if findings and findings.marked else ()
        cited = tuple(name for each in marked for name in each.coefficients)
        summary = Summary(model.estimates, units, deletion, table, finished, verdict, cited)
        deleted = Ranking(units, table, flags, summary, findings=own)
    if local is not None:
        verdicts = judge(local.table, main, local.cutoffs(benchmark), envelopes)
        if deleted is not None and deleted.units.level == local.level:
            deleted = perturbed = _joined(deleted, local.table, verdicts)
        else:
            perturbed = Ranking(units_for(model.design, local.level), local.table, verdicts)
    known = {key for ranking in (deleted, perturbed) if ranking for key in ranking.verdicts}
    panels = tuple(key for key in main if key in known)
    found = Review(deleted, perturbed, panels, model.row_kinds(), tuple(notes), findings)
    if calibration is None:
        return found
    thorough = _thorough(found.rankings, calibration)
    told = {id(ranking): replace(ranking, thorough=thorough) for ranking in found.rankings}
    return replace(found, deletion=told.get(id(deleted)), local=told.get(id(perturbed)))


def default_scheme(model: ModelSummary, level: str) -> Scheme | None:
    """The first scheme that perturbs this level, so that all plots share one axis if they can."""
    available = [scheme for scheme in schemes(model) if scheme.available]
    return min(available, key=lambda scheme: level not in scheme.levels, default=None)


def _joined(deleted: Ranking, local: pd.DataFrame, verdicts: dict[str, PanelFlags]) -> Ranking:
    table = deleted.measures
    parts = [table.drop(columns="status"), local.drop(columns=["unit", "n"]), table["status"]]
    return replace(deleted, measures=pd.concat(parts, axis=1), verdicts=deleted.verdicts | verdicts)


def _benchmarked(ranking: Ranking) -> list[Sentence]:
    """For local influence alone, which cannot say whether a unit matters."""
    flags, level = ranking.verdicts["m0"], ranking.units.level
    if flags.envelope is not None:
        return []
    labels = ranking.units.labels[largest_first(flags.sizes, flags.flagged)].tolist()
    line = "above the bench-mark of M(0)"
    if not labels:
        return [sentence(f"No {singular(level)} lies {line}.")]
    verb = "lies" if len(labels) == 1 else "lie"
    return [sentence(naming(level, labels), f" {verb} {line}, which is a rule of thumb.")]


def _thorough(rankings: Sequence[Ranking], calibration: Calibration) -> tuple[Sentence, ...]:
    lead = f"The full bootstrap, at the {calibration.alpha * 100:g}% level for each measure, flags "
    parts = []
    for ranking in rankings:
        judged = [v.flagged for v in ranking.verdicts.values() if v.main and v.envelope is not None]
        beyond = ranking.order[np.any(judged, axis=0)[ranking.order]] if judged else []
        if len(beyond):
            parts.append(naming(ranking.units.level, ranking.units.labels[beyond].tolist()))
    return (sentence(lead, joined(parts) or ["no unit"], "."),)


def _shares(sizes: Floats) -> Floats:
    known = np.abs(np.where(np.isfinite(sizes), sizes, 0.0))
    return known / (known.sum() or 1.0)
