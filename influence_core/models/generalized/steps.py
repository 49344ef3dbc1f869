"""Types I and II: one step from the full fit towards the fit without each unit.

With s the unit's share of the score and I − J the information without it, along `Optimum.axes`:

    type I    β moves by −(I − J)_ββ⁻¹ s_β with θ held, and θ by −(I − J)_θθ⁻¹ s_θ with β held
    type II   both move by −(I − J)⁻¹ s

J's block for θ is I's times the share of the groups that the unit takes away, much as in Fisher
scoring: the observed block makes the step overshoot for the very units that matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.design.units import Units
from influence_core.models.effects.stacks import apply, quadratic, symmetric
from influence_core.models.generalized.fitting import FORWARD_STEP
from influence_core.models.generalized.optimum import CENTRAL_STEP, Optimum
from influence_core.models.generalized.removal import Clusters, without
from influence_core.models.perturbation import central_differences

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


def emptied_groups(optimum: Optimum, units: Units) -> Floats:
    """(U, factors) how many groups lie wholly within each unit."""
    groupings = optimum.problem.design.groupings.values()
    counts = np.zeros((len(units), len(groupings)))
    for j, grouping in enumerate(groupings):
        owner = np.zeros(len(grouping.labels), dtype=np.intp)
        owner[grouping.codes] = units.codes
        owner[grouping.codes[owner[grouping.codes] != units.codes]] = -1
        counts[:, j] = np.bincount(owner[owner >= 0], minlength=len(units))
    return counts


def one_steps(optimum: Optimum, units: Units, clusters: Clusters | None) -> Iterator[Steps]:
    problem, p = optimum.problem, optimum.problem.p
    totals = [len(grouping.labels) for grouping in problem.design.groupings.values()]
    left = 1 - (emptied_groups(optimum, units) / totals).sum(axis=1) / max(len(totals), 1)
    single = np.all(units.sizes == 1)
    for which, scores, lost in _rows(optimum, units) if single else _sets(optimum, units, clusters):
        information = optimum.information * left[which, None, None]
        information[:, :, :p] = optimum.information[:, :p] - lost
        information[:, :p, p:] = information[:, p:, :p].mT
        information = np.nan_to_num(symmetric(information))
        covariance, weak = firm_inverse(information)
        separate = [
            apply(firm_inverse(information[:, part, part])[0], -scores[:, part])
            for part in (slice(p), slice(p, None))
        ]
        yield Steps(which, np.hstack(separate), apply(covariance, -scores), covariance, weak)


def firm_inverse(information: Floats) -> tuple[Floats, Ints]:
    """The inverse over the directions that have information, and the count of the others."""
    values, vectors = np.linalg.eigh(information)
    firm = values > FIRM
    return (vectors * (firm / np.maximum(values, FIRM))[:, None]) @ vectors.mT, (~firm).sum(axis=1)


def _sets(
    optimum: Optimum, units: Units, clusters: Clusters | None
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Batches of units, with their (B, s) scores s and the (B, s, p) columns of J for β."""
    every, size, p = np.arange(len(units)), optimum.axes.shape[1], optimum.problem.p
    for which in every[:, None] if clusters is None else clusters.batches(every):
        gradients = without(optimum, units, which) if clusters is None else clusters.own(which)
        here, falls = gradients(np.zeros((len(which), size))), np.empty((len(which), size, p))
        for j, move in enumerate(FORWARD_STEP * np.eye(size)[:p]):
            falls[..., j] = (here - gradients(np.tile(move, (len(which), 1)))) / FORWARD_STEP
        if clusters is None:
            here, falls = -here, optimum.information[:, :p] - falls
        yield which, here, falls


def _rows(optimum: Optimum, units: Units) -> Iterator[tuple[Ints, Floats, Floats]]:
    """The same for single rows, all at once, from the linear model at the mode.

    A row's share of the likelihood is w ∂L/∂w, plus what the linear model adds on the way from
    weight w to 0. With h = W a′H⁻¹a, that is {h + log(1 − h) − (wℓ′)² a′H⁻¹a / (1 − h)} / 2.
    J has rank one, along the gradient of the row's fitted η, and gives the row its leverage.
    """
    problem, marginal, axes = optimum.problem, optimum.marginal(), optimum.axes
    size, p, weights = axes.shape[1], problem.p, problem.design.weights
    inside = np.flatnonzero(units.codes >= 0)
    rows = inside[np.argsort(units.codes[inside])]

    def shares(move: Floats) -> Floats:
        found = marginal.integral(optimum.parameters + axes @ move)
        score = weights * problem.response.values(found.mode)[1]
        hat = weights * problem.response.curvatures(found.mode)[0] * found.spread
        rest = hat + np.log1p(-hat) - score**2 * found.spread / (1 - hat)
        return np.stack([weights * found.weights + rest / 2, found.mode])[:, rows]

    scores, slopes = central_differences(shares, np.zeros(size), np.full(size, CENTRAL_STEP))
    sizes = quadratic(np.linalg.inv(optimum.information[:p, :p]), slopes[:, :p])
    scales = optimum.working.leverage[rows] / np.where(sizes > 0, sizes, 1)
    for which in np.array_split(np.arange(len(rows)), 1 + len(rows) * size**2 // _CELLS):
        lost = slopes[which, :, None] * slopes[which, None, :p] * scales[which, None, None]
        yield which, scores[which], lost
