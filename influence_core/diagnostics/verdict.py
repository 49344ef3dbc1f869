"""Two questions, kept apart: which units matter, and which are unusual."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints, Mask

MATTERS_FROM = 1.0  # Cook's distance for β: a move of one standard error
SIGNIFICANCE = 0.05


@dataclass(frozen=True)
class ChangedTest:
    """A coefficient's test, which has the other outcome without one unit."""

    unit: int
    coefficient: str
    before: float  # p-values
    after: float


@dataclass(frozen=True)
class Verdict:
    """What takes further work than the deletion itself. Units are positions in their level."""

    unusual: Mapping[int, str] | None  # the clearest first, and in what; None if too few to judge
    changed_tests: tuple[ChangedTest, ...]
    together: float = np.nan  # Cook's distance for β without all of several unusual units


def beta_distances(measures: pd.DataFrame) -> Floats:
    """(U,) Cook's distance for β in its most exact version; NaN if the family has none yet."""
    for version in ("actual", "type2", "type1", "onestep"):
        if f"cook_beta_{version}" in measures:
            return measures[f"cook_beta_{version}"].to_numpy(dtype=float)
    return np.full(len(measures), np.nan)


def largest_first(distances: Floats, among: Mask) -> Ints:
    positions = np.flatnonzero(among)
    return positions[np.argsort(-distances[positions], kind="stable")]
