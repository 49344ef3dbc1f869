"""What the page's gestures and its download buttons do."""

import re
from pathlib import PurePath
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, Output, State, ctx, dcc, html, set_props
from dash.development.base_component import Component
from dash.exceptions import PreventUpdate

from influence_core.analyses import tasks as core_tasks
from influence_core.analyses.schedule import finding_jobs
from influence_core.conclusions import Step, apply_steps
from influence_core.design import units_for
from influence_core.design.units import ROW
from influence_core.errors import InfluenceError, ModelError
from influence_ui.address import Address, Selection
from influence_ui.components import icon, notice
from influence_ui.components.findings import ADD_SLOPE
from influence_ui.conclusions import for_print, sections, tasks
from influence_ui.conclusions.ids import (
    ERROR,
    FIGURE,
    FIGURE_WANTED,
    FILE,
    GESTURE,
    IDS,
    REPORT,
    WANTED,
)
from influence_ui.conclusions.question import Question
from influence_ui.explore.selection import lassoed, search
from influence_ui.navigation import ADDRESS_STATE, navigate
from influence_ui.polling import Slot
from influence_ui.reporting.task import report
from influence_ui.server import workspace


def downloads() -> Component:
    kinds = (("xlsx", "Tables (xlsx)", "default"), ("html", "Report", "filled"))
    buttons = [
        dmc.Button(label, id=f"conclusions-{kind}", leftSection=icon("download"), variant=variant)
        for kind, label, variant in kinds
    ]
    return html.Div(buttons, className="conclusions-downloads")


def register(app: Dash) -> None:
    REPORT.filled_by(app, Input(WANTED, "data"))(_deliver)
    FIGURE.filled_by(app, Input(FIGURE_WANTED, "data"))(for_print.deliver)
    app.callback(
        Output(ERROR, "children"),
        Input(GESTURE, "data"),
        Input(IDS, "n_submit"),
        State(IDS, "value"),
        ADDRESS_STATE,
        prevent_initial_call=True,
    )(_act)

    @app.callback(
        Output(WANTED, "data"),
        Input("conclusions-html", "n_clicks"),
        Input("conclusions-xlsx", "n_clicks"),
        ADDRESS_STATE,
        prevent_initial_call=True,
    )
    def want(html_clicks: int | None, xlsx_clicks: int | None, address: str) -> list[Any]:
        if not (html_clicks or xlsx_clicks):
            raise PreventUpdate
        return [ctx.triggered_id.rpartition("-")[2], address, html_clicks, xlsx_clicks]


def _act(gesture: dict[str, Any] | None, _: int, typed: str | None, address: str) -> Any:
    try:
        asked = Question.of(address)
        design, picked = asked.model.design, asked.picked
        if ctx.triggered_id != GESTURE or gesture is None:
            levels = dict.fromkeys([asked.view.level, ROW, *design.groupings])
            navigate(selection=search(typed or "", [units_for(design, level) for level in levels]))
        elif gesture["action"] == "open":
            navigate(**asked.opening(gesture["test"]))
        elif gesture["action"] == "remove":
            navigate(**asked.removing(gesture["test"]))
        elif gesture["action"] == "select":
            navigate(selection=Selection.of(gesture["level"], gesture["labels"]))
        elif gesture["action"] == ADD_SLOPE:
            branch = asked.space.branch(asked.analysis, formula=gesture["formula"])
            navigate(analysis=branch.id, remedy=None, calibrate=None, detail=1, **asked.held)
        elif gesture["action"] == for_print.ACTION:
            set_props(FIGURE_WANTED, {"data": [address, *gesture["labels"]]})
        elif gesture["action"] == "lasso":
            plot = sections.plot_of(asked)
            navigate(selection=lassoed(plot, gesture) if plot else None)
        elif gesture["action"] == "clear" or picked is None:
            navigate(selection=None)
        else:
            step = Step(gesture["action"], picked.units.level, tuple(picked.labels))
            apply_steps(design, [step])  # a step that cannot be taken is not stored
            branch = asked.space.branch(asked.analysis, steps=(*asked.analysis.steps, step))
            navigate(analysis=branch.id, selection=None, within=None, whatif=1, **asked.held)
    except InfluenceError as error:
        return notice(str(error), "error")
    return None


def _deliver(slot: Slot.Turn, wanted: list[Any] | None) -> Any:
    """It asks for the page's own jobs first, so that none is done twice."""
    if not wanted:
        return None
    kind, analysis = wanted[0], workspace().analysis(Address.parse(wanted[1]).analysis or "")
    if not (status := slot.ask(analysis, core_tasks.summary)).done:
        return slot.waiting(status)
    asked = Question.of(wanted[1])
    view, upload = asked.view, analysis.upload
    levels = dict.fromkeys([view.level, *view.groupings])
    for job in finding_jobs(levels, asked.confidence, view.further).values():
        if not (status := slot.ask(analysis, job.task, **job.arguments)).done:
            return slot.waiting(status)
    tests, reasons = [], []
    for key in asked.listed:
        status = slot.ask(analysis, tasks.full_test, test=key, confidence=asked.confidence)
        if isinstance(status.error, ModelError):
            reasons.append(status.message)
            continue
        for check in (core_tasks.one_unit, tasks.overturn, tasks.joint):
            if status.done:
                status = slot.ask(analysis, check, test=key, **asked.scope)
        if not status.done:
            return slot.waiting(status)
        tests.append(key)
    if not tests:
        return notice(f"There is no test to report. {reasons[0]}", "error")
    status = slot.ask(
        analysis,
        report,
        kind=kind,
        name=upload.name,
        example=upload.example,
        question=asked.scope | {"tests": tests, "focus": asked.marked},
        local=view.local,
        benchmark=view.benchmark,
        calibration=view.calibration if view.calibrate else None,
    )
    if not status.done:
        return slot.waiting(status)
    name = re.sub(r"[^\w-]+", "-", PurePath(upload.name).stem) + f"-report.{kind}"
    set_props(FILE, {"data": dcc.send_bytes(status.value, name)})
    if not reasons:
        set_props(WANTED, {"data": None})
    return [notice(reason, "warning", title="A test was left out.") for reason in reasons]
