"""The short cuts of the likelihood kernels, against the plain ways to the same numbers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from influence_core.models.likelihood.batched_laplace import LaplaceSearch
from influence_core.numerics.bfgs import bfgs_together


@pytest.fixture(scope="module")
def problem():
    """Binary rows in no order, in groups of 1 to 40."""
    rng = np.random.default_rng(0)
    g = rng.permutation(np.repeat(np.arange(20), [1, 2, 40, *rng.integers(3, 20, 17)]))
    x, u = rng.normal(size=(2, len(g)))
    y = (rng.logistic(size=len(g)) < x + rng.normal(size=20)[g]).astype(int)
    data = pd.DataFrame({"y": y, "x": x, "u": u, "g": g})
    return ic.fit("y ~ x + (x + u | g)", data, family="binomial", points=1).model.problem


@pytest.mark.parametrize(
    ("points", "spread", "weights", "quick"),
    [
        (2, 1, [1], True),
        (7, 1, [1, 1, 0], True),
        (9, 2, [1], True),
        (5, 1, [1, 0.5], False),
        (9, 60, [1], False),  # the products of odds would overflow
    ],
)
def test_products_of_odds_give_the_sums_over_nodes(problem, points, spread, weights, quick):
    rng = np.random.default_rng(points)
    marginal = replace(
        problem.marginal(points), weights=1.0 * rng.choice(weights, problem.layout.n)
    )
    parameters = np.append([0.3, -0.5], spread * rng.normal(size=6))
    plain, found = (marginal.integral(parameters, by_weight=flag) for flag in (True, False))
    assert np.isnan(found.weights).all() == quick
    assert np.isfinite(plain.value)
    for part in ("value", "eta", "loadings"):
        assert_allclose(getattr(found, part), getattr(plain, part), atol=1e-10)


def test_modes_are_found_after_a_leap_in_the_variances(problem):
    search = LaplaceSearch(problem.batched, np.ones((problem.layout.n, 1)), None)
    for spread in (0.1, 20.0, 0.5):
        parameters = np.array([0.3, -0.5, spread, 0, 0, spread, 0, spread])
        found, plain = search(parameters[None]), problem.marginal(1)(parameters)
        assert_allclose(np.append(*found), np.append(*plain), atol=1e-7)


def test_searches_that_leave_the_batch_keep_their_places():
    tops = np.random.default_rng(0).normal(size=(9, 2)) * np.geomspace(0.01, 30, 9)[::-1, None]
    left = [tops]

    def objectives(points):
        heights = np.sqrt(1 + (points - left[-1]) ** 2)
        return -heights.sum(axis=1), (left[-1] - points) / heights

    def keep(chosen):
        left.append(left[-1][chosen])

    found = bfgs_together(objectives, 0 * tops, np.tile(np.eye(2), (9, 1, 1)), 1e-7, 200, 2, keep)
    assert len(left) > 2 and found.converged.all()
    assert_allclose(found.points, tops, atol=1e-6)
