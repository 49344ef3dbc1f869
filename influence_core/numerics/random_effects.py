"""Arrange random terms as a tree of levels, and take the cross-products that describe a model.

The largest chain of nested factors gives one level each, innermost first. All other factors form a
last level with a single node, whose effects are dense. Cost is linear in the chain's groups and
cubic in the effects of that last level.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from influence_core import limits
from influence_core.arrays import Floats, Ints
from influence_core.design.design import Grouping, RandomTerm


@dataclass(frozen=True)
class NestingLevel:
    """G nodes with k effects each. A row touches e of one node's effects."""

    count: int  # G
    size: int  # k
    nodes: Ints  # (n,) each row's node
    places: Ints  # (n, e) which of that node's effects the row touches
    terms: tuple[int, ...]  # positions in RandomEffectsTerms.terms
    parents: tuple[Ints, ...]  # (G,) for each later level
    crossed: bool


@dataclass(frozen=True)
class Cross:
    """Cross-products of [Z W] for B data sets, where W has c columns."""

    strips: tuple[Floats, ...]  # by level (B, G, k, k + later levels' k + c)
    total: Floats  # (B, c, c) W′W

    def __sub__(self, other: "Cross") -> "Cross":
        strips = tuple(a - b for a, b in zip(self.strips, other.strips, strict=True))
        return Cross(strips, self.total - other.total)

    def take(self, chosen: Ints) -> "Cross":
        """Some of the data sets; a single one stands for all."""
        if len(self.total) == 1:
            return self
        consecutive = len(chosen) and (np.diff(chosen) == 1).all()  # these need no copy
        at = slice(chosen[0], chosen[-1] + 1) if consecutive else chosen
        return Cross(tuple(strip[at] for strip in self.strips), self.total[at])


class RandomEffectsTerms:
    """Where each term's effects sit. Any scaling of the terms' `z` is the caller's to choose."""

    def __init__(self, terms: Sequence[RandomTerm], n: int) -> None:
        self.terms, self.n = tuple(terms), n
        chain = _largest_chain(self.terms)
        names = [grouping.name for grouping in chain]
        rest = tuple(t for t, term in enumerate(self.terms) if term.grouping.name not in names)
        # By term: its level, and (groups, k) nodes and places of its effects there.
        self.homes: dict[int, tuple[int, Ints, Ints]] = {}
        levels = [self._nested_level(chain, depth, bool(rest)) for depth in range(len(chain))]
        if rest:
            levels.append(self._crossed_level(rest, levels))
        self.levels = tuple(levels)
        self.starts = np.cumsum([0] + [level.count * level.size for level in levels])

    def _nested_level(
        self, chain: list[Grouping], depth: int, crossed_follows: bool
    ) -> NestingLevel:
        grouping = chain[depth]
        count, size = len(grouping.labels), 0
        terms = tuple(t for t, term in enumerate(self.terms) if term.grouping.name == grouping.name)
        for t in terms:
            k = len(self.terms[t].names)
            self.homes[t] = (
                depth,
                np.arange(count),
                np.broadcast_to(size + np.arange(k), (count, k)),
            )
            size += k
        parents = [p for outer in chain[depth + 1 :] if (p := grouping.parents(outer)) is not None]
        if crossed_follows:
            parents.append(np.zeros(count, dtype=np.intp))
        places = np.broadcast_to(np.arange(size), (self.n, size))
        return NestingLevel(
            count, size, grouping.codes, places, terms, tuple(parents), crossed=False
        )

    def _crossed_level(self, terms: tuple[int, ...], chain: list[NestingLevel]) -> NestingLevel:
        size, places = 0, []
        for t in terms:
            count, k = len(self.terms[t].grouping.labels), len(self.terms[t].names)
            own = size + np.arange(count * k).reshape(count, k)
            self.homes[t] = len(chain), np.zeros(count, dtype=np.intp), own
            places.append(own[self.terms[t].grouping.codes])
            size += count * k
        cells = size * sum(level.count * level.size for level in chain)
        remedy = "Drop a crossed factor or a random slope"
        what = f"The smaller crossed factors have {size:,} random effects"
        limits.require("crossed_effects", size, what, remedy)
        limits.require("crossed_cells", cells, f"The crossed factors need {cells:,} cells", remedy)
        nodes = np.zeros(self.n, dtype=np.intp)
        return NestingLevel(1, size, nodes, np.hstack(places), terms, (), crossed=True)

    def values(self, zs: Sequence[Floats] | None = None) -> list[Floats]:
        """By level, (n, e) entries of Z, from one (n, k) matrix a term; by default their own."""
        if zs is None:
            return self._own_values
        return [np.hstack([zs[t] for t in level.terms]) for level in self.levels]

    @cached_property
    def _own_values(self) -> list[Floats]:
        return self.values([term.z for term in self.terms])

    def matrix(self, zs: Sequence[Floats] | None = None) -> csr_array:
        """Z, sparse (n, q), with the effects in the order of `SelectedInverse.means`."""
        columns = [
            start + level.nodes[:, None] * level.size + level.places
            for start, level in zip(self.starts, self.levels, strict=False)
        ]
        return sparse_rows(self.values(zs), columns, self.n, int(self.starts[-1]))

    def cells(self, width: int) -> int:
        """How many numbers one data set's cross-products hold, with `width` columns in W."""
        total, span = width**2, width
        for level in reversed(self.levels):
            span += level.size
            total += level.count * level.size * span
        return total

    def cost(self, width: int) -> float:
        """Roughly the microseconds of one factorisation and inverse, for choosing a route."""
        dense = sum(level.size for level in self.levels if level.crossed)
        nested = sum(level.count * level.size for level in self.levels if not level.crossed)
        small = 0.4 * nested + 0.02 * self.cells(width)
        return 2 + small + dense**2 * (14 * dense + 4 * nested) / 50_000

    def cross(self, columns: Floats, weights: Floats | None = None) -> Cross:
        """Cross-products of Z and the (n, c) columns W, under optional (n,) row weights."""
        return self._cross(columns, slice(None), np.zeros(self.n, dtype=np.intp), 1, weights)

    def cross_by(self, columns: Floats, codes: Ints, count: int) -> Cross:
        """The same for each of `count` sets of rows; rows with code −1 are in none."""
        rows = np.flatnonzero(codes >= 0)
        return self._cross(columns, rows, codes[rows], count, None)

    def _cross(
        self, columns: Floats, rows: Ints | slice, sets: Ints, count: int, weights: Floats | None
    ) -> Cross:
        values = [value[rows] for value in self.values()]
        columns, n = columns[rows], len(sets)

        def spread(entries: Floats, places: Ints, width: int) -> csr_array:
            weighted = entries if weights is None else entries * weights[:, None]
            return sparse_rows([weighted], [sets[:, None] * width + places], n, count * width).T

        strips = []
        for depth, level in enumerate(self.levels):
            places = level.nodes[rows, None] * level.size + level.places[rows]
            left = spread(values[depth], places, level.count * level.size)
            blocks = [
                (left @ sparse_rows([value], [later.places[rows]], n, later.size)).toarray()
                if later.crossed
                else left @ value
                for later, value in zip(self.levels[depth:], values[depth:], strict=True)
            ]
            strip = np.hstack([*blocks, left @ columns])
            strips.append(strip.reshape(count, level.count, level.size, strip.shape[1]))
        c = columns.shape[1]
        if count == 1:
            total = columns.T @ (columns if weights is None else columns * weights[:, None])
        else:
            total = spread(columns, np.arange(c), c) @ columns
        return Cross(tuple(strips), total.reshape(count, c, c))

    def covariances(self, blocks: Sequence[Floats]) -> list[Floats]:
        """By level, D as (B, 1, k, k), from one (B, k, k) covariance matrix a term."""
        result = []
        for level in self.levels:
            matrix = np.zeros((len(blocks[0]), 1, level.size, level.size))
            for t in level.terms:
                places = self.homes[t][2] if level.crossed else self.homes[t][2][:1]
                matrix[:, 0, places[:, :, None], places[:, None, :]] = blocks[t][:, None]
            result.append(matrix)
        return result

    def by_level(self, values: Floats) -> list[Floats]:
        """(B, G, k, 1) for each level, from (B, q) in the order of `matrix`."""
        parts = np.split(values, self.starts[1:-1], axis=1)
        pairs = zip(self.levels, parts, strict=False)
        return [part.reshape(len(values), level.count, level.size, 1) for level, part in pairs]

    def positions(self, t: int) -> Ints:
        """(groups, k): where term t's effects stand among all q, in the order of `matrix`."""
        depth, nodes, places = self.homes[t]
        return self.starts[depth] + nodes[:, None] * self.levels[depth].size + places

    def term_vectors(self, by_level: Sequence[Floats], t: int) -> Floats:
        """Term t's (B, groups, k, c) part of arrays that are (B, G, k, c) by level."""
        depth, nodes, places = self.homes[t]
        if self.levels[depth].crossed:
            return by_level[depth][:, nodes[:, None], places]
        return by_level[depth][:, :, places[0, 0] : places[0, -1] + 1]

    def term_blocks(self, by_level: Sequence[Floats], t: int) -> Floats:
        """Term t's (B, groups, k, k) diagonal blocks of arrays that are (B, G, k, ≥ k) by level."""
        depth, _, places = self.homes[t]
        if self.levels[depth].crossed:
            return by_level[depth][:, 0, places[:, :, None], places[:, None, :]]
        own = slice(places[0, 0], places[0, -1] + 1)
        return by_level[depth][:, :, own, own]

    def pairs(
        self, left: Sequence[Floats] | None = None, right: Sequence[Floats] | None = None
    ) -> csr_array:
        """Sparse (n, entries): times `SelectedInverse.entries`, each row's left′ Σ right.

        `left` and `right` are (n, k) matrices by term, by default the terms' own.
        """
        a, b = self.values(left), self.values(right)
        values, columns, start = [], [], 0
        for depth, level in enumerate(self.levels):
            width = sum(later.size for later in self.levels[depth:])
            first = start + (level.nodes[:, None] * level.size + level.places) * width
            for other in range(depth, len(self.levels)):
                entry = a[depth][:, :, None] * b[other][:, None, :]
                if other > depth:
                    entry += b[depth][:, :, None] * a[other][:, None, :]
                places = first[:, :, None] + self.levels[other].places[:, None, :]
                values.append(entry.reshape(self.n, -1))
                columns.append(places.reshape(self.n, -1))
                first = first + self.levels[other].size
            start += level.count * level.size * width
        return sparse_rows(values, columns, self.n, start)


def sparse_rows(values: list[Floats], columns: list[Ints], n: int, width: int) -> csr_array:
    """A sparse (n, width) matrix from (n, e) blocks of entries and their columns."""
    if not values:
        return csr_array((n, width))
    data, indices = np.hstack(values), np.hstack(columns)
    pointers = np.arange(n + 1) * data.shape[1]
    return csr_array((data.ravel(), indices.ravel(), pointers), shape=(n, width))


def _largest_chain(terms: Sequence[RandomTerm]) -> list[Grouping]:
    """Of all chains of nested factors, the one that holds the most effects, innermost first."""
    groupings = {term.grouping.name: term.grouping for term in terms}
    effects = dict.fromkeys(groupings, 0)
    for term in terms:
        effects[term.grouping.name] += len(term.grouping.labels) * len(term.names)

    def size(chain: list[Grouping]) -> int:
        return sum(effects[grouping.name] for grouping in chain)

    chains: list[list[Grouping]] = [[]]
    for grouping in sorted(groupings.values(), key=lambda grouping: len(grouping.labels)):
        outer = [chain for chain in chains if not chain or grouping.parents(chain[0]) is not None]
        chains.append([grouping, *max(outer, key=size)])
    return max(chains, key=size)
