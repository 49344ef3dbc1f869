"""From the Data page's state to the next reading of the file, whose columns may be other ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import pandas as pd

from influence_core.errors import DataError
from influence_core.tables import Description, ReadOptions, describe
from influence_ui.data import choices
from influence_ui.data.form import FILE_FIELDS
from influence_ui.data.new_columns.changes import with_entered
from influence_ui.data.state import Editor, Request

Read: TypeAlias = Callable[[ReadOptions], pd.DataFrame]
# With another of these the file gives another table, which has choices of its own.
_TABLES = ("sheet", "separator")


@dataclass(frozen=True)
class Revision:
    reading: ReadOptions
    names: Mapping[str, str] = field(default_factory=dict)  # the new ones, by the old
    # The choices for the table that is left. Stored, they come back with it.
    left: ReadOptions | None = None


def revise(
    before: ReadOptions, request: Request, read: Read, earlier: Sequence[ReadOptions] = ()
) -> Revision:
    """`earlier` are this visitor's readings of the file, the latest first."""
    data = readable(before, read)
    found = Description() if data is None else describe(data)
    typed, edited = choices.typed_choices(request.edits), choices.with_cells(before, request.edits)
    edited, retitled = with_entered(edited, Editor.of(request.edits.column), data)
    options = edited.with_choices(typed)
    for changes in request.changes:
        options = choices.answered(options, changes)
    for undo in request.undo:
        options = choices.undone(options, *undo)
    if data is None:
        return Revision(options, retitled)

    for name in (name for name in _TABLES if getattr(options, name) != getattr(before, name)):
        start = _file_choices(options) if name == "separator" else ReadOptions(sheet=options.sheet)
        start = start.with_choices({key: typed[key] for key in FILE_FIELDS if key in typed})
        was, wanted = found.detected.get(name), describe(read(start)).detected.get(name)
        if wanted != was:
            names = choices.new_names(request.edits, before, before)
            left = choices.with_names(edited, found, names)
            known = next((other for other in earlier if getattr(other, name) == wanted), start)
            reading = known.with_choices(typed | {name: getattr(options, name)})
            if names:  # the model takes them, so this table's columns must too
                there = describe(read(replace(reading, where=())))
                has = {*there.columns, *there.file_columns}
                shared = {old: new for old, new in names.items() if old in has}
                reading = choices.with_names(reading, there, shared)
            untouched = left == ReadOptions()
            return Revision(reading, names, None if untouched else left.with_choices({name: was}))

    names = choices.new_names(request.edits, before, options)
    headed = _file_choices(options)
    moved = (headed.header_row, headed.encoding) != (before.header_row, before.encoding)
    moved |= bool(before.names) and not options.names
    options = choices.with_names(options, found, names)
    options = choices.after_stacking(options, choices.renamed(before, names))
    names |= {old: names.get(new, new) for old, new in retitled.items()}
    if not moved:
        return Revision(options, names)
    old = [names.get(name, name) for name in found.file_columns]
    options, following = _under_other_header(options, before, old, read)
    combined = following | {key: following.get(name, name) for key, name in names.items()}
    return Revision(options, combined)


def readable(reading: ReadOptions, read: Read) -> pd.DataFrame | None:
    try:
        return read(reading)
    except DataError:
        return None


def renumbers(before: pd.DataFrame | None, after: pd.DataFrame, names: Mapping[str, str]) -> bool:
    """Whether a row's number, or a unit's label, may stand for another one."""
    if before is None:
        return False
    old, new = describe(before), describe(after)
    same = ("sheet", "separator", "header_row")
    moved = any(old.detected.get(name) != new.detected.get(name) for name in same)
    return moved or _stacked(old, names) != _stacked(new, {})


def _stacked(found: Description, names: Mapping[str, str]) -> set[tuple[str, ...]]:
    stacks = ReadOptions.of(found.options).reshape.values()
    return {tuple(names.get(name, name) for name in wide) for wide in stacks}


def _file_choices(options: ReadOptions) -> ReadOptions:
    return ReadOptions.of({name: getattr(options, name) for name in FILE_FIELDS})


def _under_other_header(
    options: ReadOptions, before: ReadOptions, old: Sequence[str], read: Read
) -> tuple[ReadOptions, dict[str, str]]:
    """Choices follow a column to its new name, and a name that the user gave stays."""
    new = headers = describe(read(_file_choices(options))).file_columns
    if len(new) != len(old):
        return choices.without_columns(replace(options, names=()), set(old) - set(new)), {}
    if options.names:
        were = describe(read(_file_choices(before))).file_columns
        new = tuple(n if n != was else h for n, was, h in zip(old, were, headers, strict=True))
    names = {was: name for was, name in zip(old, new, strict=True) if was != name}
    return choices.renamed(replace(options, names=new if new != headers else ()), names), names
