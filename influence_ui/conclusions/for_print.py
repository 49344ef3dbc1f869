"""The menu that downloads the open test's figure for print, and the job that draws it."""

import re
from pathlib import PurePath
from typing import Any

import dash_mantine_components as dmc
from dash import dcc, html, set_props
from dash.development.base_component import Component

from influence_core.analyses import Job, task, tasks
from influence_core.conclusions.focus import further_tests
from influence_core.errors import ModelError
from influence_core.inference.titles import title_of
from influence_ui.components import icon
from influence_ui.conclusions.ids import FIGURE_WANTED, FILE
from influence_ui.conclusions.question import Question
from influence_ui.figures.printed import FORMATS, WIDTHS
from influence_ui.polling import Slot
from influence_ui.reporting.effect import effect_figure

ACTION = "figure"
_COLUMNS = {1: "One column", 2: "Two columns"}


@task(worded=True)
def printed_figure(
    job: Job, *, level: str, test: str, confidence: float, format: str, columns: int
) -> bytes:
    design, asked = job.model.design, tasks.hypothesis_of(job, test)
    scope: dict[str, Any] = {"level": level, "confidence": confidence}
    table = job.result(tasks.one_unit, test=test, **scope)
    for finding in job.result(tasks.findings, further=further_tests(design, [asked]), **scope):
        if finding.hypothesis == asked:
            return effect_figure(finding, table, title_of(design, asked)).as_bytes(format, columns)
    raise ModelError(f"The fit gives no test of {asked.name}. Open another test.")


def menu() -> Component:
    """A click becomes a gesture of the page, whose label is the format and the columns."""
    items = []
    for columns, title in _COLUMNS.items():
        items.append(dmc.MenuLabel(f"{title} ({WIDTHS[columns]} mm)"))
        for format in FORMATS:
            text = format.upper() + ", 300 dpi" * (format == "png")
            attributes = {"data-action": ACTION, "data-label": f"{format} {columns}"}
            attributes["aria-label"] = f"{text}, {title.lower()}"
            items.append(dmc.MenuItem(text, **attributes))
    # The wrapper gets the menu's ARIA attributes, so it must be the button itself.
    wrapper = {"component": "button", "className": "button small"}
    label = html.Span([icon("download"), " Figure for print"])
    parts = [dmc.MenuTarget(label, boxWrapperProps=wrapper), dmc.MenuDropdown(items)]
    return html.Div(
        dmc.Menu(parts, position="bottom-end", withinPortal=False), className="conclusions-print"
    )


def deliver(slot: Slot.Turn, wanted: list[str] | None) -> Any:
    """`wanted` is the address, and the label of an item of the menu."""
    if not wanted:
        return None
    asked, (format, _, columns) = Question.of(wanted[0]), wanted[1].partition(" ")
    choice = {"format": format, "columns": 2 if columns == "2" else 1}
    status = slot.ask(asked.analysis, printed_figure, **asked.arguments, **choice)
    if not status.done:
        return slot.waiting(status)
    stem = f"{PurePath(asked.analysis.upload.name).stem} {asked.test.name}"
    name = re.sub(r"[^\w]+", "-", stem)[:80].strip("-") or "figure"
    set_props(FILE, {"data": dcc.send_bytes(status.value, f"{name}.{format}")})
    set_props(FIGURE_WANTED, {"data": None})
    return None
