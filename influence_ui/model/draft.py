"""What the Model page's form holds. The browser's tab keeps it until it is fitted or discarded."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypedDict

import pandas as pd

from influence_core.analyses import Analysis
from influence_core.analyses.records import fingerprint
from influence_core.errors import InfluenceError
from influence_core.models.options import OPTIONS
from influence_ui.model import entries, pasted
from influence_ui.model.fields import agrees, values_of
from influence_ui.model.pasted import Pasted


class Draft(TypedDict):
    formula: str  # the text of the box, which may be a call or have a slip
    values: dict[str, Any]  # the text of each option's field
    followed: Pasted | None  # the call that the fields last followed


def key_of(analysis: Analysis) -> str:
    """Its name in the browser. Another reading of the file, or a what-if, has the same one."""
    options = analysis.choices["options"]
    return f"model-{fingerprint(analysis.upload.id, analysis.formula, options)}"


def draft_of(analysis: Analysis, kept: Mapping[str, Any] | None = None) -> Draft:
    """What the browser has `kept`, or else the stored model."""
    stored = values_of(analysis.options)
    if not kept:
        return {"formula": analysis.formula, "values": stored, "followed": None}
    values = {name: kept["values"].get(name, value) or "" for name, value in stored.items()}
    return {"formula": kept["formula"] or "", "values": values, "followed": kept.get("followed")}


def caught_up(draft: Draft, data: pd.DataFrame) -> Draft:
    """The fields follow a call, if the page was left before they could."""
    call, text = draft["followed"], draft["formula"].strip()
    with suppress(InfluenceError):
        if not (call and call["text"] == text) and (new := pasted.read(text, data)):
            values = draft["values"] | pasted.changes(new, call)
            return {"formula": draft["formula"], "values": values, "followed": new}
    return draft


def is_stale(draft: Draft, analysis: Analysis) -> bool:
    """Whether the analysis has a model, and it is not the draft's."""
    same = plain_formula(draft).strip() == analysis.formula
    return bool(analysis.formula) and not (same and agrees(draft["values"], analysis.options))


def plain_formula(draft: Draft) -> str:
    """The formula that a call in the box stands for, or else the box's text."""
    call = draft["followed"]
    return (
        call["formula"] if call and call["text"] == draft["formula"].strip() else draft["formula"]
    )


def with_formula(draft: Draft, formula: str) -> Draft:
    """A call stays in the box for as long as it means this formula."""
    if formula == plain_formula(draft):
        return draft
    return {"formula": formula, "values": draft["values"], "followed": None}


def with_draft(analysis: Analysis, draft: Draft) -> Analysis:
    """The analysis with a draft that was made from its own model, and so can be read."""
    stored = values_of(analysis.options)
    changed = {
        name: entries.read(OPTIONS[name], text)
        for name, text in draft["values"].items()
        if text != stored[name]
    }
    return replace(analysis, formula=draft["formula"], options=replace(analysis.options, **changed))
