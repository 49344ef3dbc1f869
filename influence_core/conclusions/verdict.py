"""What the verdict on units takes beyond their deletion: which of them are unusual."""

from contextlib import suppress

import numpy as np

from influence_core.deletion.statuses import Concern
from influence_core.design.units import Units
from influence_core.diagnostics.unusual import unusual_units
from influence_core.diagnostics.verdict import Verdict
from influence_core.errors import InfluenceError
from influence_core.models.model import Model
from influence_core.progress import Progress, part, silent


def reach_verdict(
    model: Model, units: Units, progress: Progress = silent, *, exact: bool = True
) -> Verdict:
    """If `exact`, several unusual units are also left out together."""
    unusual, together = None, np.nan
    if model.estimates.converged:
        with suppress(InfluenceError, np.linalg.LinAlgError):
            unusual = unusual_units(model, units, part(progress, 0, 0.9))
    if exact and unusual and len(unusual) > 1:
        without = model.deletion(units.merged(np.array(list(unusual))))
        if without.concerns[0] < Concern.OTHER_PEAK:
            together = float(without.measures["cook_beta_actual"][0])
    return Verdict(unusual, together)
