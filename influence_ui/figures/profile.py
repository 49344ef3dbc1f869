"""Some rows' data and fitted line, against all the others."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.design import Design, Grouping
from influence_core.design.units import Units
from influence_core.models.results import Fitted
from influence_ui.figures.density import Crowd, density_image
from influence_ui.figures.points import CROWD, Cloud, Frame, marker, padded
from influence_ui.figures.style import Figure, Trace, axis, figure
from influence_ui.theme import ACCENT, FAINT, INK

HEIGHT = 200
_FAINT_LINE = "rgba(28,52,80,0.1)"  # see-through, so that it hides no crowd
_OTHER_LINES, _OWN_LINES = 40, 12
_FEW_VALUES = 12
_FEW_POINTS = 200  # more become a picture, since every selection draws them again
_SAMPLE = 5000  # rows that a line is drawn from


@dataclass(frozen=True)
class Profile:
    """The response against one quantity. What every selection shares is worked out once."""

    design: Design
    fitted: Fitted
    x: Floats
    x_title: str
    grouping: Grouping | None  # whose groups have lines

    def figure(self, rows: Mask) -> Figure:
        cloud = self._cloud
        own, images = np.flatnonzero(rows & cloud.in_view), self._images
        if len(own) > CROWD:
            crowd = Crowd(cloud.x[own], cloud.y[own], ACCENT, 0.5)
            images = [density_image(cloud.frame, [*self._crowd, crowd])]
            own = own[:: len(own) // _FEW_POINTS]  # some stay clickable
        style = marker("circle", ACCENT, 9 if len(own) == 1 else 6 if len(own) < 60 else 4)
        groups = np.unique(self.grouping.codes[rows]) if self.grouping else np.empty(0, np.intp)
        groups = groups if len(groups) <= _OWN_LINES else groups[:0]
        lines = self._group_lines(groups)
        traces = [
            *self._background,
            self._reference(rows, groups),
            _line(lines, "its group's fit" if len(own) == 1 else "its fit", ACCENT, 2),
            cloud.trace(own, style, name="selected"),
        ]
        return figure(
            traces,
            height=HEIGHT,
            images=images,
            dragmode=False,
            margin={"l": 50, "r": 8, "t": 22, "b": 36},
            legend={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "font": {"size": 11}}
            | {"traceorder": "reversed", "itemclick": False, "itemdoubleclick": False},
            xaxis=axis(self.x_title, range=cloud.frame.x_range, zeroline=False, automargin=False),
            yaxis=axis(self.y_title, range=cloud.frame.y_range, zeroline=False, automargin=False),
        )

    @property
    def y_title(self) -> str:
        response = self.design.response
        return response if len(response) <= 24 else "Response"

    @cached_property
    def _stepped(self) -> bool:
        """Whether x takes a few set values, such as the days of visits."""
        return len(np.unique(self.x[:_SAMPLE])) <= _FEW_VALUES

    @cached_property
    def _cloud(self) -> Cloud:
        y = self.fitted.observed
        frame = Frame(padded(self.x), padded(np.append(y, self.fitted.marginal)), 380, HEIGHT - 58)
        return Cloud(Units.of_rows(self.design), self.x, y, frame, self.y_title)

    @cached_property
    def _crowd(self) -> list[Crowd]:
        """All rows, if they are many."""
        cloud = self._cloud
        x, y = cloud.x[cloud.in_view], cloud.y[cloud.in_view]
        return [Crowd(x, y, FAINT, 0.3)] if len(x) > _FEW_POINTS else []

    @cached_property
    def _images(self) -> list[dict[str, Any]]:
        return [density_image(self._cloud.frame, self._crowd)] if self._crowd else []

    @cached_property
    def _background(self) -> list[Trace]:
        cloud = self._cloud
        shown = np.flatnonzero(cloud.in_view & (not self._crowd))
        points = cloud.trace(shown, marker("circle", FAINT, 4), name="others")
        count = len(self.grouping.labels) if self.grouping else 0
        some = np.unique(np.linspace(0, count - 1, min(count, _OTHER_LINES)).astype(np.intp))
        others = _line(self._group_lines(some), "", _FAINT_LINE, 1) | {"showlegend": False}
        return [others, points]

    def _reference(self, rows: Mask, groups: Ints) -> Trace:
        """The prediction from the groups' or rows' own predictors, with no random effects."""
        codes = self.grouping.codes if self.grouping else None
        members = [codes == group for group in groups] or [rows]
        lines = [_trend(self.x[own], self.fitted.marginal[own], self._stepped) for own in members]
        trace = _line(lines, "predicted for one like it", INK, 1.3)
        trace["line"]["dash"] = "4px,3px"
        if any(len(x) == 1 for x, _ in lines):  # a line of one point would not show
            trace |= {"mode": "lines+markers", "marker": marker("line-ew-open", INK, 12, 1.6)}
        return trace

    def _group_lines(self, groups: Ints) -> list[tuple[Floats, Floats]]:
        if self.grouping is None:
            return []
        members = (self.grouping.codes == group for group in groups)
        return [
            _trend(self.x[rows], self.fitted.conditional[rows], self._stepped) for rows in members
        ]


def _trend(x: Floats, fitted: Floats, stepped: bool) -> tuple[Floats, Floats]:
    """A line through fitted values, which other predictors may scatter about it."""
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(fitted))
    known = known[:: 1 + len(known) // _SAMPLE]
    x, fitted = x[known], fitted[known]
    values, codes = np.unique(x, return_inverse=True)
    means = np.bincount(codes, fitted) / np.bincount(codes)
    if len(values) < 3:
        return values, means
    straight = Polynomial.fit(x, fitted, 1)
    scatter = np.var(fitted - straight(x))
    if scatter < 1e-12 * np.var(fitted):
        return values[[0, -1]], straight(values[[0, -1]])
    if stepped:
        return values, means
    grid = np.linspace(values[0], values[-1], 20)
    curved = Polynomial.fit(x, fitted, 3, full=True)[0]
    left = 0.5 if len(values) > _FEW_VALUES else 1e-3  # a cubic follows any few points
    return grid, (curved if np.var(fitted - curved(x)) < left * scatter else straight)(grid)


def _line(lines: list[tuple[Floats, Floats]], name: str, colour: str, width: float) -> Trace:
    return {
        "type": "scatter",
        "mode": "lines",
        "x": list(chain.from_iterable([*x.tolist(), None] for x, _ in lines)),
        "y": list(chain.from_iterable([*y.tolist(), None] for _, y in lines)),
        "line": {"color": colour, "width": width},
        "name": name,
        "hoverinfo": "skip",
        "showlegend": bool(lines),
    }
