"""A test without each unit, as a forest plot for print. It loads matplotlib only to draw."""

import io
import threading
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from influence_core.arrays import Floats, Ints
from influence_core.errors import DataError
from influence_core.formatting import level_percent, p_figure
from influence_ui.figures.lettering import font_for, width_of, wrapped
from influence_ui.figures.printed_axis import ticks

FORMATS = ("pdf", "svg", "png")
WIDTHS = {1: 85, 2: 175}  # millimetres, by the number of a journal's columns

_EACH = 40  # up to so many units, each has a row
_EXTREMES, _MARKED = 5, 14  # with more: those at either end, and so many that change the result
_SLICES = 200  # in which the units that share a row are drawn
_SIZE, _LINE, _GAP = 7, 8.5, 5  # points: the letters, a line of them, and the space between parts
_BAND, _GREY, _DARK = "0.9", "0.68", "0.3"
_PLAIN, _CHANGER, _BLAMED = range(3)
_MARKS: dict[int, dict[str, Any]] = {
    _PLAIN: {"marker": "o", "markersize": 3.2, "markerfacecolor": "white"},
    _CHANGER: {"marker": "o", "markersize": 4, "label": "Conclusion changes"},
    _BLAMED: {"marker": "s", "markersize": 4.4, "label": "Result rests on it"},
}
# matplotlib reads these from its global settings alone, so they are set for one drawing at a time.
_SETTINGS: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none", "text.parse_math": False}
_DRAWING = threading.Lock()
_UNSIGNED: dict[str, dict[str, Any]] = {
    "pdf": {"Creator": None, "CreationDate": None},
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
    "png": {"Software": None},
}


@dataclass(frozen=True, eq=False)
class EffectFigure:
    """The estimate without each unit, in order; for a term, whose estimates are NaN, the p-value.

    Of many units, the extremes and those that change the conclusion have rows of their own, and
    the others between them share one.
    """

    table: pd.DataFrame  # label, estimate, lower, upper and p_value, on the reported scale
    full: tuple[float, float, float, float]  # the same four numbers, with all the data
    axis: str
    unit: str
    alpha: float
    changers: ArrayLike
    blamed: ArrayLike
    null: float  # 0, or 1 for a ratio, which gets a log axis

    def as_bytes(self, format: str, columns: int = 1) -> bytes:
        """A "pdf", "svg" or "png" file (300 dpi), as wide as one or two columns of a journal."""
        check_size(columns)
        if format not in FORMATS:
            raise DataError(f"A figure cannot be written as {format}. Choose pdf, svg or png.")
        import matplotlib

        defaults = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
        file = io.BytesIO()
        with _DRAWING, matplotlib.rc_context(defaults | _SETTINGS):
            figure = _Forest(self).draw(WIDTHS[columns] / 25.4 * 72)
            figure.savefig(file, format=format, dpi=300, metadata=_UNSIGNED[format])
        return file.getvalue()


def check_size(columns: int) -> None:
    if columns not in (1, 2):
        raise DataError(f"A figure is 1 or 2 columns wide, not {columns!r}.")


class _Forest:
    """One drawing. Across, places are values or their logarithms; downwards, they are points.

    The full data are one more unit, the last. A row is the positions of the units in it.
    """

    def __init__(self, effect: EffectFigure) -> None:
        self.effect, self.is_term = effect, bool(np.isnan(effect.full[0]))
        self.is_log = self.is_term or effect.null == 1
        numbers = effect.table[["estimate", "lower", "upper", "p_value"]].to_numpy(float)
        numbers = np.vstack([numbers, effect.full])
        self.p_values = numbers[:, 3].copy()
        if self.is_term:
            numbers[:, 0], numbers[:, 1:3] = np.maximum(self.p_values, 1e-300), np.nan
        with np.errstate(divide="ignore", invalid="ignore"):
            self.x, self.lower, self.upper, _ = (np.log10(numbers) if self.is_log else numbers).T
        self.null = np.log10(effect.alpha) if self.is_term else 0.0
        changers, blamed = np.asarray(effect.changers, bool), np.asarray(effect.blamed, bool)
        self.marks = np.append(np.where(blamed, _BLAMED, changers * _CHANGER), _PLAIN)
        self.rows = [np.array([len(effect.table)]), *self._rows()]
        self.span = self._span()

    def _rows(self) -> list[Ints]:
        x, marks = self.x[:-1], self.marks[:-1]
        order = np.argsort(x, kind="stable")
        known, lost = order[np.isfinite(x[order])], order[~np.isfinite(x[order])]
        alone = np.full(len(x), len(x) <= _EACH)
        alone[np.r_[known[:_EXTREMES], known[-_EXTREMES:], lost[:_EXTREMES]]] = True
        gravest = np.lexsort((-np.abs(np.nan_to_num(x) - np.nan_to_num(self.x[-1])), -marks))
        gravest = gravest[:_MARKED]
        alone[gravest[marks[gravest] > _PLAIN]] = True
        rows = []
        for part in (known, lost[np.argsort(~alone[lost], kind="stable")]):
            for single, run in groupby(part.tolist(), alone.__getitem__):
                units = np.array(list(run))
                rows += list(units[:, None]) if single else [units]
        return rows

    def _span(self) -> tuple[float, float]:
        """Every estimate is in view, and so are the intervals and the null value, unless far."""
        x = self.x[np.isfinite(self.x)] if np.isfinite(self.x).any() else np.zeros(1)
        own = np.nan_to_num(self.upper[-1] - self.lower[-1], posinf=0)
        reach = 2 * max(own, np.ptp(x)) or abs(x[0]) / 10 or 1
        ends = np.r_[x, self.lower, self.upper]
        ends = ends[(ends >= x.min() - reach) & (ends <= x.max() + reach)]
        if self.is_term or x.min() - reach <= self.null <= x.max() + reach:
            ends = np.append(ends, self.null)
        pad = 0.05 * (np.ptp(ends) or reach)
        return ends.min() - pad, ends.max() + pad

    def _label(self, row: Ints) -> str:
        if len(row) > 1:
            return f"{len(row):,} others"
        return "None" if row is self.rows[0] else str(self.effect.table["label"].iloc[row[0]])

    def draw(self, width: float) -> Any:
        from matplotlib.figure import Figure

        effect, labels = self.effect, list(map(self._label, self.rows))
        self.font = font = font_for([effect.axis, effect.unit, *labels], _SIZE)
        labels = [wrapped(label, font, 0.36 * width, 3) for label in labels]
        left = max(width_of(label, font) for label in labels) + 2 * _GAP
        right = 2 * _GAP if self.is_term else width_of(self._p_text(0.0), font) + 2 * _GAP
        inner = width - left - right
        head = wrapped(effect.unit, font, width - right - _GAP, 2)
        title = wrapped(effect.axis, font, width - 2 * _GAP, 4)
        centre = min(left + inner / 2, width - _GAP - width_of(title, font) / 2)
        centre = max(centre, _GAP + width_of(title, font) / 2)
        shared = sum(len(row) for row in self.rows if len(row) > 1)
        heights = np.array([_LINE * (label.count("\n") + 1) + 0.5 for label in labels])
        heights += [len(row) / shared * 3 * _LINE if self._is_run(row) else 0 for row in self.rows]
        heights[0] += _GAP
        key = self._key()
        across = len(key) if width > 400 else 2
        top = _LINE * (head.count("\n") + 1) + _GAP + 1
        depth = heights.sum() + 2
        under = 16 + _LINE * (title.count("\n") + 1)
        height = top + depth + under + _GAP + (_LINE + 2) * -(-len(key) // across)

        figure = Figure(figsize=(width / 72, height / 72))
        box = (left / width, 1 - (top + depth) / height, inner / width, depth / height)
        axes: Any = figure.add_axes(box, xlim=self.span, ylim=(depth, 0))
        self.axes = axes
        self._frame(inner)
        self._text(2 - left, -top + 3, head, inner, va="top")
        self._text(centre - left, depth + 16, title, inner, ha="center", va="top")
        middles = np.cumsum(heights) - heights / 2
        for row, label, y, tall in zip(self.rows, labels, middles, heights, strict=True):
            self._text(2 - left, y, label, inner)
            if self._is_run(row):
                self._run(row, y - tall / 2 + 1, y + tall / 2 - 1)
            elif not np.isfinite(self.x[row[0]]):
                backing = {"facecolor": "white", "linewidth": 0, "pad": 1}
                self._text(_GAP, y, self._loss(row), inner, style="italic", bbox=backing)
            elif self.is_term:  # there is no interval to lead the eye from the label
                axes.axhline(y, color=_GREY, linewidth=0.4, dashes=(1, 4), zorder=1)
            if len(row) == 1 and not self.is_term:
                p_text = self._p_text(self.p_values[row[0]])
                self._text(inner + right - 2, y, p_text, inner, ha="right")
        if not self.is_term:
            self._text(
                inner + right - 2, -top + 3, "p", inner, ha="right", va="top", style="italic"
            )
        single = np.array([len(row) == 1 for row in self.rows])
        self._units(np.array([row[0] for row in self.rows])[single], middles[single])
        for y, weight in ((0, 0.6), (depth, 0.6), (heights[0] - 0.5, 0.3)):
            ends = [(2 - left) / inner, 1 + (right - 2) / inner]
            style = {"transform": axes.get_yaxis_transform(), "clip_on": False}
            axes.plot(ends, [y, y], color="black", linewidth=weight, **style)
        spacing = {"borderpad": 0, "borderaxespad": 0.3, "labelspacing": 0.4, "columnspacing": 1.5}
        figure.legend(
            *zip(*key, strict=True),
            loc="lower center",
            ncols=across,
            prop=font,
            frameon=False,
            **spacing,
        )
        return figure

    def _is_run(self, row: Ints) -> bool:
        return len(row) > 1 and bool(np.isfinite(self.x[row[0]]))

    def _p_text(self, p: float) -> str:
        return p_figure(p, 1 - self.effect.alpha)

    def _loss(self, row: Ints) -> str:
        if self.is_term:
            return "no test"
        return "no estimate" if np.isnan(self.x[row]).all() else "no finite estimate"

    def _text(self, x: float, y: float, text: str, inner: float, **style: Any) -> None:
        """`x` is in points from the left of the axes, which are `inner` points wide."""
        lines = {"va": "center", "linespacing": _LINE / _SIZE}
        style = (lines if "\n" in text else {"va": "center_baseline"}) | style
        place = self.axes.get_yaxis_transform()
        self.axes.text(x / inner, y, text, transform=place, fontproperties=self.font, **style)

    def _frame(self, inner: float) -> None:
        """The axis, the full data's band and line, and the line of no effect or of the level."""
        axes, (low, high) = self.axes, self.span
        axes.yaxis.set_visible(False)
        axes.spines[:].set_visible(False)
        found = ticks(low, high, self.is_log, inner / (0.62 * _SIZE))
        found = {place: text for place, text in found.items() if place <= 0 or not self.is_term}
        axes.set_xticks(list(found), list(found.values()), fontproperties=self.font)
        axes.tick_params(length=2.5, width=0.6, pad=2)
        if self.lower[-1] < self.upper[-1]:
            ends = np.clip([self.lower[-1], self.upper[-1]], low, high)
            axes.axvspan(*ends, color=_BAND, linewidth=0, zorder=0)
        if np.isfinite(self.x[-1]):
            axes.axvline(self.x[-1], color=_DARK, linewidth=0.6, dashes=(4, 2.5), zorder=1.5)
        if low < self.null < high:
            axes.axvline(self.null, color="black", linewidth=0.6, zorder=1.5)

    def _units(self, units: Ints, y: Floats) -> None:
        """Those with rows of their own. An arrow ends an interval that runs out of view."""
        axes, (low, high) = self.axes, self.span
        x = np.where(np.isfinite(self.x[units]), self.x[units], np.nan)
        lower, upper = (np.where(np.isnan(x), x, end[units]) for end in (self.lower, self.upper))
        marks = np.where(units == len(self.x) - 1, -1, self.marks[units])
        weights = np.where(marks == _PLAIN, 0.5, 1.0)
        axes.hlines(y, *np.clip([lower, upper], low, high), "black", linewidth=weights)
        points = {"color": "black", "linestyle": "", "markeredgewidth": 0.6, "clip_on": False}
        for beyond, end, arrow in ((lower < low, low, "<"), (upper > high, high, ">")):
            axes.plot([end] * beyond.sum(), y[beyond], marker=arrow, markersize=2.5, **points)
        for mark, style in (_MARKS | {-1: {"marker": "D", "markersize": 4}}).items():
            at = np.where(np.isnan(x) & (mark > _PLAIN), low, x)  # beside "no estimate"
            axes.plot(at[marks == mark], y[marks == mark], **points, **style)

    def _run(self, row: Ints, top: float, bottom: float) -> None:
        """Units that share a row: a curve through the estimates, over their intervals' outline."""
        starts = np.unique(np.linspace(0, len(row) - 1, _SLICES).astype(int))
        y = np.linspace(top, bottom, len(row))
        lower = np.fmin.reduceat(self.lower[row], starts)
        upper = np.fmax.reduceat(self.upper[row], starts)
        ends = np.clip([lower, upper], *self.span)
        self.axes.fill_betweenx(y[starts], *ends, step="mid", color=_GREY, linewidth=0)
        self.axes.plot(self.x[row[starts]], y[starts], color="black", linewidth=1)
        for mark in (_CHANGER, _BLAMED):
            (marked,) = np.nonzero(self.marks[row] == mark)
            marked = marked[:: len(marked) // _SLICES + 1]
            style = _MARKS[mark] | {"markersize": 2, "color": "black", "linestyle": ""}
            self.axes.plot(self.x[row[marked]], y[marked], **style)

    def _key(self) -> list[tuple[Any, str]]:
        from matplotlib.lines import Line2D
        from matplotlib.patches import Patch

        dashed = Line2D([], [], color=_DARK, linewidth=0.6, dashes=(4, 2.5))
        interval = f"None left out, with {level_percent(1 - self.effect.alpha)} CI"
        key: list[tuple[Any, str]] = [((Patch(color=_BAND), dashed), interval)]
        if self.is_term:
            level = Line2D([], [], color="black", linewidth=0.6)
            key = [(dashed, "None left out"), (level, f"p = {self.effect.alpha:.6g}")]
        elif any(map(self._is_run, self.rows)):
            key.append((Patch(color=_GREY), "CIs of the others"))
        for mark in (_CHANGER, _BLAMED):
            if (self.marks == mark).any():
                point = Line2D([], [], color="black", linestyle="", **_MARKS[mark])
                key.append((point, _MARKS[mark]["label"]))
        return key
