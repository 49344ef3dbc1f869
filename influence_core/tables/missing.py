"""What stands for a missing value, and what merely may."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from influence_core.arrays import Floats
from influence_core.tables.description import Answer, Note
from influence_core.tables.numerals import NUMBER_LIKE
from influence_core.tables.options import EVERY_COLUMN, ReadOptions
from influence_core.tables.raw import NATIVE

# In lower case. Among labels only the first set counts: "None" and "?" can be real answers.
NO_LABEL = frozenset(("", "na", "n/a", ".", "#n/a", "null", "nan", "<na>", "#null!", "\\n"))
NO_NUMBER = NO_LABEL | {
    *("none", "n.a.", "n.a", "missing", "?", "*", "..", "nat", "#na", "#nv", "#n/d"),
    *("#div/0!", "#value!", "#num!", "#ref!", "#name?"),
}
# Spellings that are words too: a null condition, sodium, the province of Nan.
ALSO_WORDS = frozenset(("null", "Null", "NULL", "Na", "Nan", "NAN"))
_CODES = np.array(
    [sign * int(digit * count) for sign in (1, -1) for digit in "9876" for count in range(2, 8)]
    + [-9, -8, -7, 98, 97, 998, 997, 9998, 99.9, 99.99, 999.9, 999.99, -99.9, -99.99, -999.9]
)


def codes_for(options: ReadOptions, column: str) -> set[str]:
    given = options.missing_codes
    return {*given.get(column, ()), *given.get(EVERY_COLUMN, ())} - kept_for(options, column)


def kept_for(options: ReadOptions, column: str) -> set[str]:
    given = options.not_missing
    return {*given.get(column, ()), *given.get(EVERY_COLUMN, ())}


def contradictions(options: ReadOptions, column: str) -> list[Note]:
    """A note for each code of this column that is also declared a real value, which prevails."""
    real = options.not_missing.get(column, ())
    return [
        Note(
            f"In '{column}', {code} is given both as a missing code and as a real value. "
            "It is used as a real value.",
            column,
        )
        for code in options.missing_codes.get(column, ())
        if code in real
    ]


def without_codes(codes: Iterable[str], removed: Iterable[str]) -> list[str]:
    """`codes` less those in `removed`, however a number is spelled."""
    texts = set(removed)
    numbers = code_numbers(texts)
    return [c for c in codes if c not in texts and not np.isin(code_numbers({c}), numbers).any()]


def is_label(word: str, share: float, others: Iterable[str], columns: Iterable[pd.Series]) -> bool:
    """Whether one of `ALSO_WORDS`, in this share of a column's rows, more likely names a group."""
    others = list(others)
    # A database writes NULL in capitals whatever the labels are like; an author does not.
    foreign = word.isupper() and not all(len(other) > 1 and other.isupper() for other in others)
    if not others or foreign or (share < 0.05 and word.lower() == "null"):
        return False
    return not any(_among_numbers(word, column) for column in columns)


def _among_numbers(word: str, column: pd.Series) -> bool:
    if not (column == word).any():
        return False
    rest = [cell for cell in column.dropna().unique()[:200] if cell.lower() not in NO_NUMBER]
    return bool(rest) and all(c.startswith(NATIVE) or NUMBER_LIKE.fullmatch(c) for c in rest)


def question(
    options: ReadOptions, column: str, word: str, rows: int, *, kept: bool, numeric: bool = False
) -> Note:
    """Whether a word means missing. The answer that loses no rows comes first."""
    as_label: dict[str, Mapping[str, object]] = {"types": {column: "category"}} if numeric else {}
    as_label["not_missing"] = {column: [*options.not_missing.get(column, ()), word]}
    codes = [*sorted(codes_for(options, column)), word]
    answers = (
        Answer("It is a label", as_label),
        Answer("It means missing", {"missing_codes": {column: codes}}),
    )
    reading = "a label, but it could mean missing" if kept else "missing"
    text = f"In '{column}', '{word}' ({rows:,} row{'s' * (rows > 1)}) was read as {reading}."
    return Note(text, column, answers)


def code_numbers(codes: set[str]) -> Floats:
    """Those that are numbers, so that 999 also finds 999.0."""
    found = []
    for code in codes:
        try:
            found.append(float(code.replace("−", "-").replace(",", ".")))
        except ValueError:
            continue
    return np.array(found)


def suspects(values: Floats) -> list[float]:
    """Codes such as 999 and −99 that lie well apart from all the other values."""
    values = values[np.isfinite(values)]
    coded = np.isin(values, _CODES)
    rest = values[~coded]
    if not coded.any() or len(rest) < 2:
        return []
    low, high = rest.min(), rest.max()
    found = []
    for code, count in zip(*np.unique(values[coded], return_counts=True), strict=True):
        # A code that is rare, or that is no run of nines, needs a wider gap to be believed.
        nines = set(f"{abs(code):.7g}") <= set("9.")
        share = (0.15 if count > 2 else 0.4) if nines else 2.0
        if max(low - code, code - high) > share * (high - low) or code < 0 <= low:
            found.append(float(code))
    return found
