"""Wide repeated measures (week0, week1, …) to one row for each occasion."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from influence_core.errors import DataError
from influence_core.tables.options import ReadOptions, unknown
from influence_core.tables.raw import RawColumn, check_size
from influence_core.tables.typed import as_text

_NUMBERED = re.compile(r"(\D*?)[._ ]?(\d+(?:\.\d+)?)(\D*)")


def series_in(names: Iterable[str]) -> dict[str, list[str]]:
    """Sets of names that differ only in a number, by what they share."""
    found = defaultdict(list)
    for name in names:
        if parts := _NUMBERED.fullmatch(name):
            found[parts[1] + parts[3]].append(name)
    return {stem: members for stem, members in found.items() if len(members) > 1}


def lengthen(columns: Mapping[str, RawColumn], options: ReadOptions) -> dict[str, RawColumn]:
    """Each row's occasions follow one another. A column `case` keeps its place in the file."""
    wide = [name for names in options.reshape.values() for name in names]
    for name in wide:
        if name not in columns:
            raise DataError(f"The columns cannot be stacked. {unknown('column', name, columns)}")
    counts = {len(names) for names in options.reshape.values()}
    if len(counts) > 1 or min(counts) < 2 or len(set(wide)) < len(wide):
        raise DataError(
            "To reshape, give each measure one column for each occasion: at least two, as many "
            "for every measure, and none twice."
        )
    occasions = [_occasions(names) for names in options.reshape.values()]
    if any(set(other) == set(occasions[0]) and other != occasions[0] for other in occasions):
        raise DataError("The measures list their occasions in different orders. Use one order.")
    count, rows = counts.pop(), len(columns[wide[0]].values)
    kept = {name: column for name, column in columns.items() if name not in wide}
    check_size(rows * count, len(kept) + len(options.reshape) + 2)
    time = options.time or "time"
    new = [*kept, time, *options.reshape]
    for name in new:
        if new.count(name) > 1:
            raise DataError(f"Reshaping would give two columns '{name}'. Choose another name.")
    case = np.repeat(np.arange(rows), count)
    long = {
        n: replace(c, values=c.values.take(case).reset_index(drop=True)) for n, c in kept.items()
    }
    if "case" not in new:
        long["case"] = RawColumn(pd.Series(case + 1))
    long[time] = RawColumn(_times(occasions[0], rows))
    order = np.arange(rows * count).reshape(count, rows).T.ravel()
    for measure, names in options.reshape.items():
        long[measure] = _stacked([columns[name] for name in names], order)
    return long


def _occasions(names: Sequence[str]) -> list[str]:
    """What is left of each name without the start and the end that all share."""
    start, end = _shared(names), _shared([name[::-1] for name in names])
    middles = [name[start : len(name) - end] for name in names]
    if all(re.fullmatch(r"\d+(\.\d+)?", middle) for middle in middles):
        return middles
    cut = max(names[0].rfind(mark, 0, start) for mark in "._ ") + 1
    return [name[cut:] for name in names]


def _shared(names: Sequence[str]) -> int:
    """The length of the common start, short of any number that it runs into."""
    same = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return len("".join(letters[0] for letters in same).rstrip("0123456789"))


def _times(occasions: list[str], rows: int) -> pd.Series:
    positions = np.tile(np.arange(len(occasions)), rows)
    try:
        return pd.Series(np.array(occasions, dtype=float)[positions])
    except ValueError:
        return pd.Series(pd.Categorical.from_codes(positions, pd.Index(occasions)))


def _stacked(parts: list[RawColumn], order: np.ndarray) -> RawColumn:
    values = [part.values for part in parts]
    if not all(v.dtype.kind in "iuf" for v in values) and len({v.dtype for v in values}) > 1:
        values, parts = list(map(as_text, values)), [RawColumn(values[0])]
    alike = all(part.value_labels == parts[0].value_labels for part in parts)
    stacked = pd.concat(values, ignore_index=True).take(order).reset_index(drop=True)
    return RawColumn(stacked, parts[0].declared, "", parts[0].value_labels if alike else {})
