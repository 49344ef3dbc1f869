"""From what a user asks to hypotheses, and from a hypothesis to its matrix in a design."""

from dataclasses import dataclass, replace

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.design import Design
from influence_core.design.units import Units
from influence_core.design.values import listing
from influence_core.errors import ModelError
from influence_core.inference import means, terms
from influence_core.inference.coefficients import conditions, zeroed
from influence_core.inference.contrast import Contrast, parse_contrast
from influence_core.inference.fixed_part import span_of
from influence_core.inference.hypothesis import (
    COEFFICIENT,
    CONTRAST,
    PAIR,
    RATIO,
    TERM,
    TERM_II,
    WHOLE,
    Hypothesis,
    Linear,
    NotEstimable,
)
from influence_core.inference.means_grid import grid_of
from influence_core.inference.nesting import BOUNDARY, dropped_effects, nested_in
from influence_core.inference.reduced import Reduced
from influence_core.inference.selection_names import (
    find_family,
    find_term,
    slope_names,
    term_names,
)
from influence_core.inference.titles import shown_name, shown_variable
from influence_core.inference.type_two import TypeTwo, type_two

_TYPES = {"II": TERM_II, "2": TERM_II, "III": TERM, "3": TERM}


@dataclass(frozen=True)
class Choices:
    """What can be picked: terms to test, factors to compare, and covariates for slopes."""

    terms: tuple[str, ...]
    factors: tuple[str, ...]
    covariates: tuple[str, ...]


def choices(design: Design) -> Choices:
    if design.recipe is None:
        return Choices((), (), ())
    factors = tuple(name for name, axis in grid_of(design).axes.items() if len(axis.levels) > 1)
    return Choices(term_names(design), factors, slope_names(design))


def select(
    design: Design,
    *,
    coefficient: str | None = None,
    term: str | None = None,
    contrast: str | None = None,
    pairs: str | None = None,
    slope: str | None = None,
    pair: str | None = None,
    against: str | None = None,
    anova: str | None = None,
) -> list[Hypothesis]:
    """The hypotheses asked for, checked and spelled as the model does; by default every term.

    `against` is the text of a `Reduced`, which `against.reduced_text` makes of a call or a fit.
    """
    asked = {"coefficient": coefficient, "term": term, "contrast": contrast, "pairs": pairs}
    asked["against"] = against
    for name, text in (asked | {"slope": slope, "pair": pair}).items():
        if not isinstance(text, str | None):
            raise ModelError(f"Give the {name} as one piece of text, not as {type(text).__name__}.")
    if len(given := [name for name, text in asked.items() if text is not None]) > 1:
        raise ModelError(f"Ask for one kind of test at a time: {listing(given, joint='or')}.")
    if (kind := _TYPES.get("III" if anova is None else str(anova).upper())) is None:
        raise ModelError(f"'{anova}' is not a type of test for a term. Use II or III.")
    if kind == TERM_II and given not in ([], ["term"]):
        raise ModelError(f"Only a term has a type II test. Leave out anova, or {given[0]}.")
    if pairs is not None:
        return _pairs(design, pairs, slope or "", pair)
    if slope or pair:
        raise ModelError(
            f"A {'slope' if slope else 'pair'} belongs to a comparison of pairs. Also name the "
            "factor whose pairs are compared."
        )
    if coefficient is not None:
        if coefficient not in design.x_names:
            raise ModelError(_no_coefficient(design, coefficient))
        return [Hypothesis(COEFFICIENT, coefficient)]
    if contrast is not None:
        return [Hypothesis(CONTRAST, _contrast(design, contrast).text)]
    if against is not None:
        nested_in(design, text := Reduced.read(against).written_out(design).text)
        return [Hypothesis(RATIO, text)]
    names = term_names(design)
    return [
        Hypothesis(kind, n) for n in (names if term is None else [names[find_term(design, term)]])
    ]


def select_one(design: Design, **selectors: str | None) -> Hypothesis:
    """As `select`, where only one test can be followed up."""
    found = select(design, **selectors)
    if len(found) == 1:
        return found[0]
    if found and found[0].kind == PAIR:
        labels = listing((f"'{each.pair}'" for each in found), 30, "or")
        raise ModelError(
            f"{found[0].text} has {len(found):,} pairs. Name one as the pair: {labels}."
        )
    raise ModelError("Name the coefficient, term, contrast, pair or reduced model to test.")


def linear(design: Design, hypothesis: Hypothesis) -> Linear:
    """The hypothesis in the columns of a design, which may be a what-if.

    A coefficient is taken by its name, even if a what-if has changed its baseline. A type II
    hypothesis is lmerTest's; `testing.linear_in` knows when the fit decides it instead.
    """
    text = hypothesis.text
    if hypothesis.kind == COEFFICIENT:
        if text not in design.x_names:
            lost = design.recipe and text in design.recipe.columns
            raise _lost(text) if lost else NotEstimable(_no_coefficient(design, text))
        return Linear(np.array([[float(name == text) for name in design.x_names]]))
    if hypothesis.kind == TERM:
        matrix = terms.term_matrices(design)[find_term(design, text)]
        if not len(matrix):
            raise _lost(text)
        return Linear(matrix.copy(), joint=True)
    if hypothesis.kind == TERM_II:
        return Linear(type_two_of(design, hypothesis).by_least_squares(design)[0], joint=True)
    if hypothesis.kind == RATIO:
        return dropped_effects(design, text)
    if hypothesis.kind == CONTRAST:
        return _contrast_linear(design, text)
    return means.pair_linear(design, find_family(design, text, hypothesis.slope), hypothesis.pair)


def linear_without(design: Design, units: Units, hypothesis: Hypothesis) -> Floats:
    """L without each unit: (U, q, p), or (1, q, p) if it is the same for all.

    It holds for the units whose removal leaves the fixed effects of full rank.
    """
    full = linear(design, hypothesis)
    if hypothesis.kind == TERM:
        return terms.term_matrices_without(design, units, find_term(design, hypothesis.text))
    if hypothesis.kind == TERM_II:
        return type_two_of(design, hypothesis).by_least_squares(design, units)
    if hypothesis.kind == PAIR:
        family = find_family(design, hypothesis.text, hypothesis.slope)
        return means.pair_rows_without(design, units, family, hypothesis.pair)
    return full.matrix[None]


def type_two_of(design: Design, hypothesis: Hypothesis) -> TypeTwo:
    found = type_two(design, find_term(design, hypothesis.text))
    if not len(found.own):
        raise _lost(hypothesis.text)
    return found


def cautions(design: Design, hypothesis: Hypothesis) -> list[str]:
    """What a reader must know so as not to take the test for another."""
    if hypothesis.kind == RATIO:
        return [BOUNDARY] * nested_in(design, hypothesis.text).on_boundary
    if not hypothesis.is_term and (where := conditions(design, hypothesis)):
        subject = f"The coefficient {shown_name(hypothesis)} is the effect"
        if hypothesis.kind == PAIR:
            what = f"slopes of {shown_variable(hypothesis.slope)}" if hypothesis.slope else "means"
            subject = f"The {what} by {shown_variable(hypothesis.text)} are compared"
        return [f"{subject} {where}."]
    if hypothesis.kind != TERM:
        return []
    position, found = find_term(design, hypothesis.text), []
    name = shown_name(hypothesis, hypothesis.text).removesuffix(WHOLE)
    if nested := list(map(shown_variable, terms.not_averaged_over(design, position))):
        found.append(
            f"As in lmerTest, {name} is tested at one level of {listing(nested)}, and "
            "not on average. For the average, cross them in the formula with *."
        )
    if numeric := list(map(shown_variable, zeroed(design, position))):
        found.append(
            f"The term {name} is tested where {listing(numeric)} "
            f"{'is' if len(numeric) == 1 else 'are'} zero, because they interact."
        )
    if len(span_of(design).lost):
        found.append(
            "Some effects of the formula cannot be estimated, as when a combination of levels has "
            "no rows. A term's test covers only what can be, so read it with care."
        )
    return found


def _pairs(design: Design, text: str, slope: str, pair: str | None) -> list[Hypothesis]:
    family = find_family(design, text, slope)
    compared = " * ".join(family.compared)
    if not means.differing_terms(design, family):
        raise ModelError(
            f"The model gives every level of {compared} the same slope of {family.slope}. To "
            "compare the slopes, add their interaction to the formula."
        )
    labels = list(means.pairs_of(design, family))
    if not labels:
        raise NotEstimable(f"The rows in use have one level of {compared}, so there is no pair.")
    if pair:
        alike = [label for label in labels if label.replace(" ", "") == pair.replace(" ", "")]
        if pair not in labels and len(alike) != 1:
            quoted = listing((f"'{label}'" for label in labels), 30)
            raise ModelError(f"{family.text} has no pair '{pair}'. Its pairs are {quoted}.")
        labels = [pair] if pair in labels else alike
    first = Hypothesis(PAIR, family.text, slope=family.slope)
    return [replace(first, pair=label) for label in labels]


def _contrast(design: Design, text: str) -> Contrast:
    """It may name a coefficient of the full data that a what-if has dropped."""
    original = design.recipe.columns if design.recipe else ()
    return parse_contrast(text, tuple(dict.fromkeys([*original, *design.x_names])))


def _contrast_linear(design: Design, text: str) -> Linear:
    try:
        contrast = _contrast(design, text)
    except ModelError as error:  # it may name a group's own intercept, which this design lacks
        raise NotEstimable(str(error)) from None
    weights = dict(zip(contrast.names, contrast.weights, strict=True))
    if len(weights) > len(design.x_names):
        span = span_of(design)
        # Columns that the full data could not estimate either are no part of the model.
        ours = np.array([span.names[j] in weights for j in span.lost], dtype=bool)
        span = replace(span, lost=span.lost[ours], aliases=span.aliases[:, ours])
        if not span.estimable(np.array([weights.get(name, 0.0) for name in span.names])):
            raise _lost(contrast.text)
    return Linear(np.array([[weights[name] for name in design.x_names]]), shift=contrast.shift)


def _lost(text: str) -> NotEstimable:
    return NotEstimable(
        f"The rows in use cannot estimate {text}: a level has no rows, or its effect cannot be "
        "told from others. Choose another test."
    )


def _no_coefficient(design: Design, name: str) -> str:
    return f"The model has no coefficient '{name}'. Choose from: {', '.join(design.x_names)}."
