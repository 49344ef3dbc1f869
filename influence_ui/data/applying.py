"""Apply the Data page's state: store the new analysis, and let the model and the view follow."""

from dataclasses import replace
from typing import Any

import pandas as pd

from influence_core.analyses import Analysis, Workspace
from influence_core.design.renamed_words import renamed_words
from influence_ui.address import Address, encode
from influence_ui.data.new_columns.changes import next_editor
from influence_ui.data.revision import Read, readable, renumbers, revise
from influence_ui.data.state import Request
from influence_ui.data.steps import carried_steps
from influence_ui.model import carried, references
from influence_ui.model.draft import (
    Draft,
    draft_of,
    key_of,
    plain_formula,
    with_draft,
    with_formula,
)
from influence_ui.model.names import renamed_draft


def apply(
    space: Workspace, analysis: Analysis, request: Request, address: Address, read: Read
) -> dict[str, Any]:
    """For assets/data.js: the changes of address, the Model page's draft, and the column editor.

    Nothing is stored until the file has been read in the new way, so a slip is never stored.
    """
    versions = space.service.store.analyses(space.visitor, analysis.upload)
    revision = revise(analysis.reading, request, read, [other.reading for _, other in versions])
    before, after = readable(analysis.reading, read), read(revision.reading)
    names, changes = revision.names, {}

    def following(draft: Draft) -> Draft:
        return renamed_draft(_with_references(draft, request, before), names, before)

    model = with_draft(analysis, following(draft_of(analysis)))
    draft = following(draft_of(analysis, request.model)) if request.model else None
    steps = tuple(replace(s, level=carried.renamed_level(s.level, names)) for s in analysis.steps)
    kept = {"formula": model.formula, "options": model.options, "steps": steps}
    kept["words"] = renamed_words(analysis.words, names)
    if revision.left:
        read(revision.left)
        space.branch(analysis, reading=revision.left, **kept)
    if names and before is not None:
        changes = carried.after_renaming(address, names, before)
    if renumbers(before, after, names):
        changes, kept["steps"] = changes | carried.after_renumbering(), ()
    elif steps:
        kept["steps"] = carried_steps(analysis, before, replace(model, steps=steps), after)
    revised = space.branch(analysis, reading=revision.reading, **kept)
    return {
        "changes": encode(changes | {"analysis": revised.id}),
        "model_key": key_of(revised),
        "model": draft,
        "editor": next_editor(request, revised.reading, names),
    }


def _with_references(draft: Draft, request: Request, data: pd.DataFrame | None) -> Draft:
    formula, contrasts = plain_formula(draft), draft["values"]["contrasts"]
    for column, level in request.edits.of_columns("reference").items():
        if level and data is not None:
            formula, contrasts = references.with_reference(formula, contrasts, data, column, level)
    return with_formula(draft | {"values": draft["values"] | {"contrasts": contrasts}}, formula)
