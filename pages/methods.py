"""The Methods page: each measure in a sentence and a formula, with how to read it."""

from dash import Dash, html
from dash.development.base_component import Component

from influence_ui.address import Address
from influence_ui.components import card, notice, page_frame
from influence_ui.methods.sections import contents, sections


def layout(address: Address) -> Component:
    content = sections()
    anchors = {title: "-".join(title.lower().replace(",", "").split()) for title in content}
    cards = [card(title, *entries, id=anchors[title]) for title, entries in content.items()]
    caution = notice(
        "Check the unit's data, and report whether your conclusion holds without it. "
        "Influence alone is no reason to delete anything.",
        title="A flag means “look at this”.",
    )
    return page_frame(
        "Methods",
        "What each measure is, and how to read it.",
        html.Div(
            [contents(anchors), html.Div([caution, *cards], className="stack")],
            className="methods-page",
        ),
    )


def register(app: Dash) -> None:
    """The page is static."""
