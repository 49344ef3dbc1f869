"""The first screen: a place for a file, and the examples. assets/upload.js sends the file."""

from dash import html
from dash.development.base_component import Component

from influence_core import limits
from influence_core.examples import EXAMPLES
from influence_ui.components import card, folded, graph, grid, icon
from influence_ui.server import url


def drop_zone() -> Component:
    most = limits.current().upload_mb
    kinds = (
        f"CSV, Excel, SPSS, Stata, SAS, R or Parquet, up to {most:,} MB; "
        "or an analysis that you downloaded."
    )
    zone = html.Div(
        [
            icon("upload"),
            html.P("Drop a data file here", className="empty-title"),
            html.P(kinds, className="help"),
            html.Button("Choose a file", id="data-choose", className="button primary"),
        ],
        id="data-drop",
        **{"data-url": url("/uploads"), "data-limit": most},
    )
    paste = folded(
        "Or paste a table from a spreadsheet",
        html.Textarea(id="data-pasted", rows=6, **{"aria-label": "The table, with its header"}),
        html.Div(html.Button("Read this table", id="data-paste", className="button")),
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
    return card(None, zone, sending, refusal, paste, **{"aria-label": "Your data"})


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
