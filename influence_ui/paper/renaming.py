"""A word that is given for one model of a paper, in every model that has its column."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from influence_core.analyses import Analysis
from influence_core.analyses.cached_job import NotReady
from influence_core.analyses.records import Entry
from influence_core.design.units import ROW
from influence_core.design.words import Words
from influence_core.errors import InfluenceError
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Name
from influence_ui.paper.gathered import Gathered

Changes = dict[str, dict[str, Any]]  # as `Words.updated` takes them


def renamed(paper: Gathered, place: int, old: Words, new: Words) -> list[Entry]:
    """The paper's entries, after the member at `place` has gone from `old` words to `new`."""
    changes, entries = _changes(old, new), list(paper.entries)
    for other, analysis in enumerate(paper.analyses):
        if not isinstance(analysis, Analysis):
            continue
        if other == place:
            words = analysis.words.updated(**changes)
            words = words.updated(model=new.model) if new.model != old.model else words
        else:
            words = analysis.words.updated(**_that_apply(paper, analysis, changes))
        branch = paper.space.branch(analysis, words=words)
        entries[other] = replace(entries[other], analysis=branch.id)
    return entries


def _changes(old: Words, new: Words) -> Changes:
    """A word that was taken back is blank."""

    def differing(before: Any, after: Any) -> dict[str, Any]:
        keys = before.keys() | after.keys()
        return {key: after.get(key, "") for key in keys if before.get(key) != after.get(key)}

    found = {
        kind: differing(getattr(old, kind), getattr(new, kind))
        for kind in ("units", "labels", "variables")
    }
    found["levels"] = {
        key: differing(old.levels.get(key, {}), new.levels.get(key, {}))
        for key in differing(old.levels, new.levels)
    }
    return {kind: words for kind, words in found.items() if words}


def _that_apply(paper: Gathered, analysis: Analysis, changes: Changes) -> Changes:
    if not changes:
        return {}
    try:
        data = paper.space.table(analysis)
    except NotReady:
        raise
    except InfluenceError:  # its row says why it cannot be read
        return {}
    return {kind: dict(_in_table(kind, words, data)) for kind, words in changes.items()}


def _in_table(kind: str, words: dict[str, Any], data: pd.DataFrame) -> Iterator[tuple[str, Any]]:
    """A key is a column or an expression of columns. Rows are each model's own."""
    for key, word in words.items():
        if kind in ("units", "labels") and key == ROW:
            continue
        if kind == "labels" and word and word not in data.columns:
            continue
        if key in data.columns or _names(key) <= set(data.columns):
            yield key, word


def _names(key: str) -> set[str]:
    try:
        return {node.name for node in parse_expression(key).walk() if isinstance(node, Name)}
    except InfluenceError:
        return {key}
