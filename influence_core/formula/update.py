"""A formula that is written as a change to another, as for R's `update`: `. ~ . - x`."""

from collections.abc import Sequence

from influence_core.errors import FormulaError
from influence_core.formula.expansion import is_bar
from influence_core.formula.parser import parse_sides
from influence_core.formula.picks import expanded, signed, spell
from influence_core.formula.syntax import unwrap
from influence_core.formula.terms import Formula, parse_formula


def updated(old: Formula, text: str, columns: Sequence[str]) -> str:
    """`text` with the dots written out that stand for a side of `old`."""
    left, tilde, right = text.partition("~")
    if tilde and left.strip() in ("", "."):
        text = f"{old.response} ~{right}"
    response, right_side = parse_sides(text, columns)
    steps = signed(right_side)
    if not any(text[slice(*node.span)] == "." for _, node in steps):
        return text
    bars, parts = list(dict.fromkeys(bar.source for bar in old.bars)), []
    for sign, node in steps:
        own = text[slice(*node.span)]
        if own == ".":
            terms = expanded(old, [spell(term) for term in old.fixed.terms])
            parts.append(f"{sign} (1 {' '.join(terms)})")
        elif sign == "-" and unwrap(node) in bars:
            bars.remove(unwrap(node))
        elif sign == "-" and is_bar(unwrap(node)):
            reason = f"It takes out {own}, which the full model does not write in that form."
            raise FormulaError(f"{reason} Write the reduced model out.", text, node.span)
        else:
            parts.append(f"{sign} {own}")
    new = parse_formula(f"{response} ~ 1 {' '.join(parts)}", columns)
    bars += [bar.source for bar in new.bars]
    fixed = " ".join(expanded(new, [spell(term) for term in new.fixed.terms])) or "1"
    random = (spell((bar,)) for bar in dict.fromkeys(bars))
    return " + ".join([f"{response} ~ {fixed.removeprefix('+ ')}", *random])
