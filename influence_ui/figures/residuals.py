"""The plots of the model check. A shaded band shows what the fitted model gives."""

from dataclasses import replace
from typing import Any

import numpy as np

from influence_core.arrays import Floats
from influence_core.checks.columns import Column
from influence_core.checks.plots import Band, NormalPlot, Pattern
from influence_core.design.units import Units
from influence_core.design.wording import category_words, column_word, level_word
from influence_core.diagnostics.review import Ranking
from influence_ui.figures.arrangement import Arrangement
from influence_ui.figures.plot import Plot
from influence_ui.figures.points import Cloud, Span, marker, padded
from influence_ui.figures.scatter import QUIET, Size, frame_for, units_plot
from influence_ui.figures.style import Figure, Trace, axis, figure, plain
from influence_ui.shortening import shortened
from influence_ui.theme import ACCENT, INK, MARK

_BARS = "#9aa5b1"
_BAND = "rgba(21,96,158,0.12)"  # see-through, since a crowd's picture lies below it
_LINE = {"type": "scatter", "mode": "lines", "hoverinfo": "skip", "showlegend": False}
_JITTER, _GOLDEN = 0.5, 0.6180339887
_MOST_TICKS = 12
_MARGIN = {"l": 60, "r": 12, "t": 26, "b": 44}


def against_plot(
    rows: Units,
    residuals: Floats,
    name: str,
    column: Column,
    ranking: Ranking | None,
    arrangement: Arrangement,
    size: Size,
) -> Plot:
    """With the median in each bin of the column. Categories are spread out to show every point."""
    x = column.values
    if column.levels:
        x = x + _JITTER * ((rows.labels * _GOLDEN) % 1 - 0.5)
    frame = frame_for(padded(x), padded(residuals, -2.5, 2.5), size)
    title = column_word(column.name)
    unnumbered = bool(column.levels) or column.date
    cloud = Cloud(rows, x, residuals, frame, name, x_name="" if unnumbered else title)
    line = {"type": "line", "line": QUIET, "layer": "below", "xref": "paper", "x0": 0, "x1": 1}
    shapes = [line | {"y0": y, "y1": y} for y in (-2, 2)]
    known = np.isfinite(residuals)
    own = replace(column, values=column.values[known])
    if 0 < len(column.levels) <= 2 * _MOST_TICKS or not column.levels:
        shapes += _medians(own, residuals[known])
    plot = units_plot(cloud, ranking, arrangement, shapes=shapes)
    across = _axis(title, frame.x_range, category_words(column.name, column.levels), column.date)
    return _with_axis(plot, across)


def _medians(column: Column, residuals: Floats) -> list[dict[str, Any]]:
    """As shapes, which lie over the points and take no clicks."""
    bins = column.bins(int(np.clip(len(residuals) // 25, 3, 10)))
    inside = [np.flatnonzero(bins == one) for one in range(bins.max(initial=-1) + 1)]
    if not column.levels and len(inside) > 3 and np.median(list(map(len, inside))) < 4:
        inside = np.array_split(np.concatenate(inside), 3)  # or the line would join the points
    points = [(np.median(column.values[rows]), np.median(residuals[rows])) for rows in inside]
    if column.levels:
        path = "".join(f"M{x - 0.3},{y}L{x + 0.3},{y}" for x, y in points)
    else:
        path = "M" + "L".join(f"{x},{y}" for x, y in points)
    # A white edge keeps the line visible over a crowd of points.
    lines = ({"color": "white", "width": 4}, {"color": INK, "width": 1.5})
    edged = lines if len(residuals) > 1000 else lines[1:]
    return [{"type": "path", "path": path, "line": line} for line in edged if len(points) > 1]


def normal_plot(
    units: Units,
    found: NormalPlot,
    name: str,
    ranking: Ranking | None,
    arrangement: Arrangement,
    size: Size,
) -> Plot:
    band = found.band
    ends = (band.low.min(), band.high.max()) if band else ()
    frame = frame_for(padded(found.quantiles), padded(found.values, *ends), size)
    cloud = Cloud(units, found.quantiles, found.values, frame, name, x_name="Normal quantile")
    return units_plot(cloud, ranking, arrangement, under=_band(band) if band else None)


def group_spread_plot(
    groups: Units, found: Pattern, ranking: Ranking | None, arrangement: Arrangement, size: Size
) -> Plot:
    """In order of size, since the spread of a small group is the less certain."""
    present = found.band.x.astype(np.intp)
    order = np.lexsort((found.values, groups.sizes[present]))
    x, y = np.full((2, len(groups)), np.nan)
    x[present[order]], y[present] = np.arange(1, len(order) + 1), found.values
    # Groups of one size share a band, which would otherwise be ragged from the simulation alone.
    _, first, kinds, counts = np.unique(
        groups.sizes[present[order]], return_index=True, return_inverse=True, return_counts=True
    )
    edges = np.column_stack([first + 0.5, first + counts + 0.5]).ravel()
    parts = (found.band.low, found.band.middle, found.band.high)
    band = Band(edges, *(np.repeat(np.bincount(kinds, p[order]) / counts, 2) for p in parts))
    frame = frame_for(padded(x), padded(y, 0.0, band.high.max()), size)
    cloud = Cloud(groups, x, y, frame, "Relative spread")
    plot = units_plot(cloud, ranking, arrangement, under=_band(band))
    title = f"{level_word(groups.level)}, by number of rows and then spread"
    return _with_axis(plot, axis(title, range=frame.x_range, showticklabels=False, showgrid=False))


def pattern_figure(found: Pattern, x_title: str, y_title: str, height: int, **ticks: Any) -> Figure:
    """A statistic over its band. The points beyond the band are filled."""
    band, values = found.band, found.values
    beyond = (values < band.low) | (values > band.high)
    categories = category_words(found.column, found.labels)
    labels = shortened(categories, 60)
    names = [plain(labels[int(x)]) for x in band.x] if labels else None
    points: Trace = {
        "type": "scatter",
        "mode": "markers" if names else "lines+markers",
        "x": band.x.tolist(),
        "y": values.tolist(),
        "line": {"color": MARK, "width": 1},
        "marker": marker("circle-open", INK, 7)
        | {
            "symbol": np.where(beyond, "circle", "circle-open").tolist(),
            "color": np.where(beyond, ACCENT, INK).tolist(),
        },
        "text": names,
        "hovertemplate": ("%{text}: " if names else "") + "%{y:.2f}<extra></extra>",
        "showlegend": False,
    }
    if names or len(band.x) == 1:  # nothing lies between categories, so each has a box
        edges = (band.x[:, None] + [-0.3, -0.3, 0.3, 0.3]).ravel()
        low, middle, high = (np.repeat(part, 4) for part in (band.low, band.middle, band.high))
        gaps = np.tile([True, False, False, True], len(band.x))
        band = Band(edges, np.where(gaps, middle, low), middle, np.where(gaps, middle, high))
        under = _band(band)[:1]
    else:
        under = _band(band)
    across = _axis(x_title, padded(band.x), categories, found.date) | ticks
    up = axis(y_title, rangemode="tozero")
    return _figure([*under, points], across, up, height)


def count_figure(values: Floats, x_title: str, height: int) -> Figure:
    """A histogram of the simulated values, and a line at the first, which was observed."""
    observed, simulated = float(values[0]), values[1:]
    span = padded(values, low=0.1, high=0.1)
    width = max(np.ptp(simulated) / 14, (span[1] - span[0]) / 80)
    whole = bool(np.all(values == values.round()))
    width = np.ceil(width) if whole else width
    edges = np.arange(simulated.min() - 0.5 * whole, simulated.max() + 1.01 * width, width)
    counts = np.histogram(simulated, edges)[0]
    bars: Trace = {
        "type": "bar",
        "x": (edges[:-1] + width / 2).tolist(),
        "y": counts.tolist(),
        "width": float(width),
        "marker": {"color": _BARS, "line": {"color": "white", "width": 0.5}},
        "hovertemplate": "%{y} simulated<extra></extra>",
        "showlegend": False,
    }
    line: Trace = _LINE | {
        "mode": "lines+text",
        "x": [observed, observed],
        "y": [0, float(counts.max())],
        "text": ["", "these data"],
        "textposition": "top center",
        "textfont": {"color": ACCENT},
        "cliponaxis": False,
        "line": {"color": ACCENT, "width": 2},
    }
    across = axis(x_title, range=padded(np.append(edges, observed), low=0.1, high=0.1))
    return _figure([bars, line], across, axis("Simulated data sets"), height)


def _figure(data: list[Trace], across: dict[str, Any], up: dict[str, Any], height: int) -> Figure:
    total = height + _MARGIN["t"] + _MARGIN["b"]
    return figure(data, height=total, margin=_MARGIN, xaxis=across, yaxis=up, showlegend=False)


def _band(band: Band) -> list[Trace]:
    outline = {
        "x": [*band.x.tolist(), *band.x[::-1].tolist()],
        "y": [*band.low.tolist(), *band.high[::-1].tolist()],
    }
    shaded = _LINE | outline | {"fill": "toself", "fillcolor": _BAND, "line": {"width": 0}}
    middle = _LINE | {"x": band.x.tolist(), "y": band.middle.tolist(), "line": QUIET}
    return [shaded, middle]


def _axis(title: str, span: Span, labels: tuple[str, ...], date: bool) -> dict[str, Any]:
    if labels:
        places = list(range(0, len(labels), -(-len(labels) // _MOST_TICKS)))
        short = shortened(labels, 12)
        texts = [plain(short[place]) for place in places]
    elif date:
        places = np.linspace(*span, 9)[1::3].round().astype(int).tolist()
        texts = [str(np.datetime64(place, "D")) for place in places]
    else:
        return axis(title, range=span)
    return axis(title, range=span, tickvals=places, ticktext=texts, zeroline=False, showgrid=date)


def _with_axis(plot: Plot, across: dict[str, Any]) -> Plot:
    layout = plot.background["layout"] | {"xaxis": across}
    return replace(plot, background=plot.background | {"layout": layout})
