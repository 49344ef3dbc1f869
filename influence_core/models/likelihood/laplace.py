"""Laplace's approximation for any nested or crossed effects. It is exact for a normal response.

    L = Σ w ℓ(η + a′û) − û′û / 2 − log|H| / 2,   H = I + Σ w F aa′

As in lme4, H holds the expected curvature F, which is the observed one for canonical links.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.design.design import RandomTerm
from influence_core.models.likelihood.integral import (
    ITERATIONS,
    LONGEST_MOVE,
    CaseWeights,
    Density,
    Integral,
    Mode,
    Settling,
    by_row,
    chain_through_mode,
    unchecked_move,
)
from influence_core.numerics.batched import apply, dot
from influence_core.numerics.block_cholesky import SelectedInverse, factorise
from influence_core.numerics.random_effects import RandomEffectsTerms

_TINY = 1e-100


class Layout:
    """The q effects as one vector, term by term and group by group; each row touches K."""

    def __init__(self, terms: Sequence[RandomTerm], n: int) -> None:
        self.terms, self.n = tuple(terms), n
        self.shapes = [(len(term.grouping.labels), len(term.names)) for term in terms]
        self.columns = _spans([k for _, k in self.shapes])
        self.spans = _spans([count * k for count, k in self.shapes])
        self.size = sum(count * k for count, k in self.shapes)
        places = [
            span.start + term.grouping.codes[:, None] * k + np.arange(k)
            for term, span, (_, k) in zip(terms, self.spans, self.shapes, strict=True)
        ]
        self.places = np.hstack([np.empty((n, 0), dtype=np.intp), *places])

    def of_term(self, effects: Floats, t: int) -> Floats:
        """(G, k, …) from (q, …)."""
        return effects[self.spans[t]].reshape(*self.shapes[t], *effects.shape[1:])

    def structure(self, loadings: Floats) -> RandomEffectsTerms:
        pairs = zip(self.terms, self.columns, strict=True)
        return RandomEffectsTerms(
            [replace(term, z=loadings[:, span]) for term, span in pairs], self.n
        )

    @cached_property
    def entry_places(self) -> Ints:
        """(n, K, K): where `SelectedInverse.entries` holds the covariance of a row's effects."""
        size = self.places.shape[1]
        structure = self.structure(np.zeros((self.n, size)))
        units = [
            [np.broadcast_to(unit[span], (self.n, len(unit[span]))) for span in self.columns]
            for unit in np.eye(size)
        ]
        places = np.empty((self.n, size, size), dtype=np.intp)
        for i, j in zip(*np.triu_indices(size), strict=True):
            picker = structure.pairs(units[i], units[j])
            places[:, i, j] = places[:, j, i] = picker @ np.arange(picker.shape[1])
        return places


class PenalizedLeastSquares:
    """H = I + A′WA, factorised, and H⁻¹A′W times the (n, c) `columns`."""

    def __init__(self, layout: Layout, loadings: Floats, weights: Floats, columns: Floats) -> None:
        self.layout, self.structure = layout, layout.structure(loadings)
        identities = [np.eye(k)[None] for _, k in layout.shapes]
        cross = self.structure.cross(columns, weights)
        self._factorisation = factorise(self.structure, cross, identities)
        self._posterior = SelectedInverse(self._factorisation)
        self.logdet = float(self._factorisation.logdet[0])
        parts = [
            self.structure.term_vectors(self._posterior.effects, t).reshape(-1, columns.shape[1])
            for t in range(len(identities))
        ]
        self.effects = np.vstack([np.empty((0, columns.shape[1])), *parts])  # (q, c)

    @classmethod
    def solving(
        cls, layout: Layout, loadings: Floats, weights: Floats, scores: Floats
    ) -> "PenalizedLeastSquares":
        """Its one column of effects is H⁻¹A′ scores."""
        weights = np.where(np.abs(weights) < _TINY, _TINY, weights)
        return cls(layout, loadings, weights, (scores / weights)[:, None])

    @cached_property
    def row_covariances(self) -> Floats:
        """(n, K, K) blocks of H⁻¹."""
        return self._posterior.entries[0][self.layout.entry_places]

    @property
    def spread(self) -> Floats:
        """(n,) a′H⁻¹a."""
        return self.structure.pairs() @ self._posterior.entries[0]

    def covariances(self, t: int) -> Floats:
        """(G, k, k) blocks of H⁻¹."""
        return self.structure.term_blocks(self._posterior.covariances, t)[0]

    def logdets(self, t: int) -> Floats:
        """(G,) the share of log|H| that falls to each group of a term, in the order eliminated."""
        steps = self._factorisation.steps
        factors = [np.linalg.cholesky(np.eye(step.own.shape[-1]) + step.own) for step in steps]
        pivots = [2 * np.log(np.einsum("bgii->bgi", factor))[..., None] for factor in factors]
        return self.structure.term_vectors(pivots, t)[0].sum(axis=(1, 2))


class Laplace:
    """Each search for the mode starts from the last one found."""

    def __init__(self, layout: Layout, start: Floats | None = None) -> None:
        self.layout = layout
        self.effects = np.zeros(layout.size) if start is None else start
        self._layouts: dict[tuple[int, ...], Layout] = {}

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
        if case_weights is None:
            return self._integrate(density, eta, loadings, weights, None)
        # ∫ {p(y | u) φ(u)}^ω du is the integral with weights ω w and loadings a / √ω.
        inner = self._inner_columns(case_weights)
        powers = case_weights.values[case_weights.rows]
        scales = (
            1.0 if (case_weights.values == 1).all() else np.where(inner, powers[:, None] ** -0.5, 1)
        )
        found = self._integrate(density, eta, loadings * scales, weights * powers, case_weights)
        if found.powers is None:
            return found
        rows = weights * found.weights - dot(found.loadings[:, inner], loadings[:, inner]) / 2
        return replace(
            found,
            loadings=found.loadings * scales,
            weights=found.weights * powers,
            powers=found.powers
            + np.bincount(case_weights.rows, rows, len(case_weights.values))[:-1],
        )

    def mode(
        self, density: Density, eta: Floats, loadings: Floats, weights: Floats
    ) -> tuple[Mode, PenalizedLeastSquares] | None:
        """The rows at û, and the factorised observed curvature there."""
        places, effects, settling = self.layout.places, self.effects, Settling()

        safe = unchecked_move(density)

        def height(effects: Floats) -> float:
            values, _ = density.values(eta + dot(loadings, effects[places]))
            return float(weights @ values - effects @ effects / 2)

        def newton(mode: Mode, curvature: Floats) -> tuple[PenalizedLeastSquares, Floats]:
            target = weights * (curvature * dot(loadings, mode.effects) + mode.score)
            pls = PenalizedLeastSquares.solving(self.layout, loadings, weights * curvature, target)
            return pls, pls.effects[:, 0] - effects

        for _ in range(ITERATIONS):
            mode = Mode.at(density, eta, loadings, effects[places])
            pls, step = newton(mode, mode.observed)
            if not density.concave:
                bend = weights * mode.observed @ dot(loadings, step[places]) ** 2 + step @ step
                if not (np.isfinite(pls.logdet) and bend >= 0):  # the step may lead downhill
                    step = newton(mode, np.maximum(mode.observed, 0))[1]
            size = float(np.abs(dot(loadings, step[places])).max())
            if not np.isfinite(size):
                return None
            if density.quadratic or settling.done(size):
                self.effects = effects + step
                return Mode.at(density, eta, loadings, self.effects[places]), pls
            share, before = min(1.0, LONGEST_MOVE / size), height(effects)
            while share * size > safe and not height(effects + share * step) >= before:
                share /= 2
            effects = effects + share * step
        return None

    def _integrate(
        self,
        density: Density,
        eta: Floats,
        loadings: Floats,
        weights: Floats,
        case_weights: CaseWeights | None,
    ) -> Integral:
        found = self.mode(density, eta, loadings, weights)
        if found is None or not np.isfinite(found[1].logdet):
            return Integral.failed(density, loadings)
        (mode, pls), layout = found, self.layout
        curvature, effects = weights * mode.expected, pls.effects[:, 0]
        if not np.array_equal(mode.expected, mode.observed):
            pls = PenalizedLeastSquares(layout, loadings, curvature, np.zeros((layout.n, 1)))
        value = weights @ mode.value - (effects @ effects + pls.logdet) / 2
        pull = -apply(pls.row_covariances, loadings) / 2
        spread, powers = -2 * dot(pull, loadings), None
        if case_weights is not None:
            logdets, within = self._within_units(pls, loadings, curvature, case_weights)
            value -= (case_weights.values - 1) @ logdets / 2
            if (case_weights.values != 1).any():
                reach = np.zeros(loadings.shape)
                inner = self._inner_columns(case_weights)
                reach[:, inner] = apply(within.row_covariances, loadings[:, inner])
                pull -= (case_weights.values[case_weights.rows] - 1)[:, None] * reach / 2
            powers = -logdets[:-1] / 2
        response = np.zeros(loadings.shape)
        if not density.quadratic:
            skew = weights * mode.bend * dot(pull, loadings)
            solved = PenalizedLeastSquares.solving(layout, loadings, weights * mode.observed, skew)
            response = solved.effects[layout.places, 0]
        by_eta, by_loading, by_weight, own = chain_through_mode(
            density, mode, loadings, weights, pull, response
        )
        score = weights * mode.score
        by_loading += score[:, None] * mode.effects
        return Integral(
            float(value),
            score + by_eta,
            by_loading,
            mode.value + by_weight,
            mode.eta,
            spread,
            own + by_row(density.value_slopes(mode.eta), weights),
            powers,
        )

    def _inner_columns(self, case_weights: CaseWeights) -> np.ndarray:
        inner = np.zeros(self.layout.places.shape[1], dtype=bool)
        for t in case_weights.owners:
            inner[self.layout.columns[t]] = True
        return inner

    def _within_units(
        self,
        pls: PenalizedLeastSquares,
        loadings: Floats,
        curvature: Floats,
        case_weights: CaseWeights,
    ) -> tuple[Floats, PenalizedLeastSquares]:
        """For H of each unit's own effects alone: (U + 1,) log|H|, and H factorised."""
        inner, n = self._inner_columns(case_weights), self.layout.n
        if not inner.all():  # else `pls`, which is of all effects, is the one needed
            terms = tuple(sorted(case_weights.owners))
            if terms not in self._layouts:
                self._layouts[terms] = Layout([self.layout.terms[t] for t in terms], n)
            pls = PenalizedLeastSquares(
                self._layouts[terms], loadings[:, inner], curvature, np.zeros((n, 1))
            )
        logdets = np.zeros(len(case_weights.values))
        for position, t in enumerate(sorted(case_weights.owners)):
            logdets += np.bincount(case_weights.owners[t], pls.logdets(position), len(logdets))
        return logdets, pls


def _spans(sizes: Sequence[int]) -> list[slice]:
    ends = np.cumsum(sizes, dtype=int)
    return [slice(int(end) - size, int(end)) for size, end in zip(sizes, ends, strict=True)]
