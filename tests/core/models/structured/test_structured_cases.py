"""Invariances, boundaries, deletions that change the model, and bad input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from influence_core.deletion.outcome import Depth
from influence_core.deletion.statuses import OFF_BOUNDARY, ON_BOUNDARY
from influence_core.errors import InfluenceError
from tests.catalogue import packaged
from tests.dense_structured import covariance, fitted, gls, repeated_measures, units_at

DATA = repeated_measures(1, 20)


def deleted(model, level, depth=Depth.EXACT):
    units = units_at(model, level)
    return model.deletion(units, depth), list(units.labels)


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_constant_dispersion_is_the_linear_mixed_model(method):
    data, formula = packaged("sleepstudy"), "Reaction ~ Days + (Days | Subject)"
    plain, ours = (fitted(formula, data, method=method, level1=text) for text in (None, "~ 1"))
    assert_allclose(ours.estimates.theta_errors, plain.estimates.theta_errors, 1e-5)
    assert_allclose(ours.degrees_of_freedom(), plain.degrees_of_freedom(), 1e-4)
    expected, found = (deleted(model, "Subject")[0] for model in (plain, ours))
    assert found.measures.keys() == expected.measures.keys()
    assert list(found.status) == list(expected.status)
    for key, values in expected.measures.items():
        assert_allclose(found.measures[key], values, 1e-4, 1e-5, err_msg=key)


@pytest.mark.parametrize(
    "options",
    [{"correlation": "car1(when | g)", "dispersion": "~ when"}, {"correlation": "us(t | g)"}],
)
def test_order_labels_and_units_change_nothing(options):
    other = DATA[::-1].assign(y=DATA.y * 1e5 + 1e7, when=DATA.when * 86400 + 1e9, g=99 - DATA.g)
    before, after = (fitted("y ~ x + when", data, **options) for data in (DATA, other))
    stored = type(after)(after.design, after.options, after.state)
    one, two = deleted(before, "row")[0], deleted(stored, "row")[0]
    for key in ("leverage", "residual_deletion", *(k for k in one.measures if "cook" in k)):
        assert_allclose(two.measures[key][::-1], one.measures[key], 1e-4, 1e-6, err_msg=key)


def test_a_variance_between_studies_reaches_zero_and_leaves_it():
    data = DATA[:9].assign(v=1.0, y=[0.1, -0.2, 0.3, 0, 0.5, -0.4, 0.2, -0.1, 4])
    model = fitted("y ~ 1 + (1 | id)", data, known_variance="v")
    found = deleted(model, "row")[0]
    assert model.estimates.theta[0] == pytest.approx(data.y.var(ddof=0) - 1)
    assert (found.theta[-1, 0], found.status[-1]) == (0, ON_BOUNDARY.text)
    data["y"] *= (0.97 / data.y.var(ddof=0)) ** 0.5
    model = fitted("y ~ 1 + (1 | id)", data, known_variance="v")
    found = deleted(model, "row")[0]
    assert model.estimates.singular
    assert model.estimates.theta[0] == 0
    assert found.status[4] == OFF_BOUNDARY.text
    assert found.theta[4, 0] == pytest.approx(np.delete(data.y, 4).var() - 1, abs=1e-5)


def test_a_common_effect_has_no_theta():
    model = fitted("y ~ 1", DATA, known_variance="v")
    weights = 1 / DATA.v
    without = (weights @ DATA.y - weights * DATA.y) / (weights.sum() - weights)
    assert_allclose(deleted(model, "row")[0].beta[:, 0], without)


@pytest.mark.parametrize(
    ("formula", "options", "level", "lost"),
    [
        ("y ~ x + factor(t)", {"correlation": "ar1(t | g)"}, "t", "factor(t)3"),
        ("y ~ x + t", {"correlation": "us(t | g)"}, "t", "cov(Residual t 0, 3)"),
        ("y ~ x + t", {"dispersion": "~ factor(t)"}, "t", "log var(Residual): factor(t)3"),
        ("y ~ x + t", {"level1": "~ I(t == 3)"}, "t", "| Residual)"),
    ],
)
def test_a_lost_parameter_gets_a_status(formula, options, level, lost):
    model = fitted(formula, DATA, **options)
    found, labels = deleted(model, level)
    unit, names = labels.index("3"), model.estimates.beta_names + model.estimates.theta_names
    assert lost in found.status[unit]
    values = np.append(found.beta[unit], found.theta[unit])
    assert all(np.isnan(value) for name, value in zip(names, values, strict=True) if lost == name)
    rest = {k: v for k, v in options.items() if k != "level1"} or {"level1": "~ 1"}
    refit = fitted(formula, DATA[DATA.t != 3], **rest).estimates
    assert_allclose(found.beta[unit, : len(refit.beta)], refit.beta, atol=1e-5)
    assert np.isfinite(found.measures["cook_beta_type1"][unit])


@pytest.mark.parametrize(
    ("level", "options"),
    [
        ("row", {"level1": "~ t", "weights": "w"}),
        ("g", {"dispersion": "~ t", "method": "reml"}),
        ("row", {"known_variance": "v", "method": "reml"}),
    ],
)
def test_large_crossed_blocks_of_independent_rows(level, options):
    model = fitted("y ~ x + t + (1 | g) + (1 | rater)", DATA, **options)
    units, errors = units_at(model, level), model.estimates.errors
    found = model.deletion(units)
    for unit in np.argsort(found.measures["cook_theta_actual"])[[5, -1]]:
        refit = model.fit(model.design.take(units.codes != unit), model.options).estimates
        assert_allclose(found.beta[unit] / errors, refit.beta / errors, atol=1e-4)
        assert_allclose((found.theta[unit] - refit.theta) / refit.theta_errors, 0, atol=1e-4)
        if level == "row":
            q = gls(covariance(model.design, refit.theta), model.design.x, DATA.y)[3][unit]
            residual = found.measures["residual_deletion"][unit]
            assert residual == pytest.approx(q @ DATA.y / q[unit] ** 0.5, abs=1e-4)


def test_negative_compound_symmetry():
    data = DATA.assign(y=DATA.y - 0.9 * DATA.groupby("g").y.transform("mean"))
    assert fitted("y ~ 1", data, correlation="cs(1 | g)").estimates.theta[0] < 0


def test_simulated_data_recover_the_correlation():
    model = fitted("y ~ x", repeated_measures(2, 300), correlation="ar1(t | g)")
    again, full = model.simulate(np.random.default_rng(0)).estimates, model.estimates
    assert 0 < np.max(np.abs(again.theta - full.theta) / full.theta_errors) < 3


US = {"correlation": "us(t | g)"}


@pytest.mark.parametrize(
    ("formula", "data", "options", "message"),
    [
        ("y ~ x", DATA[DATA.g < 4], US, "needs more than 4 groups of g"),
        ("y ~ x", DATA[(DATA.t < 3) | (DATA.g < 3)], US, "Too few groups of g.* t = 3 has only"),
        ("y ~ x", DATA[DATA.t != 3 * DATA.arm], US, "both t = 0 and t = 3"),
        ("y ~ x", DATA, {"correlation": "us(id | g)"}, "values of id, and the limit is 15"),
        ("y ~ x + (1 | g)", DATA, US, r"cannot tell var\(Intercept \| g\).*Remove the random"),
        ("y ~ x + (1 | g)", DATA, {"correlation": "cs(1 | g)"}, "cannot tell"),
        ("y ~ x", DATA, {"known_variance": "v", "weights": "w"}, "combined with weights"),
        ("y ~ x", DATA, {"level1": "~ x", "dispersion": "~ x"}, "Choose one"),
        ("y ~ x", DATA, {"level1": "~ x", **US}, "as the dispersion model instead"),
        ("y ~ x", DATA, {"dispersion": "~ x", **US}, "already has a variance for each t"),
        ("y ~ x", DATA, {"level1": "~ 0 + t"}, "zero in row"),
        ("y ~ 1", DATA.assign(y=DATA.x * (3 - DATA.t)), {"level1": "~ t"}, "zero or below in row"),
    ],
)
def test_bad_input(formula, data, options, message):
    with pytest.raises(InfluenceError, match=message):
        fitted(formula, data, **options)
