"""Local influence in a generalized linear mixed model (Zhu and Lee, section 4)."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.units import Units
from influence_core.errors import ModelError
from influence_core.models.ascent import ascend
from influence_core.models.effects.marginal import Predictor, free_entries
from influence_core.models.effects.stacks import dot
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.posterior import SEED, Points, loading_matrix, posterior
from influence_core.models.perturbation import Objective, Offer, Perturbations, Surface
from influence_core.models.perturbed.complete import complete_surface
from influence_core.models.perturbed.observed import observed_surface
from influence_core.models.perturbed.scheme import Mixed, Perturbation, mixed_offers

_UNAVAILABLE = (
    Offer(
        "error_variance",
        reason="A count or binary response has no error variance of its own: its mean fixes its "
        "variance. To find outlying rows, perturb the case weights by row.",
    ),
    Offer(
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

    def surface(offer: Offer, units: Units, displacement: str) -> Surface:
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
    estimate = np.append(optimum.parameters[: problem.p], factor[coordinates.free])
    marginal = replace(optimum.marginal(), coordinates=coordinates)
    return Mixed(problem.design, problem.layout, marginal, estimate, ranks)


def _axes(optimum: Optimum, mixed: Mixed) -> Floats:
    """Directions of about one standard error, among the parameters that are free."""
    problem = optimum.problem
    free = np.count_nonzero(mixed.factor, axis=0).astype(bool)[problem.coordinates.free[1]]
    axes = optimum.solution.axes[np.append(np.ones(problem.p, dtype=bool), free)]
    return np.linalg.qr(axes.T).R.T


class _Expectation:
    """The rows' part of Q, which is Σ_i w_i E ℓ_i(x_i′β + a_i′u) with Λ held at its estimate."""

    def __init__(self, optimum: Optimum, mixed: Mixed) -> None:
        self.optimum, self.mixed, self.response = optimum, mixed, optimum.problem.response
        self.rows, self.weights = mixed.marginal.predictor, mixed.marginal.weights

    @cached_property
    def batches(self) -> list[Points]:
        return posterior(self.optimum)

    @cached_property
    def beta(self) -> Floats:
        """Q's own maximum. Only Laplace's error or sampling error keeps it from the estimate."""
        start = self.mixed.estimate[: self.mixed.coordinates.p]
        curvature = self.weights * self.optimum.mode.observed
        covariance = np.linalg.inv(self.rows.x.T @ (self.rows.x * curvature[:, None]))
        summit = ascend(self._objective(self.rows, self.weights), start, covariance)
        if not summit.converged:
            raise ModelError(_NOT_CONVERGED)
        return summit.point

    def _objective(self, rows: Predictor, weights: Floats) -> Objective:
        layout = self.mixed.layout
        matrix = loading_matrix(layout, rows.z @ self.mixed.factor)

        def value(beta: Floats) -> tuple[float, Floats]:
            eta, sums = (rows.offset + rows.x @ beta)[:, None], np.zeros((2, layout.n))
            for points in self.batches:
                for effects, masses in points.chunks(layout):
                    found = self.response.values(eta + matrix @ effects)
                    sums += [(masses * part).sum(axis=1) for part in found]
            heights, scores = weights * sums / len(self.batches)
            return heights.sum(), scores @ rows.x

        return value

    @cached_property
    def _slopes(self) -> list[Floats]:
        """By batch, (n, 2 + K): w E ℓ′, then −w E ℓ″ and −w E ℓ″u for the row's own effects."""
        layout, found = self.mixed.layout, []
        matrix = loading_matrix(layout, self.optimum.loadings)
        fixed = (self.rows.offset + self.rows.x @ self.beta)[:, None]
        for points in self.batches:
            sums = np.zeros((2 + layout.places.shape[1], layout.n))
            for effects, masses in points.chunks(layout):
                eta = fixed + matrix @ effects
                curvature = masses * self.response.curvatures(eta)[0]
                sums[0] += (masses * self.response.values(eta)[1]).sum(axis=1)
                sums[1] += curvature.sum(axis=1)
                for j, places in enumerate(layout.places.T, 2):
                    sums[j] += dot(curvature, effects[places])
            found.append((self.weights * sums).T)
        return found

    def _derivatives(self, perturbation: Perturbation, slopes: Floats) -> tuple[Floats, Floats]:
        x, score, curvature = self.rows.x, slopes[:, :1], slopes[:, 1]
        delta = np.zeros((len(perturbation.units), x.shape[1]))
        if perturbation.kind == "case_weight":
            delta = perturbation.total(x * score)
        elif perturbation.kind == "covariate":
            slope = perturbation.slope
            fall = curvature * (slope.offset + slope.x @ self.beta)
            fall += dot(slope.z @ self.mixed.factor, slopes[:, 2:])
            delta = slope.x * score - x * fall[:, None]
        return x.T @ (x * curvature[:, None]), delta

    def surface(self, perturbation: Perturbation) -> Surface:
        def objective(omega: Floats) -> Objective:
            weights = self.weights * perturbation.row_multipliers(omega)
            return self._objective(perturbation.predictor(omega), weights)

        whole = self._derivatives(perturbation, np.mean(self._slopes, axis=0))
        surface = Surface(self.beta, *whole, self.mixed.coordinates.x_map, objective)
        if len(self.batches) == 1:
            return surface
        draws = sum(points.effects.shape[1] for points in self.batches)
        return replace(
            surface,
            batches=tuple(self._derivatives(perturbation, slopes) for slopes in self._slopes),
            notes=(f"The Q-function is a mean over {draws:,} draws of the effects (seed {SEED}).",),
        )
