"""What the families for a measured response share: a precision, and small changes to the rows."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.families.family import Family, Slopes
from influence_core.models.families.own import LogLinear

_SHIFT = 7  # from here the asymptotic series are good to about 10⁻¹²


@dataclass(frozen=True)
class Continuous(Family):
    """Its one parameter is a precision. A response is moved on a scale t that has no bounds."""

    by_response: bool = False  # `parameter_slopes` then ends with the derivatives by t

    continuous = True
    scale, precision = "", ""  # the names of t and of the parameter

    @property
    @abstractmethod
    def unbounded(self) -> Floats:
        """(n,) t."""

    @abstractmethod
    def _bounded(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _precision_slopes(self, eta: Floats) -> Slopes: ...

    @abstractmethod
    def _response_slopes(self, eta: Floats) -> Slopes: ...

    def parameter_slopes(self, eta: Floats) -> list[Slopes]:
        found = [self._precision_slopes(eta)]
        return [*found, self._response_slopes(eta)] if self.by_response else found

    def perturbed(self, kind: str, omega: Floats) -> Self:
        """With each row's precision times 1 + ω, or its t moved by ω standard deviations."""
        if kind == "response":
            y = self._bounded(self.unbounded + omega * self.unbounded.std(ddof=1))
            return replace(self, by_response=True).observing(y)
        (part,) = self.parts
        assert isinstance(part, LogLinear)
        return replace(self, parts=(replace(part, offset=np.log1p(omega)),)).observing(self.y)

    def perturbation_scores(self, kind: str, slopes: Floats) -> Floats:
        """(n,) ∂L/∂ω at ω = 0, from the (n, A) derivatives that follow `parameter_slopes`."""
        if kind == "response":
            return slopes[:, 1] * self.unbounded.std(ddof=1)
        return slopes[:, 0] * self.parameters[0]


def polygammas(x: Floats) -> tuple[Floats, Floats]:
    """ψ′ and ψ″, by recurrence and the asymptotic series: SciPy's take ten times as long."""
    first, second = np.zeros(np.shape(x)), np.zeros(np.shape(x))
    for step in range(_SHIFT):
        inverse = 1 / (x + step)
        square = inverse * inverse
        first += square
        second += square * inverse
    z = 1 / (x + _SHIFT)
    w = z * z
    tail = 1 / 6 + w * (-1 / 30 + w * (1 / 42 + w * (-1 / 30 + w * (5 / 66 - w * 691 / 2730))))
    fall = 1 / 2 + w * (-1 / 6 + w * (1 / 6 + w * (-3 / 10 + w * (5 / 6 - w * 691 / 210))))
    return first + z + w * (0.5 + z * tail), -2 * second - w * (1 + z + w * fall)
