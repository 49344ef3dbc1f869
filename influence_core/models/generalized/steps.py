"""Types I and II: one step from the full fit towards the fit without each unit.

With s the unit's share of the score and I − J the information without it, along `Optimum.axes`:

    type I    β moves by −(I − J)_ββ⁻¹ s_β with θ held, and θ by −(I − J)_θθ⁻¹ s_θ with β held
    type II   both move by −(I − J)⁻¹ s

J's block for θ is I's times the share of the groups that the unit takes away, much as in Fisher
scoring: the observed block makes the step overshoot for the very units that matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.deletion.outcome import Depth
from influence_core.design.units import Units
from influence_core.models.gaussian import GaussianModel
from influence_core.models.gaussian.problem import Problem as LinearProblem
from influence_core.models.generalized.downdate import Clusters, gradients_around, without
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.likelihood.batched_laplace import LaplaceSearch
from influence_core.models.likelihood.scalar_laplace import ScalarSearch
from influence_core.models.options import ModelOptions
from influence_core.numerics.batched import apply, quadratic, symmetric
from influence_core.numerics.bfgs import Objectives
from influence_core.numerics.differences import CENTRAL_STEP, FORWARD_STEP, central_differences

FIRM = 1e-4  # the least share of the information in any direction that a step can rest on
_CELLS = 2_000_000


@dataclass(frozen=True)
class Steps:
    """For B units."""

    which: Ints
    separate: Floats  # (B, s) type I
    joint: Floats  # (B, s) type II
    covariance: Floats  # (B, s, s) (I − J)⁻¹, over the directions that are firm
    weak: Ints  # (B,) how many directions are not


def one_steps(optimum: Optimum, units: Units, clusters: Clusters | None) -> Iterator[Steps]:
    """For single rows, or for any units of a nested model."""
    left = _groups_left(optimum, units)
    if np.all(units.sizes == 1):
        for which, scores, lost in _rows(optimum, units):
            yield _steps(optimum, which, left[which], scores, lost)
        return
    assert clusters is not None
    p, every = optimum.problem.p, np.arange(len(units) + 1)  # the last leaves nothing out
    if optimum.problem.suits_one_call(optimum.solution.points, (1 + p) * len(every)):
        moves = np.zeros((len(every), optimum.axes.shape[1]))
        found = gradients_around(optimum, units, every, moves, p)
        if np.isfinite(found).all():
            shares = found[:, -1:] - found[:, :-1]
            lost = np.moveaxis(shares[0] - shares[1:], 0, -1) / FORWARD_STEP
            yield _steps(optimum, every[:-1], left, shares[0], lost)
            return
    for which in clusters.batches(np.arange(len(units))):
        here, falls = _falls(optimum, clusters.lost(which), len(which))
        yield _steps(optimum, which, left[which], -here, -falls)


def crossed_steps(optimum: Optimum, units: Units, which: Ints) -> Steps:
    here, falls = _falls(optimum, without(optimum, units, which), len(which))
    lost = optimum.information[:, : optimum.problem.p] - falls
    return _steps(optimum, which, _groups_left(optimum, units)[which], -here, lost)


def working_model(optimum: Optimum) -> GaussianModel:
    """The linear mixed model of the working responses and weights, at the fit's variances."""
    problem, mode, curvature = optimum.problem, optimum.mode, optimum.curvature
    design = problem.design
    unit = problem.family.unit
    response = unit * (mode.eta + design.weights * mode.score / curvature)
    rows = replace(design, y=response, weights=curvature / unit**2, categories={})
    linear = LinearProblem.of(replace(rows, dispersion=None, zero_inflation=None), reml=False)
    theta = (problem.to_design @ problem.variances(optimum.parameters))[: len(linear.to_design)]
    state = {"peaks": np.linalg.solve(linear.to_design, theta)[None], "converged": np.ones(1)}
    return GaussianModel(linear.design, ModelOptions(), state)


def working_moves(optimum: Optimum, units: Units) -> tuple[Floats, Floats]:
    """(U, p) moves of β in the working linear model, whose V is held, and the standard errors.

    That takes one pass, where the model's own type I takes a search for the modes for each unit.
    """
    problem, model = optimum.problem, working_model(optimum)
    found, fitted = model.deletion(units, Depth.QUICK), model.optimum
    moves = found.beta - fitted.problem.basis.transform @ fitted.problem.origin
    errors = found.errors[:, problem.hidden :] / np.sqrt(found.theta[:, -1:])
    return (moves @ problem.from_design.T)[:, : problem.reported], errors


def _groups_left(optimum: Optimum, units: Units) -> Floats:
    """(U,) the share of the groups that remains, averaged over the factors."""
    groupings = optimum.problem.design.groupings.values()
    shares = [units.emptied(grouping) / len(grouping.labels) for grouping in groupings]
    return 1 - np.mean(shares, axis=0) if shares else np.ones(len(units))


def _steps(optimum: Optimum, which: Ints, left: Floats, scores: Floats, lost: Floats) -> Steps:
    """From (B, s) scores s and the (B, s, p) columns of J for β."""
    p, information = optimum.problem.p, optimum.information * left[:, None, None]
    information[:, :, :p] = optimum.information[:, :p] - lost
    information[:, :p, p:] = information[:, p:, :p].mT
    information = np.nan_to_num(symmetric(information))
    covariance, weak = firm_inverse(information)
    separate = [
        apply(firm_inverse(information[:, part, part])[0], -scores[:, part])
        for part in (slice(p), slice(p, None))
    ]
    return Steps(which, np.hstack(separate), apply(covariance, -scores), covariance, weak)


def firm_inverse(information: Floats) -> tuple[Floats, Ints]:
    """The inverse over the directions that have information, and the count of the others."""
    values, vectors = np.linalg.eigh(information)
    firm = values > FIRM
    return (vectors * (firm / np.maximum(values, FIRM))[:, None]) @ vectors.mT, (~firm).sum(axis=1)


def _falls(optimum: Optimum, objectives: Objectives, count: int) -> tuple[Floats, Floats]:
    """(B, s) gradients at the fit, and the (B, s, p) rates at which they fall along β."""
    size, p = optimum.axes.shape[1], optimum.problem.p
    here, falls = objectives(np.zeros((count, size)))[1], np.empty((count, size, p))
    for j, move in enumerate(FORWARD_STEP * np.eye(size)[:p]):
        falls[..., j] = (here - objectives(np.tile(move, (count, 1)))[1]) / FORWARD_STEP
    return here, falls


def crossed_row_shares(optimum: Optimum, moves: Floats) -> tuple[Floats, Floats]:
    """After (B, s) moves: the gradients, and (B, n) each row's share of the likelihood."""
    weights, scores = optimum.problem.design.weights, optimum.mode.score
    columns = np.repeat(weights[:, None], len(moves), axis=1)
    search = LaplaceSearch(optimum.problem.batched, columns, weights * scores, 1e-9)
    gradients = search(optimum.parameters + moves @ optimum.axes.T)[1] @ optimum.axes
    return gradients, _share(columns, *search.by_row()).T


def _share(
    weights: Floats, by_weight: Floats, score: Floats, curvature: Floats, spread: Floats
) -> Floats:
    """A row's share is w ∂L/∂w, plus what the linear model adds on the way from weight w to 0.

    With v = a′H⁻¹a and h = −wℓ″v, that is {h + log(1 − h) − (wℓ′)² v / (1 − h)} / 2.
    """
    hat = weights * curvature * spread
    return (
        weights * by_weight
        + (hat + np.log1p(-hat) - (weights * score) ** 2 * spread / (1 - hat)) / 2
    )


def _share_slopes(optimum: Optimum) -> Floats:
    """(2, n, s) the derivatives of each row's share and of its η at the mode, in one call."""
    moves = CENTRAL_STEP * np.vstack([optimum.axes.T, -optimum.axes.T])
    weights = np.repeat(optimum.problem.design.weights[:, None], len(moves), axis=1)
    search = optimum.problem.search(weights, optimum.mode)
    assert isinstance(search, ScalarSearch)
    search(optimum.parameters + moves)
    up, down = np.split(np.stack([_share(weights, *search.by_row()), search.eta]), 2, axis=-1)
    return (up - down) / (2 * CENTRAL_STEP)


def _rows(optimum: Optimum, units: Units) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Batches of single rows with their scores and J, all from a few passes.

    J has rank one, along the gradient of the row's fitted η, and gives the row its leverage.
    """
    marginal, rows = optimum.marginal(), units.last_rows
    size, p = optimum.axes.shape[1], optimum.problem.p

    def shares(move: Floats) -> Floats:
        parameters = optimum.parameters + optimum.axes @ move
        found, (family, *_, weights) = marginal.integral(parameters), marginal.arguments(parameters)
        score, curvature = family.values(found.mode)[1], family.curvatures(found.mode)[0]
        share = _share(weights, found.weights, score, curvature, found.spread)
        return np.stack([share, found.mode])[:, rows]

    together = optimum.problem.suits_one_call(optimum.solution.points, 2 * size)
    found = _share_slopes(optimum)[:, rows] if together else None
    if found is None or not np.isfinite(found).all():
        found = central_differences(shares, np.zeros(size), np.full(size, CENTRAL_STEP))
    scores, slopes = found
    sizes = quadratic(np.linalg.inv(optimum.information[:p, :p]), slopes[:, :p])
    scales = optimum.working.leverage[rows] / np.where(sizes > 0, sizes, 1)
    for which in np.array_split(np.arange(len(rows)), 1 + len(rows) * size**2 // _CELLS):
        lost = slopes[which, :, None] * slopes[which, None, :p] * scales[which, None, None]
        yield which, scores[which], lost
