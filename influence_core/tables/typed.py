"""Give each column its final type, with the user's missing codes and reference level."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api import types

from influence_core.arrays import Floats
from influence_core.errors import DataError
from influence_core.tables import missing, serials
from influence_core.tables.cells import Cells, Column, Context
from influence_core.tables.description import Answer, ColumnInfo, Note
from influence_core.tables.levels import categorical, spell
from influence_core.tables.options import unknown
from influence_core.tables.raw import NATIVE, RawColumn


def read_column(name: str, raw: RawColumn, context: Context) -> Column:
    values, wanted = _plain(raw.values), context.options.types.get(name)
    codes = missing.codes_for(context.options, name)
    real = missing.kept_for(context.options, name)
    context.notes.extend(missing.contradictions(context.options, name))
    if raw.settled and not (wanted or codes or context.options.similar_labels.get(name)):
        return raw.values, raw.settled
    if raw.value_labels:
        codes |= {code for code, label in raw.value_labels.items() if label in codes}
    if isinstance(values.array, pd.Categorical) and wanted in (None, "category"):
        levels = [spell(level) for level in values.array.categories.tolist()]
        absent = np.array([level in codes for level in levels] + [True])[values.array.codes]
        kept = categorical(np.where(absent, -1, values.array.codes), levels)
        values = pd.Series(kept.as_ordered() if values.array.ordered else kept)
        info = ColumnInfo("category", contrasts=raw.contrasts)
    elif values.dtype.kind == "M" and wanted in (None, "date"):
        info = ColumnInfo("date")
        if values.dt.unit != "us" and not values.dt.nanosecond.any():
            values = values.dt.as_unit("us")
    elif wanted in (None, "category") and (
        named := _named_texts(values, codes, real, raw.value_labels)
    ):
        values, info = named
    elif values.dtype.kind in "iuf" and wanted != "date" and _fit_floats(values):
        values, info = _numbers(values, codes, raw.value_labels, wanted)
    else:
        declared = raw.declared and values.dtype.kind not in "iuf"
        values, info = Cells(name, as_text(values), context).read(declared)
    if info.kind in ("number", "id"):
        _point_out_codes(name, values.astype(float).to_numpy(), context)
    elif wanted == "category":  # which does not say whether 999 is a level or a gap
        cells = Cells(name, as_text(_plain(raw.values)), context)
        _point_out_codes(name, np.where(values.isna(), np.nan, cells.as_numbers()), context)
    if info.kind == "number" and wanted is None:
        asked = serials.question(name, values.to_numpy(dtype=float), context.day_zero)
        context.notes.extend([asked] if asked else [])
    return values, replace(
        info, label=raw.label, value_labels=info.value_labels or raw.value_labels, **raw.facts
    )


def as_text(values: pd.Series) -> pd.Series:
    if values.dtype == "str":
        return values.str.strip()
    codes, distinct = pd.factorize(values)
    mark = NATIVE * (values.dtype.kind in "iuf")
    texts = [mark + spell(value).strip() for value in distinct.tolist()]
    return pd.Series(np.array([*texts, None], dtype=object)[codes], dtype="str")


def with_reference(name: str, column: Column, level: str) -> Column:
    values, info = column
    if info.kind == "date":
        raise DataError(f"'{name}' holds dates. Make it a category before choosing a reference.")
    found = _as_levels(values, info.spellings) if info.kind == "number" else values.array
    assert isinstance(found, pd.Categorical)
    levels = list(found.categories)
    level = level if level in levels else info.value_labels.get(level, level)
    if level not in levels:
        error = unknown(f"level of {name} called", level, levels)
        raise DataError(f"The reference level cannot be set. {error}")
    order = [level, *(other for other in levels if other != level)]
    # Choosing a reference asks for comparisons with it, whatever order or contrasts were stored.
    moved = found.reorder_categories(order, ordered=False)
    return pd.Series(moved, values.index), replace(info, kind="category", contrasts=None)


def _plain(values: pd.Series) -> pd.Series:
    """Libraries hand over dates, decimals and lists as objects."""
    kind = types.infer_dtype(values, skipna=True) if values.dtype == object else ""
    if kind in ("date", "datetime"):
        return pd.to_datetime(values, utc=True).dt.tz_localize(None)
    if kind in ("decimal", "floating", "mixed-integer-float", "empty"):
        return values.astype(float)
    if values.dtype.kind == "m":
        return values.dt.total_seconds() / 86400
    return values.map(str, na_action="ignore") if kind.startswith("mixed") else values


def _fit_floats(values: pd.Series) -> bool:
    return values.dtype.kind == "f" or not (values.abs() >= 10**15).any()


def _numbers(
    values: pd.Series, codes: set[str], labels: dict[str, str], wanted: str | None
) -> Column:
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    numbers = np.where(np.isin(numbers, missing.code_numbers(codes)), np.nan, numbers)
    whole = (np.abs(numbers) < 2**53).all() and (numbers % 1 == 0).all()
    values = pd.Series(numbers.astype(np.int64) if whole else numbers)
    seen = [spell(value) for value in values.dropna().unique()[: len(labels) + 1].tolist()]
    # Labels on only some values, such as the ends of a scale, leave the column numeric.
    if wanted == "category" or (wanted is None and seen and set(seen) <= set(labels)):
        labels = _distinct(labels)
        return pd.Series(_as_levels(values, labels)), ColumnInfo("category", value_labels=labels)
    return values, ColumnInfo()


def _named_texts(
    values: pd.Series, codes: set[str], kept: set[str], labels: dict[str, str]
) -> Column | None:
    """Codes such as m and f, if each of them has a label."""
    if not labels or values.dtype != "str":
        return None
    texts = as_text(values)
    blank = [""] * bool("" not in codes and (texts == "").any())
    texts = texts.mask(texts.isin(codes | ({""} - kept)))
    if not texts.dropna().isin([*labels, ""]).all():
        return None
    places, distinct = pd.factorize(texts)
    labels, found = _distinct(labels), categorical(places, distinct.tolist(), sort=True)
    named = found.rename_categories(labels)
    absent = [text for text in blank if text not in kept]
    return pd.Series(named), ColumnInfo("category", value_labels=labels, absent_texts=absent)


def _distinct(labels: dict[str, str]) -> dict[str, str]:
    """Two codes with one label stay two levels."""
    shared = pd.Series(list(labels.values())).duplicated(keep=False).tolist()
    return {
        code: f"{label} ({code})" if twice else label
        for (code, label), twice in zip(labels.items(), shared, strict=True)
    }


def _as_levels(values: pd.Series, names: Mapping[str, str]) -> pd.Categorical:
    codes, distinct = pd.factorize(values, sort=True)
    texts = map(spell, distinct.tolist())
    return categorical(codes, [names.get(text, text) for text in texts])


def _point_out_codes(name: str, numbers: Floats, context: Context) -> None:
    kept = missing.code_numbers(missing.kept_for(context.options, name))
    found = [code for code in missing.suspects(numbers) if code not in kept]
    if not found:
        return
    codes, count = [spell(code) for code in found], int(np.isin(numbers, found).sum())
    absent, real = context.options.missing_codes, context.options.not_missing
    answers = (
        Answer("Treat as missing", {"missing_codes": {name: [*absent.get(name, ()), *codes]}}),
        Answer("Real values", {"not_missing": {name: [*real.get(name, ()), *codes]}}),
    )
    text = (
        f"In '{name}', {' and '.join(codes)} ({count:,} row{'s' * (count > 1)}) may be a code for "
        "missing. It is used as a real value until you say so."
    )
    context.notes.append(Note(text, name, answers))
