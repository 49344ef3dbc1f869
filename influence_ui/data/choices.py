"""Put the Data page's edits and answers into reading options. The later choice always wins."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from influence_core.errors import DataError
from influence_core.tables import Description, ReadOptions
from influence_core.tables.filtering import column_of, with_column
from influence_core.tables.missing import without_codes
from influence_core.tables.options import BY_COLUMN
from influence_ui.data.new_columns.changes import renamed_columns
from influence_ui.data.state import Edits
from influence_ui.model.entries import items, lines

_OPPOSITE = {"missing_codes": "not_missing", "not_missing": "missing_codes"}


def typed_choices(edits: Edits) -> dict[str, Any]:
    """The edited fields, as choices of ReadOptions."""
    chosen: dict[str, Any] = {name: text or None for name, text in edits.fields.items()}
    if (row := chosen.get("header_row")) and row.strip().isdecimal():
        chosen["header_row"] = int(row)
    if "where" in chosen:
        chosen["where"] = lines(chosen["where"])
    if "reshape" in chosen:
        chosen["reshape"] = _stacks(chosen["reshape"])
    return chosen


def with_cells(options: ReadOptions, edits: Edits) -> ReadOptions:
    """With the types, reference levels and missing codes of the table of columns."""
    for column, kind in edits.of_columns("type").items():
        options = answered(options, {"types": {column: kind}})
    for column, text in edits.of_columns("codes").items():
        options = undone(options, "missing_codes", column)
        if codes := items(text):
            options = answered(options, {"missing_codes": {column: codes}})
    levels = {column: level for column, level in edits.of_columns("reference").items() if level}
    return options.updated({"reference": levels})


def answered(options: ReadOptions, changes: Mapping[str, Any]) -> ReadOptions:
    """With an answer's changes. Codes join those of their column, and what they contradict goes."""
    for choice, value in changes.items():
        if choice not in _OPPOSITE:
            options = options.updated({choice: value})
            continue
        for column, codes in value.items():
            joined = dict.fromkeys([*getattr(options, choice).get(column, ()), *codes])
            options = options.updated({choice: {column: list(joined)}})
            if others := getattr(options, _OPPOSITE[choice]).get(column):
                left = without_codes(others, codes)
                options = undone(options, _OPPOSITE[choice], column)
                options = options.updated({_OPPOSITE[choice]: {column: left} if left else {}})
    gone = [column for column, kind in changes.get("types", {}).items() if kind != "category"]
    for column, codes in changes.get("missing_codes", {}).items():
        if column in options.reference and not without_codes([options.reference[column]], codes):
            gone.append(column)
    return replace(options, reference={c: v for c, v in options.reference.items() if c not in gone})


def undone(options: ReadOptions, choice: str, column: str | None = None) -> ReadOptions:
    """Without one choice, which leaves it to detection again."""
    if column is None:
        return options.with_choices({choice: None})
    others = {key: value for key, value in getattr(options, choice).items() if key != column}
    return options.with_choices({choice: others})


def without_columns(options: ReadOptions, lost: set[str]) -> ReadOptions:
    kept = {c: {k: v for k, v in getattr(options, c).items() if k not in lost} for c in BY_COLUMN}
    return options.with_choices(kept)


def after_stacking(options: ReadOptions, before: ReadOptions) -> ReadOptions:
    """Stacking takes columns away. What was said of their codes goes to the measure instead."""
    for choice in _OPPOSITE:
        codes = dict(getattr(options, choice))
        for measure, names in options.reshape.items():
            if inherited := [code for name in names for code in codes.get(name, ())]:
                codes[measure] = tuple(dict.fromkeys([*codes.get(measure, ()), *inherited]))
        for measure, names in before.reshape.items():
            if measure not in options.reshape and measure in codes:
                codes |= dict.fromkeys(names, codes[measure])
        options = options.with_choices({choice: codes})
    lost = {name for names in options.reshape.values() for name in names}
    return without_columns(options, lost | (_made_by(before) - _made_by(options)))


def new_names(edits: Edits, before: ReadOptions, options: ReadOptions) -> dict[str, str]:
    """By old name: from the table of columns, and from the fields that name stacked columns."""
    typed = {old: " ".join(name.split()) for old, name in edits.of_columns("name").items()}
    measures = {wide: measure for measure, wide in options.reshape.items()}
    stacked = {old: measures[wide] for old, wide in before.reshape.items() if wide in measures}
    if before.reshape and options.reshape:
        stacked[before.time or "time"] = options.time or "time"
    return {old: name for old, name in (stacked | typed).items() if name and name != old}


def renamed(options: ReadOptions, names: Mapping[str, str]) -> ReadOptions:
    """With the new names in every choice that names a column, but for `names` itself."""
    changes: dict[str, Any] = {
        choice: {names.get(key, key): value for key, value in getattr(options, choice).items()}
        for choice in BY_COLUMN
    }
    changes["reshape"] = {
        names.get(measure, measure): [names.get(name, name) for name in wide]
        for measure, wide in options.reshape.items()
    }
    changes["derive"] = renamed_columns(options.derive, names)
    changes["time"] = names.get(options.time or "time", options.time) if options.reshape else None
    changes["where"] = [
        with_column(line, names[column_of(line)]) if column_of(line) in names else line
        for line in options.where
    ]
    return options.with_choices(changes)


def with_names(options: ReadOptions, found: Description, names: Mapping[str, str]) -> ReadOptions:
    """`renamed`, and with the file's columns under those names."""
    if not names:
        return options
    _require_distinct([names.get(old, old) for old in {**found.columns, **options.derive}])
    if set(names) & set(found.file_columns):
        options = replace(options, names=tuple(names.get(n, n) for n in found.file_columns))
    if "case" in names and "case" not in found.file_columns:
        raise DataError("Stacking makes the column 'case', whose name cannot be changed.")
    return renamed(options, names)


def _require_distinct(names: Sequence[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise DataError(f"Two columns would be called '{name}'. Give each its own name.")


def _stacks(text: str | None) -> dict[str, tuple[str, ...]]:
    stacks = {}
    for line in lines(text):
        name, sign, columns = line.partition("=")
        if not (sign and name.strip()):
            raise DataError(f"'{line}' needs a new name first, as in score = week0, week1.")
        stacks[name.strip()] = tuple(items(columns))
    return stacks


def _made_by(options: ReadOptions) -> set[str]:
    return {*options.reshape, options.time or "time", "case"} if options.reshape else set()
