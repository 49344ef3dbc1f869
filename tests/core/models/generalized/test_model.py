import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import binom, expit, logsumexp, ndtr

import influence_core as ic
from influence_core.examples import EXAMPLES
from tests.catalogue import packaged
from tests.core.diagnostics.test_local import displacement_of, summit
from tests.simulated import multilevel

GRID = np.linspace(-6, 6, 121)
KINDS = {
    "logit": ("cbind(k, m - k) ~ x", {"family": "binomial"}),
    "probit": ("cbind(k, m - k) ~ x", {"family": "binomial", "link": "probit"}),
    "poisson": ("count ~ x + offset(log(w))", {"family": "poisson"}),
    "negative_binomial": ("burst ~ x + offset(log(w))", {"family": "negative_binomial"}),
}


def simulated(seed=0, groups=14, size=6):
    data, rng = multilevel(seed, groups, size, spread=0.4, slope=0.2), np.random.default_rng(seed)
    data["m"] = rng.integers(1, 6, len(data))
    data["k"] = rng.binomial(data.m, expit(data.y - 1))
    data["count"] = rng.poisson(data.w * np.exp(data.y / 2))
    data["burst"] = rng.negative_binomial(3, 3 / (3 + data.w * np.exp(data.y)))
    return data


def densities(kind, data, psi, x=None):
    """(n, grid) log f(y | b), for a random intercept b on a fixed grid."""
    eta = (psi[0] + psi[1] * (data.x.to_numpy() if x is None else x))[:, None] + GRID
    k, m, count, w = (data[name].to_numpy()[:, None] for name in ("k", "m", "count", "w"))
    if kind == "negative_binomial":
        y, size, odds = data.burst.to_numpy()[:, None], 1 / psi[3], psi[3] * w * np.exp(eta)
        return np.log(binom(y + size - 1, y)) + y * np.log(odds) - (y + size) * np.log1p(odds)
    if kind == "poisson":
        return stats.poisson.logpmf(count, w * np.exp(eta))
    return stats.binom.logpmf(
        k, m, np.clip((expit if kind == "logit" else ndtr)(eta), 1e-300, 1 - 1e-15)
    )


def joint(kind, data, psi, scheme=None, omega=0.0):
    """(groups, grid) log f(y, b)."""
    x = data.x.to_numpy() + (omega * data.x.std() if scheme == "covariate:x" else 0)
    rows = densities(kind, data, psi, x) * np.reshape(
        1 + omega if scheme == "case_weight" else 1, (-1, 1)
    )
    variance = psi[2] / np.reshape(1 + omega if scheme == "random_variance" else 1, (-1, 1))
    groups = np.equal.outer(np.unique(data.g), data.g.to_numpy())
    return groups @ rows - (np.log(2 * np.pi * variance) + GRID**2 / variance) / 2


def loglik(*arguments):
    return (logsumexp(joint(*arguments), axis=1) + np.log(GRID[1] - GRID[0])).sum()


@pytest.mark.parametrize("kind", ["logit", "probit", "poisson"])
def test_fit_and_deletion_against_plain_integration(kind):
    data, (formula, options) = simulated(), KINDS[kind]
    fit = ic.fit(f"{formula} + (1 | g)", data, **options)
    estimate, errors = np.append(fit.beta, fit.theta), fit.coefficients().std_error.to_numpy()
    assert fit.loglik == pytest.approx(loglik(kind, data, estimate), abs=2e-4)
    moves = 1e-3 * np.eye(3)
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [
            sum(s * t * loglik(kind, data, estimate + s * a + t * b) for s, t in corners)
            for a in moves
        ]
        for b in moves
    ]
    assert_allclose(
        fit.covariance, np.linalg.inv(-np.array(hessian) / 4e-6)[:2, :2], rtol=2e-3, atol=1e-5
    )
    for level, labels in (("g", data.g), ("row", data.index + 1), ("c", data.c)):
        table, deleted = fit.deletion(level), fit.deleted_estimates(level).filter(like="beta:")
        unit = table.cook_beta_actual.idxmax()
        rest = data[labels != int(table.unit[unit])]
        best = summit(
            lambda psi, rest=rest: loglik(kind, rest, psi), estimate, np.full_like(estimate, 0.02)
        )
        assert_allclose((deleted.iloc[unit] - best[:2]) / errors, 0, atol=5e-4)


@pytest.mark.parametrize("displacement", ["q", "likelihood"])
@pytest.mark.parametrize(
    ("kind", "scheme"),
    [
        ("logit", "case_weight"),
        ("probit", "covariate:x"),
        ("poisson", "random_variance"),
        ("negative_binomial", "case_weight"),
        ("negative_binomial", "covariate:x"),
    ],
)
def test_curvature_against_finite_differences(kind, scheme, displacement):
    data, (formula, options) = simulated(size=4), KINDS[kind]
    fit = ic.fit(f"{formula} + (1 | g)", data, points=25, **options)
    level = "g" if scheme == "random_variance" else "row"
    local, estimate = (
        fit.local_influence(scheme, level, displacement=displacement),
        np.append(fit.beta, fit.theta),
    )
    at_fit = joint(kind, data, estimate)
    masses = np.exp(at_fit - logsumexp(at_fit, axis=1, keepdims=True))

    def value(psi, omega):
        if displacement == "q":
            return (masses * joint(kind, data, psi, scheme, omega)).sum()
        return loglik(kind, data, psi, scheme, omega)

    moves = (step * local.table.h_max.to_numpy() for step in (0.01, -0.01))
    total = sum(
        displacement_of(value, estimate, np.full_like(estimate, 0.02), omega) for omega in moves
    )
    assert total / 0.01**2 == pytest.approx(local.c_max, rel=5e-3)


@pytest.mark.parametrize("random", ["+ (1 | g) + (1 | c)", "+ (1 | top/g)", "+ (x | g)", ""])
def test_deletions_are_refits(random):
    data, formula = simulated(1, 8, size=3), f"count ~ x + offset(log(w)) {random}"
    fit = ic.fit(formula, data, family="poisson", points=1)
    for level, labels in (("g", data.g), ("row", data.index + 1)):
        table, deleted = fit.deletion(level), fit.deleted_estimates(level)
        for unit in table.cook_beta_actual.nlargest(2).index:
            refit = ic.fit(
                formula, data[labels != int(table.unit[unit])], family="poisson", points=1
            )
            ours = deleted.iloc[unit]
            assert_allclose(ours.filter(like="beta:").astype(float), refit.beta, atol=5e-5)
            assert_allclose(ours.filter(like="theta:").astype(float), refit.theta, atol=1e-4)
            assert_allclose(
                ours.filter(like="se:").astype(float), refit.coefficients().std_error, 1e-3
            )


def test_sampled_expectations_are_seeded_and_show_their_error():
    fits = [
        ic.fit("count ~ x + (1 | g) + (1 | c)", simulated(), family="poisson") for _ in range(2)
    ]
    first, second = (fit.local_influence("case_weight", "row").table for fit in fits)
    pd.testing.assert_frame_equal(first, second)
    assert 0 < first.m0_error.max() < first.m0.max() / 10


def test_epilepsy():
    fit = ic.fit(EXAMPLES["epilepsy"].formula, packaged("epilepsy"), family="poisson")
    assert_allclose(fit.beta, [-1.361, 0.885, -0.927, 0.474, -0.265, 0.337], atol=1e-3)
    assert_allclose(np.sqrt(fit.theta), [0.502, 0.729], atol=1e-3)
    assert fit.loglik == pytest.approx(-655.6815, abs=2e-4)
    lists = {
        "random_variance": (
            0.0717,
            {135: 0.1238, 225: 0.1127, 232: 0.0859, 227: 0.0842, 112: 0.0802},
        ),
        "random_variance:(Intercept)": (
            0.0883,
            {225: 0.1693, 232: 0.1288, 112: 0.1247, 227: 0.0958},
        ),
    }
    for scheme, (benchmark, patients) in lists.items():
        local = fit.local_influence(scheme)
        over = local.table[local.table.m0 > local.benchmark]
        assert local.benchmark == pytest.approx(benchmark, abs=1e-4)
        assert dict(zip(over.unit.astype(int), over.m0, strict=True)) == pytest.approx(
            patients, abs=1e-4
        )


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("I(x > 0) ~ x + (1 | g)", "binomial", "[Ss]eparat"),
        ("I(g > 6) ~ x + (1 | g)", "binomial", "never varies"),
        ("I(count + 0.5) ~ x + (1 | g)", "poisson", "whole"),
        ("I(count - 3) ~ x + (1 | g)", "poisson", "negative|0 or more"),
        ("count ~ x + (1 | g)", "binomial", "0 or 1"),
    ],
)
def test_refusals(formula, family, message):
    with pytest.raises(ic.InfluenceError, match=message):
        ic.fit(formula, simulated(), family=family)


def test_overdispersion_and_unavailable_schemes():
    data = simulated()
    data["count"] = np.random.default_rng(0).negative_binomial(0.7, 0.05, len(data))
    fit = ic.fit("count ~ x + (1 | g)", data, family="poisson")
    assert any("dispers" in warning for warning in fit.warnings)
    with pytest.raises(ic.ModelError, match="no error variance"):
        fit.local_influence("error_variance")
