"""Cook's likelihood displacement for a mixed model.

∂L/∂ω is exact, from the likelihood's derivatives row by row. Δ and the information are its
differences over the parameters, in steps of a small share of a standard error.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.families.continuous import Continuous
from influence_core.models.likelihood.integral import CaseWeights
from influence_core.models.likelihood.marginal import Marginal, Predictor
from influence_core.models.local.mixed import Perturbation
from influence_core.models.local.surface import Surface
from influence_core.numerics.batched import dot, symmetric
from influence_core.numerics.differences import central_differences

_STEP, _TINY = 3e-4, 1e-6
_OF_DENSITY = ("error_variance", "response")  # a gamma or beta density makes these changes itself


def observed_surface(perturbation: Perturbation, axes: Floats) -> Surface:
    """The columns of `axes` (r, r) are directions, each about one standard error long."""
    mixed, scheme = perturbation.mixed, _Scheme(perturbation)
    count, estimate = len(mixed.estimate), mixed.estimate

    def moved(move: Floats) -> Floats:
        return scheme.slopes(estimate + axes @ move)

    if mixed.marginal.density.quadratic:  # no search for a mode adds noise, so tiny steps will do
        here = moved(np.zeros(count))
        slopes = np.column_stack([moved(move) - here for move in _TINY * np.eye(count)]) / _TINY
    else:
        slopes = central_differences(moved, np.zeros(count), np.full(count, _STEP))
    slopes = slopes @ np.linalg.inv(axes)
    return Surface(
        estimate,
        -symmetric(slopes[:count]),
        slopes[count:],
        mixed.coordinates.unit * mixed.coordinates.x_map,
        scheme.marginal,
        notes=mixed.notes,
    )


class _Scheme:
    def __init__(self, perturbation: Perturbation) -> None:
        self.perturbation, self.kind = perturbation, perturbation.kind
        self.plain = perturbation.mixed.marginal
        self.of_density = isinstance(self.plain.density, Continuous) and self.kind in _OF_DENSITY
        if self.kind == "case_weight" or self.of_density:
            self.plain = self.marginal(np.zeros(len(perturbation.units)))

    @cached_property
    def selected(self) -> Floats:
        """(n, K) the part of z that carries the effects whose variance is perturbed."""
        mixed, z = self.perturbation.mixed, self.plain.predictor.z
        selected = np.zeros(z.shape)
        for t in self.perturbation.owners:
            span = mixed.layout.columns[t]
            selected[:, span] = z[:, span] @ mixed.selector(t, self.perturbation.offer.target)
        return selected

    def marginal(self, omega: Floats) -> Marginal:
        perturbation, plain = self.perturbation, self.perturbation.mixed.marginal
        if self.kind == "random_variance":
            # Dividing a group's variance by a weight divides its rows' z by the weight's root.
            scales = (1 + omega[perturbation.row_units, None]) ** -0.5 - 1
            rows = plain.predictor
            moved = Predictor(rows.x, rows.z + scales * self.selected, rows.offset)
            return replace(plain, predictor=moved)
        if isinstance(plain.density, Continuous) and self.kind in _OF_DENSITY:
            return replace(plain, density=plain.density.perturbed(self.kind, omega))
        multipliers = perturbation.row_multipliers(omega)
        if self.kind == "case_weight" and plain.counts is not None:
            plain = replace(plain, counts=multipliers)
        if perturbation.owners:
            weights = perturbation.multipliers(omega)
            return replace(
                plain,
                case_weights=CaseWeights(weights, perturbation.row_units, perturbation.owners),
            )
        weights = plain.weights * multipliers
        return replace(plain, predictor=perturbation.predictor(omega), weights=weights)

    def slopes(self, parameters: Floats) -> Floats:
        """∂L/∂ψ and then ∂L/∂ω, at ω = 0."""
        plain, perturbation = self.plain, self.perturbation
        found, factor = plain.integral(parameters), plain.coordinates.factor(parameters)
        if found.powers is not None:
            scores = found.powers
        elif self.of_density and isinstance(family := plain.placed(parameters), Continuous):
            scores = family.perturbation_scores(self.kind, found.own)
        elif self.kind == "random_variance":
            scores = perturbation.total(-dot(found.loadings, self.selected @ factor) / 2)
        elif self.kind in ("case_weight", "error_variance"):
            scores = perturbation.total(found.weights * plain.precisions(parameters))
        else:
            slope = perturbation.slope
            shift = slope.offset + slope.x @ parameters[: plain.coordinates.p]
            scores = found.eta * shift + dot(found.loadings, slope.z @ factor)
        if self.kind == "case_weight" and plain.counts is not None:
            scores = scores - parameters[-1] * perturbation.units.sizes / 2
        return np.concatenate([plain.gradient(parameters, found), scores])
