"""Replace a unit's rows by a few with the same cross-products.

Rows that share all their groups form a cell. Rotating a cell leaves at most as many rows with
random effects as it has effects; the others matter only through their W′W, the remainder.
"""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.design.units import Units
from influence_core.models.gaussian.problem import Problem
from influence_core.numerics.random_effects import sparse_rows


@dataclass(frozen=True)
class Blocks:
    """m rows for each of U units, padded with zeros, under a leading axis for points."""

    nodes: list[Ints]  # by level (·, U, m)
    values: Floats  # (·, U, m, all levels' k + c)


def blocks_of(problem: Problem, rows: Ints, z: Floats, columns: Floats) -> Blocks:
    """Rows shaped (·, U, m) give the groups; `z` and `columns` hold their values on a last axis."""
    parts, start = [], 0
    for level in problem.structure.levels:
        entries = z[..., start : start + level.places.shape[1]]
        start += level.places.shape[1]
        if level.crossed:
            dense = np.zeros((*rows.shape, level.size))
            np.put_along_axis(dense, level.places[rows], entries, axis=-1)
            entries = dense
        parts.append(entries)
    nodes = [level.nodes[rows] for level in problem.structure.levels]
    return Blocks(nodes, np.concatenate([*parts, columns], axis=-1))


def row_values(problem: Problem, rows: Ints) -> Floats:
    """Each row's non-zero entries of Z, level after level."""
    parts = [values[rows] for values in problem.structure.values()]
    return np.concatenate([np.empty((*rows.shape, 0)), *parts], axis=-1)


class Compressed:
    def __init__(self, problem: Problem, units: Units) -> None:
        self._problem = problem
        rows = np.flatnonzero(units.codes >= 0)
        cells = units.codes[rows]
        first = np.empty(0, dtype=np.intp)
        for grouping in problem.design.groupings.values():
            keys = cells * len(grouping.labels) + grouping.codes[rows]
            _, first, cells = np.unique(keys, return_index=True, return_inverse=True)
        z, columns = row_values(problem, rows), problem.columns[rows]
        e, owners = z.shape[1], units.codes[rows[first]]

        products = _sums(z, np.hstack([z, columns]), cells, len(first))
        values, vectors = np.linalg.eigh(products[..., :e])
        cell, axis = np.nonzero(values > 1e-13 * values[:, -1:])
        root, vectors = np.sqrt(values[cell, axis])[:, None], vectors[cell, :, axis]
        self._rows, self._z = rows[first[cell]], vectors * root
        self._columns = np.einsum("re,rec->rc", vectors, products[cell, :, e:]) / root
        # Cells are sorted by unit, so each unit's rows are consecutive.
        self.heights = np.bincount(owners[cell], minlength=len(units))
        self._starts = np.cumsum(self.heights) - self.heights
        self.remainders = _sums(columns, columns, units.codes[rows], len(units))
        self.remainders -= _sums(self._columns, self._columns, owners[cell], len(units))

    def blocks(self, chosen: Ints) -> Blocks:
        steps = np.arange(self.heights[chosen].max())
        real = (steps < self.heights[chosen, None])[None]
        at = np.where(real, self._starts[chosen, None] + steps, 0)
        real = real[..., None]
        return blocks_of(
            self._problem, self._rows[at], self._z[at] * real, self._columns[at] * real
        )


def _sums(left: Floats, right: Floats, codes: Ints, count: int) -> Floats:
    """(count, i, j): left′ right over the rows of each code."""
    n, width = left.shape
    spread = sparse_rows([left], [codes[:, None] * width + np.arange(width)], n, count * width)
    return (spread.T @ right).reshape(count, width, right.shape[1])
