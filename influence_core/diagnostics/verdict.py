"""Two questions, kept apart: which units matter, and which are unusual."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints, Mask

MATTERS_FROM = 1.0  # Cook's distance for β: a move of one standard error
_APPROXIMATIONS = ("type2", "type1", "onestep")  # the closest first


@dataclass(frozen=True)
class Verdict:
    """What takes further work than the deletion itself. Units are positions in their level."""

    unusual: Mapping[int, str] | None  # the clearest first, and in what; None if too few to judge
    together: float = np.nan  # Cook's distance for β without all of several unusual units


def beta_distances(measures: pd.DataFrame) -> Floats:
    """(U,) Cook's distance for β in its most exact version; NaN if the family has none yet."""
    for version in ("actual", *_APPROXIMATIONS):
        if f"cook_beta_{version}" in measures:
            best, pending = measures[f"cook_beta_{version}"].to_numpy(float), pending_in(measures)
            if pending is None:
                return best
            return with_approximations(measures, "cook_beta", best, pending)
    return np.full(len(measures), np.nan)


def pending_in(measures: pd.DataFrame) -> Mask | None:
    """(U,) in the table of a partial deletion, the units that await their exact values."""
    return ~measures["exact"].to_numpy(dtype=bool) if "exact" in measures else None


def with_approximations(measures: pd.DataFrame, key: str, values: Floats, pending: Mask) -> Floats:
    """Where a pending unit lacks a value of this measure, its closest approximation stands in."""
    for column in (f"{key}_{version}" for version in _APPROXIMATIONS):
        if column in measures:
            values = np.where(pending & np.isnan(values), measures[column].to_numpy(float), values)
    return values


def largest_first(distances: Floats, among: Mask) -> Ints:
    positions = np.flatnonzero(among)
    return positions[np.argsort(-distances[positions], kind="stable")]
