"""The random slope whose absence may make the model's standard error of an effect too small."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.matrix import width
from influence_core.design.units import Units
from influence_core.design.values import Factor, Value
from influence_core.diagnostics.findings import Slope
from influence_core.formula import picks
from influence_core.formula.computed import formula_columns
from influence_core.formula.terms import Terms, group_name
from influence_core.inference.fixed_part import span_of, term_of_columns, variables
from influence_core.models.model import Model

_LEAST_GROUPS = 5  # fewer say next to nothing about the variance of a slope


def missing_slope(model: Model, units: Units, matrix: Floats) -> Slope | None:
    """For the hypothesis Lβ = 0: the part of its term that varies within the groups of a factor."""
    design, options = model.design, model.options
    own = [term for term in design.terms if term.grouping.name == units.level]
    if design.recipe is None or not own:
        return None
    formula, values = design.recipe.formula, variables(design)
    bars = [bar for bar in formula.bars if group_name(bar.group) == units.level]
    present = [set(term) for bar in bars for term in bar.effects.terms]
    owners, sources = term_of_columns(formula.fixed, values), span_of(design).sources
    used = sources[np.abs(matrix).max(axis=0) > 1e-12 * np.abs(matrix).max()]
    positions = owners[used[used < len(owners)]]  # a what-if's own intercepts are in no term
    if not bars or not (positions >= 0).any():
        return None
    term = formula.fixed.terms[positions[positions >= 0].min()]
    within = tuple(node for node in term if _varies_within(values[node], units))
    if not within or set(within) in present:
        return None
    noisy = {*(options.error_variance or ()), *(options.reliability or ())}
    if any(str(part).strip("`") in noisy for node in within for part in node.walk()):
        return None  # the correction for measurement error does not reach a random slope
    # The slope of an interaction needs those of its parts.
    parts = (each for size in range(len(within)) for each in combinations(within, size + 1))
    added = tuple(each for each in parts if set(each) not in present)
    effects = sum(len(each.names) for each in own) + width(Terms(True, added), values) - 1
    if len(units) < max(_LEAST_GROUPS, effects + 1) or design.n <= len(units) * effects:
        return None  # too few groups, or too few rows a group, to tell slopes from noise
    columns, effect = formula_columns(design.data), picks.spell(within)
    before = picks.read(design.formula, columns)
    assert before is not None
    slopes = ((picks.spell(each), picks.spell(bars[0].group)) for each in added)
    after = replace(before, slopes=(*before.slopes, *slopes))
    return Slope(effect, picks.write(after, design.formula, columns))


def _varies_within(value: Value, units: Units) -> bool:
    numbers = value.codes if isinstance(value, Factor) else value.values
    return bool(np.any(numbers != numbers[units.last_rows[units.codes]]))
