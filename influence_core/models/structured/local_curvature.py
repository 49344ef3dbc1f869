"""The exact information and Δ of F, which local_rows.py defines.

With N = V⁻¹, m = Ne and Γ = mm′ + NKN − N, a scheme changes row i's residual by s_i, and row and
column i of V and of K by row i of some B and J. So, with sums over the rows b of its block,

    ∂F/∂ω_i = Σ_b Γ_ib B_ib − m_i s_i − Σ_b N_ib J_ib

and Δ is the derivative of that by β and θ.
"""

from collections.abc import Iterator

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.likelihood.marginal import joined
from influence_core.models.local.surface import Surface
from influence_core.models.structured.covariance import BlocksAt
from influence_core.models.structured.local_blocks import pooled, random_part
from influence_core.models.structured.local_rows import PerturbedRows
from influence_core.numerics.batched import dot, symmetric


def rows_surface(rows: PerturbedRows) -> Surface:
    problem, coordinates = rows.optimum.problem, rows.perturbation.mixed.coordinates
    size = problem.p + len(rows.optimum.point)
    information, gradient = np.zeros((size, size)), np.zeros(size - problem.p)
    delta = np.empty((problem.design.n, size))
    for at, stack in enumerate(problem.stacks):
        derivatives = _Derivatives(rows, at)
        information += derivatives.information()
        gradient += derivatives.gradient()
        stack.scatter(derivatives.delta(), delta)

    jacobian, bend = np.eye(len(gradient))[:, rows.free], np.empty((0, 0))
    if not rows.complete:
        by_factor, bend = _in_factor(rows, gradient)
        jacobian = np.hstack([by_factor, jacobian])
    jacobian = joined([np.eye(problem.p), jacobian])
    information = jacobian.T @ information @ jacobian
    entries = slice(problem.p, problem.p + len(bend))
    information[entries, entries] -= bend
    return Surface(
        rows.estimate,
        symmetric(information),
        rows.perturbation.total(delta) @ jacobian,
        coordinates.unit * coordinates.x_map,
        rows.objective,
    )


def _in_factor(rows: PerturbedRows, gradient: Floats) -> tuple[Floats, Floats]:
    """∂θ/∂Λ for Λ's free entries, and what D = ΛΛ′ adds to F's Hessian on the boundary."""
    mixed, terms = rows.perturbation.mixed, rows.optimum.covariance.terms
    first, second = mixed.coordinates.free
    jacobian = np.zeros((len(gradient), len(first)))
    for j, (row, column) in enumerate(zip(first, second, strict=True)):
        step = np.outer(np.eye(len(mixed.factor))[row], mixed.factor[:, column])
        steps = [(step + step.T)[span, span] for span in mixed.layout.columns]
        jacobian[: terms.dimension, j] = terms.vector(steps)
    slope = joined(terms.matrices(gradient[: terms.dimension] * np.where(terms.diagonal, 1, 0.5)))
    return jacobian, 2 * slope[np.ix_(first, first)] * (second == second[:, None])


class _Derivatives:
    """Of one stack, by β and all of θ. Only the entries of θ that F depends on are meaningful."""

    def __init__(self, rows: PerturbedRows, at: int) -> None:
        optimum = rows.optimum
        self.rows, self.at, self.kind = rows, at, rows.perturbation.kind
        self.stack = stack = optimum.problem.stacks[at]
        self.point, self.a = optimum.point[None], optimum.derivatives[at]
        self.shared = optimum.inverses[at]  # N of each pattern
        if rows.complete:
            self.shared = np.linalg.inv(optimum.residual_blocks[at])
        self.n = n = self.shared[stack.pattern]
        self.x = stack.gather(rows.plain.x)
        self.m = m = n @ stack.gather(rows.residuals(rows.plain)[:, None])
        self.squares = m * m.mT + n @ rows.uncertainty(at, rows.plain.z, rows.plain.z) @ n
        self.gamma = self.squares - n
        self.weights = pooled(stack, self.gamma)[None] / 2  # ∂F/∂V of each pattern

    def gradient(self) -> Floats:
        return np.asarray(BlocksAt(self.stack.blocks, self.point).gradient(self.weights)[0])

    def information(self) -> Floats:
        stack, solved = self.stack, self.n @ self.x
        flat = solved.reshape(stack.rows.size, solved.shape[2])
        across = np.zeros((len(self.a), flat.shape[1]))
        for j, a in enumerate(self.a):
            across[j] = (a[stack.pattern] @ self.m).ravel() @ flat
        right = self.a @ pooled(stack, self.squares - self.n / 2)
        own = np.tensordot(self.shared @ self.a, right, ([1, 2, 3], [1, 2, 3]))
        own -= BlocksAt(stack.blocks, self.point).bend(self.weights)[0]
        return np.block([[self.x.reshape(flat.shape).T @ flat, across.T], [across, own]])

    def delta(self) -> Floats:
        """(G, m, p + R) by row."""
        rows, stack, n, m = self.rows, self.stack, self.n, self.m
        shift, by_beta, spread = np.zeros(m.shape), np.zeros(self.x.shape), np.zeros(n.shape)
        if self.kind in ("response", "covariate"):
            slope = rows.perturbation.slope
            known = dot(slope.z, rows.effects) if rows.complete else 0
            shift = -stack.gather((slope.offset + known)[:, None])
            by_beta = m * stack.gather(slope.x)
            spread = rows.uncertainty(self.at, slope.z, rows.plain.z)
        changes = self._changes()
        b = next(changes)
        moves = -n @ self.x
        columns = [by_beta + moves * (b @ m - shift) + m * (b @ moves)]

        if self.kind == "case_weight":
            inverse = np.linalg.inv(-2 * b)
        for a, change in zip(self.a, changes, strict=True):
            share = (self.shared @ a)[stack.pattern]
            both, moved = share @ n, share @ self.squares
            entries = (both - moved - moved.mT) * b + both * spread + self.gamma * change
            if self.kind == "case_weight":
                entries += inverse * change
            columns.append(entries.sum(axis=2, keepdims=True) + share @ m * shift)
        return np.concatenate(columns, axis=2)

    def _changes(self) -> Iterator[Floats]:
        """(G, m, m) B, and then its derivative by each entry of θ."""
        rows, stack = self.rows, self.stack
        if self.kind in ("error_variance", "case_weight"):
            yield -stack.blocks.matrices(self.point * rows.scaled)[0][stack.pattern] / 2
            yield from (
                -a[stack.pattern] * own / 2 for a, own in zip(self.a, rows.scaled, strict=True)
            )
            return
        z, covariance = rows.plain.z, rows.optimum.covariance
        points = np.vstack([self.point, np.eye(len(self.a))])
        if rows.complete or self.kind == "response":
            yield from [np.zeros(self.n.shape)] * len(points)
            return
        left = rows.perturbation.slope.z if self.kind == "covariate" else -rows.selected / 2
        for point in points:
            yield random_part(covariance.design, stack, left, covariance.terms.matrices(point), z)
