"""The horizontal axis of an index plot: each unit's place, and ticks with the user's own ids."""

import math
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.units import Units
from influence_core.design.wording import is_plain_row, shown_labels, unit_name
from influence_ui.figures.points import Frame, Span, padded, touched
from influence_ui.figures.style import Trace, axis, plain, text_width
from influence_ui.shortening import ID_LENGTH, shortened
from influence_ui.theme import FAINT, MUTED

_MARGIN = 14  # pixels to the right of the axis


@dataclass(frozen=True)
class UnitAxis:
    places: Floats  # (U,) NaN for a unit that is not shown
    labels: np.ndarray | None  # shortened, at places 1, 2, …; None where the place is the row
    title: str
    width: float  # pixels

    @classmethod
    def of(
        cls,
        units: Units,
        width: float,
        within: Mask | None = None,
        order: Ints | None = None,
        by: str = "",
    ) -> "UnitAxis":
        """`within` keeps the units with any of these rows, and `by` says what the `order` is."""
        rows = is_plain_row(units.level)
        title = "Row of the file" if rows else level_title(units.level)
        title += f", {by}" if by else ""
        if rows and within is None and order is None:
            return cls(units.labels.astype(float), None, title, width)
        order = np.arange(len(units)) if order is None else order
        order = order if within is None else order[touched(units, within)[order]]
        places = np.full(len(units), np.nan)
        places[order] = np.arange(1, len(order) + 1)
        labels = units.labels
        if not rows:
            labels = np.array(shortened(shown_labels(units), ID_LENGTH), dtype=object)
        return cls(places, labels[order], title, width)

    @property
    def span(self) -> Span:
        ends = self.places[[0, -1]] if self.labels is None else np.array([1, len(self.labels)])
        return padded(ends + np.array([-0.5, 0.5]), low=0.012, high=0.012)

    def layout(self) -> dict[str, Any]:
        style = {"showgrid": False, "zeroline": False, "showline": True, "automargin": False}
        ticks = {"ticks": "outside", "ticklen": 3, "tickcolor": FAINT, "tickangle": 0}
        room = int(self.width / 6)
        title = self.title if len(self.title) <= room else self.title[: room - 1] + "…"
        return axis(title, range=self.span) | style | ticks | self.ticks(self.span)

    def ticks(self, span: Span) -> dict[str, Any]:
        """As many as have room within this range."""
        if self.labels is None:
            step = self._row_step(span)
            return {"tickformat": ",d", "tick0": 0, "dtick": step}
        first = max(math.ceil(span[0]), 1)
        labels = self.labels[first - 1 : max(math.floor(span[1]), 0)]
        sample = labels[:: 1 + len(labels) // 2000]
        widest = max((text_width(str(label)) for label in sample), default=1)
        step = math.ceil((span[1] - span[0]) * (widest + 10) / self.width) or 1
        # The figure's edge would cut off the end of an id, which may be what tells it apart.
        scale = self.width / (span[1] - span[0])
        ticks = {
            place: plain(label)
            for place, label in zip(count(first, step), labels[::step])
            if text_width(str(label)) / 2 <= (span[1] - place) * scale + _MARGIN
        }
        return {"tickvals": list(ticks), "ticktext": list(ticks.values())}

    def repeated(self, frame: Frame) -> Trace:
        """The ids again, under a plot from which the axis itself may be scrolled away."""
        ticks = self.ticks(frame.x_range)
        if step := ticks.get("dtick"):
            low, high = frame.x_range
            places = list(range(math.ceil(low / step) * step, math.floor(high) + 1, step))
            ticks = {"tickvals": places, "ticktext": [f"{place:,}" for place in places]}
        return {
            "type": "scatter",
            "mode": "text",
            "x": ticks["tickvals"],
            "y": [frame.y_range[0]] * len(ticks["tickvals"]),
            "text": ticks["ticktext"],
            "textposition": "bottom center",
            "textfont": {"size": 11, "color": MUTED},
            "unselected": {"textfont": {"color": MUTED}},
            "cliponaxis": False,
            "name": "labels",
            "hoverinfo": "skip",
            "showlegend": False,
            **frame.axes,
        }

    def _row_step(self, span: Span) -> int:
        least = max((span[1] - span[0]) * (text_width(f"{span[1]:,.0f}") + 36) / self.width, 1)
        power = 10 ** math.floor(math.log10(least))
        return next(power * times for times in (1, 2, 5, 10) if power * times >= least)


def level_title(level: str) -> str:
    """'Subject', 'group in column g'."""
    return " ".join(unit_name(level, "").split())
