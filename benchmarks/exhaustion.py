"""Small seeded problems, and their true smallest overturning sets by trying every subset.

python -m benchmarks.exhaustion

The fit here shares no code with the product: a random intercept by maximum likelihood, in closed
form from each group's sums, with Satterthwaite's degrees of freedom by finite differences.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import stdtr

import influence_core as ic
from influence_core.arrays import Floats

FORMULA = "y ~ x + w + (1 | g)"
_NAMES = ("(Intercept)", "x", "w")


def problem(seed: int) -> tuple[pd.DataFrame, str]:
    """8 to 12 unequal groups with heavy tails, and a coefficient within or between them."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(8, 13))
    g = np.repeat(np.arange(count), rng.integers(3, 13, count))
    x, w = rng.normal(size=len(g)), rng.normal(size=count)[g]
    slopes = rng.uniform(0, 0.4) + 0.25 * rng.standard_t(4, count)
    effects = rng.uniform(0.4, 1) * rng.standard_t(4, count)
    y = slopes[g] * x + rng.uniform(0, 0.9) * w + effects[g] + rng.normal(size=len(g))
    return pd.DataFrame({"y": y, "x": x, "w": w, "g": g}), "xw"[seed % 2]


class Subsets:
    """Fits without each of S sets of groups at once."""

    def __init__(self, data: pd.DataFrame, removed: list[tuple[int, ...]]) -> None:
        columns = np.column_stack([np.ones(len(data)), data[["x", "w", "y"]]])
        groups = [columns[data["g"] == g] for g in range(data["g"].max() + 1)]
        self.kept = np.array([[g not in out for g in range(len(groups))] for out in removed])
        self.sizes = np.array([len(rows) for rows in groups])
        self.sums = np.array([np.outer(rows.sum(0), rows.sum(0)).ravel() for rows in groups])
        self.cross = self.kept @ np.array([(rows.T @ rows).ravel() for rows in groups])
        self.n = self.kept @ self.sizes

    def _at(self, ratio: Floats) -> tuple[Floats, Floats, Floats]:
        """At τ/σ = ratio: the inverse of [X y]′H⁻¹[X y], the residual sum, and log|H|."""
        scaled = 1 + ratio[:, None] ** 2 * self.sizes
        cross = self.cross - (self.kept * ratio[:, None] ** 2 / scaled) @ self.sums
        inverse = np.linalg.inv(cross.reshape(-1, 4, 4))
        return inverse, 1 / inverse[:, 3, 3], (self.kept * np.log(scaled)).sum(axis=1)

    def _profile(self, ratio: Floats) -> Floats:
        _, rss, logdet = self._at(ratio)
        return logdet + self.n * np.log(rss)

    def _optimum(self) -> Floats:
        grid = np.append(0, np.geomspace(0.05, 20, 14))
        best = np.argmin([self._profile(np.full(len(self.n), r)) for r in grid], axis=0)
        low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]
        for _ in range(22):
            middle = (low + high) / 2
            rising = self._profile(middle * 1.0001) > self._profile(middle / 1.0001)
            low, high = np.where(rising, low, middle), np.where(rising, middle, high)
        ratio = (low + high) / 2
        return np.where(self._profile(ratio) < self._profile(0 * ratio) - 1e-9, ratio, 0)

    def tests(self, coefficient: str) -> tuple[Floats, Floats]:
        """(S,) estimates and p-values."""
        j, ratio, step = _NAMES.index(coefficient), self._optimum(), 1e-4
        points = [self._at(ratio + k * step) for k in (-1, 0, 1)]
        inverse, rss, logdet = (np.array(values) for values in zip(*points, strict=True))
        spread = inverse[..., j, j] - inverse[..., j, 3] ** 2 * rss
        profile = logdet + self.n * np.log(rss)
        curvature = (profile[0] - 2 * profile[1] + profile[2]) / step**2
        # The variance is spread × rss / n. Given the ratio, log σ² has the variance 2 / n.
        slope = np.log(spread[2] * rss[2] / (spread[0] * rss[0])) / (2 * step)
        df = 1 / (1 / self.n + slope**2 / np.where(ratio > 0, curvature, np.inf))
        estimate = -inverse[1, :, j, 3] * rss[1]
        return estimate, 2 * stdtr(df, -np.abs(estimate) / np.sqrt(spread[1] * rss[1] / self.n))


def overturning_sets(data: pd.DataFrame, coefficient: str) -> dict[str, list[tuple[int, ...]]]:
    """For each change, every set of up to half of the groups that makes it, the smallest first."""
    count = data["g"].nunique()
    sets = [s for size in range(count // 2 + 1) for s in combinations(range(count), size)]
    estimate, p_value = Subsets(data, sets).tests(coefficient)
    flipped, significant = estimate * estimate[0] < 0, p_value < 0.05
    changes = {
        "significance": significant != significant[0],
        "sign": flipped,
        "both": flipped & significant,
    }
    return {key: [sets[i] for i in np.flatnonzero(mask)] for key, mask in changes.items()}


def search_is_minimal(seed: int) -> bool:
    """Whether the search finds the true minimum for all three changes. Each set is confirmed."""
    data, name = problem(seed)
    truth, minimal = overturning_sets(data, name), True
    for change, found in ic.fit(FORMULA, data).overturn(name).sets.items():
        if found is not None and tuple(map(int, found.units)) not in truth[change]:
            raise AssertionError(f"Problem {seed}: {found.units} does not change the {change}.")
        smallest = len(truth[change][0]) if truth[change] else 0
        minimal &= smallest == (len(found.units) if found else 0)
    return minimal


if __name__ == "__main__":
    print(f"The true minimum in {sum(map(search_is_minimal, range(50)))} of 50 problems.")
