"""A call in the formula box: the fields that it asks for, and the panel that shows them.

The box keeps the call as it was typed. Its formula and options are what is fitted and stored.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TypedDict

import pandas as pd
from dash import html
from dash.development.base_component import Component

from influence_core import calls
from influence_core.calls.source import Reread
from influence_core.calls.understood import reference_note
from influence_core.design.values import listing
from influence_core.errors import InfluenceError, ModelError
from influence_core.models.options import OPTIONS, ModelOptions, Option
from influence_core.models.selection import family_for
from influence_ui.components import folded
from influence_ui.model import references
from influence_ui.model.fields import is_shown, values_of
from influence_ui.model.messages import pointed

# The programs' words for an option, where they are not its name.
_WORDS = {"method": ("reml", "ml", "mle"), "points": ("nagq", "intpoints"), "df": ("ddfm",)}


class Pasted(TypedDict):
    """As the browser keeps it."""

    text: str
    source: str
    formula: str
    values: dict[str, Any]  # of every field, so that nothing of an earlier model is left
    stated: list[str]  # the options that the call sets
    notes: list[str]
    references: dict[str, str]  # by column, as a note states them
    in_use: dict[str, str]  # as `references.in_use` found them, which tells a later change
    prepares: bool  # it has the file read in another way, or adds columns


def read(text: str, data: pd.DataFrame, reread: Reread | None = None) -> Pasted | None:
    """None for a plain formula. Raises an InfluenceError for a call that is refused."""
    found = calls.understand(text, data, reread)
    if found is None:
        return None
    data = data if found.data is None else found.data
    options = ModelOptions(**found.options)
    family_for(options)
    values = values_of(options)
    # The list of links would fall back on its first.
    if (
        options.link
        and options.link != values["link"]
        and is_shown(OPTIONS["link"], options.family)
    ):
        raise ModelError(f"The {options.link} link is not offered for this family. Use another.")
    return {
        "text": text,
        "source": found.source,
        "formula": found.formula,
        "values": values,
        "stated": list(found.options),
        "notes": list(found.notes),
        "references": dict(found.references),
        "prepares": found.reading is not None,
        "in_use": references.in_use(found.formula, values["contrasts"], data),
    }


def changes(call: Pasted, followed: Pasted | None) -> dict[str, Any]:
    """The fields that a call sets. An edit of the `followed` one sets what it alters or adds.

    assets/model.js forgets the followed call when the box's whole text is replaced.
    """
    if followed is None or not _may_be_edit(call, followed):
        return dict(call["values"])
    added, before = _newly_stated(call, followed), followed["values"]
    return {name: v for name, v in call["values"].items() if name in added or before.get(name) != v}


def _newly_stated(call: Pasted, followed: Pasted) -> set[str]:
    """`stated` holds a program's defaults too, so typing REML = TRUE shows only in the words."""
    now, before, formula = (
        set(re.findall(r"\w+", text.lower()))
        for text in (call["text"], followed["text"], call["formula"])
    )
    typed = now - before - formula
    named = {name for name in OPTIONS if typed & {name, *_WORDS.get(name, ())}}
    return named | (set(call["stated"]) - set(followed["stated"]))


def _may_be_edit(call: Pasted, followed: Pasted) -> bool:
    """Typing leaves the program, and at least one side of the formula."""
    sides = zip(call["formula"].split("~"), followed["formula"].split("~"), strict=False)
    return call["source"] == followed["source"] and any(new == old for new, old in sides)


def formula_in(text: str, data: pd.DataFrame, reread: Reread) -> tuple[str | None, pd.DataFrame]:
    """The plain formula that the box stands for, or None for a refused call, and its table."""
    with suppress(InfluenceError):
        found = calls.understand(text, data, reread)
        if found is None:
            return text, data
        return found.formula, data if found.data is None else found.data
    return None, data


def asked_for(
    text: str,
    values: Mapping[str, Any],
    followed: Pasted | None,
    data: pd.DataFrame,
    reread: Reread | None = None,
) -> tuple[str, Mapping[str, Any]]:
    """The formula and the fields to fit. The fields count once they have `followed` this call."""
    if followed is not None and followed["text"] == text:
        return followed["formula"], values
    call = read(text, data, reread)
    if call is None:
        return text, values
    return call["formula"], {**values, **changes(call, followed)}


def panel(call: Pasted, text: str, values: Mapping[str, Any], data: pd.DataFrame) -> Component:
    """`text` and `values` are what the box and the fields hold now."""
    own, family = call["values"], call["values"]["family"]
    settings = [
        part
        for name, option in OPTIONS.items()
        if name in call["stated"] and own[name] and is_shown(option, family)
        for part in (html.Dt(option.label), html.Dd(_shown(option, own[name], family)))
    ]
    changed = [
        option.label
        for name, option in OPTIONS.items()
        if is_shown(option, values["family"]) and (values[name] or "") != own[name]
    ]
    notes = _notes(call, values, data)
    since = f"Changed since the call: {listing(changed)}. The fields decide what is fitted."
    parts = [
        html.Strong(f"How the call to {call['source']} was understood"),
        html.Dl([html.Dt("Formula"), html.Dd(html.Code(call["formula"])), *settings]),
        html.Ul([html.Li(note) for note in notes]) if notes else None,
        html.P(since, className="model-call-changed") if changed else None,
        folded("The call as you entered it", html.Pre(call["text"]))
        if text != call["text"]
        else None,
    ]
    return html.Div(parts, className="model-call")


def _notes(call: Pasted, values: Mapping[str, Any], data: pd.DataFrame) -> list[str]:
    """The Data page or the contrasts may have changed the reference levels since the call."""
    if call.get("prepares"):  # its references are of another table than this
        return call["notes"]
    stated, then = call.get("references", {}), call.get("in_use", {})
    now = references.in_use(call["formula"], values["contrasts"] or "", data)
    levels = {c: level if now.get(c) == then.get(c) else now.get(c) for c, level in stated.items()}
    current = reference_note({column: level for column, level in levels.items() if level})
    notes = (current if note == reference_note(stated) else note for note in call["notes"])
    return list(filter(None, notes))


def fault_panel(error: InfluenceError) -> Component:
    """Quiet, since a call that is being typed is at fault for most of the time."""
    parts = [html.Strong("This call cannot be used yet"), html.P(pointed(error))]
    return html.Div(parts, className="model-call model-call-fault")


def _shown(option: Option, value: str, family: str) -> Component | str:
    if choices := option.choices_for(family):
        return choices[value].label
    return html.Code(", ".join(value.splitlines()))
