"""Put the editor's column into the reading options, and let new columns follow other names."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from influence_core.errors import DataError
from influence_core.formula import quote
from influence_core.tables import ReadOptions, describe
from influence_core.tables.filtering import column_of, with_column
from influence_ui.data.new_columns import picks
from influence_ui.data.state import Editor, Request
from influence_ui.model.names import respelled


def entered(options: ReadOptions, editor: Editor, data: pd.DataFrame | None) -> tuple[str, str]:
    """The name and the expression of the editor's column."""
    columns = {*options.derive, *(() if data is None else data.columns)}
    if editor.editing in options.derive and not editor.name.strip():
        editor = replace(editor, name=editor.editing)
    name = picks.name_of(editor, columns)
    if name != editor.editing and name in options.derive:
        raise DataError(f"There is a new column '{name}' already. Edit it, or choose another name.")
    if name != editor.editing and editor.editing in options.derive and name in columns:
        raise DataError(f"There is a column '{name}' already. Choose another name.")
    return name, picks.expression_of(editor, data)


def with_entered(
    options: ReadOptions, editor: Editor, data: pd.DataFrame | None
) -> tuple[ReadOptions, dict[str, str]]:
    """With the editor's column, if it is filled in; and its new name by the old, if it has one."""
    if not picks.is_filled(editor):
        return options, {}
    name, expression = entered(options, editor, data)
    old = editor.editing
    if old not in options.derive or old == name:
        return options.updated({"derive": {name: expression}}), {}
    derive: dict[str, str] = {}
    for key, text in options.derive.items():
        if key == old:
            derive[name] = expression
        else:
            derive[key] = _following(text, {old: name}) if name in derive else text
    # A condition on a replaced column is about the file's values, which keep their name.
    replaces = data is not None and any(
        n.name == old and n.replaces for n in describe(data).derived
    )
    where = [
        with_column(line, name) if column_of(line) == old and not replaces else line
        for line in options.where
    ]
    reference = {name if key == old else key: level for key, level in options.reference.items()}
    changes = {"derive": derive, "where": where, "reference": reference}
    return options.with_choices(changes), {old: name}


def renamed_columns(derive: Mapping[str, str], names: Mapping[str, str]) -> dict[str, str]:
    """The same new columns, after any columns have got these `names`."""
    return {names.get(name, name): _following(text, names) for name, text in derive.items()}


def next_editor(
    request: Request, options: ReadOptions, names: Mapping[str, str]
) -> Mapping[str, Any] | None:
    """The editor's state once `request` has led to these options. What is half entered stays."""
    left = None if request.edits.column else request.editor
    editor = Editor.of(left)
    name = request.edit or (editor.editing if picks.is_filled(editor) else "")
    if not name:
        return left
    name = names.get(name, name)
    if name not in options.derive:
        return None
    text = options.derive[name]
    return {"pick": picks.TYPED, "editing": name, "was": text, "name": name, "expression": text}


def _following(text: str, names: Mapping[str, str]) -> str:
    spellings = {old: quote(new) for old, new in names.items()}
    return spellings.get(text) or respelled(text, spellings)
