"""From a formula and a table to a Design."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from influence_core import limits
from influence_core.arrays import Floats
from influence_core.design import checks, ordered, response
from influence_core.design.contrasts import Contrasts, question
from influence_core.design.design import Design, Grouping, RandomTerm, Recipe
from influence_core.design.expressions import Evaluator
from influence_core.design.frame import Frame
from influence_core.design.groups import grouping_of, level_name
from influence_core.design.matrix import width
from influence_core.design.row_dependence import fixed_columns_note, fixed_subset_note
from influence_core.design.submodels import Submodels, SubmodelTexts
from influence_core.design.subset import chosen_rows
from influence_core.design.values import Factor, Numeric, Value, listing
from influence_core.design.weights import prior_weights
from influence_core.errors import DataError
from influence_core.formula import Formula, parse_formula
from influence_core.formula.computed import Computed, formula_columns
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Node
from influence_core.formula.terms import Bar
from influence_core.tables import cautions, describe, row_numbers


def build_design(
    formula: str,
    data: pd.DataFrame,
    *,
    weights: str | None = None,
    binomial: bool = False,
    counts: bool = False,
    ordinal: bool = False,
    keep_missing_predictors: bool = False,
    submodels: SubmodelTexts | None = None,
    contrasts: Mapping[str, str] | None = None,
    subset: str | None = None,
) -> Design:
    """The matrices of `formula` on the complete rows of `data`.

    A `binomial` response may be two labels or cbind(successes, failures). Like one of `counts`,
    it has no residual variance, so its model may have a random effect for each row. An `ordinal`
    one has ordered categories, whose thresholds take the place of the intercept.
    """
    data = _checked(data)
    parsed = parse_formula(formula, formula_columns(data))
    parsed = ordered.with_intercept(parsed) if ordinal else parsed
    evaluator = Evaluator(formula, data, {})
    chosen, subset_notes = chosen_rows(data, subset)
    frame = Frame(evaluator, row_numbers(data), chosen.copy(), {}, chosen=chosen)

    if ordinal:
        outcome = ordered.response_value(frame, parsed.response)
    else:
        outcome = response.response_value(frame, parsed.response, binomial)
    frame.require(parsed.response, outcome)
    ids = {node: evaluator.factor(node) for bar in parsed.bars for node in bar.group}
    for node, factor in ids.items():
        frame.require(node, factor)
    prior, weighing = prior_weights(frame, weights)
    variables = _variables(frame, parsed, keep_missing_predictors)
    further = Submodels(frame, submodels or SubmodelTexts())
    saved = describe(data).saved
    omitted = np.array(saved.omitted if saved else (), dtype=np.intp)  # and so not in its table
    incomplete = int((chosen & ~frame.keep).sum()) + len(omitted)
    dropped_for = {"a missing value": incomplete} if incomplete else {}
    warnings = []
    for reason, rows in _empty_rows(prior, outcome).items():
        if (rows := rows & frame.keep).any():
            warnings.append(f"Left out for having {reason}: {_rows(frame, rows)}.")
            dropped_for[reason] = int(rows.sum())
            frame.keep &= ~rows
    if not frame.keep.any():
        raise DataError(f"No row can be used. {' '.join(warnings)}{_gaps(frame)}".strip())

    used = frame.used(parsed.response, outcome)
    categories: dict[float, str] = {}
    if ordinal:
        used, categories = ordered.scored(frame, parsed.response, used)
    y, trials, prior, notes = response.finish(
        frame, parsed.response, used, prior[frame.keep], binomial
    )
    values = {node: frame.predictor(node, value) for node, value in variables.items()}
    coder = Contrasts(contrasts, data)
    values = coder.coded(values, parsed)
    _limit_columns(parsed, values)
    x, x_names = checks.full_rank_matrix(
        parsed.fixed, values, len(y), "the fixed effects", warnings
    )
    if ordinal:
        x, x_names, notes = x[:, 1:], x_names[1:], ordered.notes(parsed.response, categories)
    groups = {node: frame.used(node, factor) for node, factor in ids.items()}
    factors = {node: value for node, value in values.items() if isinstance(value, Factor)}
    recipe = Recipe(parsed, evaluator.learned, factors, coder.slopes, columns=x_names)
    terms = random_terms(frame, parsed, recipe.for_slopes(values), groups, warnings)
    parts = further.built(coder)
    coder.refuse_unmet()
    grouped = [*terms, *filter(None, [parts.get("correlation")])]
    design = Design(
        formula=formula,
        data=data if frame.keep.all() else data[frame.keep],
        rows=frame.rows[frame.keep],
        response=str(parsed.response),
        y=y,
        trials=trials,
        x=x,
        x_names=x_names,
        terms=tuple(sorted(terms, key=lambda term: -len(term.grouping.labels))),
        offset=total_offset(parsed, values, len(y)),
        weights=prior,
        levels=tuple(dict.fromkeys(part.grouping.name for part in grouped)),
        dropped=np.append(frame.rows[chosen & ~frame.keep], omitted),
        dropped_for=dropped_for,
        notes=(
            *subset_notes,
            *filter(None, [_gaps(frame)]),
            *notes,
            *_date_notes(values),
            *filter(None, [fixed_subset_note(subset, frame), fixed_columns_note(parsed, frame)]),
            *dict.fromkeys(coder.notes),
        ),
        recipe=replace(recipe, unsettled=tuple(coder.unsettled)),
        categories=categories,
        **parts,
    )
    has_residual = not (binomial or counts) and design.known_variance is None
    checks.refuse_unfittable(design, has_residual)
    warnings += checks.identification_warnings(design, has_residual)
    columns = [
        name for node in (parsed.response, *ids, *values) for name in evaluator.sources(node)
    ]
    columns += evaluator.sources(parse_expression(subset)) if subset else []
    warnings = [
        *cautions(data, [*columns, *weighing, *further.columns]),
        *([question(coder.unsettled)] if coder.unsettled else []),
        *coder.warnings,
        *parsed.warnings,
        *frame.warnings,
        *_outdated_terms(parsed, data),
        *warnings,
    ]
    return replace(design, warnings=tuple(dict.fromkeys(warnings)))


def _outdated_terms(parsed: Formula, data: pd.DataFrame) -> list[str]:
    """A warning for each ready-made term that was computed from a column since replaced."""
    parts = (part for node in (parsed.response, *parsed.predictors) for part in node.walk())
    return [
        f"{part.name} keeps the values that the table holds for it, and ignores the new column "
        f"{new.name}. To use that column, give it another name and write the term with it."
        for part in parts
        if isinstance(part, Computed)
        for new in describe(data).derived
        if new.replaces and new.name in part.inputs
    ]


def total_offset(parsed: Formula, values: Mapping[Node, Value], n: int) -> np.ndarray:
    offsets = (values[node] for node in parsed.offsets)
    return sum((value.values for value in offsets if isinstance(value, Numeric)), np.zeros(n))


def _checked(data: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame):
        raise DataError("The data must be a pandas DataFrame. Read a file with read_table first.")
    if len(data) == 0:
        raise DataError("The table has no rows. Check the file and any row filter.")
    limits.require("rows", len(data), f"The table has {len(data):,} rows", "Use fewer rows")
    # A shallow copy is enough to shield the design from the caller's later changes.
    plain = all(isinstance(name, str) for name in data.columns)
    return data.copy(deep=False) if plain else data.set_axis(list(map(str, data.columns)), axis=1)


def _variables(frame: Frame, parsed: Formula, keep_missing: bool) -> dict[Node, Value]:
    """Every predictor on all rows; the rows that they lack are left out of `frame`."""
    values: dict[Node, Value] = {}
    held = 0
    for node in parsed.predictors:
        values[node] = value = frame.evaluator.variable(node)
        held += value.values[0].size if isinstance(value, Numeric) else 1
        what = f"The model has at least {held:,} columns"
        limits.require("model_columns", held - len(parsed.offsets), what, "Use fewer terms")
        frame.check_words(node, value)
        if not keep_missing or node in parsed.offsets:
            frame.require(node, value)
    for node in parsed.removed:  # R keeps these in the model frame, so nested models share rows
        value = frame.evaluator.variable(node)
        if not keep_missing:
            frame.require(node, value)
    for node, value in values.items() if keep_missing else ():
        missing = frame.missing(node, value) & frame.keep
        if missing.any() and (isinstance(value, Factor) or value.logical):
            raise DataError(
                f"The factor {node} is missing in {_rows(frame, missing)}, and only numeric "
                "predictors can be filled in. Give those rows a level, filter them out, or drop "
                "incomplete rows."
            )
    return values


def _empty_rows(weights: Floats, outcome: Value) -> dict[str, np.ndarray]:
    """Rows that carry no information would still be counted in n, so they go."""
    empty = {"a weight of zero": weights == 0}
    if isinstance(outcome, Numeric) and outcome.values.ndim == 2:
        empty["no trials"] = (outcome.values == 0).all(axis=1)
    return empty


def _rows(frame: Frame, chosen: np.ndarray) -> str:
    return f"row{'s' * int(chosen.sum() > 1)} {listing(frame.rows[chosen].tolist(), 6)}"


def _gaps(frame: Frame) -> str:
    gaps = sorted(frame.gaps.items(), key=lambda gap: -gap[1])
    counted = (f"{name} ({count:,} row{'s' * (count > 1)})" for name, count in gaps)
    return f"Values are missing in {listing(counted)}." if gaps else ""


def _date_notes(values: Mapping[Node, Value]) -> list[str]:
    return [
        f"{node} is a date and counts in days from 1970-01-01. "
        f"To count from the first date, write I({node} - min({node}))."
        for node, value in values.items()
        if isinstance(value, Numeric) and value.date
    ]


def _limit_columns(parsed: Formula, values: Mapping[Node, Value]) -> None:
    count = width(parsed.fixed, values) + sum(width(bar.effects, values) for bar in parsed.bars)
    sizes = {node: len(value.levels) for node, value in values.items() if isinstance(value, Factor)}
    remedy = "Use fewer terms"
    if sizes and max(sizes.values()) > 20:
        largest = max(sizes, key=sizes.__getitem__)
        remedy = (
            f"{largest} is a factor with {sizes[largest]:,} levels: "
            f"make it a grouping factor, as in (1 | {largest})"
        )
    limits.require("model_columns", count, f"The model has {count:,} columns", remedy)


def random_terms(
    frame: Frame,
    parsed: Formula,
    values: Mapping[Node, Value],
    ids: Mapping[Node, Factor],
    warnings: list[str],
) -> list[RandomTerm]:
    groupings: dict[frozenset[Node], Grouping] = {}
    terms: list[RandomTerm] = []
    for bar in parsed.bars:
        key = frozenset(bar.group)
        if key not in groupings:
            groupings[key] = grouping_of(level_name(bar.group), [ids[node] for node in bar.group])
        grouping = groupings[key]
        place = f"the random effects of {grouping.name}"
        z, names = checks.full_rank_matrix(
            bar.effects, values, len(grouping.codes), place, warnings
        )
        taken = {name for term in terms if term.grouping is grouping for name in term.names}
        if repeated := [name for name in names if name in taken]:
            raise frame.evaluator.error(
                f"{grouping.name} already has a random effect for {listing(repeated)}. Keep each "
                "effect in one term; (0 + x | group) is a slope without an intercept.",
                bar.source,
            )
        warnings += _factor_in_double_bar(bar, values)
        if bar.diagonal:
            terms += [RandomTerm(grouping, (name,), z[:, [j]]) for j, name in enumerate(names)]
        elif names:
            terms.append(RandomTerm(grouping, names, z))
    return terms


def _factor_in_double_bar(bar: Bar, values: Mapping[Node, Value]) -> list[str]:
    return [
        f"As in lme4, || does not split the factor {node}: its levels keep their correlations. "
        "For uncorrelated effects, write the term as diag(effects | group)."
        for node in bar.effects.variables
        if bar.uncorrelated and not bar.diagonal and isinstance(values[node], Factor)
    ]
