"""The table's callbacks."""

from typing import Any

from dash import ClientsideFunction, Dash, Input, Output, State, ctx, no_update, set_props
from dash.exceptions import PreventUpdate

from influence_ui.address import Address
from influence_ui.explore.callbacks.state import LISTING, SELECTION, STATE, Json, open_scene
from influence_ui.explore.scene import stage
from influence_ui.explore.table import (
    PAGE_SIZE,
    column_definitions,
    listed_ranking,
    listing,
    sorting,
)
from influence_ui.navigation import navigate


def register(app: Dash) -> None:
    @app.callback(
        Output("explore-table", "rowData"),
        Output("explore-page", "value"),
        Output("explore-table-level", "value"),
        Output("explore-listed", "data"),
        Output("explore-lit", "data"),
        STATE,
        SELECTION,
        LISTING,
        Input("explore-page", "value"),
        Input("explore-table-level", "value"),
        State("explore-listed", "data"),
    )
    def fill_table(
        state: Json, selection: str, choices: str, page: int, level: str | None, listed: Json | None
    ) -> tuple[Any, ...]:
        scene, picked = open_scene(state, selection)
        rankings, triggers = scene.review.rankings, set(ctx.triggered_prop_ids.values())
        if not rankings:
            return [], 1, no_update, None, no_update
        address = Address.parse(choices)
        ranking, sort = listed_ranking(scene, address), list(sorting(address))
        before = listed["key"] if listed else None
        # Told by the values, since a choice may arrive together with a result or a selection.
        switched = before and level not in (before[0], ranking.units.level)
        if triggers == {"explore-table-level"} or (switched and scene.review.at(level or "")):
            navigate(list=None if level == rankings[0].units.level else level)
            raise PreventUpdate
        turned = listed is not None and page != listed["page"]
        found = listing(scene, ranking, address)
        key = [ranking.units.level, state["query"], sort, stage(scene.jobs)]
        if key != before:
            direction = "desc" if sort[1] else "asc"
            columns = [
                column | {"sort": direction if column["colId"] == sort[0] else None}
                for column in column_definitions(ranking)
            ]
            set_props("explore-table", {"columnDefs": columns})
            set_props("explore-table-title", {"children": found.title})
            set_props("explore-table-level", found.switch(rankings))
            set_props("explore-page", {"total": found.pages})
        # More results for the same view leave the reader on the same page and line.
        anew = before is None or key[:-1] != before[:-1]
        resorted = before is not None and sort != before[2]
        page = 1 if anew else min(page or 1, found.pages)
        rows = picked.rows if picked else None
        top = None if not (anew or turned) and triggers == {"explore-state"} else 0
        if rows is not None and not resorted and not turned:
            place = found.place(rows, page)
            page, top = (page, 0) if place is None else (place // PAGE_SIZE + 1, place % PAGE_SIZE)
        now, lit = {"key": key, "page": page}, found.lit(page, rows)
        marks = {"top": top, "lines": lit}
        if now == listed:
            return no_update, no_update, no_update, no_update, marks
        return found.records(page, rows), page, ranking.units.level, now, marks

    app.clientside_callback(
        ClientsideFunction("explore", "lightTable"),
        Input("explore-lit", "data"),
        prevent_initial_call=True,
    )
