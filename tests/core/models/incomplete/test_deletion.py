import numpy as np
import pytest
from numpy.testing import assert_allclose

from influence_core.deletion.outcome import Depth
from influence_core.deletion.statuses import OK
from influence_core.design import units_for
from influence_core.models.incomplete import iterated
from tests.catalogue import packaged
from tests.core.models.incomplete import textbook
from tests.core.models.incomplete.textbook import CREATININE, FORMULA, fit, simulated


def deletion(model, level="row", depth=Depth.EXACT):
    return model.deletion(units_for(model.design, level), depth)


def test_table_2():
    data = packaged("creatinine")
    values = deletion(fit(CREATININE, data)).measures["d_external_actual"]
    assert_allclose(values[[19, 21, 26, 29]], [0.20, 0.15, 4.79, 0.29], atol=0.005)
    assert_allclose(values[27], 0.004, atol=0.0005)
    values = deletion(fit(CREATININE, data[data.case != 27])).measures["d_external_actual"]
    assert_allclose(values[[19, 21, 26, 28]], [0.32, 0.06, 0.41, 0.49], atol=0.005)


@pytest.mark.parametrize("level", ["row", "site"])
def test_both_norms_match_the_paper_unit_by_unit(level):
    model = fit(FORMULA, simulated(45, share=0.12))
    x, y, units = model.design.x, model.design.y, units_for(model.design, level)
    full, keeps = textbook.em(x, y), [units.codes != unit for unit in range(len(units))]
    refits = [textbook.em(x[keep], y[keep]) for keep in keeps]
    steps, variances = zip(*(textbook.one_step(full, y, keep) for keep in keeps), strict=True)

    found = model.deletion(units)
    assert set(found.status) == {OK}
    assert_allclose(found.beta, [refit.beta for refit in refits], atol=1e-8)
    assert_allclose(found.errors, [refit.errors for refit in refits], rtol=1e-6)
    assert_allclose(found.theta[:, 0], [refit.variance for refit in refits], rtol=1e-8)
    for version, betas in (("actual", [refit.beta for refit in refits]), ("onestep", steps)):
        for name, norm in (("external", textbook.external), ("internal", textbook.internal)):
            expected = norm(full, np.array(betas))
            assert_allclose(found.measures[f"d_{name}_{version}"], expected, rtol=1e-6)

    quick = model.deletion(units, Depth.QUICK)
    assert "d_external_actual" not in quick.measures
    assert_allclose(quick.beta, steps, atol=1e-9)
    assert_allclose(quick.theta[:, 0], variances)
    for keep, errors, variance in zip(keeps, quick.errors, variances, strict=True):
        information = full.x[keep].T @ (full.weights[keep, None] * full.x[keep])
        assert_allclose(errors**2, variance * np.diag(np.linalg.inv(information)))


def test_with_complete_data_it_is_cooks_distance():
    model = fit(FORMULA, simulated(share=0))
    x, y = model.design.x, model.design.y
    (n, p), hat = x.shape, x @ np.linalg.pinv(x)
    residuals, leverage = y - hat @ y, np.diag(hat)
    cook = residuals**2 * leverage / (1 - leverage) ** 2 / (p * residuals @ residuals / (n - p))
    measures = deletion(model).measures
    for column in ("d_external_actual", "d_external_onestep"):
        assert_allclose(measures[column], cook * p * (n - 1) / ((p - 1) * (n - p)))
    assert_allclose(measures["cook_beta_actual"], cook * p * n / (n - p))
    assert_allclose(measures["leverage"], leverage)
    assert_allclose(measures["residual"], residuals / np.sqrt(residuals.var() * (1 - leverage)))


def test_the_tangent_stays_within_tolerance(monkeypatch):
    data = simulated(4000, share=0.15)
    data.loc[7, "y"] += 12
    model = fit(FORMULA, data)
    fast = deletion(model)
    monkeypatch.setattr(iterated, "ALWAYS_TRUE", np.inf)
    exact = deletion(model)
    gaps = np.abs(fast.beta - exact.beta) / model.estimates.errors
    assert 1e-9 < gaps.max() < 1e-4
    assert_allclose(fast.errors, exact.errors, rtol=1e-5)
    refit = model.refit(model.design.take(np.arange(4000) != 7))
    assert_allclose(fast.beta[7], refit.estimates.beta, rtol=1e-9)


def test_order_and_units_of_measurement_do_not_matter():
    data = simulated()
    order = np.random.default_rng(2).permutation(60)
    changed = data.assign(x1=data.x1 + 1e8, x2=data.x2 * 1e6, y=data.y * 1e-5).iloc[order]
    expected, found = deletion(fit(FORMULA, data)), deletion(fit(FORMULA, changed))
    for column, values in expected.measures.items():
        assert_allclose(found.measures[column], values[order], rtol=1e-4, atol=1e-8)


def test_a_gross_outlier_is_deleted_exactly():
    data = simulated()
    data.loc[data.dropna().index[0], "y"] = 1e7
    row = data.y.argmax()
    expected = fit(FORMULA, data.drop(row)).estimates.beta
    assert_allclose(deletion(fit(FORMULA, data)).beta[row], expected, atol=1e-7)


def test_a_lost_level_is_named_and_the_rest_kept():
    data = simulated()
    row = data.dropna().index[0]
    data.loc[row, "g"] = "d"
    model = fit(FORMULA, data)
    found, lost = deletion(model), model.design.x_names.index("gd")
    assert "gd cannot be estimated" in found.status[row]
    assert np.isnan(found.beta[row, lost])
    assert np.isfinite(found.measures["d_external_actual"][row])
    assert_allclose(np.delete(found.beta[row], lost), fit(FORMULA, data.drop(row)).estimates.beta)
    assert deletion(model, depth=Depth.QUICK).status[row] != OK


def test_a_unit_that_alone_links_two_predictors():
    data = simulated(120, share=0)
    data.loc[data.site < 5, "x1"] = np.nan
    data.loc[data.site > 5, "x2"] = np.nan
    found = deletion(fit("y ~ x1 + x2", data), "site")
    assert "never observed in the same row" in found.status[5]
    assert np.isnan(found.beta[5]).all()


def test_a_set_of_rows():
    model = fit(FORMULA, simulated())
    units = units_for(model.design, "row").merged(np.array([2, 5, 30]))
    found = model.deletion(units)
    assert_allclose(found.beta[0], model.refit(model.design.take(units.codes < 0)).estimates.beta)
    assert np.isnan(found.measures["d_internal_actual"]).all()
