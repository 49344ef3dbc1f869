"""What an expression evaluates to, and how a table's column becomes one."""

import difflib
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from influence_core.arrays import Ints, Mask
from influence_core.errors import DataError
from influence_core.tables import is_factor, labels, numbers

_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


@dataclass(frozen=True)
class Numeric:
    values: np.ndarray  # (), (n,) or (n, k); NaN is missing
    logical: bool = False  # 1 and 0 stand for TRUE and FALSE
    date: bool = False  # days since 1970-01-01

    def take(self, keep: Mask) -> "Numeric":
        return replace(self, values=self.values[keep])


@dataclass(frozen=True)
class Factor:
    codes: Ints  # (n,) positions in levels; -1 is missing
    levels: tuple[str, ...]

    def take(self, keep: Mask) -> "Factor":
        return Factor(self.codes[keep], self.levels)

    def reordered(self, order: Iterable[int]) -> "Factor":
        """Only the levels at these positions, in this order; the others become missing."""
        positions = list(order)
        renumbered = np.full(len(self.levels) + 1, -1)
        renumbered[positions] = np.arange(len(positions))
        return Factor(renumbered[self.codes], tuple(self.levels[i] for i in positions))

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
    if found and (data.columns == found[0]).sum() > 1:
        raise DataError(f"Several columns are called '{name}'. Give each its own name.")
    return found[0] if found else None


def nearest(word: str, choices: Iterable[str]) -> list[str]:
    """The one of `choices` that was probably meant, or none."""
    folded = {choice.casefold(): choice for choice in reversed(list(choices))}
    near = difflib.get_close_matches(word.casefold(), folded, n=1)
    near += [choice for choice in folded if len(word) > 2 and word.casefold() in choice][-1:]
    return [folded[choice] for choice in near[:1]]


def suggestion(word: str, choices: Iterable[str], kind: str) -> str:
    """A sentence that offers the nearest of `choices`, or else lists the first few."""
    choices = list(choices)
    if near := nearest(word, choices):
        return f"Did you mean '{near[0]}'?"
    return f"The {kind} are {listing(choices)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "none"


def column_factor(data: pd.DataFrame, name: str) -> Factor:
    categorical = labels(data, name)
    return Factor(categorical.codes.astype(np.intp), tuple(categorical.categories.tolist()))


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
    return Numeric(numbers(data, name), date=column.dtype.kind == "M")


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
