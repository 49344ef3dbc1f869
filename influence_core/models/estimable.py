"""Cook's distance when a deletion leaves only some combinations of the coefficients estimable."""

import numpy as np

from influence_core.arrays import Floats


def estimable_distance(move: Floats, precision: Floats, determined: Floats) -> float:
    """The least d′C⁻¹d among the moves that fit the remaining rows as `move` does.

    The rows of `determined`, (r, p), span the estimable combinations. `precision` is C⁻¹.
    """
    if not len(determined):
        return np.nan
    span = np.linalg.qr(determined.T)[0]
    seen = move @ span
    return float(seen @ np.linalg.solve(span.T @ np.linalg.solve(precision, span), seen))
