"""What an expression evaluates to, and how a table's column becomes one."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from influence_core.arrays import Ints, Mask
from influence_core.design.coding import Coding
from influence_core.design.spelling import nearest
from influence_core.errors import DataError
from influence_core.tables import is_factor, numbers
from influence_core.tables.columns import label_codes

_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_LISTED = 8
MISSING = ("NA", "NA_real_", "NA_integer_", "NA_character_", "NaN")  # as R writes a lack of value
_SERIAL = re.compile(r"[0-9]{1,15}")
_NAME = re.compile(r"[^\W\d_][\w -]*")
_NO_ANSWER = re.compile(
    r"n[adr]|nan|null|none|dk|b?l[od][dlq]|bdl|(miss|refus|unk|declin|skip|absent|error|no[t ]).*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Numeric:
    values: np.ndarray  # (), (n,) or (n, k); NaN is missing
    logical: bool = False  # 1 and 0 stand for TRUE and FALSE
    date: bool = False  # days since 1970-01-01
    suffixes: tuple[str, ...] = ()  # of the k columns' names, in place of their numbers

    def take(self, keep: Mask | Ints) -> "Numeric":
        return replace(self, values=self.values[keep])


@dataclass(frozen=True)
class Factor:
    codes: Ints  # (n,) positions in levels; -1 is missing
    levels: tuple[str, ...]
    coding: Coding | None = None  # None compares each level with the first

    def take(self, keep: Mask | Ints) -> "Factor":
        return replace(self, codes=self.codes[keep])

    def reordered(self, order: Iterable[int]) -> "Factor":
        """Only the levels at these positions, in this order; the others become missing."""
        positions = list(order)
        renumbered = np.full(len(self.levels) + 1, -1)
        renumbered[positions] = np.arange(len(positions))
        return Factor(renumbered[self.codes], tuple(self.levels[i] for i in positions), self.coding)

    def without_unused(self) -> "Factor":
        used = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        return self if used.all() else self.reordered(np.flatnonzero(used).tolist())


Value: TypeAlias = Numeric | Factor


def find_column(data: pd.DataFrame, name: str) -> str | None:
    """The column called `name`, however its accents are encoded."""
    found = [name] if name in data.columns else []
    if not found:
        wanted = unicodedata.normalize("NFC", name)
        found = [c for c in data.columns if unicodedata.normalize("NFC", c) == wanted]
    if found and not data.columns.is_unique and (data.columns == found[0]).sum() > 1:
        raise DataError(f"Several columns are called '{name}'. Give each its own name.")
    return found[0] if found else None


def suggestion(word: str, choices: Iterable[str], kind: str) -> str:
    """A sentence that corrects a slip of spelling, or else lists some of `choices`."""
    choices = list(choices)
    if near := nearest(word, choices):
        return f"Did you mean '{near[0]}'?"
    if len(choices) > _LISTED:  # the list is cut short, so names that resemble it go first
        alike = difflib.get_close_matches(word, choices, n=3)
        alike += [c for c in choices if len(word) > 2 and word.casefold() in c.casefold()]
        choices = list(dict.fromkeys([*alike, *choices]))
    return f"The {kind} are {listing(choices)}."


def listing(items: Iterable[object], most: int = _LISTED, joint: str = "and") -> str:
    words = [str(item) for item in items]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return f" {joint} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "none"


def column_factor(data: pd.DataFrame, name: str) -> Factor:
    codes, levels = label_codes(data, name)
    return Factor(codes, tuple(levels))


def column_value(data: pd.DataFrame, name: str) -> Value:
    column = data[name]
    # A frame made in Python may keep numbers, truth values or dates as objects.
    kind = types.infer_dtype(column, skipna=True) if column.dtype == object else ""
    if kind in _NUMBER_KINDS or kind == "boolean" or column.dtype.kind == "b":
        return Numeric(column.to_numpy(float, na_value=np.nan), logical=kind not in _NUMBER_KINDS)
    if kind in ("date", "datetime"):
        return Numeric(numbers(pd.to_datetime(column, utc=True).to_frame(), name), date=True)
    if is_factor(data, name):
        return column_factor(data, name)
    if column.dtype == "category" and is_numbered(factor := column_factor(data, name)):
        return factor
    return Numeric(numbers(data, name), date=column.dtype.kind == "M")


def is_numbered(factor: Factor) -> bool:
    """Whether numbers beside words are labels, as with numbered lines beside named checks.

    Labels are handed out in a run and used about equally often, which measurements are not. Each
    of several words is in regular use, and none says that an answer is lacking.
    """
    counts = np.bincount(factor.codes + 1, minlength=len(factor.levels) + 1)[1:]
    used = {level: count for level, count in zip(factor.levels, counts, strict=True) if count}
    numerals = {level: count for level, count in used.items() if _SERIAL.fullmatch(level)}
    words = used.keys() - numerals
    if len(words) < 2 or len(numerals) < 2:
        return False
    serials, most = list(map(int, numerals)), max(numerals.values())
    return (
        2 * len(serials) > max(serials) - min(serials)
        and most <= 2 * min(numerals.values())
        and all(used[word] >= max(most, 2) for word in words)
        and all(_NAME.fullmatch(word) and not _NO_ANSWER.fullmatch(word) for word in words)
    )


def level_numbers(factor: Factor) -> np.ndarray:
    """(levels,) the number that each level spells, or NaN."""
    return pd.to_numeric(pd.Series(factor.levels, dtype=object), errors="coerce").to_numpy(float)


def as_factor(value: Value) -> Factor:
    if isinstance(value, Factor):
        return value
    if value.logical:
        return Factor(np.nan_to_num(value.values, nan=-1).astype(np.intp), ("FALSE", "TRUE"))
    # R tells levels apart by 15 digits, so 0.1 + 0.2 and 0.3 are one level.
    codes, distinct = pd.factorize(value.values, sort=True)
    merged, spelled = pd.factorize(np.array([f"{v + 0.0:.15g}" for v in distinct], dtype=object))
    return Factor(np.append(merged, -1)[codes], tuple(spelled))


def is_absent(value: Value) -> Mask:
    """(n,) rows without a value."""
    if isinstance(value, Factor):
        return value.codes < 0
    absent = np.isnan(value.values)
    return absent.any(axis=1) if absent.ndim == 2 else absent
