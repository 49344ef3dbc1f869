"""Local influence in a generalized linear mixed model (Zhu and Lee, section 4)."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.units import ROW, Units
from influence_core.errors import ModelError
from influence_core.models.families.continuous import Continuous
from influence_core.models.families.family import Family
from influence_core.models.families.own import is_constant
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.posterior import SEED, Points, loading_matrix, posterior
from influence_core.models.likelihood.marginal import Predictor, free_entries, joined
from influence_core.models.local.complete import complete_surface
from influence_core.models.local.mixed import Mixed, Perturbation, mixed_offers
from influence_core.models.local.observed import observed_surface
from influence_core.models.local.surface import Perturbations, PerturbationScheme, Surface
from influence_core.numerics.batched import dot, symmetric
from influence_core.numerics.bfgs import Objective, bfgs
from influence_core.numerics.differences import central_differences

_NOT_CONVERGED = "Local influence needs a fit that has converged. Simplify the model."
_BY_ROW = "To find outlying rows, perturb the case weights by row."
_STEP = 1e-5  # of a perturbation


def generalized_perturbations(optimum: Optimum) -> Perturbations:
    own = _response_offers(optimum)
    if not optimum.solution.converged:
        return Perturbations(tuple(offer for offer in own if offer.reason), reason=_NOT_CONVERGED)
    mixed = _mixed(optimum)
    expectation = _Expectation(optimum, mixed)

    def surface(offer: PerturbationScheme, units: Units, displacement: str) -> Surface:
        perturbation = Perturbation(mixed, offer, units)
        if displacement == "q":
            moments = [points.moments for points in expectation.batches]
            found = complete_surface(perturbation, expectation.surface(perturbation), moments)
        else:
            found = observed_surface(perturbation, _axes(optimum, mixed))
        notes = (*found.notes, *_notes(optimum, offer))
        return replace(found, coefficients=optimum.problem.beta_map, notes=notes)

    return Perturbations(own + mixed_offers(mixed), surface)


def _response_offers(optimum: Optimum) -> tuple[PerturbationScheme, ...]:
    if optimum.family.continuous:
        return PerturbationScheme("error_variance", (ROW,)), PerturbationScheme("response", (ROW,))
    variance = (
        "A count or binary response has no error variance of its own: its mean governs its "
        "variance."
    )
    response = "A count or binary response takes whole values only, so it cannot be nudged."
    if optimum.problem.hidden:
        variance = "An ordinal response has no error variance of its own."
        response = "An ordinal response is a category, so it cannot be nudged."
    return (
        PerturbationScheme("error_variance", reason=f"{variance} {_BY_ROW}"),
        PerturbationScheme("response", reason=f"{response} {_BY_ROW}"),
    )


def _notes(optimum: Optimum, offer: PerturbationScheme) -> list[str]:
    family, design = optimum.family, optimum.problem.design
    if isinstance(family, Continuous) and offer.kind == "response":
        return [
            f"The response is moved on the {family.scale} scale, so that it stays in its range."
        ]
    if isinstance(family, Continuous) and offer.kind == "error_variance":
        return [f"The weight multiplies each row's {family.precision}, which lowers its variance."]
    models = (design.dispersion, design.zero_inflation)
    if offer.kind == "covariate" and any(model and not is_constant(model) for model in models):
        return [f"{offer.target} is moved in the model for the mean alone."]
    return []


def _mixed(optimum: Optimum) -> Mixed:
    problem, ranks = optimum.problem, optimum.ranks.tolist()
    coordinates = replace(problem.coordinates, free=free_entries(problem.layout, ranks))
    factor = problem.coordinates.factor(optimum.parameters)
    beta = optimum.parameters[: problem.p]
    estimate = np.concatenate([beta, factor[coordinates.free], optimum.own])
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

    Its parameters are β and then the working values of the family's own.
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
        curvature = optimum.mode.observed * self.weights
        curvature = curvature if optimum.family.concave else optimum.curvature
        first = len(optimum.parameters) - len(optimum.own)
        covariance = np.linalg.inv(x.T @ (x * curvature[:, None]))
        covariance = joined([covariance, optimum.covariance[first:, first:]])
        start = np.append(optimum.parameters[:p], optimum.own)
        maximum = bfgs(self._objective(self.rows, self.weights), start, covariance)
        if not maximum.converged:
            raise ModelError(_NOT_CONVERGED)
        return maximum.point

    def _objective(
        self, rows: Predictor, weights: Floats, density: Family | None = None
    ) -> Objective:
        layout = self.mixed.layout
        matrix = loading_matrix(layout, rows.z @ self.mixed.factor)

        def value(parameters: Floats) -> tuple[float, Floats]:
            beta, own = np.split(parameters, [self.p])
            family = (density or self.optimum.family).placed(own)
            fixed = (rows.offset + rows.x @ beta)[:, None]
            sums = np.zeros((2 + len(family.parameters), layout.n))
            for points in self.batches:
                for effects, masses in points.chunks(layout):
                    eta = fixed + matrix @ effects
                    found = (*family.values(eta), *family.value_slopes(eta))
                    sums += [(masses * part).sum(axis=1) for part in found[: len(sums)]]
            sums *= weights / len(self.batches)
            by_own = family.chained(sums[2:]).sum(axis=0) if family.parts else own
            return sums[0].sum(), np.append(sums[1] @ rows.x, by_own)

        return value

    @cached_property
    def _slopes(self) -> list[Floats]:
        return self._slopes_of(self.optimum.family)

    def _slopes_of(self, density: Family) -> list[Floats]:
        """By batch (1 + m, 2 + K, n). With f = ℓ′ first, and then ∂ℓ/∂ each of the family's own:

        w E f, then −w E f′ and −w E f′u for the row's own effects u.
        """
        layout, found = self.mixed.layout, []
        matrix = loading_matrix(layout, self.optimum.loadings)
        beta, own = np.split(self.estimate, [self.p])
        family, fixed = density.placed(own), (self.rows.offset + self.rows.x @ beta)
        for points in self.batches:
            sums = np.zeros((1 + len(family.parameters), 2 + layout.places.shape[1], layout.n))
            for effects, masses in points.chunks(layout):
                eta = fixed[:, None] + matrix @ effects
                pairs = [(family.values(eta)[1], family.curvatures(eta)[0])]
                pairs += [(value, -score) for value, score, _ in family.parameter_slopes(eta)]
                for total, (score, fall) in zip(sums, pairs, strict=False):
                    fall = masses * fall
                    total[0] += (masses * score).sum(axis=1)
                    total[1] += fall.sum(axis=1)
                    total[2:] += np.reshape(
                        [dot(fall, effects[at]) for at in layout.places.T], (-1, layout.n)
                    )
            if family.parts:
                sums = np.concatenate([sums[:1], np.moveaxis(family.chained(sums[1:]), -1, 0)])
            found.append(self.weights * sums)
        return found

    @cached_property
    def _own_information(self) -> Floats:
        """(m, m) about the family's own, from differences of Q's exact gradient."""
        beta, own = np.split(self.estimate, [self.p])
        if not len(own):
            return np.empty((0, 0))
        objective = self._objective(self.rows, self.weights)
        steps = np.full(len(own), 1e-5)
        found = central_differences(
            lambda r: objective(np.append(beta, r))[1][self.p :], own, steps
        )
        # A parameter that has run off is held there: it has no information but rounding error.
        held = self.optimum.run_off[-len(own) :]
        return held @ held.T - symmetric(found)

    def _perturbed(self, perturbation: Perturbation, omega: Floats) -> Family | None:
        """The density, under a scheme that changes it."""
        family = self.optimum.family
        if isinstance(family, Continuous) and perturbation.kind in ("error_variance", "response"):
            return family.perturbed(perturbation.kind, omega)
        return None

    def _score_changes(self, perturbation: Perturbation) -> list[Floats]:
        """By batch (n, 1 + m), under such a scheme. Each ω moves one row, so all move at once."""
        ones = np.ones(self.mixed.layout.n)
        up, down = (self._perturbed(perturbation, step * ones) for step in (_STEP, -_STEP))
        if up is None or down is None:
            return [np.empty(0)] * len(self.batches)
        pairs = zip(self._slopes_of(up), self._slopes_of(down), strict=True)
        return [(a - b)[:, 0].T / (2 * _STEP) for a, b in pairs]

    def _derivatives(
        self, perturbation: Perturbation, slopes: Floats, changes: Floats
    ) -> tuple[Floats, Floats]:
        x, scores, falls = self.rows.x, slopes[:, 0].T, slopes[:, 1].T

        def by_parameter(values: Floats) -> Floats:
            return np.hstack([x * values[:, :1], values[:, 1:]])

        delta = np.zeros((len(perturbation.units), len(self.estimate)))
        if changes.size:
            delta = by_parameter(changes)
        elif perturbation.kind == "case_weight":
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
            if density := self._perturbed(perturbation, omega):
                return self._objective(self.rows, self.weights, density)
            weights = self.weights * perturbation.row_multipliers(omega)
            return self._objective(perturbation.predictor(omega), weights)

        changes = self._score_changes(perturbation)
        whole = self._derivatives(
            perturbation, *(np.mean(a, axis=0) for a in (self._slopes, changes))
        )
        surface = Surface(self.estimate, *whole, self.mixed.coordinates.x_map, objective)
        if len(self.batches) == 1:
            return surface
        draws = sum(points.effects.shape[1] for points in self.batches)
        return replace(
            surface,
            batches=tuple(map(partial(self._derivatives, perturbation), self._slopes, changes)),
            notes=(f"The Q-function is a mean over {draws:,} draws of the effects (seed {SEED}).",),
        )
