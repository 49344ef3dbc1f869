"""Deletions that change the model say what was lost, and keep what is still estimable."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from tests.simulated import multilevel


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_a_factor_level_inside_one_group(method):
    data = multilevel(1)
    data["arm"] = np.where(data.g == 4, "rare", np.where(data.u > 0, "b", "a"))
    formula = "y ~ x + arm + (1 | g)"
    fit, rest = (ic.fit(formula, rows, method=method) for rows in (data, data[data.g != 4]))
    table, deleted = fit.deletion("g"), fit.deleted_estimates("g").iloc[4]

    assert table.status[4] == "Without it, armrare cannot be estimated."
    assert table.filter(like="cook_beta").iloc[4].notna().all()
    assert table.drop(index=4).select_dtypes(float).notna().all(axis=None)
    assert np.isnan(deleted["beta:armrare"])
    for name, value in rest.beta.items():
        assert deleted[f"beta:{name}"] == pytest.approx(value, rel=1e-6)
        assert deleted[f"se:{name}"] ** 2 == pytest.approx(
            rest.covariance.loc[name, name], rel=1e-5
        )
    assert_allclose(deleted.filter(like="theta:").to_numpy(float), rest.theta, rtol=1e-5)
    assert np.isfinite(fit.deletion("g", coefficients="x").cook_chosen[4])


def test_losing_the_reference_level_loses_every_contrast_with_it():
    data = multilevel(1)
    data["arm"] = np.where(data.g == 4, "a", np.where(data.u > 0, "b", "c"))
    deleted = ic.fit("y ~ x + arm + (1 | g)", data).deleted_estimates("g").iloc[4]
    assert deleted.status == "Without it, (Intercept), armb and armc cannot be estimated."
    assert list(deleted.filter(like="beta:").dropna().index) == ["beta:x"]


@pytest.mark.parametrize("formula", ["y ~ x + own", "y ~ x + own + (x | g)"])
def test_a_row_with_a_coefficient_of_its_own(formula):
    data = multilevel(1)
    data["own"] = (data.index == 5) * 1.0
    row = ic.fit(formula, data).deletion("row").iloc[5]
    assert row.status.startswith("Without it, own cannot be estimated.")
    assert row.leverage == pytest.approx(1)
    assert np.isnan(row.residual)
    assert row.cook_beta_actual < 1e-3  # the other coefficients move only with the variances


def test_two_groups_leave_a_regression():
    data = multilevel(1, groups=2, size=12)
    fit = ic.fit("y ~ x + (1 | g)", data)
    table, deleted = fit.deletion("g"), fit.deleted_estimates("g").iloc[0]
    assert table.status.str.contains("too few groups of g remain").all()
    assert table.filter(like="cook_theta").isna().all(axis=None)
    assert np.isnan(deleted["theta:var(Intercept | g)"])
    assert deleted["beta:x"] == pytest.approx(ic.fit("y ~ x", data[data.g == 1]).beta["x"])


def test_a_slope_that_varies_in_one_group_only():
    data = multilevel(1)
    data["dose"] = data.u * (data.g == 3)
    data["y"] += 2 * data.dose
    unit = ic.fit("y ~ x + (1 | g) + (0 + dose | g)", data).deletion("g").iloc[3]
    assert "Without it, var(dose | g) cannot be estimated." in unit.status
    assert np.isnan(unit.cook_theta_actual)
    assert np.isfinite(unit.cook_beta_actual)


def test_too_few_rows_or_no_residual_left():
    data = pd.DataFrame({"x": [1.0, 2, 3, 4], "y": [1.0, 2, 3, 9]})
    assert "fits exactly" in ic.fit("y ~ x", data).deletion().status[3]
    table = ic.fit("y ~ x", data[1:]).deletion()
    assert table.status.str.contains("too few rows").all()
    assert table.cook_beta_actual.isna().all()


def test_collinear_columns_are_dropped_by_name():
    data = multilevel(1).assign(twice=lambda rows: 2 * rows.x + 1)
    fit = ic.fit("y ~ x + twice + (1 | g)", data)
    assert list(fit.beta.index) == ["(Intercept)", "x"]
    assert any("twice" in warning for warning in fit.warnings)


def test_scale_and_poly_keep_the_basis_of_the_full_data():
    data = multilevel(1)
    fit = ic.fit("y ~ poly(x, 2) + scale(u) + (1 | g)", data)
    frozen = data.join(pd.DataFrame(fit.model.design.x[:, 1:], columns=["a", "b", "s"]))
    rest = ic.fit("y ~ a + b + s + (1 | g)", frozen[data.g != 0])
    deleted = fit.deleted_estimates("g").filter(like="beta:").iloc[0]
    assert_allclose(deleted, rest.beta, rtol=1e-5)


def test_variances_that_the_data_cannot_tell_apart_are_named():
    data = multilevel(1).assign(copy=lambda rows: rows.g + 100)
    fit = ic.fit("y ~ x + (1 | g) + (1 | copy)", data)
    assert any("do not determine" in warning for warning in fit.warnings)
    single = ic.fit("y ~ x + (1 | g)", data).deletion("g")
    assert_allclose(fit.deletion("g").cook_theta_actual, single.cook_theta_actual, atol=1e-5)


def test_a_response_without_residual_variance_is_refused():
    data = multilevel(1)
    for response in (2 * data.x, data.g * 1.0):
        with pytest.raises(ic.ModelError, match="exactly"):
            ic.fit("y ~ x + (1 | g)", data.assign(y=response))
