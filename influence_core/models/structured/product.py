"""Residuals whose covariance is a product, s_a s_b ρ^lag, and so is not linear in θ."""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.basis import mapped, orthonormal_basis
from influence_core.design.design import Correlation, Submodel
from influence_core.models.structured.residuals import Residuals, plain_names, together
from influence_core.models.variances import RESIDUAL
from influence_core.numerics.batched import outer

TINY = 1e-30  # stands for a correlation of zero, by which derivatives would divide
STRAIGHT = 1e-6  # towards zero the second derivative of ρ^lag is unbounded; here it is left out


@dataclass(frozen=True)
class Factors:
    """What R needs of S sets of P blocks."""

    scale: Floats  # (S, P, m, m) 1 / √(w_a w_b) within a group, and otherwise 0
    lags: Floats  # (S, P, m, m)
    odd: Mask  # (S, P, m, m)
    columns: Floats  # (S, a, P, m) of the dispersion model

    def take(self, chosen: Ints) -> "Factors":
        parts = self.scale, self.lags, self.odd, self.columns
        return Factors(*(part[chosen] for part in parts))


class Product(Residuals):
    """The parameters are ρ, if there is one, and then σ² or the coefficients of log s².

    The working ρ is the correlation at the shortest step in time, `step`. That frees it from the
    unit of time, and makes zero an ordinary boundary.
    """

    def __init__(
        self, correlation: Correlation | None, part: Submodel | None, weights: Floats, unit: float
    ) -> None:
        n = len(weights)
        self.correlation, self.first = correlation, int(correlation is not None)
        self.names, self.estimable = (RESIDUAL,), np.ones(1, dtype=bool)
        self.columns, self.logarithmic = np.empty((n, 0)), part is not None
        own, shift, self._level = np.array([[unit]]), np.zeros(1), np.ones(1)
        if part is not None:
            names = np.array([f"log var(Residual): {name}" for name in plain_names(part)])
            basis = orthonormal_basis(part.x)
            kept, transform = basis.kept, basis.transform * np.sqrt(n)
            self.names, self.dropped = (tuple(names[at].tolist()) for at in (kept, ~kept))
            self.estimable, self.columns = basis.estimable[kept], mapped(part.x, transform)
            own, self._level = transform[kept], self.columns.mean(axis=0)
            shift = own @ self._level * np.log(unit)
            # Columns that do not span a constant cannot absorb the working unit.
            weights = weights * unit ** (1 - self.columns @ self._level)
        self.spread = weights**-0.5
        self.keys = np.column_stack([weights, *([] if part is None else [part.x])])
        self.to_design = np.eye(self.first + len(own))
        self.to_design[self.first :, self.first :] = own
        self._shift = np.append(np.zeros(self.first), shift)
        self._codes, self.times = np.arange(n), np.zeros(n)
        self.step, self.usual_lag, self._lowest, self.nonnegative = 1.0, 1.0, -1.0, False
        if correlation is not None:
            self._read_times(correlation)

    def _read_times(self, correlation: Correlation) -> None:
        kind, group = correlation.kind, correlation.grouping
        self._codes, self.times = group.codes, correlation.times
        inside = "Residual" if kind == "cs" else f"Residual, {correlation.time}"
        name = f"{'cor' if kind == 'cs' else kind}({inside} | {group.name})"
        self.names, self.estimable = (name, *self.names), np.append(True, self.estimable)
        if kind == "cs":
            self._lowest = -1 / max(np.bincount(group.codes).max() - 1, 1)
            return
        order = np.lexsort((self.times, group.codes))
        gaps = np.diff(self.times[order])[np.diff(group.codes[order]) == 0]
        if len(gaps):
            whole = kind == "ar1"
            self.step = float(np.gcd.reduce(np.rint(gaps).astype(int)) if whole else gaps.min())
            self.usual_lag = float(np.median(gaps)) / self.step
        self.nonnegative = kind == "car1" or self.step % 2 == 0
        earliest = np.full(len(group.labels), np.inf)
        np.minimum.at(earliest, group.codes, self.times)
        self.times = (self.times - earliest[group.codes]) / self.step
        if kind == "ar1":
            self.times = np.rint(self.times)
        self.keys = np.column_stack([self.times, self.keys])

    def start(self, variance: float, correlation: float) -> Floats:
        spread = self._level * (np.log(variance) if self.logarithmic else variance)
        return np.append([_power(np.array(correlation), 1 / self.usual_lag)] * self.first, spread)

    def valid(self, points: Floats) -> Mask:
        valid = np.full(len(points), self.logarithmic) | (points[:, -1] > 0)
        if self.first:
            rho = points[:, 0]
            valid &= (rho < 1) & (rho >= 0 if self.nonnegative else rho > self._lowest)
        return valid

    def natural(self, points: Floats) -> Floats:
        result = points @ self.to_design.T + self._shift
        if self.first:
            result[..., 0] = _power(points[..., 0], 1 / self.step)
        return result

    def jacobian(self, point: Floats) -> Floats:
        result = self.to_design.copy()
        if self.first:
            result[0, 0] = max(abs(point[0]), TINY) ** (1 / self.step - 1) / self.step
        return result

    def adopt(self, other: Residuals, points: Floats) -> Floats:
        assert isinstance(other, Product)
        result = np.linalg.solve(self.to_design, (other.natural(points) - self._shift).T).T
        if self.first:
            rho = np.abs(points[:, 0]) if self.nonnegative else points[:, 0]
            result[:, 0] = _power(rho, self.step / other.step)
        return result

    def row_variances(self, points: Floats, rows: Ints | slice) -> Floats:
        return np.exp(points @ self.columns[rows].T) * self.spread[rows] ** 2

    def row_gradient(self, points: Floats, weights: Floats) -> Floats:
        return weights * self.row_variances(points, slice(None)) @ self.columns

    def factors(self, rows: Ints) -> Factors:
        """For (S, P, m) rows."""
        spread, times, same = self.spread[rows], self.times[rows], together(self._codes, rows)
        lags = np.abs(times[..., :, None] - times[..., None, :]) * same
        if self.correlation and self.correlation.kind == "cs":
            lags = same * (1 - np.eye(rows.shape[-1]))
        columns = np.moveaxis(self.columns[rows], -1, 1)
        return Factors(same * outer(spread, spread), lags, lags % 2 == 1, columns)

    def matrices(self, factors: Factors, points: Floats) -> Floats:
        """(B, P, m, m) at (B, r) points."""
        if self.logarithmic:
            spread = np.exp((points[:, self.first :, None, None] * factors.columns).sum(axis=1) / 2)
            result = factors.scale * outer(spread, spread)
        else:
            result = factors.scale * points[:, -1, None, None, None]
        if self.first:
            rho = _rho(points)
            result *= np.exp(factors.lags * np.log(np.abs(rho)))
            if (rho < 0).any():
                result *= np.where(factors.odd, np.sign(rho), 1)
        return result

    def rates(self, factors: Factors, points: Floats) -> list[Floats]:
        """∂ log R / ∂θ_j entry by entry, each to be broadcast to (B, P, m, m)."""
        rates = [factors.lags / _rho(points)] if self.first else []
        if not self.logarithmic:
            return [*rates, 1 / points[:, -1, None, None, None]]
        return rates + [
            (x[..., :, None] + x[..., None, :]) / 2 for x in factors.columns.swapaxes(0, 1)
        ]

    def bend(self, factors: Factors, points: Floats, weighted: Floats) -> Floats:
        """(B, r, r) Σ Γ ∘ ∂²R/∂θ_j∂θ_k, from `weighted` = Γ ∘ R."""
        each = [np.broadcast_to(rate, weighted.shape) for rate in self.rates(factors, points)]
        rates = np.stack(each, axis=1).reshape(len(points), len(each), -1)
        result = (rates * weighted.reshape(len(points), 1, -1)) @ rates.mT
        if not self.logarithmic:
            result[:, -1, -1] = 0
        if self.first:
            rho = _rho(points).ravel()
            own = (weighted * factors.lags * (factors.lags - 1)).sum(axis=(1, 2, 3)) / rho**2
            result[:, 0, 0] = np.where(self.nonnegative & (rho < STRAIGHT), 0, own)
        return result


def _rho(points: Floats) -> Floats:
    rho = points[:, 0, None, None, None]
    return np.where(np.abs(rho) < TINY, TINY, rho)


def _power(rho: Floats, exponent: float) -> Floats:
    return np.sign(rho) * np.abs(rho) ** exponent
