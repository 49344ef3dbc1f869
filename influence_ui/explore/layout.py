"""The page's skeleton. Callbacks fill it; assets/explore.css shows the parts that apply."""

import dash_mantine_components as dmc
from dash import dcc, html
from dash.development.base_component import Component

from influence_ui.components import graph, grid
from influence_ui.explore import controls, summary
from influence_ui.explore.table import COLUMN_DEFAULTS
from influence_ui.figures.interaction import TOOLS
from influence_ui.figures.profile import HEIGHT
from influence_ui.figures.style import config

_KEYS = (
    "Index plots. Left and right arrows select along the axis, up and down arrows by influence, "
    "and Escape clears the selection."
)
_PICKING = {
    "cellClicked": ["pickRow(params)"],
    "cellKeyDown": ["pickRow(params)"],
}


def skeleton() -> Component:
    stores = (
        "query",
        "selection",
        "listing",
        "state",
        "overviewed",
        "drawn",
        "gesture",
        "zoom",
        "width",
        "rings",
        "listed",
        "lit",
        "axis-given",
        "detail-request",
        "press",
        "detail-press",
        "inspector-press",
    )
    timers = {"poll": 300, "detail-poll": 500, "inspector-poll": 500}
    top = html.Div([html.Div(id="explore-title"), controls.toolbar()], className="explore-top")
    body = html.Div([_overview(), _plots(), _inspector(), _table()], className="explore-body")
    return html.Div(
        [
            *(dcc.Store(id=f"explore-{name}") for name in stores),
            *(
                dcc.Interval(id=f"explore-{name}", interval=ms, max_intervals=0)
                for name, ms in timers.items()
            ),
            dcc.Download(id="explore-download"),
            html.Div(id="explore-gate"),
            top,
            html.Div(id="explore-warnings", className="stack"),
            body,
        ],
        id="explore",
        className="explore waiting",
    )


def _overview() -> Component:
    return html.Section(
        [
            summary.layout(),
            html.Div(id="explore-jobs", className="stack"),
            html.Div([controls.tabs(), html.Div(id="explore-aside")], className="explore-tabs"),
        ],
        className="explore-overview",
        tabIndex=-1,
        **{"aria-label": "Summary"},
    )


def _plots() -> Component:
    tools = config("influence", modeBarButtons=TOOLS)
    index = graph(None, "Index plots", id="explore-index", config=tools, style={"height": "100%"})
    parts = [index, html.Div(id="explore-enlargers")]
    keyed = html.Div(parts, id="explore-keys", tabIndex=0, role="group", **{"aria-label": _KEYS})
    return html.Section(
        [*controls.options(), keyed, html.Div(id="explore-details")],
        className="explore-plots",
        tabIndex=-1,
        **{"aria-label": "Plots"},
    )


def _inspector() -> Component:
    axis = dmc.Select(
        id="explore-axis",
        allowDeselect=False,
        size="xs",
        w=170,
        **{"aria-label": "Horizontal axis"},
    )
    plot = graph(
        None,
        "Data and fitted line",
        id="explore-profile",
        config=config(displayModeBar=False),
        style={"height": HEIGHT},
    )
    rows = grid(
        "explore-rows",
        defaultColDef={"sortable": False, "type": "rightAligned", "suppressMovable": True},
        eventListeners=_PICKING,
        style={"height": 200},
    )
    larger = html.Div(id="explore-profile-enlarger")
    content = [
        html.Div(id="explore-findings", className="stack"),
        html.Div([html.H3("Its data, against"), axis, larger], className="row explore-against"),
        plot,
        html.Div(id="explore-measures", className="stack"),
        html.H3("Rows", id="explore-rows-title"),
        rows,
    ]
    return html.Section(
        [
            html.Div(id="explore-heading", **{"aria-live": "polite"}),
            html.Div(content, className="explore-inspected", tabIndex=0),
        ],
        id="explore-inspector",
        className="explore-inspector idle",
        tabIndex=-1,
        **{"aria-label": "Inspector"},
    )


def _table() -> Component:
    level = dmc.SegmentedControl(
        id="explore-table-level", data=[], size="xs", **{"aria-label": "Level of the table"}
    )
    pager = dmc.Pagination(
        id="explore-page", total=1, value=1, size="xs", withControls=False, hideWithOnePage=True
    )
    units = grid(
        "explore-table",
        options={
            "headerHeight": 50,
            "rowHeight": 26,
            "animateRows": False,
            "suppressContentVisibilityAuto": True,  # or it would print blank until scrolled to
            "tooltipShowDelay": 400,
        },
        defaultColDef=COLUMN_DEFAULTS,
        getRowId="params.data.level + ':' + params.data.label",
        rowClassRules={"row-selected": "params.data.selected"},
        eventListeners=_PICKING | {"sortChanged": ["sortUnits(params)"]},
        style={"height": "100%"},
    )
    heading = [html.H2(id="explore-table-title"), html.Div([level, pager], className="row")]
    return html.Section(
        [html.Div(heading, className="card-heading"), html.Div(units, className="explore-grid")],
        className="explore-table",
        **{"aria-label": "Table of units"},
    )
