"""Fits and refits by nlme and metafor. Each case of r_values.json holds its R call."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.catalogue import packaged
from tests.dense_structured import fitted, units_at

CASES = json.loads((Path(__file__).parent / "r_values.json").read_text("utf-8"))


def as_r_reports(model):
    """θ as nlme's variances and correlations, in any order."""
    theta, options = model.estimates.theta, model.options
    if options.dispersion == "~ Sex":
        return [*theta[:-2], *np.exp(np.cumsum(theta[-2:]))]
    if (options.correlation or "").startswith("cs"):
        return [theta[0] / theta[1], theta[1]]
    if (options.correlation or "").startswith("us"):
        covariance, correlation = (e.frame.iloc[:, 1:].to_numpy() for e in model.exhibits())
        return [*np.diag(covariance), *correlation[np.triu_indices(len(correlation), 1)]]
    return theta


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_against_r(case):
    model = fitted(case["formula"], packaged(case["data"]), **case["options"])
    found, errors = model.estimates, np.array(case["se"])
    assert found.beta_names == tuple(case["beta"])
    assert found.loglik == pytest.approx(case["loglik"], abs=1e-6)
    assert_allclose((found.beta - list(case["beta"].values())) / errors, 0, atol=1e-5)
    assert_allclose(found.errors, errors, 1e-5)
    assert_allclose(sorted(as_r_reports(model)), sorted(case["other"].values()), 1e-4)
    units = units_at(model, case["level"])
    deletion, labels = model.deletion(units), list(map(str, units.labels))
    for label, beta in case["deleted"].items():
        assert_allclose((deletion.beta[labels.index(label)] - beta) / errors, 0, atol=1e-4)


def test_heterogeneity_and_tests_are_metafors():
    model = fitted("yi ~ ablat + (1 | trial)", packaged("bcg"), known_variance="vi", method="reml")
    values = dict(model.exhibits()[0].frame.to_numpy())
    assert values["Q"] == pytest.approx(30.7331, abs=1e-4)
    assert values["I² (%)"] == pytest.approx(68.39, abs=1e-2)
    assert np.isinf(model.degrees_of_freedom()).all()
