"""Local influence where the residuals have a structure: the schemes, and their surfaces."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.design import Design
from influence_core.design.units import ROW, Units
from influence_core.errors import ModelError
from influence_core.models.gaussian.local import REML_NOTE, Normal
from influence_core.models.likelihood.laplace import Laplace, Layout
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
from influence_core.models.local.surface import Perturbations, PerturbationScheme, Surface
from influence_core.models.options import ModelOptions
from influence_core.models.structured.local_blocks import group_information, group_scores
from influence_core.models.structured.local_curvature import rows_surface
from influence_core.models.structured.local_rows import PerturbedRows
from influence_core.models.structured.optimum import Optimum
from influence_core.numerics.batched import outer

NO_MAXIMUM = (
    "Local influence needs the maximum-likelihood fit, which has no clear maximum. "
    "Simplify the random effects or the model for the residuals."
)
_VANISHING = (
    "Local influence needs a maximum of the likelihood, and there is none: under maximum "
    "likelihood the residual variance of some rows goes to zero. Simplify the dispersion model."
)
_UNDETERMINED = (
    "The likelihood displacement needs a fit at a clear maximum, and here some parameter is not "
    "determined by the data. Simplify the model, starting with its random terms."
)


def structured_perturbations(optimum: Optimum, options: ModelOptions) -> Perturbations:
    """`optimum` is that of the likelihood, even where the analysis is by REML."""
    if optimum.vanishing.size:
        return Perturbations(reason=_VANISHING)
    mixed = _mixed(optimum)

    def surface(offer: PerturbationScheme, units: Units, displacement: str) -> Surface:
        perturbation = Perturbation(mixed, offer, units)
        complete = displacement == "q" and bool(mixed.design.terms)  # otherwise the two coincide
        if optimum.undetermined.any() and not complete:
            raise ModelError(_UNDETERMINED)
        found = rows_surface(PerturbedRows(optimum, perturbation, complete))
        if complete:
            found = complete_surface(perturbation, found, [list(_moments(optimum, mixed))])
        return replace(found, notes=(*_notes(optimum, options, offer), *mixed.notes))

    own = (PerturbationScheme("error_variance", (ROW,)), PerturbationScheme("response", (ROW,)))
    shared = (_whole_groups(offer, mixed.design) for offer in mixed_offers(mixed))
    return Perturbations((*own, *shared), surface)


def _whole_groups(offer: PerturbationScheme, design: Design) -> PerturbationScheme:
    """Some of a set of correlated rows have no log-likelihood of their own to weight."""
    if offer.kind != "case_weight" or design.correlation is None:
        return offer
    inner = design.correlation.grouping
    levels = [name for name, outer in design.groupings.items() if inner.parents(outer) is not None]
    return PerturbationScheme(offer.kind, tuple(levels))


def _notes(optimum: Optimum, options: ModelOptions, offer: PerturbationScheme) -> Iterator[str]:
    if options.method == "reml":
        yield REML_NOTE
    if not optimum.ranks[len(optimum.covariance.z) :].all():
        yield "The residuals' correlation is estimated as zero, and local influence holds it there."
    texts = options.dispersion, options.level1, options.correlation, options.known_variance
    if offer.kind == "covariate" and any(offer.target in text for text in texts if text):
        yield (
            f"{offer.target} is moved in the model's formula only. The model for the residuals "
            "keeps the values in the data."
        )


def _mixed(optimum: Optimum) -> Mixed:
    """The schemes take its columns and coordinates. Its density, which lacks R, is not used."""
    problem, covariance, design = optimum.problem, optimum.covariance, optimum.problem.design
    layout, ranks = Layout(design.terms, design.n), optimum.ranks[: len(design.terms)].tolist()
    coordinates = Coordinates(
        problem.basis.transform,
        joined(covariance.z_maps),
        free_entries(layout, ranks),
        problem.transform @ problem.origin,
        problem.scale,
    )
    x, y = problem.columns[:, :-1], problem.columns[:, -1]
    rows = Predictor(x, side_by_side(covariance.z, design.n), np.zeros(design.n))
    marginal = Marginal(coordinates, rows, Normal(y), design.weights, Laplace(layout))
    factor = joined(list(map(lower_factor, covariance.terms.matrices(optimum.point), ranks)))
    estimate = np.append(np.zeros(problem.p), factor[coordinates.free])
    return Mixed(design, layout, marginal, estimate, ranks)


def _moments(optimum: Optimum, mixed: Mixed) -> Iterator[Floats]:
    """By term, (groups, k, k) E(uu′ | y) of the standardised effects, where b = Λu."""
    for t, span in enumerate(mixed.layout.columns):
        factor, scores = mixed.factor[span, span], group_scores(optimum, t)
        gained = outer(scores, scores) - group_information(optimum, t)
        yield np.eye(len(factor)) + factor.T @ gained @ factor
