"""The likelihood's parts without each unit, at B shared values of φ, from full-data quantities.

With K = (H⁻¹)_aa and U = (H⁻¹W)_a for the rows a of a unit, leaving it out gives

    log|H_[a]| = log|H| + log|K|,    T_[a] = T − U′K⁻¹U,    where T = W′H⁻¹W.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.deletion.driver import in_batches
from influence_core.models.gaussian.compression import Blocks, Compressed
from influence_core.models.gaussian.likelihood import BATCH_CELLS, Profile, batch_size
from influence_core.models.gaussian.problem import Problem
from influence_core.numerics.batched import apply, dot, outer, product, symmetric_inverse
from influence_core.numerics.block_cholesky import BlockCholesky, SelectedInverse, factorise
from influence_core.numerics.parallel import in_order

_CHUNK_CELLS = 800_000  # small enough to stay in the processor's cache
_STRIP = 256  # rows


@dataclass(frozen=True)
class Downdated:
    """(B, U) values without each of U units."""

    logdet: Floats  # ℓ
    rss: Floats  # ρ
    held: Floats  # the sum of squares at the full fit's β
    beta: Floats  # (B, U, p)
    residual: Floats | None  # of single rows: r / √Q, still in units of σ
    information: Callable[[Floats], Floats]  # X′H⁻¹X, combined over B by (U, B) weights


class Downdate(ABC):
    """The full data at B points; subclasses keep what their kind of unit needs."""

    def __init__(self, problem: Problem, points: Floats) -> None:
        self.problem, size = problem, batch_size(problem)
        kept, totals, logdets = [], [], []
        for start in range(0, len(points), size):
            blocks = problem.components.matrices(points[start : start + size])
            factorisation = factorise(problem.structure, problem.cross, blocks)
            kept.append(self._keep(factorisation))
            totals.append(factorisation.total)
            logdets.append(factorisation.logdet)
        self._kept = [np.concatenate(parts) for parts in zip(*kept, strict=True)]
        self.total, self.logdet = np.concatenate(totals), np.concatenate(logdets)
        self.profile = Profile.of(self.total, self.logdet, problem.reml)

    @abstractmethod
    def _keep(self, factorisation: BlockCholesky) -> list[Floats]: ...

    def chunks(self, which: Ints) -> Iterator[tuple[Ints, Downdated]]:
        """The units at these positions, a few at a time and in any order."""
        return in_order(self.without, self.batches(which))

    @abstractmethod
    def batches(self, which: Ints) -> Iterator[Ints]: ...

    @abstractmethod
    def without(self, chosen: Ints) -> Downdated: ...


class RowDowndate(Downdate):
    """Units of one row: K is a number, and every update is of rank one."""

    def __init__(self, problem: Problem, points: Floats, rows: Ints) -> None:
        self._rows, self._z = rows, problem.z
        self._pairs, self._needed = problem.pairs, None
        if any(level.crossed for level in problem.structure.levels):
            self._needed = np.flatnonzero(np.bincount(self._pairs.indices))
            self._pairs = self._pairs[:, self._needed]
        super().__init__(problem, points)
        means, entries = self._kept
        self._means = np.ascontiguousarray(means.transpose(1, 2, 0))
        self._entries, self._kept = np.ascontiguousarray(entries.T), []

    def _keep(self, factorisation: BlockCholesky) -> list[Floats]:
        posterior = SelectedInverse(factorisation)
        entries = posterior.entries
        return [posterior.means, entries if self._needed is None else entries[:, self._needed]]

    def batches(self, which: Ints) -> Iterator[Ints]:
        width = self.problem.p + 1
        return in_batches(which, _CHUNK_CELLS // (width * max(len(self.total), width)))

    def without(self, chosen: Ints) -> Downdated:
        rows = self._rows[chosen]
        profile, (q, c, count) = self.profile, self._means.shape
        fitted = self._z[rows] @ self._means.reshape(q, c * count)
        u = _transposed(fitted).reshape(c, count, len(rows)).swapaxes(0, 1)  # (B, c, U)
        np.subtract(np.ascontiguousarray(self.problem.columns[rows].T), u, out=u)
        k = 1 - _transposed(self._pairs[rows] @ self._entries)
        x, y = u[:, :-1], u[:, -1]
        pull = profile.inverse @ x
        q_ii = k - np.einsum("bpu,bpu->bu", pull, x)
        r = y - (profile.beta[:, None] @ x)[:, 0]
        residual = r / np.sqrt(q_ii)
        pull *= (r / q_ii)[:, None]  # in place, since these are the largest arrays
        beta = np.subtract(profile.beta[:, :, None], pull, out=pull)

        def information(weights: Floats) -> Floats:
            own = np.einsum("bu,bpu->pu", weights.T / np.sqrt(k), x)
            shared = np.tensordot(profile.information, weights.T, (0, 0))
            return (shared - own[:, None] * own).transpose(2, 0, 1)

        return Downdated(
            logdet=profile.logdet[:, None] + np.log(q_ii if self.problem.reml else k),
            rss=profile.rss[:, None] - residual**2,
            held=self.total[:, -1:, -1] - y**2 / k,
            beta=beta.mT,
            residual=residual,
            information=information,
        )


def _transposed(a: Floats) -> Floats:
    """A contiguous a.T, copied in strips that stay in the processor's cache."""
    result = np.empty(a.shape[::-1])
    for start in range(0, len(a), _STRIP):
        result[:, start : start + _STRIP] = a[start : start + _STRIP].T
    return result


class SetDowndate(Downdate):
    """Units of several rows, compressed so that K is as small as their random effects allow."""

    def __init__(self, problem: Problem, points: Floats, compressed: Compressed) -> None:
        self._compressed = compressed
        super().__init__(problem, points)

    def _keep(self, factorisation: BlockCholesky) -> list[Floats]:
        return level_operators(factorisation)

    def batches(self, which: Ints) -> Iterator[Ints]:
        width = sum(level.size for level in self.problem.structure.levels) + self.problem.p + 1
        heights = self._compressed.heights
        which = which[np.argsort(-heights[which], kind="stable")]
        start = 0
        while start < len(which):
            tallest = heights[which[start]]
            cells = len(self.total) * (tallest + self.problem.p + 1) * (tallest + width)
            chosen = which[start : start + max(1, BATCH_CELLS // cells)]
            chosen = chosen[heights[chosen] >= 0.7 * tallest - 4]  # limits the padding
            yield chosen
            start += len(chosen)

    def without(self, chosen: Ints) -> Downdated:
        blocks = self._compressed.blocks(chosen)
        # Far-flung units at many points would not fit in memory at once.
        cells = blocks.values.size + blocks.values.shape[2] ** 2 * len(chosen)
        size = max(1, BATCH_CELLS // max(cells, 1))
        shares, logdets = [], []
        for start in range(0, len(self.total), size):
            k, u = own_blocks([kept[start : start + size] for kept in self._kept], blocks)
            inverse, logdet = symmetric_inverse(k)
            shares.append(product(u.mT, product(inverse, u)))
            logdets.append(logdet)
        total = self.total[:, None] - np.concatenate(shares) - self._compressed.remainders[chosen]
        logdet = self.logdet[:, None] + np.concatenate(logdets)
        profile = Profile.of(total, logdet, self.problem.reml)
        return Downdated(
            profile.logdet,
            profile.rss,
            total[..., -1, -1],
            profile.beta,
            None,
            lambda weights: np.einsum("ub,buij->uij", weights, profile.information),
        )


def level_operators(factorisation: BlockCholesky) -> list[Floats]:
    """By level (B, G, k, k + later + c): D (I + M D)⁻¹ [I, S], which eliminates it from a row."""
    return [
        product(step.covariance, np.concatenate([step.damping, step.damped], axis=-1))
        for step in factorisation.steps
    ]


def own_blocks(operators: list[Floats], blocks: Blocks) -> tuple[Floats, Floats]:
    """K as (B, U, m, m) and U as (B, U, m, c). The blocks' first axis has length 1 or B."""
    values, height = blocks.values, blocks.values.shape[2]
    k = np.broadcast_to(np.eye(height), (*values.shape[:3], height))
    for operator, nodes in zip(operators, blocks.nodes, strict=True):
        count, groups, size, width = operator.shape
        z = values[..., :size]
        if groups == 1:
            moved = (z.reshape(len(z), -1, size) @ operator[:, 0]).reshape(
                count, *z.shape[1:3], width
            )
        else:
            own = operator[np.arange(count)[:, None, None], nodes]
            moved = np.einsum("...k,...kw->...w", z, own)
        together = nodes[..., :, None] == nodes[..., None, :]
        k = k - product(moved[..., :size], z.mT) * together
        values = values[..., size:] - moved[..., size:]
    return k, values


def row_residuals(factorisation: BlockCholesky, profile: Profile, blocks: Blocks) -> Floats:
    """(B,) r / √Q in units of σ, for B rows, each at its own point."""
    k, u = own_blocks(level_operators(factorisation), blocks)
    x, y = u[:, 0, 0, :-1], u[:, 0, 0, -1]
    q = k[:, 0, 0, 0] - dot(apply(profile.inverse, x), x)
    return (y - dot(x, profile.beta)) / np.sqrt(q)


def with_rows(
    factorisation: BlockCholesky, profile: Profile, blocks: Blocks, reml: bool
) -> tuple[Profile, Floats]:
    """The full data's profile and `row_residuals`, from B data sets that each lack that row.

    With the row's prediction errors u for W, and their variance s = 1 + z′Σz given β, putting it
    back adds log s to log|H| and u u′ / s to T.
    """
    k, errors = own_blocks(level_operators(factorisation), blocks)
    s, u = 2 - k[:, 0, 0, 0], errors[:, 0, 0]
    total = factorisation.total + outer(u, u) / s[:, None, None]
    x, y = u[:, :-1], u[:, -1]
    residual = (y - dot(x, profile.beta)) / np.sqrt(s + dot(apply(profile.inverse, x), x))
    return Profile.of(total, factorisation.logdet + np.log(s), reml), residual
