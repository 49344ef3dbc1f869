"""Laplace's approximation and its gradient for B sets of parameters and row weights at once.

The effects are written b = Dv, so Z stays fixed and D may be singular. At the mode, v = Z′s with
s = wℓ′. With Σ = D(I + Z′WZ D)⁻¹, h = diag ZΣZ′, k = −wF′h / 2 and t = (I + Z′WZ D)⁻¹Z′k,

    L = Σ wℓ − v′b / 2 − log|I + Z′WZ D| / 2
    ∂L/∂β = X′(s + k − W Z D t)
    ∂L/∂D = Σ over groups of (vv′ + tv′ + vt′ − Z′H⁻¹Z) / 2

This serves searches that start near the fit. It has no line search for the mode, and gives NaN
where that is not found; `laplace.py` is the general form, with derivatives row by row.
"""

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.models.families.family import Family
from influence_core.models.likelihood.integral import Density
from influence_core.models.likelihood.laplace import Layout
from influence_core.models.likelihood.marginal import Coordinates, Predictor
from influence_core.numerics.batched import dot, product, summed_product
from influence_core.numerics.block_cholesky import (
    BlockCholesky,
    SelectedInverse,
    factorise,
    flattened,
)
from influence_core.numerics.random_effects import Cross
from influence_core.numerics.weighted import WeightedProducts

_CELLS = 120_000  # of the largest array of a batch, which then stays in the processor's cache
FINE = 2e-11  # for the modes, where gradients are to be differenced
_ITERATIONS = 60
_LONGEST, _SHORT = 1.5, 0.2  # steps of an effect, on the link scale
_JUMP = 2.0  # of a row's η, beyond which the last v is a poor start


class BatchedLaplace:
    """What all batches share."""

    def __init__(
        self, coordinates: Coordinates, predictor: Predictor, density: Family, layout: Layout
    ) -> None:
        self.coordinates, self.predictor, self.density = coordinates, predictor, density
        self.columns, self.structure = layout.columns, layout.structure(predictor.z)
        self.z, self.pairs = self.structure.matrix(), self.structure.pairs()
        self.products = WeightedProducts(self.structure, np.empty((layout.n, 0)))
        self.batch_size = int(
            np.clip(_CELLS // max(layout.n, self.structure.cells(0) // 2), 2, 128)
        )


class LaplaceSearch:
    """One batch. Each search for the modes starts from the last, with its factorisation."""

    def __init__(
        self, shared: BatchedLaplace, weights: Floats, start: Floats | None, tolerance: float = FINE
    ) -> None:
        """`weights` is (n, B) and `start` holds (n,) scores s. `tolerance` is for the mode."""
        self._shared, self._weights, self._tolerance = shared, weights, tolerance
        v = np.zeros(shared.z.shape[1]) if start is None else start @ shared.z
        self._v = np.tile(v, (weights.shape[1], 1))
        self._factorisation: BlockCholesky | None = None
        self._eta: Floats | None = None  # (n, B) at the last modes
        self._rows: tuple[Floats, ...] = ()

    def __call__(self, parameters: Floats) -> tuple[Floats, Floats]:
        """(B,) log-likelihoods, less a constant, and (B, r) gradients, at (B, r) parameters."""
        shared, weights, coordinates = self._shared, self._weights, self._shared.coordinates
        structure, own = shared.structure, coordinates.own(parameters)
        density = shared.density.placed(own[None])
        factor = coordinates.factor(parameters)
        blocks = [factor[:, span, span] @ factor[:, span, span].mT for span in shared.columns]
        fixed = (
            shared.predictor.offset[:, None] + shared.predictor.x @ parameters[:, : coordinates.p].T
        )
        eta, effects, found = self._mode(density, fixed, blocks)
        (values, scores), (observed, expected, bend) = found
        at_mode = factorisation = self._factorisation
        assert at_mode is not None and factorisation is not None
        if expected is not observed:
            factorisation = self._factorise(weights * expected, blocks)
        inverse = SelectedInverse(factorisation)
        spread = shared.pairs @ np.ascontiguousarray(inverse.entries.T)
        skew = bend * spread * weights * -0.5
        t, response = at_mode.solve((shared.z.T @ skew).T)
        shift = shared.z @ response.T
        by_beta = (weights * (scores - observed * shift) + skew).T @ shared.predictor.x

        by_factor, v_levels = np.zeros(factor.shape), structure.by_level(self._v)
        for term, span in enumerate(shared.columns):
            v = structure.term_vectors(v_levels, term).mT
            both = summed_product(structure.term_vectors(structure.by_level(t), term).mT, v)
            traces = structure.term_blocks(inverse.information, term).sum(axis=1)
            slope = summed_product(v, v) + both + both.mT - traces
            by_factor[:, span, span] = slope @ factor[:, span, span]
        slopes = [
            value + score * shift - curve * spread / 2
            for value, score, curve in density.parameter_slopes(eta)
        ]
        by_own = density.chained(slopes, weights) if slopes else own
        self._rows = values, scores, observed, expected, spread, shift
        value = np.einsum("nb,nb->b", weights, values)
        value -= (dot(self._v, effects) + factorisation.logdet) / 2
        return value, np.hstack([by_beta, by_factor[:, *coordinates.free], by_own])

    def keep(self, chosen: Mask) -> None:
        """Go on with these members of the batch alone."""
        self._weights, self._v = self._weights[:, chosen], self._v[chosen]
        self._eta = None if self._eta is None else self._eta[:, chosen]
        self._factorisation = None

    def by_row(self) -> tuple[Floats, Floats, Floats, Floats]:
        """(n, B) each, at the last call: ∂L/∂w, ℓ′, −ℓ″ and h."""
        values, scores, observed, expected, spread, shift = self._rows
        return values - expected * spread / 2 + scores * shift, scores, observed, spread

    def _mode(self, density: Density, fixed: Floats, blocks: list[Floats]) -> tuple:
        """η, b and the density there, with `_factorisation` made at that very point.

        Newton's steps reuse a factorisation for as long as they shrink quickly.
        """
        shared, weights, tolerance = self._shared, self._weights, self._tolerance
        covariances = shared.structure.covariances(blocks)

        def effects_of(v: Floats) -> Floats:
            return flattened(list(map(product, covariances, shared.structure.by_level(v))), len(v))

        v = np.nan_to_num(self._v)
        effects, stale, last = effects_of(v), self._factorisation is None, np.inf
        eta = fixed + shared.z @ effects.T
        if self._eta is not None and (np.abs(eta - self._eta) > _JUMP).any():
            v, effects = self._restarted(density, fixed, blocks, self._eta)
            eta, stale = fixed + shared.z @ effects.T, False
        for iteration in range(_ITERATIONS):
            values = density.values(eta)
            if stale:
                curvatures = density.curvatures(eta)
                self._factorisation = self._factorise(weights * curvatures[0], blocks)
                indefinite = np.isnan(self._factorisation.logdet) & np.isfinite(v).all(axis=1)
                if not density.concave and indefinite.any():  # Newton's step might lead downhill
                    held = np.where(indefinite, np.maximum(curvatures[0], 0), curvatures[0])
                    self._factorisation = self._factorise(weights * held, blocks)
            assert self._factorisation is not None
            step, move = self._factorisation.solve((shared.z.T @ (weights * values[1])).T - v)
            sizes = np.abs(move).max(axis=1, keepdims=True)
            if iteration > _ITERATIONS - 4:  # the others need not wait for one that does not settle
                step[sizes[:, 0] > tolerance] = np.nan
            size = float(np.nan_to_num(sizes, posinf=0).max())
            rounding = last * 0.3 < size < 1e-8
            if stale and (size < tolerance or rounding or iteration > _ITERATIONS - 2):
                break
            if stale or size < min(_SHORT, 0.3 * last):
                v = v + step * (_LONGEST / np.maximum(sizes, _LONGEST))
                effects = effects_of(v)
                eta = fixed + shared.z @ effects.T
            # The next step will be about size² / last, or size² from a new factorisation.
            following = size * (size if stale else min(size / last, 1) if iteration else 1e-3)
            stale = size > min(_SHORT, 0.3 * last) or following < tolerance / 3 or iteration > 20
            last = size
        if not density.concave:
            v[indefinite] = np.nan  # which is no mode
        self._v, self._eta = v, eta
        return eta, effects, (values, curvatures)

    def _restarted(
        self, density: Density, fixed: Floats, blocks: list[Floats], eta: Floats
    ) -> tuple[Floats, Floats]:
        """v and b in the working linear model at the last η.

        After a large change in D, the last v gives effects b = Dv that are far from any mode.
        """
        eta = np.where(np.isfinite(eta), eta, fixed)
        curvature = self._weights * np.maximum(density.curvatures(eta)[0], 0)
        self._factorisation = self._factorise(curvature, blocks)
        response = self._weights * density.values(eta)[1] + curvature * (eta - fixed)
        return self._factorisation.solve((self._shared.z.T @ response).T)

    def _factorise(self, weights: Floats, blocks: list[Floats]) -> BlockCholesky:
        cross = Cross(self._shared.products(weights), np.zeros((weights.shape[1], 0, 0)))
        return factorise(self._shared.structure, cross, blocks)
