"""Carry a what-if over to another reading of the file, in which the rows keep their numbers."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from influence_core.analyses import Analysis
from influence_core.arrays import Ints
from influence_core.conclusions.what_if import Step, apply_steps
from influence_core.design import units_for
from influence_core.design.design import Design
from influence_core.errors import InfluenceError
from influence_core.models.selection import design_for


def carried_steps(
    old: Analysis, before: pd.DataFrame | None, new: Analysis, after: pd.DataFrame
) -> tuple[Step, ...]:
    """The steps of `new`, with labels as they are spelled `after`, for the units in its model.

    `old` has the same steps, under the names that the columns had `before`.
    """
    rows = [np.empty(0, dtype=np.intp)] * len(old.steps)
    with suppress(InfluenceError):
        if before is not None:
            design = design_for(old.formula, before, old.options)
            rows = [_rows_of(step, design) for step in old.steps]
    steps, done = [], 0
    # If the model fails for another reason, the remaining steps stay and the fit says why.
    with suppress(InfluenceError):
        design = design_for(new.formula, after, new.options)
        for step, own in zip(new.steps, rows, strict=True):
            if labels := _labels_in(design, step, own):
                steps.append(replace(step, units=labels))
            done += 1
            design = apply_steps(design, steps[-1:] if labels else ())
    return (*steps, *new.steps[done:])


def _rows_of(step: Step, design: Design) -> Ints:
    units = units_for(design, step.level)
    chosen = np.flatnonzero(np.isin(units.labels.astype(str), step.units))
    return design.rows[np.isin(units.codes, chosen)]


def _labels_in(design: Design, step: Step, rows: Ints) -> tuple[str, ...]:
    """Those of the step that are still there, and any others that its rows have got."""
    units = units_for(design, step.level)
    labels, codes = units.labels.astype(str), units.codes[np.isin(design.rows, rows)]
    present = set(labels.tolist())
    kept = (label for label in step.units if label in present)
    return (*kept, *labels[np.unique(codes[codes >= 0])].tolist())
