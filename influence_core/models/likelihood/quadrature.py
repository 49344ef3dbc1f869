"""Adaptive Gauss–Hermite quadrature for the K effects of one grouping factor.

With H = LL′ the curvature at a group's mode û, S = L′⁻¹ and h the log of the integrand,

    L_g = log|S| + log Σ_s w_s exp{h(û + S z_s) + z_s′z_s / 2}

One point is Laplace's approximation. The derivatives are those of this sum, nodes and all, so they
are exact for any number of points.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.sparse import csc_array

from influence_core.arrays import Floats
from influence_core.models.likelihood.integral import (
    ITERATIONS,
    LONGEST_MOVE,
    SAFE_MOVE,
    CaseWeights,
    Density,
    Integral,
    Mode,
    Settling,
    chain_through_mode,
)
from influence_core.models.likelihood.laplace import Layout
from influence_core.numerics.batched import apply, dot, inverse_and_logdet, product, symmetric

CELLS = 40_000  # rows × nodes at a time, to stay in the processor's cache


@cache
def grid(points: int, dimension: int) -> tuple[Floats, Floats]:
    """(S, K) nodes z, and (S,) log w + z′z / 2."""
    line, weights = hermegauss(points)
    chosen = np.indices((points,) * dimension).reshape(dimension, -1).T
    return line[chosen], (np.log(weights / weights.sum()) + line**2 / 2)[chosen].sum(axis=1)


@dataclass(frozen=True)
class Peak:
    """Each group's integrand at its mode."""

    rows: Mode
    effects: Floats  # (G, K) û
    height: Floats  # (G,) h(û)
    inverse: Floats  # (G, K, K) of the observed curvature
    root: Floats  # (G, K, K) S


class Quadrature:
    """Each search for the modes starts from the last ones found."""

    def __init__(self, layout: Layout, points: int, start: Floats | None = None) -> None:
        self.layout, self.codes = layout, layout.terms[0].grouping.codes
        self.effects = np.zeros(layout.size) if start is None else start
        every = np.arange(layout.size)
        self.places = np.hstack([layout.of_term(every, t) for t in range(len(layout.terms))])
        self.nodes, self._log_weights = grid(points, self.places.shape[1])
        self._members = self._weighted(np.ones(layout.n))

    def _weighted(self, weights: Floats) -> csc_array:
        n = self.layout.n
        return csc_array((weights, self.codes, np.arange(n + 1)), (len(self.places), n))

    def _outer_sums(self, left: Floats, right: Floats) -> Floats:
        """(G, i, j) sums over each group's rows, of (n, i) times (n, j)."""
        products = (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
        return (self._members @ products).reshape(-1, left.shape[1], right.shape[1])

    def _curvature(self, loadings: Floats, weights: Floats) -> Floats:
        return np.eye(loadings.shape[1]) + self._outer_sums(loadings * weights[:, None], loadings)

    def peak(self, density: Density, eta: Floats, loadings: Floats, weights: Floats) -> Peak | None:
        codes, effects, settling = self.codes, self.effects[self.places], Settling()

        def heights(effects: Floats) -> Floats:
            values, _ = density.values(eta + dot(loadings, effects[codes]))
            return self._members @ (weights * values) - dot(effects, effects) / 2

        for _ in range(ITERATIONS):
            rows = Mode.at(density, eta, loadings, effects[codes])
            curvature = self._curvature(loadings, weights * rows.observed)
            inverse = inverse_and_logdet(curvature)[0]
            slope = self._members @ (loadings * (weights * rows.score)[:, None]) - effects
            step = apply(inverse, slope)
            moves = np.abs(dot(loadings, step[codes]))
            size = float(moves.max())
            if not np.isfinite(size):
                return None
            if settling.done(size):
                break
            if size > SAFE_MOVE:
                sizes, before = np.zeros(len(step)), heights(effects)
                np.maximum.at(sizes, codes, moves)
                shares = LONGEST_MOVE / np.maximum(sizes, LONGEST_MOVE)
                while (
                    worse := (shares * sizes > SAFE_MOVE)
                    & ~(heights(effects + shares[:, None] * step) >= before)
                ).any():
                    shares[worse] /= 2
                step *= shares[:, None]
            effects = effects + step
        else:
            return None
        flat = np.empty(self.layout.size)
        flat[self.places] = effects
        self.effects = flat
        if rows.expected is not rows.observed:
            curvature = self._curvature(loadings, weights * rows.expected)
        height = self._members @ (weights * rows.value) - dot(effects, effects) / 2
        return Peak(rows, effects, height, inverse, _inverse_root(curvature))

    def visit(
        self, density: Density, peak: Peak, loadings: Floats, weights: Floats
    ) -> Iterator[tuple[Floats, Floats, Floats, Floats, Floats]]:
        """For s nodes at a time: z (s, K), their masses (G, s), and ℓ, ℓ′ and η (n, s).

        The masses are relative to the integrand at the mode, so they cannot overflow.
        """
        reach, members = apply(peak.root[self.codes].mT, loadings), self._weighted(weights)
        centre = apply(peak.root.mT, peak.effects)
        gram = (peak.root.mT @ peak.root).reshape(len(centre), -1)
        level = -(peak.height + dot(peak.effects, peak.effects) / 2)[:, None]
        width = max(4, CELLS // self.layout.n)
        for start in range(0, len(self.nodes), width):
            nodes = self.nodes[start : start + width]
            squares = (nodes[:, :, None] * nodes[:, None, :]).reshape(len(nodes), -1)
            eta = peak.rows.eta[:, None] + product(reach, nodes.T)
            values, scores = density.values(eta)
            prior = level - centre @ nodes.T - gram @ squares.T / 2
            masses = np.exp(members @ values + prior + self._log_weights[start : start + width])
            yield nodes, masses, values, scores, eta

    def integrate(
        self,
        density: Density,
        eta: Floats,
        loadings: Floats,
        weights: Floats,
        case_weights: CaseWeights | None = None,
    ) -> Integral:
        peak = self.peak(density, eta, loadings, weights)
        if peak is None:
            return Integral.failed(density, loadings)
        codes, root, size = self.codes, peak.root, loadings.shape[1]
        mass, moments, scores, by_weight, own = self._expectations(density, peak, loadings, weights)
        groups = peak.height + np.log(mass) + np.log(np.einsum("gii->gi", root)).sum(axis=1)

        # Columns: E ∇h, which is ∂L/∂û, and then E ∇h z′, which is ∂L/∂S but for log|S|.
        slopes = self._outer_sums(loadings, scores)
        slopes -= peak.effects[:, :, None] * moments[:, :1] + root @ moments[:, 1:]
        upper = root.mT @ slopes[:, :, 1:] + np.eye(size)
        upper *= np.tri(size).T - np.eye(size) / 2
        pull = -apply((root @ symmetric(upper) @ root.mT)[codes], loadings)
        skew = weights * peak.rows.bend * dot(pull, loadings)
        response = apply(peak.inverse, slopes[:, :, 0] + self._members @ (loadings * skew[:, None]))
        more = chain_through_mode(density, peak.rows, loadings, weights, pull, response[codes])

        row_roots = root[codes]
        by_loading = scores[:, :1] * peak.rows.effects + apply(row_roots, scores[:, 1:]) + more[1]
        by_eta, by_weight = scores[:, 0] + more[0], by_weight + more[2]
        reach = apply(row_roots.mT, loadings)
        at_mode, own = (peak.rows.eta, dot(reach, reach)), own + more[3]
        if case_weights is None:
            return Integral(groups.sum(), by_eta, by_loading, by_weight, *at_mode, own)
        owners, powers = case_weights.owners[0], case_weights.values[case_weights.rows]
        return Integral(
            case_weights.values[owners] @ groups,
            powers * by_eta,
            powers[:, None] * by_loading,
            powers * by_weight,
            *at_mode,
            powers[:, None] * own,
            np.bincount(owners, groups, len(case_weights.values))[:-1],
        )

    def _expectations(
        self, density: Density, peak: Peak, loadings: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """With t = (1, z): (G,) mass, (G, 1 + K, 1 + K) E tt′, (n, 1 + K) w E ℓ′t and (n,) E ℓ.

        Last comes (n, A) w E ∂ℓ/∂ the density's own parameters.
        """
        n, size = loadings.shape
        moments = np.zeros((len(self.places), (size + 1) ** 2))
        slopes, heights = np.zeros((n, size + 1)), np.zeros(n)
        own = np.zeros((n, len(density.parameter_slopes(peak.rows.eta))))
        for nodes, masses, values, scores, eta in self.visit(density, peak, loadings, weights):
            terms = np.column_stack([np.ones(len(nodes)), nodes])
            moments += masses @ (terms[:, :, None] * terms[:, None, :]).reshape(len(nodes), -1)
            shares = masses[self.codes]
            heights += dot(shares, values)
            slopes += (shares * scores) @ terms
            for j, (slope, *_) in enumerate(density.parameter_slopes(eta)):
                own[:, j] += dot(shares, slope)
        mass = moments[:, 0]
        moments = (moments / mass[:, None]).reshape(-1, size + 1, size + 1)
        row_mass = mass[self.codes]
        scale = (weights / row_mass)[:, None]
        return mass, moments, slopes * scale, heights / row_mass, own * scale


def _inverse_root(curvature: Floats) -> Floats:
    """Upper triangular S with SS′ the inverse; NaN if rounding has made a matrix indefinite."""
    if curvature.shape[-1] == 1:
        return curvature**-0.5
    try:
        return np.linalg.inv(np.linalg.cholesky(curvature)).mT
    except np.linalg.LinAlgError:
        return curvature * np.nan
