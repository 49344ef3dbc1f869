"""Check tests without each unit. Every page, report and command takes its findings from here."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from influence_core.arrays import Floats
from influence_core.conclusions import blame
from influence_core.conclusions.changes import change_words, changes
from influence_core.conclusions.focus import default_focus, involved, unique_name
from influence_core.conclusions.missing_slope import missing_slope
from influence_core.deletion.outcome import Deletion
from influence_core.deletion.statuses import Concern
from influence_core.design import units_for
from influence_core.design.design import Design
from influence_core.design.units import Units
from influence_core.diagnostics.findings import Finding, Findings, by_effect
from influence_core.errors import ModelError
from influence_core.inference.hypothesis import Hypothesis, Linear, NotEstimable
from influence_core.inference.jackknife import Jackknife
from influence_core.inference.result import CONFIDENCE, Result, check_confidence, whitener
from influence_core.inference.scale import reported_scale
from influence_core.inference.testing import estimates_of, linear_in, result_of
from influence_core.inference.titles import shown_name
from influence_core.inference.without import UNSETTLED, results_without
from influence_core.models.model import Model
from influence_core.progress import Progress, part, silent

_CELLS = 2_000_000  # units times tests, whose results are held at once


def examine(
    model: Model,
    units: Units,
    deletion: Deletion,
    hypotheses: Sequence[Hypothesis],
    confidence: float = CONFIDENCE,
    progress: Progress = silent,
) -> tuple[Finding, ...]:
    """The finding of each hypothesis that the full fit can test, from an exact `deletion`."""
    check_confidence(confidence)
    fulls: dict[Hypothesis, Result] = {}
    for hypothesis in hypotheses:
        with suppress(ModelError):
            fulls[hypothesis] = result_of(model, hypothesis, confidence)
    asked, size = list(fulls), max(1, _CELLS // len(units))
    found: list[Finding] = []
    for start in range(0, len(asked), size):
        batch = {each: fulls[each] for each in asked[start : start + size]}
        report = part(progress, start / len(asked), (start + len(batch)) / len(asked))
        found += _examine(model, units, deletion, batch, confidence, report)
    return tuple(found)


def findings_of(
    model: Model,
    units: Units,
    deletion: Deletion,
    focus: Sequence[Hypothesis],
    confidence: float,
    every_level: bool,
    progress: Progress = silent,
    delete: Callable[[Units], Deletion] | None = None,
    known: Sequence[Finding] = (),
) -> Findings:
    """At the level of `units`, and if asked at every grouping factor, which `delete` leaves out.

    The findings that are `known` at the first level are not computed again.
    """
    design, delete = model.design, delete or partial(model.deletion, progress=progress)
    asked = focus or default_focus(design)
    done = {finding.hypothesis for finding in known}
    new = examine(model, units, deletion, [h for h in asked if h not in done], confidence, progress)
    by_level = {units.level: (*known, *new)}
    for level in (name for name in design.groupings if every_level and name != units.level):
        other = units_for(design, level)
        by_level[level] = examine(model, other, delete(other), asked, confidence, progress)
    return assembled(design, by_level, focus)


def assembled(
    design: Design, by_level: Mapping[str, Iterable[Finding]], focus: Sequence[Hypothesis]
) -> Findings:
    """The findings of the `focus`, by default every test, among those of the checked levels."""
    asked = focus or default_focus(design)
    effects = by_effect((each for found in by_level.values() for each in found), asked)
    tested = {effect.gravest.hypothesis for effect in effects}
    untested = tuple(shown_name(h, unique_name(design, h)) for h in asked if h not in tested)
    unchecked = tuple(level for level in design.groupings if level not in by_level)
    return Findings(effects, bool(focus), untested, unchecked)


def _examine(
    model: Model,
    units: Units,
    deletion: Deletion,
    fulls: Mapping[Hypothesis, Result],
    confidence: float,
    progress: Progress,
) -> Iterable[Finding]:
    design, alpha = model.design, 1 - confidence
    frames = results_without(
        model, units, deletion, list(fulls), confidence, part(progress, 0, 0.8)
    )
    tables = dict(zip(fulls, frames, strict=True))
    changed = {each: _changed(tables[each], fulls[each], confidence) for each in fulls}
    linears: dict[Hypothesis, Linear] = {}
    for each in fulls:
        with suppress(NotEstimable):  # a likelihood ratio of random terms tests no coefficient
            linears[each] = linear_in(model, each)

    # Only a test that some unit changes needs the pass with θ held.
    doubted = [h for h in linears if (changed[h]["changer"] & ~changed[h]["no_test"]).any()]
    held: dict[Hypothesis, tuple[Floats, Floats]] = {}
    if doubted:
        contrasts = np.array([_direction(model, linears[h]) @ linears[h].matrix for h in doubted])
        moves, shares = blame.held_influence(model, units, contrasts, part(progress, 0.8, 1))
        held = {each: (moves[:, k], shares[:, k]) for k, each in enumerate(doubted)}
    groupings = design.groupings.items()
    cuts_across = tuple(name for name, g in groupings if units.emptied(g).sum() < len(g.labels))

    for hypothesis, full in fulls.items():
        table, linear = tables[hypothesis], linears.get(hypothesis)
        moves, shares = held.get(hypothesis) or np.full((2, len(units)), np.nan)
        if linear is None:
            moves = blame.parts_of_ratio(table["statistic"].to_numpy())
        disagrees = blame.disagreeing(moves, alpha)
        if linear and blame.has_known_scale(model):
            disagrees |= blame.beyond_the_model(moves, shares, alpha)
        at = changed[hypothesis]["position"].to_numpy()
        finding = Finding(
            hypothesis,
            unique_name(design, hypothesis),
            units.level,
            len(units),
            confidence,
            full,
            reported_scale(model, hypothesis),
            _ends(table, "estimate", "estimate"),
            _ends(table, "p_value", "p_value"),
            _ends(table, "lower", "upper"),
            _margin(np.append(table["p_value"], full.p_value), alpha),
            changed[hypothesis].assign(
                disagrees=disagrees[at],
                carries=blame.carrying(shares)[at],
                share=shares[at],
            ),
            tuple(table["unit"][_is_unsettled(table)].tolist()),
            tuple(table["unit"][table["concern"] == Concern.OTHER_PEAK].tolist()),
            involved(model.estimates.beta_names, linear.matrix) if linear else (),
            _jackknife(model, deletion, linear, full, table) if linear else None,
            cuts_across,
        )
        if linear and finding.is_inflated:
            finding = replace(finding, slope=missing_slope(model, units, linear.matrix))
        yield finding


def _changed(table: pd.DataFrame, full: Result, confidence: float) -> pd.DataFrame:
    """`Finding.changed`, as far as the tests themselves tell."""
    estimate, p = table["estimate"].to_numpy(), table["p_value"].to_numpy()
    words, how = change_words(estimate, p, full, confidence), changes(estimate, p, full, confidence)
    no_test, turned = np.isnan(p) | np.isinf(estimate), how["significance"]
    depth = np.where(turned, p if full.significant(confidence) else -p, np.abs(estimate))
    at = np.flatnonzero((words != "") | no_test)
    at = at[np.lexsort((-depth[at], ~turned[at]))]
    columns = {"unit": table["unit"].to_numpy(), "estimate": estimate, "p_value": p}
    columns |= {"change": words, "changer": turned | how["both"] | no_test, "no_test": no_test}
    return pd.DataFrame({"position": at, **{name: each[at] for name, each in columns.items()}})


def _is_unsettled(table: pd.DataFrame) -> np.ndarray:
    """Few units have any status, so only theirs are read."""
    found = table["concern"].to_numpy() > 0
    found[found] = table["status"][found].str.endswith(UNSETTLED).to_numpy(bool)
    return found


def _ends(table: pd.DataFrame, low: str, high: str) -> tuple[float, float]:
    return float(table[low].min()), float(table[high].max())


def _margin(p_values: Floats, alpha: float) -> float:
    return float(np.nanmin(np.abs(ndtri(p_values / 2) - ndtri(alpha / 2))))


def _tested(beta: Floats, linear: Linear) -> Floats:
    return estimates_of(beta, linear.matrix[None]) + linear.shift


def _direction(model: Model, linear: Linear) -> Floats:
    """(q,) weights of the rows of L. A term is judged along its estimate, (LCL′)⁻¹Lβ̂."""
    if not linear.joint:
        return np.ones(1)
    tested = _tested(model.estimates.beta[None], linear)[0]
    root = whitener(_covariance(model, linear)[None])[0]
    return np.asarray(root.T @ root @ tested)


def _covariance(model: Model, linear: Linear) -> Floats:
    used = linear.matrix.any(axis=0)  # the others may have no finite error
    rows, estimates = linear.matrix[:, used], model.estimates
    return rows @ estimates.covariance[used][:, used] @ rows.T * estimates.error_scale**2


def _jackknife(
    model: Model, deletion: Deletion, linear: Linear, full: Result, table: pd.DataFrame
) -> Jackknife | None:
    estimates, without = np.array([full.estimate]), table[["estimate"]].to_numpy()
    direction, error = _direction(model, linear), full.std_error
    if linear.joint:
        estimates = _tested(model.estimates.beta[None], linear)[0]
        without = _tested(deletion.beta, linear)
        error = float(np.sqrt(direction @ _covariance(model, linear) @ direction))
    if len(without) < 2 or not np.isfinite(without).all() or not error > 0:
        return None
    covariance = Jackknife.covariance_of(estimates, without)
    return Jackknife(
        estimates, covariance, len(without), direction, error, linear.joint, linear.means
    )
