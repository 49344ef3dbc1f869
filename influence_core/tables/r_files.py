"""R's rds and RData files: find the data frames among whatever else was saved."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import pandas as pd

from influence_core.errors import DataError
from influence_core.tables import r_columns
from influence_core.tables.decoding import encoding_of_texts
from influence_core.tables.description import Note
from influence_core.tables.options import ReadOptions
from influence_core.tables.r_stream import NA_INTEGER, RObject, Text, parse
from influence_core.tables.raw import (
    Raw,
    RawColumn,
    Unusable,
    check_size,
    check_unpacked,
    choose_part,
    listed,
    typed_table,
)

_SHOWN = ("names", "row.names", "levels", "label", "labels", "na_values", "contrasts", "dimnames")


def read_r(path: Path, options: ReadOptions) -> Raw:
    saved, native = parse(path.read_bytes())
    objects = _members(saved, native, "") or {"": saved}
    if not any(map(is_frame, objects.values())):
        for name, found in list(objects.items()):
            objects |= _members(found, native, f"{name}$")
    frames = {name: found for name, found in objects.items() if is_frame(found)}
    others = {n: r_columns.what_is(found) for n, found in objects.items() if n not in frames}
    if not frames:
        held = listed(others) if saved.kind == "pairlist" else r_columns.what_is(saved)
        raise DataError(
            f"This R file holds no data frame, only {held}. "
            "Save one with saveRDS(as.data.frame(data), file). To open a fitted model, give no "
            "formula, or call read_fit."
        )
    if options.sheet in others:
        raise DataError(
            f"'{options.sheet}' is {others[options.sheet]}, not a data frame. "
            f"Choose from: {', '.join(frames)}."
        )
    notes: list[Note] = []
    sizes = {name: frame_rows(frame) * len(frame.value) for name, frame in frames.items()}
    name = choose_part(sizes, options.sheet, "object", notes)
    if others:
        notes.append(Note(f"Skipped in the search for a data frame: {listed(others)}."))
    raw = frame_table(frames[name], native, options, notes)
    if name:
        raw.sheets, raw.detected["sheet"] = tuple(frames), name
    return raw


def is_frame(found: RObject) -> bool:
    return found.kind == "list" and "data.frame" in found.texts("class") + found.texts(".S3Class")


def _members(found: RObject, native: str, prefix: str) -> dict[str, RObject]:
    """The objects of a workspace or a list, by name."""
    if found.kind == "pairlist":
        pairs = found.value
    elif found.kind == "list" and not is_frame(found):
        pairs = zip(found.texts("names") or [None] * len(found.value), found.value, strict=False)
    else:
        return {}
    members: dict[str, RObject] = {}
    for position, (name, member) in enumerate(pairs, start=1):
        if isinstance(name, bytes):
            name = name.decode(_stated([name], native) or "cp1252", "replace")
        if name != ".Random.seed":
            members[prefix + (name if name and prefix + name not in members else str(position))] = (
                member
            )
    return members


def frame_rows(frame: RObject) -> int:
    names = frame.attributes.get("row.names")
    if names is None or names.value is None:
        return len(frame.value[0].value or ()) if frame.value else 0
    # Automatic row names are stored as NA and their count.
    automatic = names.kind == "integer" and len(names.value) == 2 and names.value[0] == NA_INTEGER
    return abs(int(names.value[1])) if automatic else len(names.value)


def frame_table(frame: RObject, native: str, options: ReadOptions, notes: list[Note]) -> Raw:
    rows = frame_rows(frame)
    check_size(rows, len(frame.value))
    check_unpacked(8 * rows * len(frame.value))
    unmarked = list(dict.fromkeys(_unmarked(frame)))
    encoding = "utf-8"
    if unmarked:
        stated = options.encoding or _stated(unmarked, native)
        encoding = encoding_of_texts(unmarked, stated, notes)

    def decode(texts: Iterable[Text]) -> list[str | None]:
        return [text.decode(encoding) if isinstance(text, bytes) else text for text in texts]

    names = decode(frame.texts("names")) or [""] * len(frame.value)
    columns: list[tuple[str, RawColumn | Unusable]] = []
    row_names = decode(frame.texts("row.names"))
    if not all(str(row).isdecimal() for row in row_names[:1000]):  # else left over from subsetting
        columns.append(("", RawColumn(pd.Series(row_names, dtype="str"), True)))
    for name, found in zip(names, frame.value, strict=True):
        try:
            columns.append((name or "", r_columns.column(name or "", found, rows, decode, notes)))
        except Unusable as reason:
            columns.append((name or "", reason))
    raw = typed_table("R", columns, notes)
    if unmarked:
        raw.detected["encoding"] = encoding
    return raw


def _unmarked(found: RObject, depth: int = 2) -> Iterator[bytes]:
    """The texts of a table that do not say which encoding they are in."""
    if found.kind == "character" and isinstance(found.value, list):
        yield from (text for text in found.value if isinstance(text, bytes))
    if depth >= 0:
        parts = [found.attributes[key] for key in _SHOWN if key in found.attributes]
        for part in parts + (found.value if depth == 2 else []):
            yield from _unmarked(part, depth - 1)
    elif found.kind == "list":  # the names of a matrix of contrasts
        for part in (part for part in found.value if part.kind == "character"):
            yield from _unmarked(part, depth)


def _stated(texts: list[bytes], native: str) -> str | None:
    """The encoding of the R that saved the file, if these texts are valid in it, or else UTF-8."""
    for encoding in ("cp1252" if native.lower() == "iso-8859-1" else native, "utf-8"):
        with suppress(LookupError, UnicodeError):
            b"\n".join(texts).decode(encoding)
            return encoding.lower()
    return None
