"""Every measure against its definition, evaluated with dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from influence_core.deletion.outcome import Depth
from influence_core.design import units_for
from tests.dense import Dense, brute_force
from tests.simulated import multilevel

MODELS = {
    "slopes": "y ~ x + u + (x | g)",
    "three levels": "y ~ x + (x | top) + (x | g)",
    "four levels, reused ids": "y ~ x + (1 | top/g/sub)",
    "crossed": "y ~ x + (x | g) + (1 | c)",
    "nested and crossed": "y ~ x + offset(u) + (1 | top/g) + (1 | c) + (1 | d)",
    "two terms of one factor": "y ~ x + (x || g)",
    "regression": "y ~ x + u",
}


def fitted(name, method):
    weights = "w" if method == "reml" else None
    fit = ic.fit(MODELS[name], multilevel(4, groups=21), method=method, weights=weights)
    assert not fit.singular
    return fit, Dense(fit.model.design, fit.theta.to_numpy(), method == "reml")


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("name", MODELS)
def test_update_formulas(name, method):
    fit, dense = fitted(name, method)
    assert fit.loglik == pytest.approx(dense.loglik(), abs=1e-8)
    assert_allclose(fit.covariance, dense.covariance, rtol=1e-8, atol=1e-12)
    assert_allclose(fit.variances().std_error ** 2, np.diag(np.linalg.inv(dense.metric)), rtol=1e-5)
    for level in ("row", "g", "top", "c"):
        units = units_for(fit.model.design, level)
        measures = fit.model.deletion(units, Depth.APPROXIMATE).measures
        for unit in {0, len(units) - 1, int(np.argmax(measures["cook_theta_type2"]))}:
            for key, value in dense.updates(np.flatnonzero(units.codes == unit)).items():
                assert measures[key][unit] ** 0.5 == pytest.approx(value**0.5, abs=3e-5), key


@pytest.mark.parametrize("name", MODELS)
def test_leverage_and_residuals(name):
    fit, dense = fitted(name, "reml")
    rows, errors = fit.deletion("row"), dense.theta[-1] * dense.a[-1]
    fixed = dense.x @ dense.covariance @ dense.x.T @ dense.vi
    random = (dense.v - errors) @ dense.vi @ (np.eye(fit.n) - fixed)
    expected = {
        "leverage": np.diag(dense.p) / np.diag(dense.vi),
        "residual": dense.r / np.sqrt(np.diag(dense.q)),
        "residual_marginal": dense.e,
        "residual_conditional": errors @ dense.r,
        "leverage_fixed": np.diag(fixed),
        "leverage_random": np.diag(random),
        "leverage_total": np.diag(fixed + random),
    }
    for key, values in expected.items():
        assert_allclose(rows[key], values, atol=1e-9, err_msg=key)
    sums = np.bincount(fit.data.c, expected["leverage"])
    assert_allclose(fit.deletion("c").leverage, sums, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "method", "level"),
    [
        ("slopes", "ml", "row"),
        ("slopes", "reml", "g"),
        ("three levels", "ml", "top"),
        ("crossed", "reml", "row"),
        ("crossed", "ml", "d"),
        ("regression", "reml", "row"),
        ("regression", "ml", "g"),
    ],
)
def test_measures_of_actual_deletion(name, method, level):
    fit, dense = fitted(name, method)
    design, reml, p = fit.model.design, method == "reml", len(fit.beta)
    table, units = fit.deletion(level, coefficients=["x"]), units_for(design, level)
    for unit in (1, int(table.cook_beta_actual.idxmax())):
        own = units.codes == unit
        without = brute_force(design.take(~own), reml)
        move, shift = without.beta - dense.beta, without.theta - dense.theta
        relative = dense.information @ without.covariance
        there = Dense(design, without.theta, reml)
        errors = (dense.y - dense.x @ without.beta)[own]
        expected = {
            "cook_beta_actual": move @ dense.information @ move,
            "cook_theta_actual": shift @ dense.metric @ shift,
            "cook_chosen": move[1] ** 2 / dense.covariance[1, 1],
            "cook_beta_per_coefficient": move @ dense.information @ move / p,
            "mdffits": move @ np.linalg.solve(without.covariance, move) / p,
            "covratio": np.linalg.det(relative),
            "covtrace": abs(np.trace(relative) - p),
            "likelihood_distance": 2 * (dense.loglik() - there.loglik(without.beta)),
            "press": errors @ errors,
            "dfbetas:x": -move[1] / without.covariance[1, 1] ** 0.5,
            f"relative_change:{fit.theta.index[0]}": shift[0] / dense.theta[0],
        }
        if level == "row":
            expected["residual_press"] = errors[0]
            expected["residual_deletion"] = there.r[unit] / there.q[unit, unit] ** 0.5
        for key, value in expected.items():
            assert table[key][unit] == pytest.approx(value, rel=2e-5, abs=5e-6), key


def test_regression_by_reml_gives_the_textbook_measures():
    data = multilevel(4)
    x = np.column_stack([np.ones(len(data)), data.x])
    hat = np.diag(x @ np.linalg.pinv(x))
    residuals = data.y - x @ np.linalg.lstsq(x, data.y)[0]
    t = residuals / np.sqrt(residuals @ residuals / (len(x) - 2) * (1 - hat))
    table = ic.fit("y ~ x", data, method="reml").deletion()
    assert_allclose(table.leverage, hat)
    assert_allclose(table.cook_beta_per_coefficient, t**2 * hat / (1 - hat) / 2)
    assert_allclose(table.residual_deletion, t * np.sqrt((len(x) - 3) / (len(x) - 2 - t**2)))
