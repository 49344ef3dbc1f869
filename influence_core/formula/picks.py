"""A formula as lists of picked items, and the formula that a change of those lists asks for.

Whatever the lists cannot express, such as an offset or `||`, is carried over from the formula.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from influence_core.errors import InfluenceError
from influence_core.formula.parser import parse_sides
from influence_core.formula.syntax import Chain, Node, unwrap
from influence_core.formula.terms import Formula, Term, parse_formula

_UNNAMED = "`the response`"  # lets a formula be parsed before its response is picked


@dataclass(frozen=True)
class Picks:
    """Each item is spelled as in a formula."""

    response: str = ""
    predictors: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    slopes: tuple[tuple[str, str], ...] = ()  # (effect, group)


def read(text: str, columns: Sequence[str]) -> Picks | None:
    """None if the formula is malformed, as it is for most of the time that it is being typed."""
    parsed = _parse(text, columns)
    return None if parsed is None else _picks(parsed)


def write(picks: Picks, text: str, columns: Sequence[str]) -> str:
    """`text` with as few changes as it takes to agree with `picks`."""
    parsed = _parse(text, columns) or parse_formula(f"{_UNNAMED} ~ 1")
    before = _picks(parsed)
    fixed, random = _summands(parsed)
    if before.response != picks.response and _uses(parsed, "."):
        fixed = expanded(parsed, before.predictors)  # the dot would take in the old response
    if set(before.predictors) <= set(picks.predictors):
        fixed += [f"+ {term}" for term in picks.predictors if term not in before.predictors]
    else:
        fixed = expanded(parsed, picks.predictors)
    added = [group for group in picks.groups if group not in before.groups]
    if set(before.groups) <= set(picks.groups) and set(before.slopes) == set(picks.slopes):
        random += [f"+ (1 | {group})" for group in added]
    else:
        random = [f"+ {bar}" for group in picks.groups for bar in _bars(parsed, picks, group)]
    if fixed[:1] == ["+ 1"] and len(fixed) > 1:
        del fixed[0]
    right = " ".join([*(fixed or ["+ 1"]), *random]).removeprefix("+ ")
    return f"{picks.response} ~ {right}".strip() if picks != Picks() else ""


def _parse(text: str, columns: Sequence[str]) -> Formula | None:
    # A sign at the end only waits for the next term, which a picker may bring.
    text = text.strip().removesuffix("+").strip() or "~"
    text += " 1" * text.endswith("~")
    try:
        return parse_formula(_UNNAMED + text if text.startswith("~") else text, columns)
    except InfluenceError:
        return None


def spell(term: Term) -> str:
    return ":".join(f"({node})" if isinstance(node, Chain) else str(node) for node in term)


def _picks(parsed: Formula) -> Picks:
    bars = parsed.bars
    return Picks(
        str(parsed.response).replace(_UNNAMED, ""),
        tuple(map(spell, parsed.fixed.terms)),
        tuple(dict.fromkeys(spell(bar.group) for bar in bars)),
        tuple((spell(term), spell(bar.group)) for bar in bars for term in bar.effects.terms),
    )


def _uses(parsed: Formula, token: str) -> bool:
    right = parse_sides(parsed.text)[1]
    return any(parsed.text[slice(*node.span)] == token for node in right.walk())


def signed(side: Node) -> list[tuple[str, Node]]:
    """The summands of one side, each with its sign."""
    if isinstance(side, Chain) and side.operators[0] in ("+", "-"):
        return [("+", side.operands[0]), *side.steps]
    return [("+", side)]


def _summands(parsed: Formula) -> tuple[list[str], list[str]]:
    """The fixed and the random summands as they were typed, each with its sign."""
    spans = {bar.source.span for bar in parsed.bars}
    fixed: list[str] = []
    random: list[str] = []
    for sign, node in signed(parse_sides(parsed.text)[1]):
        is_bar = unwrap(node).span in spans
        if not is_bar and any(part.span in spans for part in node.walk()):
            picks = _picks(parsed)  # a bar among other terms in brackets: write everything out
            bars = [f"+ {bar}" for group in picks.groups for bar in _bars(parsed, picks, group)]
            return expanded(parsed, picks.predictors), bars
        (random if is_bar else fixed).append(f"{sign} {parsed.text[slice(*node.span)]}")
    return fixed, random


def expanded(parsed: Formula, predictors: Sequence[str]) -> list[str]:
    """The fixed summands, with these predictors."""
    terms = [*(() if parsed.fixed.intercept else ("0",)), *predictors, *map(str, parsed.offsets)]
    return [f"+ {term}" for term in terms]


def _bars(parsed: Formula, picks: Picks, group: str) -> list[str]:
    """A group keeps its blocks of correlated effects, and new slopes join the first."""
    wanted = [effect for effect, level in picks.slopes if level == group]
    bars = [bar for bar in parsed.bars if spell(bar.group) == group]
    blocks = [(bar.effects.intercept, list(map(spell, bar.effects.terms))) for bar in bars]
    uncorrelated = bool(bars) and all(bar.uncorrelated for bar in bars)
    # With `||`, the levels of a factor would be correlated again.
    diagonal = uncorrelated and any(bar.diagonal for bar in bars)
    opening, sign = ("diag(", "|") if diagonal else ("(", "||" if uncorrelated else "|")
    if uncorrelated or not blocks:
        blocks = [(not blocks or any(intercept for intercept, _ in blocks), wanted)]
    present = {effect for _, effects in blocks for effect in effects}
    blocks[0][1].extend([effect for effect in wanted if effect not in present])
    texts = []
    for intercept, effects in blocks:
        kept = [effect for effect in effects if effect in wanted]
        if kept:
            left = " + ".join(kept if intercept else ["0", *kept])
            texts.append(f"{opening}{left} {sign} {group})")
        elif intercept:
            texts.append(f"(1 | {group})")
    return texts or [f"(1 | {group})"]
