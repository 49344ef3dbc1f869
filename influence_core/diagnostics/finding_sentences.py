"""Findings in words: a line to scan, and a full account."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from influence_core.design.matrix import INTERCEPT
from influence_core.design.values import listing
from influence_core.design.wording import any_one_of, column_word, counted, noun, plural, singular
from influence_core.diagnostics.findings import Effect, Finding, Findings, Status
from influence_core.diagnostics.sentences import Part, Sentence, joined, mention, naming, sentence
from influence_core.formatting import level_percent, number, p_clause, p_figure
from influence_core.inference.hypothesis import RATIO
from influence_core.inference.scale import R

_DETAILED = 3  # units that get a sentence of their own; and results that hold, unless marked
_NEAR = 2  # a p-value within this factor of the level is near it


def figures(finding: Finding, longest: int = 99) -> str:
    """With all the data: 'rate ratio 0.396, p = 0.020', if the scale's name is not too long."""
    full, scale = finding.full, finding.scale
    p = p_clause(full.p_value, finding.confidence)
    if scale and len(scale.name) <= longest:
        sign = "" if scale.name.endswith("ratio") else " ="
        return f"{scale.name}{sign} {_reported(finding, full.estimate)}, {p}"
    return p if finding.hypothesis.is_term else f"{number(_exact(finding, full.estimate))}, {p}"


def verdict_line(effect: Effect) -> tuple[str, Sentence]:
    """The gravest status in a word or two, and the rest of a line that gives its reason."""
    finding, alike = effect.gravest, _with_status(effect, effect.gravest.status)
    jackknife = effect.inflated and effect.inflated.jackknife
    aside = [f"; jackknife SE {jackknife.inflation:.1f} × the model's"] if jackknife else []
    if finding.status is Status.HOLDS:
        stays = "" if _is_significant(finding) else ": stays non-significant"
        return "Holds", (f"{stays} without any one {_either(alike)}", *aside)
    if finding.status is Status.BORDERLINE:
        if not (tipped := {f: len(f.changers) for f in alike if len(f.changers)}):
            return "Borderline", (": the outcome could not be settled", *aside)
        some = " or ".join(any_one_of(n) + counted(n, f.level) for f, n in tipped.items())
        blame = ", but is not to blame" if sum(tipped.values()) == 1 else "; none is to blame"
        judged = all(each.can_blame for each in tipped)
        return "Borderline", (f": {some} tips it{blame * judged}", *aside)
    units = joined([naming(f.level, f.rests_on["unit"].tolist(), 2) for f in alike], last=", and ")
    blamed = [unit for each in alike for unit in each.rests_on.itertuples()]
    reasons = dict.fromkeys(_reasons(unit)[0] for unit in blamed)
    which = "which" if len(blamed) == 1 else "each of which"
    return "Rests on", (" ", *units, f", {which} {listing(reasons, joint='or')}")


def account(effect: Effect) -> list[Sentence]:
    """The status at each level with its reason, and then the jackknife."""
    first = effect.gravest
    name = "the intercept" if first.name == INTERCEPT else first.title
    name = f"the {name}" if first.hypothesis.kind == RATIO else name
    subject, told = f"The result for {name} ({figures(first)})", []
    for finding in effect.findings:
        if finding.status is not Status.HOLDS:
            told += (_rests if finding.status is Status.RESTS_ON_UNITS else _tips)(subject, finding)
            told += _doubts(finding)
            subject = "The same result"
    if holding := _with_status(effect, Status.HOLDS):
        told.append(_holds(subject, holding))
        told += [words for finding in holding for words in _doubts(finding)]
    return [*told, *_jackknife(effect)]


def paragraphs(findings: Findings) -> list[list[Sentence]]:
    """One for each effect, the gravest first, and then the `remainder`."""
    return [*map(account, told_in_full(findings)), *filter(None, [remainder(findings)])]


def told_in_full(findings: Findings) -> list[Effect]:
    """All the effects, unless many that the user has not marked simply hold."""
    notable = [effect for effect in findings.gravest_first if effect.is_notable]
    few = findings.marked or len(findings.effects) - len(notable) <= _DETAILED
    return findings.gravest_first if few else notable


def remainder(findings: Findings) -> list[Sentence]:
    """The effects that are not told in full, and what has not been checked."""
    told = omissions(findings)
    if plain := findings.gravest_first[len(told_in_full(findings)) :]:
        names = listing([effect.gravest.title for effect in plain], len(plain))
        lead = "All" if len(plain) == len(findings.effects) else "The other"
        claim = f"{lead} {len(plain):,} results hold without any one {_either(plain[0].findings)}"
        told.insert(0, sentence(f"{claim}: {names}."))
    return told


def omissions(findings: Findings) -> list[Sentence]:
    """What has not been checked."""
    told = []
    if names := findings.untested:
        told.append(sentence(f"This fit gives no test of {listing(names, len(names), 'or')}."))
    if findings.unchecked and findings.effects:
        levels = listing(map(plural, findings.unchecked))
        told.append(sentence(f"{levels} have not been checked."))
    return told


def _with_status(effect: Effect, status: Status) -> list[Finding]:
    return [finding for finding in effect.findings if finding.status is status]


def _either(findings: Sequence[Finding]) -> str:
    return listing([singular(finding.level) for finding in findings], len(findings), "or")


def _any_of(count: int, finding: Finding) -> str:
    """Worded so that nobody takes the units to have been left out together."""
    if count == finding.count:
        return f"{any_one_of(count)}the {counted(count, finding.level)}"
    return f"{any_one_of(count)}{counted(count, finding.level)} out of {finding.count:,}"


def _is_significant(finding: Finding) -> bool:
    return finding.full.significant(finding.confidence)


def _reported(finding: Finding, value: float) -> str:
    value = _exact(finding, value)
    return number(float(finding.scale.apply(value)) if finding.scale else value)


def _exact(finding: Finding, value: float) -> float:
    """Zero, if that is what it is but for rounding error."""
    return 0.0 if abs(value) < 1e-9 * finding.full.std_error else value


def _the_estimate(finding: Finding) -> str:
    name = finding.scale.name if finding.scale else "estimate"
    return name if name == R else f"the {name}"


def _range(low: str, high: str) -> str:
    return f"at {low}" if low == high else f"between {low} and {high}"


def _holds(subject: str, findings: Sequence[Finding]) -> Sentence:
    first = findings[0]
    ends = np.array([[each.estimates, each.intervals, each.p_values] for each in findings])
    lows, highs = ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)
    if first.hypothesis.is_term:
        low, high = (p_figure(p[2], first.confidence) for p in (lows, highs))
        below = high.replace("< ", "below ")
        ranges = (
            f"and p stays {below if below != high else _range(low.replace('< ', 'below '), high)}"
        )
    else:
        estimates, intervals = (
            _range(_reported(first, lows[j]), _reported(first, highs[j])) for j in (0, 1)
        )
        level = level_percent(first.confidence)
        ranges = f"{_the_estimate(first)} stays {estimates}, and its {level} interval {intervals}"
    outcome = "significant" if _is_significant(first) else "non-significant"
    return sentence(
        f"{subject} holds without any one {_either(findings)}: it is always {outcome}, {ranges}."
    )


def _tips(subject: str, finding: Finding) -> list[Sentence]:
    """Of a borderline result. Naming a unit would blame it."""
    changers, alpha = finding.changers, 1 - finding.confidence
    near = alpha / _NEAR < finding.full.p_value < alpha * _NEAR
    lead = f"{subject} is borderline" + f", with p near the {level_percent(alpha)} level" * near
    if changers.empty:
        return [sentence(f"{lead}.")]
    one, furthest = len(changers) == 1, changers["p_value"].iloc[0]
    among = _any_of(len(changers), finding)
    turn = "loses significance" if _is_significant(finding) else "becomes significant"
    if _is_significant(finding) and (changers["p_value"] < alpha).any():
        turn = "loses significance or changes its sign"
    p = p_clause(furthest, finding.confidence) + " at the furthest" * (not one)
    return [sentence(f"{lead}: it {turn} without {among} ({p})."), _blameless(finding, one)]


def _blameless(finding: Finding, one: bool) -> Sentence:
    """It claims no more than could be judged."""
    unit, carries = noun(finding.level), bool(finding.coefficients)
    if not finding.can_blame:
        return sentence(f"So few {noun(finding.level, 2)} cannot show whether one is to blame.")
    if one:
        why = "neither disagrees with the others nor carries the effect"
        why = why if carries else "does not disagree with the others"
        return sentence(f"That {unit} is not to blame: it {why}.")
    why = "disagrees with the others" + " or carries the effect" * carries
    return sentence(f"No {unit} is to blame: none of these {why}.")


def _reasons(unit: Any) -> list[str]:
    """Why a row of `Finding.rests_on` is there, each to follow 'which'."""
    found = {
        "keeps the estimate finite": unit.no_test and np.isinf(unit.estimate),
        "is needed for the test": unit.no_test and not np.isinf(unit.estimate),
        "disagrees with the others": unit.disagrees and not unit.no_test,
        "carries the effect": unit.carries and not unit.no_test,
    }
    return [reason for reason, holds in found.items() if holds]


def _rests(subject: str, finding: Finding) -> list[Sentence]:
    blamed, level = finding.rests_on, finding.level
    tested, labels = blamed[~blamed["no_test"]], blamed["unit"].tolist()
    count = f"{len(labels):,} of the {counted(finding.count, level)}"
    told = [
        sentence(f"{subject} rests on ", naming(level, labels) if len(labels) <= 7 else count, ".")
    ]
    told += [_blamed(finding, unit) for unit in tested.head(_DETAILED).itertuples()]
    if len(rest := tested.iloc[_DETAILED:]):
        why = listing(dict.fromkeys(r for u in rest.itertuples() for r in _reasons(u)), joint="or")
        which = "which" if len(rest) == 1 else "each of which"
        named = naming(level, rest["unit"].tolist())
        told.append(sentence("The result also rests on ", named, f", {which} {why}."))
    lacking = blamed[blamed["no_test"]]
    infinite = np.isinf(lacking["estimate"])
    for outcome, among in (("the estimate is infinite", infinite), ("there is no test", ~infinite)):
        if own := lacking["unit"][among].tolist():
            lead = f"Without {any_one_of(len(own))}"
            told.append(sentence(lead, naming(level, own), f", {outcome}."))
    if others := len(finding.changers) - len(blamed):
        more = f"any one of another {others:,} {noun(level, 2)}, none of which is"
        more = f"one other {noun(level)}, which is not" if others == 1 else more
        told.append(sentence(f"The outcome also changes without {more} to blame."))
    return told


def _blamed(finding: Finding, unit: Any) -> Sentence:
    why = " and ".join(_reasons(unit))
    if unit.carries:
        why += f", with {unit.share:.0%} of the information about it"
    result = p_clause(unit.p_value, finding.confidence)
    if not finding.hypothesis.is_term:
        result = f"{_the_estimate(finding)} is {_reported(finding, unit.estimate)}, with {result}"
    named: Part = mention(finding.level, unit.unit)
    return sentence(named, f" {why}: without it, {result}.")


def _doubts(finding: Finding) -> Iterator[Sentence]:
    for labels, doubt in (
        (finding.unsettled, "The test's outcome could not be settled"),
        (finding.other_peaks, "The likelihood may have a higher peak than the one found"),
    ):
        if labels:
            yield sentence(f"{doubt} without {_any_of(len(labels), finding)}.")


def _jackknife(effect: Effect) -> Iterator[Sentence]:
    first, jackknife, levels = effect.gravest, effect.jackknife, effect.outermost
    if not any(finding.coefficients for finding in levels):
        return
    over = f"The jackknife over {listing([plural(finding.level) for finding in levels])}"
    if jackknife is None or (result := effect.jackknife_result) is None:
        why = "they are too few" if jackknife else "not every deletion leaves a finite estimate"
        yield sentence(f"{over} gives no test, since {why}.")
        return
    told = p_clause(result.p_value, first.confidence)
    if not jackknife.joint:
        lower, upper = (_reported(first, end) for end in (result.lower, result.upper))
        errors = (
            f"{number(jackknife.std_error)}, against the model's {number(jackknife.model_error)}"
        )
        told = f"a {level_percent(first.confidence)} interval of {lower} to {upper} and {told}"
        told += f" (standard error{' of the coefficient' * bool(first.scale)} {errors})"
    yield sentence(f"{over} gives {told}.")
    if missed := effect.unjackknifed:
        yield sentence(
            f"It does not allow for the variation between {listing(map(plural, missed))}."
        )
    if (finding := effect.inflated) and finding.jackknife:
        lead = "Its" if levels == [finding] else f"Over {plural(finding.level)} alone, its"
        words = f"{lead} standard error is {finding.jackknife.inflation:.1f} times the model's"
        if slope := finding.slope:
            name = column_word(slope.effect)
            words += f", so the model may lack a random slope for {name}: try {slope.formula}"
        yield sentence(f"{words}.")
