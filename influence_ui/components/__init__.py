"""The pieces that every page is made of. Styles are in assets/base.css."""

from influence_ui.components.blocks import card, folded, icon, link_button, page_frame
from influence_ui.components.displays import Action, exhibit, graph, grid, table
from influence_ui.components.states import empty_state, failed, notice, notices, progress

__all__ = [
    "Action",
    "card",
    "empty_state",
    "exhibit",
    "failed",
    "folded",
    "graph",
    "grid",
    "icon",
    "link_button",
    "notice",
    "notices",
    "page_frame",
    "progress",
    "table",
]
