"""The corrected likelihood, with β and σ² profiled out (Ghapani, section 2).

    deviance = (n + m) log S + log|V|,  S = e′V⁻¹e − tr(V⁻¹) β′Λβ + (r − Rβ)′W⁻¹(r − Rβ) + kβ′β

Where its gradient in Σ vanishes, the paper's equations for the variance components hold.
Throughout, V⁻¹ = I − UKU′ with K = ΣT and T = (I + U′UΣ)⁻¹.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.models.measurement.problem import Moments, Problem
from influence_core.numerics.batched import apply, quadratic
from influence_core.numerics.newton import Minima, Slope, minimise


def _trace(a: Floats, b: Floats) -> Floats:
    """tr(a b′) over all blocks."""
    return (a * b).sum(axis=(-3, -2, -1))


def _over_blocks(a: Floats, b: Floats) -> Floats:
    """a′b for (B, G, s, c) stacks."""
    return a.reshape(len(a), -1, a.shape[-1]).mT @ b.reshape(len(b), -1, b.shape[-1])


class Solution:
    """Everything at B points φ, each with its own data or all with the same."""

    def __init__(self, problem: Problem, moments: Moments, points: Floats) -> None:
        self.problem, self.moments, self.points = problem, moments, points
        self.sigma = np.column_stack([points, np.zeros(len(points))])[:, problem.pattern]
        lifted = np.eye(problem.size) + moments.effects[0] @ self.sigma
        scalar = problem.size == 1  # LAPACK's overhead would dwarf the work
        self.t = 1 / lifted if scalar else np.linalg.inv(lifted)
        logs = np.log(lifted[..., 0, 0]) if scalar else np.linalg.slogdet(lifted)[1]
        self.log_determinant = logs.sum(axis=1)
        self.k = self.sigma @ self.t
        self.smoothed = self.k @ moments.mixed[0]  # KU′D
        self.observed = moments.fixed[0] - _over_blocks(moments.mixed[0], self.smoothed)  # D′V⁻¹D
        self.trace = moments.counts[1] - _trace(self.k, moments.effects[1])  # tr V⁻¹
        self.form = self.observed - self.trace[:, None, None] * problem.errors + problem.penalty
        self.count = moments.counts[0] + len(problem.assumptions.targets)

    @cached_property
    def inverse(self) -> Floats:
        """(B, p, p) A⁻¹, in the problem's coordinates."""
        form = self.form[:, :-1, :-1]
        singular = ~(np.abs(np.linalg.slogdet(form)[1]) < np.inf)[:, None, None]
        return np.where(
            singular, np.nan, np.linalg.inv(np.where(singular, np.eye(self.problem.p), form))
        )

    @cached_property
    def combination(self) -> Floats:
        """(B, p + 1) the vector (−δ, 1) that turns D into residuals."""
        delta = apply(self.inverse, self.form[:, :-1, -1])
        return np.column_stack([-delta, np.ones(len(delta))])

    @property
    def beta(self) -> Floats:
        to_beta = self.problem.to_beta
        return to_beta[:, -1] - self.combination[:, :-1] @ to_beta[:, :-1].T

    @cached_property
    def variance(self) -> Floats:
        return quadratic(self.form, self.combination) / self.count

    @cached_property
    def noise(self) -> Floats:
        """β′Λβ."""
        return np.einsum("bi,ij,bj->b", self.combination, self.problem.errors, self.combination)

    @property
    def effects(self) -> Floats:
        """(B, G, s) predicted random effects."""
        return apply(self.smoothed, self.combination[:, None])

    @property
    def deviance(self) -> Floats:
        variance = np.where(self.variance > 0, self.variance, np.nan)
        return self.count * (np.log(2 * np.pi * variance) + 1) + self.log_determinant

    @cached_property
    def precision(self) -> Floats:
        """U′V⁻¹U."""
        return self.t @ self.moments.effects[0]

    def along_directions(self, blocks: Floats) -> Floats:
        """(B, R) tr(blocks ∂Σ/∂φ)."""
        directions = self.problem.directions.reshape(-1, self.problem.pattern.size)
        return blocks.reshape(len(blocks), -1) @ directions.T

    @property
    def gradient(self) -> Floats:
        scores = apply(self.t, apply(self.moments.mixed[0], self.combination[:, None]))  # U′V⁻¹e
        excess = self.noise[:, None, None, None] * (self.t @ self.moments.effects[1] @ self.t.mT)
        squares = scores[..., None] * scores[..., None, :] - excess
        return self.along_directions(self.precision - squares / self.variance[:, None, None, None])

    @property
    def information(self) -> Floats:
        """(B, R, R) tr(V⁻¹ ∂V V⁻¹ ∂V)."""
        turned = [self.precision @ d @ self.precision for d in self.problem.directions]
        parts = np.array([self.along_directions(part) for part in turned])
        return parts.reshape(len(turned), len(self.points), len(turned)).transpose(1, 0, 2)

    @cached_property
    def weighted_square(self) -> Floats:
        """D′V⁻²D."""
        moments, smoothed = self.moments, self.smoothed
        cross = _over_blocks(moments.mixed[1], smoothed)
        return (
            moments.fixed[1]
            - cross
            - cross.mT
            + _over_blocks(smoothed, moments.effects[1] @ smoothed)
        )

    @cached_property
    def trace_square(self) -> Floats:
        """tr V⁻²."""
        moments, part = self.moments, self.k @ self.moments.effects[1]
        return moments.counts[2] - 2 * _trace(self.k, moments.effects[2]) + _trace(part, part.mT)

    def score_variance(self, restricted: Floats) -> Floats:
        """(B, p, p) the variance of the corrected score for β, estimated without bias.

        σ²(X′V⁻¹X + R′W⁻¹R) + β′Λβ X′V⁻²X + tr(V⁻²) Λββ′Λ. Theorem 2.1 leaves out the variation of
        X′V⁻¹X, which is of the same order, and so depends on where y has its zero.
        """
        pull = self.combination @ self.problem.errors
        total = self.variance[:, None, None] * (self.observed + restricted)
        total += self.noise[:, None, None] * self.weighted_square
        total += self.trace_square[:, None, None] * pull[:, :, None] * pull[:, None]
        return total[:, :-1, :-1]

    @property
    def covariance(self) -> Floats:
        """(B, p, p) of β."""
        bread = self.problem.transform @ self.inverse
        return bread @ self.score_variance(self.problem.restricted) @ bread.mT

    @property
    def theta(self) -> Floats:
        problem = self.problem
        plain = self.points @ problem.components.congruence(problem.z_maps).T
        return np.column_stack([plain, np.ones(len(plain))]) * self.variance[:, None]


@dataclass(frozen=True)
class _Deviances:
    problem: Problem
    moments: Moments

    def slope(self, points: Floats, which: Ints) -> Slope:
        found = Solution(self.problem, self.moments.take(which), points)
        roots = [np.tile(root, (len(points), 1, 1)) for root in self.problem.roots]
        return Slope(found.deviance, found.gradient, roots, np.zeros(points.shape))

    def curvature(self, points: Floats, which: Ints, slope: Slope) -> tuple[Floats, Floats]:
        moments = self.moments.take(which)
        found = Solution(self.problem, moments, points)
        traces = found.along_directions(found.precision)
        expected = (
            found.information - traces[:, :, None] * traces[:, None] / found.count[:, None, None]
        )
        steps = 1e-5 / np.sqrt(np.maximum(np.einsum("bii->bi", found.information), 1e-30))
        moved = (points + steps * axis for axis in np.eye(points.shape[1]))
        changes = [Solution(self.problem, moments, at).gradient - slope.gradient for at in moved]
        observed = np.stack(changes, axis=1) / steps[:, :, None]
        return (observed + observed.mT) / 2, expected


def climb(problem: Problem, moments: Moments, starts: Floats) -> Minima:
    """The nearest optimum. The corrected likelihood is unbounded, so no global one is sought."""
    with np.errstate(all="ignore"):
        return minimise(_Deviances(problem, moments), problem.components, starts, 60)


def theta_information(found: Solution) -> Floats:
    """(R + 1, R + 1) tr(V⁻¹A_j V⁻¹A_k) / 2 at one point, for θ on its own scale."""
    problem, effects = found.problem, found.moments.effects[0]
    part = found.k @ effects
    square = found.moments.counts[0] - 2 * _trace(found.k, effects) + _trace(part, part.mT)
    edge = found.along_directions(found.t @ effects @ found.t.mT)[0]
    back = np.linalg.inv(problem.components.congruence(problem.z_maps))
    edge, inner = back.T @ edge, back.T @ found.information[0] @ back
    return np.block([[inner, edge[:, None]], [edge[None], square[None]]]) / (
        2 * found.variance[0] ** 2
    )
