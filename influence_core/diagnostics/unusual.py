"""Which units are unusual. The clearest are set aside and the model is fitted again, in turn.

An outlier distorts the fit that the others are judged by: it hides some and implicates others.
So each unit is finally judged by a fit that those found before it have not shaped.
"""

import numpy as np

from influence_core.arrays import Ints
from influence_core.design.units import Units
from influence_core.diagnostics.screening import Suspect, screen
from influence_core.models.model import Model
from influence_core.models.refits import refit_without
from influence_core.numerics.parallel import serial_blas
from influence_core.progress import Progress, part, silent


@serial_blas
def unusual_units(model: Model, units: Units, progress: Progress = silent) -> dict[int, str] | None:
    """By position, the clearest first: the aspect that is unusual. None if none can be judged."""
    rounds = 5 if model.design.n <= 5000 else 3 if model.design.n <= 200_000 else 2
    found: dict[int, str] = {}
    positions: Ints = np.arange(len(units))
    most = len(units) // 2  # beyond that, it is the model that is wrong
    for done in range(rounds):
        stage = part(progress, 1 - 0.5**done, 1 - 0.5 ** (done + 1))
        suspects = screen(model, units, set(found.values()), stage)
        if not suspects:
            return None if suspects is None and not found else found
        suspects = _independent(model, units, suspects)[: most - len(found)]
        leaders = [suspect for suspect in suspects if suspect.aspect == suspects[0].aspect]
        removed = np.isin(units.codes, [suspect.unit for suspect in leaders])
        last = done + 1 == rounds or len(found) + len(leaders) >= most
        refit = None if last else refit_without(model, removed).model
        if refit is None or not refit.estimates.converged:
            return found | {int(positions[s.unit]): s.aspect for s in suspects}
        found |= {int(positions[s.unit]): s.aspect for s in leaders}
        kept = np.delete(np.arange(len(units)), [suspect.unit for suspect in leaders])
        rest = units.take(kept)
        model, positions = refit, positions[kept]
        units = Units(rest.level, rest.codes[~removed], rest.labels)
    return found


def _independent(model: Model, units: Units, suspects: list[Suspect]) -> list[Suspect]:
    """Of suspect rows in one innermost group, only the strongest, which may drag the others."""
    groupings = model.design.groupings.values()
    if not groupings or np.any(units.sizes > 1):
        return suspects
    innermost = max(groupings, key=lambda grouping: len(grouping.labels))
    groups = innermost.codes[units.last_rows]
    _, first = np.unique(groups[[suspect.unit for suspect in suspects]], return_index=True)
    return [suspects[place] for place in np.sort(first)]
