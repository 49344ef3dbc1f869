"""From a file to a data frame."""

import os
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd
import pyarrow as pa

from influence_core.errors import DataError
from influence_core.tables.cells import Context
from influence_core.tables.description import Answer, Description, Note, attach
from influence_core.tables.downloaded import data_file
from influence_core.tables.filtering import filtered, with_filter_note
from influence_core.tables.numerals import evidence
from influence_core.tables.options import BY_COLUMN, EVERY_COLUMN, ReadOptions, column_name, unknown
from influence_core.tables.raw import Raw, check_size
from influence_core.tables.reshape import lengthen
from influence_core.tables.sources import read_raw
from influence_core.tables.typed import read_column, with_reference

Prepare = Callable[[pd.DataFrame, ReadOptions], pd.DataFrame]


class DataWarning(UserWarning):
    """The reader met something that it could not settle alone."""


def load_table(
    path: str | os.PathLike[str],
    options: ReadOptions,
    prepare: Prepare | None = None,
) -> pd.DataFrame:
    """The file's columns, on the rows that the filter keeps.

    Options with new columns need `reading.load_data`, which passes what will `prepare` the table.
    """
    with data_file(Path(path), options) as (file, options):
        return interpreted(read_raw(file, options), options, prepare)


def interpreted(raw: Raw, options: ReadOptions, prepare: Prepare | None) -> pd.DataFrame:
    """As `load_table`, for a table that is already out of its file."""
    file_rows = len(raw.columns[0].values)
    check_size(file_rows, len(raw.columns))
    names = _names(raw, options)
    columns = dict(zip(names, raw.columns, strict=True))
    if options.reshape:
        columns = lengthen(columns, options)
    for choice, setting in BY_COLUMN.items():
        for name in getattr(options, choice):
            if name in columns or name == EVERY_COLUMN:
                continue
            if name not in options.derive:
                raise DataError(f"{setting} cannot be set. {unknown('column', name, columns)}")
            if choice != "reference":
                raise DataError(
                    f"{setting} cannot be set for the new column '{name}'. Change its expression "
                    "instead: factor(x), for one, gives categories."
                )
    texts = [c.values for c in columns.values() if c.values.dtype == "str" and not c.declared]
    context = Context(options, *_decimal(raw, options), raw.notes, texts, raw.day_zero)
    read = {name: read_column(name, column, context) for name, column in columns.items()}
    for name, level in options.reference.items():
        if name in read and name not in options.derive:
            read[name] = with_reference(name, read[name], level)
    frame = pd.DataFrame({name: values for name, (values, _) in read.items()}, copy=False)
    if raw.index is not None and not options.reshape:
        frame.index = pd.Index(raw.index)
    detected = raw.detected | ({"decimal": context.decimal} if "header_row" in raw.detected else {})
    infos = {name: info for name, (_, info) in read.items()}
    found = Description(raw.format, detected, raw.sheets, tuple(names), file_rows, infos)
    notes = tuple(note for note in raw.notes if not _answered(note, options))
    found = replace(found, notes=notes, options=asdict(options), sheet_order=raw.sheet_order)
    if raw.saved and not options.reshape:
        altered = raw.saved.altered or options != ReadOptions(model=options.model)
        found = replace(found, saved=replace(raw.saved, altered=altered))
    attach(frame, found)
    if options.derive:
        if prepare is None:
            raise TypeError("New columns need reading.load_data.")
        return prepare(frame, options)
    kept = filtered(frame, options.where)
    attach(kept, with_filter_note(found, options.where, len(kept), len(frame)))
    return kept


def _answered(note: Note, options: ReadOptions) -> bool:
    return any(options.updated(answer.changes) == options for answer in note.answers)


def _names(raw: Raw, options: ReadOptions) -> list[str]:
    given = list(options.names or raw.names)
    if len(given) == len(raw.columns) + len(raw.skipped):  # skipped columns may be named too
        given = [name for position, name in enumerate(given) if position not in raw.skipped]
    if len(given) != len(raw.columns):
        raise DataError(
            f"{len(given):,} names were given for {len(raw.columns):,} columns. Give one for each."
        )
    given = [column_name(name) for name in given]
    if not any(given):
        raw.notes.append(
            Note("The file has no header, so its columns are called V1, V2 and so on.")
        )
    elif not given[0] and raw.columns[0].values.is_unique:
        given[0] = "row_names"
    names: dict[str, None] = {}
    taken, repeated = set(given), {}
    for position, name in enumerate(given, start=1):
        stem = unique = name or f"V{position}"
        copy = 1
        while unique in names or (unique != name and unique in taken):
            copy += 1
            unique = f"{stem}_{copy}"
        if name and unique != name:
            repeated[name] = unique
        names[unique] = None
    for name, unique in repeated.items():
        text = (
            f"Several columns are headed '{name}'. The first keeps it; a later one is '{unique}'."
        )
        raw.notes.append(Note(text, name, (Answer("Keep these names", {"names": list(names)}),)))
    return list(names)


def _decimal(raw: Raw, options: ReadOptions) -> tuple[str, bool]:
    """The file's decimal mark, and whether that is certain."""
    if options.decimal:
        return options.decimal, True
    texts = [column.values for column in raw.columns if column.values.dtype == "str"]
    marks = {
        mark
        for v in texts
        for mark in evidence(pa.array(v.iloc[:5000].dropna().tolist(), pa.large_string()))
    }
    if len(marks) == 1:
        return marks.pop(), True
    if raw.detected.get("separator") != ";":
        # Here 1.234 is beyond doubt, and only a comma raises a question.
        return ".", not marks and not any(v.str.contains(r"\d,\d").any() for v in texts)
    pointed = any(v.str.contains(r"\d\.\d").any() for v in texts)
    return "." if pointed and not marks and not any(
        v.str.contains(r"\d,\d").any() for v in texts
    ) else ",", False
