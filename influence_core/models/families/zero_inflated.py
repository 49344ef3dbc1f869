"""Counts that are an extra zero with odds ω, and otherwise have the density f of another family.

    ℓ = log(f + ω[y = 0]) − log(1 + ω)

With r = f / (f + ω[y = 0]), the chance that a row is no extra zero, ℓ′ is r times the score of f.
The curvature of a zero can be negative. Laplace's approximation uses it, as glmmTMB does.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.design.design import Submodel
from influence_core.models.families.family import LARGEST_EXPONENT, Family, Slopes, as_column
from influence_core.models.families.own import LogLinear, Root, is_constant
from influence_core.models.families.poisson import Poisson

TITLE = "zero-inflation logit"


@dataclass(frozen=True)
class ZeroInflated(Family):
    """ω is the last of its parameters."""

    kind: type[Family] = Poisson
    concave = False

    @classmethod
    def around(cls, counts: Family, model: Submodel) -> "ZeroInflated":
        """A constant chance may be exactly zero, where its logit could not follow."""
        constant = Root(("zero-inflation probability",), odds=True)
        part = constant if is_constant(model) else LogLinear.of(TITLE, model)
        return cls(counts.y, counts.trials, parts=(*counts.parts, part), kind=type(counts))

    @cached_property
    def counts(self) -> Family:
        return self.kind(self.y, self.trials, self.parameters[:-1], self.parts[:-1])

    @cached_property
    def _log_odds(self) -> Floats:
        """log ω for the zeros, and −∞ for the other rows."""
        odds = self.parameters[-1]
        with np.errstate(divide="ignore"):
            return np.where(as_column(self.y, odds) == 0, np.log(odds), -np.inf)

    def _mixed(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """log(f + ω[y = 0]), r, and the score of f."""
        (value, score), extra = self.counts.values(eta), as_column(self._log_odds, eta)
        lead = value - extra
        tail = np.exp(-np.minimum(np.abs(lead), 700))
        share = np.where(lead > 0, 1, tail * (lead > -700)) / (1 + tail)
        return np.maximum(value, extra) + np.log1p(tail), share, score

    def values(self, eta: Floats) -> tuple[Floats, Floats]:
        total, share, score = self._mixed(eta)
        return total - as_column(np.log1p(self.parameters[-1]), eta), share * score

    def curvatures(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        (_, share, score), (curvature, _, bend) = self._mixed(eta), self.counts.curvatures(eta)
        rate = share * (1 - share) * score
        observed = share * curvature - rate * score
        turn = 3 * rate * curvature - rate * (1 - 2 * share) * score * score
        return observed, observed, share * bend + turn

    def _by_odds(self, eta: Floats, total: Floats) -> tuple[Floats, Floats]:
        """∂ℓ/∂ω, and that of its first term."""
        first = (self._like(eta)[0] == 0) * np.exp(np.clip(-total, -700, LARGEST_EXPONENT))
        return first - 1 / (1 + as_column(self.parameters[-1], eta)), first

    def value_slopes(self, eta: Floats) -> list[Floats]:
        total, share, _ = self._mixed(eta)
        inner = [share * slope for slope in self.counts.value_slopes(eta)]
        return [*inner, self._by_odds(eta, total)[0]]

    def parameter_slopes(self, eta: Floats) -> list[Slopes]:
        (total, share, score), curvature = self._mixed(eta), self.counts.curvatures(eta)[0]
        by_share, mixing = curvature - (1 - 2 * share) * score**2, share * (1 - share)
        found = [
            (
                share * value,
                mixing * value * score + share * rise,
                mixing * (value * by_share - 2 * score * rise) + share * bend,
            )
            for value, rise, bend in self.counts.parameter_slopes(eta)
        ]
        value, first = self._by_odds(eta, total)
        return [*found, (value, -share * first * score, -share * first * by_share)]

    def information(self, eta: Floats) -> Floats:
        odds = as_column(self.parameters[-1], eta)
        value, score = self.counts.observing(0 * self.y).values(eta)
        chance = np.exp(value)
        lost = chance * score * score * odds / np.maximum(odds + chance, 1e-300)
        return np.maximum(self.counts.information(eta) - lost, 0) / (1 + odds)

    def mean(self, eta: Floats) -> Floats:
        return self.counts.mean(eta) / (1 + as_column(self.parameters[-1], eta))

    def kurtosis(self, eta: Floats) -> Floats:
        return (self.counts.kurtosis(eta) + 3) * (1 + self.parameters[-1]) - 3

    @property
    def free_variance(self) -> Mask:
        return self.counts.free_variance

    def levels(self, eta: Floats) -> tuple[float, ...]:
        """Half of the zeros start as extra ones."""
        share = max(float(np.mean(self.y == 0)) / 2, 0.02)
        return (*self.counts.levels(eta), share / (1 - share))

    def draw(self, rng: np.random.Generator, eta: Floats) -> Floats:
        counts = self.counts.draw(rng, eta)
        return counts * (rng.uniform(size=eta.shape) * (1 + self.parameters[-1]) < 1)

    @property
    def start(self) -> Floats:
        return self.counts.start

    @property
    def constants(self) -> Floats:
        return self.counts.constants

    @property
    def saturated(self) -> Floats:
        return np.where(self.y == 0, 0, self.counts.saturated - np.log1p(self.parameters[-1]))

    @property
    def extremes(self) -> Floats:
        return self.counts.extremes

    def notes(self) -> list[str]:
        odds, own = (
            self.parameters[-1],
            "The coefficients describe the counts apart from extra zeros.",
        )
        if self.parts[-1].bounded and odds > 0:
            own += f" R reports the logit of the zero-inflation probability, {np.log(odds):.4g}."
        return [*self.counts.notes(), own.replace(" -", " −")]

    def warnings(self) -> list[str]:
        if not self.parts[-1].bounded or self.parameters[-1] > 0:
            return []
        return [
            "The zero-inflation probability is estimated as zero: the counts have no more zeros "
            "than the family allows. The coefficients are those of the model without zero "
            "inflation, so leave it out."
        ]
