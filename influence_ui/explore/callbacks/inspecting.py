"""The inspector's callbacks."""

from typing import Any

from dash import Dash, Input, Output, State, ctx, no_update
from dash.exceptions import PreventUpdate

from influence_core.analyses.schedule import attend
from influence_ui import polling
from influence_ui.address import Address
from influence_ui.explore import inspector
from influence_ui.explore.callbacks.state import LISTING, SELECTION, STATE, Json, open_scene
from influence_ui.navigation import navigate
from influence_ui.polling import one_more
from influence_ui.server import workspace


def register(app: Dash) -> None:
    @app.callback(
        Output("explore-inspector", "className"),
        Output("explore-heading", "children"),
        Output("explore-findings", "children"),
        Output("explore-measures", "children"),
        Output("explore-inspector-poll", "max_intervals"),
        STATE,
        SELECTION,
        Input("explore-inspector-poll", "n_intervals"),
        Input("explore-inspector-press", "data"),
    )
    def inspect(state: Json, selection: str, ticks: int, press: Any) -> tuple[Any, ...]:
        pressed = polling.pressed("explore-inspector", press)
        scene, picked = open_scene(state, selection)
        if picked is None:
            return "explore-inspector idle", inspector.suggestions(scene), None, None, 0
        request = inspector.request_for(scene, picked)
        refit = attend(workspace(), scene.analysis, request, pressed, 0.15) if request else None
        return (
            "explore-inspector",
            inspector.heading(scene, picked),
            inspector.findings(scene, picked, refit),
            inspector.measures(scene, picked, refit),
            one_more(ticks, bool(refit and refit.state == "running")),
        )

    @app.callback(
        Output("explore-profile", "figure"),
        Output("explore-axis", "data"),
        Output("explore-axis", "value"),
        Output("explore-axis-given", "data"),
        Output("explore-rows-title", "children"),
        Output("explore-rows", "columnDefs"),
        Output("explore-rows", "rowData"),
        STATE,
        SELECTION,
        LISTING,
        Input("explore-axis", "value"),
        State("explore-axis-given", "data"),
    )
    def show_rows(
        state: Json, selection: str, listing: str, chosen: str | None, given: str | None
    ) -> tuple[Any, ...]:
        wanted = Address.parse(listing).get("axis")
        # Told by the values, since a choice may arrive together with a result or a selection.
        moved = chosen != given or set(ctx.triggered_prop_ids.values()) == {"explore-axis"}
        if moved and chosen and chosen != wanted:
            navigate(axis=chosen, replace=True)
            raise PreventUpdate
        scene, picked = open_scene(state, selection)
        if picked is None:
            raise PreventUpdate
        axes = inspector.axis_choices(scene)
        axis = next((axis for axis in axes if axis["value"] == wanted), axes[0])
        figure = inspector.profile(scene, picked.units.level, axis).figure(picked.rows)
        control = (no_update, no_update) if axis["value"] == chosen else (axes, axis["value"])
        return figure, *control, axis["value"], *inspector.row_grid(scene, picked)
