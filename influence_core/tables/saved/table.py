"""The table of a saved model: its own columns exactly as R had them, and the raw data's others."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints
from influence_core.errors import DataError, ModelError
from influence_core.tables import r_columns
from influence_core.tables.description import ColumnInfo, Note, SavedFit, StoredContrasts
from influence_core.tables.levels import categorical, spell
from influence_core.tables.r_files import frame_rows
from influence_core.tables.r_stream import RObject
from influence_core.tables.raw import Raw, RawColumn, Unusable, check_size, check_unpacked
from influence_core.tables.saved.model import WEIGHTS, SavedModel
from influence_core.tables.saved.objects import R, quoted

UNNAMED = "(reference)"  # a level that a model matrix does not name
_CONSTANTS = {"pi", "T", "F"}
# A term such as log(y + 1) or I(-1000/rt), which keeps or reverses the order of its variable.
_MONOTONE = re.compile(
    r"(?!\()(?:(?:log\w*|sqrt|scale|I)\(|[-+*/ (\d])+([^\W\d][\w.]*)[-+*/ )\d.]+"
)


class NeedsData(DataError):
    """The model keeps no data, and none that suit it came with it."""


@dataclass(frozen=True)
class Source:
    """A table of raw data that may be the model's."""

    name: str
    raw: Raw
    row_names: pd.Index | None = None  # None for a file of another kind than R's
    frame: R | None = None


def table_of(name: str, model: SavedModel, sources: Iterable[Source]) -> Raw:
    """`sources` are the tables at hand, the likeliest first. The first that suits is joined."""
    own = {**dict(_frame_columns(model.frame)), **model.columns} if model.frame else model.columns
    labels = row_names(model.frame) if model.frame else pd.Index(model.row_names, dtype="str")
    source, places = next(_matches(model, own, labels, sources), (None, None))
    others: dict[str, RawColumn] = {}
    if source is not None and places is not None:
        pairs = zip(source.raw.names, source.raw.columns, strict=True)
        others = {name: rows_of(column, places) for name, column in pairs if name}
        # A matrix x[1], x[2] of the model's own stands for x, which must not hide it.
        for name in {name.rpartition("[")[0] for name in own if name.endswith("]")} & set(others):
            del others[name]
        labels = labels if len(labels) == len(places) else pd.Index(places + 1).astype("str")
    if model.variables:
        if source is None or places is None:
            needed = ", ".join(name for name in model.variables if name not in _CONSTANTS)
            raise NeedsData(
                f"It keeps no data, and the file has no table with its rows and the columns "
                f"{needed}. Open it together with its data file."
            )
        own = {n: _variable(n, others[n], source, places) for n in model.variables if n in others}
        if source.name or source.frame is None:
            model.caveat = (
                f"It keeps no data, so check that {source.name or 'the data file'} is as it was "
                "when you fitted it."
            )
    counted = len(model.row_names) if model.variables and model.row_names else len(labels)
    counted -= _empty_rows(own, model)
    own, call = _with_named_weights(own, model)
    call = _without_dot(call, model.frame) if model.frame else call
    own = {name: column for name, column in own.items() if not _is_power(name, own)}
    contrasts = _contrasts(model, own)
    columns = {n: _coded(n, c, others.get(n), model, contrasts) for n, c in own.items()}
    columns |= {name: column for name, column in others.items() if name not in columns}
    if any(len(column.values) != len(labels) for column in columns.values()):
        raise ValueError("The columns differ in length")
    check_size(len(labels), len(columns))
    beta = {name: value for name, value in model.beta.items() if np.isfinite(value)}
    loglik = model.loglik if model.loglik is not None and np.isfinite(model.loglik) else None
    saved = SavedFit(name, model.package, call, counted, beta, loglik, contrasts)
    saved = replace(saved, caveat=model.caveat, tests=model.tests, substitute=model.substitute)
    saved = replace(saved, options={"df": model.df} if model.df else {})
    raw = Raw("R", list(columns), list(columns.values()), saved=saved)
    if source is not None:
        raw.notes += [n for n in source.raw.notes if n.column in others and n.column not in own]
    return _numbered(raw, labels, model)


def row_names(frame: R) -> pd.Index:
    names, count = frame.attribute("row.names"), frame_rows(frame.object)
    check_size(count, len(frame.names))
    check_unpacked(8 * count * len(frame.names))
    if names is None or len(names.object.value) != count or np.any(_automatic(names)):
        return pd.RangeIndex(1, count + 1).astype("str")
    return pd.Index(names.texts or names.numbers.astype(np.int64)).astype("str")


def _automatic(names: R) -> np.ndarray:
    """R stores the names 1 to n as NA and n."""
    return np.isnan(names.numbers[:1]) if not names.texts else np.array(False)


def numeric_column(values: Floats) -> RawColumn:
    whole = bool((np.abs(values) < 2**53).all() and (values % 1 == 0).all())
    return RawColumn(pd.Series(values.astype(np.int64 if whole else float)), settled=ColumnInfo())


def settled_column(name: str, values: R, rows: int) -> RawColumn:
    """A column of a model's own. A date or a labelled code is the number that R computed with."""
    check_size(rows, 1)
    found = values.object
    if "factor" not in values.classes:
        kept = found.attributes.keys() & {"label"}
        found = RObject(found.kind, found.value, {key: found.attributes[key] for key in kept})
    try:
        return _settled(r_columns.column(name, found, rows, values.decoded, []))
    except Unusable as reason:
        raise ModelError(f"Its variable {name} is {reason}, which cannot be read.") from None


def rows_of(column: RawColumn, places: Ints) -> RawColumn:
    return replace(column, values=column.values.iloc[places].reset_index(drop=True))


def _variable(name: str, column: RawColumn, source: Source, places: Ints) -> RawColumn:
    """A column of the raw data, as R computed with it. A time counts in seconds there."""
    if source.frame is None:
        return column
    if (values := source.frame.get(name)) and "POSIXct" in values.classes:
        return numeric_column(values.numbers[places])
    return _settled(column)


def _settled(column: RawColumn) -> RawColumn:
    """R has decided what its values mean, so the reader must not guess at codes or numbers."""
    values, kind = column.values, "number"
    if values.dtype == "str":
        codes, distinct = pd.factorize(values)
        order = sorted(distinct, key=lambda text: (text.casefold(), text.swapcase()))  # as R sorts
        values = pd.Series(categorical(codes, distinct.tolist()).reorder_categories(order))
    if values.dtype == "category":
        values, kind = values.cat.remove_unused_categories(), "category"
    elif values.dtype == "boolean":
        values = values.astype(float if values.hasnans else bool)
    elif values.dtype.kind == "M":
        kind = "date"
    else:
        values = numeric_column(values.to_numpy(dtype=float, na_value=np.nan)).values
    return replace(column, values=values, settled=ColumnInfo(kind, column.label))


def _frame_columns(frame: R) -> Iterator[tuple[str, RawColumn]]:
    """A matrix such as poly(x, 2) gives the columns poly(x, 2)[1] and poly(x, 2)[2]."""
    rows = len(row_names(frame))
    for name, values in frame.items():
        if name.startswith("offset(") and name.endswith(")"):
            name = name[len("offset(") : -1].strip("`")
        shape = values.attribute("dim")
        if shape is None or len(values.object.value) == rows:
            yield name, settled_column(name, values, rows)
            continue
        matrix = values.numbers
        suffixes = values.dimnames(1)
        if len(set(filter(None, suffixes))) < matrix.shape[1]:
            suffixes = [str(j + 1) for j in range(matrix.shape[1])]
        for suffix, column in zip(suffixes, matrix.T, strict=True):
            yield f"{name}[{suffix}]", numeric_column(column)


def _is_power(name: str, own: dict[str, RawColumn]) -> bool:
    """Whether it is I(x^2) beside x. That is left to the formula, since a slope of x needs both."""
    if (found := re.fullmatch(r"I\(([\w.]+)\^([2-9])\)", name)) is None or found[1] not in own:
        return False
    base = own[found[1]].values
    return base.dtype.kind in "if" and _agree(own[name].values, base.astype(float) ** int(found[2]))


def _empty_rows(own: dict[str, RawColumn], model: SavedModel) -> int:
    """How many have a weight of 0 or no trials. R keeps them, though they count for nothing."""
    empty = own[WEIGHTS].values.to_numpy() == 0 if WEIGHTS in own else np.array(False)
    if model.frame and (response := model.frame.parts[0]).attribute("dim"):
        counts = response.numbers
        empty = empty | (~counts.any(axis=1) if counts.shape[1:] == (2,) else False)
    return int(empty.sum())


def _without_dot(call: str, frame: R) -> str:
    """A formula's dot stands for the variables of R's table, and ours may have more."""
    names = " + ".join(quoted(name) for name in frame.names[1:] if not name.endswith(")"))
    dots = r"""`[^`]*`|"[^"]*"|(?<![\w.])\.(?![\w.])"""
    return re.sub(dots, lambda found: f"({names})" if found[0] == "." else found[0], call)


def _with_named_weights(
    own: dict[str, RawColumn], model: SavedModel
) -> tuple[dict[str, RawColumn], str]:
    """The columns and the call, with (weights) and (offset) under the names that the user gave."""
    own, call = dict(own), model.call
    for role in ("weights", "offset"):
        column, given = own.pop(f"({role})", None), model.own_call and model.own_call.get(role)
        if column is None or f"`({role})`" not in call:
            continue
        wanted = given.text if given and given.is_symbol else role
        free = wanted not in own or own[wanted].values.equals(column.values)
        name = wanted if free else f"({role})"
        own[name], call = column, call.replace(f"`({role})`", quoted(name))
    return own, call


def _matches(
    model: SavedModel, own: dict[str, RawColumn], labels: pd.Index, sources: Iterable[Source]
) -> Iterator[tuple[Source, Ints]]:
    """Each table that holds the model's rows, and their places in it."""
    given = model.own_call and model.own_call.get("data")
    doubtful = []  # its own table or the user's, which is better than none
    for source in sources:
        columns = dict(zip(source.raw.names, source.raw.columns, strict=True))
        places = _places(model, labels, source)
        if places is None:
            continue
        if model.variables:
            complete = set(model.variables) - set(columns) <= _CONSTANTS
            if complete and (not source.name or _has_response(model, columns, places)):
                yield source, places
            elif not source.name:
                doubtful.append((source, places))
            continue
        names = own.keys() & columns.keys() - {model.label}
        shared = [(own[n], rows_of(columns[n], places)) for n in names]
        agreed = [_agree(ours.values, theirs.values) for ours, theirs in shared]
        # Two subsets of a balanced design can agree in their factors alone.
        varied = any(
            ours.values.nunique() > len(places) / 10 and _are_numbers(ours.values, theirs.values)
            for ours, theirs in shared
        )
        named = not source.name or (given is not None and given.code == source.name)
        if agreed and all(agreed) and (varied or named) and _in_order(own, columns, places):
            yield source, places
    yield from doubtful


def _in_order(own: dict[str, RawColumn], columns: dict[str, RawColumn], places: Ints) -> bool:
    """Whether terms such as log(y) follow the table's y. It may have been sorted since the fit."""
    for name, column in own.items():
        if (found := _MONOTONE.fullmatch(name)) and found[1] in columns:
            ours, theirs = column.values, columns[found[1]].values.iloc[places]
            if _are_numbers(ours, theirs):
                ours = ours.iloc[np.argsort(theirs.to_numpy())]
                if not (ours.is_monotonic_increasing or ours.is_monotonic_decreasing):
                    return False
    return True


def _are_numbers(ours: pd.Series, theirs: pd.Series) -> bool:
    return ours.dtype.kind in "if" and theirs.dtype.kind in "if"


def _has_response(model: SavedModel, columns: dict[str, RawColumn], places: Ints) -> bool:
    if model.response is None:
        return True
    values = columns[model.variables[0]].values.iloc[places]
    return values.dtype.kind not in "if" or bool(np.allclose(values, model.response))


def _places(model: SavedModel, labels: pd.Index, source: Source) -> Ints | None:
    count = len(source.raw.columns[0].values)
    everything = np.arange(count)
    if not len(labels):
        return everything
    by_position = source.row_names is None or bool(model.columns and not model.frame)
    names = pd.RangeIndex(1, count + 1).astype("str") if by_position else source.row_names
    assert names is not None
    places = names.get_indexer(labels) if names.is_unique else np.array([-1])
    if source.row_names is None:  # a file that was written from R has lost its row names
        omitted = len(model.omitted.numbers) if model.omitted else 0
        return (
            everything if count in (len(labels), len(labels) + omitted) or -1 in places else places
        )
    return None if -1 in places else places


def _agree(ours: pd.Series, theirs: pd.Series) -> bool:
    if _are_numbers(ours, theirs):
        return bool(np.allclose(ours, theirs, rtol=1e-12, atol=0))
    if ours.dtype.kind == "b":
        return bool((ours == theirs.astype(str).str.upper().eq("TRUE")).all())
    if ours.dtype != "category" or UNNAMED in ours.cat.categories:
        return True  # a date or a labelled code, which the model has in another form
    return bool((ours.astype(str) == theirs.map(spell, na_action="ignore").astype(str)).all())


def _contrasts(model: SavedModel, own: dict[str, RawColumn]) -> dict[str, StoredContrasts]:
    """By variable. Those set by options() are on the model matrix, and not on the factor."""
    found = {name: column.contrasts for name, column in own.items() if column.contrasts}
    for name, given in (pair for one in model.contrasts for pair in one.items()):
        values = own[name].values if name in own else pd.Series()
        levels = given.dimnames(0) or _levels(values)
        stored = r_columns.contrasts_of(given.object, levels, given.decoded)
        found |= {name: stored} if stored else {}
    # nlme records none for text and truth values. Its estimates then test this guess.
    coefficients = {part for name in model.beta for part in name.split(":")}
    for name in set(model.variables) & set(own) - set(found):
        values = own[name].values
        if values.dtype.kind not in "ifM" and f"{quoted(name)}1" in coefficients - set(own):
            levels = _levels(values)
            found |= {} if "1" in levels else {name: StoredContrasts(levels, "contr.sum")}
    return found


def _levels(values: pd.Series) -> list[str]:
    """Its own levels, or those that R would give it."""
    if values.dtype == "category":
        return list(values.cat.categories)
    if values.dtype.kind == "b" or values.empty:
        return ["FALSE", "TRUE"]
    distinct = _spelled(values.drop_duplicates()).dropna().drop_duplicates()
    distinct = distinct[distinct != "NA"]
    numbers = pd.to_numeric(distinct, errors="coerce")
    return distinct[(distinct if numbers.hasnans else numbers).sort_values().index].tolist()


def _spelled(values: pd.Series) -> pd.Series:
    return values.map(spell, na_action="ignore").astype("str").str.strip()


def _coded(
    name: str,
    column: RawColumn,
    raw: RawColumn | None,
    model: SavedModel,
    contrasts: dict[str, StoredContrasts],
) -> RawColumn:
    """A factor with R's order of levels and its contrasts."""
    values, stored = column.values, contrasts.get(name)
    order: Sequence[str] = stored.levels if stored and stored.matrix else ()
    if listed := model.levels and model.levels.get(name):
        order = listed.texts
    if column.settled is None and order and values.dtype != "category":  # not from an R file
        values = _spelled(values).astype("category")
    if values.dtype != "category":
        return column
    if UNNAMED in values.cat.categories and raw is not None:
        names = {spell(value) for value in raw.values[values == UNNAMED].dropna().tolist()}
        if len(names) == 1 and not names & set(values.cat.categories):
            values = values.cat.rename_categories({UNNAMED: names.pop()})
    levels = list(values.cat.categories)
    named = model.beta if stored is None or stored.name == "contr.treatment" else {}
    order = order or _order_in(named, name, levels)
    if set(order) >= set(levels):
        values = values.cat.reorder_categories([level for level in order if level in levels])
    elif column.settled is None:
        return column
    levels = list(values.cat.categories)
    if stored and stored.name:
        stored = replace(stored, levels=levels)
    # lme4's argument contrasts does not reach random slopes, whereas the column's own do.
    argument = model.own_call and model.own_call.get("contrasts")
    if stored and stored.name and argument and argument.get(name):
        stored = column.contrasts
    info = ColumnInfo("category", column.label, contrasts=stored)
    return replace(column, values=values, contrasts=stored, settled=info)


def _order_in(beta: dict[str, float], name: str, levels: list[str]) -> list[str]:
    """The order that the coefficients show, since text was sorted by the rules of R's locale."""
    places = {key: place for place, key in enumerate(beta)}
    named = {level: places[key] for level in levels if (key := quoted(name) + level) in places}
    if len(levels) - len(named) > 1 or all(level.isdecimal() for level in levels):
        return levels  # other contrasts name their columns by number
    return sorted(levels, key=lambda level: named.get(level, -1))


def _numbered(raw: Raw, labels: pd.Index, model: SavedModel) -> Raw:
    """Rows keep their numbers, which are R's row names. Other names become a column."""
    assert raw.saved is not None
    omitted = model.omitted or (model.frame.attribute("na.action") if model.frame else None)
    gone = (omitted.names or list(map(spell, omitted.numbers.tolist()))) if omitted else []
    every = labels.append(pd.Index(gone, dtype="str"))
    numbered = every.str.fullmatch(r"[1-9][0-9]{0,8}").all() and labels.is_unique
    if numbered and (labels.astype(int).is_monotonic_increasing or not model.order_matters):
        order = np.argsort(places := labels.to_numpy().astype(np.intp) - 1)
        raw.index, numbers = places[order], sorted(map(int, gone))
        raw.columns = [rows_of(column, order) for column in raw.columns]
    else:
        numbers = sorted(omitted.numbers.astype(int).tolist()) if omitted else []
        raw.index = np.setdiff1d(np.arange(len(every)), np.array(numbers) - 1)[: len(labels)]
        if "row_names" not in raw.names:
            raw.names.append("row_names")
            raw.columns.append(RawColumn(pd.Series(labels, dtype="str"), True))
        raw.notes.append(
            Note("Rows are numbered in R's order, after any subset. Their names are in row_names.")
        )
    raw.saved = replace(raw.saved, omitted=tuple(numbers))
    return raw
