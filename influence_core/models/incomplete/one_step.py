"""One EM step without each unit, from the full fit (sections 3 and 4)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.design.units import Units
from influence_core.models.incomplete import em
from influence_core.models.incomplete.cases import Cases, Cells
from influence_core.models.incomplete.solution import Solution

SINGULAR = 1e-10  # the share of information in some direction below which none is left
BATCH = 300_000  # numbers in one stack of matrices, few enough to stay in the cache


@dataclass(frozen=True)
class Deleted:
    """Estimates without each of U units, on the scale of z; NaN where there are none."""

    moves: Floats  # (U, p) β without the unit, less β
    variance: Floats  # (U,)
    spread: Floats  # (U, p) the diagonal of (X̂′ŴX̂)⁻¹, taken to the coordinates of x

    @classmethod
    def unknown(cls, count: int, p: int) -> "Deleted":
        return cls(np.full((count, p), np.nan), np.full(count, np.nan), np.full((count, p), np.nan))

    @classmethod
    def of(cls, solution: Solution, moments: Floats, weighted: Floats) -> "Deleted":
        """From (U, d, d) mean cross-products and Ẑ′ŴẐ."""
        cases = solution.cases
        x = cases.columns.predictors
        beta, variance = em.regress(moments, cases.columns)
        spread = np.einsum(
            "ujk,jk->uj", cases.scaling @ np.linalg.inv(weighted[:, x, x]), cases.scaling
        )
        return cls(beta - solution.beta, variance, spread)

    def put(self, positions: Ints, other: "Deleted") -> None:
        self.moves[positions], self.variance[positions] = other.moves, other.variance
        self.spread[positions] = other.spread


def one_step(solution: Solution, units: Units) -> Deleted:
    if units.sizes.max(initial=1) > 1:
        return _groups(solution, units)
    rows, deleted = units.last_rows, _rows(solution)
    return Deleted(deleted.moves[rows], deleted.variance[rows], deleted.spread[rows])


def batches(
    cases: Cases, units: Units, chosen: Ints, cells_each: int = 1
) -> Iterator[tuple[Ints, Cells]]:
    """The chosen units a few at a time: their positions, and their own rows as cells."""
    codes = units.take(chosen).codes
    rows = np.flatnonzero(codes >= 0)
    rows = rows[np.argsort(codes[rows], kind="stable")]
    owners = codes[rows]
    cells_each = max(cells_each, min(len(cases.missing), len(rows) // max(len(chosen), 1)))
    size = max(BATCH // (cells_each * cases.columns.d**2), 1)
    for start in range(0, len(chosen), size):
        positions = chosen[start : start + size]
        part = slice(*np.searchsorted(owners, [start, start + size]))
        yield positions, cases.cells(rows[part], owners[part] - start, len(positions))


def without(solution: Solution, own: Cells) -> Floats:
    """(U, 2, d, d) the totals of the E step at the full fit, less each owner's share."""
    full = solution.parameters
    shared = em.Parameters(
        *(np.repeat(a, own.count, axis=0) for a in (full.beta, full.variance, full.precision))
    )
    return solution.totals - em.expect(shared, own, solution.cases.columns)


def _rows(solution: Solution) -> Deleted:
    """(4.2): one inverse for each pattern, and a rank-one update for each row."""
    cases, x, residuals = solution.cases, solution.x, solution.residuals
    block = cases.columns.predictors
    corrections = solution.filling.padded(cases.columns)[:, block, block]
    inverses = np.linalg.inv(solution.totals[0, block, block] - corrections)
    pulls = corrections @ solution.beta
    reach = cases.by_pattern(inverses, x)
    drift = np.einsum("cjk,ck->cj", inverses, pulls)[cases.pattern]
    predicted = (residuals - np.einsum("ij,ij->i", x, drift)) / _remainder(
        np.einsum("ij,ij->i", x, reach)
    )
    moves = drift - reach * predicted[:, None]

    # The sum of squares loses the row's own term, then falls further as β moves.
    own = residuals**2 + (pulls @ solution.beta)[cases.pattern]
    gain = np.einsum("ij,ij->i", moves, x * residuals[:, None] - pulls[cases.pattern])
    variance = np.maximum(cases.n * solution.variance - own + gain, 0) / (cases.n - 1)

    full = np.diag(cases.scaling @ np.linalg.solve(solution.information, cases.scaling.T))
    growth = solution.weights / _remainder(solution.leverage)
    return Deleted(
        moves, variance, full + (solution.reach @ cases.scaling.T) ** 2 * growth[:, None]
    )


def _remainder(leverage: Floats) -> Floats:
    return np.where(1 - leverage > SINGULAR, 1 - leverage, np.nan)


def _groups(solution: Solution, units: Units) -> Deleted:
    cases = solution.cases
    x, whiten = cases.columns.predictors, em.whitener(solution.information)
    deleted = Deleted.unknown(len(units), len(solution.beta))
    for positions, own in batches(cases, units, np.arange(len(units))):
        totals = without(solution, own)
        fine = np.linalg.eigvalsh(whiten @ totals[:, 1, x, x] @ whiten.T)[:, 0] > SINGULAR
        left = cases.n - units.sizes[positions[fine], None, None]
        deleted.put(positions[fine], Deleted.of(solution, totals[fine, 0] / left, totals[fine, 1]))
    return deleted
