"""Tables and plots."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import dash_ag_grid as dag
import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from influence_core.models.results import Exhibit
from influence_ui.figures.exhibits import exhibit_figure
from influence_ui.figures.style import Figure, config
from influence_ui.formatting import cell


class Action(NamedTuple):
    """A button in a table, which a page's script answers by its data attributes."""

    label: str
    data: dict[str, str]


def table(
    frame: pd.DataFrame,
    label: str,
    *,
    formats: Mapping[str, Callable[[Any], Any]] | None = None,
    marked: Collection[int] = (),
    limit: int = 200,
) -> Component:
    """A small table, without its index. `label` names it for screen readers.

    A cell may be an `Action`. Columns that are numeric or have a format align right, and the rows
    at the `marked` positions are tinted.
    """
    heads, columns = [], []
    for name, values in frame.head(limit).items():
        show = (formats or {}).get(str(name))
        heads.append({"text": str(name), "number": bool(show) or values.dtype.kind in "iuf"})
        columns.append([v if isinstance(v, Action) else (show or cell)(v) for v in values])
    # One component in assets/table.js: one for each cell would slow every update of the page.
    props = {"heads": heads, "rows": list(zip(*columns, strict=True)), "marked": list(marked)}
    more = f"The first {limit:,} of {len(frame):,} rows." if len(frame) > limit else None
    return html.Div(
        [
            {"namespace": "influence", "type": "Table", "props": props},
            html.P(more, className="help") if more else None,
        ],
        className="table-scroll",
        tabIndex=0,
        role="group",
        **{"aria-label": label},
    )


def grid(grid_id: str, *, options: Mapping[str, Any] | None = None, **props: Any) -> Component:
    """An AG Grid in our style, for tables too long for `table`."""
    defaults = {"suppressFieldDotNotation": True, "rowHeight": 30, "headerHeight": 34}
    return dag.AgGrid(id=grid_id, dashGridOptions={**defaults, **(options or {})}, **props)


def graph(figure: Figure | None, label: str, **props: Any) -> Component:
    """A plot as high as its figure says. `label` names it for screen readers and downloads."""
    figure = figure or {"layout": {"xaxis": {"visible": False}, "yaxis": {"visible": False}}}
    props.setdefault("style", {"height": figure["layout"].get("height", 320)})
    props.setdefault("config", config(label))
    plot = dcc.Graph(figure=figure, responsive=True, **props)
    return html.Figure(plot, className="plot", **{"aria-label": label})


def exhibit(shown: Exhibit) -> Component:
    """Any family's extra table or plot, under its title."""
    if shown.kind == "table":
        body = table(shown.frame, shown.title)
    else:
        body = graph(exhibit_figure(shown), shown.title)
    return html.Div(
        [html.H3(shown.title), html.P(shown.help, className="help"), body], className="exhibit"
    )
