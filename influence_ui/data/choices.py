"""From the Data page's form to reading options, and to the analysis that uses them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from influence_core.analyses import Analysis, Workspace, tasks
from influence_core.errors import DataError
from influence_core.tables import Description, ReadOptions
from influence_core.tables.options import BY_COLUMN
from influence_core.tables.reshape import series_in
from influence_ui.data.form import FILE_FIELDS, shown_value
from influence_ui.model.entries import items, lines

_WAIT = 3.0  # seconds; a slower file shows its progress on the page


def from_form(
    before: ReadOptions,
    found: Description | None,
    values: Mapping[str, Any],
    columns: Sequence[Mapping[str, Any]],
    act: str,
) -> ReadOptions:
    """`act` is the button: 'answer NOTE ANSWER' and 'stack SERIES' each add a choice."""
    found = found or Description()
    edited: dict[str, Any] = {
        n: values[n] or None
        for n in FILE_FIELDS
        if (values[n] or "") != shown_value(n, before, found)
    }
    if row := edited.get("header_row"):
        edited["header_row"] = int(row) if row.strip().isdecimal() else row
    stacks = _stacks(values["reshape"])
    options = replace(
        before, where=tuple(lines(values["where"])), reshape=stacks, time=values["time"], **edited
    )
    options = _with_cells(options, columns)
    kind, *places = act.split()
    if kind == "answer" and found.notes:
        options = options.updated(found.notes[int(places[0])].answers[int(places[1])].changes)
    if kind == "stack":
        stem, names = list(series_in(found.file_columns).items())[int(places[0])]
        options = options.updated({"reshape": {stem or "value": names}})
    other_sheet = shown_value("sheet", options, found) != shown_value("sheet", before, found)
    if other_sheet or shown_value("separator", options, found) != shown_value(
        "separator", before, found
    ):
        # These are other columns, to which the earlier choices do not apply.
        kept = {name: getattr(options, name) for name in FILE_FIELDS}
        return ReadOptions.of(
            kept | ({"header_row": edited.get("header_row")} if other_sheet else {})
        )
    return _renamed(_without_lost_columns(options, before), found, columns)


def reread(space: Workspace, analysis: Analysis, reading: ReadOptions) -> Analysis:
    """A slip is not stored. What was set aside is dropped, since rows and labels may differ."""
    if reading == analysis.reading:
        return analysis
    status = space.ask(replace(analysis, reading=reading), tasks.table, wait=_WAIT)
    if status.error:
        raise status.error
    return space.branch(analysis, reading=reading, steps=())


def _stacks(text: str | None) -> dict[str, tuple[str, ...]]:
    stacks = {}
    for line in lines(text):
        name, sign, columns = line.partition("=")
        if not (sign and name.strip()):
            raise DataError(f"'{line}' needs a new name first, as in score = week0, week1.")
        stacks[name.strip()] = tuple(items(columns))
    return stacks


def _with_cells(options: ReadOptions, columns: Sequence[Mapping[str, Any]]) -> ReadOptions:
    for column in columns:
        was = column["was"]
        name = was["name"]
        if column["type"] != was["type"]:
            others = {key: level for key, level in options.reference.items() if key != name}
            options = replace(options, reference=others).updated({"types": {name: column["type"]}})
        elif column["reference"] and column["reference"] != was["reference"]:
            options = options.updated({"reference": {name: column["reference"]}})
        if (column["codes"] or "") != was["codes"]:
            options = options.updated({"missing_codes": {name: items(column["codes"] or "")}})
    return options


def _without_lost_columns(options: ReadOptions, before: ReadOptions) -> ReadOptions:
    """Stacking takes columns away. Their missing codes go to the measure that replaces them."""
    codes = dict(options.missing_codes)
    for measure, names in options.reshape.items():
        if inherited := [code for name in names for code in codes.get(name, ())]:
            codes[measure] = tuple(dict.fromkeys([*codes.get(measure, ()), *inherited]))
    for measure, names in before.reshape.items():
        if measure not in options.reshape and measure in codes:
            codes |= dict.fromkeys(names, codes[measure])
    options = replace(options, missing_codes=codes)
    lost = {name for names in options.reshape.values() for name in names}
    lost |= _made_by(before) - _made_by(options)
    kept = {c: {k: v for k, v in getattr(options, c).items() if k not in lost} for c in BY_COLUMN}
    return options.with_choices(kept)


def _made_by(options: ReadOptions) -> set[str]:
    return {*options.reshape, options.time or "time", "case"} if options.reshape else set()


def _renamed(
    options: ReadOptions, found: Description, columns: Sequence[Mapping[str, Any]]
) -> ReadOptions:
    typed = {c["was"]["name"]: " ".join((c["name"] or "").split()) for c in columns}
    new = {old: name for old, name in typed.items() if name and name != old}
    if not new:
        return options
    names = [new.get(old, old) for old in typed]
    for name in names:
        if names.count(name) > 1:
            raise DataError(f"Two columns would be called '{name}'. Give each its own name.")
    changes: dict[str, Any] = {
        c: {new.get(key, key): value for key, value in getattr(options, c).items()}
        for c in BY_COLUMN
    }
    changes["reshape"] = {
        new.get(m, m): [new.get(n, n) for n in wide] for m, wide in options.reshape.items()
    }
    changes["names"] = [new.get(name, name) for name in found.file_columns]
    changes["time"] = new.get(options.time or "time", options.time) if options.reshape else None
    return options.with_choices(changes)
