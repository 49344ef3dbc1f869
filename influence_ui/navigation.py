"""How callbacks read and change the address."""

import secrets
from typing import Any

from dash import Input, Output, State, set_props

from influence_ui.address import encode

ADDRESS = "address"
NAVIGATE = "navigate"

# Both give text for Address.parse.
ADDRESS_INPUT = Input(ADDRESS, "data")
ADDRESS_STATE = State(ADDRESS, "data")

NAVIGATE_OUTPUT = Output(NAVIGATE, "data", allow_duplicate=True)


def navigate(
    page: str | None = None, *, reset: bool = False, replace: bool = False, **changes: Any
) -> None:
    """From any callback, change some keys of the address, as in `Address.changed`.

    The browser applies the changes to the address it has by then, so a slow callback cannot undo
    a later choice. `reset` drops every other key; `replace` adds no step for Back.
    """
    set_props(NAVIGATE, {"data": navigation(page, reset=reset, replace=replace, **changes)})


def navigation(
    page: str | None = None, *, reset: bool = False, replace: bool = False, **changes: Any
) -> dict[str, Any]:
    """The same as a value of NAVIGATE_OUTPUT, which Dash drops if a newer request has gone out."""
    request = {"page": page, "changes": encode(changes), "reset": reset, "replace": replace}
    return request | {"nonce": secrets.token_hex(4)}
