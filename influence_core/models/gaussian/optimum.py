"""Everything about the likelihood at its maximum that inference and deletion build on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from influence_core.arrays import Floats, Ints, Mask
from influence_core.errors import ModelError
from influence_core.models.gaussian.expansion import Expansion, Tangent, expand
from influence_core.models.gaussian.likelihood import Likelihoods, Profile, roots_of
from influence_core.models.gaussian.problem import Problem
from influence_core.numerics.batched import quadratic
from influence_core.numerics.block_cholesky import BlockCholesky, SelectedInverse, factorise

STEP = 1e-4  # of central differences, as a share of the distance to the nearest singularity
_UNIDENTIFIED = 1e-7


@dataclass(frozen=True)
class Coordinates:
    """x, in standard errors: φ = φ̂ + axes @ x. Directions without information are left out."""

    axes: Floats  # (R, S)
    inverse: Floats  # (S, R)
    flat: Floats  # (R, R − S)
    metric: Floats  # (1 + S, 1 + S) expected information about a change (a, x) of θ
    observed: Floats  # (1 + S, 1 + S)
    tangent: Tangent
    beta_covariance1: Floats  # (S, p, p) derivatives of cov(β)


class Optimum:
    """`problem` is centred here, so the full fit's β is zero and its last column is ê."""

    def __init__(self, problem: Problem, phi: Floats) -> None:
        self.phi = phi
        self.blocks = problem.components.matrices(phi[None])
        rough = factorise(problem.structure, problem.cross, self.blocks)
        self.problem = problem.centred(Profile.of(rough.total, rough.logdet, False).beta[0])
        self.factorisation: BlockCholesky = factorise(
            problem.structure, self.problem.cross, self.blocks
        )
        self.profile = Profile.of(self.factorisation.total, self.factorisation.logdet, problem.reml)
        self.variance = float(self.profile.rss[0]) / problem.freedom

    @cached_property
    def posterior(self) -> SelectedInverse:
        return SelectedInverse(self.factorisation)

    @cached_property
    def _group_information(self) -> list[Floats]:
        structure = self.problem.structure
        terms = range(len(structure.terms))
        return [structure.term_blocks(self.posterior.information, t)[0] for t in terms]

    @cached_property
    def roots(self) -> list[Floats]:
        return roots_of([blocks.mean(axis=0)[None] for blocks in self._group_information])

    @cached_property
    def ranks(self) -> Ints:
        return self.problem.components.ranks(self.phi[None], self.roots)[0]

    def _relative_changes(self, axes: Floats) -> Floats:
        """For each group, a bound on the relative change in its covariance per unit step."""
        squared = [np.zeros(1)]
        for blocks, d in zip(
            self._group_information, self.problem.components.matrices(axes.T), strict=True
        ):
            squares = np.einsum("sab,scd->abcd", d, d)
            squared.append(np.einsum("gda,abcd,gbc->g", blocks, squares, blocks))
        return np.sqrt(np.abs(np.concatenate(squared)))

    @cached_property
    def relative_changes(self) -> Floats:
        return self._relative_changes(self.coordinates.axes)

    @property
    def step(self) -> float:
        """For central differences in x."""
        return STEP / (self.relative_changes.max() or 1)

    @cached_property
    def coordinates(self) -> Coordinates:
        problem, components = self.problem, self.problem.components
        chart = components.congruence([np.linalg.inv(root[0]).T for root in self.roots])
        for term, span in zip(problem.design.terms, components.spans, strict=True):
            chart[:, span] /= np.sqrt(len(term.grouping.labels))
        step = STEP / (self._relative_changes(chart).max() or 1)
        likelihoods = Likelihoods(problem, problem.cross, np.array([float(problem.freedom)]))
        expansion, found = expand(likelihoods, self.phi, chart, step)
        if not np.isfinite(expansion.information).all():
            raise ModelError(
                "The fit did not converge: the random effects leave next to no residual variance. "
                "Simplify them, or use more rows in each group."
            )

        values, vectors = np.linalg.eigh(expansion.information[0])
        known = values > _UNIDENTIFIED
        turn = vectors[:, known] / np.sqrt(values[known])
        inverse = (turn * values[known]).T @ np.linalg.inv(chart)
        both = block_diag(1.0, turn)
        traces = both.T @ expansion.traces[0] @ both
        observed = both.T @ expansion.squares(self.variance)[0] @ both - traces / 2
        size, covariances = components.dimension, self.variance * found.profile.inverse
        slopes = (covariances[1 : size + 1] - covariances[size + 1 :]) / (2 * step)
        return Coordinates(
            chart @ turn,
            inverse,
            chart @ vectors[:, ~known],
            traces / 2,
            observed,
            self._tangent(expansion, chart, inverse),
            np.einsum("rs,rij->sij", turn, slopes),
        )

    def _tangent(self, expansion: Expansion, chart: Floats, inverse: Floats) -> Tangent:
        components, size = self.problem.components, len(inverse)
        if not self.singular:
            return Tangent(np.eye(size + 1), np.zeros((size + 1, size + 1)))
        gradient = np.linalg.solve(chart.T, (expansion.logdet1 + expansion.rss1 / self.variance)[0])
        face = components.face(self.phi[None], gradient[None], self.roots, None)
        free = ~face.held[0]
        basis, bend = inverse @ face.axes[0][:, free], np.diag(face.bend[0, free])
        values, vectors = np.linalg.eigh(basis.T @ basis + bend)
        turn = vectors[:, values > _UNIDENTIFIED] / np.sqrt(values[values > _UNIDENTIFIED])
        return Tangent(block_diag(1.0, basis @ turn), block_diag(0.0, turn.T @ bend @ turn))

    @property
    def singular(self) -> bool:
        return bool((self.ranks < self.problem.components.sizes).any())

    @cached_property
    def undetermined(self) -> Mask:
        """(R + 1,) the design's variance parameters that the likelihood does not determine."""
        if self.coordinates.flat.size == 0:
            return np.zeros(len(self.phi) + 1, dtype=bool)
        # Along a flat direction σ² follows, to keep V as it is.
        likelihoods = Likelihoods(self.problem, self.problem.cross, np.ones(1))
        slope = likelihoods.at(self.phi[None], np.zeros(1, dtype=np.intp)).logdet[0]
        flat = self.coordinates.flat / np.abs(self.coordinates.flat).max(axis=0)
        scale = -slope @ flat / self.problem.freedom
        moves = flat + np.outer(self.phi, scale)
        to_design = self.problem.to_design
        reach = np.abs(to_design).sum(axis=1, keepdims=True)
        moved = np.vstack([np.abs(to_design @ moves) > 1e-5 * reach, np.abs(scale) > 1e-5])
        return moved.sum(axis=1) > 0

    def theta(self, phi: Floats, variance: Floats) -> Floats:
        """(U, R + 1) on the design's scale, the residual variance last."""
        ratios = np.column_stack([phi @ self.problem.to_design.T, np.ones(len(phi))])
        return ratios * variance[:, None]

    def theta_move(self, phi: Floats, variance: Floats) -> Floats:
        """(U, 1 + S): the change (a, x) that leads to these (U, R) and (U,) estimates."""
        ratio = (variance / self.variance)[:, None]
        return np.hstack([ratio - 1, ratio * (phi - self.phi) @ self.coordinates.inverse.T])

    def theta_distance(self, move: Floats) -> Floats:
        return quadratic(self.coordinates.metric, move)

    def beta_distance(self, move: Floats) -> Floats:
        return quadratic(self.profile.information[0], move) / self.variance

    def deviance(self, logdet: Floats, squares: Floats, variance: Floats) -> Floats:
        """−2 log-likelihood of the full data, less a constant."""
        ratio = variance / self.variance
        return logdet + self.problem.freedom * np.log(ratio) + squares / variance
