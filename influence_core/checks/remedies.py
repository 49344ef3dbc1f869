"""What a departure means in words, and the change to the model that addresses it."""

from dataclasses import replace

import numpy as np

from influence_core.checks.columns import FEW, Column, Timeline, in_submodel
from influence_core.checks.departures import Departure
from influence_core.checks.results import (
    AUTOCORRELATION,
    OVERDISPERSION,
    SKEWNESS,
    SPREAD,
    TAILS,
    ZEROS,
    Change,
)
from influence_core.design.wording import column_word, plural, singular
from influence_core.errors import InfluenceError
from influence_core.formula.syntax import quote
from influence_core.formula.terms import parse_one_sided
from influence_core.models.model import Model
from influence_core.models.options import FAMILIES, OPTIONS
from influence_core.models.selection import design_for

_LINE_OR_LEVELS = 4  # values, up to which a curve saves too few parameters


def finding(model: Model, found: Departure, failed: bool, timeline: Timeline | None) -> str:
    size = found.size
    if found.key == SPREAD:
        assert found.column is not None
        name = column_word(found.column.name) or "the fitted value"
        if not failed:
            return f"the clearest change in the residuals' spread is {size:.1f}-fold, with {name}"
        verb = {1: "grows", -1: "falls", 0: "varies"}[found.trend]
        return f"the residuals' spread {verb} {size:.1f}-fold with {name}"
    if found.key == AUTOCORRELATION:
        assert timeline is not None
        values = [f"{v:z.2f}".replace("-", "−") for v in (found.observed, found.expected)]
        return (
            f"within {plural(timeline.grouping.name)}, successive residuals have a correlation of "
            f"{values[0]} where the model gives {values[1]}"
        )
    if found.key == OVERDISPERSION:
        what = "counts" if model.design.known_variance is None else "estimates"
        return f"with outliers capped, the {what} vary {size:.1f} times as much as the model gives"
    if found.key == ZEROS:
        zeros = "is 1 zero" if found.observed == 1 else f"are {found.observed:,.0f} zeros"
        return f"there {zeros} where the model gives about {found.expected:,.0f}"
    if found.key == TAILS:
        return f"the residuals' tails are {size:.1f} times as long as the model gives"
    side = "right" if size > 0 else "left"
    return "the residuals are " + (f"skewed to the {side}" if failed else "not clearly skewed")


def remedy(model: Model, found: Departure, timeline: Timeline | None) -> Change | None:
    """None unless this model can take it, with the same rows."""
    options, change = model.options, None
    if found.key == SPREAD and found.column and found.column.name:
        change = _variance(model, found.column, bool(found.trend))
    elif found.key == AUTOCORRELATION and timeline and not options.correlation:
        change = _correlation(timeline, found.size > 0)
    elif found.key == OVERDISPERSION and options.family == "poisson":
        counts, dispersed = (OPTIONS[name].families for name in ("zero_inflation", "dispersion"))
        family = next(name for name in counts if name in dispersed)
        change = Change(f"Use the {FAMILIES[family].label.lower()} family", {"family": family})
    elif found.key == ZEROS and not options.zero_inflation:
        change = Change("Allow for extra zeros", {"zero_inflation": "~ 1"})
    return change if change and _can_take(model, change) else None


def _variance(model: Model, column: Column, trend: bool) -> Change | None:
    """The next step from a straight line, through a curve, to a value of its own for each."""
    present, name = model.options.dispersion, quote(column.name)
    what = "variance" if model.options.family == "gaussian" else "dispersion"
    count, word = len(np.unique(column.values)), column_word(column.name)
    steps = {column.term: f"Let the {what} depend on {word}"}
    if not column.levels:
        if count > _LINE_OR_LEVELS:
            steps[f"poly({name}, 2)"] = f"Let the {what} follow a curve in {word}"
        if 2 < count <= FEW:
            steps[f"factor({name})"] = f"Give each value of {word} its own {what}"
    terms = list(steps)
    others = [":".join(map(str, t)) for t in parse_one_sided(present).terms] if present else []
    if column.name in in_submodel(model.design, present):
        taken = [place for place, term in enumerate(terms) if term in others]
        place = max(taken, default=len(terms)) + 1
    else:
        place = 0 if trend or len(terms) == 1 else 1
    if place >= len(terms):
        return None
    # A later step spans the earlier ones, which would be dropped with a warning.
    kept = [term for term in others if term and term not in terms]
    return Change(steps[terms[place]], {"dispersion": "~ " + " + ".join([*kept, terms[place]])})


def _correlation(timeline: Timeline, positive: bool) -> Change | None:
    steps = timeline.steps
    whole = np.allclose(np.ptp(timeline.time.values % 1), 0) and np.median(steps) == 1
    if not (whole or positive):  # a correlation in continuous time cannot be negative
        return None
    group = ":".join(quote(name.strip("`")) for name in timeline.grouping.name.split(":"))
    text = f"{'ar1' if whole else 'car1'}({quote(timeline.time.name)} | {group})"
    return Change("Allow for autocorrelation", {"correlation": text})


def _can_take(model: Model, change: Change) -> bool:
    design = model.design
    try:
        options = change.applied(model.options)
        changed = design_for(design.formula, design.data, replace(options, subset=None))
        if options.family == "gaussian":
            # Imported on demand, as every family is.
            from influence_core.models.structured.checks import refuse_combinations
            from influence_core.models.structured.problem import Problem

            refuse_combinations(changed)
            Problem.of(changed, False)  # refuses groups that are too large
    except InfluenceError:
        return False
    return changed.n == design.n


def advice(model: Model, found: Departure, timeline: Timeline | None) -> str:
    """What to try where no option is the remedy."""
    plain = model.options.family == "gaussian"
    positive = plain and bool((model.design.y > 0).all())
    if found.key == AUTOCORRELATION:
        assert timeline is not None
        time, each = column_word(timeline.time.name), singular(timeline.grouping.name)
        other = "another correlation structure, " if model.options.correlation else ""
        return f"Try {other}a curve in {time}, or a slope or curve of its own for each {each}."
    if model.design.known_variance is not None:
        return "Check the known variances, and look for a missing predictor or random term."
    if found.key == OVERDISPERSION:
        return "Look for a missing predictor, or add a random intercept for each row."
    if found.key == ZEROS:
        return "Add the predictors that explain the zeros to the zero-inflation model."
    if found.key == TAILS:
        return "Look for errors in the data or a missing predictor, or transform the response."
    if positive and (found.trend > 0 or (found.key == SKEWNESS and found.size > 0)):
        return "Try the logarithm of the response, or the gamma family."
    if model.options.dispersion and found.key == SPREAD:
        return "Try a curve in the fixed effects, or other terms in the dispersion model."
    if not plain:
        return "Try a dispersion model with other predictors, or another family."
    return "Try a transformation of the response" + (", or weights." if found.column else ".")
