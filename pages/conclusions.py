"""The Conclusions page: do the sign and significance of a test survive?"""

from typing import Any

from dash import ClientsideFunction, Dash, Input, Output, State, dcc, html
from dash.development.base_component import Component

from influence_core.analyses.description import choices_of
from influence_core.analyses.schedule import summary_status
from influence_ui.address import Address
from influence_ui.components import notice, page_frame
from influence_ui.conclusions import actions, builder, controls, detail, ids, overview
from influence_ui.conclusions.question import Question
from influence_ui.explore.overview import nothing_yet
from influence_ui.model.remedies import offer
from influence_ui.navigation import ADDRESS_INPUT, ADDRESS_STATE
from influence_ui.polling import Slot
from influence_ui.server import workspace

BODY = Slot("conclusions-body")


def layout(address: Address) -> Component:
    if not address.analysis or not (analysis := workspace().analysis(address.analysis)).formula:
        return nothing_yet(address)
    choices = choices_of(analysis)
    frame = page_frame(
        "Does the conclusion survive?",
        " · ".join(
            [
                *filter(None, [analysis.words.model]),
                analysis.upload.name,
                choices.formula,
                *choices.estimator,
                *choices.qualifiers,
            ]
        ),
        ids.REPORT.layout(),
        BODY.layout(),
        dcc.Store(id=ids.WANTED),
        dcc.Store(id="conclusions-analysis", data=analysis.id),
        dcc.Download(id=ids.FILE),
        actions=actions.downloads(),
    )
    return html.Div(frame, className="conclusions", **{"data-analysis": analysis.id})


def register(app: Dash) -> None:
    parts = (ids.SCOPE, ids.QUERY, ids.SELECTED, ids.WIDTH)
    app.clientside_callback(
        ClientsideFunction("conclusions", "split"),
        [Output(store, "data") for store in parts],
        ADDRESS_INPUT,
        State("conclusions-analysis", "data"),
        *(State(store, "data") for store in parts),
    )

    @BODY.filled_by(app, Input("conclusions-analysis", "data"), ADDRESS_STATE)
    def show_body(slot: Slot.Turn, analysis_id: str, address: str) -> Any:
        analysis = workspace().analysis(analysis_id)
        status = summary_status(workspace(), analysis, slot.pressed, 0.4)
        slot.running = status.state == "running"
        if remedy := offer(status.error):
            return notice(status.message, "error", action=remedy)
        if not status.done:
            return slot.waiting(status)
        asked = Question.of(address)
        # Dash drops a waiting callback quietly only if all its inputs go at once, so the stores
        # come and go with the cards that read them.
        stores = (dcc.Store(id=name) for name in ids.STORES)
        return [
            overview.layout(asked),
            builder.layout(asked),
            detail.layout(),
            *stores,
        ]

    for part in (overview, controls, builder, detail, actions):
        part.register(app)
