"""Residuals, leverages and the update formulas, all at the full fit's Σ (sections 3.1 to 3.5)."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from influence_core.arrays import Floats
from influence_core.design.units import Units
from influence_core.models.measurement.likelihood import Solution

_CELLS = 2_000_000  # held at a time
_LOST = 1e-9  # what is left of the information about some coefficient


class Updates:
    """P = V⁻¹ − V⁻¹XA⁻¹X′V⁻¹, and v = V⁻¹(y − Xβ) are the conditional residuals."""

    def __init__(self, found: Solution) -> None:
        self.found, self.problem = found, found.problem
        problem = self.problem
        self.effect_matrix, self.inverse = problem.effect_matrix, found.inverse[0]
        self.smoothed = found.smoothed[0].reshape(-1, problem.p + 1)
        whitened = problem.data - self.effect_matrix @ self.smoothed
        self.x, self.v = whitened[:, :-1], whitened @ found.combination[0]  # V⁻¹X, and v
        self.k = _block_matrix(found.k[0])
        slots = problem.row_slots
        own = found.k[0][problem.row_blocks[:, None, None], slots[..., None], slots[:, None]]
        self.c_diagonal = 1 - np.einsum("ni,nij,nj->n", problem.z, own, problem.z)
        self.p_diagonal = self.c_diagonal - ((self.x @ self.inverse) * self.x).sum(axis=1)

    @cached_property
    def leverages(self) -> dict[str, Floats]:
        return {
            "leverage": 1 - self.p_diagonal / self.c_diagonal,
            "leverage_fixed": ((self.problem.data[:, :-1] @ self.inverse) * self.x).sum(axis=1),
            "leverage_effects": 1 - self.c_diagonal,
            "leverage_total": 1 - self.p_diagonal,
        }

    @cached_property
    def residuals(self) -> dict[str, Floats]:
        found, problem = self.found, self.problem
        spread = (found.variance[0] + found.noise[0] * problem.design.weights) * self.p_diagonal
        standardized = self.v / np.linalg.norm(self.v)
        return {
            "residual": self.v / np.sqrt(np.where(self.p_diagonal > _LOST, spread, np.nan)),
            "residual_share": standardized,
            "residual_f": (len(self.v) - 1) * standardized**2 / (1 - standardized**2),
            "residual_marginal": problem.data @ found.combination[0] / problem.root,
            "residual_conditional": self.v / problem.root,
        }

    def deleted(self, units: Units) -> tuple[Floats, dict[str, Floats]]:
        """Theorem 3.1, with P_aa⁻¹v_a for v_i / p_ii: (U, p) moves of δ, and their distances."""
        shifts, rows = self._shifts(units), np.flatnonzero(units.codes >= 0)
        shape = (len(units), len(shifts))
        gather = sparse.csr_array((shifts[rows], (units.codes[rows], rows)), shape=shape)
        moves = -(gather @ self.x) @ self.inverse
        # The random effects move by −K(s + U′X move), where s is zero outside the unit's groups.
        smoothed, gram = self.smoothed[:, :-1], _block_matrix(self.found.moments.effects[0, 0])
        mixed = self.found.moments.mixed[0, 0].reshape(len(smoothed), -1)[:, :-1]
        sources = gather @ self.effect_matrix
        plain, squared = np.empty((2, len(units)))
        step = max(1, _CELLS // self.problem.size)
        twice = _block_matrix(self.found.k[0] @ self.found.moments.effects[0, 0] @ self.found.k[0])
        for start in range(0, len(units), step):
            part = sources[start : start + step]
            plain[start : start + step] = (part @ self.k).multiply(part).sum(axis=1)
            squared[start : start + step] = (part @ twice).multiply(part).sum(axis=1)

        def form(matrix: Floats) -> Floats:
            return ((moves @ matrix) * moves).sum(axis=1)

        linked, through = (moves * (sources @ smoothed)).sum(axis=1), form(mixed.T @ smoothed)
        spread = gram @ smoothed
        squared += 2 * (moves * (sources @ (self.k @ spread))).sum(axis=1) + form(
            smoothed.T @ spread
        )
        random, cross = plain + 2 * linked + through, -2 * (linked + through)
        return moves, distances(self.found, moves, random, squared, cross, "type1")

    def _shifts(self, units: Units) -> Floats:
        """(n,) P_aa⁻¹v_a on the rows of each unit, or NaN where a coefficient would be lost."""
        safe = np.abs(self.p_diagonal) > _LOST * self.c_diagonal
        shifts = self.v / np.where(safe, self.p_diagonal, np.nan)
        order = np.argsort(units.codes, kind="stable")[(units.codes < 0).sum() :]
        ends = np.cumsum(units.sizes)
        for unit in np.flatnonzero(units.sizes > 1):
            # P_aa = I − F N F′ has few columns in F, however many rows the unit has.
            rows = order[ends[unit] - units.sizes[unit] : ends[unit]]
            own = self.effect_matrix[rows]
            touched = np.unique(own.indices)
            factor = np.column_stack([own[:, touched].toarray(), self.x[rows]])
            middle = block_diag(self.k[touched][:, touched].toarray(), self.inverse)
            core = np.eye(len(middle)) - middle @ (factor.T @ factor)
            if np.abs(np.linalg.eigvals(core)).min(initial=1) < _LOST:
                shifts[rows] = np.nan
            else:
                v = self.v[rows]
                shifts[rows] = v + factor @ np.linalg.solve(core, middle @ (factor.T @ v))
        return shifts


def distances(
    found: Solution, moves: Floats, random: Floats, squared: Floats, cross: Floats, version: str
) -> dict[str, Floats]:
    """From moves of δ and, for moves d of b: d′(U′U + Σ⁻¹)d, d′U′Ud and 2 move′X′Ud."""
    fixed = ((moves @ found.moments.fixed[0, 0, :-1, :-1]) * moves).sum(axis=1)
    values = {
        "cook_beta": ((moves @ found.form[0, :-1, :-1]) * moves).sum(axis=1),
        "cook_conditional": fixed + squared + cross,
    }
    if found.problem.design.terms:
        values |= {
            "cook_random": random,
            "conditional_fixed": fixed,
            "conditional_random": squared,
            "conditional_cross": cross,
        }
    return {f"{key}_{version}": value / found.variance[0] for key, value in values.items()}


def _block_matrix(blocks: Floats) -> sparse.csr_array:
    places = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, places[:-1], places)).tocsr()
