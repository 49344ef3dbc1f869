"""Units against two quantities: random effects, residual and leverage, approximate and actual."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints
from influence_core.design.units import Units
from influence_core.diagnostics.flags import PanelFlags
from influence_core.diagnostics.review import Ranking
from influence_core.diagnostics.verdict import largest_first
from influence_core.inference.parameter_titles import shown_effect
from influence_core.measures import MARK_LABELS, column_label
from influence_ui.figures.arrangement import VERSIONS, Arrangement
from influence_ui.figures.labels import Labelled
from influence_ui.figures.marks import APPROXIMATIONS, Key, approximation_series, unit_series
from influence_ui.figures.plot import Plot, Series, plain_and_marked
from influence_ui.figures.points import Cloud, Frame, Span, padded
from influence_ui.figures.style import Trace, axis, figure
from influence_ui.figures.unit_axis import level_title
from influence_ui.theme import ACCENT_PALE, MARK, MUTED

Size = tuple[int, int]  # in pixels: the figure's width, and the height of its data area

SIZE: Size = (640, 320)
_LEFT, _RIGHT, _BELOW = 60, 12, 44
QUIET = {"color": MARK, "width": 1, "dash": "1px,3px"}
_RANKS = 40  # drawn of an envelope, beyond the flagged units


def effects_plot(
    units: Units,
    effects: pd.DataFrame,
    ranking: Ranking | None = None,
    second: str | None = None,
    arrangement: Arrangement | None = None,
    size: Size = SIZE,
) -> Plot:
    """The first predicted random effect against another; a lone one against its rank.

    `effects` is one frame of Model.random_effects, and `ranking` marks units of the same level.
    """
    values = effects.rename(index=str).reindex(units.labels)
    first, other = effects.columns[0], second or effects.columns[min(1, effects.shape[1] - 1)]
    y = values[other].to_numpy(dtype=float)
    if other == first:
        x, x_title = _ranks(y), f"{level_title(units.level)}, in order"
    else:
        x, x_title = values[first].to_numpy(dtype=float), effect_name(first)
    frame = frame_for(padded(x), padded(y, 0.0), size)
    return units_plot(
        Cloud(units, x, y, frame, effect_name(other), x_name=x_title), ranking, arrangement
    )


def effect_name(column: object) -> str:
    intercept = column in ("(Intercept)", "Intercept")
    return "Intercept" if intercept else f"Effect of {shown_effect(str(column))}"


def residual_plot(
    ranking: Ranking, arrangement: Arrangement | None = None, size: Size = SIZE
) -> Plot | None:
    """Residual against leverage, with the cutoff of each; None unless the units have both."""
    if not {"leverage", "residual"} <= ranking.verdicts.keys():
        return None
    leverage, residual = ranking.verdicts["leverage"], ranking.verdicts["residual"]
    bounds = [] if residual.cutoff is None else [-residual.cutoff, residual.cutoff]
    frame = frame_for(padded(leverage.values, 0.0), padded(residual.values, *bounds), size)
    cloud = Cloud(ranking.units, leverage.values, residual.values, frame, residual.panel.label)
    line = {"type": "line", "line": QUIET, "layer": "below"}
    shapes = [line | {"xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y} for y in bounds]
    if (x := leverage.cutoff) is not None:
        shapes.append(line | {"yref": "paper", "y0": 0, "y1": 1, "x0": x, "x1": x})
    plot = units_plot(
        replace(cloud, x_name=leverage.panel.label), ranking, arrangement, shapes=shapes
    )
    excess = np.fmax(*(v.sizes / (v.cutoff or np.inf) for v in (leverage, residual)))
    beyond = largest_first(excess, leverage.flagged | residual.flagged)
    return replace(plot, labelled=(plot.labelled[0]._replace(beyond=beyond),))


def compared(ranking: Ranking) -> list[PanelFlags]:
    """The measures that have an actual value and an approximation of it."""
    return [
        verdict
        for verdict in ranking.verdicts.values()
        if f"{verdict.panel.key}_actual" in ranking.measures
        and sum(column in ranking.measures for column in verdict.panel.columns) > 1
    ]


def approximation_plot(
    ranking: Ranking, verdict: PanelFlags, versions: tuple[str, ...] = VERSIONS, size: Size = SIZE
) -> Plot:
    """Each approximation against the actual value. On the diagonal they agree."""
    panel, table = verdict.panel, ranking.measures
    marks = {c: m for c, m in panel.columns.items() if m in APPROXIMATIONS and c in table}
    marks = {c: m for c, m in marks.items() if m in versions} or marks
    actual = table[f"{panel.key}_actual"].to_numpy(dtype=float)
    values = table[list(marks)].to_numpy(dtype=float)
    span = padded(np.append(actual, values[np.isfinite(actual)]), 0.0, high=0.1)
    frame, key = frame_for(span, span, size), Key()
    clouds = [
        Cloud(ranking.units, actual, y, frame, column_label(column), x_name="Actual")
        for column, y in zip(marks, values.T, strict=True)
    ]
    series = [
        approximation_series(cloud, mark, key)
        for cloud, mark in zip(clouds, marks.values(), strict=True)
    ]
    # Where the two agree, the asterisk lies under the plus sign and shows around it.
    series = [replace(one, larger=2 * one.larger, stroke=max(one.stroke, 1.1)) for one in series]
    series.sort(key=lambda one: -one.larger)
    diagonal = {
        "type": "line",
        "line": {"color": MUTED, "width": 1},
        "layer": "below",
        **dict(zip(("x0", "x1", "y0", "y1"), span * 2, strict=True)),
    }
    y_title = "Approximation" if len(marks) > 1 else MARK_LABELS[next(iter(marks.values()))]
    labelled = _named(clouds[-1], ranking)
    return _scatter(clouds, series, labelled, key, y_title, shapes=[diagonal])


def envelope_plot(units: Units, verdict: PanelFlags, size: Size = SIZE) -> Plot:
    """The largest values in order, over the band that clean data stay within."""
    envelope = verdict.envelope
    assert envelope is not None
    order = np.argsort(-envelope.values, kind="stable")
    count = min(int(verdict.flagged.sum()) + _RANKS, len(envelope.bounds))
    x = np.full(len(units), np.nan)
    x[order[:count]] = np.arange(1, count + 1)
    y = np.where(np.isfinite(x), envelope.values, np.nan)
    bounds = envelope.bounds[:count]
    frame = frame_for(padded(x), padded(y, 0.0, *bounds[:1], high=0.1), size)
    band: Trace = {
        "type": "scatter",
        "mode": "lines",
        "x": list(range(1, count + 1)),
        "y": bounds.tolist(),
        "fill": "tozeroy",
        "fillcolor": ACCENT_PALE,
        "line": {"color": MARK, "width": 1},
        "name": "envelope",
        "showlegend": False,
        "hovertemplate": "Bound for rank %{x}: %{y:.4~g}<extra></extra>",
    }
    cloud = Cloud(units, x, y, frame, verdict.panel.label, x_name="Rank")
    labelled = Labelled(cloud, order[: verdict.flagged.sum()])
    series = plain_and_marked(cloud, verdict.flagged)
    return _scatter([cloud], series, labelled, Key(), "", under=[band])


def frame_for(x_range: Span, y_range: Span, size: Size) -> Frame:
    return Frame(x_range, y_range, size[0] - _LEFT - _RIGHT, size[1])


def _named(cloud: Cloud, ranking: Ranking | None) -> Labelled:
    if ranking is None:
        return Labelled(cloud, np.empty(0, dtype=np.intp))
    marked: Ints = ranking.order[ranking.marked[ranking.order]]
    wanted = np.concatenate([ranking.named, marked[~np.isin(marked, ranking.named)]])
    return Labelled(cloud, wanted.astype(np.intp), len(ranking.named))


def units_plot(
    cloud: Cloud, ranking: Ranking | None, arrangement: Arrangement | None, **layout: Any
) -> Plot:
    key, colouring = Key(), arrangement.colouring(cloud.units) if arrangement else None
    series = unit_series(cloud, ranking, key, colouring)
    return _scatter([cloud], series, _named(cloud, ranking), key, cloud.name, **layout)


def _scatter(
    clouds: list[Cloud],
    series: list[Series],
    labelled: Labelled,
    key: Key,
    y_title: str,
    under: list[Trace] | None = None,
    **layout: Any,
) -> Plot:
    frame = clouds[0].frame
    above = key.height(frame.width)
    base = figure(
        [*(under or []), *key.traces()],
        height=above + frame.height + _BELOW,
        margin={"l": _LEFT, "r": _RIGHT, "t": above, "b": _BELOW},
        xaxis=axis(clouds[0].x_name, range=frame.x_range),
        yaxis=axis(y_title, range=frame.y_range),
        **key.layout(),
        **layout,
    )
    return Plot(base, tuple(clouds), tuple(series), (labelled,))


def _ranks(values: Floats) -> Floats:
    return np.argsort(np.argsort(values, kind="stable")) + 1.0
