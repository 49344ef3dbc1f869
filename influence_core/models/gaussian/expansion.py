"""Derivatives of a likelihood's parts at one φ, which is all that the update formulas need.

With T = V⁻¹ under ML or Q under REML, the traces in Shi and Chen's formulas are derivatives of ℓ:
tr(T A_j) = ℓ_j, tr(T A_j T A_k) = −ℓ_jk and tr(T A_j T A_k T A_l) = ℓ_jkl / 2. Their quadratic
forms are derivatives of ρ: m′A_j m = −ρ_j and m′A_j Q A_k m = ρ_jk / 2.

A change of θ is written (a, x), for V = σ̂² {(1 + a) H(φ̂) + Σ x_j A_j}. The first direction is V
itself, so its terms need no differentiation.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.models.gaussian.likelihood import Gradients, Likelihoods, curvatures
from influence_core.models.gaussian.traces import Traces
from influence_core.numerics.batched import (
    apply,
    dot,
    product,
    quadratic,
    symmetric,
    symmetric_inverse,
)


@dataclass(frozen=True)
class Expansion:
    """For U data sets, in S coordinates x."""

    freedom: Floats  # (U,) ν
    logdet1: Floats  # (U, S)
    logdet2: Floats  # (U, S, S)
    logdet3: Callable[[Floats], Floats]  # (U, S) directions -> (U, S, S)
    rss: Floats  # (U,)
    rss1: Floats  # (U, S)
    rss2: Floats  # (U, S, S)
    held: Floats  # (U,) the sum of squares at the full data's β
    held1: Floats  # (U, S)
    beta: Floats  # (U, p)
    beta1: Floats  # (U, p, S)

    @property
    def traces(self) -> Floats:
        """(U, 1 + S, 1 + S) G = tr(T A_j T A_k), twice the expected information."""
        return bordered(self.freedom, self.logdet1, -self.logdet2)

    @property
    def information(self) -> Floats:
        """(U, S, S) expected information about x, with σ² profiled out."""
        outer = self.logdet1[:, :, None] * self.logdet1[:, None, :]
        return (-self.logdet2 - outer / self.freedom[:, None, None]) / 2

    @property
    def curvatures(self) -> Floats:
        """(2, U, S, S) the deviance's observed and expected second derivatives."""
        parts = self.logdet1, self.logdet2, self.rss, self.rss1, self.rss2
        return np.stack(curvatures(self.freedom, *parts))

    def squares(self, variance: float) -> Floats:
        """(U, 1 + S, 1 + S) m′A_j Q A_k m."""
        return bordered(self.rss, -self.rss1, self.rss2 / 2) / variance


def bordered(corner: Floats, edge: Floats, block: Floats) -> Floats:
    count, size = edge.shape
    result = np.empty((size + 1, size + 1, count)).transpose(2, 0, 1)  # see numerics/batched.py
    result[:, 0, 0], result[:, 1:, 1:] = corner, block
    result[:, 0, 1:] = result[:, 1:, 0] = edge
    return result


def expand(
    likelihoods: Likelihoods, phi: Floats, axes: Floats, step: float
) -> tuple[Expansion, Gradients]:
    """Along the (R, S) axes at φ, by central differences of exact gradients.

    Also returns what was found at φ and around it, with S axes: 1 + 2 S points a data set.
    """
    count, size = len(likelihoods.freedom), axes.shape[1]

    def around(offsets: Floats) -> Gradients:
        points = (phi + step * offsets @ axes.T).reshape(count * offsets.shape[1], len(phi))
        return likelihoods.at(points, np.repeat(np.arange(count), offsets.shape[1]))

    def along(gradient: Floats) -> Floats:
        """(U, points, S)"""
        if not size:
            return np.empty((count, 1, 0))
        return (gradient @ axes).reshape(count, -1, size)

    def slope(values: Floats) -> Floats:
        return (values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * step)

    star = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    found = around(np.broadcast_to(star, (count, *star.shape)))
    logdet, rss = along(found.logdet), along(found.rss)

    def logdet3(directions: Floats) -> Floats:
        if not size:
            return np.empty((count, 0, 0))
        length = np.linalg.norm(directions, axis=1)[:, None, None]
        unit = np.nan_to_num(directions[:, None] / np.maximum(length, 1e-300))
        forward = unit + star[: size + 1]
        there = along(around(np.hstack([forward, -forward])).logdet)
        both = there[:, : size + 1] + there[:, size + 1 :]
        mixed = both[:, 1:] - both[:, :1] - logdet[:, 1 : size + 1] - logdet[:, size + 1 :]
        return symmetric(mixed + 2 * logdet[:, :1]) * length / (2 * step**2)

    profile, centres = found.profile, slice(None, None, len(star))
    beta = profile.beta.reshape(count, len(star), profile.beta.shape[1])
    gap = beta[:, 0] - (0 if likelihoods.held is None else likelihoods.held)
    held = profile.rss[centres] + quadratic(profile.information[centres], gap)
    expansion = Expansion(
        likelihoods.freedom,
        logdet[:, 0],
        symmetric(slope(logdet)),
        logdet3,
        profile.rss[centres],
        rss[:, 0],
        symmetric(slope(rss)),
        held,
        along(found.held_rss)[:, 0],
        beta[:, 0],
        slope(beta).mT,
    )
    return expansion, found


def expand_analytically(likelihoods: Likelihoods, phi: Floats, axes: Floats) -> Expansion:
    """The same expansion as `expand` gives, from `Traces`."""
    count, parts, rows = len(likelihoods.freedom), [], []
    held = np.zeros(likelihoods.problem.p) if likelihoods.held is None else likelihoods.held
    for profile, part in likelihoods.traces(np.tile(phi, (count, 1)), np.arange(count)):
        parts.append(part)
        rows.append({
            "logdet1": part.logdet1 @ axes,
            "logdet2": axes.T @ part.logdet2 @ axes,
            "rss": profile.rss,
            "rss1": part.rss1 @ axes,
            "rss2": axes.T @ part.rss2 @ axes,
            "held": profile.rss + quadratic(profile.information, profile.beta - held),
            "held1": part.held1(held) @ axes,
            "beta": profile.beta,
            "beta1": part.beta1 @ axes,
        })  # fmt: skip

    def logdet3(directions: Floats) -> Floats:
        pieces = np.split(directions @ axes.T, np.cumsum([len(part.rss1) for part in parts])[:-1])
        return axes.T @ np.concatenate(list(map(Traces.logdet3, parts, pieces))) @ axes

    joined = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
    return Expansion(likelihoods.freedom, logdet3=logdet3, **joined)


@dataclass(frozen=True)
class Tangent:
    """The changes of θ that are open: all, or at a singular fit those along the boundary."""

    basis: Floats  # (1 + S, F)
    bend: Floats  # (F, F) what the boundary's curvature adds to the deviance's

    def restrict(self, matrix: Floats) -> Floats:
        return product(product(self.basis.T, matrix), self.basis) + self.bend

    def solve(self, matrix: Floats, vectors: Floats) -> Floats:
        """(U, 1 + S, 1 + S) and (U, 1 + S, k); NaN where the system is singular."""
        whole = np.array_equal(self.basis, np.eye(len(self.basis))) and not self.bend.any()
        restricted = matrix if whole else self.restrict(matrix)
        right = vectors if whole else product(self.basis.T, vectors)
        result = product(symmetric_inverse(restricted)[0], right)
        # That leaves NaN for a negative determinant too, although such a system has a solution.
        rest = np.flatnonzero(np.isnan(result[:, 0, 0]))
        with np.errstate(invalid="ignore"):
            rest = rest[np.isfinite(np.linalg.slogdet(restricted[rest])[1])]
        result[rest] = np.linalg.solve(restricted[rest], right[rest])
        return result if whole else product(self.basis, result)


@dataclass(frozen=True)
class Updates:
    """Changes from the full fit."""

    theta1: Floats  # (U, 1 + S)
    theta2: Floats  # (U, 1 + S)
    beta2: Floats  # (U, p)

    def take(self, chosen: Mask) -> "Updates":
        return Updates(self.theta1[chosen], self.theta2[chosen], self.beta2[chosen])


def updates(expansion: Expansion, tangent: Tangent, variance: float, reml: bool) -> Updates:
    """Shi and Chen's (3.5) and (3.8), from an expansion of the data without each unit."""
    traces, squares = expansion.traces, expansion.squares(variance)
    score = squares[:, 0] - traces[:, 0]
    held = np.column_stack([expansion.held, -expansion.held1]) / variance - traces[:, 0]
    both = tangent.solve(traces, np.stack([score, score if reml else held], axis=-1))
    star, theta1 = both[..., 0], both[..., 1]
    x = star[:, 1:]
    triple = bordered(
        dot(expansion.logdet1, x), -apply(expansion.logdet2, x), expansion.logdet3(x) / 2
    )
    w = traces - 2 * ((1 + star[:, :1, None]) * traces + triple) + 2 * squares
    theta2 = tangent.solve(w, score[..., None])[..., 0]
    return Updates(theta1, theta2, expansion.beta + apply(expansion.beta1, theta2[:, 1:]))
