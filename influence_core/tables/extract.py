"""Some columns of a table as a Parquet file that is read back exactly, row numbers included.

Nothing of the other columns, or of the rows that a filter removed, is written.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from influence_core.tables.columns import labels, row_numbers
from influence_core.tables.description import (
    Answer,
    ColumnInfo,
    Note,
    SavedFit,
    column_from,
    describe,
)
from influence_core.tables.levels import spell
from influence_core.tables.options import EVERY_COLUMN
from influence_core.tables.raw import Raw, RawColumn

KEY = b"influence_explorer.extract"
# Stored copies have no other sign of a filter, so this text is part of their format.
_FILTERED = Note("These are only the rows that met a filter. They keep their numbers.")


def was_filtered(frame: pd.DataFrame) -> bool:
    """Whether the frame was read from an extract of a filtered table."""
    return _FILTERED in describe(frame).notes


def write_extract(
    frame: pd.DataFrame, columns: Sequence[str], filtered: bool, is_refit: bool = False
) -> bytes:
    """`filtered` says that the file has rows which `frame` lacks.

    `is_refit` says that the columns are those of the table's saved model.
    """
    import pyarrow.parquet as pq

    arrays, facts = {}, []
    for name in columns:
        values, levels, ordered = frame[name], None, False
        if isinstance(values.array, pd.Categorical):
            used = values.array.remove_unused_categories()
            levels, ordered = used.categories.tolist(), bool(used.ordered)
            values = pd.Series(used).astype("str")
        arrays[name] = pa.array(values, from_pandas=True)
        info = asdict(_in_use(frame, name, filtered))
        facts.append({"type": str(values.dtype), "levels": levels, "ordered": ordered, **info})
    notes = [(note.text, note.column, bool(note.answers)) for note in _notes(frame, filtered)]
    record = {
        "columns": facts,
        "steps": np.diff(row_numbers(frame), prepend=0).tolist(),
        "notes": list(dict.fromkeys(note for note in notes if note[1] in (None, *columns))),
    }
    if saved := describe(frame).saved:
        record["saved"] = asdict(_shared_fit(saved, len(frame), filtered, is_refit))
    sink = pa.BufferOutputStream()
    table = pa.table(arrays, metadata={KEY: json.dumps(record, separators=(",", ":"))})
    pq.write_table(table, sink, compression="zstd")
    return sink.getvalue().to_pybytes()


def read_extract(table: pa.Table) -> Raw:
    """The caller reports any exception as damage, since anyone can write such a file."""
    record, columns = json.loads(table.schema.metadata[KEY]), []
    for stored, facts in zip(table.columns, record["columns"], strict=True):
        kind, levels, ordered = (facts.pop(key) for key in ("type", "levels", "ordered"))
        whole = {pa.int64(): pd.Int64Dtype()} if kind == "Int64" else {}
        values = stored.to_pandas(types_mapper=whole.get).astype(kind)
        if levels is not None:
            known = pd.Index(levels, dtype="str")
            codes = known.get_indexer(values)
            if ((codes < 0) != values.isna()).any():
                raise ValueError("A value is not among its column's levels")
            values = pd.Series(pd.Categorical.from_codes(codes, known, ordered=ordered))
        info = column_from(facts)
        value_labels = dict(info.value_labels)
        columns.append(RawColumn(values, True, info.label, value_labels, info.contrasts, info))
    steps = np.array(record["steps"], dtype=np.int32)
    if steps.shape != (len(table),) or steps.min() < 1:
        raise ValueError("The row numbers do not fit the rows")
    notes = [_note(*note) for note in record["notes"]]
    index = np.cumsum(steps, dtype=np.intp) - 1
    saved = SavedFit.of(record.get("saved"))
    return Raw("Parquet", table.column_names, columns, notes=notes, index=index, saved=saved)


def _shared_fit(saved: SavedFit, rows: int, filtered: bool, is_refit: bool) -> SavedFit:
    """Without what could name a column that is left out, or a level that is filtered out."""
    if not is_refit:
        return SavedFit("", "", "", 0, {}, None, {}, saved.omitted)
    if filtered and rows != saved.rows:  # the comparison ends at the number of rows
        saved = replace(saved, beta={}, loglik=None)
    return replace(saved, name="", call="", contrasts={})


def _in_use(frame: pd.DataFrame, name: str, filtered: bool) -> ColumnInfo:
    """Labels and spellings of values that are not there would give those values away."""
    info = describe(frame).columns[name]
    if filtered and info.not_numbers:  # it quotes a cell
        info = replace(info, not_numbers=f"'{name}' holds text where numbers are needed.")
    if filtered:
        rows = set(row_numbers(frame).tolist()) if info.tagged else set()
        tagged = {tag: sorted(rows.intersection(own)) for tag, own in info.tagged.items()}
        info = replace(
            info, tagged={t: own for t, own in tagged.items() if own or not info.tagged[t]}
        )
    if not (info.value_labels or info.spellings or info.contrasts or info.all_levels):
        return info
    used = {*labels(frame, name).categories, *map(spell, frame[name].dropna().unique().tolist())}
    if stored := info.contrasts:  # whether they apply depends on the number of levels
        levels = _disguised(stored.levels, used)
        if levels != list(stored.levels):
            stored = replace(stored, levels=levels, columns=())
    return replace(
        info,
        value_labels={code: v for code, v in info.value_labels.items() if {code, v} & used},
        spellings={number: v for number, v in info.spellings.items() if number in used},
        contrasts=stored,
        all_levels=_disguised(info.all_levels, used),
    )


def _disguised(levels: Sequence[str], used: set[str]) -> list[str]:
    return [level if level in used else f"(unused {i})" for i, level in enumerate(levels, 1)]


def _notes(frame: pd.DataFrame, filtered: bool) -> list[Note]:
    """Notes quote cells, titles and names. Only a whole column's own are safe to pass on."""
    kept, found = [_FILTERED] * filtered, describe(frame)
    made = {new.name for new in found.derived}
    for note in found.notes:
        if note.column is not None and not filtered and note.column not in made:
            kept.append(note)
        elif note.answers and note.column not in made:
            about = "the original file" if note.column is None else f"'{note.column}'"
            kept.append(replace(note, text=_still_open(about)))
        kept += [
            replace(note, text=_still_open(f"a source of '{new.name}'"), column=new.name)
            for new in found.derived
            if note.answers and note.column in new.sources
        ]
    return kept


def _still_open(about: str) -> str:
    return (
        f"A question about how to read {about} was still open when these data were shared. "
        "Their sender can see it on the Data page."
    )


def _note(text: str, column: str | None, is_open: bool) -> Note:
    """The original answers need the original file. This one changes no value."""
    accept = Answer("Use as it is", {"not_missing": {column or EVERY_COLUMN: []}})
    return Note(str(text), column, (accept,) * bool(is_open))
