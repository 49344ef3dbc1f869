"""The message for rows that a dispersion model leaves no variance, by level if they fill one."""

import numpy as np

from influence_core.arrays import Mask
from influence_core.design.design import Design
from influence_core.design.values import column_factor, listing


def rows_without_dispersion(design: Design, rows: Mask, dispersion: str) -> str:
    """That the model fits these rows exactly, and what to do. `dispersion` is its name here."""
    fits = f"The model fits {design.response} exactly in"
    if rows.all():
        return f"{fits} all rows, so no {dispersion} is left. Simplify the model."
    if level := _level_of(design, rows):
        return (
            f"{fits} the rows where {level}, so no {dispersion} is left there. Merge such small "
            "levels with others, filter them out, or simplify the dispersion model."
        )
    numbers = f"row{'s' * int(rows.sum() > 1)} {listing(design.rows[rows].tolist(), 6)}"
    return f"{fits} {numbers}, so no {dispersion} is left there. Simplify the dispersion model."


def _level_of(design: Design, rows: Mask) -> str:
    """As in "f is 'e'", if these are all the rows of some levels in the dispersion model."""
    for name in design.dispersion.sources if design.dispersion else ():
        factor = column_factor(design.data, name)
        codes, sizes = np.unique(factor.codes[rows], return_counts=True)
        few = len(factor.levels) <= design.n / 2  # each value of a measurement would pass too
        if few and codes[0] >= 0 and np.array_equal(np.isin(factor.codes, codes), rows):
            labels = [
                f"'{factor.levels[code]}' ({size:,} row{'s' * (size > 1)})"
                for size, code in sorted(zip(sizes.tolist(), codes.tolist(), strict=True))
            ]
            return f"{name} is {listing(labels, joint='or')}"
    return ""
