"""What each coefficient is made of, and at which values of other variables a test is made."""

from dataclasses import dataclass
from math import prod

import numpy as np

from influence_core.design.coding import FILE, TREATMENT
from influence_core.design.design import Design
from influence_core.design.matrix import codings
from influence_core.design.values import Factor, listing
from influence_core.formatting import number
from influence_core.formula.syntax import Name, Node
from influence_core.inference import means
from influence_core.inference.fixed_part import per_design, recipe_of, span_of, variables
from influence_core.inference.hypothesis import COEFFICIENT, PAIR, TERM, Hypothesis
from influence_core.inference.means_grid import grid_of
from influence_core.inference.selection_names import find_family, find_term
from influence_core.inference.titles import reference_of, shown_level, shown_variable


@dataclass(frozen=True)
class Column:
    """The variables whose product is a column of the fixed effects. The intercept has none."""

    term: frozenset[Node] = frozenset()
    levels: frozenset[Node] = frozenset()  # factors with a column for every level
    plain: bool = True  # the others are single numbers, or a level against a reference


@per_design
def columns_in(design: Design) -> dict[str, Column]:
    """By name, for each column that the formula gives."""
    fixed, values = recipe_of(design).formula.fixed, variables(design)
    found = [Column()] * fixed.intercept
    for coding in codings(fixed, values):
        levels, plain = set(), True
        for node, used, coded in coding:
            value = values[node]
            if not isinstance(value, Factor):
                plain &= len(used) == 1
            elif len(used) == len(value.levels):
                levels.add(node)
            elif coded:
                plain &= reference_of(value) is not None
        column = Column(frozenset(node for node, *_ in coding), frozenset(levels), plain)
        found += [column] * prod(len(used) for _, used, _ in coding)
    return dict(zip(span_of(design).names, found, strict=False))


def conditions(design: Design, hypothesis: Hypothesis) -> str:
    """Where an effect is tested, if an interaction makes that matter: 'where Time is 0'."""
    if design.recipe is None or hypothesis.kind not in (COEFFICIENT, PAIR, TERM):
        return ""
    if hypothesis.kind == TERM:
        numeric = zeroed(design, find_term(design, hypothesis.text))
        held, averaged = [f"{shown_variable(node)} is 0" for node in numeric], list[str]()
    elif hypothesis.kind == PAIR:
        held, averaged = _of_pair(design, hypothesis)
    else:
        held, averaged = _of_coefficient(design, hypothesis)
    parts = [
        held and f"where {listing(held, len(held))}",
        averaged and f"on average over the levels of {listing(averaged)}, with equal weights",
    ]
    return ", and ".join(part for part in parts if part)


def zeroed(design: Design, position: int) -> list[Node]:
    """The covariates that are 0 where the term at this position has its type III test."""
    recipe = recipe_of(design)
    own, terms = set(recipe.formula.fixed.terms[position]), recipe.formula.fixed.terms
    further = {node for term in terms if own < set(term) for node in term} - own
    return sorted(further - recipe.factors.keys(), key=str)


def _of_coefficient(design: Design, hypothesis: Hypothesis) -> tuple[list[str], list[str]]:
    recipe, columns = recipe_of(design), columns_in(design)
    if span_of(design).aliases[np.array(design.x_names) == hypothesis.text].any():
        return [], []  # it also stands for a dropped column, as where a cell has no rows
    own, held, averaged = columns.get(hypothesis.text, Column()).term, [], []
    further = {
        node
        for name, column in columns.items()
        if own and own < column.term and name in design.x_names
        for node in column.term - column.levels - own
    }
    for node in sorted(further, key=str):
        factor = recipe.factors.get(node)
        if factor is None:
            held.append(f"{shown_variable(node)} is 0")
        elif (reference := reference_of(factor)) is not None:
            held.append(f"{shown_variable(node)} is {shown_level(node, reference)}")
        elif factor.coding and factor.coding.kind in (FILE, TREATMENT, "sas"):
            held.append(f"the contrasts of {shown_variable(node)} are 0")
        else:
            averaged.append(shown_variable(node))
    return held, averaged


def _of_pair(design: Design, hypothesis: Hypothesis) -> tuple[list[str], list[str]]:
    family, grid = find_family(design, hypothesis.text, hypothesis.slope), grid_of(design)
    terms = recipe_of(design).formula.fixed.terms
    nodes = {node for term in means.differing_terms(design, family) for node in terms[term]}
    # A straight line has one slope everywhere.
    nodes -= {node for node in nodes if isinstance(node, Name) and str(node) == family.slope}
    used = {part for node in nodes for part in grid.uses[node]}
    held = [
        f"{shown_variable(part)} is at its mean of {number(float(np.nanmean(values)), 4)}"
        for part, values in grid.covariates.items()
        if part in used
    ]
    fixed = (*family.compared, *family.within)
    return held, [shown_variable(name) for name in grid.axes if name in used and name not in fixed]
