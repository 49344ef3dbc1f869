"""Adaptive Gauss–Hermite quadrature for the K effects of one grouping factor.

With H = LL′ the curvature at a group's mode û, S = L′⁻¹ and h the log of the integrand,

    L_g = log|S| + log Σ_s w_s exp{h(û + S z_s) + z_s′z_s / 2}

One point is Laplace's approximation. The derivatives are those of this sum, nodes and all, so they
are exact for any number of points.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.sparse import csc_array

from influence_core.arrays import Floats, Mask
from influence_core.models.families.binomial import Logit
from influence_core.models.likelihood.binary_logit import BinaryLogitSums
from influence_core.models.likelihood.integral import (
    ITERATIONS,
    LEAST_CURVATURE,
    LONGEST_MOVE,
    CaseWeights,
    Density,
    Integral,
    Mode,
    Settling,
    chain_through_mode,
    unchecked_move,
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
        self._points = points
        self.nodes, self._log_weights = grid(points, self.places.shape[1])
        entries = np.ones(layout.n), self.codes, np.arange(layout.n + 1)
        self._members = csc_array(entries, (len(self.places), layout.n))

    def _weighted(self, weights: Floats) -> csc_array:
        """(G, n), which sums each group's rows with these weights."""
        weighted = copy(self._members)  # a new matrix would spend long on checking its indices
        weighted.data = np.ascontiguousarray(weights, dtype=float)
        return weighted

    def _by_row(self, groups: Floats) -> Floats:
        return groups.take(self.codes, axis=0)  # several times faster than indexing

    def _outer_sums(self, left: Floats, right: Floats) -> Floats:
        """(G, i, j) sums over each group's rows, of (n, i) times (n, j)."""
        return np.stack([self._weighted(column) @ right for column in left.T], axis=1)

    def peak(self, density: Density, eta: Floats, loadings: Floats, weights: Floats) -> Peak | None:
        codes, effects, settling = self.codes, self.effects[self.places], Settling()

        identity = np.eye(loadings.shape[1])
        squares = np.einsum("ni,nj->nij", loadings, loadings).reshape(len(loadings), -1)

        def curvature_with(rows: Floats) -> Floats:
            return identity + (self._weighted(weights * rows) @ squares).reshape(
                -1, *identity.shape
            )

        def heights(effects: Floats) -> Floats:
            values, _ = density.values(eta + dot(loadings, self._by_row(effects)))
            return self._members @ (weights * values) - dot(effects, effects) / 2

        for _ in range(ITERATIONS):
            rows = Mode.at(density, eta, loadings, self._by_row(effects))
            curvature = curvature_with(rows.observed)
            inverse = firm = inverse_and_logdet(curvature)[0]
            if not density.concave and (weak := _flat(curvature)).any():
                held = inverse_and_logdet(curvature_with(np.maximum(rows.observed, 0)))[0]
                firm = np.where(weak[:, None, None], held, inverse)
            slope = self._weighted(weights * rows.score) @ loadings - effects
            step = apply(firm, slope)
            moves = np.abs(dot(loadings, self._by_row(step)))
            size = float(moves.max())
            if not np.isfinite(size):
                return None
            if settling.done(size):
                break
            if size > (safe := unchecked_move(density)):
                sizes, before = np.zeros(len(step)), heights(effects)
                np.maximum.at(sizes, codes, moves)
                shares = LONGEST_MOVE / np.maximum(sizes, LONGEST_MOVE)
                while (
                    worse := (shares * sizes > safe)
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
            curvature = curvature_with(rows.expected)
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
        *,
        by_weight: bool = True,
    ) -> Integral:
        peak = self.peak(density, eta, loadings, weights)
        if peak is None:
            return Integral.failed(density, loadings)
        root, size = peak.root, loadings.shape[1]
        row_roots = self._by_row(root)
        reach = apply(row_roots.mT, loadings)
        found = None if by_weight else self._binary_expectations(density, peak, reach, weights)
        mass, moments, scores, heights, own = found or self._expectations(
            density, peak, loadings, weights
        )
        groups = peak.height + np.log(mass) + np.log(np.einsum("gii->gi", root)).sum(axis=1)

        # Columns: E ∇h, which is ∂L/∂û, and then E ∇h z′, which is ∂L/∂S but for log|S|.
        slopes = self._outer_sums(loadings, scores)
        slopes -= peak.effects[:, :, None] * moments[:, :1] + root @ moments[:, 1:]
        upper = root.mT @ slopes[:, :, 1:] + np.eye(size)
        upper *= np.tri(size).T - np.eye(size) / 2
        pull = -apply(self._by_row(root @ symmetric(upper) @ root.mT), loadings)
        skew = weights * peak.rows.bend * dot(pull, loadings)
        response = apply(peak.inverse, slopes[:, :, 0] + self._weighted(skew) @ loadings)
        more = chain_through_mode(
            density, peak.rows, loadings, weights, pull, self._by_row(response)
        )

        by_loading = scores[:, :1] * peak.rows.effects + apply(row_roots, scores[:, 1:]) + more[1]
        by_eta, heights = scores[:, 0] + more[0], heights + more[2]
        at_mode, own = (peak.rows.eta, dot(reach, reach)), own + more[3]
        if case_weights is None:
            return Integral(groups.sum(), by_eta, by_loading, heights, *at_mode, own)
        owners, powers = case_weights.owners[0], case_weights.values[case_weights.rows]
        return Integral(
            case_weights.values[owners] @ groups,
            powers * by_eta,
            powers[:, None] * by_loading,
            powers * heights,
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
        own: Floats | float = 0.0
        for nodes, masses, values, scores, eta in self.visit(density, peak, loadings, weights):
            terms = np.column_stack([np.ones(len(nodes)), nodes])
            moments += masses @ (terms[:, :, None] * terms[:, None, :]).reshape(len(nodes), -1)
            shares = masses[self.codes]
            heights += dot(shares, values)
            slopes += (shares * scores) @ terms
            own = own + np.reshape([dot(shares, s) for s in density.value_slopes(eta)], (-1, n)).T
        mass = moments[:, 0]
        moments = (moments / mass[:, None]).reshape(-1, size + 1, size + 1)
        row_mass = mass[self.codes]
        scale = (weights / row_mass)[:, None]
        return mass, moments, slopes * scale, heights / row_mass, own * scale

    @cached_property
    def _binary_sums(self) -> BinaryLogitSums:
        return BinaryLogitSums(self.codes, len(self.places), grid(self._points, 1)[0][:, 0])

    def _binary_expectations(
        self, density: Density, peak: Peak, reach: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats, Floats, Floats] | None:
        """The same but for E ℓ, several times faster. None where that short cut does not apply."""
        (n, size), eta = reach.shape, peak.rows.eta
        if not (isinstance(density, Logit) and density.is_binary and min(size, self._points) > 1):
            return None
        if not self._binary_sums.serves(eta, reach, weights):
            return None
        # The prior and Σ w y η, as a quadratic form in t.
        quadratics = np.zeros((len(self.places), size + 1, size + 1))
        quadratics[:, 0] = self._members @ (
            np.column_stack([eta, reach]) * (weights * density.y)[:, None]
        )
        quadratics[:, 0, 0] -= peak.height + dot(peak.effects, peak.effects) / 2
        quadratics[:, 0, 1:] -= apply(peak.root.mT, peak.effects)
        quadratics[:, 1:, 1:] = -peak.root.mT @ peak.root / 2
        terms = np.column_stack([np.ones(len(self.nodes)), self.nodes])
        sums, failures = self._binary_sums(
            eta, reach, weights, quadratics, terms, self._log_weights
        )
        mass = sums[:, 0, 0]
        scores = failures + (density.y - 1)[:, None] * self._by_row(sums[:, 0])
        scores *= (weights / mass[self.codes])[:, None]
        return mass, sums / mass[:, None, None], scores, np.full(n, np.nan), np.zeros((n, 0))


def _flat(curvature: Floats) -> Mask:
    """(G,) the groups whose integrand is far from concave here."""
    if curvature.shape[-1] == 1:
        return curvature[:, 0, 0] < LEAST_CURVATURE
    return np.linalg.eigvalsh(np.nan_to_num(curvature))[:, 0] < LEAST_CURVATURE


def _inverse_root(curvature: Floats) -> Floats:
    """Upper triangular S with SS′ the inverse; NaN if rounding has made a matrix indefinite."""
    if curvature.shape[-1] == 1:
        return curvature**-0.5
    try:
        return np.linalg.inv(np.linalg.cholesky(curvature)).mT
    except np.linalg.LinAlgError:
        return curvature * np.nan
