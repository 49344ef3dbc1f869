"""What stands for a missing value, and what merely may."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.tables.options import EVERY_COLUMN, ReadOptions

# In lower case. Among labels only the first set counts: "None" and "?" can be real answers.
NO_LABEL = frozenset(("", "na", "n/a", ".", "#n/a", "null", "nan", "<na>", "#null!", "\\n"))
NO_NUMBER = NO_LABEL | {
    *("none", "n.a.", "n.a", "missing", "?", "*", "..", "nat", "#na", "#nv", "#n/d"),
    *("#div/0!", "#value!", "#num!", "#ref!", "#name?"),
}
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
