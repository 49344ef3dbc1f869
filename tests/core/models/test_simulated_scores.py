"""The residuals that the verdict simulates, against dense formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import influence_core as ic
from benchmarks.verdict import CROSSED, SLOPES, simulate
from influence_core.models.simulation import Draws


def covariance_of_effects(fit):
    """ZDZ′, from the reported variances."""
    design, theta, total = fit.model.design, iter(fit.theta), 0
    for term in design.terms:
        block = np.zeros((len(term.names),) * 2)
        for i, j in zip(*np.triu_indices(len(block)), strict=True):
            block[i, j] = block[j, i] = next(theta)
        codes = term.grouping.codes
        total = total + term.z @ block @ term.z.T * (codes[:, None] == codes)
    return total


@pytest.mark.parametrize("formula", [SLOPES, CROSSED])
def test_gaussian_scores_are_qy_and_have_covariance_q(formula):
    data = simulate(0, "gaussian", formula, equal=True).head(90)
    fit = ic.fit(formula, data)
    x, variance = fit.model.design.x, fit.theta.iloc[-1]
    inverse = np.linalg.inv(covariance_of_effects(fit) / variance + np.eye(90))
    q = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
    simulator = fit.model.simulator()
    assert_allclose(simulator.observed(False).scores[:, 0], q @ data.y / variance**0.5, atol=1e-8)
    draws = Draws(np.arange(90.0), 0)
    drawn = np.hstack([simulator.drawn(draws, 200, False).scores for _ in range(100)])
    sums = np.kron(np.eye(10), np.ones(9))  # by group, where the effects show most
    assert_allclose((sums @ drawn).var(axis=1), np.diag(sums @ q @ sums.T), rtol=0.05)


@pytest.mark.parametrize("formula", [SLOPES, CROSSED])
def test_poisson_scores_are_those_at_the_joint_mode(formula):
    data = simulate(0, "counts", formula, equal=True).head(90)
    fit = ic.fit(formula, data, family="poisson", points=1)
    values, vectors = np.linalg.eigh(covariance_of_effects(fit))
    effects = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-9]
    columns, y = np.hstack([fit.model.design.x, effects]), data.y.to_numpy()
    penalty = np.diag(np.arange(columns.shape[1]) >= 3) * 1.0

    def loss(b):
        mean = np.exp(columns @ b)
        return (mean - y * np.log(mean)).sum() + b @ penalty @ b / 2, columns.T @ (
            mean - y
        ) + penalty @ b

    mean = np.exp(columns @ minimize(loss, np.zeros(len(penalty)), jac=True).x)
    found = fit.model.simulator().observed(True)
    assert_allclose(found.scores[:, 0], y - mean, atol=5e-3)
    hat = mean * np.diag(
        columns @ np.linalg.solve(columns.T @ (mean[:, None] * columns) + penalty, columns.T)
    )
    deviance = 2 * (y * np.log(np.maximum(y, 1) / mean) - y + mean)
    expected = deviance + hat / (1 - hat) * (y - mean) ** 2 / mean
    assert_allclose(found.standardized[:, 0] ** 2, expected, rtol=0.03, atol=1e-3)
