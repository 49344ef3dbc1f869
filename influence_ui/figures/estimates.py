"""One test without each unit, against the full fit: its estimate, or a term's p-value."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from influence_core.arrays import Ints
from influence_core.conclusions.changes import is_news
from influence_core.design.units import Units
from influence_core.design.wording import noun
from influence_core.inference.result import CONFIDENCE, Result
from influence_ui.figures.labels import Labelled
from influence_ui.figures.plot import Plot, plain_and_marked
from influence_ui.figures.points import Cloud, Frame, padded
from influence_ui.figures.style import Trace, axis, figure
from influence_ui.figures.unit_axis import UnitAxis
from influence_ui.theme import ACCENT, ACCENT_PALE, FAINT, INK, MUTED

_HEIGHT, _WIDTH = 320, 660
_INTERVALS = 400  # with more units, only the outermost and those that change the result get one
_ACROSS = {"xref": "paper", "x0": 0, "x1": 1, "layer": "below"}
_SMALLEST = 1e-300  # a p-value of zero has no logarithm


def estimates_plot(
    units: Units, table: pd.DataFrame, full: Result, name: str, confidence: float = CONFIDENCE
) -> Plot:
    """`table` comes from `leave_one_out`."""
    if np.isnan(full.estimate):
        return _p_values_plot(units, table, full, confidence)
    estimate, lower, upper = (table[key].to_numpy(float) for key in ("estimate", "lower", "upper"))
    along = UnitAxis.of(units, _WIDTH)
    x = along.places
    bottom, top = padded(np.append(lower, upper), full.lower, full.upper)
    # Zero is drawn if it is near enough to matter.
    near = bottom - (top - bottom) / 2 < 0 < top + (top - bottom) / 2
    y_range = padded(np.array([bottom, top]), *[0.0] * near, low=0.03, high=0.12)
    frame = Frame(along.span, y_range, _WIDTH, _HEIGHT - 70)
    cloud = Cloud(units, x, estimate, frame, f"{name} without it")
    changes = is_news(table["change"]) & cloud.known
    order = np.argsort(-np.nan_to_num(np.abs(estimate - full.estimate), nan=-1), kind="stable")
    outermost = np.zeros(len(units), dtype=bool)
    outermost[order[: _INTERVALS if len(units) <= _INTERVALS else 40]] = True
    bars = []
    for chosen, colour in ((outermost & ~changes & cloud.known, FAINT), (changes, ACCENT)):
        at = order[chosen[order]][:_INTERVALS]
        gap = np.full(len(at), None)
        ends = {
            "x": np.column_stack([x[at], x[at], gap]),
            "y": np.column_stack([lower[at], upper[at], gap]),
        }
        style = {"type": "scatter", "mode": "lines", "hoverinfo": "skip", "showlegend": False}
        bars.append(
            style
            | {k: v.ravel().tolist() for k, v in ends.items()}
            | {"line": {"color": colour, "width": 1.5}}
        )
    band = {
        "type": "rect",
        "y0": full.lower,
        "y1": full.upper,
        "fillcolor": ACCENT_PALE,
        "opacity": 0.6,
    }
    key = "Dashed line and band: all data. Filled points change the conclusion."
    base = figure(
        bars,
        height=_HEIGHT,
        xaxis=along.layout(),
        yaxis=axis(
            f"{name if len(name) <= 24 else 'Estimate'} without the {noun(units.level)}",
            range=y_range,
            zerolinecolor=INK,
            showgrid=False,
        ),
        shapes=[
            _ACROSS | band | {"line": {"width": 0}},
            _level(full.estimate, MUTED, "4px,3px"),
        ],
        annotations=[_caption(key)],
    )
    series = plain_and_marked(cloud, changes)
    # Labels go above the intervals, which would strike through them beside the points.
    tops = replace(cloud, y=np.where(np.isfinite(upper), upper, estimate))
    labelled = Labelled(tops, order[changes[order]])
    return Plot(base, (cloud,), tuple(series), (labelled,), {"x": along})


def _p_values_plot(units: Units, table: pd.DataFrame, full: Result, confidence: float) -> Plot:
    """Logarithms on a linear axis, so that lassos, zooms and crowds work as in any other plot."""
    logs = np.log10(np.maximum(table["p_value"].to_numpy(float), _SMALLEST))
    centre, line = math.log10(max(full.p_value, _SMALLEST)), math.log10(1 - confidence)
    along = UnitAxis.of(units, _WIDTH)
    bottom, top = padded(logs, centre)
    near = bottom - max(top - bottom, 2) < line < top + max(top - bottom, 2)
    y_range = padded(logs, centre, *[line] * near, low=0.1, high=0.1)
    frame = Frame(along.span, y_range, _WIDTH, _HEIGHT - 70)
    cloud = _PValues(units, along.places, logs, frame, "p without it", reading="%{hovertext}")
    changes = is_news(table["change"]) & cloud.known
    order = np.argsort(-np.nan_to_num(np.abs(logs - centre), nan=-1), kind="stable")
    key = "Dashed line: all data. " + f"Solid line: p = {1 - confidence:.3g}. " * near
    ticks = _log_ticks(*y_range)
    base = figure(
        [],
        height=_HEIGHT,
        xaxis=along.layout(),
        yaxis=axis(
            f"p without the {noun(units.level)} (log scale)",
            range=y_range,
            zeroline=False,
            ticklabelstandoff=4,
            tickvals=np.log10(ticks).tolist(),
            ticktext=[_p_text(p) for p in ticks],
        ),
        shapes=[_level(centre, MUTED, "4px,3px"), *[_level(line, INK, "solid")] * near],
        annotations=[_caption(key + "Filled points change the conclusion.")],
    )
    series, labelled = plain_and_marked(cloud, changes), Labelled(cloud, order[changes[order]])
    return Plot(base, (cloud,), tuple(series), (labelled,), {"x": along})


class _PValues(Cloud):
    """Its heights are logarithms, and its hover text gives the p-values themselves."""

    def trace(self, chosen: Ints, marker: dict[str, Any], **options: Any) -> Trace:
        texts = [_p_text(p) for p in 10 ** self.y[chosen]]
        return super().trace(chosen, marker, hovertext=texts, **options)


def _log_ticks(low: float, high: float) -> list[float]:
    """Round p-values between these logarithms, from three to about eight."""
    high = min(high, 0)
    powers = range(math.floor(low), math.ceil(high) + 1)
    for leads in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7), np.arange(1, 10, 0.5)):
        logs = [power + math.log10(lead) for power in powers for lead in leads]
        inside = [log for log in logs if max(low, -300) <= log <= high]
        if len(inside) >= 4:
            return [10**log for log in inside[:: -math.ceil(len(inside) / 8)]]
    return sorted({float(f"{10**log:.3g}") for log in np.linspace(max(low, -300), high, 6)[1:-1]})


def _p_text(p: float) -> str:
    if p >= 0.99e-4:
        return f"{p:.3g}"
    lead, power = f"{p:.2e}".split("e")
    times = "" if float(lead) == 1 else f"{float(lead):g}×"
    return f"{times}10<sup>−{-int(power)}</sup>"


def _level(y: float, colour: str, dash: str) -> dict[str, Any]:
    line = {"color": colour, "width": 1, "dash": dash}
    return _ACROSS | {"type": "line", "y0": y, "y1": y, "line": line}


def _caption(text: str) -> dict[str, Any]:
    corner = {"xref": "paper", "yref": "paper", "x": 0, "y": 1, "xanchor": "left"}
    font = {"size": 11, "color": MUTED}
    return corner | {"text": text, "yanchor": "bottom", "showarrow": False, "font": font}
