"""What the browser says that it shows, and the scene that this stands for."""

from typing import Any

from dash import Input, State, set_props
from dash.exceptions import PreventUpdate

from influence_core.errors import InfluenceError
from influence_ui.address import Address
from influence_ui.explore.scene import Scene, recall
from influence_ui.explore.selection import Picked
from influence_ui.server import workspace

Json = dict[str, Any]

STATE, SELECTION = Input("explore-state", "data"), Input("explore-selection", "data")
LISTING = Input(
    "explore-listing", "data"
)  # the table's sorting and level, and the inspector's axis
SHOWN = (State("explore-state", "data"), State("explore-selection", "data"))


def open_scene(state: Json | None, selection: str | None = None) -> tuple[Scene, Picked | None]:
    if state is None:
        raise PreventUpdate
    try:
        scene = recall(workspace(), state)
    except InfluenceError:
        # One more round of the jobs puts the reason on the page.
        set_props("explore-poll", {"max_intervals": -1})
        raise PreventUpdate from None
    scene.words.use()
    return scene, scene.find(Address.parse(selection).selection)
