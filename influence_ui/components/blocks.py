"""Page structure."""

from typing import Any

from dash import dcc, html
from dash.development.base_component import Component


def page_frame(
    title: str, lead: str, *children: Any, wide: bool = False, actions: Any = None
) -> Component:
    """A page's heading, one line on what it is for, and its content in a centred column."""
    heading = html.Div(
        [html.Div([html.H1(title), html.P(lead, className="lead")]), actions],
        className="page-heading",
    )
    return html.Div([heading, *children], className="page wide" if wide else "page")


def card(
    title: str | None, *children: Any, help: str = "", actions: Any = None, **props: Any
) -> Component:
    """A white section with a heading, a line of help, and controls at its top right."""
    words = html.Div([html.H2(title), html.P(help, className="help") if help else None])
    heading = html.Div([words, html.Div(actions, className="row")], className="card-heading")
    classes = f"card {props.pop('className', '')}".strip()
    return html.Section([heading if title else None, *children], className=classes, **props)


def folded(title: str, *children: Any, **props: Any) -> Component:
    """Advanced choices, closed unless `open=True`."""
    body = html.Div(list(children), className="stack")
    return html.Details([html.Summary(title), body], className="folded", **props)


def link_button(label: str, href: str, *, primary: bool = True, **props: Any) -> Component:
    """A link within the dashboard that looks like a button."""
    return dcc.Link(label, href=href, className="button primary" if primary else "button", **props)


def icon(name: str) -> Component:
    """A decoration in the colour of the text around it; assets/icons.css lists the names."""
    return html.Span(className=f"icon icon-{name}", **{"aria-hidden": "true"})
