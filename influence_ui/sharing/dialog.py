"""The Share button in the header, and its dialog."""

from typing import Any

import dash_mantine_components as dmc
from dash import ClientsideFunction, Dash, Input, Output, html
from dash.development.base_component import Component

from influence_core.errors import InfluenceError
from influence_ui.address import Address
from influence_ui.components import icon, notice
from influence_ui.navigation import ADDRESS_INPUT, ADDRESS_STATE
from influence_ui.server.context import web_settings, workspace
from influence_ui.sharing import terms

_OPEN, _DIALOG, _LINK, _COPY, _TERMS = (
    f"share-{name}" for name in ("open", "dialog", "link", "copy", "terms")
)


def share_button() -> Component:
    link = dmc.TextInput(
        id=_LINK,
        label="Link to this view",
        description="It restores the data, model, scheme, what is set aside and the selection.",
        readOnly=True,
        flex=1,
    )
    dialog = dmc.Modal(
        html.Div(
            [
                html.Div([link, dmc.Button("Copy", id=_COPY, w=88)], className="share-link"),
                html.Div(id=_TERMS, className="stack"),
            ],
            className="stack",
        ),
        id=_DIALOG,
        title="Share this analysis",
        size="lg",
        closeButtonProps={"aria-label": "Close"},
        classNames={"title": "dialog-title"},
    )
    button = dmc.Button(
        "Share", id=_OPEN, leftSection=icon("link"), variant="default", size="xs", display="none"
    )
    return html.Div([button, dialog])


def register(app: Dash) -> None:
    app.clientside_callback(
        ClientsideFunction("sharing", "offer"), Output(_OPEN, "display"), ADDRESS_INPUT
    )
    app.clientside_callback(
        ClientsideFunction("sharing", "link"),
        Output(_LINK, "value"),
        Input(_OPEN, "n_clicks"),
        prevent_initial_call=True,
    )
    app.clientside_callback(
        ClientsideFunction("sharing", "copy"), Input(_COPY, "n_clicks"), prevent_initial_call=True
    )

    @app.callback(
        Output(_TERMS, "children"),
        Output(_DIALOG, "opened"),
        Input(_OPEN, "n_clicks"),
        ADDRESS_STATE,
        prevent_initial_call=True,
    )
    def open_dialog(_: int, text: str | None) -> tuple[Any, bool]:
        address = Address.parse(text)
        try:
            workspace().analysis(address.analysis or "")
        except InfluenceError as error:
            return notice(str(error), "error"), True
        return _terms(address), True


def _terms(address: Address) -> list[Component]:
    shared = web_settings().shared
    advice = (
        "To keep a copy, or to move it to another server, download it as one file."
        if shared
        else "The link works only on this computer. To send the analysis, download it as one file."
    )
    download = html.A(
        [icon("download"), "Download analysis"],
        href=address.link("download"),
        download="",
        className="button",
    )
    return [
        notice(terms.audience(), "warning" if shared else "info"),
        html.P(
            "Others can explore and make their own versions, but cannot change or delete yours. "
            + terms.retention(),
            className="help",
        ),
        html.Div(
            [html.P(f"{advice} The file holds the data, and opens on any Data page."), download],
            className="share-file",
        ),
    ]
