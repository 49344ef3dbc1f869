"""The sums over quadrature nodes for binary rows with the logit link, with few exp and log calls.

A row's predictor at node z is η + r′z, and its log-density is y(η + r′z) − log(1 + odds). The nodes
form a grid, so the odds are a product of one factor for each axis. The rows of a group are packed
into blocks, and one logarithm serves the product of 1 + odds over a block.
"""

import numpy as np
from scipy.sparse import csr_array

from influence_core.arrays import Floats, Ints

_CELLS = 80_000  # rows × nodes at a time
_MOST_FACTORS = 20_000_000  # which are all held in memory
_WIDEST = 16  # rows in a block
_BLOCK_COST = 3  # of a block's logarithm, in rows
_LARGEST_LOG = 700.0  # of a number that does not overflow


class BinaryLogitSums:
    """For n rows in G groups, and the grid that has the P points of `line` on each of K axes."""

    def __init__(self, codes: Ints, groups: int, line: Floats) -> None:
        self._codes, self._line, sizes = codes, line, np.bincount(codes, minlength=groups)
        self._width = width = min(
            range(1, _WIDEST + 1), key=lambda w: (w + _BLOCK_COST) * np.ceil(sizes / w).sum()
        )
        counts = -(-sizes // width)
        self._owners = np.repeat(np.arange(groups), counts)
        blocks = len(self._owners)
        self._members = csr_array(
            (np.ones(blocks), np.arange(blocks), np.append(0, np.cumsum(counts))), (groups, blocks)
        )
        ranks = np.argsort(np.argsort(codes, kind="stable")) - (np.cumsum(sizes) - sizes)[codes]
        # Where each row lies in a flattened (width, blocks) array. Spare cells have odds of 0.
        self._cells = ranks % width * blocks + (np.cumsum(counts) - counts)[codes] + ranks // width

    def serves(self, eta: Floats, reach: Floats, weights: Floats) -> bool:
        """Whether each row counts once or not at all, and the products fit in a float."""
        furthest = (np.abs(eta) + np.abs(reach) @ np.full(reach.shape[1], self._line[-1])).max()
        return bool(
            (furthest + 1) * self._width < _LARGEST_LOG
            and reach.size * len(self._line) <= _MOST_FACTORS
            and ((weights == 1) | (weights == 0)).all()
        )

    def __call__(
        self,
        eta: Floats,
        reach: Floats,
        weights: Floats,
        quadratics: Floats,
        terms: Floats,
        log_weights: Floats,
    ) -> tuple[Floats, Floats]:
        """(G, 1 + K, 1 + K) Σ mass tt′, and (n, 1 + K) Σ mass t / (1 + odds), over the nodes.

        `reach` holds r (n, K), `terms` holds t = (1, z) (S, 1 + K), and `quadratics` holds Q. A
        group's log mass at a node is its log weight + t′Qt − Σ log(1 + odds) over the rows.
        """
        size, points, length = reach.shape[1], len(self._line), self._width * len(self._owners)
        odds, slopes = np.zeros(length), np.zeros((size, 1, length))
        odds[self._cells], slopes[:, 0, self._cells] = weights * np.exp(eta), reach.T
        *leading, last = np.exp(slopes * self._line[:, None])
        places = np.indices((points,) * (size - 1)).reshape(size - 1, -1)
        squares = (terms[:, :, None] * terms[:, None, :]).reshape(len(terms), -1)
        flat = quadratics.reshape(len(quadratics), -1)
        moments, failures = np.zeros(flat.shape), np.zeros((size + 1, length))
        lines = min(max(1, _CELLS // last.size), places.shape[1])
        work = np.empty((lines, points, length))
        for start in range(0, places.shape[1], lines):
            nodes, heads = slice(start * points, (start + lines) * points), odds
            for factors, chosen in zip(leading, places[:, start : start + lines], strict=True):
                heads = heads * factors[chosen]
            cells = np.multiply(heads[:, None], last, out=work[: len(heads)])
            cells += 1
            blocks = cells.reshape(-1, self._width, len(self._owners))
            logs = self._members @ np.log(blocks.prod(axis=1)).T
            masses = np.exp(flat @ squares[nodes].T + log_weights[nodes] - logs)
            moments += masses @ squares[nodes]
            np.divide(masses.T.take(self._owners, axis=1)[:, None], blocks, out=blocks)
            failures += terms[nodes].T @ cells.reshape(-1, length)
        return moments.reshape(quadratics.shape), failures.T[self._cells]
