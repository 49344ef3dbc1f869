"""From a file to the table that a model gets: its columns, the row filter, and the new columns.

It stands apart from `tables` because new columns need the expressions of formulas.
"""

import os
import warnings
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from influence_core.design.new_columns import parsed, with_new_column
from influence_core.design.values import listing
from influence_core.errors import DataError, FormulaError
from influence_core.formula.syntax import Name
from influence_core.tables import DataWarning, Note, ReadOptions, describe, load_table
from influence_core.tables.description import attach
from influence_core.tables.filtering import column_of, filtered, with_filter_note


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a CSV, text, Excel, OpenDocument, SPSS, Stata, SAS, R or Parquet file.

    Each option is detected unless given: sheet, encoding, separator, header_row, decimal,
    date_order, names, reshape, time, types, missing_codes, not_missing, similar_labels, where and
    reference. `derive={"age_c": "age - mean(age)"}` adds columns. Where the file is ambiguous, a
    `DataWarning` says so and names the remedy.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_table takes the path of a file, not a {type(path).__name__}.")
    reading = ReadOptions.of(options)
    with np.errstate(all="ignore"):
        frame = load_data(path, reading)
    attach(frame, replace(describe(frame), path=str(Path(path).resolve())))
    for note in describe(frame).notes:
        if note.answers:
            remedies = (
                f"{answer.label}: {', '.join(f'{k}={v!r}' for k, v in answer.changes.items())}"
                for answer in note.answers
            )
            warnings.warn("\n  ".join([note.text, *remedies]), DataWarning, stacklevel=2)
    return frame


def load_data(path: str | os.PathLike[str], options: ReadOptions) -> pd.DataFrame:
    """As `read_table`, for callers that show the notes themselves."""
    return load_table(path, options, prepared)


def prepared(table: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """The file's `table` with the row filter and the new columns of `options`.

    New columns are computed on the rows that the filter keeps. Only those that the filter itself
    needs come earlier, between its conditions on the file's columns and those on new ones.
    """
    derive = options.derive
    on_new = [c for c in options.where if column_of(c) in derive and column_of(c) not in table]
    on_file = [c for c in options.where if c not in on_new]
    notes = [
        f"The row filter tests the file's values of '{name}', not the new ones that replace them."
        for name in dict.fromkeys(map(column_of, on_file))
        if name in derive
    ]
    try:
        frame = filtered(table, on_file)
    except DataError as error:
        raise DataError(" ".join([str(error), *notes])) from None
    first = _needed_by(on_new, options, table)
    for name in first:
        frame = with_new_column(frame, name, derive[name], table, options.reference.get(name))
    rows, frame = len(frame), filtered(frame, on_new)
    for name in (name for name in derive if name not in first):
        frame = with_new_column(frame, name, derive[name], table, options.reference.get(name))
    found = describe(frame)
    if early := [new.name for new in found.derived if new.name in first and new.reads_other_rows]:
        notes.append(
            f"The filter on {listing(dict.fromkeys(map(column_of, on_new)))} comes after "
            f"{listing(early)} {'is' if len(early) == 1 else 'are'} computed, from {rows:,} rows."
        )
    if derive:
        frame = frame[list(dict.fromkeys([*table.columns, *derive]))]
        for name in derive:
            if frame[name].dtype == "category":
                frame[name] = frame[name].cat.remove_unused_categories()
    found = replace(
        with_filter_note(found, options.where, len(frame), len(table)),
        columns={name: found.columns[name] for name in frame.columns},
        options=asdict(options),
        derived=tuple(replace(new, before_filter=new.name in first) for new in found.derived),
    )
    attach(frame, replace(found, notes=(*found.notes, *map(Note, notes))))
    return frame


def _needed_by(conditions: list[str], options: ReadOptions, table: pd.DataFrame) -> list[str]:
    """The new columns that these conditions need, in their order."""
    wanted, needed = set(map(column_of, conditions)), list[str]()
    for name, text in reversed(list(options.derive.items())):
        used = set()
        with suppress(FormulaError):  # making the column says what is wrong
            node = parsed(text, [*table.columns, *options.derive])
            used = {part.name for part in node.walk() if isinstance(part, Name)}
        # A column must also be made before a later one replaces its source.
        if name in wanted or used & set(needed):
            needed.insert(0, name)
            wanted |= used
    return needed
