import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from influence_core.errors import InfluenceError, ModelError
from influence_core.models.incomplete import IncompleteModel, em
from influence_core.models.incomplete.advice import advice
from influence_core.models.options import ModelOptions
from influence_core.models.selection import design_for
from tests.catalogue import packaged
from tests.core.models.incomplete import textbook
from tests.core.models.incomplete.textbook import CREATININE, FORMULA, fit, simulated


@pytest.mark.parametrize(
    ("without", "beta", "variance"),
    [
        (0, [-3.3434, 1.1698, -1.0775, 0.6453], 0.04330),
        (27, [-3.2481, 1.0715, -0.7747, 0.7138], 0.01840),
    ],
)
def test_creatinine_estimates(without, beta, variance):
    data = packaged("creatinine")
    estimates = fit(CREATININE, data[data.case != without]).estimates
    assert_allclose(estimates.beta, beta, atol=5e-5)
    assert_allclose(estimates.theta, [variance], atol=5e-6)


def test_a_complete_factor_gives_the_joint_normal_fit():
    model = fit(FORMULA, simulated())
    full = textbook.em(model.design.x, model.design.y)
    assert_allclose(model.estimates.beta, full.beta, rtol=1e-9)
    assert_allclose(model.estimates.theta, full.variance, rtol=1e-9)
    assert_allclose(model.estimates.errors, full.errors, rtol=1e-9)

    def density(row, seen):
        return multivariate_normal.logpdf(
            row[seen], full.mean[seen], full.covariance[np.ix_(seen, seen)]
        )

    factor = np.arange(6) < 2
    loglik = sum(density(row, ~np.isnan(row)) - density(row, factor) for row in full.z)
    assert_allclose(model.estimates.loglik, loglik, rtol=1e-10)


def test_without_an_intercept_it_maximises_the_likelihood():
    data = simulated()[["y", "x1"]] + 2
    y, x = data.y.to_numpy(), data.x1.to_numpy()
    seen = ~np.isnan(x)

    def log_normal(value, mean, variance):
        return -np.sum(np.log(2 * np.pi * variance) + (value - mean) ** 2 / variance) / 2

    def loss(point):
        slope, variance, mean, spread = point
        return -(
            log_normal(x[seen], mean, spread)
            + log_normal(y[seen], slope * x[seen], variance)
            + log_normal(y[~seen], slope * mean, variance + slope**2 * spread)
        )

    best = minimize(loss, [1, 2, 3, 2], method="Nelder-Mead", tol=1e-10)
    estimates = fit("y ~ 0 + x1", data).estimates
    assert_allclose([*estimates.beta, *estimates.theta], best.x[:2], rtol=1e-6)
    assert_allclose(estimates.loglik, -best.fun, rtol=1e-10)


def test_rows_without_a_response_are_left_out_and_counted():
    data = simulated()
    data.loc[[3, 9], "y"] = np.nan
    design = fit(FORMULA, data).design
    assert (design.n, design.dropped.tolist()) == (58, [4, 10])


def test_an_offset_is_taken_from_the_response():
    data = simulated()
    expected = fit("I(y - site) ~ x1 + x2", data).estimates.beta
    assert_allclose(fit("y ~ x1 + x2 + offset(site)", data).estimates.beta, expected)


def test_the_state_rebuilds_the_fit():
    model = fit(FORMULA, simulated())
    rebuilt = IncompleteModel(model.design, model.options, model.state)
    assert_allclose(rebuilt.estimates.covariance, model.estimates.covariance)


def test_filled_values_and_fitted_values():
    model = fit(FORMULA, simulated())
    full = textbook.em(model.design.x, model.design.y)
    rows, columns = np.nonzero(np.isnan(model.design.x))
    (exhibit,) = model.unit_exhibits(np.ones(60, dtype=bool))
    assert exhibit.frame["Row"].tolist() == (rows + 1).tolist()
    assert_allclose(exhibit.frame["Filled in"], full.x[rows, columns], rtol=1e-8)
    assert_allclose(exhibit.frame["SD"] ** 2, full.corrections[rows, columns, columns])
    assert_allclose(exhibit.frame["Completeness weight"], full.weights[rows])
    assert model.unit_exhibits(model.row_kinds() == "") == ()

    hidden = np.column_stack([full.z[:, :-1], np.full(60, np.nan)])
    predicted = textbook.expectation(hidden, full.mean, full.covariance)[0][:, -1]
    assert_allclose(model.fitted().marginal, predicted, rtol=1e-8)


def test_creatinine_exhibits():
    patterns, beside = fit(CREATININE, packaged("creatinine")).exhibits()
    assert patterns.frame.to_numpy().tolist() == [
        ["1: 28 rows", True, True, True],
        ["2: 4 rows", True, False, True],
        ["3: 2 rows", False, True, True],
    ]
    # The paper's Table 3.
    assert_allclose(beside.frame["Complete cases"], [-2.97, 0.99, -1.08, 0.73, 0.044], atol=0.011)
    assert_allclose(beside.frame["Complete cases, SE"][:4], [1.51, 0.26, 0.09, 0.21], atol=0.011)


def test_simulated_data_keep_their_gaps_and_centre_on_the_fit():
    model = fit(FORMULA, simulated(300))
    rng = np.random.default_rng(1)
    draws = [model.simulate(rng) for _ in range(150)]
    assert np.array_equal(np.isnan(draws[0].design.x), np.isnan(model.design.x))
    betas = np.array([draw.estimates.beta for draw in draws])
    errors = model.exhibits()[1].frame["EM, SE from the likelihood"].to_numpy()[:-1]
    assert np.all(np.abs(betas.mean(axis=0) - model.estimates.beta) < 0.3 * errors)
    assert_allclose(betas.std(axis=0), errors, rtol=0.2)


def spoiled(**columns):
    return simulated(share=0).assign(**columns)


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        (FORMULA, spoiled(x2=np.nan), "x2.* no value"),
        (FORMULA, spoiled(g=lambda d: d.g.mask(d.index == 4)), "factor g is missing in row 5"),
        (
            FORMULA,
            spoiled(x1=lambda d: d.x1.mask(d.index < 30), x3=lambda d: d.x3.mask(d.index >= 30)),
            "x1 and x3 are never observed in the same row",
        ),
        (FORMULA, spoiled(x1=lambda d: d.x1.mask(d.g == "c")), "x1 is observed, gc cannot be told"),
        (FORMULA, spoiled(x1=lambda d: d.x1.mask(d.index > 2)), "x1 is observed in only 3"),
        (FORMULA, spoiled(x1=lambda d: (2 * d.x2).mask(d.index < 9)), "determine it exactly"),
        (
            FORMULA,
            spoiled(x1=lambda d: d.x2.mask(d.index < 9), x2=lambda d: d.x2.mask(d.index > 50)),
            "does not converge.*x1, x2",
        ),
        ("y ~ x1 + (1 | site)", simulated(), "does not apply to a model with random terms"),
    ],
)
def test_errors_name_the_cause(formula, data, message):
    with pytest.raises(InfluenceError, match=message):
        fit(formula, data)


def test_weights_are_refused():
    with pytest.raises(ModelError, match="does not take weights"):
        fit(FORMULA, simulated().assign(w=np.arange(1, 61)), weights="w")


def test_running_out_of_steps_is_an_error(monkeypatch):
    monkeypatch.setattr(em, "MAX_CYCLES", 2)
    with pytest.raises(ModelError, match=r"did not converge.*rows are complete"):
        fit(FORMULA, simulated())


@pytest.mark.parametrize(
    ("formula", "warning"),
    [
        ("y ~ x1 + x2", ""),
        ("y ~ x1 + I(x1^2)", "made from x1"),
        ("y ~ poly(x1, 2)", "made from x1"),
        ("y ~ x1 * g", "made from x1"),
        ("y ~ x1 + binary", "binary takes only two values"),
    ],
)
def test_warns_where_normality_cannot_hold(formula, warning):
    data = simulated(200)
    data["binary"] = np.sign(data.x2)
    text = " ".join(fit(formula, data).estimates.warnings)
    assert warning in text if warning else not text


@pytest.mark.parametrize(
    ("formula", "applies", "text"),
    [
        ("y ~ x1", True, "rows were left out only for a missing predictor"),
        ("y ~ x1 + (1 | site)", False, "does not apply to a model with random terms"),
        ("y ~ factor(round(x1))", False, "only numeric"),
    ],
)
def test_advice(formula, applies, text):
    data, options = simulated(), ModelOptions()
    found = advice(design_for(formula, data, options), data, options)
    assert found.applies is applies
    assert text in found.text and "drop" not in found.text


def test_no_advice_for_missing_responses():
    data, options = pd.DataFrame({"y": [1, 2, np.nan, 5, 3], "x": range(5)}), ModelOptions()
    assert advice(design_for("y ~ x", data, options), data, options) is None
