"""Deletion, local influence and calibration, judged together.

The dashboard, the notebook, the command line and the report all take their flags from `review`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design import units_for
from influence_core.design.units import Units
from influence_core.design.wording import unit_name
from influence_core.diagnostics.calibration import Calibration
from influence_core.diagnostics.flags import PanelFlags, judge, reasons
from influence_core.diagnostics.local import LocalInfluence, Scheme, schemes
from influence_core.diagnostics.summary import summarise
from influence_core.diagnostics.units_table import chosen_distance, units_table
from influence_core.measures import Rule
from influence_core.measures.local import MAIN_PANELS
from influence_core.models.model import Model
from influence_core.models.results import OK, Deletion


@dataclass(frozen=True)
class Ranking:
    """The units of one level, with every measure of them that is at hand."""

    units: Units
    measures: pd.DataFrame  # one row a unit
    verdicts: dict[str, PanelFlags]

    @cached_property
    def flagged(self) -> Mask:
        """(U,) whether any main panel flags the unit."""
        flagged = np.zeros(len(self.units), dtype=bool)
        for verdict in self.verdicts.values():
            if verdict.main:
                flagged |= verdict.flagged
        return flagged

    @cached_property
    def table(self) -> pd.DataFrame:
        """The measures, then `flagged`: what the unit stands out on, or ''."""
        return self.measures.assign(flagged=reasons(self.verdicts, len(self.units)))

    @cached_property
    def order(self) -> Ints:
        """Positions of the units: flagged ones first, then by their largest share of a distance."""
        main = [v for v in self.verdicts.values() if v.main and v.panel.rule is not Rule.NONE]
        distances = [v for v in main if v.panel.rule is Rule.DISTANCE] or main
        shares = np.zeros(len(self.units))
        for verdict in distances:
            shares = np.maximum(shares, _shares(verdict.sizes))
        return np.lexsort((-shares, ~self.flagged))


@dataclass(frozen=True, repr=False)
class Review:
    """At one level, `deletion` and `local` are the same ranking, with the columns of both."""

    deletion: Ranking | None
    local: Ranking | None
    panels: tuple[str, ...]  # keys of the plots shown by default
    kinds: np.ndarray | None  # (n,) Model.row_kinds
    notes: tuple[str, ...]  # to be shown with the results

    @property
    def rankings(self) -> tuple[Ranking, ...]:
        """One for each level, that of the deletion first."""
        both = (self.deletion, None if self.local is self.deletion else self.local)
        return tuple(ranking for ranking in both if ranking is not None)

    def __repr__(self) -> str:
        return "\n".join([*self.summary, *self.notes])

    def at(self, level: str) -> Ranking | None:
        return next((ranking for ranking in self.rankings if ranking.units.level == level), None)

    @cached_property
    def summary(self) -> list[str]:
        levels = [(r.verdicts, r.units.labels, r.units.level) for r in self.rankings]
        return summarise(*levels[0], elsewhere=levels[1:]) if levels else []


def review(
    model: Model,
    units: Units | None,
    deletion: Deletion | None,
    *,
    exact: bool = True,
    local: LocalInfluence | None = None,
    calibration: Calibration | None = None,
    chosen: Sequence[str] = (),
    benchmark: str = "two_sd",
) -> Review:
    """Judge whichever results are given.

    `exact` says that `deletion` went to Depth.EXACT, `chosen` names coefficients for a Cook's
    distance of their own, and `calibration` must be for the same units and local influence.
    """
    main = (*(model.main_panels() if units is not None else ()), *MAIN_PANELS)
    envelopes = calibration.envelopes if calibration else {}
    notes = [*(local.notes if local else ()), *(calibration.warnings if calibration else ())]
    deleted = perturbed = None
    if units is not None and deletion is not None:
        table = units_table(model, units, deletion, exact=exact)
        if chosen and exact:
            distance = chosen_distance(model.estimates, deletion.beta, chosen)
            table.insert(table.shape[1] - 1, "cook_chosen", distance)
        deleted = Ranking(units, table, judge(table, main, model.cutoffs(units), envelopes))
        notes = [*_status_notes(units, deletion), *notes]
    if local is not None:
        verdicts = judge(local.table, main, local.cutoffs(benchmark), envelopes)
        if deleted is not None and deleted.units.level == local.level:
            deleted = perturbed = _joined(deleted, local.table, verdicts)
        else:
            perturbed = Ranking(units_for(model.design, local.level), local.table, verdicts)
    known = {key for ranking in (deleted, perturbed) if ranking for key in ranking.verdicts}
    panels = tuple(key for key in main if key in known)
    return Review(deleted, perturbed, panels, model.row_kinds(), tuple(notes))


def default_scheme(model: Model, level: str) -> Scheme | None:
    """The first scheme that perturbs this level, so that all plots share one axis if they can."""
    available = [scheme for scheme in schemes(model) if scheme.available]
    return min(available, key=lambda scheme: level not in scheme.levels, default=None)


def _joined(deleted: Ranking, local: pd.DataFrame, verdicts: dict[str, PanelFlags]) -> Ranking:
    table = deleted.measures
    parts = [table.drop(columns="status"), local.drop(columns=["unit", "n"]), table["status"]]
    return Ranking(deleted.units, pd.concat(parts, axis=1), deleted.verdicts | verdicts)


def _status_notes(units: Units, deletion: Deletion) -> list[str]:
    """A unit without a value cannot be flagged, though it may matter most, so it is named."""
    affected = np.flatnonzero(deletion.status != OK)
    if not len(affected):
        return []
    first = affected[0]
    others = f" and {len(affected) - 1:,} more" if len(affected) > 1 else ""
    reason = str(deletion.status[first]).rstrip(".")
    return [f"See the status of {unit_name(units.level, units.labels[first])}{others}: {reason}."]


def _shares(sizes: Floats) -> Floats:
    known = np.abs(np.where(np.isfinite(sizes), sizes, 0.0))
    return known / (known.sum() or 1.0)
