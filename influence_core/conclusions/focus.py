"""The tests that findings are about: those that the user names, or else all of them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.design import Design
from influence_core.design.matrix import INTERCEPT
from influence_core.design.values import suggestion
from influence_core.errors import ModelError
from influence_core.inference.hypothesis import COEFFICIENT, TERM, Hypothesis
from influence_core.inference.selection import choices, linear, select, select_one

# Names, or for any other test the keywords that ask for it, such as {"pairs": "Diet"}.
Focus: TypeAlias = str | Mapping[str, Any] | Iterable[str | Mapping[str, Any]]


def listed_hypotheses(design: Design) -> list[Hypothesis]:
    """The terms whose test is not simply that of one coefficient, then the coefficients."""
    terms = (Hypothesis(TERM, term) for term in choices(design).terms)
    whole = [term for term in terms if len(_coefficients(design, term)) > 1]
    return whole + [Hypothesis(COEFFICIENT, name) for name in design.x_names]


def default_focus(design: Design) -> list[Hypothesis]:
    """The intercept is seldom the finding, unless it is all there is, as in a meta-analysis.

    Nor is an intercept that a what-if has given to a unit.
    """
    added = set(design.x_names) - set(design.recipe.columns) if design.recipe else set()
    listed = [each for each in listed_hypotheses(design) if each.text not in added]
    return [each for each in listed if each.text != INTERCEPT] or listed


def further_tests(design: Design, tests: Sequence[Hypothesis]) -> tuple[str, ...]:
    """The keys of those that are not among the listed ones, such as pairs."""
    listed = listed_hypotheses(design) if tests else []
    return tuple(test.key for test in tests if test not in listed)


def unique_name(design: Design, hypothesis: Hypothesis) -> str:
    """A term or contrast that is spelled like a coefficient says its kind."""
    if hypothesis.kind == COEFFICIENT or hypothesis.name not in design.x_names:
        return hypothesis.name
    return f"{hypothesis.name} ({'whole term' if hypothesis.is_term else hypothesis.kind})"


def as_list(focus: Focus | None) -> list[Any]:
    """A single name stands for a list of one."""
    return [focus] if isinstance(focus, str | Mapping) else [] if focus is None else list(focus)


def focused(
    design: Design,
    focus: Focus | None,
    resolved: Callable[[Mapping[str, Any]], Mapping[str, Any]] = dict,
) -> list[Hypothesis]:
    """The tests of these terms and coefficients. A term of one coefficient is that coefficient.

    `resolved` turns the keywords of any other test into the texts that `select` takes.
    """
    known = {unique_name(design, each): each for each in listed_hypotheses(design)}
    found = []
    for asked in as_list(focus):
        if isinstance(asked, Mapping):
            found += select(design, **resolved(asked))
        elif isinstance(asked, str):
            found.append(known.get(asked) or _term(design, asked, list(known)))
        else:
            raise ModelError(
                f"Give each focus as the name of a term or coefficient, not {asked!r}."
            )
    return list(dict.fromkeys(found))


def _term(design: Design, name: str, known: list[str]) -> Hypothesis:
    try:
        term = select_one(design, term=name.removesuffix(" (whole term)"))
    except ModelError:
        hint = suggestion(name, known, "tests")
        raise ModelError(f"The model has no term or coefficient '{name}'. {hint}") from None
    own = _coefficients(design, term)
    return Hypothesis(COEFFICIENT, own[0]) if len(own) == 1 else term


def _coefficients(design: Design, term: Hypothesis) -> tuple[str, ...]:
    """Those that a term's test involves; none if the rows cannot estimate it."""
    try:
        return involved(design.x_names, linear(design, term).matrix)
    except ModelError:
        return ()


def involved(names: Sequence[str], matrix: Floats) -> tuple[str, ...]:
    """The names of the coefficients that the hypothesis Lβ = 0 is about."""
    sizes = np.abs(matrix).max(axis=0)
    return tuple(names[j] for j in np.flatnonzero(sizes > 1e-12 * sizes.max()).tolist())
