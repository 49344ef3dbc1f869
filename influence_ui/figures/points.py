"""Units as points on a pair of axes: their marks, the selection, and what a lasso holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.units import Units
from influence_core.design.wording import is_plain_row, unit_name
from influence_ui.figures.style import Trace, plain, wrapped
from influence_ui.theme import INK

Span: TypeAlias = tuple[float, float]
Zoom: TypeAlias = Mapping[str, Span]  # by the name of an axis, such as "x" or "y2"

CROWD = 1000  # with more points than this in view, SVG marks are slow and hide one another
RING = 18  # pixels across, of the ring around a selected unit
_CELL = 5  # pixels; thinning keeps one point in each square this wide


@dataclass(frozen=True)
class Frame:
    """A pair of axes: their ranges, their size in pixels, and their names in Plotly."""

    x_range: Span
    y_range: Span
    width: float
    height: float
    x_axis: str = "x"
    y_axis: str = "y"

    @property
    def axes(self) -> dict[str, str]:
        return {"xaxis": self.x_axis, "yaxis": self.y_axis}

    def zoomed(self, zoom: Zoom) -> "Frame":
        x_range, y_range = zoom.get(self.x_axis, self.x_range), zoom.get(self.y_axis, self.y_range)
        return replace(self, x_range=x_range, y_range=y_range)

    def pixels(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        (left, right), (bottom, top) = self.x_range, self.y_range
        return (x - left) / (right - left) * self.width, (y - bottom) / (top - bottom) * self.height


@dataclass(frozen=True)
class Cloud:
    """One point for each unit, or NaN where it has none."""

    units: Units
    x: Floats
    y: Floats
    frame: Frame
    name: str  # of the quantity, in hover text
    ringed: bool = True  # shows the selection
    x_name: str = ""  # of the horizontal quantity, if hover text should give it
    reading: str = "%{y:.4~g}"  # the value, in hover text

    @property
    def known(self) -> Mask:
        return np.isfinite(self.x) & np.isfinite(self.y)

    @cached_property
    def in_view(self) -> Mask:
        (left, right), (bottom, top) = sorted(self.frame.x_range), sorted(self.frame.y_range)
        return (self.x >= left) & (self.x <= right) & (self.y >= bottom) & (self.y <= top)

    def zoomed(self, zoom: Zoom) -> "Cloud":
        frame = self.frame.zoomed(zoom)
        return self if frame == self.frame else replace(self, frame=frame)

    def thinned(self, chosen: Ints, least: int = CROWD) -> Ints:
        """Of many points in view, one from each small square that holds any."""
        if len(chosen) <= least:
            return chosen
        across, up = self.frame.pixels(self.x[chosen], self.y[chosen])
        columns, rows = int(self.frame.width / _CELL) + 1, int(self.frame.height / _CELL) + 1
        occupant = np.full(columns * rows, -1)
        occupant[(across / _CELL).astype(np.intp) * rows + (up / _CELL).astype(np.intp)] = chosen
        return np.sort(occupant[occupant >= 0])

    def trace(self, chosen: Ints, marker: dict[str, Any], **options: Any) -> Trace:
        """Clickable points: `meta` holds their level and `customdata` their labels."""
        labels = self.units.labels[chosen].tolist()
        level = self.units.level
        rows = is_plain_row(level)
        lines = [
            "<b>row %{customdata}</b>" if rows else "<b>%{text}</b>",
            f"{plain(self.name)}: {self.reading}",
            *([f"{plain(self.x_name)}: %{{x:.4~g}}"] if self.x_name else []),
        ]
        return {
            "type": "scatter",
            "mode": "markers",
            "x": self.x[chosen].tolist(),
            "y": self.y[chosen].tolist(),
            "meta": {"level": level},
            "customdata": labels,
            **({} if rows else {"text": [_hover_name(level, label) for label in labels]}),
            "hovertemplate": "<br>".join(lines) + "<extra></extra>",
            "marker": marker,
            "unselected": {"marker": {"opacity": 1}},
            "showlegend": False,
            **self.frame.axes,
            **options,
        }

    def rings(self, rows: Mask | None) -> Trace:
        """A ring around each unit that holds any of the selected rows."""
        lit = self.in_view & (False if rows is None else touched(self.units, rows))
        count = int(lit.sum())
        size, width = (RING, 1.8) if count <= 8 else (9, 1.2) if count <= 300 else (6, 1)
        ring = marker("circle-open", INK, size, width)
        return self.trace(self.thinned(np.flatnonzero(lit)), ring, name="selected")

    def inside(self, xs: Sequence[float], ys: Sequence[float]) -> Mask:
        """The units within a polygon, by counting crossings of its edges."""
        boxed = (
            (self.x >= min(xs)) & (self.x <= max(xs)) & (self.y >= min(ys)) & (self.y <= max(ys))
        )
        x, y = self.x[boxed], self.y[boxed]
        odd = np.zeros(len(x), dtype=bool)
        for x0, y0, x1, y1 in zip(xs, ys, np.roll(xs, 1), np.roll(ys, 1), strict=True):
            if y0 != y1:
                odd ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
        boxed[boxed] = odd
        return boxed


def _hover_name(level: str, label: object) -> str:
    """In full, since a tick or a label may have shortened it."""
    name = unit_name(level, label)
    return plain(name) if len(name) <= 60 else wrapped(name, 60)


def touched(units: Units, rows: Mask) -> Mask:
    """(U,) the units that hold any of these rows."""
    found = np.zeros(len(units) + 1, dtype=bool)
    found[units.codes[rows]] = True
    return found[:-1]


def marker(symbol: str, colour: str, size: float, width: float = 1.1) -> dict[str, Any]:
    line = {"width": width if symbol.endswith("open") else 0, "color": colour}
    return {"symbol": symbol, "color": colour, "size": size, "line": line}


def padded(values: Floats, *include: float, low: float = 0.06, high: float = 0.06) -> Span:
    """A range around the finite values, with these shares of it to spare."""
    known = np.append(values[np.isfinite(values)], include)
    bottom, top = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
    size = max(abs(bottom), abs(top))
    span = top - bottom if top - bottom > 1e-9 * size else size or 1.0
    return bottom - low * span, top + high * span
