"""The parts of a model that can be ticked off, and the reduced model that is left."""

from collections.abc import Collection

from influence_core.design.design import Design
from influence_core.design.wording import capitalised
from influence_core.formula.picks import spell
from influence_core.formula.terms import Bar
from influence_core.inference.reduced import PARTS, Reduced

_INTERCEPT, _CORRELATIONS = "1", "||"


def offered(design: Design) -> dict[str, str]:
    """Each part's label, by a key that stays while the model does."""
    if design.recipe is None:
        return {}
    formula = design.recipe.formula
    found = {spell(term): spell(term) for term in formula.fixed.terms}
    for bar in formula.bars:
        group, effects = spell(bar.group), _effects(bar)
        for effect in effects:
            what = "intercept" if effect == _INTERCEPT else f"slope of {effect}"
            found[_key(effect, bar)] = f"Random {what} by {group}"
        if len(effects) > 1 and not bar.diagonal:
            found[_key(_CORRELATIONS, bar)] = f"Correlations of the effects of {group}"
    return found | {f";{n}": capitalised(title) for n, title in PARTS.items() if getattr(design, n)}


def reduced_by(design: Design, ticked: Collection[str]) -> str:
    """The text of the model without the `ticked` parts."""
    assert design.recipe is not None
    formula = design.recipe.formula
    fixed = [text for text in map(spell, formula.fixed.terms) if text not in ticked]
    parts = [*_with_constant(fixed, formula.fixed.intercept), *map(str, formula.offsets)]
    for bar in formula.bars:
        if kept := [effect for effect in _effects(bar) if _key(effect, bar) not in ticked]:
            slopes = [effect for effect in kept if effect != _INTERCEPT]
            left = " + ".join(_with_constant(slopes, _INTERCEPT in kept))
            diagonal = bar.diagonal or _key(_CORRELATIONS, bar) in ticked
            parts.append(f"{'diag' * diagonal}({left} | {spell(bar.group)})")
    gone = dict.fromkeys(name for name in PARTS if f";{name}" in ticked)
    return Reduced(f"{formula.response} ~ {' + '.join(parts)}", gone).text


def _effects(bar: Bar) -> list[str]:
    return [*[_INTERCEPT] * bar.effects.intercept, *map(spell, bar.effects.terms)]


def _key(effect: str, bar: Bar) -> str:
    return f"{effect} | {spell(bar.group)}"


def _with_constant(terms: list[str], intercept: bool) -> list[str]:
    return (terms or [_INTERCEPT]) if intercept else ["0", *terms]
