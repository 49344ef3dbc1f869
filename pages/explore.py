"""Explore: linked influence plots, an inspector and a table.

The address splits into a query and a selection. A query starts jobs, and `explore-state` changes
as they finish. A selection starts none of them and redraws only what shows it.
"""

import hashlib
from typing import Any

from dash import (
    ALL,
    ClientsideFunction,
    Dash,
    Input,
    Output,
    State,
    ctx,
    no_update,
    set_props,
)
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate
from plotly.io.json import to_json_plotly

from influence_core.analyses import NotFound
from influence_core.analyses.schedule import run_ahead, summary_status
from influence_core.errors import DamageError, InfluenceError
from influence_ui import polling
from influence_ui.address import Address
from influence_ui.explore import actions, controls, downloads, overview, summary
from influence_ui.explore.callbacks import inspecting, listing
from influence_ui.explore.callbacks.state import SELECTION, SHOWN, STATE, Json, open_scene
from influence_ui.explore.details import details
from influence_ui.explore.layout import skeleton
from influence_ui.explore.scene import PATIENCE, PLOTTED, advance, running, schedule_of, stage
from influence_ui.explore.view import read_view
from influence_ui.figures.interaction import interactive, zoom_of
from influence_ui.navigation import ADDRESS_INPUT, NAVIGATE_OUTPUT, navigate, navigation
from influence_ui.polling import one_more
from influence_ui.server import workspace
from influence_ui.sharing import damaged_page, missing_page

VIEWPORT = (Input("explore-zoom", "data"), Input("explore-width", "data"))
CHOICES = {"explore-choice": ALL, "listed": ALL}


def layout(address: Address) -> Component:
    if not address.analysis or not workspace().analysis(address.analysis).formula.strip():
        return overview.nothing_yet(address)
    _run_ahead(address)
    return skeleton()


def _run_ahead(address: Address) -> None:
    analysis = workspace().analysis(address.analysis or "")
    run_ahead(workspace(), analysis, lambda model: read_view(address, model).jobs)


def register(app: Dash) -> None:
    for add in (
        _browser,
        _jobs,
        _overview,
        _plots,
        inspecting.register,
        listing.register,
        _actions,
    ):
        add(app)


def _browser(app: Dash) -> None:
    def call(name: str, *dependencies: Any, **options: Any) -> None:
        app.clientside_callback(ClientsideFunction("explore", name), *dependencies, **options)

    stores = ("explore-query", "explore-selection", "explore-listing")
    call(
        "split",
        *(Output(s, "data") for s in stores),
        ADDRESS_INPUT,
        *(State(s, "data") for s in stores),
    )
    # Not on the state itself: a list must have its items before it gets one of them as its value.
    listed = ("explore-overviewed", "data")
    # On the query too: after a choice and a quick Back, the state is the same but a control is not.
    call("setControls", Input(*listed), Input("explore-query", "data"), State(CHOICES, "id"))
    call("choose", Input(CHOICES, "value"), State(*listed), prevent_initial_call=True)
    pictures = (Input(f"explore-download-{kind}", "n_clicks") for kind in ("svg", "png"))
    call("savePlots", *pictures, prevent_initial_call=True)


def _jobs(app: Dash) -> None:
    @app.callback(
        Output("explore-state", "data"),
        Output("explore-gate", "children"),
        Output("explore-jobs", "children"),
        Output("explore-poll", "max_intervals"),
        Input("explore-query", "data"),
        Input("explore-poll", "n_intervals"),
        Input("explore-press", "data"),
        SHOWN[0],
    )
    def follow_jobs(
        query: str | None, ticks: int, press: list[Any] | None, shown: Json | None
    ) -> tuple[Any, ...]:
        if not query:
            raise PreventUpdate
        space, address = workspace(), Address.parse(query)
        pressed = polling.pressed("explore", press)
        try:
            analysis = space.analysis(address.analysis or "")
            fit = summary_status(space, analysis, pressed, PATIENCE)
            if not fit.done:
                return (
                    None if shown else no_update,
                    overview.before_fit(fit, address),
                    None,
                    one_more(ticks, fit.state == "running"),
                )
            awaited = list(PLOTTED)
            if shown and "explore-query" in ctx.triggered_prop_ids.values():
                schedule_of(space, query)[0].withdraw_others()
                _run_ahead(address)
            elif shown:  # the plots are drawn, so the answer can wait for the next result
                awaited += shown["running"][:1]
            scene, jobs = advance(
                space, query, pressed=pressed, wait=PATIENCE, awaited=awaited, start_long=True
            )
        except NotFound:
            return None, missing_page(), None, 0
        except DamageError as error:
            return None, damaged_page(error), None, 0
        except InfluenceError as error:
            return None, overview.unavailable(str(error), address), None, 0
        if pressed == "cancel" and "calibration" in jobs and not jobs["calibration"].done:
            navigate(calibrate=None, replace=True)
        state = {"query": query, "stage": stage(jobs), "values": scene.view.values}
        state["running"] = running(jobs)
        return (
            no_update if state == shown else state,
            None,
            overview.job_states(jobs),
            one_more(ticks, bool(state["running"])),
        )


def _overview(app: Dash) -> None:
    @app.callback(
        Output("explore", "className"),
        Output("explore-title", "children"),
        Output("explore-warnings", "children"),
        *(Output(f"explore-{name}", "children") for name in summary.PARTS),
        Output("explore-aside", "children"),
        Output("explore-profile-enlarger", "children"),
        Output({"explore-choice": ALL, "listed": True}, "data"),
        Output("explore-overviewed", "data"),
        STATE,
    )
    def show_overview(state: Json | None) -> tuple[Any, ...]:
        if state is None:
            set_props("explore", {"className": "explore waiting"})
        scene, _ = open_scene(state)
        lists = [output["id"]["explore-choice"] for output in ctx.outputs_list[-2]]
        offered = controls.choices(scene)
        return (
            overview.classes(scene),
            overview.title(scene),
            overview.warnings(scene),
            *summary.contents(scene),
            overview.aside(scene),
            overview.enlarger(
                overview.PROFILE, "Its data", overview.PROFILE in scene.view.enlarged
            ),
            [offered[key] for key in lists],
            state,
        )


def _plots(app: Dash) -> None:
    @app.callback(
        Output("explore-index", "figure"),
        Output("explore-keys", "style"),
        Output("explore-enlargers", "children"),
        Output("explore-drawn", "data"),
        STATE,
        *VIEWPORT,
        State("explore-drawn", "data"),
    )
    def draw_index(
        state: Json, zooms: Json | None, width: int | None, drawn: str | None
    ) -> tuple[Any, ...]:
        scene, _ = open_scene(state)
        if scene.view.tab not in ("index", "local"):
            raise PreventUpdate
        plot = scene.index_plot(width)
        figure = interactive(plot, "index", scene.frame, zooms)
        # Drawing is the browser's slowest step, and a new result often changes no point.
        digest = hashlib.sha256(to_json_plotly([scene.analysis.id, figure]).encode()).hexdigest()
        if digest == drawn:
            raise PreventUpdate
        height = {"--height": f"{figure['layout']['height']}px"}
        return figure, height, overview.enlargers(scene, plot), digest

    @app.callback(Output("explore-rings", "data"), STATE, SELECTION, *VIEWPORT)
    def find_rings(state: Json, selection: str, zooms: Json | None, width: int | None) -> Any:
        scene, picked = open_scene(state, selection)
        if picked is None:
            return []
        chosen = "explore-selection" in ctx.triggered_prop_ids.values()
        if chosen and (moved := actions.revealing(workspace(), scene, picked, zooms, width)):
            set_props("explore-zoom", {"data": (zooms := moved)})
        return (
            scene.index_plot(width).zoomed(zoom_of("index", scene.frame, zooms)).rings(picked.rows)
        )

    app.clientside_callback(ClientsideFunction("rings", "show"), Input("explore-rings", "data"))

    @app.callback(
        Output("explore-details", "children"),
        Output("explore-detail-poll", "max_intervals"),
        Input("explore-detail-poll", "n_intervals"),
        Input("explore-detail-request", "data"),
        Input("explore-detail-press", "data"),
        *SHOWN,
        State("explore-zoom", "data"),
        State("explore-width", "data"),
        prevent_initial_call=True,
    )
    def show_details(
        ticks: int,
        _: Any,
        press: list[Any] | None,
        state: Json,
        selection: str,
        zooms: Json | None,
        width: int | None,
    ) -> tuple[Any, int]:
        pressed = polling.pressed("explore-detail", press)
        found = details(workspace(), *open_scene(state, selection), pressed, zooms, width)
        return found.children, one_more(ticks, found.running)

    app.clientside_callback(
        ClientsideFunction("explore", "requestDetails"),
        Output("explore-detail-request", "data"),
        STATE,
        SELECTION,
        *VIEWPORT,
        State("explore-detail-request", "data"),
    )


def _actions(app: Dash) -> None:
    @app.callback(
        NAVIGATE_OUTPUT, Input("explore-gesture", "data"), *SHOWN, prevent_initial_call=True
    )
    def answer_gesture(gesture: Json | None, state: Json, selection: str) -> Any:
        if gesture is None:  # a new page calls this, since the output lies outside it
            raise PreventUpdate
        scene, picked = open_scene(state, selection)
        current = Address.parse(selection).selection
        changes = actions.answer(workspace(), scene, picked, current, gesture)
        return navigation(**changes) if changes else no_update

    @app.callback(
        Output("explore-search", "error"),
        Input("explore-search", "n_submit"),
        State("explore-search", "value"),
        SHOWN[0],
        prevent_initial_call=True,
    )
    def find(_: int, text: str | None, state: Json) -> str | None:
        try:
            navigate(**actions.find(open_scene(state)[0], text or ""))
        except InfluenceError as error:
            return str(error)
        return None

    @app.callback(
        Output("explore-download", "data"),
        Input("explore-download-table", "n_clicks"),
        Input("explore-download-estimates", "n_clicks"),
        SHOWN[0],
        State("explore-listing", "data"),
        prevent_initial_call=True,
    )
    def download(_: int, __: int, state: Json, listing: str) -> Any:
        estimates = ctx.triggered_id == "explore-download-estimates"
        return (
            downloads.download(open_scene(state)[0], Address.parse(listing), estimates) or no_update
        )
