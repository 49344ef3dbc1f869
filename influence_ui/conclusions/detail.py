"""The list of the user's tests, and the frame of the cards for the one that is open."""

from collections.abc import Callable
from typing import Any

import dash_mantine_components as dmc
from dash import Dash, Input, html
from dash.development.base_component import Component

from influence_core.errors import InfluenceError
from influence_core.inference.hypothesis import CONTRAST, TERM, Hypothesis
from influence_core.inference.selection import select_one
from influence_core.inference.titles import shown_name
from influence_ui.components import card, icon, notice
from influence_ui.components.findings import star
from influence_ui.components.words import pencil
from influence_ui.conclusions import sections, words
from influence_ui.conclusions.ids import ERROR, FIGURE, IDS, QUERY, RESUMED, SCOPE, SELECTED, ZOOM
from influence_ui.conclusions.question import Question
from influence_ui.polling import Slot

# By the name of its slot: what fills it, and the stores whose changes concern it.
_FILLS: dict[str, tuple[Callable[..., Any], list[str]]] = {
    "finding": (sections.finding, [QUERY]),
    "holding": (sections.holding, [QUERY]),
    "one": (sections.one_unit, [SELECTED, ZOOM]),
    "what-if": (sections.what_if, [SELECTED]),
    "smallest": (sections.smallest, [QUERY]),
    "joint": (sections.together, [QUERY]),
    "variances": (sections.variances, [SCOPE]),
    "paragraph": (sections.paragraph, [QUERY]),
}


def _slot(name: str) -> Slot:
    return Slot(f"conclusions-{name}")


def layout() -> Component:
    ids = dmc.TextInput(
        id=IDS,
        debounce=True,
        placeholder="Type ids, then Enter",
        leftSection=icon("search"),
        w=240,
        **{"aria-label": "Units to select"},
    )
    error = html.Div(id=ERROR, className="stack")
    slots = {name: _slot(name).layout() for name in (*_FILLS, "tests")}
    cards = [
        card(
            "Your tests",
            slots["tests"],
            help="The report has a section for each. Star those that your paper is about.",
        ),
        card("The result", slots["finding"]),
        card("Does it hold?", slots["holding"]),
        card(
            "One unit at a time",
            slots["one"],
            FIGURE.layout(),
            help="The test without each unit. Click or lasso to select.",
        ),
        card("What if", slots["what-if"], error, actions=ids),
        card(
            "The smallest set that overturns it",
            slots["smallest"],
            help="Confirmed by refits. A smaller set may exist.",
        ),
        card("Joint influence", slots["joint"]),
        card("The variances", slots["variances"], help=words.VARIANCES_HELP),
        card(
            "For your paper",
            slots["paragraph"],
            help="A paragraph for the sensitivity analysis of this test.",
        ),
    ]
    name: dict[str, Any] = {"aria-label": "The open test in detail"}
    return html.Section(cards, id="conclusions-detail", tabIndex=-1, **name)


def register(app: Dash) -> None:
    for name, (fill, stores) in (_FILLS | {"tests": (_tests, [QUERY])}).items():
        inputs = (Input(store, "data") for store in (RESUMED, *stores))
        _slot(name).filled_by(app, *inputs)(
            lambda turn, _, text, *more, fill=fill: fill(turn, Question.of(text), *more)
        )


def _tests(slot: Slot.Turn, asked: Question) -> Any:
    if asked.undecided:
        return sections.later(slot)
    tabs = html.Div([_tab(asked, key) for key in asked.listed], className="row")
    if asked.key in asked.opening(asked.key)["test"]:
        return tabs
    text = "The list is full, so this test stays only while it is open. Remove another to keep it."
    return [tabs, notice(text)]


def _tab(asked: Question, key: str) -> Component:
    name, remark = "Unreadable test", "left out of the report"
    try:
        name = shown_name(test := Hypothesis.from_key(key))
        select_one(asked.model.design, **test.selectors)
        remark = {TERM: "whole term", CONTRAST: "contrast"}.get(test.kind, "")
        name = name.removesuffix(f" ({remark})")
    except InfluenceError:
        pass  # its finding gives the reason
    state: dict[str, Any] = {"data-test": key, "aria-pressed": str(key == asked.key).lower()}
    label = [html.Span(name), html.Small(remark) if remark else None]
    buttons = [html.Button(label, title=name, **state, **{"data-action": "open"})]
    if asked.applies(key):
        buttons.insert(0, star(key, name, key in asked.marked))
        buttons += [pencil(f"Rename {name}", test=key)] * (key == asked.key)
    if asked.chosen and key not in asked.marked:
        remove = {"data-test": key, "data-action": "remove", "aria-label": f"Remove {name}"}
        buttons.append(html.Button(icon("close"), title="Remove", **remove))
    return html.Div(buttons, className="conclusions-tab")
