"""The distribution of the standardised effects u given the data, as weighted points.

Quadrature serves one grouping factor with few effects. Otherwise the points come from Hamiltonian
Monte Carlo, split so that the normal approximation N(û, H⁻¹) is followed exactly and only what
is left of the log-density needs steps (Shahbaba, Lan, Johnson and Neal 2014).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from influence_core.arrays import Floats
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.likelihood.laplace import Layout, PenalizedLeastSquares
from influence_core.models.likelihood.quadrature import CELLS, Quadrature
from influence_core.numerics.batched import symmetric
from influence_core.numerics.random_effects import sparse_rows

SEED = 2001
BATCHES = 8
_CHAINS = 4  # in a batch
_LENGTH = 64  # draws from a chain
_WARM_UP = 16
_POINTS = {1: 41, 2: 21, 3: 11}


@dataclass(frozen=True)
class Points:
    """S values of all q effects."""

    effects: Floats  # (q, S)
    masses: Floats | None  # (G, S) by group of the one factor; None if all points count alike
    moments: list[Floats]  # by term (G, k, k) E uu′

    def chunks(self, layout: Layout) -> Iterator[tuple[Floats, Floats | float]]:
        """(q, s) effects and their (n, s) masses, a few points at a time."""
        count, width = self.effects.shape[1], max(4, CELLS // layout.n)
        for start in range(0, count, width):
            some = slice(start, start + width)
            masses: Floats | float = 1 / count
            if self.masses is not None:
                masses = self.masses[:, some][layout.terms[0].grouping.codes]
            yield self.effects[:, some], masses


def loading_matrix(layout: Layout, loadings: Floats) -> csr_array:
    """Sparse (n, q), which turns effects into each row's share of η."""
    return sparse_rows([loadings], [layout.places], layout.n, layout.size)


def posterior(optimum: Optimum) -> list[Points]:
    """One exact set of points, or several independent batches of draws."""
    problem = optimum.problem
    if not optimum.loadings.any():
        moments = [np.zeros((count, k, k)) for count, k in problem.layout.shapes]
        return [Points(np.zeros((problem.layout.size, 1)), None, moments)]
    return [_nodes(optimum)] if problem.allows_quadrature else _Sampler(optimum).batches()


def _nodes(optimum: Optimum) -> Points:
    problem, layout = optimum.problem, optimum.problem.layout
    points = max(optimum.solution.points, _POINTS[layout.places.shape[1]])
    kernel, weights = Quadrature(layout, points, optimum.effects), problem.design.weights
    peak = kernel.peak(optimum.family, optimum.eta, optimum.loadings, weights)
    assert peak is not None, "the search starts at the mode"
    visits = kernel.visit(optimum.family, peak, optimum.loadings, weights)
    masses = np.hstack([masses for _, masses, *_ in visits])
    masses /= masses.sum(axis=1, keepdims=True)
    effects = np.empty((layout.size, len(kernel.nodes)))
    effects[kernel.places] = peak.effects[:, :, None] + peak.root @ kernel.nodes.T
    by_term = [layout.of_term(effects, t) for t in range(len(layout.terms))]
    return Points(effects, masses, [(u * masses[:, None]) @ u.mT for u in by_term])


class _Sampler:
    """All chains run as the columns of d = u − û."""

    def __init__(self, optimum: Optimum) -> None:
        self.optimum, self.layout = optimum, optimum.problem.layout
        self.weights = optimum.problem.design.weights
        self.curvature = self.weights * np.maximum(optimum.mode.observed, 0)
        self.matrix = loading_matrix(self.layout, optimum.loadings)
        scaled = diags_array(self.curvature) @ self.matrix
        self.precision = (eye_array(self.layout.size) + self.matrix.T @ scaled).tocsc()
        self.solve = splu(self.precision, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
        self.rng = np.random.default_rng(SEED)

    def _normal(self) -> Floats:
        """Draws from N(0, H⁻¹)."""
        shape = (self.layout.size + self.layout.n, BATCHES * _CHAINS)
        own, rows = np.split(self.rng.standard_normal(shape), [self.layout.size])
        return self.solve(own + self.matrix.T @ (np.sqrt(self.curvature)[:, None] * rows))

    def _state(self, moves: Floats) -> tuple[Floats, Floats]:
        """The log-density, and v = d + H⁻¹∇ log-density, which is 0 if the effects are normal."""
        optimum, effects = self.optimum, self.optimum.effects[:, None] + moves
        values, scores = optimum.family.values(optimum.eta[:, None] + self.matrix @ effects)
        slopes = self.matrix.T @ (self.weights[:, None] * scores) - effects
        return self.weights @ values - (effects**2).sum(axis=0) / 2, moves + self.solve(slopes)

    def _kinetic(self, velocity: Floats) -> Floats:
        return (velocity * (self.precision @ velocity)).sum(axis=0) / 2

    def _draws(self) -> Iterator[tuple[Floats, Floats]]:
        moves = self._normal() / 2
        (height, force), steps = self._state(moves), 2
        for iteration in range(-_WARM_UP, _LENGTH):
            angle = self.rng.uniform(0.8, 1.2) * np.pi / 2 / steps
            velocity, trial, pull = self._normal(), moves, force
            energy = self._kinetic(velocity) - height
            for _ in range(steps):
                velocity = velocity + angle / 2 * pull
                trial, velocity = (
                    np.cos(angle) * trial + np.sin(angle) * velocity,
                    np.cos(angle) * velocity - np.sin(angle) * trial,
                )
                level, pull = self._state(trial)
                velocity = velocity + angle / 2 * pull
            gain = energy - self._kinetic(velocity) + level
            taken = np.log(self.rng.uniform(size=len(gain))) < gain
            moves, force = np.where(taken, trial, moves), np.where(taken, pull, force)
            height = np.where(taken, level, height)
            if iteration >= 0:
                yield moves, force
            elif taken.mean() < 0.7:
                steps = min(steps + 1 + steps // 3, 40)

    def batches(self) -> list[Points]:
        """As E v = E d and E vd′ = E dd′ − H⁻¹, means of v give the moments with far less noise."""
        layout, optimum = self.layout, self.optimum
        with np.errstate(all="ignore"):  # a path that overflows is rejected
            moves, forces = (np.stack(part, axis=-1) for part in zip(*self._draws(), strict=True))
        pls = PenalizedLeastSquares(
            layout, optimum.loadings, self.curvature, np.zeros((layout.n, 1))
        )
        found = []
        for batch in range(BATCHES):
            move, force = (a[:, batch::BATCHES].reshape(layout.size, -1) for a in (moves, forces))
            shift = force.mean(axis=1, keepdims=True)
            mean, moments = optimum.effects[:, None] + shift, []
            for t in range(len(layout.terms)):
                d, v, s, m = (layout.of_term(a, t) for a in (move, force, shift, mean))
                spread = pls.covariances(t) + symmetric(v @ d.mT) / move.shape[1] - s * s.mT
                moments.append(spread + m * m.mT)
            found.append(Points(move - move.mean(axis=1, keepdims=True) + mean, None, moments))
        return found
