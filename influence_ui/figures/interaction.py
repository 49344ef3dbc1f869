"""A plot of units on a page, where assets/base.js reports its lassos and zooms."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from influence_core.arrays import Mask
from influence_ui.figures.plot import Plot
from influence_ui.figures.points import Zoom
from influence_ui.figures.style import Figure

# From the browser: for each plot's name, its `frame` and the `ranges` of its zoomed axes.
Zooms: TypeAlias = Mapping[str, Mapping[str, Any]]

TOOLS = [["lasso2d", "select2d", "zoom2d", "resetScale2d"]]


def zoom_of(name: str, frame: str, zooms: Zooms | None) -> Zoom:
    """`frame` says what the plot's axes show; a zoom that was made on other axes has lapsed."""
    zoom = (zooms or {}).get(name)
    if not zoom or zoom["frame"] != frame:
        return {}
    spans = {axis: (float(low), float(high)) for axis, (low, high) in zoom["ranges"].items()}
    return {axis: (low, high) for axis, (low, high) in spans.items() if 0 < high - low < math.inf}


def interactive(
    plot: Plot, name: str, frame: str, zooms: Zooms | None, rows: Mask | None = None
) -> Figure:
    """The figure as zoomed, with rings on the units of `rows`. Dragging draws a lasso."""
    zoom = zoom_of(name, frame, zooms)
    shown = plot.zoomed(zoom)
    figure = shown.base if rows is None else shown.figure(rows)
    meta = {"plot": name, "frame": frame, "zoom": zoom}
    # The revision keeps the tool that the user chose when the figure is drawn again.
    kept = {"dragmode": "lasso", "modebar": figure["layout"]["modebar"] | {"uirevision": name}}
    return figure | {"layout": figure["layout"] | kept | {"meta": meta}}
