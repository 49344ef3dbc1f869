"""Numbers as people read them. Downloads keep every digit; these are for the eye."""

import math
from numbers import Integral, Real

import numpy as np
import pandas as pd

from influence_core.design.units import ROW
from influence_core.design.wording import level_word
from influence_core.formatting import MISSING, number, p_value

__all__ = ["MISSING", "as_read", "cell", "count", "number", "p_value", "percent"]


def percent(share: float, *, signed: bool = False) -> str:
    if not math.isfinite(share):
        return MISSING
    decimals = 1 if abs(share) < 0.0995 else 0
    return f"{share:{'+' if signed else ''}z,.{decimals}%}".replace("-", "−")


def count(amount: int, noun: str, plural: str | None = None) -> str:
    """'1 row', '31,022 rows'."""
    return f"{amount:,} {noun if amount == 1 else plural or noun + 's'}"


def cell(value: object, digits: int = 4) -> str:
    """Any value of a table."""
    if value is None or value is pd.NA or value is pd.NaT:
        return MISSING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value).replace("-", "−")  # often an id or a year, so no separators
    if isinstance(value, Real):
        return number(float(value), digits)
    return str(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else str(value)


def as_read(value: object) -> str:
    """A cell of the user's data, with the digits that it has."""
    exact = isinstance(value, float) and math.isfinite(value)
    return f"{value:.10g}".replace("-", "−", 1) if exact else cell(value)


def level_label(level: str) -> str:
    """In a menu of levels: 'Study (id)' once its units have a noun, and until then 'id'."""
    word = level_word(level)
    if word.casefold() != level.casefold():
        return f"{word} ({level})"
    return "Rows" if level == ROW else word
