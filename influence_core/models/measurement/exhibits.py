"""The four estimators side by side, their mean squared errors, and the ridge trace."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from influence_core.arrays import Floats
from influence_core.models.measurement.likelihood import Solution
from influence_core.models.results import Estimates, Exhibit

ESTIMATORS = {
    (False, False): "Corrected score",
    (True, False): "Restricted",
    (False, True): "Ridge",
    (True, True): "Restricted ridge",
}
_TRACED = 12


def estimators(fits: Mapping[str, Estimates], k: float) -> Exhibit:
    first = next(iter(fits.values()))
    frame = pd.DataFrame({"Parameter": [*first.beta_names, *first.theta_names]})
    for name, fit in fits.items():
        frame[name] = np.append(fit.beta, fit.theta)
    words = f"Each is fitted with its own variances. Ridge uses k = {k:.4g}."
    return Exhibit("estimators", "The estimators side by side", words, "table", frame)


def mean_squared_errors(unbiased: Solution, k: float) -> Exhibit:
    """Section 2.2, with the fit without ridge standing in for the true parameters."""
    problem, beta = unbiased.problem, unbiased.beta[0]
    transform, inner = problem.transform, np.s_[:-1, :-1]
    corrected = unbiased.observed[0] - unbiased.trace[0] * problem.errors
    # β′Z′V⁻²Zβ, estimated through E(y′V⁻²y) as in the proof of Theorem 2.1.
    response = np.append(problem.inverse @ problem.to_beta[:, -1], 1)
    printed = response @ unbiased.weighted_square[0] @ response * problem.errors[inner]
    records = []
    for (restricted, ridge), name in ESTIMATORS.items():
        if restricted and not len(problem.assumptions.targets):
            continue
        prior = problem.restricted * restricted
        gram = (corrected + prior)[inner]
        bread = transform @ np.linalg.inv(gram + k * ridge * transform.T @ transform)
        variance = np.trace(bread @ unbiased.score_variance(prior)[0] @ bread.T)
        bias = float(np.sum((k * ridge * bread @ transform.T @ beta) ** 2))
        paper = np.trace(bread @ (printed + unbiased.variance[0] * gram) @ bread.T)
        records.append((name, variance, bias, variance + bias, paper + bias))
    columns = ["Estimator", "Variance", "Squared bias", "MSE", "MSE by Theorem 2.1"]
    words = (
        "Asymptotic, and summed over the coefficients, so it depends on their units. Smaller is "
        "better. The last column uses the paper's covariance, which omits a source of variation."
    )
    return Exhibit(
        "mse", "Mean squared errors", words, "table", pd.DataFrame(records, columns=columns)
    )


def ridge_trace(unbiased: Solution, marks: dict[str, float]) -> Exhibit:
    problem = unbiased.problem
    transform, form = problem.transform, unbiased.form[0]
    grid = np.geomspace(min(marks.values()) / 100, max(marks.values()) * 1000, 120)
    penalty = transform.T @ problem.to_beta
    systems = form[:-1, :-1] + grid[:, None, None] * penalty[:, :-1]
    deltas = np.linalg.solve(systems, (form[:-1, -1] - grid[:, None] * penalty[:, -1])[..., None])
    paths = deltas[..., 0] @ transform.T + problem.to_beta[:, -1]
    spreads = problem.design.x.std(axis=0)
    shown = np.flatnonzero(spreads > 0) if spreads.any() else np.arange(problem.p)
    lines = {problem.design.x_names[j]: paths[:, j] * (spreads[j] or 1) for j in shown[:_TRACED]}
    frame = pd.DataFrame({"Ridge parameter, k": grid, **lines})
    words = (
        "Each coefficient times its predictor's standard deviation, as k grows with the variances "
        "held fixed. A good k is the smallest at which the lines settle."
    )
    return Exhibit("ridge_trace", "Ridge trace", words, "lines", frame, True, marks)


def condition_number(found: Solution, true_x: Floats) -> float:
    """√(λ_max / λ_min) of Ẑ′V⁻¹Ẑ."""
    problem = found.problem
    z = true_x * problem.root[:, None]
    mixed = (problem.effect_matrix.T @ z).reshape(problem.blocks, problem.size, -1)
    gram = z.T @ z - np.einsum("gsi,gsj->ij", mixed, found.k[0] @ mixed)
    return float(np.sqrt(np.linalg.cond(gram)))
