"""Against glmer, glm.nb and glmmTMB. r_values.R writes the stored values."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from tests.catalogue import packaged, shared

STORED = json.loads(Path(__file__).with_name("r_values.json").read_text())
TOLERANCE = 1e-4  # standard errors


def deleted(fit, level, units):
    return fit.deleted_estimates(level).astype({"unit": str}).set_index("unit").loc[map(str, units)]


def assert_same_coefficients(ours, theirs, errors):
    assert_allclose((np.asarray(ours) - np.asarray(theirs)) / errors, 0, atol=TOLERANCE)


@pytest.mark.parametrize("case", STORED["glmer"], ids=lambda case: case["data"])
def test_glmer(case):
    data, covariance = packaged(case["data"]), np.array(case["covariance"])
    fit = ic.fit(case["formula"], data, family=case["family"], points=case["points"])
    beta, errors = pd.Series(case["beta"]), np.sqrt(np.diag(covariance))
    assert list(fit.beta.index) == list(beta.index)
    assert_same_coefficients(fit.beta, beta, errors)
    assert_allclose(fit.theta, case["theta"], rtol=1e-4)
    assert_allclose((fit.covariance - covariance) / np.outer(errors, errors), 0, atol=1e-3)
    if case["loglik"] is not None:
        assert fit.loglik == pytest.approx(case["loglik"], abs=1e-5)

    ours = deleted(fit, case["level"], case["units"]).filter(like="beta:")
    assert_same_coefficients(ours, case["deleted"], errors)
    moves = np.array(case["deleted"]) - beta.to_numpy()
    expected = (moves * np.linalg.solve(covariance, moves.T).T).sum(axis=1)
    table = fit.deletion(case["level"]).astype({"unit": str}).set_index("unit")
    assert_allclose(table.cook_beta_actual[case["units"]] ** 0.5, expected**0.5, rtol=1e-3)


def test_negative_binomial_regression_is_glm_nb():
    case = STORED["glm.nb"]
    fit = ic.fit(case["formula"], packaged(case["data"]), family="negative_binomial")
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-7)
    assert fit.theta.to_dict() == pytest.approx({"dispersion": 1 / case["size"]}, rel=1e-6)
    # glm.nb's standard errors come from the expected information, so they serve only as a scale.
    assert_same_coefficients(fit.beta, list(case["beta"].values()), case["errors"])
    ours = deleted(fit, "row", case["rows"])
    assert_same_coefficients(ours.filter(like="beta:"), case["deleted"], case["errors"])
    assert_allclose(1 / ours["theta:dispersion"], case["deleted_size"], rtol=1e-5)
    rows = fit.deletion("row").set_index("unit").loc[case["rows"]]
    assert_allclose(rows.leverage, case["hat"], rtol=1e-5)
    assert_allclose(rows.residual, case["residuals"], atol=1e-5)


def test_crossed_negative_binomial_is_glmmtmb():
    cases = json.loads(shared("reference/models.json").read_text("utf-8"))
    (case,) = (case for case in cases if case["name"] == "negative binomial, crossed")
    fit = ic.fit(case["formula"], ic.read_table(shared(case["file"])), family="negative_binomial")
    errors, (*variances, log_size) = list(case["se"].values()), case["other"].values()
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-6)
    assert_same_coefficients(fit.beta, list(case["beta"].values()), errors)
    assert_allclose(fit.coefficients().std_error, errors, rtol=1e-4)
    assert_allclose(fit.theta, [*variances, np.exp(-log_size)], rtol=1e-5)
    for site, beta in list(case["deleted"].items())[:2]:  # the most influential come first
        ours = fit.deleted_estimates(case["level"], together=[site]).filter(like="beta:")
        assert_same_coefficients(ours, list(beta.values()), errors)
