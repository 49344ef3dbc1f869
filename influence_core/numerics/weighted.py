"""Cross-products of the same columns under many sets of row weights, each one sparse product."""

import numpy as np

from influence_core.arrays import Floats
from influence_core.numerics.random_effects import RandomEffectsTerms, sparse_rows


class WeightedProducts:
    def __init__(self, structure: RandomEffectsTerms, x: Floats) -> None:
        """`x` holds the (n, c) columns that follow Z, which may be none."""
        self._levels, self._operators = structure.levels, []
        values, n = structure.values(), structure.n
        for depth, level in enumerate(structure.levels):
            later = structure.levels[depth:]
            edges = np.cumsum([0, *(other.size for other in later)])
            places = [edge + other.places for edge, other in zip(edges, later, strict=False)]
            places.append(np.broadcast_to(edges[-1] + np.arange(x.shape[1]), x.shape))
            width = int(edges[-1]) + x.shape[1]
            first = (level.nodes[:, None] * level.size + level.places) * width
            entries = values[depth][:, :, None] * np.hstack([*values[depth:], x])[:, None]
            columns = first[:, :, None] + np.hstack(places)[:, None]
            flat = [entries.reshape(n, -1)], [columns.reshape(n, -1)]
            self._operators.append(sparse_rows(*flat, n, level.count * level.size * width).T)

    def __call__(self, weights: Floats) -> tuple[Floats, ...]:
        """`Cross.strips` for (n, B) weights."""
        count = weights.shape[1]
        return tuple(
            np.ascontiguousarray((operator @ weights).T).reshape(count, level.count, level.size, -1)
            for level, operator in zip(self._levels, self._operators, strict=True)
        )
