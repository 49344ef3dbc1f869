"""The Paper page: the findings of several models, and the supplement for the referee."""

import secrets
from dataclasses import replace
from typing import Any

import dash_mantine_components as dmc
from dash import ClientsideFunction, Dash, Input, Output, State, ctx, dcc, html, no_update
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from influence_core.analyses import Analysis, ServiceError, Status
from influence_core.analyses.schedule import Request, attend
from influence_core.conclusions.paper import Paper
from influence_core.errors import InfluenceError
from influence_ui.address import PAPER, Address
from influence_ui.components import card, empty_state, failed, icon, link_button, notice, page_frame
from influence_ui.components.words import RENAMED
from influence_ui.formatting import count
from influence_ui.navigation import ADDRESS_INPUT
from influence_ui.paper import adding, edits
from influence_ui.paper.gathered import Gathered
from influence_ui.paper.results import Results
from influence_ui.paper.task import supplement
from influence_ui.polling import one_more, pressed, waiting
from influence_ui.server import workspace

_STORES = ("view", "press", "gesture", "answer", "wanted", "delivered")
_JOB = "paper-job"
_MOST_RECURRING = 3


def layout(address: Address) -> Component:
    visited = address.analysis  # which a stored paper may outlast
    if not (address.get(PAPER) or (visited and workspace().analysis(visited).formula)):
        text = "Open or fit a model first. Its findings appear here, and you can then add others."
        start = link_button("Go to the Data page", address.link("data"))
        return empty_state("No models yet", text, start, page=True)
    Gathered.of(workspace(), address)  # a link that leads nowhere has a page of its own
    table = {"namespace": "influencePaper", "type": "PaperTable", "props": {"id": "paper-table"}}
    downloads = [
        dmc.Button(label, id=f"paper-{kind}", leftSection=icon("download"), variant=variant)
        for kind, label, variant in (
            ("html", "HTML", "default"),
            ("docx", "Supplement (Word)", "filled"),
        )
    ]
    frame = page_frame(
        "Your paper",
        "Whether each result rests on a few units, and the supplement for the referee.",
        html.Div(id="paper-fault", className="stack"),
        html.Div(id="paper-notices", className="stack"),
        html.Div(id="paper-recurring", className="stack"),
        card(
            "Results",
            table,
            help="Star the effects that your paper reports. A model without stars reports all.",
            # In the heading, so that no row moves under the pointer when a star starts a job.
            actions=[html.Div(id="paper-jobs"), adding.button()],
        ),
        html.Div(_reply_card(), id="paper-letter", hidden=True),
        adding.dialog(),
        *(dcc.Store(id=f"paper-{name}") for name in _STORES),
        dcc.Store(id="paper-drawn", data=secrets.token_hex(4)),
        dcc.Interval(id="paper-poll", interval=300, max_intervals=0),
        dcc.Download(id="paper-file"),
        actions=html.Div(downloads, className="row"),
    )
    return html.Div(frame, className="paper")


def _reply_card() -> Component:
    copy = dmc.Button("Copy", id="paper-copy", variant="default", size="xs", w=88)
    return card("For the reply letter", html.Blockquote(id="paper-reply"), actions=copy)


def register(app: Dash) -> None:
    adding.register(app)
    app.clientside_callback(
        ClientsideFunction("paper", "follow"),
        Output("paper-view", "data"),
        ADDRESS_INPUT,
        Input("paper-drawn", "data"),
    )
    app.clientside_callback(
        ClientsideFunction("paper", "answered"),
        Input("paper-answer", "data"),
        prevent_initial_call=True,
    )
    app.clientside_callback(
        ClientsideFunction("paper", "renamed"), Input(RENAMED, "data"), prevent_initial_call=True
    )
    app.clientside_callback(
        ClientsideFunction("paper", "delivered"),
        Input("paper-delivered", "data"),
        prevent_initial_call=True,
    )
    app.callback(
        Output("paper-answer", "data"),
        Output("paper-fault", "children"),
        Input("paper-gesture", "data"),
    )(_answer)
    app.callback(
        output={
            "table": Output("paper-table", "shown"),
            "notices": Output("paper-notices", "children"),
            "recurring": Output("paper-recurring", "children"),
            "jobs": Output("paper-jobs", "children"),
            "reply": Output("paper-reply", "children"),
            "no_reply": Output("paper-letter", "hidden"),
            "copy": Output("paper-copy", "children"),
            "file": Output("paper-file", "data"),
            "delivered": Output("paper-delivered", "data"),
            "polls": Output("paper-poll", "max_intervals"),
        },
        inputs=[
            Input("paper-poll", "n_intervals"),
            Input("paper-press", "data"),
            Input("paper-view", "data"),
            Input("paper-wanted", "data"),
            State("paper-delivered", "data"),
        ],
    )(_show)


def _answer(gesture: dict[str, Any] | None) -> tuple[dict[str, Any], Component | None]:
    if not gesture:
        raise PreventUpdate
    try:
        link = edits.act(Gathered.of(workspace(), Address.parse(gesture["address"])), gesture)
    except InfluenceError as error:
        return {"nonce": gesture["nonce"]}, notice(str(error), "error")
    return {"nonce": gesture["nonce"], "link": link}, None


def _show(
    ticks: int | None,
    press: list[Any] | None,
    view: dict[str, Any] | None,
    wanted: list[Any] | None,
    delivered: list[Any] | None,
) -> dict[str, Any]:
    """`wanted` is the kind of supplement that was last asked for, and when."""
    if not view:
        raise PreventUpdate
    shown: dict[str, Any] = dict.fromkeys(("table", "reply", "file", "delivered"), no_update)
    shown |= {
        "notices": None,
        "jobs": None,
        "recurring": None,
        "no_reply": True,
        "copy": "Copy",
        "polls": 0,
    }
    button = pressed("paper", press)
    try:
        gathered = Gathered.of(workspace(), Address.parse(view["address"]))
    except InfluenceError as error:
        return shown | {"table": None, "notices": notice(str(error), "error")}
    results = Results.of(gathered, view["expanded"], button)
    is_asked = "paper-wanted" in ctx.triggered_prop_ids.values()
    if is_asked and results.status.state == "cancelled":
        results = Results.of(gathered, view["expanded"], "retry")
    paper, status = results.paper(), results.status
    shown["table"] = results.table(paper) | {"address": view["address"]}
    shown["notices"] = _outsider(gathered)
    # While a star's job runs the note stays, or the rows would move.
    shown["recurring"] = no_update if status.state == "running" else None
    if status.done and any(member.rows for member in paper.members):
        shown |= {"reply": paper.reply, "no_reply": False, "recurring": _recurring(paper)}
    if wanted and wanted != delivered and status.done:
        status = _supplement(results, paper, wanted[0], button or ("retry" if is_asked else None))
        if status.done:
            file = dcc.send_bytes(status.value, f"supplement.{wanted[0]}")
            shown |= {"file": file, "delivered": wanted}
    elif wanted != delivered and status.state == "running":
        status = replace(status, message=f"{status.message}. The supplement follows.")
    if status.state == "running":
        shown["jobs"] = waiting(status, _JOB)
    else:
        shown["notices"].append(waiting(status, _JOB) or _retry_offer(results))
    return shown | {"polls": one_more(ticks, status.state == "running")}


def _supplement(results: Results, paper: Paper, kind: str, button: str | None) -> Status:
    """Its job belongs to the first member that was checked."""
    gathered = results.gathered
    pairs = zip(gathered.analyses, paper.members, strict=True)
    first = next((analysis for analysis, member in pairs if member.checked), None)
    if not isinstance(first, Analysis):
        return Status("failed", message="No model could be checked, so there is no supplement.")
    members = [
        {"name": m.name, "source": m.source, "failure": m.failure}
        | {"analysis": entry.analysis, "focus": entry.focus}
        for m, entry in zip(paper.members, gathered.entries, strict=True)
    ]
    asked = {"kind": kind, "members": members, "confidence": paper.confidence}
    return attend(gathered.space, first, Request(supplement, asked), button, 0.5)


def _retry_offer(results: Results) -> Component | None:
    """A model's own fault would only come again."""
    faults = sum(isinstance(status.error, ServiceError) for status in results.marked.values())
    text = f"The server could not finish {count(faults, 'model')}."
    return failed(text, {_JOB: "retry"}) if faults else None


def _recurring(paper: Paper) -> list[Component]:
    sentences = paper.recurring
    if len(sentences) > _MOST_RECURRING:
        sentences = [*sentences[:_MOST_RECURRING], "The table shows further units that recur."]
    return [notice("\n".join(sentences))] if sentences else []


def _outsider(gathered: Gathered) -> list[Component]:
    if not gathered.outsider:
        return []
    add = dmc.Button("Add it", id="paper-add-visited", variant="default", size="compact-sm")
    title = "The model that you were looking at is not in this paper."
    return [notice(adding.described(gathered.outsider), title=title, action=add)]
