"""The independent blocks of V, stacked by size, with the data W = [X, y] that belong to them.

Blocks with the same pattern, such as patients seen at the same visits, have the same V. Their data
are then pooled, so that the likelihood costs the same however many of them there are.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from influence_core import limits
from influence_core.arrays import Floats, Ints
from influence_core.design.design import Design
from influence_core.design.values import listing
from influence_core.models.structured.covariance import Blocks, Covariance

_CELLS = 1_000_000  # in the derivatives of one stack
_PADDING = 3_000  # entries of V that cost about as much as a further stack
_POOLED, _POOLED_FREELY = 40, 300_000  # pooled moments: times the data's size, and in all


@dataclass(frozen=True)
class Sample:
    """Blocks with their data. A block that counts −1 times is taken out of the sums."""

    blocks: Blocks
    counts: Floats  # (S, P)
    columns: Floats | None  # (S, P, m, c), unless the data are pooled
    moments: Floats | None = None  # (P m m, c c) Σ W_ac W_bd over each pattern's blocks

    def take(self, chosen: Ints) -> "Sample":
        assert self.columns is not None
        return Sample(self.blocks.take(chosen), self.counts[chosen], self.columns[chosen])

    def sandwich(self, middle: Floats) -> Floats:
        """(B, K, c, c) Σ W′ΦW for (B, K, P, m, m) matrices Φ."""
        if self.moments is not None:
            width = round(self.moments.shape[1] ** 0.5)
            flat = middle.reshape(-1, len(self.moments)) @ self.moments
            return flat.reshape(*middle.shape[:2], width, width)
        assert self.columns is not None
        sets, count, size, width = self.columns.shape
        left = (self.columns * self.counts[..., None, None]).reshape(sets, 1, -1, width)
        right = middle @ self.columns[:, None]
        return left.mT @ right.reshape(*middle.shape[:2], count * size, width)

    def spread(self, middle: Floats) -> Floats:
        """(B, P, m, m) Σ W K W′ over each pattern's blocks, for (B, c, c) matrices K."""
        shape = self.blocks.constant.shape[1:]
        if self.moments is not None:
            return (middle.reshape(len(middle), -1) @ self.moments.T).reshape(-1, *shape)
        assert self.columns is not None
        sets, _, _, width = self.columns.shape
        left = (self.columns * self.counts[..., None, None]).reshape(sets, -1, width) @ middle
        return left.reshape(len(middle), *shape[:2], width) @ self.columns.mT


@dataclass(frozen=True)
class Stack:
    """G blocks, padded to m rows, in P patterns."""

    rows: Ints  # (G, m) positions in the design, or −1
    pattern: Ints  # (G,)
    blocks: Blocks  # of the patterns

    @cached_property
    def counts(self) -> Floats:
        return np.bincount(self.pattern) * 1.0

    def gather(self, values: Floats) -> Floats:
        """(G, m, k) from (n, k), with zeros in the padding."""
        return values[self.rows] * (self.rows >= 0)[..., None]

    def scatter(self, values: Floats, into: Floats) -> None:
        """Write (G, m, …) values into (n, …)."""
        into[self.rows[self.rows >= 0]] = values[self.rows >= 0]

    def sample(self, columns: Floats) -> Sample:
        own = self.gather(columns)
        count, size, width = own.shape
        if len(self.counts) == count:
            return Sample(self.blocks, self.counts[None], own[None])
        flat = own.reshape(count, -1)[np.argsort(self.pattern, kind="stable")]
        parts = np.split(flat, np.cumsum(self.counts[:-1]).astype(int))
        moments = np.stack([part.T @ part for part in parts]).reshape(-1, size, width, size, width)
        return Sample(
            self.blocks, self.counts[None], None, moments.swapaxes(2, 3).reshape(-1, width**2)
        )


def block_codes(design: Design) -> Ints:
    """(n,) from 0: rows that any chain of shared groups joins are in one block."""
    groupings = list(design.groupings.values())
    if not groupings:
        return np.arange(design.n)
    widest = min(groupings, key=lambda grouping: len(grouping.labels))
    if all(grouping.parents(widest) is not None for grouping in groupings):
        return widest.codes
    starts = np.cumsum([0, *(len(grouping.labels) for grouping in groupings)])
    ends = np.concatenate([g.codes + start for g, start in zip(groupings, starts, strict=False)])
    edges = np.tile(groupings[0].codes, len(groupings)), ends
    graph = coo_array((np.ones(len(ends)), edges), shape=(starts[-1], starts[-1]))
    return np.asarray(connected_components(graph, directed=False)[1][groupings[0].codes], np.intp)


def stacks_of(covariance: Covariance, width: int) -> list[Stack]:
    """`width` is the count of W's columns, on which it depends whether pooling pays."""
    design = covariance.design
    codes = block_codes(design)
    sizes = np.bincount(codes)
    _limit(design, sizes, len(covariance.names))
    keys = np.hstack([covariance.residuals.keys, *(term.z for term in design.terms)])
    inner = [g.codes for g in design.groupings.values() if len(g.labels) > len(sizes)]
    order = np.lexsort((*keys.T[::-1], *inner, codes))
    starts, stacks = np.cumsum(sizes) - sizes, []
    for members in _by_size(sizes):
        size = int(sizes[members].max())
        places = np.minimum(starts[members, None] + np.arange(size), design.n - 1)
        rows = np.where(np.arange(size) < sizes[members, None], order[places], -1)
        first, pattern = _patterns(rows, keys, inner)
        cells = len(first) * (size * width) ** 2
        if len(first) < len(rows) and cells <= max(_POOLED * rows.size * width, _POOLED_FREELY):
            stacks.append(Stack(rows, pattern, covariance.blocks(rows[None, first])))
            continue
        step = max(_CELLS // (size**2 * max(len(covariance.names), 1)), 1)
        for part in np.split(rows, range(step, len(rows), step)):
            stacks.append(Stack(part, np.arange(len(part)), covariance.blocks(part[None])))
    return stacks


def _by_size(sizes: Ints) -> Iterator[Ints]:
    """Blocks of similar sizes, the largest first."""
    left = np.argsort(-sizes, kind="stable")
    while len(left):
        own = sizes[left]
        waste = np.cumsum(own[0] ** 2 - own**2)
        close = (own >= 0.75 * own[0] - 2) | (waste < _PADDING)
        yield left[close]
        left = left[~close]


def _patterns(rows: Ints, keys: Floats, inner: list[Ints]) -> tuple[Ints, Ints]:
    """One block of each pattern, and each block's pattern."""
    parts = [keys[rows], np.ones((*rows.shape, 1))]
    for codes in inner:  # a group is known by the place of its first row in the block
        own = codes[rows]
        parts.append((own[:, :, None] == own[:, None]).argmax(axis=2)[..., None])
    marks = np.where((rows >= 0)[..., None], np.concatenate(parts, axis=2), 0).reshape(
        len(rows), -1
    )
    whole = np.ascontiguousarray(marks).view(f"V{marks.shape[1] * marks.itemsize}").ravel()
    _, first, pattern = np.unique(whole, return_index=True, return_inverse=True)
    return first, pattern


def _limit(design: Design, sizes: Ints, count: int) -> None:
    factors = listing(list(design.groupings))
    remedy = "Make the broadest grouping factor a fixed effect, or use a plain residual variance"
    largest, cells = int(sizes.max()), int((sizes**2).sum()) * max(count, 1)
    what = f"With this model for the residuals, the groups of {factors}"
    limits.require("block_rows", largest, f"{what} tie {largest:,} rows together", remedy)
    limits.require("block_cells", cells, f"{what} need {cells:,} numbers in memory", remedy)
