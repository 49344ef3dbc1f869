"""Every measure against dense formulas, and every deletion against a fit from scratch."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from influence_core.deletion.outcome import Depth
from tests import dense_structured as dense

MODELS = {
    "dispersion": ("y ~ x + t + (t | g)", {"dispersion": "~ arm", "method": "reml"}),
    "no constant": ("y ~ x + (1 | g)", {"dispersion": "~ 0 + x", "weights": "w"}),
    "level 1": ("y ~ x + t + (1 | g)", {"level1": "~ t", "weights": "w"}),
    "level 1, dummy": ("y ~ x + (1 | g)", {"level1": "~ arm", "method": "reml"}),
    "ar1, nested": ("y ~ x + (1 | site)", {"correlation": "ar1(t | g)", "method": "reml"}),
    "ar1, crossed": ("y ~ x + offset(t) + (1 | rater)", {"correlation": "ar1(t | g)"}),
    "car1": ("y ~ x + t", {"correlation": "car1(I(2 * when) | g)", "dispersion": "~ t"}),
    "cs": ("y ~ x + t", {"correlation": "cs(1 | g)", "weights": "w", "method": "reml"}),
    "cs, unequal": ("y ~ x + t", {"correlation": "cs(1 | g)", "dispersion": "~ t"}),
    "us": ("y ~ x + arm", {"correlation": "us(t | g)", "method": "reml"}),
    "known": ("y ~ x + t + (1 | g/id)", {"known_variance": "v", "method": "reml"}),
}
each_model = pytest.mark.parametrize("name", MODELS)


@cache
def fit(name):
    formula, options = MODELS[name]
    model = dense.fitted(formula, dense.repeated_measures(1, 20), **options)
    assert not model.estimates.warnings
    return model, options.get("method") == "reml"


@each_model
def test_the_fit_and_its_rows(name):
    model, reml = fit(name)
    design, found = model.design, model.estimates
    x, y = design.x, design.y - design.offset
    random, residual = dense.parts(design, found.theta)
    beta, c, inverse, q = dense.gls(random + residual, x, y)
    a, t = dense.derivatives(design, found.theta), q if reml else inverse
    assert found.loglik == pytest.approx(dense.loglik(design, found.theta, reml), abs=1e-8)
    assert_allclose(found.beta, beta, atol=1e-8)
    assert_allclose(found.covariance, c, atol=1e-8)
    assert_allclose(a @ q @ y @ q @ y, np.einsum("ab,jba->j", t, a), atol=1e-5)  # no slope
    assert_allclose(found.theta_errors**2, np.diag(2 * np.linalg.inv(dense.traces(t, a))), 1e-6)

    rows = model.deletion(dense.units_at(model, "row"), Depth.QUICK).measures
    fixed = x @ c @ x.T @ inverse
    assert_allclose(rows["leverage"], 1 - np.diag(q) / np.diag(inverse), atol=1e-8)
    assert_allclose(rows["residual"], q @ y / np.sqrt(np.diag(q)), atol=1e-8)
    assert_allclose(rows["leverage_fixed"], np.diag(fixed), atol=1e-8)
    assert_allclose(rows["leverage_random"], np.diag(random @ q), atol=1e-8)
    assert_allclose(model.fitted().conditional, design.offset + (fixed + random @ q) @ y, atol=1e-8)
    effects = model.random_effects()
    predicted = sum(
        (term.z * effects[term.grouping.name].to_numpy()[term.grouping.codes]).sum(axis=1)
        for term in design.terms
    )
    assert_allclose(predicted + np.zeros(design.n), random @ q @ y, atol=1e-8)


@pytest.mark.parametrize("name", ["dispersion", "ar1, crossed", "car1", "cs, unequal"])
def test_satterthwaite(name):
    model, reml = fit(name)
    design, found = model.design, model.estimates
    theta, moves = found.theta, np.diag(found.theta_errors) * 1e-3

    def variances(at):
        return np.diag(dense.gls(dense.covariance(design, at), design.x, design.y)[1])

    def second(a, b):
        corners = ((1, a + b), (-1, a - b), (-1, b - a), (1, -a - b))
        return sum(sign * dense.loglik(design, theta + step, reml) for sign, step in corners) / 4

    slopes = np.array([variances(theta + a) - variances(theta - a) for a in moves]) / 2
    information = -np.array([[second(a, b) for a in moves] for b in moves])
    spread = np.diag(slopes.T @ np.linalg.solve(information, slopes))
    assert_allclose(model.degrees_of_freedom(), 2 * variances(theta) ** 2 / spread, 1e-3)


@pytest.mark.parametrize(
    ("name", "level"),
    [
        *((name, level) for name in MODELS for level in ("row", "g")),
        *((name, "rater") for name in ("level 1", "ar1, nested", "known")),  # across the blocks
    ],
)
def test_deletion(name, level):
    model, reml = fit(name)
    design, full, units = model.design, model.estimates, dense.units_at(model, level)
    found = model.deletion(units)
    _, c, inverse, q = dense.gls(dense.covariance(design, full.theta), design.x, design.y)
    precision = np.linalg.inv(c)
    metric = dense.traces(q if reml else inverse, dense.derivatives(design, full.theta)) / 2
    usable = np.flatnonzero(found.concerns <= 1)
    assert len(usable) >= 0.6 * len(units)
    order = usable[np.argsort(found.measures["cook_theta_actual"][usable])]
    for unit in order[[len(order) // 2, -1]]:
        keep, got = (
            units.codes != unit,
            {key: values[unit] for key, values in found.measures.items()},
        )
        refit = model.fit(design.take(keep), model.options).estimates
        beta1, beta2, theta1, theta2 = dense.steps(design, full.beta, full.theta, reml, keep)
        move = refit.beta - full.beta
        for key, change in {"type1": beta1, "type2": beta2, "actual": move}.items():
            assert got[f"cook_beta_{key}"] ** 0.5 == pytest.approx(
                (change @ precision @ change) ** 0.5, abs=1e-5
            )
        for key, change in {
            "type1": theta1,
            "type2": theta2,
            "actual": refit.theta - full.theta,
        }.items():
            assert got[f"cook_theta_{key}"] ** 0.5 == pytest.approx(
                (change @ metric @ change) ** 0.5, abs=1e-4
            )
        assert_allclose(found.beta[unit] / full.errors, refit.beta / full.errors, atol=1e-4)
        assert_allclose(found.errors[unit], refit.errors, 1e-4)
        assert_allclose((found.theta[unit] - refit.theta) / full.theta_errors, 0, atol=1e-4)
        assert got["covratio"] == pytest.approx(np.linalg.det(refit.covariance @ precision), 1e-4)
        assert got["mdffits"] * len(move) == pytest.approx(
            move @ np.linalg.solve(refit.covariance, move), 1e-3
        )
        fall = full.loglik - dense.loglik(design, refit.theta, reml, refit.beta)
        assert got["likelihood_distance"] == pytest.approx(2 * fall, rel=1e-4, abs=1e-5)
        y = design.y - design.offset
        assert got["press"] == pytest.approx(np.sum((y - design.x @ refit.beta)[~keep] ** 2), 1e-4)
        if level == "row":
            own = dense.gls(dense.covariance(design, refit.theta), design.x, y)[3][unit]
            assert got["residual_deletion"] == pytest.approx(own @ y / own[unit] ** 0.5, abs=1e-4)
