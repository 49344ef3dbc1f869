"""Random effects and variance parameters in the words in use."""

from dataclasses import replace

from influence_core.design.matrix import INTERCEPT
from influence_core.design.words import current
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.titles import parts_of, shown_name


def shown_effect(name: str) -> str:
    """A random effect takes the title of the coefficient of its name, if both mean the same.

    They need not: armb is a difference in `y ~ arm`, and a level's own in `(0 + arm | g)`.
    """
    if (design := current().design) is None or name == INTERCEPT:
        return name
    parts = parts_of(design, Hypothesis.of(name))
    if any(part.levels for part in parts):
        terms = (term.names for term in design.terms if name in term.names)
        differences = all(INTERCEPT in names for names in terms)
        if parts[1:] or not (differences and parts[0].levels[1:]):
            return name
    return shown_name(name)


def shown_parameter(name: str) -> str:
    """For a table of all estimates: a coefficient's `shown_name`, or 'var(dose | study)'."""
    words = current()
    for term in words.design.terms if words.design else ():
        level = term.grouping.name
        noun = words.units.get(level, (level,))[0]
        if name == f"ICC({level})":
            return f"ICC({noun})"
        if name in (names := term.parameter_names):
            grouping = replace(term.grouping, name=noun)
            worded = replace(term, grouping=grouping, names=tuple(map(shown_effect, term.names)))
            return worded.parameter_names[names.index(name)]
    return shown_name(name)
