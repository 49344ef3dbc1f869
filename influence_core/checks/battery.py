"""Run the checks that apply to a model.

A check fails only if its departure is significant, is of practical size, and is still there when
the model is fitted again without its most extreme rows and groups.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from influence_core.arrays import Mask
from influence_core.checks import departures, remedies
from influence_core.checks.columns import Timeline, find_timeline, fitted_column, tested_columns
from influence_core.checks.departures import Departure
from influence_core.checks.results import (
    AUTOCORRELATION,
    LABELS,
    OVERDISPERSION,
    SKEWNESS,
    SPREAD,
    TAILS,
    ZEROS,
    Check,
    Checks,
)
from influence_core.checks.simulated import Simulated, bounded
from influence_core.checks.statistics import robust_scale
from influence_core.errors import ModelError
from influence_core.models.model import Model
from influence_core.models.options import GAUSSIAN, OPTIONS
from influence_core.models.refits import refit_without
from influence_core.numerics.parallel import serial_blas
from influence_core.progress import Progress, part, silent

ALPHA = 0.01  # for each kind of check, of which a model has four at most
_CONFIRMED = 0.02  # without the extreme units, whose removal also takes some true evidence
_FEWEST_ROWS = 10
_EXTREME = 3.0  # robust standard deviations
# A check is left out if one of these fails, which would make it fail too.
_EXPLAINED_BY = {TAILS: (SPREAD, SKEWNESS), SPREAD: (OVERDISPERSION,)}


@dataclass(frozen=True)
class Evidence:
    """What the simulations found. It is the slow part, and does not depend on the words in use."""

    note: str
    found: Sequence[Departure] = ()
    confirmed: Sequence[Departure] = ()
    timeline: Timeline | None = None


def check_model(model: Model, progress: Progress = silent) -> Checks:
    return checks_from(model, evidence_of(model, progress))


@serial_blas
def evidence_of(model: Model, progress: Progress = silent) -> Evidence:
    if not model.estimates.converged:
        return Evidence("The fit reached no clear maximum, so it was not checked.")
    try:
        whole = Simulated(model, part(progress, 0, 0.5))
        if whole.known.sum() < _FEWEST_ROWS:
            return Evidence(f"The checks need at least {_FEWEST_ROWS} rows with residuals.")
        return _examined(model, bounded(whole, part(progress, 0, 0.5)), part(progress, 0.5, 1))
    except (ModelError, np.linalg.LinAlgError):
        return Evidence("Responses could not be simulated from this fit, so it was not checked.")


def kinds_for(simulated: Simulated) -> set[str]:
    design, family = simulated.model.design, simulated.model.options.family
    counts = family in OPTIONS["zero_inflation"].families and design.trials is None
    trials = design.trials is not None and np.median(design.trials) > 1
    applies = {
        OVERDISPERSION: counts or trials or design.known_variance is not None,
        ZEROS: counts and simulated.draws_responses,
        SPREAD: family in OPTIONS["dispersion"].families,
        AUTOCORRELATION: True,
        SKEWNESS: family == GAUSSIAN,
        TAILS: family == GAUSSIAN,
    }
    return {key for key, wanted in applies.items() if wanted}


def _examined(model: Model, simulated: Simulated, progress: Progress) -> Evidence:
    timeline = find_timeline(simulated.model.design)
    found = _departures(simulated, kinds_for(simulated), timeline)
    spreads = sum(one.key == SPREAD for one in found)
    tests = {SPREAD: spreads, SKEWNESS: 2, TAILS: 2}
    clear = [one for one in found if one.large and one.chance * tests.get(one.key, 1) < ALPHA]
    confirmed = _confirmed(simulated, clear, timeline, progress) if clear else []
    n = simulated.model.design.n
    note = f"The checks use a random sample of {n:,} rows." if n < model.design.n else ""
    note = note if found else "None of the checks applies to this model."
    return Evidence(note, found, confirmed, timeline)


@serial_blas
def checks_from(model: Model, evidence: Evidence) -> Checks:
    """Each check's result and remedy, in the words in use."""
    found, confirmed, timeline = evidence.found, evidence.confirmed, evidence.timeline
    results: list[Check] = []
    for key in LABELS:
        failing = [one for one in confirmed if one.key == key]
        candidates = failing or [one for one in found if one.key == key]
        if not candidates or any(c.failed and c.key in _EXPLAINED_BY.get(key, ()) for c in results):
            continue
        one, failed = _clearest(candidates, bool(failing)), bool(failing)
        words = remedies.finding(model, one, failed, timeline)
        column = one.column.name if one.column else ""
        check = Check(key, column or None, one.size, failed, words, values=one.values)
        if failed:
            # A straight line is the first remedy to try wherever there is a trend at all.
            trends = (t for t in found if _alike(t, one) and t.trend and t.chance < ALPHA)
            change = remedies.remedy(model, next(trends, one), timeline)
            advice = "" if change else remedies.advice(model, one, timeline)
            check = replace(check, remedy=change, advice=advice)
        results.append(check)
    return Checks(tuple(results), evidence.note)


def _clearest(candidates: list[Departure], failing: bool) -> Departure:
    """Of failures, a column before the fitted values and a trend before bins: easier to mend."""
    best = min(candidates, key=lambda one: one.chance)
    if not failing or best.key != SPREAD:
        return best
    named = [one for one in candidates if one.column and one.column.name] or candidates
    best = min(named, key=lambda one: one.chance)
    return next((one for one in named if _alike(one, best) and one.trend), best)


def _alike(one: Departure, other: Departure) -> bool:
    """Whether they are of one check and one column."""
    return one.identity[:2] == other.identity[:2]


def _departures(
    simulated: Simulated,
    kinds: Collection[str],
    timeline: Timeline | None,
    bias: float | None = None,
) -> list[Departure]:
    model, found = simulated.model, list[Departure]()
    if OVERDISPERSION in kinds:
        found += departures.overdispersion(simulated)
    if ZEROS in kinds:
        found += departures.zeros(simulated, bias)
    if SPREAD in kinds:
        columns = tested_columns(model, timeline)
        # With one predictor, the fitted values would mostly repeat its test.
        found += departures.spread(simulated, columns + [fitted_column(model)] * (len(columns) > 1))
    if AUTOCORRELATION in kinds and timeline:
        found += departures.autocorrelation(simulated, timeline)
    if SKEWNESS in kinds or TAILS in kinds:
        found += departures.shape(simulated)
    return found


def _confirmed(
    simulated: Simulated, clear: list[Departure], timeline: Timeline | None, progress: Progress
) -> list[Departure]:
    """Those that a few outliers do not explain."""
    removed = _extreme_rows(simulated)
    if not removed.any():
        return clear
    progress(0, "Checking again without the most extreme units")
    model = refit_without(simulated.model, removed).model
    if model is None or not model.estimates.converged:
        return []
    rest = Simulated(model, progress)
    if timeline:
        time = replace(timeline.time, values=timeline.time.values[~removed])
        timeline = Timeline(timeline.grouping.take(~removed), time)
    again = _departures(rest, {one.key for one in clear}, timeline, sum(o.bias for o in clear))
    held = {one.identity for one in again if one.large and one.chance < _CONFIRMED}
    return [one for one in clear if one.identity in held]


def _extreme_rows(simulated: Simulated) -> Mask:
    """The two groups with the largest residuals, and the two largest rows if they stand out.

    An outlier drags its group's effects, and so gives its neighbours large residuals of one sign.
    """
    residuals = np.nan_to_num(simulated.standardized)
    squares = (residuals / robust_scale(residuals[simulated.known])) ** 2
    removed = np.zeros(len(squares), dtype=bool)
    largest = simulated.order[-2:]
    removed[largest] = squares[largest] > _EXTREME**2
    for grouping in simulated.model.design.groupings.values():
        sizes = np.bincount(grouping.codes)
        excess = np.bincount(grouping.codes, squares - 1) / np.sqrt(2 * sizes)
        worst = np.argsort(-excess.round(6), kind="stable")[: min(2, len(sizes) // 5)]
        worst = worst[(excess[worst] > _EXTREME) & (sizes[worst] <= len(squares) / 5)]
        removed |= np.isin(grouping.codes, worst)
    return removed
