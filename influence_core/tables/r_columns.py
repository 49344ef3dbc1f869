"""One column of an R data frame, with the meaning that its class and attributes give it."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from influence_core.tables.description import Note, StoredContrasts
from influence_core.tables.levels import categorical
from influence_core.tables.moments import DAY, since, wall_clock
from influence_core.tables.r_stream import NA_INTEGER, RObject, Text
from influence_core.tables.raw import RawColumn, Unusable, labels_by_code

Decode = Callable[[Iterable[Text]], list[str | None]]
_VECTORS = ("logical", "integer", "double", "character")
_MODELS = {"lm", "lme", "gls", "nls", "glmmTMB", "lmerMod", "glmerMod", "lmerModLmerTest", "rma"}
_HAVEN = {"haven_labelled", "labelled_spss"}


def what_is(found: RObject) -> str:
    """In words, with the article."""
    classes, shape = found.texts("class"), _shape(found)
    if _MODELS.intersection(classes):
        return "a fitted model"
    if "data.frame" in classes:
        return "a table of its own"
    if len(shape) > 1:
        return f"a matrix of {math.prod(shape[1:]):,} columns"
    if classes and isinstance(classes[0], str) and classes[0] != "AsIs":
        return f"an object of class {classes[0]}"
    kind = "vector" if found.kind in _VECTORS else found.kind
    return "empty" if kind == "NULL" else f"{'an' if kind[0] in 'aeiouS' else 'a'} {kind}"


def column(name: str, found: RObject, rows: int, decode: Decode, notes: list[Note]) -> RawColumn:
    classes = found.texts("class")
    label = next(iter(decode(found.texts("label"))), None) or ""
    if "POSIXlt" in classes:
        return RawColumn(_from_fields(found, rows), True, label)
    # An S4 vector, such as a period, keeps part of its value elsewhere.
    partial = found.s4 and "Duration" not in classes
    if found.kind not in _VECTORS or partial or len(found.value) != rows:
        raise Unusable(what_is(found))
    if "factor" in classes:
        return _factor(name, found, label, decode, notes)
    if "integer64" in classes:
        whole = np.asarray(found.value, dtype=np.float64).view(np.int64)
        long = pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        return RawColumn(pd.Series(long), True, label)
    values = _values(found, decode)
    if _HAVEN.intersection(classes):
        return _labelled(values, found, label, decode)
    if "Date" in classes and found.kind != "character":
        values = since(values, "1970-01-01", DAY)
    elif "POSIXct" in classes:
        values = _in_zone(name, since(values, "1970-01-01", 1), found, notes)
    elif "difftime" in classes and (units := decode(found.texts("units"))):
        unit = {"secs": "seconds", "mins": "minutes"}.get(str(units[0]), units[0])
        notes.append(Note(f"'{name}' is a length of time, and counts in {unit}.", name))
    facts = {"format": found.kind} if found.kind in ("character", "logical") else {}
    return RawColumn(values, True, label, facts=facts)


def _shape(found: RObject) -> list[int]:
    dim = found.attributes.get("dim")
    return [int(size) for size in dim.value[:32]] if dim else []


def _values(found: RObject, decode: Decode) -> pd.Series:
    if found.kind == "character":
        return pd.Series(decode(found.value), dtype="str")
    numbers = np.array(found.value, dtype=float)
    if found.kind == "double":
        return pd.Series(numbers)
    absent = numbers == NA_INTEGER
    if found.kind == "logical":
        return pd.Series(pd.arrays.BooleanArray(numbers != 0, absent))
    return pd.Series(np.where(absent, np.nan, numbers))


def _factor(name: str, found: RObject, label: str, decode: Decode, notes: list[Note]) -> RawColumn:
    levels = decode(found.texts("levels"))
    codes = np.array(found.value, dtype=np.intp)
    codes = np.where(codes == NA_INTEGER, -1, codes - 1)
    if found.kind != "integer" or ((codes < -1) | (codes >= len(levels))).any():
        raise Unusable("a factor whose codes do not match its levels")
    stand_in = "<NA>" if "NA" in levels else "NA"
    if None in levels and (codes == levels.index(None)).any():
        text = f"In '{name}', the file makes missing values a level of their own, '{stand_in}'."
        notes.append(Note(text, name))
    names = [stand_in if level is None else level for level in levels]
    values = categorical(codes, names)
    stored = contrasts_of(found.attributes.get("contrasts"), names, decode)
    if stored:
        text = (
            f"The file sets contrasts for '{name}'. A pasted R call uses them, and a plain "
            "formula does so if you choose them."
        )
        notes.append(Note(text, name))
    ordered = "ordered" in found.texts("class")
    series = pd.Series(values.as_ordered() if ordered else values)
    facts = {"all_levels": names} if len(names) > len(values.categories) else {}
    return RawColumn(series, True, label, contrasts=stored, facts=facts)


def contrasts_of(
    found: RObject | None, levels: list[str], decode: Decode
) -> StoredContrasts | None:
    if found is None or len(levels) < 2:
        return None
    if found.kind == "character" and len(found.value):
        return StoredContrasts(levels, str(decode(found.value)[0]))
    shape = _shape(found)
    if found.kind in ("double", "integer") and len(shape) == 2 and shape[0] == len(levels):
        values = _values(found, decode).to_numpy()
        if 0 < len(values) == math.prod(shape) and np.isfinite(values).all():
            names = found.attributes.get("dimnames")
            last = names.value[-1] if names and names.kind == "list" and names.value else None
            columns = decode(last.value) if last and last.kind == "character" else []
            matrix = values.reshape(shape, order="F").tolist()
            named = [str(column) for column in columns] if len(columns) == shape[1] else []
            return StoredContrasts(levels, "", matrix, named)
    return StoredContrasts(levels, what_is(found))


def _labelled(values: pd.Series, found: RObject, label: str, decode: Decode) -> RawColumn:
    """What R's haven makes of an SPSS or Stata variable. A tagged missing value is a NaN."""
    given = {
        key: _values(part, decode)
        for key in ("na_values", "na_range", "labels")
        if (part := found.attributes.get(key)) and part.kind in _VECTORS
    }
    if "na_values" in given:
        values = values.mask(values.isin(given["na_values"]))
    if "na_range" in given:
        values = values.mask(values.between(*given["na_range"]))
    if "labels" not in given:
        return RawColumn(values, True, label)
    names = decode(found.attributes["labels"].texts("names"))
    pairs = zip(given["labels"].tolist(), names, strict=False)
    return RawColumn(values, True, label, labels_by_code(pairs, values))


def _in_zone(name: str, moments: pd.Series, found: RObject, notes: list[Note]) -> pd.Series:
    zone = str(next(iter(found.texts("tzone")), None) or "")
    if zone and (local := wall_clock(moments, zone)) is not None:
        return local
    cause = f"has the unknown time zone '{zone}'" if zone else "was saved without a time zone"
    text = (
        f"'{name}' {cause}, so its times are in UTC and may differ from those that R shows. "
        'To keep yours, set its attribute "tzone" in R, as to "Europe/Berlin", and save again.'
    )
    notes.append(Note(text, name))
    return moments


def _from_fields(found: RObject, rows: int) -> pd.Series:
    """POSIXlt holds the clock's reading, part by part."""
    second, minute, hour, day, month, year = (
        np.resize(_values(part, lambda _: []).to_numpy(), rows) for part in found.value[:6]
    )
    months = (year - 70) * 12 + month
    first = np.nan_to_num(months).astype("int64").astype("M8[M]").astype("M8[D]").astype(float)
    seconds = (first + day - 1) * DAY + hour * 3600 + minute * 60 + second
    return since(pd.Series(np.where(np.isnan(months), np.nan, seconds)), "1970-01-01", 1)
