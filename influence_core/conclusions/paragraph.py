"""The sensitivity analysis of one effect, as its author would write it in a paper."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from influence_core.conclusions.checked import (
    OVERDISPERSED,
    CheckedEffect,
    CheckedModel,
    checked_model,
)
from influence_core.conclusions.findings import findings_of
from influence_core.conclusions.overturning import Overturn
from influence_core.conclusions.phrases import aic_clause
from influence_core.conclusions.rounding import Rounded, all_of, in_words
from influence_core.conclusions.what_if import SET_ASIDE, Step
from influence_core.deletion.outcome import Deletion
from influence_core.design.units import Units
from influence_core.design.values import listing
from influence_core.design.wording import (
    any_one_of,
    capitalised,
    counted,
    noun,
    plural,
    singular,
    uncapitalised,
    unit_name,
    unit_names,
)
from influence_core.diagnostics.findings import Finding, Status
from influence_core.inference.hypothesis import COEFFICIENT, CONTRAST, RATIO, TERM
from influence_core.inference.scale import R
from influence_core.models.model import Model

_NAMED, _DETAILED = 8, 3  # units in one list, and units with a sentence of their own


def paragraph(
    model: Model, steps: Sequence[Step], units: Units, deletion: Deletion, search: Overturn
) -> str:
    """The answer, the effect's size, and the evidence: at most five sentences if the result holds.

    It is about the test of the `search`, and states the model and its limits so as to stand alone.
    """
    findings = findings_of(model, units, deletion, [search.hypothesis], search.confidence, False)
    found = checked_model(model, steps, findings, lambda _: (units, deletion))
    return _whole(found, found.effects[0], search)


def _whole(model: CheckedModel, checked: CheckedEffect, search: Overturn) -> str:
    with model.words.in_use():
        limits = [*model.description.reservations, *_reservations(model, checked)]
        limits += [uncapitalised(OVERDISPERSED[:-1])] * (OVERDISPERSED in model.warnings)
        told = [
            _answer(checked),
            f"In {model.description.phrase}, {_size(checked)}.",
            one_sentence(limits),
            *_evidence(checked),
            _search(checked, search),
        ]
    return " ".join(filter(None, told))


def short_paragraph(model: CheckedModel, checked: CheckedEffect) -> str:
    """The same where the model and its usual tests have been described already."""
    with model.words.in_use():
        plain = checked.gravest.hypothesis.kind in (COEFFICIENT, CONTRAST, TERM)
        limits = one_sentence(list(_reservations(model, checked)))
        is_reduced = any(step.action == SET_ASIDE for step in model.description.choices.steps)
        data = "the remaining data" if is_reduced else "the data"
        told = [_answer(checked), f"With all {data}, {_size(checked, plain)}.", limits]
        return " ".join(filter(None, [*told, *_evidence(checked)]))


def one_sentence(clauses: Sequence[str]) -> str:
    return capitalised("; ".join(clauses) + ".") if clauses else ""


def _is_significant(finding: Finding) -> bool:
    return finding.full.significant(finding.confidence)


def _with_status(checked: CheckedEffect, status: Status) -> list[Finding]:
    return [finding for finding in checked.effect.findings if finding.status is status]


def _answer(checked: CheckedEffect) -> str:
    gravest, subject = checked.gravest, capitalised(checked.placed_subject)
    alike = _with_status(checked, gravest.status)
    outcome = f"{subject} was {'' if _is_significant(gravest) else 'not '}significant"
    if gravest.status is Status.HOLDS:
        units = listing([singular(finding.level) for finding in alike], joint="or")
        return f"{outcome}, and this did not depend on any single {units}."
    if gravest.status is Status.BORDERLINE:
        return f"{outcome}, but this result was borderline."
    return f"{outcome}, but this result rested on {listing(map(blamed_units, alike))}."


def blamed_units(finding: Finding) -> str:
    """By name, or if they are many by their count."""
    labels = finding.rests_on["unit"]
    many = f"{len(labels):,} of the {counted(finding.count, finding.level)}"
    return many if len(labels) > _NAMED else unit_names(finding.level, labels, _NAMED)


def _size(checked: CheckedEffect, method_is_known: bool = False) -> str:
    full, shown = checked.gravest.full, Rounded(checked.effect)
    test = f"{shown.statistic(full)}, {shown.p_clause(full.p_value)}"
    where = f" ({checked.averaging})" * bool(checked.averaging)
    if checked.gravest.hypothesis.kind == RATIO:
        return f"the test gave {test} ({aic_clause(full)}; {checked.method})"
    if shown.is_term:
        return f"its test{where} gave {test}" + f" ({checked.method})" * (not method_is_known)
    interval = f"{shown.interval_name} {shown.span(full.lower, full.upper)}"
    size = f"the {shown.scale}{where} was {shown.number(full.estimate)}"
    return f"{size} ({interval}; {test}{f'; {checked.method}' * (not method_is_known)})"


def _reservations(model: CheckedModel, checked: CheckedEffect) -> Iterator[str]:
    """Clauses on whatever makes these checks less than exact."""
    if checked.is_conservative:
        yield "the p-value is conservative, since a parameter was tested at its boundary"
    for finding in checked.effect.findings:
        level, table = finding.level, checked.tables[finding.level]
        if level in model.unassigned:
            yield f"rows that belonged to no {singular(level)} stayed in every fit"
        fewer = table["p_value"].notna() & (table["df_num"] < finding.full.df_num)
        for labels, doubt in (
            (table["unit"][fewer].tolist(), "the test had fewer degrees of freedom"),
            (finding.unsettled, "the outcome of the test could not be settled"),
            (finding.other_peaks, "the likelihood may have had a higher maximum than we found"),
        ):
            if labels:
                yield f"{doubt} without {_any_of(level, labels)}"


def _any_of(level: str, labels: Sequence[object]) -> str:
    many = len(labels) > _NAMED
    named = counted(len(labels), level) if many else unit_names(level, labels, _NAMED)
    return any_one_of(len(labels)) + named


def _evidence(checked: CheckedEffect) -> Iterator[str]:
    for finding in _with_status(checked, Status.RESTS_ON_UNITS):
        yield from _without_the_blamed(checked, finding)
    for finding in _with_status(checked, Status.BORDERLINE):
        yield from _tipped(checked, finding)
    jackknife = _jackknife(checked)
    if holding := _with_status(checked, Status.HOLDS):
        outcome = "significant" if _is_significant(holding[0]) else "non-significant"
        stayed = f"it remained {outcome} ({_p_range(checked, holding)})"
        if ranged := _range(checked, holding):
            stayed = f"{ranged} and {stayed.removeprefix('it ')}"
        if checked.gravest.status is Status.HOLDS and jackknife:  # to keep to five sentences
            stayed, jackknife = f"{stayed}; {jackknife}", ""
        yield f"{_in_turn(holding)}, {stayed}."
    if jackknife:
        yield f"{capitalised(jackknife)}."


def _in_turn(findings: Sequence[Finding]) -> str:
    units = listing([f"each of the {counted(f.count, f.level)}" for f in findings])
    return f"When we left out {units} in turn"


def _range(checked: CheckedEffect, findings: Sequence[Finding]) -> str:
    shown, ends = Rounded(checked.effect), np.array([finding.estimates for finding in findings])
    if shown.is_term or np.isnan(ends).all():
        return ""
    low, high = shown.number(np.nanmin(ends)), shown.number(np.nanmax(ends))
    return f"the {shown.scale} " + (
        f"stayed at {low}" if low == high else f"ranged from {low} to {high}"
    )


def _p_range(checked: CheckedEffect, findings: Sequence[Finding]) -> str:
    ends = np.array([finding.p_values for finding in findings])
    return Rounded(checked.effect).p_span(np.nanmin(ends), np.nanmax(ends))


def _tipped(checked: CheckedEffect, finding: Finding) -> Iterator[str]:
    """No unit is named, since that would blame it."""
    count, ranged = len(finding.changers), _range(checked, [finding])
    turn = "lost significance" if _is_significant(finding) else "became significant"
    if (finding.changers["p_value"] < 1 - finding.confidence).any() and _is_significant(finding):
        turn += " or changed its sign"
    change = f"the result {turn} in {in_words(count)} of these fits"
    change = change if count else "the outcome was in doubt"
    change += f" ({_p_range(checked, [finding])} over all fits)"
    yield f"{_in_turn([finding])}, {f'{ranged}, and ' * bool(ranged)}{change}."
    if count and finding.can_blame:
        unit, units = noun(finding.level), noun(finding.level, 2)
        none = (
            f"The {unit} concerned did not stand"
            if count == 1
            else f"None of the {units} concerned stood"
        )
        yield f"{none} out from the others."


def _without_the_blamed(checked: CheckedEffect, finding: Finding) -> Iterator[str]:
    level, blamed, table = finding.level, finding.rests_on, checked.tables[finding.level]
    tested, lacking = blamed[~blamed["no_test"]], blamed[blamed["no_test"]]
    for _, unit in tested.head(_DETAILED).iterrows():
        result = _result(checked, table.iloc[int(unit.position)])
        yield f"Without {unit_name(level, unit.unit)}, which {_reason(unit)}, {result}."
    if together := checked.together.get(level):
        every = f"{all_of(len(blamed))} of these {noun(level, 2)}"
        yield f"Without {every}, {_result(checked, together)}."
    infinite, scale = np.isinf(lacking["estimate"]), finding.scale
    logged = " on the log scale" * bool(scale and scale.name != R)
    for outcome, among in (
        (f"the estimate{logged} was infinite", infinite),
        ("the test could not be made", ~infinite),
    ):
        if labels := lacking["unit"][among].tolist():
            yield f"{capitalised(outcome)} without {_any_of(level, labels)}."
    if others := len(finding.changers) - len(blamed):
        more = f"{any_one_of(others)}{in_words(others)} other {noun(level, others)}"
        yield f"The outcome also changed without {more}, which did not stand out from the rest."
    elif finding.count > len(blamed) and not finding.unsettled:
        yield f"No other {noun(level)} changed the outcome when it was left out."


def _reason(unit: Any) -> str:
    """Why a result rests on a unit that leaves a test, in the past tense."""
    reasons = ["disagreed with the others"] * unit.disagrees
    reasons += [f"supplied {unit.share:.0%} of the information about the effect"] * unit.carries
    return " and ".join(reasons)


def _result(checked: CheckedEffect, result: Any) -> str:
    shown, p = Rounded(checked.effect), Rounded(checked.effect).p_clause(result.p_value)
    if shown.is_term:
        return f"the test gave {shown.statistic(result)}, {p}"
    interval = f"{shown.interval_name} {shown.span(result.lower, result.upper)}"
    return f"the {shown.scale} was {shown.number(result.estimate)} ({interval}; {p})"


def _jackknife(checked: CheckedEffect) -> str:
    """A clause, unless there is no such test or it would ignore a grouping factor."""
    effect, shown = checked.effect, Rounded(checked.effect)
    result = effect.jackknife_result
    if result is None or effect.unjackknifed:
        return ""
    told = shown.p_clause(result.p_value)
    if not shown.is_term:
        told = f"a {shown.interval_name} of {shown.span(result.lower, result.upper)} ({told})"
    return f"a jackknife over {listing([plural(f.level) for f in effect.outermost])} gave {told}"


def _search(checked: CheckedEffect, found: Overturn) -> str:
    """Only where no single unit changes the outcome. The sign of a null effect is no news."""
    if checked.gravest.status is not Status.HOLDS or found.searched < 2:
        return ""
    level, chosen = found.level, found.significance
    aim = "non-significant" if found.full.significant(found.confidence) else "significant"
    if chosen is None:
        sets = f"no set of up to {counted(found.searched, level)} whose removal made it {aim}"
        return f"A search, which was not exhaustive, found {sets}."
    some = f"{len(chosen.units):,} of the {counted(found.total, level)}"
    return f"A search found {some} whose joint removal made it {aim}, and no smaller such set."
