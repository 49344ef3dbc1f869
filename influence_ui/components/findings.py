"""Findings as page parts. assets/findings.js answers the stars, and each page its other buttons."""

from collections.abc import Sequence
from typing import Any

from dash import html
from dash.development.base_component import Component

from influence_core.design.wording import column_word
from influence_core.diagnostics import finding_sentences
from influence_core.diagnostics.findings import Effect
from influence_core.diagnostics.sentences import Mention, Sentence
from influence_ui.components.blocks import icon

ADD_SLOPE = "add-slope"


def star(key: str, name: str, marked: bool) -> Component:
    """The button that marks a test as an effect that the paper is about."""
    words = f"Mark {name} as an effect that your paper is about"
    state: dict[str, Any] = {
        "data-star": key,
        "aria-pressed": str(marked).lower(),
        "aria-label": words,
    }
    return html.Button(icon("star"), className="star", title=words, **state)


def account(effect: Effect) -> Component:
    """A finding in full, with the remedy if the model seems to lack a random slope."""
    words = paragraph_of(finding_sentences.account(effect))
    if effect.inflated and (slope := effect.inflated.slope):
        data: dict[str, Any] = {"data-action": ADD_SLOPE, "data-formula": slope.formula}
        label = f"Add a random slope for {column_word(slope.effect)}"
        words += [" ", html.Button(label, className="button small", **data)]
    return html.P(words, className="finding-account")


def paragraph_of(sentences: Sequence[Sentence]) -> list[Any]:
    return [part for words in sentences for part in (" ", *linked(words))][1:]


def linked(sentence: Sentence) -> list[Any]:
    """With a button for each unit. A line can break beside one, so punctuation is tied to it."""
    parts: list[Any] = [""]
    for part in sentence:
        parts += [part, ""] if isinstance(part, Mention) else [parts.pop() + part]
    for place, part in enumerate(parts):
        if isinstance(part, Mention):
            before, after = parts[place - 1], parts[place + 1]
            parts[place - 1], parts[place + 1] = before.rstrip("("), after.lstrip(").,;:")
            opening = before.removeprefix(parts[place - 1])
            closing = after.removesuffix(parts[place + 1])
            parts[place] = html.Span([opening, _mention(part), closing], className="tied")
    return parts


def _mention(unit: Mention) -> Component:
    data: dict[str, Any] = {"data-level": unit.level, "data-label": unit.label}
    return html.Button(unit.text, className="mention", **{"data-action": "select"}, **data)
