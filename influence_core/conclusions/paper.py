"""The models of one paper together: a row for each result, and what to tell the referee."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from influence_core.conclusions.checked import CheckedEffect, CheckedModel
from influence_core.conclusions.paragraph import blamed_units
from influence_core.conclusions.rounding import Rounded, all_of, in_words
from influence_core.design.values import listing
from influence_core.design.wording import capitalised, counted, singular, unit_name
from influence_core.diagnostics.findings import Effect, Status
from influence_core.formatting import MISSING
from influence_core.inference.result import CONFIDENCE

_FINDINGS = {
    Status.HOLDS: "Holds",
    Status.BORDERLINE: "Borderline",
    Status.RESTS_ON_UNITS: "Rests on",
}
_NAMED = 2  # results of each kind in the reply; more are counted


def default_name(saved_name: str | None, response: str, position: int) -> str:
    """For the model at this position from 0. Its name in R serves only if nothing else is known."""
    detail = response or saved_name
    return f"Model {position + 1}" + f": {detail}" * bool(detail)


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
    def of(cls, effect: Effect, title: str) -> "Row":
        gravest, shown = effect.gravest, Rounded(effect)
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
            title,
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
    source: str = ""  # its data file; a unit of another file is another unit, whatever its label

    @cached_property
    def rows(self) -> list[Row]:
        if self.checked is None:
            return []
        with self.checked.words.in_use():
            return [Row.of(each.effect, each.title + each.place) for each in self.checked.effects]


def _agree(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether these can be rows of one unit. Two studies may well number theirs alike."""
    one, other = first.align(second, join="inner")
    return len(one) > 0 and one.astype(object).equals(other.astype(object))


@dataclass(frozen=True, eq=False)
class _Result:
    member: Member
    model: CheckedModel
    checked: CheckedEffect

    @property
    def is_significant(self) -> bool:
        return self.checked.gravest.full.significant(self.checked.gravest.confidence)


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
        nouns: dict[str, None] = {}
        for result in self._results:
            with result.model.words.in_use():
                nouns |= dict.fromkeys(singular(f.level) for f in result.checked.effect.findings)
        return listing(nouns, len(nouns), "or") if nouns else "unit"

    def _subject(self, result: _Result) -> str:
        """With its model's name, if another model has the same outcome."""
        others = (other.model for other in self._results if other.member is not result.member)
        shared = any(other.response == result.model.response for other in others)
        return result.checked.placed_subject + f" ({result.member.name})" * shared

    @property
    def recurring(self) -> list[str]:
        """A sentence for each unit on which several results rest, the most first."""
        resting: dict[tuple[int, str], list[_Result]] = {}
        namesakes: dict[tuple[str, str, str], list[pd.DataFrame]] = {}
        for result in self._results:
            with result.model.words.in_use():
                for finding in result.checked.effect.findings:
                    for label in finding.rests_on["unit"]:
                        name = unit_name(finding.level, label)
                        rows = result.model.blamed_rows[finding.level, label]
                        seen = namesakes.setdefault((result.member.source, finding.level, name), [])
                        seen.append(rows)
                        first = next((other for other in seen if _agree(other, rows)), rows)
                        resting.setdefault((id(first), name), []).append(result)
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
        models = "the model" if count == 1 else f"{all_of(count)} models"
        if count < len(self.members):
            models = f"{in_words(count)} of the {in_words(len(self.members))} models"
        lead = (
            f"To see whether our results depend on any single {self.units}, we refitted {models} "
            f"without each {self.units} in turn."
        )
        return " ".join(filter(None, [lead, self._outcome, self._jackknife]))

    def _named(self, results: list[_Result]) -> str:
        if len(results) > _NAMED:
            return f"{in_words(len(results))} results"
        return listing(map(self._subject, results))

    @property
    def _outcome(self) -> str:
        results = self._results
        resting, borderline, holding = (
            [each for each in results if each.checked.gravest.status is status] for status in Status
        )
        if len(holding) == len(results):
            return f"No conclusion changed: {self._unchanged()}."
        clauses = list(self._resting(resting))
        if borderline:
            verb, its = ("was", "its") if len(borderline) == 1 else ("were", "their")
            meaning = f"{its} significance could change, though no {self.units} concerned stood out"
            judged = all(
                f.can_blame and not f.unsettled
                for r in borderline
                for f in r.checked.effect.findings
            )
            clauses.append(
                f"{self._named(borderline)} {verb} borderline" + f" ({meaning})" * judged
            )
        if holding:
            count = in_words(len(holding))
            clauses.insert(
                0, f"of the {in_words(len(results))} results, {count} held in every refit"
            )
        return capitalised("; ".join(clauses) + ".")

    def _unchanged(self) -> str:
        kinds = ["significant" if r.is_significant else "non-significant" for r in self._results]
        if len(kinds) == 1:
            return f"{self._subject(self._results[0])} remained {kinds[0]}"
        distinct = sorted(set(kinds), reverse=True)
        return ", and ".join(f"every {kind} result remained {kind}" for kind in distinct)

    def _resting(self, results: list[_Result]) -> Iterator[str]:
        if len(results) > _NAMED:
            yield f"{in_words(len(results))} results rested on single units (Table S1)"
            return
        for result in results:
            resting = [f for f in result.checked.effect.findings if len(f.rests_on)]
            with result.model.words.in_use():
                told = f"{self._subject(result)} rested on {listing(map(blamed_units, resting))}"
            full, (unit, *others) = resting[0].full, resting[0].rests_on.to_dict("records")
            if len(resting) == 1 and not others and not unit["no_test"]:
                shown = Rounded(result.checked.effect)
                before, after = shown.p_clause(full.p_value), shown.p_clause(unit["p_value"])
                turned = " and the opposite sign" * bool(unit["estimate"] * full.estimate < 0)
                told += f" ({before} with it, {after}{turned} without)"
            yield told

    @property
    def _jackknife(self) -> str:
        """It is the test to report when units are in doubt, so its doubts must be told."""
        significant = [r for r in self._results if r.is_significant]
        tests = {
            r: r.checked.effect.jackknife_result
            for r in significant
            if not r.checked.effect.unjackknifed
        }
        made = {result: test for result, test in tests.items() if test}
        doubted = [result for result, test in made.items() if not test.significant(self.confidence)]
        lead = "A jackknife test based on these refits"
        if doubted:
            return f"{lead} did not confirm the significance of {self._named(doubted)}."
        if not made or len(made) < len(significant):
            return ""
        return f"{lead} confirmed {'the' if len(made) == 1 else 'each'} significant result."
