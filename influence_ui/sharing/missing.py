"""The page for a link that leads nowhere."""

from dash.development.base_component import Component

from influence_ui.components import empty_state, link_button
from influence_ui.formatting import count
from influence_ui.server.context import service, url


def missing_page() -> Component:
    days = service().settings.retention_days
    expiry = f", it expired after {count(days, 'day')} unopened," if days else ""
    return empty_state(
        "This analysis is not here",
        f"Its owner deleted it{expiry} or the link is incomplete. Check that you have the whole "
        "link, or ask its sender for a new one. A downloaded copy can be opened on the Data page.",
        link_button("Go to the Data page", url("/")),
        page=True,
    )
