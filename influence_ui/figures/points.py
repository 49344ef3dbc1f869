"""Units as points: thinning, marks, id labels, the selection, and what a lasso holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.units import ROW, Units
from influence_ui.figures.style import Figure, Trace, plain
from influence_ui.theme import ACCENT, INK, MARK

Span = tuple[float, float]

THIN_FROM = 1000  # points of one kind on one pair of axes
_CELL = 6  # pixels; thinning keeps one point in each square this wide
_MAX_RINGS = 40_000  # past this, rings that would lie on top of each other are drawn once
_LABEL_LENGTH = 16
_LETTER, _LINE, _GAP = 6.6, 12.0, 7.0  # pixels


@dataclass(frozen=True)
class Frame:
    """A pair of axes: their names in Plotly, their ranges, and their least size in pixels."""

    x_range: Span
    y_range: Span
    width: float
    height: float
    x_axis: str = "x"
    y_axis: str = "y"

    @property
    def axes(self) -> dict[str, str]:
        return {"xaxis": self.x_axis, "yaxis": self.y_axis}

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

    @property
    def known(self) -> Mask:
        return np.isfinite(self.x) & np.isfinite(self.y)

    def thinned(self, among: Mask, least: int = THIN_FROM) -> Ints:
        """Positions of points that look the same as all of them would."""
        chosen = np.flatnonzero(among & self.known)
        if len(chosen) < least:
            return chosen
        across, up = self.frame.pixels(self.x[chosen], self.y[chosen])
        columns, rows = int(self.frame.width / _CELL) + 1, int(self.frame.height / _CELL) + 1
        cells = np.clip(across // _CELL, -1, columns) * (rows + 2) + np.clip(up // _CELL, -1, rows)
        occupant = np.full((columns + 2) * (rows + 2), -1)
        occupant[cells.astype(np.intp) + rows + 3] = chosen
        return np.sort(occupant[occupant >= 0])

    def trace(self, chosen: Ints, marker: dict[str, Any], **options: Any) -> Trace:
        """Clickable points: `meta` holds their level and `customdata` their labels."""
        labels = self.units.labels[chosen].tolist()
        rows = self.units.level == ROW
        unit = f"{plain(self.units.level)} %{{{'customdata' if rows else 'text'}}}"
        return {
            "type": "scatter",
            "mode": "markers",
            "x": self.x[chosen].tolist(),
            "y": self.y[chosen].tolist(),
            "meta": {"level": self.units.level},
            "customdata": labels,
            **({} if rows else {"text": [plain(label, 60) for label in labels]}),
            "hovertemplate": f"<b>{unit}</b><br>{plain(self.name)}: %{{y:.4~g}}<extra></extra>",
            "marker": marker,
            "unselected": {"marker": {"opacity": 1}},
            "showlegend": False,
            **self.frame.axes,
            **options,
        }

    def traces(
        self, flagged: Mask, among: Mask | None = None, shape: str = "circle"
    ) -> list[Trace]:
        """Ordinary units thinned and open; every flagged unit filled, in the accent colour."""
        among = self.known if among is None else among & self.known
        size = mark_size(int(self.known.sum()))
        parts = (
            (self.thinned(among & ~flagged), marker(f"{shape}-open", MARK, size)),
            (np.flatnonzero(among & flagged), marker(shape, ACCENT, size + 1)),
        )
        return [self.trace(chosen, style) for chosen, style in parts if len(chosen)]

    def labels(self, ranked: Ints, most: int = 20) -> Trace:
        """Ids beside as many of these units as fit without overlap, the first ones first."""
        ranked = ranked[self.known[ranked]]
        most = most if len(ranked) <= 3 * most else most // 3  # in a crowd, only the leaders
        ranked = ranked[: 3 * most]
        texts = [str(label)[: _LABEL_LENGTH + 1] for label in self.units.labels[ranked]]
        sides = _place(self.frame, self.x[ranked], self.y[ranked], [len(t) for t in texts], most)
        placed = list(sides)
        return {
            "type": "scatter",
            "mode": "markers+text",  # an invisible marker keeps the text clear of the point
            "marker": {"size": 13, "opacity": 0},
            "x": self.x[ranked[placed]].tolist(),
            "y": self.y[ranked[placed]].tolist(),
            "text": [plain(texts[i], _LABEL_LENGTH) for i in placed],
            "textposition": list(sides.values()),
            "textfont": {"size": 11, "color": ACCENT},
            "unselected": {"textfont": {"color": ACCENT}},
            "name": "labels",
            "hoverinfo": "skip",
            "showlegend": False,
            **self.frame.axes,
        }

    def rings(self, rows: Mask | None) -> Trace:
        """A ring around each unit that holds any of the selected rows."""
        lit = self.known & (False if rows is None else touched(self.units, rows))
        chosen = np.flatnonzero(lit) if lit.sum() <= _MAX_RINGS else self.thinned(lit)
        size, width = (14, 2) if len(chosen) <= 8 else (9, 1.2) if len(chosen) <= 300 else (6, 1)
        return self.trace(chosen, marker("circle-open", INK, size, width), name="selected")

    def inside(self, xs: Sequence[float], ys: Sequence[float]) -> Mask:
        """The units within a polygon, drawn or not, by counting crossings of its edges."""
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


@dataclass(frozen=True)
class Plot:
    """A figure whose points are units, ready to show any selection."""

    base: Figure
    clouds: tuple[Cloud, ...]

    def rings(self, rows: Mask | None) -> list[Trace]:
        """The traces that show a selection."""
        return [cloud.rings(rows) for cloud in self.clouds if cloud.ringed]

    def figure(self, rows: Mask | None = None) -> Figure:
        return {**self.base, "data": [*self.base["data"], *self.rings(rows)]}


def touched(units: Units, rows: Mask) -> Mask:
    """(U,) the units that hold any of these rows."""
    found = np.zeros(len(units) + 1, dtype=bool)
    found[units.codes[rows]] = True
    return found[:-1]


def marker(symbol: str, colour: str, size: float, width: float = 1.1) -> dict[str, Any]:
    line = {"width": width if symbol.endswith("open") else 0, "color": colour}
    return {"symbol": symbol, "color": colour, "size": size, "line": line}


def mark_size(count: int) -> float:
    return 7 if count <= 100 else 5.5 if count <= THIN_FROM else 4


def padded(values: Floats, *include: float, low: float = 0.06, high: float = 0.06) -> Span:
    """A range around the finite values, with these shares of it to spare."""
    known = np.append(values[np.isfinite(values)], include)
    bottom, top = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
    size = max(abs(bottom), abs(top))
    span = top - bottom if top - bottom > 1e-9 * size else size or 1.0
    return bottom - low * span, top + high * span


def _place(frame: Frame, x: Floats, y: Floats, lengths: list[int], most: int) -> dict[int, str]:
    """For each label that finds room, the side of its point that it goes on."""
    across, up = frame.pixels(x, y)
    taken = [(a - 3, u - 3, a + 3, u + 3) for a, u in zip(across[:most], up[:most], strict=True)]
    sides: dict[int, str] = {}
    for i, (a, u) in enumerate(zip(across, up, strict=True)):
        wide = lengths[i] * _LETTER + 2
        corners = {
            "middle right": (a + _GAP, u - _LINE / 2),
            "middle left": (a - _GAP - wide, u - _LINE / 2),
            "top center": (a - wide / 2, u + _GAP),
            "top right": (a + _GAP, u + _GAP),
            "top left": (a - _GAP - wide, u + _GAP),
            "bottom center": (a - wide / 2, u - _GAP - _LINE),
        }
        for side, (left, bottom) in corners.items():
            right, top = left + wide, bottom + _LINE
            within = left >= 0 and right <= frame.width and bottom >= 0 and top <= frame.height
            if within and not any(
                left < r and right > le and bottom < t and top > b for le, b, r, t in taken
            ):
                sides[i] = side
                taken.append((left, bottom, right, top))
                break
        if len(sides) == most:
            break
    return sides
