"""Units against two quantities: random effects, residual and leverage, value and rank."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.units import Units
from influence_core.diagnostics.flags import PanelFlags
from influence_core.diagnostics.review import Ranking
from influence_ui.figures.plot import Plot, plain_and_marked
from influence_ui.figures.points import Cloud, Frame, padded
from influence_ui.figures.style import Trace, axis, figure
from influence_ui.theme import ACCENT_PALE, MARK, MUTED

HEIGHT = 400
_WIDTH = 320
_DASHED = {"color": MUTED, "width": 1, "dash": "4px,3px"}
_RANKS = 40  # drawn of an envelope, beyond the flagged units


def effects_plot(
    units: Units,
    effects: pd.DataFrame,
    ranking: Ranking | None = None,
    second: str | None = None,
) -> Plot:
    """The first predicted random effect against another; a lone one against its rank.

    `effects` is one frame of Model.random_effects, and `ranking` flags units of the same level.
    """
    values = effects.rename(index=str).reindex(units.labels)
    first, other = effects.columns[0], second or effects.columns[min(1, effects.shape[1] - 1)]
    y = values[other].to_numpy(dtype=float)
    if other == first:
        x, x_title = _ranks(y), f"{units.level}, in order"
    else:
        x, x_title = values[first].to_numpy(dtype=float), effect_name(first)
    standing = ranking.order[: ranking.flagged.sum()] if ranking else np.empty(0, dtype=np.intp)
    frame = Frame(padded(x), padded(y, 0.0), _WIDTH, HEIGHT - 60)
    return _scatter(Cloud(units, x, y, frame, effect_name(other)), standing, x_title)


def effect_name(column: object) -> str:
    return "Intercept" if column in ("(Intercept)", "Intercept") else f"Effect of {column}"


def residual_plot(ranking: Ranking) -> Plot | None:
    """Residual against leverage, with the cutoff of each; None unless the units have both."""
    if not {"leverage", "residual"} <= ranking.verdicts.keys():
        return None
    leverage, residual = ranking.verdicts["leverage"], ranking.verdicts["residual"]
    bounds = [] if residual.cutoff is None else [-residual.cutoff, residual.cutoff]
    ranges = padded(leverage.values, 0.0), padded(residual.values, *bounds)
    frame = Frame(*ranges, _WIDTH, HEIGHT - 60)
    cloud = Cloud(ranking.units, leverage.values, residual.values, frame, residual.panel.label)
    standing = np.flatnonzero(leverage.flagged | residual.flagged)
    remote = np.nan_to_num(leverage.values * residual.values**2)[standing]
    line = {"type": "line", "line": _DASHED, "layer": "below"}
    shapes = [line | {"xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y} for y in bounds]
    if (x := leverage.cutoff) is not None:
        shapes.append(line | {"yref": "paper", "y0": 0, "y1": 1, "x0": x, "x1": x})
    return _scatter(cloud, standing[np.argsort(-remote)], leverage.panel.label, shapes=shapes)


def envelope_plot(units: Units, verdict: PanelFlags) -> Plot:
    """The largest values in order, over the band that clean data stay within."""
    envelope = verdict.envelope
    assert envelope is not None
    order = np.argsort(-envelope.values, kind="stable")
    count = min(int(verdict.flagged.sum()) + _RANKS, len(envelope.bounds))
    x = np.full(len(units), np.nan)
    x[order[:count]] = np.arange(1, count + 1)
    y = np.where(np.isfinite(x), envelope.values, np.nan)
    bounds = envelope.bounds[:count]
    frame = Frame(padded(x), padded(y, 0.0, *bounds[:1], high=0.1), _WIDTH, HEIGHT - 60)
    band: Trace = {
        "type": "scatter",
        "mode": "lines",
        "x": list(range(1, count + 1)),
        "y": bounds.tolist(),
        "fill": "tozeroy",
        "fillcolor": ACCENT_PALE,
        "line": {"color": MARK, "width": 1},
        "name": "envelope",
        "hovertemplate": "Bound for rank %{x}: %{y:.4~g}<extra></extra>",
    }
    cloud = Cloud(units, x, y, frame, verdict.panel.label)
    standing = order[: verdict.flagged.sum()]
    return _scatter(cloud, standing, f"Rank of {units.level}", under=[band], y_title="")


def _scatter(
    cloud: Cloud,
    standing: Ints,
    x_title: str,
    *,
    under: list[Trace] | None = None,
    y_title: str | None = None,
    **layout: Any,
) -> Plot:
    flagged: Mask = np.zeros(len(cloud.units), dtype=bool)
    flagged[standing] = True
    cloud = replace(cloud, x_name=x_title)
    base = figure(
        under or [],
        height=HEIGHT,
        margin={"l": 52, "r": 12, "t": 14, "b": 42},
        showlegend=False,
        xaxis=axis(x_title, range=cloud.frame.x_range),
        yaxis=axis(cloud.name if y_title is None else y_title, range=cloud.frame.y_range),
        **layout,
    )
    return Plot(base, (cloud,), tuple(plain_and_marked(cloud, flagged)), ((cloud, standing),))


def _ranks(values: Floats) -> Floats:
    return np.argsort(np.argsort(values, kind="stable")) + 1.0
