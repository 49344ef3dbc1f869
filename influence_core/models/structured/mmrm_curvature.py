"""The second derivatives of V by mmrm's parameters, which its Kenward–Roger adjustment includes.

They are logs of standard deviations, and a correlation or Cholesky factor on an unbounded scale.
"""

from functools import partial

import numpy as np

from influence_core.arrays import Floats
from influence_core.models.structured.covariance import Covariance
from influence_core.models.structured.optimum import Optimum
from influence_core.models.structured.residuals import CompoundSymmetry, Unstructured

_STEP = 1e-3  # in standard errors


def mmrm_curvature(optimum: Optimum, axes: Floats) -> list[Floats]:
    """By stack, (P, m, m) Σ W_jk ∂²V/∂φ_j∂φ_k for mmrm's φ. Our θ has the covariance axes axes′."""
    point, as_mmrm = optimum.point, partial(_parameters, optimum.covariance)
    ups, downs = point + _STEP * axes.T, point - _STEP * axes.T
    up, down = (np.array([as_mmrm(each) for each in ends]) for ends in (ups, downs))
    slopes, bend = (up - down).T / (2 * _STEP), (up + down - 2 * as_mmrm(point)).sum(axis=0)
    # A straight line in φ is a curve in θ, with this second derivative.
    drift = -axes @ np.linalg.pinv(np.nan_to_num(slopes)) @ bend / _STEP**2
    found = []
    for stack, derivatives in zip(optimum.problem.stacks, optimum.derivatives, strict=True):
        matrices = stack.blocks.matrices
        own = matrices(ups) + matrices(downs) - 2 * matrices(point[None])
        found.append(own.sum(axis=0) / _STEP**2 + np.tensordot(drift, derivatives, 1))
    return found


def _parameters(covariance: Covariance, point: Floats) -> Floats:
    """φ, or any linear map of it; NaN where mmrm has none."""
    part, theta = covariance.residuals, covariance.natural(point)
    if isinstance(part, Unstructured):
        matrix = part.matrix(theta)
        if np.linalg.eigvalsh(matrix)[0] <= 0:
            return np.full(len(matrix) * (len(matrix) + 1) // 2, np.nan)
        factor = np.linalg.cholesky(matrix)
        spread = np.diag(factor)
        return np.append(
            np.log(spread), (factor / spread[:, None])[np.tril_indices(len(spread), -1)]
        )
    correlation = covariance.design.correlation
    assert correlation is not None
    rho = theta[0] / theta[1] if isinstance(part, CompoundSymmetry) else theta[0]
    logs = point[1:] if covariance.design.dispersion else np.log(theta[1:])
    if correlation.kind == "ar1":
        return np.append(rho / np.sqrt(1 - rho**2), logs)
    visits = np.bincount(correlation.grouping.codes).max()
    least = -1 / (visits - 1) if correlation.kind == "cs" else 0
    return np.append(np.log((rho - least) / (1 - rho)), logs)
