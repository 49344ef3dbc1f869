"""What surrounds every page: the header, the banner, and the stores that hold the address."""

import dash_mantine_components as dmc
from dash import ClientsideFunction, Dash, Input, Output, dcc, html
from dash.development.base_component import Component

from influence_ui.address import Address
from influence_ui.navigation import ADDRESS, NAVIGATE
from influence_ui.theme import MANTINE

TITLE = "Influence Explorer"
PAGES = {
    "data": "Data",
    "model": "Model",
    "explore": "Explore",
    "conclusions": "Conclusions",
    "paper": "Paper",
    "methods": "Methods",
}
ROUTE = "route"  # changes only with the page or the analysis
CONTENT = "page"


def layout(
    share: Component, banner: Component, editor: Component, *, password: bool = False
) -> Component:
    """With a `password`, the header offers to sign out, which assets/connection.js does."""
    sign_out = html.Button("Sign out", id="sign-out", className="sign-out") if password else None
    # assets/shell.js keeps these up to date: as outputs, they would slow every selection.
    links = [
        html.A(label, href=Address().link(page), className="nav-link", **{"data-page": page})
        for page, label in PAGES.items()
    ]
    header = html.Header(
        [
            html.Span([html.Span(className="logo"), TITLE], className="brand"),
            html.Nav(links, **{"aria-label": "Pages"}),
            html.Div([share, sign_out], className="header-actions"),
        ],
        className="header",
    )
    return dmc.MantineProvider(
        [
            dcc.Location(id="location", refresh=False),
            dcc.Store(id=ADDRESS),
            dcc.Store(id=ROUTE),
            dcc.Store(id=NAVIGATE),
            header,
            html.Main([html.Div(banner, className="banner"), html.Div(id=CONTENT), editor]),
        ],
        theme=MANTINE,
        forceColorScheme="light",
    )


def register(app: Dash) -> None:
    app.clientside_callback(
        ClientsideFunction("shell", "follow"),
        Output(ADDRESS, "data"),
        Output(ROUTE, "data"),
        Input("location", "href"),
    )
    app.clientside_callback(
        ClientsideFunction("shell", "navigate"), Input(NAVIGATE, "data"), prevent_initial_call=True
    )
