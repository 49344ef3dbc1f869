"""A visitor's own analyses, for the Data page: open one, or delete one."""

import json
from contextlib import suppress
from datetime import datetime
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Dash, Input, Output, State, ctx, dcc, html, no_update
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from influence_core.analyses import Analysis, NotFound, papers, tasks
from influence_core.analyses.catalog import Remains
from influence_core.analyses.description import choices_of
from influence_core.analyses.records import plain
from influence_core.design.values import listing
from influence_core.errors import DamageError, DataError, InfluenceError
from influence_core.tables.saved.file import SINGLE
from influence_core.tables.sources import is_document
from influence_ui.address import HOME, PAPER, Address
from influence_ui.components import card, folded, notice
from influence_ui.data.chosen import differences
from influence_ui.formatting import count
from influence_ui.navigation import ADDRESS_STATE, navigate
from influence_ui.server.context import url, workspace
from influence_ui.sharing import terms

_LIST, _DIALOG, _QUESTION, _CHOSEN, _CONFIRM, _KEEP = (
    f"recent-{name}" for name in ("list", "dialog", "question", "chosen", "confirm", "keep")
)
_DELETE = "recent-delete"
_SHOWN, _VERSIONS = 5, 30


def recent_analyses() -> Component:
    buttons = [
        dmc.Button("Keep", id=_KEEP, variant="default"),
        dmc.Button("Delete", id=_CONFIRM, color="#b3261e"),
    ]
    dialog = dmc.Modal(
        html.Div([html.P(id=_QUESTION), dmc.Group(buttons, justify="end")], className="stack"),
        id=_DIALOG,
        title="Delete for good?",
        closeButtonProps={"aria-label": "Close"},
        classNames={"title": "dialog-title"},
    )
    return card(
        "Your recent analyses",
        html.Div(_entries(), id=_LIST),
        dcc.Store(id=_CHOSEN),
        dialog,
        help=f"Only this browser sees this list. {terms.retention()}",
        className="recent",
    )


def register(app: Dash) -> None:
    @app.callback(
        Output(_DIALOG, "opened"),
        Output(_QUESTION, "children"),
        Output(_CHOSEN, "data"),
        Input({_DELETE: ALL}, "n_clicks"),
        Input(_KEEP, "n_clicks"),
        prevent_initial_call=True,
    )
    def ask(*_: Any) -> tuple[bool, Any, str | None]:
        if len(ctx.triggered) != 1 or not ctx.triggered[0]["value"]:  # the list was only redrawn
            raise PreventUpdate
        if ctx.triggered_id == _KEEP:
            return False, no_update, None
        chosen = ctx.triggered_id[_DELETE]
        return True, _question(chosen), chosen

    @app.callback(
        Output(_LIST, "children"),
        Output(_DIALOG, "opened", allow_duplicate=True),
        Input(_CONFIRM, "n_clicks"),
        State(_CHOSEN, "data"),
        ADDRESS_STATE,
        prevent_initial_call=True,
    )
    def delete(clicks: int | None, chosen: str | None, address: str | None) -> tuple[Any, bool]:
        if not clicks or not chosen:
            raise PreventUpdate
        fault = None
        try:
            if group := _group(chosen):
                workspace().delete(group[0])
                papers.remove_emptied(workspace())
            elif remains := _remains(chosen):
                workspace().delete_remains(remains)
        except InfluenceError as error:
            fault = notice(str(error), "error")
        if _is_gone(Address.parse(address).analysis):
            navigate(HOME, reset=True, replace=True)
        return [fault, *_entries()], False


def _is_gone(analysis_id: str | None) -> bool:
    try:
        return analysis_id is not None and not workspace().analysis(analysis_id)
    except NotFound:
        return True
    except DamageError:
        return False


def _group(analysis_id: str) -> list[Analysis] | None:
    """From the list, which holds even an analysis whose data file is too damaged to open."""
    groups = workspace().recent()
    return next((group for group in groups if analysis_id in [a.id for a in group]), None)


def _remains(upload_id: str) -> Remains | None:
    return next((one for one in workspace().remains() if one.upload_id == upload_id), None)


def _question(chosen: str) -> str:
    own, group = workspace(), _group(chosen)
    if group is None:
        if remains := _remains(chosen):
            return _question_about(remains)
        return "This analysis is already gone. Delete takes it off the list."
    if group[0].members:
        whose = "every version" if group[0].upload.owner == own.visitor else "your versions"
        return f"This deletes {whose} of this paper, with their links. Its data and models stay."
    upload, versions = group[0].upload, len(_versions(group))
    yours = "your analysis" if versions == 1 else f"all {versions} of your analyses"
    if upload.owner != own.visitor:
        return (
            f"This deletes {yours} of {upload.name}, and links to your work will stop working. "
            "The data and the original analysis stay with the person who shared them."
        )
    return (
        f"This deletes {upload.name} from the server, with {yours} of it. "
        "Links to it will stop working, and so will versions that others have made from them."
    )


def _question_about(remains: Remains) -> str:
    name = remains.name or "the file"
    if not remains.whole:
        return f"This deletes your damaged analyses of {name}. The data and your other ones stay."
    if not remains.owned:
        return f"This deletes what is left of your analyses of {name}. The data are not deleted."
    return (
        f"This deletes {name} from the server, with what is left of your analyses of it and the "
        "versions that others have made from them."
    )


def _versions(group: list[Analysis]) -> list[Analysis]:
    """Those with a model, or else the latest draft. Choices made in another order are the same."""
    distinct: dict[str, Analysis] = {}
    for analysis in (analysis for analysis in group if analysis.formula):
        choices = [plain(analysis.inputs), list(analysis.reading.derive)]  # their order matters
        distinct.setdefault(json.dumps(choices, sort_keys=True), analysis)
    return list(distinct.values()) or group[:1]


def _is_refused(group: list[Analysis]) -> bool:
    """Whether the file has never been read. It is stored all the same, until it is deleted."""
    if len(group) > 1 or group[0].formula:
        return False
    if (models := workspace().peek(group[0], tasks.saved_models)) and models.value:
        return False
    status = workspace().peek(group[0], tasks.table)
    if status is not None:
        return isinstance(status.error, DataError)
    with suppress(OSError):  # the job's record is gone, but a picture shows in its first bytes
        return is_document(workspace().path(group[0].upload))
    return False


def _entries() -> list[Component]:
    entries = list(map(_damaged_entry, workspace().remains()))
    refused: list[Component] = []
    for group in workspace().recent():
        if group[0].members:
            entries.append(_paper_entry(group[0]))
        else:
            (refused if _is_refused(group) else entries).append(_entry(_versions(group)))
    shown, older = entries[:_SHOWN], entries[_SHOWN:]
    if not entries:
        shown = [html.P("Nothing yet. Each analysis is saved here as you go.", className="help")]
    if older:
        shown.append(folded(count(len(older), "older file"), *older))
    if refused:
        shown.append(folded(f"{count(len(refused), 'file')} that could not be read", *refused))
    return shown


def _entry(versions: list[Analysis]) -> Component:
    latest, others = versions[0], versions[1 : _VERSIONS + 1]
    upload = latest.upload
    origin = "Example" if upload.example else ""
    if upload.owner != workspace().visitor:
        origin = "Shared with you"
    heading = [
        dcc.Link(upload.name, href=_link(latest), className="recent-name"),
        html.Span(" · ".join(filter(None, (origin, _day(latest)))), className="help"),
    ]
    lines = [html.Div(heading, className="row"), html.P(_summary(latest, latest))]
    if others:
        links = [dcc.Link(_summary(other, latest), href=_link(other)) for other in others]
        lines.append(folded(count(len(others), "earlier version"), *links))
    return _deletable(lines, latest.id, upload.name)


def _paper_entry(paper: Analysis) -> Component:
    name = f"Paper of {count(len(paper.members), 'model')}"
    link = url(Address().changed(paper=paper.id).link(PAPER).removeprefix("."))
    origin = ["Shared with you"] * (paper.upload.owner != workspace().visitor)
    heading = [
        dcc.Link(name, href=link, className="recent-name"),
        html.Span(" · ".join([*origin, _day(paper)]), className="help"),
    ]
    files: dict[str, None] = {}
    for entry in paper.members:
        with suppress(InfluenceError):  # unlike `papers.opened`, this does not put off its expiry
            files[workspace().service.store.analysis(entry.analysis).upload.name] = None
    sources = f"From {listing(files, 4)}" if files else "None of its models is here"
    lines = [html.Div(heading, className="row"), html.P(sources, className="help")]
    return _deletable(lines, paper.id, name)


def _damaged_entry(remains: Remains) -> Component:
    name = remains.name or "A file whose name is lost"
    heading = [html.Span(name, className="recent-name"), html.Span("Damaged", className="help")]
    what = "this file" if remains.name is None else "an analysis of this file"
    text = f"The record of {what} is damaged. Whoever runs the server may have a backup of it."
    lines = [html.Div(heading, className="row"), html.P(text, className="help")]
    return _deletable(lines, remains.upload_id, f"what is damaged: {name}")


def _deletable(lines: list[Any], chosen: str, name: str) -> Component:
    delete = dmc.Button(
        "Delete",
        id={_DELETE: chosen},
        variant="subtle",
        size="compact-sm",
        **{"aria-label": f"Delete {name}"},
    )
    return html.Div([html.Div(lines), delete], className="recent-entry")


def _link(analysis: Analysis) -> str:
    page = "explore" if analysis.formula else HOME
    return url(Address(analysis.id).link(page).removeprefix("."))


def _summary(analysis: Analysis, latest: Analysis) -> list[Component]:
    """Of the file's reading, only what differs from the `latest` version's."""
    if not analysis.formula:
        return [html.Span("No model yet", className="help")]
    choices = choices_of(analysis)
    facts = [*choices.estimator, *choices.qualifiers]
    if analysis.reading.model not in (None, SINGLE):
        facts.append(f"from {analysis.reading.model}")
    facts += differences(analysis.reading, latest.reading)
    details = html.Span("".join(f" · {fact}" for fact in facts), className="help")
    return [html.Code(analysis.formula), details]


def _day(analysis: Analysis) -> str:
    moment = datetime.fromisoformat(analysis.created).astimezone()
    return f"{moment.day} {moment:%B %Y}"
