"""Units' ids beside their points, placed so that none covers another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.design.wording import shown_labels
from influence_ui.figures.points import RING, Cloud, Frame
from influence_ui.figures.style import Trace, plain, text_width
from influence_ui.shortening import ID_LENGTH, shortened
from influence_ui.theme import INK, MUTED

FEW_BEYOND = 12  # points beyond a line that all get a label
_FURTHEST = 5  # that get one when there are more
_MOST = 20
_CELL, _LINE = 2, 14  # pixels: of the grid of places, and of a line of text
# Pixels from a point: the least, which clears a selection's ring; without a line; and the most.
_CLEAR, _BESIDE, _REACH = RING / 2 + 3, 16, 32
_COVERING = 90  # pixels further that a label would rather go than cover a point


class Labelled(NamedTuple):
    cloud: Cloud
    wanted: Ints  # the most wanted first
    required: int = 0  # so many of the first get a label however far it must go
    beyond: Ints = np.empty(0, dtype=np.intp)  # those beyond a drawn line, the furthest first

    def chosen(self) -> tuple[Ints, int]:
        """The units in view to label, in order, and how many of the first must get a label."""
        first, then, beyond = (
            units[self.cloud.in_view[units]]
            for units in (self.wanted[: self.required], self.wanted[self.required :], self.beyond)
        )
        beyond = beyond if len(beyond) <= FEW_BEYOND else beyond[:_FURTHEST]
        first = np.concatenate([beyond, first[~np.isin(first, beyond)]])
        wanted = np.concatenate([first, then[~np.isin(then, first)]])
        most = _MOST if len(wanted) <= 3 * _MOST else _MOST // 3  # in a crowd, only the leaders
        return wanted[: max(most, len(first))], len(first)


def id_labels(labelled: Labelled, others: Sequence[Cloud] = ()) -> list[Trace]:
    """Leader lines and ids. They keep off the points of `others`, which share the frame."""
    cloud, (wanted, required) = labelled.cloud, labelled.chosen()
    if not len(wanted):
        return []
    frame = cloud.frame
    sheet = _Sheet(frame, [cloud, *others])
    across, up = frame.pixels(cloud.x[wanted], cloud.y[wanted])
    sheet.reserve_rings(across, up)
    every_x, every_y = frame.pixels(cloud.x[cloud.in_view], cloud.y[cloud.in_view])
    texts, sides, anchors, leaders = [], [], [], []
    every = shown_labels(cloud.units)
    labels = shortened(every[wanted], ID_LENGTH, every)
    for i, (label, x, y) in enumerate(zip(labels, across, up, strict=True)):
        half = text_width(label) / 2 + 1
        if (centre := sheet.place(x, y, half, np.inf if i < required else _REACH)) is None:
            continue
        # Anchored at the end nearest the point, it stays clear if the figure is stretched.
        side = int(centre[0] - half > x) - int(centre[0] + half < x)
        texts.append(plain(label))
        sides.append(f"middle {('center', 'right', 'left')[side]}")
        anchors.append((centre[0] - side * half, centre[1]))
        corner = np.array([half, _LINE / 2 - 1])
        end = np.clip([x, y], centre - corner, centre + corner)
        length = np.hypot(*(end - [x, y]))
        rivals = np.count_nonzero(np.hypot(every_x - end[0], every_y - end[1]) < length + 3) > 1
        if length > _BESIDE or rivals:
            start = end + ([x, y] - end) * (1 - 4 / length)
            leaders += [start, end, (np.nan, np.nan)]
            sheet.stroke(start, end)
    quiet = {"type": "scatter", "hoverinfo": "skip", "showlegend": False, **frame.axes}
    lines = {"mode": "lines", "line": {"color": MUTED, "width": 0.7}, "name": "leaders"}
    words = {
        "mode": "text",
        "text": texts,
        "textposition": sides,
        "textfont": {"size": 11, "color": INK, "shadow": "auto"},
        "unselected": {"textfont": {"color": INK}},
        "name": "labels",
    }
    drawn = ((lines, leaders), (words, anchors))
    return [quiet | style | _in_data(frame, points) for style, points in drawn if points]


class _Sheet:
    """A grid over the frame, which knows where there are points and labels."""

    def __init__(self, frame: Frame, clouds: Sequence[Cloud]) -> None:
        self.x = np.arange(0, frame.width + _CELL, _CELL)[:, None]
        self.y = np.arange(0, frame.height + _CELL, _CELL)[None, :]
        self.frame = frame
        self.ink = np.zeros((self.x.size, self.y.size), dtype=bool)
        self.boxes: list[tuple[float, float, float]] = []  # centre and half-width
        for cloud in clouds:
            self._mark(*frame.pixels(cloud.x[cloud.in_view], cloud.y[cloud.in_view]))

    def place(self, x: float, y: float, half: float, reach: float) -> Floats | None:
        """Take the best free place for a label's centre."""
        dx, dy = self.x - x, self.y - y
        gap = np.hypot(np.maximum(np.abs(dx) - half, 0), np.maximum(np.abs(dy) - _LINE / 2, 0))
        free = (gap >= _CLEAR) & (gap <= reach)
        free &= (self.x >= half) & (self.x <= self.frame.width - half)
        free &= (self.y >= _LINE / 2) & (self.y <= self.frame.height - _LINE / 2)
        for other_x, other_y, other_half in self.boxes:
            apart = np.abs(self.x - other_x) >= half + other_half + 3
            free &= apart | (np.abs(self.y - other_y) >= _LINE)
        covering = self._covering(half)
        if reach < np.inf:
            free &= ~covering
        if not free.any():
            return None
        # Straight above the point, or else level with it, a label is least often misread.
        askew = np.minimum(np.abs(dx), np.abs(dy))
        cost = (
            gap
            + 0.5 * askew
            + _COVERING * covering
            + 2 * (dy < _CLEAR)
            + 4 * (dy < -2)
            + 0.01 * (dx < 0)
        )
        column, row = np.unravel_index(np.argmin(np.where(free, cost, np.inf)), cost.shape)
        centre = np.array([self.x[column, 0], self.y[0, row]], dtype=float)
        self.boxes.append((centre[0], centre[1], half))
        return centre

    def reserve_rings(self, across: Floats, up: Floats) -> None:
        """Labelled units are the likeliest to be selected, so their rings count as points."""
        for x, y in zip(across, up, strict=True):
            self.ink |= np.hypot(self.x - x, self.y - y) <= RING / 2 - 2

    def stroke(self, start: Floats, end: Floats) -> None:
        self._mark(*np.linspace(start, end, 40).T)

    def _mark(self, across: Floats, up: Floats) -> None:
        self.ink[(across / _CELL).astype(np.intp), (up / _CELL).astype(np.intp)] = True

    def _covering(self, half: float) -> np.ndarray:
        """Whether a label centred in each cell would touch a point, by a summed-area table."""
        wide, tall = int((half + 4) / _CELL), int((_LINE / 2 + 3) / _CELL)
        sums = np.pad(self.ink, ((wide + 1, wide), (tall + 1, tall))).cumsum(0).cumsum(1)
        sums = sums[2 * wide + 1 :] - sums[: -2 * wide - 1]
        return sums[:, 2 * tall + 1 :] > sums[:, : -2 * tall - 1]


def _in_data(frame: Frame, points: Sequence[Sequence[float] | Floats]) -> dict[str, list]:
    shares = np.array(points, dtype=float) / [frame.width, frame.height]
    spans = {"x": (frame.x_range, shares[:, 0]), "y": (frame.y_range, shares[:, 1])}
    return {
        name: [None if np.isnan(share) else low + (high - low) * share for share in along.tolist()]
        for name, ((low, high), along) in spans.items()
    }
