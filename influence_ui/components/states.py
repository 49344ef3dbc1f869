"""Messages, and what stands in for content that is absent, on its way, or failed."""

from collections.abc import Iterable
from typing import Any, Literal

import dash_mantine_components as dmc
from dash import html
from dash.development.base_component import Component

from influence_ui.components.blocks import icon

Kind = Literal["info", "success", "warning", "error"]
Id = str | dict[str, Any]


def notice(message: Any, kind: Kind = "info", *, title: str = "", action: Any = None) -> Component:
    """Text stays text, and keeps its line breaks."""
    body = html.Div([html.Strong(f"{title} ") if title else None, html.Span(message)])
    return html.Div(
        [icon(kind), body, action],
        className=f"notice notice-{kind}",
        role="alert" if kind == "error" else "status",
    )


def notices(messages: Iterable[str], kind: Kind = "warning") -> list[Component]:
    return [notice(message, kind) for message in dict.fromkeys(messages)]


def progress(share: float | None, message: str, cancel_id: Id | None = None) -> Component:
    """A bar for `share` from 0 to 1, or None if unknown.

    A redrawn button fires its callback with no clicks, so check `n_clicks` there.
    """
    known = {"value": f"{share:.3f}", "max": "1"} if share else {}
    return html.Div(
        [
            html.Span(message, role="status"),
            html.Progress(**known, **{"aria-label": "Progress"}),
            _button("Cancel", cancel_id),
        ],
        className="progress",
    )


def failed(message: str, retry_id: Id | None = None, *, cancelled: bool = False) -> Component:
    """Work that stopped, and a way to start it again."""
    button = _button("Resume" if cancelled else "Try again", retry_id)
    return notice(message, "info" if cancelled else "error", action=button)


def empty_state(title: str, text: Any, *actions: Any, page: bool = False) -> Component:
    """Why there is nothing here, and what to do next. `page` if it is all that a page shows."""
    heading = html.H1(title) if page else html.P(title, className="empty-title")
    return html.Div(
        [heading, html.P(text), html.Div(list(actions), className="row")],
        className="empty empty-page" if page else "empty",
    )


def _button(label: str, button_id: Id | None) -> Component | None:
    if button_id is None:
        return None
    return dmc.Button(label, id=button_id, variant="default", size="compact-sm")
