"""The models of one paper together: a row for each result, and what to tell the referee."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from influence_core.conclusions.checked import CheckedEffect, CheckedModel
from influence_core.conclusions.paragraph import blamed_units, subject_of
from influence_core.conclusions.rounding import Rounded
from influence_core.design.values import listing
from influence_core.design.wording import capitalised, counted, singular, unit_name
from influence_core.diagnostics.findings import Status
from influence_core.formatting import MISSING
from influence_core.inference.result import CONFIDENCE

_FINDINGS = {
    Status.HOLDS: "Holds",
    Status.BORDERLINE: "Borderline",
    Status.RESTS_ON_UNITS: "Rests on",
}
_NAMED = 2  # results of each kind in the reply; more are counted
_NUMBERS = "no one two three four five six seven eight nine"


def default_name(saved_name: str | None, response: str, position: int) -> str:
    """For the model at this position from 0. A script's name for it means nothing to a reader."""
    return f"Model {position + 1}" + f": {response}" * bool(response)


def in_words(count: int) -> str:
    """As journals write counts: in words below ten."""
    return _NUMBERS.split()[count] if count < 10 else f"{count:,}"


@dataclass(frozen=True)
class Row:
    """One result, in texts for a table."""

    key: str  # of its hypothesis
    status: Status
    level: str  # the gravest
    title: str
    estimate: str  # with its interval; of a term, its statistic
    p: str
    range: str  # without each unit
    finding: str
    units: str  # on which it rests, or how many tip a borderline result
    jackknife: str  # its p-value

    @property
    def verdict(self) -> str:
        """The finding with its units: 'Rests on school 7', 'Borderline (3 of 59 patients)'."""
        units = f"({self.units})" if self.status is Status.BORDERLINE else self.units
        return f"{self.finding} {units}" if self.units else self.finding

    @classmethod
    def of(cls, checked: CheckedEffect) -> "Row":
        effect, gravest, shown = checked.effect, checked.gravest, Rounded(checked.effect)
        ends = np.array([f.p_values if shown.is_term else f.estimates for f in effect.findings])
        low, high = np.fmin.reduce(ends[:, 0]), np.fmax.reduce(ends[:, 1])
        alike = [finding for finding in effect.findings if finding.status is gravest.status]
        tips = (
            f"{len(f.changers):,} of {counted(f.count, f.level)}" for f in alike if len(f.changers)
        )
        units = map(blamed_units, alike) if gravest.status is Status.RESTS_ON_UNITS else tips
        scale = f"{capitalised(shown.scale)} " * bool(gravest.scale)
        jackknife = None if effect.unjackknifed else effect.jackknife_result
        return cls(
            gravest.hypothesis.key,
            gravest.status,
            gravest.level,
            checked.title,
            scale + shown.with_interval(gravest.full),
            shown.p(gravest.full.p_value),
            (shown.p_span if shown.is_term else shown.span)(low, high),
            _FINDINGS[gravest.status],
            "; ".join(units),
            shown.p(jackknife.p_value) if jackknife else MISSING,
        )


@dataclass(frozen=True)
class Member:
    """One of a paper's models. Without `checked` it has failed, or is not finished."""

    name: str
    checked: CheckedModel | None
    failure: str = ""

    @cached_property
    def rows(self) -> list[Row]:
        if self.checked is None:
            return []
        with self.checked.words.in_use():
            return list(map(Row.of, self.checked.effects))


@dataclass(frozen=True, eq=False)
class _Result:
    member: Member
    model: CheckedModel
    checked: CheckedEffect


@dataclass(frozen=True)
class Paper:
    members: tuple[Member, ...]
    confidence: float = CONFIDENCE

    @cached_property
    def _results(self) -> list[_Result]:
        models = ((member, member.checked) for member in self.members if member.checked)
        return [_Result(member, model, each) for member, model in models for each in model.effects]

    @cached_property
    def units(self) -> str:
        """What was left out, to follow 'each' or 'any single': 'participant or item'."""
        nouns = {}
        for result in self._results:
            with result.model.words.in_use():
                nouns |= dict.fromkeys(singular(f.level) for f in result.checked.effect.findings)
        return listing(nouns, len(nouns), "or") if nouns else "unit"

    def _subject(self, result: _Result) -> str:
        """With its model's name, if another result would be called the same."""
        subject = subject_of(result.model, result.checked)
        alike = sum(subject_of(other.model, other.checked) == subject for other in self._results)
        return subject + f" ({result.member.name})" * (alike > 1)

    @property
    def recurring(self) -> list[str]:
        """A sentence for each unit on which several results rest, the most first."""
        resting: dict[tuple[str, str], list[_Result]] = {}
        for result in self._results:
            with result.model.words.in_use():
                for finding in result.checked.effect.findings:
                    for label in finding.rests_on["unit"]:
                        unit = finding.level, unit_name(finding.level, label)
                        resting.setdefault(unit, []).append(result)
        # Units on which the very same results rest share a sentence.
        alike: dict[tuple[_Result, ...], list[str]] = {}
        for (_, name), results in resting.items():
            if len(results) > 1:
                alike.setdefault(tuple(results), []).append(name)
        return [
            f"{capitalised(in_words(len(results)))} results rest on {listing(names, 6)}: "
            f"{listing(map(self._subject, results), 5)}."
            for results, names in sorted(alike.items(), key=lambda item: -len(item[0]))
        ]

    @property
    def reply(self) -> str:
        """Two or three sentences for the letter to the referee."""
        if not self._results:
            return "No result has been checked."
        count = len({id(result.member) for result in self._results})
        models = {1: "the model", 2: "both models"}.get(count, f"all {in_words(count)} models")
        if count < len(self.members):
            models = f"{in_words(count)} of the {in_words(len(self.members))} models"
        lead = (
            f"To see whether our results depend on any single {self.units}, we refitted {models} "
            f"without each {self.units} in turn."
        )
        return " ".join(filter(None, [lead, self._outcome, self._jackknife]))

    @property
    def _outcome(self) -> str:
        results = self._results
        by_status = {s: [r for r in results if r.checked.gravest.status is s] for s in Status}
        holding = len(by_status[Status.HOLDS])
        if holding == len(results):
            return f"No conclusion changed: {self._unchanged()}."
        clauses = [*self._resting(by_status[Status.RESTS_ON_UNITS])]
        if borderline := by_status[Status.BORDERLINE]:
            one = len(borderline) == 1
            named = listing(map(self._subject, borderline))
            named = named if len(borderline) <= _NAMED else f"{in_words(len(borderline))} results"
            clauses.append(f"{named} {'was' if one else 'were'} borderline")
        told = "; ".join(clauses) if len(clauses) > 2 else ", and ".join(clauses)
        if not holding:
            return f"{capitalised(told)}."
        held = f"Of the {in_words(len(results))} results, {in_words(holding)} held in every refit"
        return f"{held}; {told}."

    def _unchanged(self) -> str:
        significant = [r.checked.gravest.full.significant(self.confidence) for r in self._results]
        if len(significant) > 1:
            kinds = dict.fromkeys(
                "significant" if each else "non-significant" for each in significant
            )
            return ", and ".join(
                f"every {kind} result remained {kind}" for kind in sorted(kinds, reverse=True)
            )
        (result,), kind = self._results, "significant" if significant[0] else "non-significant"
        return f"{self._subject(result)} remained {kind}"

    def _resting(self, results: list[_Result]) -> Iterator[str]:
        if len(results) > _NAMED:
            yield f"{in_words(len(results))} results rested on the units named in Table S1"
            return
        for result in results:
            finding, shown = result.checked.gravest, Rounded(result.checked.effect)
            with result.model.words.in_use():
                told = f"{self._subject(result)} rested on {blamed_units(finding)}"
            if len(blamed := finding.rests_on) == 1 and not blamed["no_test"].any():
                before, after = map(
                    shown.p_clause, (finding.full.p_value, blamed["p_value"].iloc[0])
                )
                told += f" ({before} with it, {after} without)"
            yield told

    @property
    def _jackknife(self) -> str:
        """It is the test to report when units are in doubt, so a disagreement must be told."""
        effects = [
            (r, r.checked.effect) for r in self._results if not r.checked.effect.unjackknifed
        ]
        tested = [(r, test) for r, effect in effects if (test := effect.jackknife_result)]
        differing = [
            r
            for r, test in tested
            if test.significant(self.confidence)
            != r.checked.gravest.full.significant(self.confidence)
        ]
        if not tested:
            return ""
        lead = "Jackknife tests, which do not rely on the models' standard errors,"
        if len(self._results) == 1:
            lead = "A jackknife test, which does not rely on the model's standard error,"
            return f"{lead} gave {'the opposite' if differing else 'the same'} outcome."
        if not differing:
            partly = " wherever they could be made" * (len(tested) < len(self._results))
            return f"{lead} gave the same outcomes{partly}."
        named = listing(map(self._subject, differing))
        named = named if len(differing) <= _NAMED else f"{in_words(len(differing))} of the results"
        return f"{lead} gave the opposite outcome for {named}."
