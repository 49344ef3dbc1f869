"""The table's callbacks."""

from typing import Any

from dash import ClientsideFunction, Dash, Input, Output, State, ctx, no_update, set_props

from influence_ui.explore.callbacks.state import SELECTION, STATE, Json, open_scene
from influence_ui.explore.scene import stage
from influence_ui.explore.table import PAGE_SIZE, column_definitions, listing


def register(app: Dash) -> None:
    @app.callback(
        Output("explore-table", "rowData"),
        Output("explore-page", "value"),
        Output("explore-table-level", "value"),
        Output("explore-listed", "data"),
        Output("explore-lit", "data"),
        STATE,
        SELECTION,
        Input("explore-sort", "data"),
        Input("explore-page", "value"),
        Input("explore-table-level", "value"),
        State("explore-listed", "data"),
    )
    def fill_table(
        state: Json, selection: str, sort: Json | None, page: int, level: str | None, listed: Any
    ) -> tuple[Any, ...]:
        scene, picked = open_scene(state, selection)
        rankings, triggers = scene.review.rankings, set(ctx.triggered_prop_ids.values())
        if not rankings:
            return [], 1, no_update, None, no_update
        before = listed["key"] if listed else None
        kept = before is not None and before[0] == scene.view.level
        ranking = (scene.review.at(level or "") if kept else None) or rankings[0]
        found = listing(scene, ranking, *((sort["column"], sort["descending"]) if sort else ()))
        key = [scene.view.level, ranking.units.level, state["query"], stage(scene.jobs)]
        if key != before:
            set_props("explore-table", {"columnDefs": column_definitions(ranking)})
            set_props("explore-table-title", {"children": found.title})
            set_props("explore-table-level", found.switch(rankings))
            set_props("explore-page", {"total": found.pages})
        # More results for the same view leave the reader on the same page and line.
        anew = before is None or key[:-1] != before[:-1]
        page = 1 if anew or "explore-sort" in triggers else min(page or 1, found.pages)
        rows = picked.rows if picked else None
        top = None if not anew and triggers == {"explore-state"} else 0
        if rows is not None and not triggers & {"explore-sort", "explore-page"}:
            place = found.place(rows, page)
            page, top = (page, 0) if place is None else (place // PAGE_SIZE + 1, place % PAGE_SIZE)
        now, lit = {"key": key, "sort": sort, "page": page}, found.lit(page, rows)
        marks = {"top": top, "lines": lit}
        if now == listed:
            return no_update, no_update, no_update, no_update, marks
        return found.records(page, rows), page, ranking.units.level, now, marks

    app.clientside_callback(
        ClientsideFunction("explore", "lightTable"),
        Input("explore-lit", "data"),
        prevent_initial_call=True,
    )
