"""The Flask side of the dashboard: settings, visitors, guards and routes."""

from influence_ui.server.assembly import attach, create_server, dash_options
from influence_ui.server.context import url, workspace

__all__ = ["attach", "create_server", "dash_options", "url", "workspace"]
