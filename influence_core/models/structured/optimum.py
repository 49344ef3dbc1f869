"""Everything about the likelihood at its maximum that inference and deletion build on."""

from functools import cached_property

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.models.gaussian.expansion import Tangent
from influence_core.models.structured.closed_forms import full_likelihoods
from influence_core.models.structured.likelihood import Evaluation
from influence_core.models.structured.problem import Problem
from influence_core.numerics.batched import dot, quadratic

_UNIDENTIFIED = 1e-10  # eigenvalue of the information, scaled to a unit diagonal
_DIGITS_LOST = 1e12  # a row's variance, against its variance given the other rows
_VANISHING = 1e-3  # information about a log variance, whose standard error is then over 30


class Optimum:
    """In working units. `problem` is centred here, so β is zero and W's last column is ê."""

    def __init__(self, problem: Problem, point: Floats) -> None:
        self.point, self.covariance = point, problem.covariance
        first = full_likelihoods(problem, point[None]).at(point[None], np.arange(1))
        self.problem = problem.centred(first.profile.beta[0])
        self.evaluation = Evaluation(self.problem, point[None])
        profile = self.evaluation.profile
        self.information, self.inverse = profile.information[0], profile.inverse[0]  # C⁻¹ and C
        self.deviance = float(profile.deviance[0])
        self.squares = float(profile.total[0, -1, -1])  # ê′V⁻¹ê
        self.roots = self.covariance.roots(point[None])

    def is_computable(self) -> bool:
        """False where a search has ended so near a singular V that only rounding is left."""
        try:
            np.linalg.cholesky(self.inverse)
            for stack, inverse in zip(self.problem.stacks, self.inverses, strict=True):
                blocks = stack.blocks.matrices(self.point[None])[0]
                np.linalg.cholesky(blocks)
                if not np.einsum("pii,pii->pi", blocks, inverse).max() < _DIGITS_LOST:
                    return False
        except np.linalg.LinAlgError:
            return False
        return bool(np.isfinite(self.deviance) and np.isfinite(self.curvatures[:2]).all())

    @cached_property
    def inverses(self) -> list[Floats]:
        """By stack, (P, m, m) V⁻¹ of each pattern."""
        return [inverse[0] for inverse in self.evaluation.inverses]

    @cached_property
    def derivatives(self) -> list[Floats]:
        """By stack, (R, P, m, m) A_j of each pattern."""
        return [stack.blocks.derivatives(self.point[None])[0] for stack in self.problem.stacks]

    @cached_property
    def residual_blocks(self) -> list[Floats]:
        """By stack, (P, m, m) R of each pattern. The random part is V − R."""
        point = self.covariance.residual_part(self.point[None])
        return [stack.blocks.matrices(point)[0] for stack in self.problem.stacks]

    def times(self, matrices: list[Floats], values: Floats) -> Floats:
        """(n, k): a block-diagonal matrix, given by stack and pattern, times (n, k) values."""
        result = np.empty(values.shape)
        for stack, own in zip(self.problem.stacks, matrices, strict=True):
            stack.scatter(own[stack.pattern] @ stack.gather(values), result)
        return result

    def diagonal(self, matrices: list[Floats]) -> Floats:
        """(n,) of a block-diagonal matrix."""
        result = np.empty(self.problem.design.n)
        for stack, own in zip(self.problem.stacks, matrices, strict=True):
            stack.scatter(np.einsum("pii->pi", own)[stack.pattern], result)
        return result

    @cached_property
    def solved(self) -> Floats:
        """(n, p + 1) V⁻¹W."""
        return self.times(self.inverses, self.problem.columns)

    @cached_property
    def curvatures(self) -> tuple[Floats, Floats, Floats]:
        """The deviance's observed and expected (R, R) second derivatives, and (R, c, c) −∂T/∂θ."""
        observed, expected, slopes = self.evaluation.curvatures()
        return observed[0], expected[0], slopes[0]

    @cached_property
    def bend(self) -> Floats:
        """(R, R) what the curvature of V adds to the observed second derivatives."""
        return np.asarray(self.evaluation.bend()[0])

    @cached_property
    def ranks(self) -> Ints:
        """Of each term's covariance matrix, and last of a correlation that cannot be negative."""
        return self.covariance.parameters.ranks(self.point[None], self.roots)[0]

    def point_of(self, theta: Floats) -> Floats:
        """A θ near this one in working units, by Newton's method."""
        covariance, point = self.covariance, self.point
        for _ in range(6):
            gap = theta - covariance.natural(point)
            point = point + np.linalg.solve(covariance.jacobian(point), gap)
        return point

    @property
    def on_boundary(self) -> bool:
        return bool((self.ranks < self.covariance.parameters.sizes).any())

    @cached_property
    def vanishing(self) -> Floats:
        """(R, k) directions of the log variances in which some rows' variance has gone to zero."""
        logs = self.covariance.logs
        values, vectors = np.linalg.eigh(self.curvatures[1][logs, logs] / 2)
        return np.eye(len(self.point))[:, logs] @ vectors[:, values < _VANISHING]

    @cached_property
    def _directions(self) -> tuple[Floats, Floats, Floats]:
        information, lost = self.curvatures[1] / 2, self.vanishing
        rest = np.eye(len(lost)) - lost @ lost.T
        information = rest @ information @ rest
        sizes = np.diag(information)
        scale = 1 / np.sqrt(np.where(sizes > _UNIDENTIFIED, sizes, 1))
        values, vectors = np.linalg.eigh(information * scale * scale[:, None])
        known = values > _UNIDENTIFIED
        axes = scale[:, None] * vectors[:, known] / np.sqrt(values[known])
        return axes, axes.T @ information, scale[:, None] * vectors[:, ~known]

    @property
    def axes(self) -> Floats:
        """(R, S): θ = θ̂ + axes @ x for x in standard errors, without the flat directions."""
        return self._directions[0]

    @property
    def to_axes(self) -> Floats:
        """(S, R) from a change of θ to x."""
        return self._directions[1]

    @cached_property
    def undetermined(self) -> Mask:
        """(R,) the design's parameters that the likelihood does not determine."""
        flat, jacobian = self._directions[2], self.covariance.jacobian(self.point)
        flat = flat / np.abs(flat).max(axis=0, initial=0)
        reach = np.abs(jacobian).sum(axis=1, keepdims=True)
        return np.asarray((np.abs(jacobian @ flat) > 1e-3 * reach).any(axis=1))

    @cached_property
    def tangent(self) -> Tangent:
        """The changes of θ that are open: all, or at a singular fit those along the boundary."""
        if not self.on_boundary:
            return Tangent(self.axes, np.zeros((self.axes.shape[1],) * 2))
        gradient = self.evaluation.gradient()
        face = self.covariance.parameters.face(self.point[None], gradient, self.roots, None)
        free = ~face.held[0]
        basis, bend = self.to_axes @ face.axes[0][:, free], np.diag(face.bend[0, free])
        values, vectors = np.linalg.eigh(basis.T @ basis + bend)
        turn = vectors[:, values > _UNIDENTIFIED] / np.sqrt(values[values > _UNIDENTIFIED])
        return Tangent(self.axes @ basis @ turn, turn.T @ bend @ turn)

    @cached_property
    def relative_change(self) -> float:
        """A bound on the relative change in any block of V when θ moves by one standard error."""
        largest = 0.0
        for inverse, derivatives in zip(self.inverses, self.derivatives, strict=True):
            shares = inverse @ np.tensordot(self.axes.T, derivatives, 1)
            squares = np.einsum("jpab,kpba->pjk", shares, shares, optimize=True)
            largest = max(largest, np.linalg.eigvalsh(squares).max())
        return float(np.sqrt(largest))

    def theta_distance(self, move: Floats) -> Floats:
        return np.abs(quadratic(self.curvatures[1] / 2, move))

    @cached_property
    def rows(self) -> dict[str, Floats]:
        """(n,) each, by measure. Leverage is Shi and Chen's (4.4)."""
        columns, solved, scale = self.problem.columns, self.solved, self.problem.scale
        own = self.diagonal(self.inverses)
        pull = solved[:, :-1] @ self.inverse
        p_ii, fixed = dot(pull, solved[:, :-1]), dot(pull, columns[:, :-1])
        conditional = self.times(self.residual_blocks, solved)
        # The conditional fitted values are y − RQy.
        shares = [r @ v for r, v in zip(self.residual_blocks, self.inverses, strict=True)]
        total = 1 - self.diagonal(shares) + dot(pull, conditional[:, :-1])
        # A row with a coefficient of its own has no residual to standardize.
        q_ii = np.where(own - p_ii > 1e-13 * own, own - p_ii, np.nan)
        return {
            "leverage": p_ii / own,
            "residual": solved[:, -1] / np.sqrt(q_ii),
            "residual_marginal": columns[:, -1] * scale,
            "residual_conditional": conditional[:, -1] * scale,
            "leverage_fixed": fixed,
            "leverage_random": total - fixed,
            "leverage_total": total,
        }
