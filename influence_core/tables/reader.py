"""From a file to a data frame."""

import os
import unicodedata
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from influence_core.errors import DataError
from influence_core.tables.cells import Context
from influence_core.tables.description import Answer, Description, Note, attach, describe
from influence_core.tables.downloaded import data_file
from influence_core.tables.filtering import column_of, meets
from influence_core.tables.numerals import evidence
from influence_core.tables.options import BY_COLUMN, EVERY_COLUMN, ReadOptions, unknown
from influence_core.tables.raw import Raw, check_size
from influence_core.tables.reshape import lengthen
from influence_core.tables.sources import read_raw
from influence_core.tables.typed import read_column, with_reference


class DataWarning(UserWarning):
    """The reader met something that it could not settle alone."""


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a CSV, text, Excel, OpenDocument, SPSS, Stata, SAS, R or Parquet file.

    Each option is detected unless given: sheet, encoding, separator, header_row, decimal,
    date_order, names, reshape, time, types, missing_codes, not_missing, similar_labels, where and
    reference. Where the file is ambiguous, a `DataWarning` says so and names the remedy.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_table takes the path of a file, not a {type(path).__name__}.")
    reading = ReadOptions.of(options)
    with np.errstate(all="ignore"):
        frame = load_table(path, reading)
    attach(frame, replace(describe(frame), path=str(Path(path).resolve())))
    for note in describe(frame).notes:
        if note.answers:
            remedies = (
                f"{answer.label}: {', '.join(f'{k}={v!r}' for k, v in answer.changes.items())}"
                for answer in note.answers
            )
            warnings.warn("\n  ".join([note.text, *remedies]), DataWarning, stacklevel=2)
    return frame


def load_table(path: str | os.PathLike[str], options: ReadOptions) -> pd.DataFrame:
    """As `read_table`, for callers that show the notes themselves."""
    with data_file(Path(path), options) as (file, options):
        raw = read_raw(file, options)
    file_rows = len(raw.columns[0].values)
    check_size(file_rows, len(raw.columns))
    names = _names(raw, options)
    columns = dict(zip(names, raw.columns, strict=True))
    if options.reshape:
        columns = lengthen(columns, options)
    for choice, setting in BY_COLUMN.items():
        for name in getattr(options, choice):
            if name not in columns and name != EVERY_COLUMN:
                raise DataError(f"{setting} cannot be set. {unknown('column', name, columns)}")
    texts = [c.values for c in columns.values() if c.values.dtype == "str" and not c.declared]
    context = Context(options, *_decimal(raw, options), raw.notes, texts, raw.day_zero)
    read = {name: read_column(name, column, context) for name, column in columns.items()}
    for name, level in options.reference.items():
        if name in read:
            read[name] = with_reference(name, read[name], level)
    frame = pd.DataFrame({name: values for name, (values, _) in read.items()}, copy=False)
    if raw.index is not None and not options.reshape:
        frame.index = pd.Index(raw.index)
    detected = raw.detected | ({"decimal": context.decimal} if "header_row" in raw.detected else {})
    infos = {name: info for name, (_, info) in read.items()}
    found = Description(raw.format, detected, raw.sheets, tuple(names), file_rows, infos)
    attach(frame, found)
    if options.where:
        frame = _filtered(frame, options, raw.notes)
    notes = tuple(note for note in raw.notes if not _answered(note, options))
    tested = tuple(map(column_of, options.where))
    attach(frame, replace(found, notes=notes, options=asdict(options), filtered_by=tested))
    return frame


def _answered(note: Note, options: ReadOptions) -> bool:
    return any(options.updated(answer.changes) == options for answer in note.answers)


def _filtered(frame: pd.DataFrame, options: ReadOptions, notes: list[Note]) -> pd.DataFrame:
    """The index stays, so that rows keep their numbers."""
    try:
        kept = np.all([meets(frame, condition) for condition in options.where], axis=0)
    except DataError as error:
        raise DataError(f"The row filter cannot be applied. {error}") from None
    if not kept.any():
        raise DataError(f"No row meets {' and '.join(options.where)}. Loosen the row filter.")
    notes.append(Note(f"The row filter keeps {kept.sum():,} of {len(kept):,} rows."))
    return frame[kept]


def _names(raw: Raw, options: ReadOptions) -> list[str]:
    given = list(options.names or raw.names)
    if len(given) == len(raw.columns) + len(raw.skipped):  # skipped columns may be named too
        given = [name for position, name in enumerate(given) if position not in raw.skipped]
    if len(given) != len(raw.columns):
        raise DataError(
            f"{len(given):,} names were given for {len(raw.columns):,} columns. Give one for each."
        )
    given = [unicodedata.normalize("NFC", " ".join(name.split())) for name in given]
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
