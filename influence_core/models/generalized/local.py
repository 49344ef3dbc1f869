"""Local influence in a generalized linear mixed model (Zhu and Lee, section 4)."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.units import Units
from influence_core.errors import ModelError
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.posterior import SEED, Points, loading_matrix, posterior
from influence_core.models.likelihood.marginal import Predictor, free_entries, joined
from influence_core.models.local.complete import complete_surface
from influence_core.models.local.mixed import Mixed, Perturbation, mixed_offers
from influence_core.models.local.observed import observed_surface
from influence_core.models.local.surface import Perturbations, PerturbationScheme, Surface
from influence_core.numerics.batched import dot
from influence_core.numerics.bfgs import Objective, bfgs
from influence_core.numerics.differences import central_differences

_UNAVAILABLE = (
    PerturbationScheme(
        "error_variance",
        reason="A count or binary response has no error variance of its own: its mean governs its "
        "variance. To find outlying rows, perturb the case weights by row.",
    ),
    PerturbationScheme(
        "response",
        reason="A count or binary response takes whole values only, so it cannot be nudged. "
        "To find outlying rows, perturb the case weights by row.",
    ),
)
_NOT_CONVERGED = "Local influence needs a fit that has converged. Simplify the model."


def generalized_perturbations(optimum: Optimum) -> Perturbations:
    if not optimum.solution.converged:
        return Perturbations(_UNAVAILABLE, reason=_NOT_CONVERGED)
    mixed = _mixed(optimum)
    expectation = _Expectation(optimum, mixed)

    def surface(offer: PerturbationScheme, units: Units, displacement: str) -> Surface:
        perturbation = Perturbation(mixed, offer, units)
        if displacement == "q":
            moments = [points.moments for points in expectation.batches]
            return complete_surface(perturbation, expectation.surface(perturbation), moments)
        return observed_surface(perturbation, _axes(optimum, mixed))

    return Perturbations(_UNAVAILABLE + mixed_offers(mixed), surface)


def _mixed(optimum: Optimum) -> Mixed:
    problem, ranks = optimum.problem, optimum.ranks.tolist()
    coordinates = replace(problem.coordinates, free=free_entries(problem.layout, ranks))
    factor = problem.coordinates.factor(optimum.parameters)
    roots = problem.coordinates.roots(optimum.parameters)
    estimate = np.concatenate([optimum.parameters[: problem.p], factor[coordinates.free], roots])
    marginal = replace(optimum.marginal(), coordinates=coordinates)
    return Mixed(problem.design, problem.layout, marginal, estimate, ranks)


def _axes(optimum: Optimum, mixed: Mixed) -> Floats:
    """Directions of about one standard error, among the parameters that are free."""
    problem = optimum.problem
    free = np.count_nonzero(mixed.factor, axis=0).astype(bool)[problem.coordinates.free[1]]
    axes = optimum.solution.axes[np.r_[np.ones(problem.p), free, np.ones(len(optimum.own))] > 0]
    return np.linalg.qr(axes.T).R.T


class _Expectation:
    """The rows' part of Q, which is Σ_i w_i E ℓ_i(x_i′β + a_i′u) with Λ held at its estimate.

    Its parameters are β and then the roots of the family's own.
    """

    def __init__(self, optimum: Optimum, mixed: Mixed) -> None:
        self.optimum, self.mixed, self.p = optimum, mixed, optimum.problem.p
        self.rows, self.weights = mixed.marginal.predictor, mixed.marginal.weights

    @cached_property
    def batches(self) -> list[Points]:
        return posterior(self.optimum)

    @cached_property
    def estimate(self) -> Floats:
        """Q's own maximum. Only Laplace's error or sampling error keeps it from the fit's."""
        optimum, p, x = self.optimum, self.p, self.rows.x
        roots = np.sqrt(optimum.own)
        covariance = np.linalg.inv(x.T @ (x * (self.weights * optimum.mode.observed)[:, None]))
        own = optimum.covariance[len(optimum.parameters) - len(roots) :]
        covariance = joined([covariance, own[:, own.shape[1] - len(roots) :]])
        start = np.append(optimum.parameters[:p], roots)
        maximum = bfgs(self._objective(self.rows, self.weights), start, covariance)
        if not maximum.converged:
            raise ModelError(_NOT_CONVERGED)
        return maximum.point

    def _objective(self, rows: Predictor, weights: Floats) -> Objective:
        layout = self.mixed.layout
        matrix = loading_matrix(layout, rows.z @ self.mixed.factor)

        def value(parameters: Floats) -> tuple[float, Floats]:
            beta, roots = np.split(parameters, [self.p])
            family, fixed = self.optimum.family.at(roots**2), (rows.offset + rows.x @ beta)[:, None]
            sums = np.zeros((2 + len(roots), layout.n))
            for points in self.batches:
                for effects, masses in points.chunks(layout):
                    eta = fixed + matrix @ effects
                    found = (*family.values(eta), *(s[0] for s in family.parameter_slopes(eta)))
                    sums += [(masses * part).sum(axis=1) for part in found]
            sums *= weights / len(self.batches)
            return sums[0].sum(), np.append(sums[1] @ rows.x, 2 * roots * sums[2:].sum(axis=1))

        return value

    @cached_property
    def _slopes(self) -> list[Floats]:
        """By batch (1 + A, 2 + K, n). With f = ℓ′ first, and then ∂ℓ/∂ each of the family's roots:

        w E f, then −w E f′ and −w E f′u for the row's own effects u.
        """
        layout, found = self.mixed.layout, []
        matrix = loading_matrix(layout, self.optimum.loadings)
        beta, roots = np.split(self.estimate, [self.p])
        family, fixed = self.optimum.family.at(roots**2), (self.rows.offset + self.rows.x @ beta)
        for points in self.batches:
            sums = np.zeros((1 + len(roots), 2 + layout.places.shape[1], layout.n))
            for effects, masses in points.chunks(layout):
                eta = fixed[:, None] + matrix @ effects
                pairs = [(family.values(eta)[1], family.curvatures(eta)[0])]
                for root, (value, score, _) in zip(
                    roots, family.parameter_slopes(eta), strict=True
                ):
                    pairs.append((2 * root * value, -2 * root * score))
                for total, (score, fall) in zip(sums, pairs, strict=True):
                    fall = masses * fall
                    total[0] += (masses * score).sum(axis=1)
                    total[1] += fall.sum(axis=1)
                    total[2:] += np.reshape(
                        [dot(fall, effects[at]) for at in layout.places.T], (-1, layout.n)
                    )
            found.append(self.weights * sums)
        return found

    @cached_property
    def _own_information(self) -> Floats:
        """(A, A) about the roots, from differences of Q's exact gradient."""
        beta, roots = np.split(self.estimate, [self.p])
        if not len(roots):
            return np.empty((0, 0))
        objective = self._objective(self.rows, self.weights)
        steps = np.full(len(roots), 1e-5)
        return -central_differences(
            lambda r: objective(np.append(beta, r))[1][self.p :], roots, steps
        )

    def _derivatives(self, perturbation: Perturbation, slopes: Floats) -> tuple[Floats, Floats]:
        x, scores, falls = self.rows.x, slopes[:, 0].T, slopes[:, 1].T

        def by_parameter(values: Floats) -> Floats:
            return np.hstack([x * values[:, :1], values[:, 1:]])

        delta = np.zeros((len(perturbation.units), len(self.estimate)))
        if perturbation.kind == "case_weight":
            delta = perturbation.total(by_parameter(scores))
        elif perturbation.kind == "covariate":
            slope = perturbation.slope
            fall = falls * (slope.offset + slope.x @ self.estimate[: self.p])[:, None]
            fall += np.einsum("nk,akn->na", slope.z @ self.mixed.factor, slopes[:, 2:])
            delta = -by_parameter(fall)
            delta[:, : self.p] += slope.x * scores[:, :1]
        top = x.T @ by_parameter(falls)
        return np.block([[top], [top[:, self.p :].T, self._own_information]]), delta

    def surface(self, perturbation: Perturbation) -> Surface:
        def objective(omega: Floats) -> Objective:
            weights = self.weights * perturbation.row_multipliers(omega)
            return self._objective(perturbation.predictor(omega), weights)

        whole = self._derivatives(perturbation, np.mean(self._slopes, axis=0))
        surface = Surface(self.estimate, *whole, self.mixed.coordinates.x_map, objective)
        if len(self.batches) == 1:
            return surface
        draws = sum(points.effects.shape[1] for points in self.batches)
        return replace(
            surface,
            batches=tuple(self._derivatives(perturbation, slopes) for slopes in self._slopes),
            notes=(f"The Q-function is a mean over {draws:,} draws of the effects (seed {SEED}).",),
        )
