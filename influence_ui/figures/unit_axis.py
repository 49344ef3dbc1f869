"""The horizontal axis of an index plot: each unit's place, and ticks with the user's own ids."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.design.units import ROW, Units
from influence_ui.figures.points import Span, padded, touched
from influence_ui.figures.style import axis, plain
from influence_ui.theme import FAINT

_LENGTH = 12  # characters of an id


@dataclass(frozen=True)
class UnitAxis:
    places: Floats  # (U,) NaN for a unit that is not shown
    labels: np.ndarray | None  # those at places 1, 2, …; None if the place is the row's number
    title: str
    width: float  # pixels

    @classmethod
    def of(cls, units: Units, width: float, within: Mask | None = None) -> "UnitAxis":
        """`within` keeps the units with any of these rows."""
        title = "Row of the file" if units.level == ROW else units.level
        if units.level == ROW and within is None:
            return cls(units.labels.astype(float), None, title, width)
        shown = np.ones(len(units), dtype=bool) if within is None else touched(units, within)
        return cls(np.where(shown, np.cumsum(shown), np.nan), units.labels[shown], title, width)

    @property
    def span(self) -> Span:
        ends = self.places[[0, -1]] if self.labels is None else np.array([1, len(self.labels)])
        return padded(ends + np.array([-0.5, 0.5]), low=0.012, high=0.012)

    def layout(self) -> dict[str, Any]:
        style = {"showgrid": False, "zeroline": False, "showline": True, "automargin": False}
        ticks = {"ticks": "outside", "ticklen": 3, "tickcolor": FAINT, "tickangle": 0}
        return axis(self.title, range=self.span) | style | ticks | self.ticks(self.span)

    def ticks(self, span: Span) -> dict[str, Any]:
        """As many as have room within this range."""
        if self.labels is None:
            return {"tickformat": ",d"} | ({"dtick": 1} if span[1] - span[0] < 12 else {})
        first = max(math.ceil(span[0]), 1)
        labels = self.labels[first - 1 : max(math.floor(span[1]), 0)]
        sample = labels[:: 1 + len(labels) // 2000]
        widest = min(max((len(str(label)) for label in sample), default=1), _LENGTH)
        step = math.ceil((span[1] - span[0]) * (widest * 6.6 + 10) / self.width) or 1
        return {
            "tickvals": list(range(first, first + len(labels), step)),
            "ticktext": [plain(label, _LENGTH) for label in labels[::step]],
        }
