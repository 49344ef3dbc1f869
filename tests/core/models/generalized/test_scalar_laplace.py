"""The kernel for one effect in each group, against quadrature with one point."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import influence_core as ic


@pytest.mark.parametrize(
    ("response", "family", "link", "term", "groups"),
    [
        ("binary", "binomial", "logit", "1", 50),  # enough for sparse sums
        ("binary", "binomial", "cloglog", "0 + x", 8),
        ("count", "poisson", "log", "1", 8),
        ("share", "beta", "logit", "1", 8),
        ("grade", "ordinal", "logit", "0 + x", 8),
        ("grade", "ordinal", "probit", "1", 8),
    ],
)
def test_batches_match_the_general_kernel_after_leaps(response, family, link, term, groups):
    rng = np.random.default_rng(0)
    g = rng.integers(groups, size=8 * groups)
    x = rng.normal(size=len(g))
    latent = 0.5 * x + rng.normal(size=groups)[g] + rng.normal(size=len(g))
    columns = {
        "binary": 1 * (latent > 0),
        "count": rng.poisson(np.exp(latent)),
        "share": 1 / (1 + np.exp(-latent)),
        "grade": np.digitize(latent, [-1, 0, 1]),
    }
    data = pd.DataFrame({**columns, "x": x, "g": g})
    fit = ic.fit(f"{response} ~ x + ({term} | g)", data, family=family, link=link, points=1)
    problem, fitted = fit.model.problem, fit.model.optimum.parameters
    weights = np.column_stack([np.ones(len(g)), g != 0, rng.uniform(size=len(g))])
    assert problem.scalar is not None
    search = problem.search(weights)
    for spread in (0.1, 12.0, 0.0, -0.7):
        points = fitted + 0.2 * rng.normal(size=(3, len(fitted)))
        points[:, problem.p] = spread
        found, by_weight = np.column_stack(search(points)), search.by_row()[0]
        for b, point in enumerate(points):
            plain = replace(problem.marginal(1), weights=weights[:, b])
            assert_allclose(found[b], np.append(*plain(point)), atol=1e-7)
            assert_allclose(by_weight[:, b], plain.integral(point).weights, rtol=1e-7, atol=1e-7)
