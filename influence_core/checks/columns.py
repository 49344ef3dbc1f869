"""The columns that residuals are set against, and the time that orders a group's rows."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.design.design import Design, Grouping
from influence_core.design.expressions import Evaluator
from influence_core.design.values import Factor, column_value
from influence_core.errors import InfluenceError
from influence_core.formula.syntax import Node, quote
from influence_core.formula.terms import parse_one_sided
from influence_core.models.model import Model

FEW = 12  # a number with no more values than this is split at each of them
_MOST_TESTED, _MOST_LEVELS, _MOST_SEARCHED = 12, 20, 200
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+")
_TIME = re.compile(
    r"t|(time(point)?|date|(minute|hour|day|week|month|year|visit|wave|occasion|period|session)s?)"
)


@dataclass(frozen=True)
class Column:
    name: str  # empty for the fitted values
    values: Floats  # (n,) NaN where missing; for categories, positions in `levels`
    levels: tuple[str, ...] = ()
    numbered: bool = False  # categories that the file holds as numbers
    date: bool = False  # the values are days since 1970

    @property
    def term(self) -> str:
        return f"factor({quote(self.name)})" if self.numbered else quote(self.name)

    def bins(self, most: int) -> Ints:
        """(n,) from 0 with none empty, and −1 where missing: categories, values or quantiles."""
        known = np.isfinite(self.values)
        _, codes, counts = np.unique(self.values[known], return_inverse=True, return_counts=True)
        if not self.levels and len(counts) > FEW:
            # Counted in whole numbers, so that rounding cannot move a value to the next bin.
            middles = (2 * np.cumsum(counts) - counts) * most // (2 * len(codes))
            codes = np.unique(middles, return_inverse=True)[1][codes]
        found = np.full(len(known), -1)
        found[known] = codes
        return found


@dataclass(frozen=True)
class Timeline:
    grouping: Grouping
    time: Column

    @property
    def order(self) -> Ints:
        return np.lexsort((self.time.values, self.grouping.codes))

    def pairs(self, lag: int) -> tuple[Ints, Ints]:
        """The rows that lie `lag` places apart in a group's order of time."""
        order, codes = self.order, self.grouping.codes
        same = codes[order[lag:]] == codes[order[:-lag]]
        return order[:-lag][same], order[lag:][same]

    @property
    def steps(self) -> Floats:
        first, second = self.pairs(1)
        return self.time.values[second] - self.time.values[first]


def names_of(design: Design) -> dict[str, Any]:
    """By the text of its name, each column's own label."""
    return {str(label): label for label in design.data.columns}


def column_of(design: Design, name: str) -> Column:
    """As categories if the formula treats it so, or if it is a grouping factor."""
    if name in design.groupings:
        grouping = design.groupings[name]
        return Column(name, grouping.codes * 1.0, grouping.labels)
    value = column_value(design.data, names_of(design)[name])
    if isinstance(value, Factor):
        value = value.without_unused()
        return Column(name, np.where(value.codes < 0, np.nan, value.codes), value.levels)
    values = np.where(np.isfinite(value.values), value.values, np.nan)
    as_factor = design.recipe and f"factor({quote(name)})" in map(str, design.recipe.factors)
    if not (as_factor or value.logical):
        return Column(name, values, date=value.date)
    distinct = np.unique(values[np.isfinite(values)])
    codes = np.where(np.isnan(values), np.nan, np.searchsorted(distinct, values))
    levels = (str(bool(v)).upper() if value.logical else f"{v:.10g}" for v in distinct)
    return Column(name, codes, tuple(levels), numbered=not value.logical)


def fitted_column(model: Model) -> Column:
    """From the fixed effects, since predicted random effects share the residuals' noise."""
    values = model.fitted().marginal
    size = np.ptp(values)
    if not size > 1e-9 * np.abs(values).max():
        return Column("", np.full(len(values), values.mean()))
    # Rows with the same predictors must tie, whatever rounding did to them.
    order = np.argsort(values)
    starts = np.append(True, np.diff(values[order]) > 1e-9 * size)
    tied = np.empty(len(values))
    tied[order] = values[order][starts][np.cumsum(starts) - 1]
    return Column("", tied)


def predictors(design: Design) -> list[str]:
    return _sources(design, design.recipe.formula.predictors) if design.recipe else []


def in_submodel(design: Design, text: str | None) -> list[str]:
    return _sources(design, parse_one_sided(text).variables) if text else []


def _sources(design: Design, nodes: tuple[Node, ...]) -> list[str]:
    evaluator = Evaluator(design.formula, design.data, {})
    return list(dict.fromkeys(str(name) for node in nodes for name in evaluator.sources(node)))


def _of_response(design: Design) -> list[str]:
    return _sources(design, (design.recipe.formula.response,)) if design.recipe else []


def tested_columns(model: Model, timeline: Timeline | None) -> list[Column]:
    """The model's own columns on which a variance could depend."""
    design, options = model.design, model.options
    names = [
        *([timeline.time.name] if timeline else []),
        *in_submodel(design, options.dispersion),
        *in_submodel(design, options.level1),
        *predictors(design),
    ]
    left_out = {*_of_response(design), *design.groupings}
    usable = [name for name in dict.fromkeys(names) if name in names_of(design)]
    columns = (column_of(design, name) for name in usable[: 2 * FEW] if name not in left_out)
    return [
        column
        for column in columns
        if len(column.levels) <= _MOST_LEVELS and 0 < np.ptp(column.values) < np.inf
    ][:_MOST_TESTED]


def timeline_of(design: Design, name: str) -> Timeline | None:
    """In the outermost groups within which this column never repeats, if there are such."""
    if name not in names_of(design) or name in design.groupings:
        return None
    time = column_of(design, name)
    if np.isnan(time.values).any():
        return None
    for grouping in sorted(design.groupings.values(), key=lambda g: len(g.labels)):
        timeline = Timeline(grouping, time)
        if len(steps := timeline.steps) >= 10 and steps.all():
            return timeline
    return None


def find_timeline(design: Design) -> Timeline | None:
    """The model's own time; else a number named like one; else a predictor on a common schedule."""
    if (own := design.correlation) and own.time:
        return Timeline(own.grouping, Column(own.time.strip("`"), own.times))
    if not design.groupings:
        return None
    used, response = predictors(design), _of_response(design)
    names = list(dict.fromkeys([*used, *list(names_of(design))[:_MOST_SEARCHED]]))
    timelike = [n for n in names if any(_TIME.fullmatch(w.lower()) for w in _WORDS.findall(n))]
    # Outside the model, a "reaction time" is another outcome, and no schedule.
    named = [name for name in timelike if name in used]
    for name in dict.fromkeys([*named, *timelike, *used[:_MOST_TESTED]]):
        try:
            timeline = None if name in response else timeline_of(design, name)
        except InfluenceError:
            continue
        if timeline is None or (timeline.time.levels and not timeline.time.numbered):
            continue
        if timeline.time.numbered:
            if name not in timelike:
                continue
            numbers = np.array(timeline.time.levels, dtype=float)[timeline.time.values.astype(int)]
            timeline = Timeline(timeline.grouping, Column(name, numbers))
        shared = 3 * len(np.unique(timeline.time.values)) <= design.n
        if name in named or shared or timeline.time.date:
            return timeline
    return None
