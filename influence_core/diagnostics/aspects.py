"""Ways in which a unit can be extreme, each judged as in Rosner's (1983) generalized ESD.

The most extreme unit is compared with the rest, then the second with what remains, and so on, so
that outliers cannot hide one another. All arrays have a column for each of B responses. The
p-values are only a common scale: simulation sets the threshold.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import chdtrc, fdtrc

from influence_core.arrays import Floats, Ints, Mask


class Tested(NamedTuple):
    """(steps, B) each."""

    places: Ints  # among the aspect's units, from the most extreme down
    p: Floats
    one_sided: Mask | bool = False  # whether the units so far all lie on the same side


class Aspect(Protocol):
    @property
    def units(self) -> Ints:
        """Those in which the statistic varies."""

    def tested(self, values: Floats, steps: int) -> Tested:
        """From (units, B) values."""


class _Steps:
    """The `count` largest keys of each column, in order."""

    def __init__(self, keys: Floats, count: int) -> None:
        turned = np.ascontiguousarray(-keys.T)
        top = np.argpartition(turned, count - 1, axis=1)[:, :count]
        self.top = np.take_along_axis(top, np.take_along_axis(turned, top, 1).argsort(1), 1).T

    def own(self, values: Floats) -> Floats:
        """(steps, B) from (units, B or 1)."""
        if values.shape[1] == 1:
            return values[self.top, 0]
        return np.take_along_axis(values, self.top, axis=0)

    def rest(self, values: Floats) -> Floats:
        """The sum over the units that remain after each step."""
        return values.sum(axis=0) - np.cumsum(self.own(values), axis=0)


@dataclass(frozen=True)
class Squares:
    """A sum of squares, about `scale` times χ² on `df` degrees of freedom."""

    units: Ints
    scale: Floats  # (units, 1)
    df: Floats  # (units, 1)
    scale_is_known: bool = False  # if not, a factor common to all units is taken from the rest

    def tested(self, values: Floats, steps: int) -> Tested:
        squares, df = np.nan_to_num(values / self.scale), self.df
        keys = squares
        if (df != 1).any():  # Wilson and Hilferty's normal scores
            typical = np.maximum(squares.sum(axis=0) / df.sum(), 1e-300)
            keys = (np.cbrt(squares / df / typical) - 1) * np.sqrt(df)
        at = _Steps(keys, steps)
        if self.scale_is_known:
            return Tested(at.top, chdtrc(at.own(df), at.own(squares)))
        others = np.maximum(at.rest(squares), 1e-12 * squares.sum(axis=0) + 1e-300) / at.rest(df)
        ratio = at.own(squares) / at.own(df) / others
        return Tested(at.top, fdtrc(at.own(df), at.rest(df), ratio))


@dataclass(frozen=True)
class Effect:
    """A group's score for one random effect. Over its standard deviation `sd` under the fit,

        z = μ · sd + error,   var(error) = noise + τ · load

    `noise` is the share that comes from the group's own rows. The outliers themselves shift μ and
    inflate τ, so both are estimated again from the rest, by weighted moments.
    """

    units: Ints
    sd: Floats  # (units, 1)
    noise: Floats  # (units, 1)
    load: Floats  # (units, 1)

    def tested(self, values: Floats, steps: int) -> Tested:
        z = values / self.sd
        # Ranked first under the fit, then by what the least extreme units say of μ and τ.
        shift, tau, _ = self._from_rest(z, _Steps(z**2, steps))
        variances = np.maximum(self.noise + tau[-1] * self.load, 1e-12)
        at = _Steps((z - shift[-1] * self.sd) ** 2 / variances, steps)
        shift, tau, tau_variance = self._from_rest(z, at)
        own = np.maximum(at.own(self.noise) + tau * at.own(self.load), 1e-12)
        leverage = at.own(self.sd**2) / at.rest(self.sd**2)
        gaps = at.own(z) - shift * at.own(self.sd)
        # Satterthwaite's: a group with few rows has a variance that hardly depends on τ.
        df = 2 * own**2 / np.maximum(at.own(self.load) ** 2 * tau_variance, 1e-300)
        least = len(z) - 1 - np.arange(1, steps + 1)[:, None]
        p = fdtrc(1, np.clip(df, least, np.maximum(least, 1e4)), gaps**2 / own / (1 + leverage))
        return Tested(at.top, p, np.logical_and.accumulate(gaps * gaps[0] > 0, axis=0))

    def _from_rest(self, z: Floats, at: _Steps) -> tuple[Floats, Floats, Floats]:
        """(steps, B) μ, τ and the variance of that τ."""
        sd, noise, load = self.sd, self.noise, self.load
        guess = (1 + noise) / 2  # of each variance; the fitted τ may be too large, so it is halved
        weight = load / guess**2
        shift = at.rest(sd * z / guess) / at.rest(sd**2 / guess)
        count = len(z) - np.arange(1, len(at.top) + 1)[:, None]
        squares = at.rest(weight * z**2) - 2 * shift * at.rest(weight * sd * z)
        squares = (squares + shift**2 * at.rest(weight * sd**2)) * count / (count - 1)
        total = at.rest(weight * load)
        tau = np.maximum((squares - at.rest(weight * noise)) / total, 0)
        parts = (at.rest(weight**2 * part) for part in (noise**2, 2 * noise * load, load**2))
        spread = sum(part * tau**power for power, part in enumerate(parts))
        return shift, tau, 2 * spread / total**2 * count / (count - 1)
