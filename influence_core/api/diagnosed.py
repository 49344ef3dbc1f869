"""A `Fit`, with its diagnostics and what-ifs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from influence_core import conclusions, printing
from influence_core.api.concluding import FitConclusions
from influence_core.api.tested import HypothesisTests
from influence_core.checks.battery import check_model
from influence_core.checks.results import Checks
from influence_core.conclusions.checked import CheckedModel, checked_model
from influence_core.conclusions.findings import findings_of
from influence_core.conclusions.focus import Focus, focused
from influence_core.conclusions.remedied import Comparison, Side, compare_sides, unusual_labels
from influence_core.conclusions.verdict import reach_verdict
from influence_core.conclusions.what_if import OWN_INTERCEPT, SET_ASIDE, Step
from influence_core.deletion.outcome import Deletion
from influence_core.design import find_units, units_for
from influence_core.design.units import Units
from influence_core.design.words import Words, worded_members
from influence_core.diagnostics import calibration, local
from influence_core.diagnostics.calibration import Calibration
from influence_core.diagnostics.findings import Findings
from influence_core.diagnostics.local import LocalInfluence
from influence_core.diagnostics.review import Review, default_scheme, review
from influence_core.diagnostics.units_table import estimates_table, units_table
from influence_core.diagnostics.verdict import Verdict
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.known_words import checked_words
from influence_core.inference.result import check_confidence
from influence_core.inference.selection import select
from influence_core.models.selection import design_for, family_for
from influence_core.numerics.guard import guarded_members


@guarded_members
@worded_members
@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitConclusions):
    """A fitted model, made by `fit`. Diagnostics are computed on demand, and deletions kept.

    A `level` is "row", a grouping factor or any other column; by default the first grouping
    factor. `model`, `steps` and `original` serve the package itself, and may change.
    """

    _base: "Fit | None" = None
    _deletions: dict[str, Deletion] = field(default_factory=dict)
    _verdicts: dict[str, Verdict] = field(default_factory=dict)
    _findings: dict[tuple[Any, ...], Findings] = field(default_factory=dict)
    words: Words = field(default_factory=Words)

    def named(
        self,
        *,
        units: Mapping[str, str | tuple[str, str]] | None = None,
        labels: Mapping[str, str] | None = None,
        variables: Mapping[str, str] | None = None,
        levels: Mapping[str, Mapping[Any, str]] | None = None,
        model: str | None = None,
    ) -> "Fit":
        """The same fit, whose summaries, plots, paragraphs and reports use these words too.

        units: by level, a noun or its two forms: {"id": ("patient", "patients")}.
        labels: by level, the column that labels its units: {"study": "author"}.
        variables: by column or expression, its name. levels: by variable, its levels' names.
        """
        given = {"units": units, "labels": labels, "variables": variables, "levels": levels}
        words = checked_words((self._base or self).model.design, given)
        return replace(self, words=self.words.updated(**words, model=model))

    @cached_property
    def _words(self) -> Words:
        return self.words.for_design(self.model.design, (self._base or self).model.design)

    @property
    def original(self) -> "Fit":
        """The fit before any what-if step."""
        base = self._base or self
        return base if base.words == self.words else replace(base, words=self.words)

    def deletion(
        self,
        level: str | None = None,
        *,
        coefficients: Sequence[str] = (),
        together: Iterable[object] | None = None,
    ) -> pd.DataFrame:
        """Every measure of influence, one row a unit.

        `coefficients` adds `cook_chosen`, a Cook's distance for just those. With `together`,
        the table has one row, for leaving out all the units with those labels at once.
        """
        units, deletion = self._without(level, together)
        chosen = [str(name) for name in _listed(coefficients)]
        return units_table(self.model, units, deletion, exact=True, chosen=chosen)

    def deleted_estimates(
        self, level: str | None = None, *, together: Iterable[object] | None = None
    ) -> pd.DataFrame:
        """Each estimate and standard error without each unit."""
        return estimates_table(self.model.estimates, *self._without(level, together))

    def schemes(self) -> list[str]:
        """The perturbation schemes that have a meaning for this model."""
        return [scheme.key for scheme in local.schemes(self.model) if scheme.available]

    def local_influence(
        self,
        scheme: str,
        level: str | None = None,
        *,
        parameters: str | Sequence[str] = "all",
        displacement: str = "q",
    ) -> LocalInfluence:
        """h_max, M(0) and curvature under a perturbation scheme.

        parameters: "all", "beta", "theta", or names of coefficients.
        displacement: Zhu and Lee's "q", or Cook's "likelihood".
        """
        return local.local_influence(
            self.model, scheme, level=level, parameters=parameters, displacement=displacement
        )

    def influence_graph(self, influence: LocalInfluence, unit: object = None) -> pd.DataFrame:
        """The displacement along h_max, or one unit's direction, beside its quadratic."""
        return local.influence_graph(self.model, influence, unit)

    def calibrate(
        self,
        level: str | None = None,
        *,
        influence: LocalInfluence | None = None,
        replicates: int = calibration.REPLICATES,
        alpha: float = 0.05,
        seed: int = 0,
    ) -> Calibration:
        """Bootstrap cutoffs for a level's distances, and for M(0) of a local influence."""
        keys = ("scheme", "level", "parameters", "displacement")
        return calibration.calibrate(
            self.model,
            units_for(self.model.design, level),
            local=None if influence is None else {key: getattr(influence, key) for key in keys},
            replicates=replicates,
            alpha=alpha,
            seed=seed,
        )

    def review(
        self,
        level: str | None = None,
        *,
        influence: LocalInfluence | str | None = None,
        calibration: Calibration | None = None,
        benchmark: str = "two_sd",
        confidence: float = 0.95,
        focus: Focus | None = None,
    ) -> Review:
        """Whether each result holds, in `.findings`; and the units in `.matters` and `.unusual`.

        `.summary` says it all in words. `focus` names the terms or coefficients that the paper is
        about; by default, all but the intercept. They are tested at the level 1 − `confidence`,
        without each unit of `level`, or by default of every grouping factor.
        `influence` is a scheme or its result; by default, a scheme that suits the level.
        """
        check_confidence(confidence)
        marked = focused(self.model.design, focus, self._texts)
        units, deletion = self._without(level)
        if not isinstance(influence, LocalInfluence):
            scheme = default_scheme(self.model, units.level)
            if influence is not None:
                scheme = local.find_scheme(self.model, influence)
            influence = None
            if scheme is not None:
                influence = self.local_influence(scheme.key, scheme.level_for(units.level))
        if units.level not in self._verdicts:
            with Words().in_use():  # it is shared with fits that have other words
                self._verdicts[units.level] = reach_verdict(self.model, units)
        return review(
            self.model,
            units,
            deletion,
            local=influence,
            calibration=calibration,
            verdict=self._verdicts[units.level],
            findings=self._found(marked, level, confidence),
            benchmark=benchmark,
        ).checked(self.check)

    def check(self) -> Checks:
        """Whether the model suits the data: `.table`, `.failed` and `.remedies`."""
        return self._checks

    @cached_property
    def _checks(self) -> Checks:
        return check_model(self.model)

    def try_remedy(self, check: str | None = None, level: str | None = None) -> "Remedied":
        """Fit the remedy of a failed check, by default the first, and compare the two fits."""
        change = self.check().remedy(check)
        options, units = change.applied(self.model.options), self._units(level)
        design = design_for(self.model.design.formula, self.data, options)
        other = Fit(family_for(options).fit(design, options), self.data, words=self.words)
        for step in self.steps:
            other = other._after(step)
        sides = (
            Side(f.model, units.level, f.check(), unusual_labels(f.model, f._units(units.level)))
            for f in (self, other)
        )
        return Remedied(**vars(compare_sides(change, *sides)), fit=other)

    def set_aside(self, units: object, level: str | None = None) -> "Fit":
        """The fit without the units that have these labels. Row numbers stay as they are."""
        return self._after(Step.of(SET_ASIDE, self.model.design, level, _listed(units)))

    def own_intercept(self, units: object, level: str | None = None) -> "Fit":
        """The fit in which each of these groups has a fixed intercept of its own."""
        return self._after(Step.of(OWN_INTERCEPT, self.model.design, level, _listed(units)))

    def test(
        self,
        *,
        term: str | None = None,
        contrast: str | None = None,
        pairs: str | None = None,
        slope: str | None = None,
        against: "str | Fit | None" = None,
        anova: str = "III",
        level: str | None = None,
        confidence: float = 0.95,
    ) -> HypothesisTests:
        """Tests on all the data in `.table`, and without each unit in `.units`.

        Ask for a `term`, a `contrast` such as "b2 - b1", or `pairs` such as "A | B"; by default,
        every term. With `slope`, the pairs compare that column's slopes and not marginal means.
        `anova` is the type of a term's test, "II" or "III". `against` asks for the likelihood
        ratio against a reduced model: a formula, a call, a fit, or a saved model's name.
        """
        given = {"term": term, "contrast": contrast, "pairs": pairs, "slope": slope}
        asked = select(self.model.design, anova=anova, **self._texts(given | {"against": against}))
        return HypothesisTests.of(
            self.model, asked, self._units(level), lambda: self._without(level)[1], confidence
        )

    def __repr__(self) -> str:
        return printing.as_text(self.model, self.steps)

    def _repr_html_(self) -> str:
        return printing.as_html(self.model, self.steps)

    def _found(
        self, marked: Sequence[Hypothesis], level: str | None, confidence: float
    ) -> Findings:
        if (asked := (level, tuple(marked), confidence, self.words)) not in self._findings:
            self._findings[asked] = findings_of(
                self.model,
                *self._without(level),
                marked,
                confidence,
                level is None,
                delete=lambda other: self._without(other.level)[1],
            )
        return self._findings[asked]

    def _checked(
        self, marked: Sequence[Hypothesis], level: str | None, confidence: float
    ) -> CheckedModel:
        with self._words.in_use():
            findings = self._found(marked, level, confidence)
            return checked_model(self.model, self.steps, findings, self._without)

    def _after(self, step: Step) -> "Fit":
        design = conclusions.apply_steps(self.model.design, [step])
        model = self.model.fit(design, self.model.options)
        return Fit(model, self.data, (*self.steps, step), self.original, words=self.words)

    def _units(self, level: str | None) -> Units:
        return units_for(self.model.design, level)

    def _without(
        self, level: str | None, together: Iterable[object] | None = None
    ) -> tuple[Units, Deletion]:
        units = self._units(level)
        if together is not None:
            units = units.merged(find_units(units, _listed(together)))
            return units, self.model.deletion(units)
        if units.level not in self._deletions:
            with Words().in_use():
                self._deletions[units.level] = self.model.deletion(units)
        return units, self._deletions[units.level]


@guarded_members
@dataclass(frozen=True, repr=False)
class Remedied(Comparison):
    fit: Fit  # with the remedy


def _listed(labels: Any) -> list[object]:
    """A single label stands for a list of one, so that "332" is not read digit by digit."""
    return [labels] if np.isscalar(labels) else list(labels)
