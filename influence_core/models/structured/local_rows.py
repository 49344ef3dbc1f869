"""The perturbed log-likelihood, or the rows' part of Q, at any parameters. Both have the form

    F = −{log|V| + e′V⁻¹e + tr(V⁻¹K)} / 2

In the likelihood, e is the marginal residual and K is zero. In Q, V is R alone, e is the residual
from the predicted effects, and K is the covariance of Zb given the data.

A weight w divides its rows and columns of U by √w. For error variances U is R. For case weights it
also holds the terms whose groups lie within the units, and F gains (1 − w) log|U| / 2 a unit.
That raises the unit's density, given the other effects, to the power w.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.models.likelihood.marginal import Predictor, side_by_side
from influence_core.models.local.mixed import Perturbation
from influence_core.models.structured.covariance import BlocksAt
from influence_core.models.structured.local_blocks import by_term, group_scores, pooled, random_part
from influence_core.models.structured.optimum import Optimum
from influence_core.models.structured.residuals import together
from influence_core.models.structured.stacks import Stack
from influence_core.numerics.batched import dot, outer
from influence_core.numerics.bfgs import Objective


@dataclass(frozen=True)
class PerturbedRows:
    """ψ is β, the free entries of Λ (not in Q), and the free parameters of the residuals."""

    optimum: Optimum
    perturbation: Perturbation
    complete: bool  # Q, rather than the likelihood

    @cached_property
    def free(self) -> Mask:
        """(R,) the residuals' parameters, less a correlation that is held at zero."""
        covariance = self.optimum.covariance
        free = np.arange(len(self.optimum.point)) >= covariance.random
        if not self.optimum.ranks[len(covariance.z) :].all():
            free[covariance.random] = False
        return free

    @cached_property
    def estimate(self) -> Floats:
        start = self.perturbation.mixed.estimate[
            : self.optimum.problem.p if self.complete else None
        ]
        return np.append(start, self.optimum.point[self.free])

    @cached_property
    def scaled(self) -> Mask:
        """(R,) the parameters of U."""
        covariance = self.optimum.covariance
        scaled = np.arange(len(self.optimum.point)) >= covariance.random
        if self.perturbation.kind == "case_weight" and not self.complete:
            for t in self.perturbation.owners:
                scaled[covariance.terms.spans[t]] = True
        return scaled

    @cached_property
    def covariances(self) -> list[Floats]:
        """The fit's D of each term."""
        return self.optimum.covariance.terms.matrices(self.optimum.point)

    @cached_property
    def effects(self) -> Floats:
        """(n, K) the predicted effects of each row's groups."""
        design = self.optimum.problem.design
        parts = [
            (group_scores(self.optimum, t) @ self.covariances[t])[term.grouping.codes]
            for t, term in enumerate(design.terms)
        ]
        return side_by_side(parts, design.n)

    @cached_property
    def plain(self) -> Predictor:
        return self.perturbation.mixed.marginal.predictor

    @cached_property
    def selected(self) -> Floats:
        """(n, K) the part of z that carries the effects whose variance is perturbed."""
        mixed, selected = self.perturbation.mixed, np.zeros(self.plain.z.shape)
        for t in self.perturbation.owners:
            span, target = mixed.layout.columns[t], self.perturbation.offer.target
            selected[:, span] = self.plain.z[:, span] @ mixed.selector(t, target)
        return selected

    def residuals(self, rows: Predictor) -> Floats:
        """(n,) e at the fit's β."""
        known = dot(rows.z, self.effects) if self.complete else 0
        return self.optimum.problem.columns[:, -1] - rows.offset - known

    def uncertainty(self, at: int, left: Floats, right: Floats) -> Floats:
        """(G, m, m) K of one stack, with these columns for Z on each side."""
        design, stack = self.optimum.problem.design, self.optimum.problem.stacks[at]
        if not (self.complete and design.terms):
            return np.zeros((*stack.rows.shape, stack.rows.shape[1]))
        whole, a, b = (
            random_part(design, stack, one, self.covariances, other)
            for one, other in ((left, right), (left, self.plain.z), (self.plain.z, right))
        )
        return np.asarray(whole - a @ self.optimum.inverses[at][stack.pattern] @ b)

    def objective(self, omega: Floats) -> Objective:
        perturbation, problem = self.perturbation, self.optimum.problem
        rows, weights = perturbation.predictor(omega), perturbation.row_multipliers(omega)
        if perturbation.kind == "random_variance" and not self.complete:
            scales = perturbation.multipliers(omega)[perturbation.row_units, None] ** -0.5 - 1
            rows = Predictor(rows.x, rows.z + scales * self.selected, rows.offset)
        residuals, mixed = self.residuals(rows), perturbation.mixed
        uncertain = [self.uncertainty(at, rows.z, rows.z) for at in range(len(problem.stacks))]

        def value(parameters: Floats) -> tuple[float, Floats]:
            point = self.optimum.covariance.residual_part(self.optimum.point)
            point[self.free] = parameters[len(parameters) - self.free.sum() :]
            if not self.optimum.covariance.valid(point[None])[0]:
                return -np.inf, parameters
            factor = mixed.factor * 0 if self.complete else mixed.coordinates.factor(parameters)
            errors = residuals - rows.x @ parameters[: problem.p]
            try:
                with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
                    parts = [
                        self._stack(stack, point, factor, rows, errors, weights, k)
                        for stack, k in zip(problem.stacks, uncertain, strict=True)
                    ]
            except np.linalg.LinAlgError:
                return -np.inf, parameters
            total = np.sum(parts, axis=0)
            return float(total[0]), total[1:]

        return value

    def _stack(
        self,
        stack: Stack,
        point: Floats,
        factor: Floats,
        rows: Predictor,
        errors: Floats,
        weights: Floats,
        uncertain: Floats,
    ) -> Floats:
        """One stack's share of F and then of its gradient."""
        design, mixed = self.optimum.problem.design, self.perturbation.mixed
        inside = [self.scaled[span.start] for span in self.optimum.covariance.terms.spans]
        d = [(factor @ factor.T)[span, span] for span in mixed.layout.columns]
        within = [a * own for a, own in zip(d, inside, strict=True)]
        inner = random_part(design, stack, rows.z, within, rows.z)
        rest = random_part(design, stack, rows.z, list(map(np.subtract, d, within)), rows.z)
        inner += stack.blocks.matrices(point[None])[0][stack.pattern]
        excess = stack.gather(weights[:, None] - 1)
        scale = outer(1 + excess[..., 0], 1 + excess[..., 0]) ** -0.5
        v, e = inner * scale + rest, stack.gather(errors[:, None])
        inverse = np.linalg.inv(v)
        m = inverse @ e
        value = -_log_pivots(v).sum() - (np.vdot(e, m) + np.vdot(inverse, uncertain)) / 2
        by_v = (m * m.mT + inverse @ uncertain @ inverse - inverse) / 2
        by_u = by_v * scale
        if self.perturbation.kind == "case_weight":
            value -= np.vdot(excess, _log_pivots(inner))
            by_u -= excess * np.linalg.inv(inner) / 2

        by_factor = np.zeros(factor.shape)
        each = design.terms, by_term(design, rows.z), mixed.layout.columns, inside
        for term, z, span, own in zip(*each, strict=True):
            slope = (by_u if own else by_v) * together(term.grouping.codes, stack.rows)
            z = stack.gather(z)
            by_factor[span, span] = 2 * (z.mT @ slope @ z).sum(axis=0) @ factor[span, span]
        return np.concatenate([
            [value],
            (stack.gather(rows.x) * m).sum(axis=(0, 1)),
            [] if self.complete else by_factor[mixed.coordinates.free],
            BlocksAt(stack.blocks, point[None]).gradient(pooled(stack, by_u)[None])[0, self.free],
        ])  # fmt: skip


def _log_pivots(matrices: Floats) -> Floats:
    """(G, m) each row's share of log|V| / 2. Independent sets of rows keep their own shares."""
    return np.asarray(np.log(np.einsum("gii->gi", np.linalg.cholesky(matrices))))
