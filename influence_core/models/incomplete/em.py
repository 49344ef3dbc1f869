"""The E and M steps on sufficient statistics, for many parameter values at once.

The parameter is the (d, d) matrix T of mean cross-products of the completed rows. It stands for two
regressions: the incomplete predictors on the complete ones, and y on all predictors. With an
intercept that is the paper's joint normal model, conditional on the complete predictors, which
therefore need not be normal. The steps also take complex input, for complex-step derivatives.
"""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.errors import ModelError
from influence_core.models.incomplete.cases import Cases, Cells, Columns
from influence_core.progress import Progress

_TOLERANCE = 1e-12
_MAX_CONDITION = 1e10
MAX_CYCLES = 1500  # of three EM steps each


@dataclass(frozen=True)
class Parameters:
    """U sets of parameters. −2 log density of a completed row is z′Ωz plus a constant."""

    beta: np.ndarray  # (U, p)
    variance: np.ndarray  # (U,)
    precision: np.ndarray  # (U, k, d) the rows of Ω for the incomplete predictors


@dataclass(frozen=True)
class Filling:
    """What the E step does to each of c cells."""

    operator: np.ndarray  # (c, d, d) ẑ = operator @ z, (2.1)
    covariance: np.ndarray  # (c, k, k) of the missing values given the rest, (2.2)
    weights: np.ndarray  # (c,) σ² / var(y | observed predictors)

    def padded(self, columns: Columns) -> Floats:
        """(c, d, d) the covariance of a whole row."""
        padded = np.zeros(self.operator.shape)
        padded[:, columns.incomplete, columns.incomplete] = self.covariance
        return padded

    def log_determinants(self, missing: Mask) -> Floats:
        """(c,) of the covariance of the missing values."""
        return np.linalg.slogdet(self.covariance + ~missing[:, None] * np.eye(missing.shape[1]))[1]


def regress(moments: np.ndarray, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """β (U, p) and σ² (U,) from (U, d, d) moments, (2.5)."""
    x = columns.predictors
    beta = np.linalg.solve(moments[:, x, x], moments[:, x, -1:])[..., 0]
    return beta, moments[:, -1, -1] - np.einsum("uj,uj->u", beta, moments[:, x, -1])


def maximise(moments: np.ndarray, columns: Columns) -> Parameters:
    inverse = np.linalg.inv(moments[:, :-1, :-1])
    if columns.extra:
        beta, variance = regress(moments, columns)
    else:
        beta = np.einsum("ujk,uk->uj", inverse, moments[:, :-1, -1])
        variance = moments[:, -1, -1] - np.einsum("uj,uj->u", beta, moments[:, :-1, -1])
    residual = residual_operator(beta, columns)
    precision = (residual[:, columns.incomplete] / variance[:, None])[..., None] * residual[:, None]
    precision[..., :-1] += inverse[:, columns.incomplete]
    return Parameters(beta, variance, precision)


def residual_operator(beta: np.ndarray, columns: Columns) -> np.ndarray:
    """(U, d) the l with l′z = y − x′β."""
    operator = np.zeros((len(beta), columns.d), dtype=beta.dtype)
    operator[:, columns.predictors], operator[:, -1] = -beta, 1
    return operator


def fill(parameters: Parameters, cells: Cells, columns: Columns) -> Filling:
    """With m the missing columns: C = (Ω_mm)⁻¹ and ẑ = (I − CΩ) z."""
    precision, block = parameters.precision[cells.owners], columns.incomplete
    covariance = _masked_inverse(precision[..., block], cells.missing)
    change = covariance @ precision
    operator = np.zeros((len(change), columns.d, columns.d), dtype=change.dtype)
    operator[:, block] = -change
    operator += np.eye(columns.d)
    lost = np.einsum("ck,ck->c", precision[..., -1], change[..., -1])
    return Filling(operator, covariance, 1 - parameters.variance[cells.owners] * lost)


def expect(parameters: Parameters, cells: Cells, columns: Columns) -> np.ndarray:
    """(U, 2, d, d) by owner: Ẑ′Ẑ + Ĉ of (2.4), and Ẑ′ŴẐ of (5.1)."""
    filling = fill(parameters, cells, columns)
    products = filling.operator @ cells.products @ filling.operator.mT
    weighted = cells.total(products * filling.weights[:, None, None])
    block = columns.incomplete
    products[:, block, block] += filling.covariance * cells.sizes[:, None, None]
    return np.stack([cells.total(products), weighted], axis=1)


def _masked_inverse(matrices: np.ndarray, masks: Mask) -> np.ndarray:
    """Invert the masked block of each matrix; most blocks are far smaller than the matrix."""
    inverse, sizes = np.zeros_like(matrices), masks.sum(axis=1)
    for size in np.unique(sizes[sizes > 0]):
        chosen = np.flatnonzero(sizes == size)
        inside = np.nonzero(masks[chosen])[1].reshape(-1, size)
        block = chosen[:, None, None], inside[:, :, None], inside[:, None, :]
        inverse[block] = 1 / matrices[block] if size == 1 else np.linalg.inv(matrices[block])
    return inverse


def log_likelihood(cases: Cases, moments: Floats) -> float:
    """Of the observed part of z, given its complete predictors."""
    columns, patterns = cases.columns, cases.patterns
    parameters = maximise(moments[None], columns)
    filling = fill(parameters, patterns, columns)
    products = (filling.operator @ patterns.products @ filling.operator.mT).sum(axis=0)
    given, x = slice(columns.complete), slice(columns.d - 1)
    residual, variance = residual_operator(parameters.beta, columns)[0], parameters.variance[0]
    squares = (
        np.trace(np.linalg.solve(moments[x, x], products[x, x]))
        - np.trace(np.linalg.solve(moments[given, given], products[given, given]))
        + residual @ products @ residual / variance
    )
    spread = np.linalg.slogdet(moments[x, x])[1] - np.linalg.slogdet(moments[given, given])[1]
    seen, unseen = ~patterns.missing, filling.log_determinants(patterns.missing)
    by_pattern = (seen.sum(axis=1) + 1) * np.log(2 * np.pi) + spread + np.log(variance) - unseen
    return float(-(patterns.sizes @ by_pattern + squares) / 2)


def estimate(cases: Cases, start: Floats | None, progress: Progress) -> Floats:
    """T at the maximum, by EM with squared extrapolation (SQUAREM) that never loses likelihood."""
    moments = cases.patterns.products.sum(axis=0) / cases.n
    block = cases.columns.incomplete
    moments[block, block] += np.diag(cases.patterns.sizes @ cases.missing) / cases.n
    if start is not None and _condition(start) < _MAX_CONDITION:
        moments = start
    for cycle in range(MAX_CYCLES):
        progress(cycle / (cycle + 20), "Filling in missing values by EM")
        first = _step(cases, moments)
        second = _step(cases, first)
        whiten = whitener(second)
        change, bend = first - moments, second - 2 * first + moments
        size, curvature = (np.linalg.norm(whiten @ m @ whiten.T) for m in (change, bend))
        stride = max(
            float(size) / max(float(curvature), 1e-300), 1
        )  # about 1 / (1 − the rate of convergence)
        if size * stride < _TOLERANCE or size < noise(second):
            return second
        leap = moments + 2 * stride * change + stride**2 * bend
        moments = _better(cases, second, leap) if stride > 1.05 else second
    raise ModelError(
        f"EM did not converge in {3 * MAX_CYCLES:,} steps. {_scarcity(cases)} "
        "Leave out the predictor that is missing most often."
    )


def whitener(moments: Floats) -> Floats:
    """L⁻¹ for T = LL′: the norm of L⁻¹ ΔT L⁻′ is a relative change, whatever the units."""
    return np.linalg.inv(np.linalg.cholesky(moments))


def noise(moments: Floats) -> float:
    """The relative change that rounding alone causes in one step."""
    return 1e-15 * len(moments) * _condition(moments)


def _condition(moments: Floats) -> float:
    sizes = np.linalg.eigvalsh(moments)
    return float(sizes[-1] / sizes[0]) if sizes[0] > 0 else np.inf


def _step(cases: Cases, moments: Floats) -> Floats:
    if _condition(moments) > _MAX_CONDITION:
        raise _degenerate(cases, moments)
    parameters = maximise(moments[None], cases.columns)
    moments = expect(parameters, cases.patterns, cases.columns)[0, 0] / cases.n
    return (moments + moments.T) / 2


def _better(cases: Cases, safe: Floats, leap: Floats) -> Floats:
    if _condition(leap) > _MAX_CONDITION:
        return safe
    leap = _step(cases, leap)
    gain = log_likelihood(cases, leap) - log_likelihood(cases, safe)
    return leap if gain > -cases.n * noise(safe) else safe


def _degenerate(cases: Cases, moments: Floats) -> ModelError:
    direction = np.abs(np.linalg.eigh(moments)[1][cases.columns.complete :, 0])
    names = np.array((*cases.names, "the response"))[direction > 1e-3 * direction.max()]
    return ModelError(
        f"EM does not converge: the data allow an exact linear relation among {', '.join(names)} "
        f"and the complete predictors, so the likelihood has no maximum. {_scarcity(cases)} "
        "Leave one of these predictors out."
    )


def _scarcity(cases: Cases) -> str:
    seen = np.diag(cases.together)
    rarest = int(np.argmin(seen))
    return (
        f"{cases.complete_rows:,} of {cases.n:,} rows are complete, and {cases.names[rarest]} is "
        f"observed in {int(seen[rarest]):,}."
    )
