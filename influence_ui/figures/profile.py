"""The selected units' data and fitted values, against all the others."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from influence_core.arrays import Floats, Mask
from influence_core.design.design import Design
from influence_core.design.units import ROW, Units
from influence_core.design.wording import noun, short_name
from influence_core.inference.titles import shown_response
from influence_core.models.results import Fitted
from influence_ui.figures.density import Crowd, density_image
from influence_ui.figures.points import CROWD, Cloud, Frame, marker, padded, touched
from influence_ui.figures.style import Figure, Trace, axis, figure, plain
from influence_ui.theme import ACCENT, FAINT, INK, MUTED

HEIGHT = 200
_FAINT_LINE = "rgba(28,52,80,0.1)"  # see-through, so that it hides no crowd
_OTHER_LINES, _OWN_LINES = 40, 12
_FEW_VALUES = 12
_FEW_POINTS = 200  # more become a picture, since every selection draws them again
_SAMPLE = 5000  # rows that a line is drawn from
_TURNS = 4  # fitted values that change direction more often are scattered by other predictors


class _Curve(NamedTuple):
    x: Floats
    y: Floats
    exact: bool  # it passes through every fitted value, and is not just their trend


@dataclass(frozen=True)
class Profile:
    """The response against one quantity. What every selection shares is worked out once."""

    design: Design
    fitted: Fitted
    x: Floats
    x_title: str
    units: Units  # of the selection

    def figure(self, rows: Mask) -> Figure:
        cloud = self._cloud
        own, images = np.flatnonzero(rows & cloud.in_view), self._images
        if len(own) > CROWD:
            crowd = Crowd(cloud.x[own], cloud.y[own], ACCENT, 0.5)
            images = [density_image(cloud.frame, [*self._crowd, crowd])]
            own = own[:: len(own) // _FEW_POINTS]  # some stay clickable
        style = marker("circle", ACCENT, 9 if len(own) == 1 else 6 if len(own) < 60 else 4)
        chosen = np.flatnonzero(touched(self.units, rows))
        members = [self.units.codes == u for u in chosen] if len(chosen) <= _OWN_LINES else [rows]
        fits = self._curves(members, self.fitted.conditional)
        whose, like = ("its", "one like it") if len(chosen) == 1 else ("their", "ones like them")
        predictions = self._curves(members, self.fitted.marginal)
        heights = padded(np.concatenate([cloud.y, *(curve.y for curve in (*fits, *predictions))]))
        traces = [
            *self._background,
            *self._group_of(rows),
            _line(predictions, f"predicted for {like}", INK, 1.3, "4px,3px"),
            _line(fits, _qualified(f"{whose} fit", fits), ACCENT, 2),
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
            yaxis=axis(self.y_title, range=heights, zeroline=False, automargin=False),
        )

    @property
    def y_title(self) -> str:
        response = shown_response(self.design)
        return response if len(response) <= 24 else "Response"

    @cached_property
    def _stepped(self) -> bool:
        """Whether x takes a few set values, such as the days of visits."""
        return len(np.unique(self.x[:_SAMPLE])) <= _FEW_VALUES

    @cached_property
    def _cloud(self) -> Cloud:
        y = self.fitted.observed
        frame = Frame(padded(self.x), padded(y), 380, HEIGHT - 58)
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
        if (groups := self._groups) is None:
            return [points]
        some = np.unique(np.linspace(0, len(groups) - 1, _OTHER_LINES).astype(np.intp))
        curves = self._curves([groups.codes == group for group in some], self.fitted.conditional)
        lines = _line([curve for curve in curves if len(curve.x) > 1], "", _FAINT_LINE, 1)
        return [lines | {"showlegend": False}, points]

    @cached_property
    def _groups(self) -> Units | None:
        """Whose lines give the context: the units', or for rows those of the smallest groups."""
        if self.units.level != ROW:
            return self.units
        groupings = [g for g in self.design.groupings.values() if len(g.labels) < self.design.n]
        return Units.of_groups(max(groupings, key=lambda g: len(g.labels))) if groupings else None

    def _group_of(self, rows: Mask) -> list[Trace]:
        """For a single row, its group's line under that group's name."""
        groups = self._groups
        if groups is None or groups is self.units or np.count_nonzero(rows) != 1:
            return []
        group = groups.codes[rows][0]
        curves = self._curves([groups.codes == group], self.fitted.conditional)
        name = short_name(groups.level, groups.labels[group])
        name = name if len(name) <= 20 else f"the {noun(groups.level)}"
        return [_line(curves, _qualified(f"fit of {name}", curves), MUTED, 1)]

    def _curves(self, members: list[Mask], fitted: Floats) -> list[_Curve]:
        return [_curve(self.x[rows], fitted[rows], self._stepped) for rows in members]


def _qualified(name: str, curves: list[_Curve]) -> str:
    return name if all(curve.exact for curve in curves) else f"{name}, on average"


def _curve(x: Floats, fitted: Floats, stepped: bool) -> _Curve:
    """A line through fitted values, or their trend where other predictors scatter them."""
    known = np.flatnonzero(np.isfinite(x) & np.isfinite(fitted))
    known = known[:: 1 + len(known) // _SAMPLE]
    x, fitted = x[known], fitted[known]
    if not len(known):
        return _Curve(x, fitted, True)
    values, codes = np.unique(x, return_inverse=True)
    means = np.bincount(codes, fitted) / np.bincount(codes)
    rounding = 1e-6 * np.ptp(fitted) + 1e-12 * np.abs(fitted).max()
    single_valued = bool(np.abs(fitted - means[codes]).max() <= rounding)
    if len(values) < 3:
        return _Curve(values, means, single_valued)
    straight = Polynomial.fit(x, fitted, 1)
    if np.abs(fitted - straight(x)).max() <= rounding:
        return _Curve(values[[0, -1]], means[[0, -1]], True)
    steps = np.diff(means)
    turns = np.count_nonzero(np.diff(np.sign(steps[np.abs(steps) > rounding])))
    if stepped or (single_valued and turns <= _TURNS):
        return _Curve(values, means, single_valued)
    grid = np.linspace(values[0], values[-1], 20)
    curved = Polynomial.fit(x, fitted, 3, full=True)[0]
    left = 0.5 if len(values) > _FEW_VALUES else 1e-3  # a cubic follows any few points
    bends = np.var(fitted - curved(x)) < left * np.var(fitted - straight(x))
    # A polynomial knows no bounds, and would take a probability or a count below zero.
    trend = np.clip((curved if bends else straight)(grid), fitted.min(), fitted.max())
    return _Curve(grid, trend, False)


def _line(curves: list[_Curve], name: str, colour: str, width: float, dash: str = "solid") -> Trace:
    """One trace of several curves. A curve of one point is a short level stroke."""
    sizes = [14 * (len(curve.x) == 1) for curve in curves for _ in range(len(curve.x) + 1)]
    stroke = marker("line-ew-open", colour, 14, width) | {"size": sizes, "opacity": 1}
    return {
        "type": "scatter",
        "mode": "lines",
        "x": [value for curve in curves for value in (*curve.x.tolist(), None)],
        "y": [value for curve in curves for value in (*curve.y.tolist(), None)],
        "line": {"color": colour, "width": width, "dash": dash},
        "name": plain(name),
        "hoverinfo": "skip",
        "showlegend": any(len(curve.x) for curve in curves),
        **({"mode": "lines+markers", "marker": stroke} if any(sizes) else {}),
    }
