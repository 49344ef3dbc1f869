"""The Share button in the header, and its dialog."""

from collections.abc import Sequence
from typing import Any

import dash_mantine_components as dmc
from dash import ClientsideFunction, Dash, Input, Output, dcc, html
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from influence_core.analyses import Analysis, ServiceError, batch, extracts, papers
from influence_core.analyses.schedule import Request
from influence_core.design.values import listing
from influence_core.errors import DataError, FormulaError, ModelError
from influence_ui.address import HOME, PAPER, Address
from influence_ui.components import icon, notice
from influence_ui.formatting import count
from influence_ui.navigation import ADDRESS_INPUT
from influence_ui.paper.gathered import Gathered
from influence_ui.paper.results import name_of
from influence_ui.polling import Slot
from influence_ui.server.context import web_settings, workspace
from influence_ui.sharing import terms, views
from influence_ui.shell import ROUTE

_OPEN, _DIALOG, _CHOICE, _HERE, _LINK, _COPY = (
    f"share-{name}" for name in ("open", "dialog", "choice", "here", "link", "copy")
)
_OFFER = Slot("share-offer")
COLUMNS, WHOLE = "columns", "whole"
_CHOICES = (
    (COLUMNS, "Only the model's columns", "A copy with the same estimates and influence."),
    (WHOLE, "The whole file", "Every column, row and sheet, as it was uploaded."),
)


def share_button() -> Component:
    radios = [
        dmc.Radio(id=f"share-{value}-radio", value=value, label=label, description=text)
        for value, label, text in _CHOICES
    ]
    choice = dmc.RadioGroup(
        html.Div(radios, className="share-choices"),
        id=_CHOICE,
        label="Data to share",
        value=COLUMNS,
    )
    dialog = dmc.Modal(
        html.Div([choice, _OFFER.layout()], className="stack"),
        id=_DIALOG,
        title="Share this analysis",
        size=700,
        closeButtonProps={"aria-label": "Close"},
        classNames={"title": "dialog-title"},
    )
    button = dmc.Button(
        "Share", id=_OPEN, leftSection=icon("link"), variant="default", size="xs", display="none"
    )
    return html.Div([button, dialog, dcc.Store(id=_HERE)])


def register(app: Dash) -> None:
    def call(name: str, *dependencies: Any, **options: Any) -> None:
        app.clientside_callback(ClientsideFunction("sharing", name), *dependencies, **options)

    call("offer", Output(_OPEN, "display"), ADDRESS_INPUT, Input(ROUTE, "data"))
    call(
        "open",
        Output(_HERE, "data"),
        Output(_CHOICE, "value"),
        Output(_DIALOG, "opened"),
        Input(_OPEN, "n_clicks"),
        Input(_CHOICE, "value"),
        prevent_initial_call=True,
    )
    call("copy", Input(_COPY, "n_clicks"), prevent_initial_call=True)
    _OFFER.filled_by(app, Input(_HERE, "data"))(offer)


def offer(slot: Slot.Turn, here: dict[str, Any] | None) -> Any:
    """`here` holds the browser's `link`, the `choice`, and whether it shows a `paper`."""
    if not here:
        raise PreventUpdate
    space, address = workspace(), Address.parse(here["link"])
    if here.get("paper"):
        return _offer_paper(slot, here, Gathered.of(space, address))
    analysis, link = space.analysis(address.analysis or ""), here["link"]
    if in_paper := bool(address.get(PAPER)):
        address = address.without_paper()
        link = _link(here, address)
    in_bar = "the whole paper, with all its files" if in_paper else "the whole file"
    if here["choice"] == WHOLE:
        exposed = terms.whole_file(analysis.upload, in_bar if in_paper else None)
        return [notice(exposed, _tone("warning")), *_means(link, address)]
    if not analysis.formula:
        return notice("These data have no model yet. Fit one first, or share the whole file.")
    asked = {"levels": views.levels(address), "tests": views.tests(address)}
    status = slot.ask(analysis, extracts.extract, **asked)
    if isinstance(status.error, DataError | FormulaError | ModelError):  # as it would be again
        return notice(status.message, "error", title="No link was made.")
    if not status.done:
        return slot.waiting(status)
    shared = extracts.share(space, analysis, status.value)
    address = views.without_tests(address, status.value.lacking)
    view = views.without(address, status.value.others).changed(analysis=shared.id)
    link = _link(here, view)
    shown = [_columns(analysis, status.value, view.choices != address.choices), *_means(link, view)]
    if shared.id != analysis.id or in_paper:
        shown.insert(2, _use_this_link(in_bar))
    return shown


def _offer_paper(slot: Slot.Turn, here: dict[str, Any], paper: Gathered) -> Any:
    assert paper.stored
    usable = {p: a for p, a in enumerate(paper.analyses) if isinstance(a, Analysis)}
    if here["choice"] == WHOLE:
        view, uploads = paper.home(paper.stored), [one.upload for one in usable.values()]
        exposed = notice(terms.whole_files(uploads), _tone("warning"))
        return [exposed, *_means(_link(here, view), view)]
    jobs = [
        (analysis, Request(extracts.extract, {"tests": paper.entries[place].focus}))
        for place, analysis in usable.items()
    ]
    statuses = batch.advance(paper.space, jobs, slot.pressed, 0.4)
    status = batch.overall(statuses, "Copying the models' columns")
    slot.running = status.state == "running"
    status = next((one for one in statuses if isinstance(one.error, ServiceError)), status)
    if not status.done:
        return slot.waiting(status)
    made = {place: one.value for place, one in zip(usable, statuses, strict=True) if one.done}
    if not made:
        reason = statuses[0].message if statuses else "None of this paper's models is here."
        return notice(reason, "error", title="No link was made.")
    places = range(len(paper.entries))
    shared = papers.share(paper.space, paper.stored, [made.get(place) for place in places])
    view, left_out = paper.home(shared), [name_of(paper, p) for p in places if p not in made]
    shown = [_columns_of_paper(list(made.values()), left_out), *_means(_link(here, view), view)]
    if shared.id != paper.stored.id:
        shown.insert(2, _use_this_link("the whole files"))
    return shown


def _link(here: dict[str, Any], view: Address) -> str:
    return here["link"].partition("?")[0] + view.link(HOME).removeprefix("./")


def _use_this_link(in_bar: str) -> Component:
    return notice(f"Use this link. The one in the address bar gives {in_bar}.", _tone("warning"))


def _tone(kind: Any) -> Any:
    """On one's own computer a link reaches nobody else."""
    return kind if web_settings().shared else "info"


def _columns(analysis: Analysis, made: extracts.Extract, plainer: bool) -> Component:
    rest = ["Rows that the model leaves out or sets aside are among them."]
    rest += ["Rows that the Data page's filter removed are not."] * bool(analysis.reading.where)
    if made.others:
        rest.append(f"The copy omits {count(len(made.others), 'other column')}.")
    rest += ["Plots that use one of those return to their defaults."] * plainer
    what = f"{count(len(made.columns), 'column')}, in {count(made.rows, 'row')}"
    return _exposed(what, made.columns, rest)


def _columns_of_paper(made: Sequence[extracts.Extract], left_out: Sequence[str]) -> Component:
    columns = list(dict.fromkeys(name for one in made for name in one.columns))
    rest = ["Each model has a copy of its own columns, with the rows that it leaves out."]
    rest += [f"No copy could be made for {listing(left_out, 4)}."] * bool(left_out)
    return _exposed(count(len(columns), "column"), columns, rest)


def _exposed(what: str, columns: Sequence[str], rest: list[str]) -> Component:
    return html.Div(
        [
            html.P(f"{terms.audience()} can see and download {what}:"),
            html.Ul([html.Li(name) for name in columns], id="share-columns", tabIndex="0"),
            html.P(" ".join(rest), className="help"),
        ],
        className="share-exposed",
    )


def _means(link: str, address: Address) -> list[Component]:
    what, restored = "analysis", "data, model, scheme, what is set aside and the selection"
    if address.get(PAPER):
        what, restored = "paper", "data and the models, with their stars and names"
    field = dmc.TextInput(
        id=_LINK,
        value=link,
        label="Link to this view",
        description=f"It restores the {restored}.",
        readOnly=True,
        flex=1,
    )
    advice = (
        "To keep a copy, or to move it to another server, download it as one file."
        if web_settings().shared
        else f"The link works only on this computer. To send the {what}, download it as one file."
    )
    download = html.A(
        [icon("download"), f"Download {what}"],
        href=address.link("download"),
        download="",
        className="button",
    )
    rights = "Others can explore and make their own versions, but cannot change or delete yours."
    return [
        html.Div([field, dmc.Button("Copy", id=_COPY, w=88)], className="share-link"),
        html.P(f"{rights} {terms.retention()}", className="help"),
        html.Div(
            [html.P(f"{advice} It holds the same data, and opens on any Data page."), download],
            className="share-file",
        ),
    ]
