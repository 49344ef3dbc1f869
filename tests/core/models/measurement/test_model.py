"""Against the paper's formulas, written out with dense matrices."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from tests.catalogue import packaged, shared
from tests.simulated import multilevel

LAMBDA = np.array([[0, 0, 0], [0, 0.1, 0.02], [0, 0.02, 0.05]])
KNOWN = {
    "error_covariance": {"x": {"x": 0.1, "u": 0.02}, "u": {"u": 0.05}},
    "restrictions": {"R": [[0, 1, 1], [1, 0, 0]], "r": [1.2, 0.5], "W": [[0.5, 0.1], [0.1, 2]]},
    "ridge": 0.7,
}
R, r, W = (np.array(KNOWN["restrictions"][key], dtype=float) for key in "RrW")
FORMULA = "y ~ x + u + (1 | g) + (1 | c)"


def dense(data, full=None, gamma=None):
    """The fixed-point iteration of section 2. `full` gives the groups, if some are gone."""
    full = data if full is None else full
    X, y, n = np.column_stack([np.ones(len(data)), data.x, data.u]), data.y.to_numpy(), len(data)
    parts = [np.equal.outer(data[f].to_numpy(), np.unique(full[f])) * 1.0 for f in "gc"]
    U, sizes = np.hstack(parts), [part.shape[1] for part in parts]
    ratios, Wi = np.ones(2) if gamma is None else gamma, np.linalg.inv(W)
    for _ in range(5000):
        S = np.diag(np.repeat(ratios, sizes))
        C = np.linalg.inv(np.eye(n) + U @ S @ U.T)
        A = X.T @ C @ X + R.T @ Wi @ R - np.trace(C) * LAMBDA + 0.7 * np.eye(3)
        beta = np.linalg.solve(A, X.T @ C @ y + R.T @ Wi @ r)
        e, miss, noise = y - X @ beta, r - R @ beta, beta @ LAMBDA @ beta
        s2 = (e @ C @ e - np.trace(C) * noise + miss @ Wi @ miss + 0.7 * beta @ beta) / (n + 2)
        new = []
        for ratio, Ui in zip(ratios, parts, strict=True):
            D = ratio * Ui.T @ C
            new.append((np.sum((D @ e) ** 2) - np.sum(D**2) * noise) / np.trace(D @ Ui) / s2)
        if np.allclose(new, ratios, rtol=1e-10, atol=0):
            break
        ratios = np.array(new)
    b, theta = S @ U.T @ C @ e, np.append(ratios, 1) * s2
    return SimpleNamespace(**locals())


@pytest.fixture(scope="module")
def case():
    data = multilevel(1, groups=9, size=5, slope=0)
    data["y"] += np.random.default_rng(0).normal(size=len(data))
    return data, ic.fit(FORMULA, data, **KNOWN), dense(data)


def distances(d, beta_move, b_move):
    fixed, random = d.X @ beta_move, d.U @ b_move
    values = {
        "cook_beta": beta_move @ d.A @ beta_move,
        "cook_random": b_move @ (d.U.T @ d.U + np.linalg.inv(d.S)) @ b_move,
        "cook_conditional": np.sum((fixed + random) ** 2),
        "conditional_fixed": fixed @ fixed,
        "conditional_random": random @ random,
        "conditional_cross": 2 * fixed @ random,
    }
    return {key: value / d.s2 for key, value in values.items()}


def test_estimates_solve_the_papers_equations(case):
    _, fit, d = case
    assert_allclose(fit.beta, d.beta, rtol=1e-6)
    assert_allclose(fit.theta, d.theta, rtol=1e-6)
    assert_allclose(pd.concat(fit.random_effects().values()).iloc[:, 0], d.b, atol=1e-6)


def test_leverages_and_residuals(case):
    _, fit, d = case
    table, hat = fit.deletion("row"), d.X @ np.linalg.solve(d.A, d.X.T @ d.C)
    P, v = d.C - d.C @ hat, d.C @ d.e
    t2 = v**2 / (v @ v)
    assert_allclose(table.leverage_fixed, np.diag(hat), atol=1e-6)
    assert_allclose(table.leverage_effects, 1 - np.diag(d.C), atol=1e-6)
    assert_allclose(table.leverage_total, 1 - np.diag(P), atol=1e-6)
    assert_allclose(table.residual, v / np.sqrt((d.s2 + d.noise) * np.diag(P)), atol=1e-6)
    assert_allclose(table.residual_f, (d.n - 1) * t2 / (1 - t2), atol=1e-5)


@pytest.mark.parametrize("level", ["row", "g", "d"])
def test_deletion(case, level):
    data, fit, d = case
    table, deleted = fit.deletion(level), fit.deleted_estimates(level)
    P = d.C - d.C @ d.X @ np.linalg.solve(d.A, d.X.T @ d.C)
    for unit, label in enumerate(table.unit[:5]):
        out = (data.index + 1 if level == "row" else data[level]).to_numpy() == int(label)
        shift = np.linalg.solve(P[np.ix_(out, out)], (d.C @ d.e)[out])
        update = (
            -np.linalg.solve(d.A, d.X.T @ d.C[:, out] @ shift),
            -d.S @ d.U.T @ P[:, out] @ shift,
        )
        refit = dense(data[~out], data, d.ratios)
        for version, moves in {
            "type1": update,
            "actual": (refit.beta - d.beta, refit.b - d.b),
        }.items():
            for key, value in distances(d, *moves).items():
                assert table[f"{key}_{version}"][unit] == pytest.approx(value, rel=1e-4, abs=1e-7)
        assert_allclose(deleted.filter(like="theta:").iloc[unit], refit.theta, rtol=1e-5)
        errors = fit.model.refit(fit.model.design.take(~out)).estimates.errors
        assert_allclose(deleted.filter(like="se:").iloc[unit], errors, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "formula", "weights"),
    [
        ("sleepstudy", "Reaction ~ Days + (Days | Subject)", None),
        ("Pastes", "strength ~ 1 + (1 | batch/cask)", None),
        ("Dyestuff2", "Yield ~ 1 + (1 | Batch)", None),
        (None, "y ~ x + offset(u) + (1 | g) + (1 | c)", "w"),
        (None, "y ~ x + u", "w"),
    ],
)
def test_without_error_ridge_or_restriction_it_is_the_ordinary_model(name, formula, weights):
    data = packaged(name) if name else multilevel(2)
    ours, plain = (ic.fit(formula, data, weights=weights, ridge=k) for k in (0, None))
    assert ours.loglik == pytest.approx(plain.loglik, abs=1e-7)
    assert_allclose(ours.covariance, plain.covariance, rtol=1e-5)
    assert_allclose(ours.theta, plain.theta, rtol=1e-5, atol=1e-9)
    columns = ["leverage", "cook_beta_actual", "cook_beta_type1", "cook_theta_actual"]
    for level in (None, "row"):
        for column in (*columns, "likelihood_distance"):
            assert_allclose(ours.deletion(level)[column], plain.deletion(level)[column], 1e-4, 1e-6)


def test_standard_errors_match_the_spread_of_simulated_estimates():
    rng = np.random.default_rng(5)
    g, z = np.repeat(np.arange(40), 10), rng.normal(size=400)
    fits = []
    for _ in range(200):
        y = 50 + 2 * z + rng.normal(size=40)[g] + rng.normal(size=400)
        data = pd.DataFrame({"g": g, "y": y, "x": z + 0.45 * rng.normal(size=400)})
        fit = ic.fit("y ~ x + (1 | g)", data, error_variance={"x": 0.45**2})
        fits.append((fit.beta["x"], fit.covariance.loc["x", "x"]))
    slopes, variances = np.transpose(fits)
    assert slopes.mean() == pytest.approx(2, abs=0.02)
    assert np.sqrt(variances.mean()) == pytest.approx(slopes.std(), rel=0.12)


def test_real_estate():
    errors = dict.fromkeys(["house_age", "mrt_distance", "latitude", "longitude"], 0.001)
    formula = "price ~ 0 + house_age + mrt_distance + stores + latitude + longitude + (1 | year)"
    data = ic.read_table(shared("data/papers/real_estate.csv"))
    fit = ic.fit(formula, data, error_variance=errors)
    assert_allclose(fit.beta, [-0.2557, -0.0055, 1.3125, -25.488, 5.587], rtol=1e-4, atol=5e-5)
    assert_allclose(fit.theta, [1.78, 83.86], atol=5e-3)
    assert "cannot be trusted" in fit.warnings[0] and "of latitude" in fit.warnings[0]
    table = fit.deletion("row").set_index("unit")
    for column in ("leverage_fixed", "leverage_total"):
        assert list(table.index[table[column] > 3 * table[column].mean()]) == [
            9,
            117,
            250,
            256,
            348,
        ]
    for column in ("cook_beta_type1", "cook_random_type1", "cook_conditional_actual"):
        assert table[column].idxmax() == 271


def test_inputs_in_other_forms(case):
    data = case[0]
    by_share = ic.fit(FORMULA, data, reliability={"x": 0.9})
    plain = ic.fit(FORMULA, data, error_variance={"x": 0.1 * data.x.var()})
    assert_allclose(by_share.beta, plain.beta)
    typed = ic.fit(FORMULA, data, reliability={"x": 0.9}, restrictions="2*x = 1e-1 - u, sd 0.2")
    matrices = {"R": [[0, 2, 1]], "r": [0.1], "W": 0.04 / plain.theta.iloc[-1]}
    assert_allclose(
        typed.beta, ic.fit(FORMULA, data, reliability={"x": 0.9}, restrictions=matrices).beta
    )
    k = 3 * plain.theta.iloc[-1] / (plain.beta @ plain.beta)
    automatic, by_hand = (
        ic.fit(FORMULA, data, reliability={"x": 0.9}, ridge=v) for v in ("auto", k)
    )
    assert_allclose(automatic.beta, by_hand.beta)


def test_exhibits(case):
    data, fit, d = case
    exhibits = fit.exhibits()
    plain = ic.fit(FORMULA, data, error_covariance=KNOWN["error_covariance"])
    assert_allclose(exhibits["estimators"]["Corrected score"][:3], plain.beta, rtol=1e-6)
    assert_allclose(exhibits["estimators"]["Restricted ridge"][:3], d.beta, rtol=1e-6)
    restricted = ic.fit(FORMULA, data, **(KNOWN | {"ridge": None}))
    mse = exhibits["mse"].set_index("Estimator")
    assert mse.MSE["Restricted"] == pytest.approx(np.trace(restricted.covariance))
    assert list(mse["Squared bias"] > 0) == [False, False, True, True]
    assert exhibits["ridge_trace"].x[0] == pytest.approx(
        restricted.beta.x * data.x.std(ddof=0), 1e-2
    )


def test_units_and_row_order_do_not_matter(case):
    data = case[0]
    other = data.assign(x=data.x * 1e4 + 1e7, y=data.y / 50 + 3).iloc[::-1]
    tables = [ic.fit(FORMULA, d, reliability={"x": 0.9}).deletion("g") for d in (data, other)]
    assert_allclose(*(table.filter(like="cook_") for table in tables), rtol=1e-4)


def test_a_lost_coefficient_is_named(case):
    data = case[0].assign(only=lambda d: d.g == 2)
    table = ic.fit("y ~ x + only + (1 | g)", data, reliability={"x": 0.9}).deletion("g")
    assert "onlyTRUE cannot be estimated" in table.status[2]
    assert np.isfinite(table.cook_beta_actual[2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error_variance": {"xx": 1}}, "Did you mean 'x'"),
        ({"error_variance": {"x": -1}}, "negative"),
        ({"error_variance": {"x": 0.7}}, "that of x, is more than"),
        ({"reliability": {"x": 80}}, "share above 0"),
        ({"error_covariance": {"x": {"u": 0.1}}}, "not a covariance matrix"),
        ({"restrictions": "x + u = 1"}, "needs a positive variance"),
        ({"restrictions": "x + = 1, variance 1"}, "incomplete"),
        ({"restrictions": {"R": [[1, 2]], "r": [1]}}, "3 columns"),
        ({"ridge": -1}, "0 or more"),
    ],
)
def test_refusals(case, options, message):
    with pytest.raises(ic.ModelError, match=message):
        ic.fit(FORMULA, case[0], **options)


def test_an_error_prone_predictor_may_not_enter_another_term(case):
    with pytest.raises(ic.ModelError, match="also enters x:u"):
        ic.fit("y ~ x * u + (1 | g)", case[0], reliability={"x": 0.9})
