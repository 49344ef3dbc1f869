"""The cards for the open test. assets/conclusions.js answers their buttons."""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from influence_core.analyses import Status
from influence_core.analyses import tasks as core_tasks
from influence_core.analyses.schedule import finding_jobs
from influence_core.conclusions import Step
from influence_core.conclusions.findings import assembled
from influence_core.conclusions.focus import further_tests
from influence_core.conclusions.naming import named_warnings
from influence_core.conclusions.overturning import CAUTION
from influence_core.conclusions.what_if import OWN_INTERCEPT, SET_ASIDE
from influence_core.design.units import ROW
from influence_core.design.wording import capitalised
from influence_core.diagnostics.finding_sentences import omissions
from influence_core.errors import ModelError
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.scale import reported_scale
from influence_core.inference.selection import cautions
from influence_core.inference.titles import shown_name
from influence_ui.components import Action, folded, graph, notice, notices, table
from influence_ui.components.findings import account, paragraph_of
from influence_ui.conclusions import for_print, tasks, words
from influence_ui.conclusions.question import Question
from influence_ui.figures.estimates import estimates_plot
from influence_ui.figures.interaction import TOOLS, Zooms, interactive
from influence_ui.figures.plot import Plot
from influence_ui.figures.style import config
from influence_ui.polling import Slot

PLOT = "conclusions-plot"
_LISTED, _OPENED = 12, 1012  # rows of a table, and with its fold open; the workbook has all
_AFTER_FINDING = "Waiting for the result."
_ABSENT = "conclusions-absent"  # hides the card that holds it


def later(slot: Slot.Turn, text: str = "Waiting for the overview.") -> Component:
    slot.running = True
    return html.P(text, className="help")


def _full_test(asked: Question) -> Status:
    arguments = {"test": asked.key, "confidence": asked.confidence}
    return asked.space.ask(asked.analysis, tasks.full_test, wait=0.4, **arguments)


def _in_turn(fill: Callable[..., Any]) -> Callable[..., Any]:
    """A card that leaves the workers to the overview, and is hidden if there is no such test."""

    def filled(slot: Slot.Turn, asked: Question, *more: Any) -> Any:
        if asked.overview.state == "running":
            return later(slot)
        if (status := _full_test(asked)).state == "running":
            return later(slot, _AFTER_FINDING)
        if isinstance(status.error, ModelError):
            return html.Span(className=_ABSENT)
        return fill(slot, asked, *more)

    return filled


def finding(slot: Slot.Turn, asked: Question) -> Any:
    if asked.undecided:
        return later(slot)
    status = slot.ask(asked.analysis, tasks.full_test, test=asked.key, confidence=asked.confidence)
    if isinstance(status.error, ModelError):
        return notice(status.message, "warning", title="This test cannot be made.")
    if not status.done:
        return slot.waiting(status)
    found, model, name = status.value, asked.model, shown_name(asked.test)
    shown = words.coefficients(found.coefficients, asked.confidence)
    marked = _marked(found.coefficients["coefficient"], asked.key)
    return [
        html.P(
            words.verdict(name, found.result, asked.confidence, reported_scale(model, asked.test)),
            className="conclusions-verdict",
        ),
        *notices([*named_warnings(model, asked.analysis.steps), *found.warnings]),
        *notices(cautions(model.design, asked.test), "info"),
        html.P(f"{model.description}, with {found.method}.", className="help"),
        folded("All coefficients", _table(shown, "Fixed effects", marked=marked)),
    ]


@_in_turn
def holding(slot: Slot.Turn, asked: Question) -> Any:
    """Whether the open test holds, at the level on view and then at every grouping factor."""
    design, found, waiting = asked.model.design, {}, None
    levels = dict.fromkeys([asked.view.level, *design.groupings])
    further = further_tests(design, [asked.test])
    for name, job in finding_jobs(levels, asked.confidence, further).items():
        status = slot.ask(asked.analysis, job.task, **job.arguments)
        if waiting := slot.waiting(status):
            break
        if name.startswith("findings:"):
            found[job.arguments["level"]] = status.value
    findings = assembled(design, found, [asked.test])
    unchecked = html.P(paragraph_of(omissions(findings)), className="help")
    told = [*map(account, findings.effects), unchecked if findings.unchecked else None]
    return [*told * bool(found), waiting]


def plot_of(asked: Question) -> Plot | None:
    """None until its figures are computed."""
    full, found = (
        _full_test(asked),
        asked.space.ask(asked.analysis, core_tasks.one_unit, **asked.arguments),
    )
    if not (full.done and found.done):
        return None
    units, name = asked.view.units, shown_name(asked.test)
    return estimates_plot(units, found.value, full.value.result, name, asked.confidence)


@_in_turn
def one_unit(slot: Slot.Turn, asked: Question, zooms: Zooms | None) -> Any:
    status = slot.ask(asked.analysis, tasks.full_test, test=asked.key, confidence=asked.confidence)
    if status.done:
        status = slot.ask(asked.analysis, core_tasks.one_unit, **asked.arguments)
    if not status.done or (plot := plot_of(asked)) is None:
        return slot.waiting(status)
    found, level, picked = status.value, asked.view.level, asked.picked
    rows, frame = picked.rows if picked else None, repr(asked.arguments)
    figure = interactive(plot, "estimates", frame, zooms, rows)
    tools = config("estimates", modeBarButtons=[[*TOOLS[0], "toImage"]])
    changers = words.changers(found, level, asked.confidence)
    listed = changers.index[:_OPENED]
    buttons = [_select(level, [found["unit"][i]]) for i in listed]
    changers[""], title = pd.Series(buttons, listed, object), "Units that change the conclusion"
    rest = _table(changers.iloc[_LISTED:], f"{title}, continued", limit=_OPENED - _LISTED)
    label = f"The {'p-value' if asked.test.is_term else 'estimate'} without each unit"
    return [
        html.P(words.one_unit_summary(found, level, shown_name(asked.test), asked.confidence)),
        graph(figure, label, id=PLOT, config=tools),
        for_print.menu(),
        _table(changers.head(_LISTED), title) if len(changers) else None,
        folded(f"All {len(changers):,} of them", rest) if len(changers) > _LISTED else None,
    ]


def what_if(slot: Slot.Turn, asked: Question) -> Any:
    analysis, picked = asked.analysis, asked.picked
    if picked is None and not analysis.steps:
        text = (
            "Select units in a plot or table, here or on Explore, or type their ids above. "
            "Both fits then appear side by side."
        )
        return [html.P(text, className="help")]
    if asked.undecided:
        return later(slot)
    if (full := _full_test(asked)).state == "running":
        return later(slot, _AFTER_FINDING)
    explore = dcc.Link(
        "Explore what remains", href=asked.address.link("explore"), className="button"
    )
    actions: list[Component] = [explore]
    if picked is not None:
        analysis = replace(
            analysis,
            steps=(*analysis.steps, Step(SET_ASIDE, picked.units.level, tuple(picked.labels))),
        )
        them = "it" if picked.single is not None else "them"
        actions = [_button(f"Set {them} aside", SET_ASIDE, "button primary")]
        if picked.units.level != ROW:
            own = "it its own intercept" if picked.single is not None else "each its own intercept"
            actions.append(_button(f"Keep, but give {own}", OWN_INTERCEPT))
        actions.append(_button("Clear the selection", "clear"))
    test = None if full.state == "failed" else asked.key
    status = slot.ask(analysis, tasks.comparison, test=test, confidence=asked.confidence)
    title = "; ".join(step.description for step in analysis.steps)
    shown: list[Any] = [
        html.H3(("Preview: " if picked else "") + capitalised(title)),
        slot.waiting(status),
    ]
    if status.done:
        found = status.value
        marked = _marked(found.table["parameter"], asked.key)
        sizes = "Standard errors are in brackets. The fits use {:,} and {:,} rows.".format(
            *found.sizes
        )
        shown += [
            *notices(found.warnings),
            _table(
                words.compared_tests(
                    found.tests.assign(test=[asked.test] * len(found.tests)), asked.confidence
                ),
                "The test",
            )
            if test
            else None,
            _table(words.comparison(found.table, asked.confidence), "Both fits", marked=marked),
            html.P(sizes, className="help"),
        ]
    return [*shown, html.Div(actions, className="row")]


@_in_turn
def smallest(slot: Slot.Turn, asked: Question) -> Any:
    status = slot.ask(asked.analysis, tasks.overturn, **asked.arguments)
    if not status.done:
        return slot.waiting(status)
    found = status.value
    shown = words.overturning(found).drop(columns="Remark", errors="ignore")
    shown[""] = pd.Series(
        [_select(found.level, chosen.units) if chosen else "" for chosen in found.sets.values()],
        dtype=object,
    )
    if not any(found.sets.values()):
        shown = shown[["Finding"]]
    return [
        _table(shown, "Smallest sets found"),
        *notices(found.warnings),
        notice(CAUTION),
    ]


@_in_turn
def together(slot: Slot.Turn, asked: Question) -> Any:
    # One search at a time leaves a worker free for whatever the user asks next.
    if (
        asked.space.ask(asked.analysis, tasks.overturn, wait=0.4, **asked.arguments).state
        == "running"
    ):
        return later(slot, "Waiting for the search above.")
    status = slot.ask(asked.analysis, tasks.joint, **asked.arguments)
    if not status.done:
        return slot.waiting(status)
    found, level = status.value, asked.view.level
    explained = html.P(words.JOINT_HELP, className="help")
    if found.empty:
        return [explained, html.P(words.NO_JOINT)]
    shown = words.joint(found, level, asked.confidence)
    shown[""] = pd.Series([_select(level, units) for units in found["units"]], dtype=object)
    return [explained, _table(shown, "Sets that matter together")]


def variances(slot: Slot.Turn, asked: Question) -> Any:
    if asked.overview.state == "running":
        return later(slot)
    status = slot.ask(asked.analysis, tasks.variances, level=asked.view.level)
    if not status.done:
        return slot.waiting(status)
    if status.value.empty:
        return html.Span(className=_ABSENT)
    return _table(words.variance_ranges(status.value, asked.view.level), "Ranges of the variances")


@_in_turn
def paragraph(slot: Slot.Turn, asked: Question) -> Any:
    for check in (core_tasks.one_unit, tasks.overturn):  # their own cards show the progress
        if (status := slot.ask(asked.analysis, check, **asked.arguments)).state == "running":
            return later(slot, "It is written once the checks above are done.")
        if not status.done:
            return slot.waiting(status)
    status = slot.ask(asked.analysis, tasks.paragraph, **asked.arguments)
    if not status.done:
        return slot.waiting(status)
    copy = html.Button("Copy", className="button conclusions-copy", **{"aria-live": "polite"})
    return [html.Blockquote(status.value), html.Div(copy, className="row")]


def _marked(names: Iterable[str], key: str) -> list[int]:
    return [place for place, name in enumerate(names) if Hypothesis.of(name).key == key]


def _table(frame: pd.DataFrame, label: str, **options: Any) -> Component:
    return table(
        frame, label, formats={c: str for c in frame.columns if words.is_figure(c)}, **options
    )


def _button(label: str, action: str, style: str = "button") -> Component:
    return html.Button(label, className=style, **{"data-action": action})


def _select(level: str, labels: Iterable[object]) -> Action:
    listed = json.dumps(list(map(str, labels)))
    return Action("What if?", {"action": "select", "level": level, "labels": listed})
