"""The picture of all tests, with a button over each of its rows."""

import time
from typing import Any

import pandas as pd
from dash import Dash, Input, html, set_props
from dash.development.base_component import Component

from influence_core.analyses import tasks
from influence_core.conclusions.focus import listed_hypotheses
from influence_core.conclusions.overview import overview_table
from influence_core.formatting import p_clause, p_figure
from influence_ui.components import card, graph
from influence_ui.conclusions import controls, words
from influence_ui.conclusions.ids import RESUMED, SCOPE, WIDTH
from influence_ui.conclusions.question import Question
from influence_ui.figures.overview import (
    HEAD,
    Grid,
    finding_of,
    key_sentences,
    overview_figure,
    row_height,
    row_name,
)
from influence_ui.figures.style import config
from influence_ui.polling import Slot

OVERVIEW = Slot("conclusions-overview")
_FOLDED = 14  # rows, which fill a laptop's screen
_VERDICT, _KEY, _TOGGLE_AND_KEY = 24, 30, 58  # pixels, with one line of text each


def layout(asked: Question) -> Component:
    return card(
        "All tests at a glance",
        controls.METHOD.layout(),
        OVERVIEW.layout(),
        help="Fragile ones come first. Click a row for its detail.",
        actions=controls.layout(asked),
        className="conclusions-first",
        style={"--room": f"{_room(asked)}px"},
    )


def _room(asked: Question) -> int:
    """The height that the picture will take, so that it does not push the form below it away."""
    tests = len(listed_hypotheses(asked.model.design))
    if tests > _FOLDED + 2:  # the verdict on so many seldom fits one line
        return 2 * _VERDICT + HEAD + _FOLDED * row_height(tests) + _TOGGLE_AND_KEY
    return _VERDICT + HEAD + tests * row_height(tests) + _KEY


def register(app: Dash) -> None:
    OVERVIEW.filled_by(app, Input(SCOPE, "data"), Input(WIDTH, "data"))(_show)


def _show(slot: Slot.Turn, text: str | None, width: int | None) -> Any:
    asked = Question.of(text)
    status = slot.ask(asked.analysis, tasks.findings, **asked.scope)
    if slot.pressed == "retry":
        set_props(RESUMED, {"data": time.time()})
    if not status.done:
        return slot.waiting(status)
    table, level = overview_table(status.value), asked.view.level
    summary = html.P(words.overview_summary(table, level), className="conclusions-verdict")
    if table.empty:
        return summary
    width = width or 950
    figure, grid = overview_figure(table, level, asked.confidence, width), Grid.of(table, width)
    rows = html.Div(
        [_row(row, level, asked.confidence, grid.row_height) for _, row in table.iterrows()],
        className="conclusions-rows",
        style={"top": HEAD},
    )
    label, tools = "Every test, and its range without each unit", config(displayModeBar=False)
    picture = html.Div(
        [graph(figure, label, id="conclusions-picture", config=tools), rows],
        className="conclusions-picture",
        style={"--folded": f"{HEAD + _FOLDED * grid.row_height}px"},
    )
    if len(table) <= _FOLDED + 2:
        return [summary, picture]
    # The style sheet cuts the picture short, and with it its key, while this is closed.
    more = [html.Span(f"Show all {len(table):,} tests"), html.Span(f"Show the first {_FOLDED}")]
    toggle = html.Details(html.Summary(more), className="folded conclusions-more")
    return [
        summary,
        picture,
        toggle,
        html.P(" ".join(key_sentences(table, level)), className="help"),
    ]


def _row(row: pd.Series, level: str, confidence: float, height: int) -> Component:
    """Its name says in full what the picture may have cut short."""
    low, high = (p_figure(row[end], confidence) for end in ("p_min", "p_max"))
    spread = f" (range {low} to {high})" * (low != high)
    result = f"{row_name(row)}: {p_clause(row['p_value'], confidence)}{spread}."
    text = f"{result} {finding_of(row, level, 20)}."
    data: dict[str, Any] = {"aria-label": text, "data-action": "open", "data-test": row["key"]}
    return html.Button(title=text, style={"height": height}, **data)
