"""Tables and plots."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import dash_ag_grid as dag
import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from influence_core.models.results import Exhibit
from influence_ui.figures.exhibits import exhibit_figure
from influence_ui.figures.style import Figure, config
from influence_ui.formatting import cell


def table(
    frame: pd.DataFrame,
    label: str,
    *,
    formats: Mapping[str, Callable[[Any], Any]] | None = None,
    marked: Collection[int] = (),
    limit: int = 200,
) -> Component:
    """A small table, without its index. `label` names it for screen readers.

    Cells may hold components. Columns that are numeric or have a format align right, and the rows
    at the `marked` positions are tinted.
    """
    heads, columns = [], []
    for name, values in frame.head(limit).items():
        show = (formats or {}).get(str(name))
        kind = "number" if show or values.dtype.kind in "iuf" else None
        heads.append(html.Th(str(name), scope="col", className=kind))
        shown = [v if isinstance(v, Component) else (show or cell)(v) for v in values]
        columns.append([html.Td(text, className=kind) for text in shown])
    rows = [
        html.Tr(list(cells), className="marked" if position in marked else None)
        for position, cells in enumerate(zip(*columns, strict=True))
    ]
    more = f"The first {limit:,} of {len(frame):,} rows." if len(frame) > limit else None
    return html.Div(
        [
            html.Table([html.Thead(html.Tr(heads)), html.Tbody(rows)], className="table"),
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
