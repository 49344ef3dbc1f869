"""What a departure means in words, and the change to the model that addresses it."""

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
from influence_core.design.wording import plural, singular
from influence_core.errors import InfluenceError
from influence_core.formula.syntax import quote
from influence_core.models.model import Model
from influence_core.models.selection import design_for


def finding(found: Departure, failed: bool, timeline: Timeline | None) -> str:
    size = found.size
    if found.key == SPREAD:
        assert found.column is not None
        name = found.column.name or "the fitted value"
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
        return f"the counts vary {size:.1f} times as much as the model gives"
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
        change = Change("Use the negative binomial family", {"family": "negative_binomial"})
    elif found.key == ZEROS and not options.zero_inflation:
        change = Change("Allow for extra zeros", {"zero_inflation": "~ 1"})
    return change if change and _can_take(model, change) else None


def _variance(model: Model, column: Column, trend: bool) -> Change | None:
    present, name = model.options.dispersion, quote(column.name)
    what = "variance" if model.options.family == "gaussian" else "dispersion"
    is_new = column.name not in in_submodel(model.design, present)
    label = f"Let the {what} depend on {column.name}"
    if column.levels or (trend and is_new):
        term = column.term
        if not is_new:
            return None
    elif len(np.unique(column.values)) <= FEW:
        term, label = f"factor({name})", f"Give each value of {column.name} its own {what}"
    else:
        term, label = f"poly({name}, 2)", f"Let the {what} follow a curve in {column.name}"
    if present and term in present:
        return None
    # The new term spans the column itself, which would be dropped with a warning.
    kept = [t.strip() for t in (present or "").strip().removeprefix("~").split("+")]
    others = [t for t in kept if t not in ("", "1", name)]
    return Change(label, {"dispersion": "~ " + " + ".join([*others, term])})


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
        changed = design_for(design.formula, design.data, change.applied(model.options))
    except InfluenceError:
        return False
    return changed.n == design.n


def advice(model: Model, found: Departure, timeline: Timeline | None) -> str:
    """What to try where no option is the remedy."""
    plain = model.options.family == "gaussian"
    positive = plain and bool((model.design.y > 0).all())
    if found.key == AUTOCORRELATION:
        assert timeline is not None
        time, each = timeline.time.name, singular(timeline.grouping.name)
        other = ", or another correlation structure" if model.options.correlation else ""
        return f"Try a curve in {time}, a slope or curve of its own for each {each}{other}."
    if found.key == OVERDISPERSION:
        return "Look for a missing predictor, or add a random intercept with one group a row."
    if found.key == ZEROS:
        return "Add the predictors that explain the zeros to the zero-inflation model."
    if found.key == TAILS:
        return "Look for errors in the data or a missing predictor, or transform the response."
    if positive and (found.trend > 0 or (found.key == SKEWNESS and found.size > 0)):
        return "Try the logarithm of the response, or the gamma family."
    if not plain:
        return "Try a dispersion model with other predictors, or another family."
    return "Try a transformation of the response" + (", or weights." if found.column else ".")
