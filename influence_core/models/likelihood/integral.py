"""The likelihood as an integral over standardised effects, and its derivatives row by row.

    L = log ∫ exp{Σ_i w_i ℓ_i(η_i + a_i′u)} φ(u) du

Row i has the fixed predictor η_i, the weight w_i and the loadings a_i on its K effects. Whatever a
parameter or a perturbation does, it does through these, so their derivatives serve all of them.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.numerics.batched import dot


class Density(Protocol):
    """Each row's log-density ℓ(η), less a constant."""

    @property
    def quadratic(self) -> bool: ...

    @property
    def concave(self) -> bool:
        """Whether −ℓ″ is never negative."""

    def parameter_slopes(self, eta: Floats) -> list[tuple[Floats, Floats, Floats]]:
        """For each of a row's parameters beside η, the derivatives of ℓ, of ℓ′ and of F."""

    def value_slopes(self, eta: Floats) -> list[Floats]:
        """Those of ℓ alone."""

    def values(self, eta: Floats) -> tuple[Floats, Floats]:
        """ℓ and ℓ′, for η of shape (n,) or (n, S)."""

    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """(n,) each: −ℓ″, its expectation F over the response, and F′."""


@dataclass(frozen=True)
class Integral:
    value: float  # -inf if the mode was not found
    eta: Floats  # (n,) ∂L/∂η
    loadings: Floats  # (n, K) ∂L/∂a
    weights: Floats  # (n,) ∂L/∂w
    mode: Floats  # (n,) η + a′û
    spread: Floats  # (n,) a′H⁻¹a, with H = I + Σ w F aa′ at the mode
    own: Floats  # (n, A) ∂L/∂ each of the row's parameters beside η
    powers: Floats | None = None  # (U,) ∂L/∂case_weights, valid where all powers are 1

    @classmethod
    def failed(cls, density: Density, loadings: Floats) -> "Integral":
        unknown = np.full(len(loadings), np.nan)
        own = np.full((len(loadings), len(density.parameter_slopes(unknown))), np.nan)
        return cls(-np.inf, unknown, loadings * np.nan, unknown, unknown, unknown, own)


@dataclass(frozen=True)
class CaseWeights:
    """Raise each unit's likelihood, given the effects that it shares with others, to a power."""

    values: Floats  # (U + 1,) the last, which is 1, is for rows in no unit
    rows: Ints  # (n,) each row's unit, or U
    owners: dict[int, Ints]  # by term whose groups lie within units: (G,) each group's unit


class Kernel(Protocol):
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
        """Without `by_weight`, ∂L/∂w may be left as NaN."""


@dataclass(frozen=True)
class Mode:
    """The rows at the maximum û of the integrand."""

    eta: Floats  # (n,) η + a′û
    effects: Floats  # (n, K) each row's part of û
    value: Floats  # ℓ
    score: Floats  # ℓ′
    observed: Floats  # −ℓ″
    expected: Floats  # F
    bend: Floats  # F′

    @classmethod
    def at(cls, density: Density, eta: Floats, loadings: Floats, effects: Floats) -> "Mode":
        eta = eta + dot(loadings, effects)
        return cls(eta, effects, *density.values(eta), *density.curvatures(eta))


class Settling:
    """Says when Newton's steps towards the mode have reached rounding error."""

    def __init__(self) -> None:
        self._last = np.inf

    def done(self, size: float) -> bool:
        stalled, self._last = size > 0.2 * self._last, size
        return size < 1e-11 or (stalled and size < 1e-7)


ITERATIONS = 200
LONGEST_MOVE = 4.0  # of any row's linear predictor in one Newton step
SAFE_MOVE = 0.3  # a step this short needs no line search
CHECKED_MOVE = 1e-3  # the same where the density is not concave
LEAST_CURVATURE = 0.01  # of the integrand, below which Newton's step is not trusted


def unchecked_move(density: Density) -> float:
    return SAFE_MOVE if density.concave else CHECKED_MOVE


def chain_through_mode(
    density: Density, mode: Mode, loadings: Floats, weights: Floats, pull: Floats, response: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """What ∂L/∂η, ∂L/∂a, ∂L/∂w and `Integral.own` gain because H and û depend on them.

    `pull` (n, K) is (∂L/∂H) a. `response` (n, K) is each row's part of (−∂²/∂u∂u′)⁻¹ ∂L/∂û.
    """
    stretch, shift = dot(pull, loadings), dot(response, loadings)
    eta = weights * (mode.bend * stretch - mode.observed * shift)
    slopes = (
        eta[:, None] * mode.effects
        + (2 * weights * mode.expected)[:, None] * pull
        + (weights * mode.score)[:, None] * response
    )
    own = [bend * stretch + score * shift for _, score, bend in density.parameter_slopes(mode.eta)]
    return eta, slopes, mode.expected * stretch + mode.score * shift, by_row(own, weights)


def by_row(columns: list[Floats], weights: Floats) -> Floats:
    """(n, A) weighted, from any number of (n,) columns."""
    return np.reshape(columns, (len(columns), len(weights))).T * weights[:, None]
