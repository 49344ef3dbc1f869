"""Local influence in a linear mixed model. The working response is the marginal residual over σ̂."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.units import ROW, Units
from influence_core.models.gaussian.optimum import Optimum
from influence_core.models.likelihood.laplace import Laplace, Layout, PenalizedLeastSquares
from influence_core.models.likelihood.marginal import (
    Coordinates,
    Marginal,
    Predictor,
    free_entries,
    joined,
    lower_factor,
    side_by_side,
)
from influence_core.models.local.complete import complete_surface
from influence_core.models.local.mixed import Mixed, Perturbation, mixed_offers
from influence_core.models.local.observed import observed_surface
from influence_core.models.local.surface import Perturbations, PerturbationScheme, Surface
from influence_core.numerics.batched import apply, dot
from influence_core.numerics.bfgs import Objective

REML_NOTE = "Local influence uses the maximum-likelihood fit of this model, not the REML fit."


def gaussian_perturbations(optimum: Optimum, *, for_reml: bool = False) -> Perturbations:
    """`optimum` is that of the likelihood, even where the analysis is by REML."""
    mixed = _mixed(optimum)
    expectation = _Expectation(mixed)

    def surface(offer: PerturbationScheme, units: Units, displacement: str) -> Surface:
        perturbation = Perturbation(mixed, offer, units)
        if displacement == "q":
            rows = expectation.surface(perturbation)
            found = complete_surface(perturbation, rows, [expectation.moments])
        else:
            found = observed_surface(perturbation, _axes(optimum))
        return replace(found, notes=(REML_NOTE,) * for_reml + found.notes)

    own = (PerturbationScheme("error_variance", (ROW,)), PerturbationScheme("response", (ROW,)))
    return Perturbations(own + mixed_offers(mixed), surface)


@dataclass(frozen=True)
class Normal:
    y: Floats
    quadratic: bool = True
    concave: bool = True

    def parameter_slopes(self, eta: Floats) -> list[tuple[Floats, Floats, Floats]]:
        return []

    def value_slopes(self, eta: Floats) -> list[Floats]:
        return []

    def values(self, eta: Floats) -> tuple[Floats, Floats]:
        residual = self.y - eta
        return -(residual**2) / 2, residual

    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        return np.ones(len(eta)), np.ones(len(eta)), np.zeros(len(eta))


def _mixed(optimum: Optimum) -> Mixed:
    problem, design = optimum.problem, optimum.problem.design
    layout, ranks = Layout(design.terms, design.n), optimum.ranks.tolist()
    transform, unit = problem.basis.transform, float(np.sqrt(optimum.variance))
    coordinates = Coordinates(
        transform,
        joined(problem.z_maps),
        free_entries(layout, ranks),
        transform @ problem.origin,
        unit,
    )
    root = np.sqrt(design.weights)[:, None]
    z = side_by_side([term.z for term in problem.structure.terms], design.n)
    marginal = Marginal(
        coordinates,
        Predictor(problem.columns[:, :-1] / root, z / root, np.zeros(design.n)),
        Normal(problem.columns[:, -1] / root[:, 0] / unit),
        design.weights,
        Laplace(layout),
        counts=np.ones(design.n),
    )
    factor = joined([lower_factor(d[0], r) for d, r in zip(optimum.blocks, ranks, strict=True)])
    estimate = np.concatenate([np.zeros(problem.p), factor[coordinates.free], [0.0]])
    return Mixed(design, layout, marginal, estimate, ranks)


def _axes(optimum: Optimum) -> Floats:
    """Directions of about one standard error: for β, each free column of Λ, and log σ²."""
    design = optimum.problem.design
    blocks = [np.linalg.cholesky(optimum.profile.inverse[0])]
    for term, root, rank in zip(design.terms, optimum.roots, optimum.ranks, strict=True):
        spread = np.linalg.qr(np.linalg.inv(root[0])).R.T
        blocks += [spread[c:, c:] / np.sqrt(len(term.grouping.labels)) for c in range(rank)]
    return joined([*blocks, np.array([[np.sqrt(2 / design.n)]])])


class _Expectation:
    """The rows' part of Q, in β and τ = log σ², from the effects' mean û and covariance C:

    Q_rows = −Σ_i [τ + w_i exp(−τ) {(y_i − x_i′β − a_i′û)² + a_i′C a_i}] / 2
    """

    def __init__(self, mixed: Mixed) -> None:
        self.mixed, self.marginal = mixed, mixed.marginal
        assert isinstance(mixed.marginal.density, Normal)
        self.y = mixed.marginal.density.y

    @cached_property
    def pls(self) -> PenalizedLeastSquares:
        loadings = self.marginal.predictor.z @ self.mixed.factor
        return PenalizedLeastSquares(
            self.mixed.layout, loadings, self.marginal.weights, self.y[:, None]
        )

    @cached_property
    def moments(self) -> list[Floats]:
        layout = self.mixed.layout
        means = [layout.of_term(self.pls.effects, t) for t in range(len(layout.terms))]
        return [mean * mean.mT + self.pls.covariances(t) for t, mean in enumerate(means)]

    @cached_property
    def _effects(self) -> Floats:
        return self.pls.effects[:, 0][self.mixed.layout.places]

    @cached_property
    def _plain(self) -> tuple[Floats, Floats]:
        return self._residuals(self.marginal.predictor), self.pls.spread

    def _residuals(self, rows: Predictor) -> Floats:
        return self.y - rows.offset - dot(rows.z @ self.mixed.factor, self._effects)

    def _covariance(self, left: Floats, right: Floats) -> Floats:
        factor = self.mixed.factor
        return dot(apply(self.pls.row_covariances, left @ factor), right @ factor)

    def surface(self, perturbation: Perturbation) -> Surface:
        x, weights, (residual, spread) = (
            self.marginal.predictor.x,
            self.marginal.weights,
            self._plain,
        )
        coordinates = self.mixed.coordinates
        squares = np.array([[weights @ (residual**2 + spread) / 2]])
        return Surface(
            np.zeros(x.shape[1] + 1),
            joined([np.eye(x.shape[1]), squares]),  # x is orthonormal, and normal to the residuals
            self._delta(perturbation),
            coordinates.unit * coordinates.x_map,
            lambda omega: self._objective(perturbation, omega),
        )

    def _delta(self, perturbation: Perturbation) -> Floats:
        rows, weights, (residual, spread) = (
            self.marginal.predictor,
            self.marginal.weights,
            self._plain,
        )
        kind = perturbation.kind
        if kind == "random_variance":
            return np.zeros((len(perturbation.units), rows.x.shape[1] + 1))
        if kind in ("error_variance", "case_weight"):
            by_beta = rows.x * (weights * residual)[:, None]
            by_variance = (weights * (residual**2 + spread) - (kind == "case_weight")) / 2
        else:
            slope = perturbation.slope
            shift = slope.offset + dot(slope.z @ self.mixed.factor, self._effects)
            by_beta = slope.x * (weights * residual)[:, None] - rows.x * (weights * shift)[:, None]
            by_variance = -weights * residual * shift
            if slope.z.any():
                by_variance += weights * self._covariance(slope.z, rows.z)
        return perturbation.total(np.column_stack([by_beta, by_variance]))

    def _objective(self, perturbation: Perturbation, omega: Floats) -> Objective:
        rows, multipliers = perturbation.predictor(omega), perturbation.row_multipliers(omega)
        weights, residual = self.marginal.weights * multipliers, self._residuals(rows)
        spread = weights @ self._covariance(rows.z, rows.z)
        count = multipliers.sum() if perturbation.kind == "case_weight" else len(weights)

        def value(parameters: Floats) -> tuple[float, Floats]:
            errors, precision = residual - rows.x @ parameters[:-1], np.exp(-parameters[-1])
            squares = precision * (weights @ errors**2 + spread)
            gradient = np.append(precision * (weights * errors) @ rows.x, (squares - count) / 2)
            return -(count * parameters[-1] + squares) / 2, gradient

        return value
