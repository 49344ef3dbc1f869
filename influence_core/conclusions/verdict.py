"""What the verdict needs simulation and refits for: unusual units, and tests that change."""

from contextlib import suppress

import numpy as np

from influence_core.arrays import Floats
from influence_core.deletion.outcome import Deletion
from influence_core.deletion.statuses import Concern
from influence_core.design.matrix import INTERCEPT
from influence_core.design.remaining import comparable, without_rows
from influence_core.design.units import Units
from influence_core.diagnostics.unusual import unusual_units
from influence_core.diagnostics.verdict import ChangedTest, Verdict
from influence_core.errors import InfluenceError
from influence_core.inference.result import CONFIDENCE, check_confidence, inference
from influence_core.inference.testing import coefficient_table
from influence_core.inference.without import results_without
from influence_core.models.model import Model
from influence_core.models.options import SATTERTHWAITE
from influence_core.progress import Progress, part, silent

_REFITS = 4
_NEAR = 1.5  # a p-value within this factor of the level may cross it on its own degrees of freedom


def reach_verdict(
    model: Model,
    units: Units,
    deletion: Deletion | None,
    progress: Progress = silent,
    confidence: float = CONFIDENCE,
) -> Verdict:
    """`deletion` must be exact; without it, no test is checked."""
    check_confidence(confidence)
    unusual, together, alpha = None, np.nan, round(1 - confidence, 12)
    if model.estimates.converged:
        with suppress(InfluenceError, np.linalg.LinAlgError):
            unusual = unusual_units(model, units, part(progress, 0, 0.9))
    if deletion is None:
        return Verdict(unusual, ())
    if unusual and len(unusual) > 1:
        without = model.deletion(units.merged(np.array(list(unusual))))
        if without.concerns[0] < Concern.OTHER_PEAK:
            together = float(without.measures["cook_beta_actual"][0])
    changed = _changed_tests if model.options.df == SATTERTHWAITE else _changed_adjusted_tests
    return Verdict(unusual, tuple(changed(model, units, deletion, alpha)), together, alpha)


def _changed_tests(
    model: Model, units: Units, deletion: Deletion, alpha: float
) -> list[ChangedTest]:
    """For each coefficient, the unit that takes its p-value furthest across the level, if any."""
    names, df = model.estimates.beta_names, model.degrees_of_freedom()
    before = coefficient_table(model)["p_value"].to_numpy()
    # Satterthwaite's degrees of freedom take a refit; the others are known.
    exact = deletion.residual_df is not None or bool(np.isinf(df).all())
    errors, candidates = deletion.test_errors, []
    for j, name in enumerate(names):
        significant = before[j] < alpha
        with np.errstate(invalid="ignore", divide="ignore"):
            sizes = np.abs(deletion.beta[:, j] / errors[:, j])
        if (name == INTERCEPT and len(names) > 1) or not np.isfinite(sizes + before[j]).any():
            continue
        known = np.where(np.isfinite(sizes), sizes, np.nan)
        unit = int(np.nanargmin(known) if significant else np.nanargmax(known))
        own = df[j] if deletion.residual_df is None else deletion.residual_df[unit]
        after = float(inference(sizes[unit], np.array(1.0), own, 0.95)["p_value"])
        crossing = np.log(max(after, 1e-300) / alpha) * (1 if significant else -1)
        if crossing > (0 if exact else -np.log(_NEAR)):
            candidates.append((crossing, j, unit, after))

    found, refits = [], dict[int, Floats]()
    for _, j, unit, after in sorted(candidates, reverse=True):
        if not exact:
            if unit not in refits and len(refits) < _REFITS:
                refits[unit] = _p_values_without(model, units, unit)
            after = float(refits[unit][j]) if unit in refits else np.nan
        if np.isfinite(after) and (after < alpha) != (before[j] < alpha):
            found.append(ChangedTest(unit, names[j], float(before[j]), after))
    return found


def _changed_adjusted_tests(
    model: Model, units: Units, deletion: Deletion, alpha: float
) -> list[ChangedTest]:
    """The same under Kenward–Roger or CR2, whose errors a deletion does not give."""
    before = coefficient_table(model).set_index("coefficient")["p_value"]
    before = (before.drop(INTERCEPT, errors="ignore") if len(before) > 1 else before).dropna()
    tables, found = results_without(model, units, deletion, list(before.index)), []
    for name, p, table in zip(before.index, before, tables, strict=True):
        own = table["p_value"].where(table["own_df"]).to_numpy()
        if np.isnan(own).all():
            continue
        unit = int(np.nanargmax(own) if p < alpha else np.nanargmin(own))
        if (own[unit] < alpha) != (p < alpha):
            found.append(ChangedTest(unit, name, float(p), float(own[unit])))
    return sorted(found, key=lambda test: -abs(np.log(max(test.after, 1e-300) / alpha)))


def _p_values_without(model: Model, units: Units, unit: int) -> Floats:
    """(p,) as the unit's what-if gives them; NaN for a coefficient that loses its meaning."""
    names = model.estimates.beta_names
    try:
        design = without_rows(model.design, units.codes == unit)
        table = coefficient_table(model.fit(design, model.options)).set_index("coefficient")
    except InfluenceError:
        return np.full(len(names), np.nan)
    return table["p_value"][list(comparable(model.design, design))].reindex(names).to_numpy()
