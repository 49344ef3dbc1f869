"""Tests of several hypotheses without each unit in turn.

A deletion gives exact estimates and model-based errors, which is all that Wald tests and ordinary
regression need. Other tests take more work for each unit. Where that is too much for all units,
it is done wherever it could decide the verdict, and for the extremes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Mask
from influence_core.deletion.outcome import Deletion
from influence_core.deletion.statuses import OK, OTHER_PEAK, Concern
from influence_core.design.units import Units
from influence_core.inference.borderline import Borderline, effort
from influence_core.inference.containment import containment
from influence_core.inference.hypothesis import COEFFICIENT, RATIO, Hypothesis
from influence_core.inference.likelihood_ratio import ratio_of, ratios_without
from influence_core.inference.own_tests import OwnTests, Tests
from influence_core.inference.result import CONFIDENCE, check_confidence, joint_inference
from influence_core.inference.selection import linear_without
from influence_core.inference.testing import (
    KnownDf,
    columns_of,
    estimates_of,
    linear_in,
    measured,
    measured_in,
    method_of,
    weighed_by_fit,
)
from influence_core.models.model import Model
from influence_core.numerics.parallel import serial_blas
from influence_core.progress import Progress, part, silent

UNSETTLED = "Without it the test is too close to call; set it aside to see its own test."
UNTESTABLE = "Without it this test cannot be made."

# Up to this many units are all tested one by one: more where the errors, too, need that.
_ALL, _ALL_ADJUSTED, _LEAST = 100, 1_000, 12
_BUDGET = (
    2_000_000  # for testing all units in batches, in the rough microseconds of the models' costs
)


@serial_blas
def results_without(
    model: Model,
    units: Units,
    deletion: Deletion,
    hypotheses: Sequence[Hypothesis | str],
    confidence: float = CONFIDENCE,
    progress: Progress = silent,
) -> list[pd.DataFrame]:
    """For each hypothesis, one row a unit, from an exact `deletion`.

    Where `own_df` is false, the test has the full fit's degrees of freedom, and its share of
    Kenward–Roger's or CR2's adjustment. `concern` is the gravity of `status`, as a `Concern`.
    """
    check_confidence(confidence)
    asked = [Hypothesis.of(each) for each in hypotheses]
    linear = [each for each in asked if each.kind != RATIO]
    ratios = [each for each in asked if each.kind == RATIO]
    ends = np.linspace(0.3 * bool(linear) if ratios else 1, 1, len(ratios) + 1)
    frames = _linear_frames(model, units, deletion, linear, confidence, part(progress, 0, ends[0]))
    others = (
        _ratio_frame(model, units, deletion, each, part(progress, start, end))
        for each, start, end in zip(ratios, ends, ends[1:], strict=False)
    )
    return [next(others) if each.kind == RATIO else frames.pop(0) for each in asked]


def _ratio_frame(
    model: Model,
    units: Units,
    deletion: Deletion,
    hypothesis: Hypothesis,
    progress: Progress,
) -> pd.DataFrame:
    """Every test is exact. The statuses are those of the full model by ML."""
    ratio = ratio_of(model, hypothesis.text)
    found = ratios_without(ratio, units, deletion if ratio.full is model else None, progress)
    full, reduced = found.deletions
    status, concerns = full.status.copy(), full.concerns.copy()
    peaks = (reduced.concerns == Concern.OTHER_PEAK) & (concerns < Concern.OTHER_PEAK)
    status[peaks], concerns[peaks] = OTHER_PEAK.text, Concern.OTHER_PEAK
    columns = joint_inference(found.statistic / found.df, found.df, np.full(len(units), np.inf))
    own = np.ones(len(units), dtype=bool)
    told = replace(full, status=status, concerns=concerns)
    return _table(units, told, columns | {"df_num": found.df}, own, ~own, ~own)


def _linear_frames(
    model: Model,
    units: Units,
    deletion: Deletion,
    hypotheses: list[Hypothesis],
    confidence: float,
    progress: Progress,
) -> list[pd.DataFrame]:
    tests = [_first(model, units, deletion, each) for each in hypotheses]
    if not tests:
        return []
    exact = OwnTests(model, units, deletion, tests)
    every = np.arange(len(units))
    if exact.batches and exact.waiting.sum() <= exact.batches.within(_BUDGET):
        exact.in_batches(every, part(progress, 0, 0.7))
        progress = part(progress, 0.7, 1)
    most = _ALL_ADJUSTED if model.options.adjusts_errors else _ALL
    if exact.waiting.sum() <= effort(model, most, _LEAST):
        exact.compute(every, progress)
        unsure = [np.zeros(len(units), dtype=bool)] * len(tests)
    else:
        blank = np.any([t.waiting & np.isnan(t.values[0]) for t in tests], axis=0)
        exact.compute(np.flatnonzero(blank), part(progress, 0, 0.2))
        unsure = Borderline(exact, confidence).settle(part(progress, 0.2, 1))
    pairs = zip(tests, unsure, strict=True)
    return [_frame(units, deletion, each, doubt, confidence) for each, doubt in pairs]


def errors_without(model: Model, units: Units, deletion: Deletion, unit: int) -> Floats:
    """(p,) the standard errors of the coefficients' tests without one unit."""
    if not model.options.adjusts_errors:
        return deletion.test_errors[unit]
    names = model.estimates.beta_names
    tests = [_first(model, units, deletion, Hypothesis.of(name)) for name in names]
    if tests:
        OwnTests(model, units, deletion, tests).compute(np.array([unit]), silent)
    return np.array([each.values[1, unit] if each.own[unit] else np.nan for each in tests])


def _first(model: Model, units: Units, deletion: Deletion, hypothesis: Hypothesis) -> Tests:
    """What the deletion itself says, carried over to the full fit's method."""
    linear, estimates = linear_in(model, hypothesis), model.estimates
    full, single = measured_in(model, linear), hypothesis.kind == COEFFICIENT
    matrices = linear.matrix[None]
    weighed = weighed_by_fit(model, hypothesis)
    if not (single or weighed):
        matrices = linear_without(model.design, units, hypothesis)
    used = np.asarray(matrices.any(axis=(0, 1)))
    if weighed:
        used[weighed.involved] = True
    errors, df = deletion.test_errors[:, used], np.full(len(units), full[2])
    known = np.isfinite(deletion.beta[:, used] + errors).all(axis=1)
    kept = np.full(len(units), used.sum() == 1)
    if used.sum() == 1:
        covariance = errors[..., None] ** 2
    else:
        covariance = estimates.covariance[None, used][..., used] * estimates.error_scale**2
        growth = (errors / estimates.test_errors[used]) ** 2
        covariance = covariance * growth.mean(axis=1)[:, None, None]
        if deletion.covariance is not None:
            stored = deletion.covariance[:, used][..., used]
            # A full refit may have entered its errors without their covariances.
            plain_errors = deletion.errors[:, used]
            gaps = np.einsum("uii->ui", stored) - plain_errors**2
            kept = (np.abs(gaps) < 1e-6 * plain_errors**2).all(axis=1)
            scale = (errors[kept] / plain_errors[kept])[:, :1, None] ** 2
            covariance[kept] = stored[kept] * scale
    method = method_of(model)
    simple, counted = isinstance(method, KnownDf), np.ones(len(units), dtype=bool)
    if isinstance(method, KnownDf) and method.levels:
        df = containment(model.design, units).of(linear)
        counted &= ~np.isnan(deletion.beta).any(axis=1)  # with other columns, the counts differ
    elif simple and deletion.residual_df is not None and not np.isinf(full[2]):
        df = deletion.residual_df
    rows = matrices[..., used]
    if weighed:
        at = np.cumsum(used)[weighed.involved] - 1
        rows = weighed.by_covariance(covariance[:, at][..., at])[..., used]
    values = measured(KnownDf(covariance, df), deletion.beta[:, used], rows, linear)
    if model.options.adjusts_errors and not simple:
        plain = KnownDf(estimates.covariance[None], full[2:])
        ratio = full / measured(plain, estimates.beta[None], linear.matrix[None], linear)[:, 0]
        values[0 if linear.joint else 1] *= ratio[0 if linear.joint else 1]
    values[2, ~known] = np.nan

    waiting = known & ~(simple & kept & counted)
    if not single:
        # Without these units the design may lose columns, and then L is another one.
        grave = deletion.concerns >= Concern.COEFFICIENT_LOST
        # Every β is lost with the reference level of a sole factor, yet there is a fit to test.
        fitted = ~np.isnan(np.hstack([deletion.beta, deletion.theta])).all(axis=1)
        lost = grave & np.isnan(deletion.beta).any(axis=1) & fitted
        values[:, lost] = np.nan
        endless = np.isinf(estimates_of(deletion.beta, matrices)).any(axis=1)
        values[:, endless & linear.joint] = np.nan
        waiting |= lost & ~endless
    if np.isnan(full[1:] + full[0]).any():
        waiting[:], values[2] = False, np.nan
    own = simple & ~waiting & (known | np.isinf(full[2]))
    return Tests(hypothesis, linear, matrices, full, values, own, waiting, {}, weighed)


def _frame(
    units: Units, deletion: Deletion, tests: Tests, unsure: np.ndarray, confidence: float
) -> pd.DataFrame:
    columns = columns_of(tests.values, tests.linear, confidence)
    df_num = np.full(len(units), float(len(tests.linear.matrix)))
    for unit, linear in tests.changed.items():
        df_num[unit] = len(linear.matrix)
        for name, value in columns_of(tests.values[:, unit], linear, confidence).items():
            columns[name][unit] = value
    columns["df_num"] = df_num
    return _table(units, deletion, columns, tests.own, tests.waiting, unsure)


def _table(
    units: Units,
    deletion: Deletion,
    columns: dict[str, Floats],
    own: Mask,
    waiting: Mask,
    unsure: Mask,
) -> pd.DataFrame:
    status, concerns = deletion.status.copy(), deletion.concerns.copy()
    tested = ~np.isnan(columns["p_value"])
    failed = tested & ~own & ~waiting
    silent_loss = ~tested & (concerns < Concern.COEFFICIENT_LOST)
    for which, text, concern in (
        (unsure | failed, UNSETTLED, Concern.ROUGH),
        (silent_loss, UNTESTABLE, Concern.COEFFICIENT_LOST),
    ):
        status[which] = [text if was == OK else f"{was} {text}" for was in status[which]]
        concerns[which] = np.maximum(concerns[which], concern)
    return pd.DataFrame(
        {"unit": units.labels, "n": units.sizes, **columns}
        | {"own_df": own, "status": status, "concern": concerns}
    )
