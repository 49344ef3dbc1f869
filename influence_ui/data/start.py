"""The first screen: a place for a file, and the examples. assets/upload.js sends the file."""

from typing import Any

from dash import html
from dash.development.base_component import Component

from influence_core import limits
from influence_core.examples import EXAMPLES
from influence_ui.components import card, folded, graph, grid, icon
from influence_ui.server import url


def drop_zone(title: str, kinds: Any, models_of: str = "") -> Component:
    """`models_of` is the id of an analysis whose saved models the file is to serve as data."""
    zone = html.Div(
        [
            icon("upload"),
            html.P(title, className="empty-title"),
            html.P(kinds, className="help"),
            html.Button("Choose a file", id="data-choose", className="button primary"),
        ],
        id="data-drop",
        **{
            "data-url": url("/uploads"),
            "data-limit": limits.current().upload_mb,
            "data-models": models_of,
        },
    )
    sending = html.Div(
        [
            html.Span(id="data-sending-text"),
            html.Progress(id="data-sent", max="1", **{"aria-label": "Upload"}),
        ],
        id="data-sending",
        className="progress",
        hidden=True,
    )
    refusal = html.P(id="data-refusal", className="notice notice-error", role="alert", hidden=True)
    return html.Div([zone, sending, refusal], className="stack")


def new_file() -> Component:
    kinds = [
        "In R, run ",
        html.Code('saveRDS(m, "m.rds")'),
        " on your fitted model and drop that file, or drop your workspace.",
        html.Br(),
        "Or drop data from CSV, Excel, SPSS, Stata, SAS, R or Parquet, up to "
        f"{limits.current().upload_mb:,} MB, or an analysis that you downloaded.",
    ]
    paste = folded(
        "Or paste a table from a spreadsheet",
        html.Textarea(id="data-pasted", rows=6, **{"aria-label": "The table, with its header"}),
        html.Div(html.Button("Read this table", id="data-paste", className="button")),
    )
    zone = drop_zone("Drop a fitted model or a data file here", kinds)
    return card(None, zone, paste, **{"aria-label": "Your data"})


def gallery() -> Component:
    tiles = [
        html.Button(
            [
                html.Strong(example.title),
                html.Span(example.notice),
                html.Span(example.source, className="help"),
            ],
            id={"data-example": key},
            className="data-example",
        )
        for key, example in EXAMPLES.items()
    ]
    return card(
        "Or start from an example",
        html.Div(id="data-example-error", className="stack"),
        html.Div(tiles, className="data-gallery"),
        # While the user reads, the browser loads the scripts of the plots and tables.
        html.Div([graph(None, "Unused"), grid("data-unused")], hidden=True),
        help="One click leads to finished plots.",
    )
