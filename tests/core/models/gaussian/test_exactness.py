"""Actual estimates lie within 1e-4 standard errors of an independent refit, in awkward cases."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from influence_core.deletion.statuses import OFF_BOUNDARY, ON_BOUNDARY
from influence_core.design import units_for
from influence_core.models.gaussian import cross_product_refit, fitting, interpolated, routes
from influence_core.models.gaussian.expansion import expand, expand_analytically
from influence_core.models.gaussian.likelihood import Likelihoods
from influence_core.models.gaussian.row_traces import RowTraces
from tests.catalogue import packaged
from tests.dense import Dense, brute_force
from tests.simulated import multilevel

PROMISE = 1e-4
SLOPES = "y ~ x + (x | g)"


def with_outlier(size):
    data = multilevel(2, groups=15)
    data.loc[7, "y"] += size
    return data


def assert_exact(fit, level, units=None):
    design, reml = fit.model.design, fit.model.options.method == "reml"
    full, codes = Dense(design, fit.theta.to_numpy(), reml), units_for(design, level).codes
    table, deleted = fit.deletion(level), fit.deleted_estimates(level)
    if units is None:
        units = {0, table.cook_beta_actual.idxmax(), table.cook_theta_actual.idxmax()}
    for unit in units:
        refit, found = brute_force(design.take(codes != unit), reml), deleted.iloc[unit]
        beta = found.filter(like="beta:").to_numpy(float) - refit.beta
        theta = found.filter(like="theta:").to_numpy(float) - refit.theta
        assert beta @ np.linalg.solve(refit.covariance, beta) < PROMISE**2
        assert theta @ full.metric @ theta < PROMISE**2
        errors = found.filter(like="se:").to_numpy(float)
        assert_allclose(errors, np.sqrt(np.diag(refit.covariance)), rtol=PROMISE)


@pytest.mark.parametrize("level", ["row", "g"])
@pytest.mark.parametrize(
    ("formula", "data", "method"),
    [
        pytest.param(SLOPES, multilevel(1, groups=5, size=10), "reml", id="five groups"),
        pytest.param(
            SLOPES, multilevel(1, sizes=[1] * 20 + [5, 8, 6, 9]), "ml", id="groups of one"
        ),
        pytest.param(SLOPES, multilevel(1, sizes=[120] + [4] * 12), "ml", id="a giant group"),
        pytest.param(SLOPES, with_outlier(40), "reml", id="an outlier"),
        pytest.param("y ~ x + (1 | g)", with_outlier(1e6), "ml", id="a gross outlier"),
        pytest.param(SLOPES, multilevel(5, spread=0, slope=0), "ml", id="no variance"),
        pytest.param("y ~ x + (x + u + v | g)", multilevel(1, 12, 9), "reml", id="four terms"),
        pytest.param("y ~ 0 + (1 | g) + (1 | c)", multilevel(1), "ml", id="no coefficient"),
    ],
)
def test_awkward_data(formula, data, method, level):
    fit = ic.fit(formula, data, method=method)
    assert fit.converged
    assert_exact(fit, level, units=None if len(fit.beta) else [0, 1])


@pytest.mark.parametrize("level", ["row", "g"])
@pytest.mark.parametrize(("seed", "note"), [(4, ON_BOUNDARY), (3, OFF_BOUNDARY)])
def test_deletions_that_move_on_to_or_off_the_boundary(seed, note, level):
    fit = ic.fit(SLOPES, multilevel(seed, groups=15, slope=0.08))
    moved = np.flatnonzero(fit.deletion(level).status == note.text)
    assert fit.singular == (note == OFF_BOUNDARY)
    assert len(moved)
    assert_exact(fit, level, moved[:3])


@pytest.mark.parametrize("level", ["row", "g"])
@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e8)])
def test_a_huge_or_offset_predictor_changes_nothing(scale, shift, level):
    data = multilevel(6, groups=20)
    data["x"] = (data.x * 1024).round() / 1024  # so that adding 1e8 rounds nothing
    plain = ic.fit(SLOPES, data).deletion(level)
    moved = ic.fit(SLOPES, data.assign(x=data.x * scale + shift)).deletion(level)
    assert_allclose(moved.filter(like="cook") ** 0.5, plain.filter(like="cook") ** 0.5, atol=1e-5)
    assert_allclose(moved["dfbetas:x"], plain["dfbetas:x"], atol=1e-5)


@pytest.mark.parametrize(
    ("formula", "data", "level"),
    [
        ("log.radon ~ basement + (basement | county)", packaged("radon"), "row"),
        ("y ~ x + (x | g)", multilevel(8, groups=400), "g"),
        ("y ~ x + (x | g)", multilevel(2, groups=100, slope=0), "row"),
        ("y ~ x + (1 | top/g) + (1 | c)", multilevel(8, groups=60), "row"),
    ],
    ids=["rows", "groups", "singular", "crossed"],
)
def test_interpolation_agrees_with_refits_for_every_unit(formula, data, level, monkeypatch):
    accepted, interpolate = [], interpolated.interpolate

    def counting(*arguments):
        found = interpolate(*arguments)
        accepted.extend(found.units)
        return found

    monkeypatch.setattr(interpolated, "interpolate", counting)
    fast = ic.fit(formula, data, method="reml").deletion(level)
    assert len(accepted) > 0.8 * len(fast)
    monkeypatch.setattr(routes, "_MOST_NODES", 0)
    slow = ic.fit(formula, data, method="reml").deletion(level)
    assert_allclose(fast.filter(like="cook") ** 0.5, slow.filter(like="cook") ** 0.5, atol=3e-5)
    others = fast.select_dtypes(float).filter(regex="^(?!relative_change)").columns
    assert_allclose(fast[others], slow[others], rtol=PROMISE, atol=3e-5)
    assert list(fast.status) == list(slow.status)


def maximal_crossed():
    rng = np.random.default_rng(3)
    s, i = np.indices((10, 8)).reshape(2, -1)
    a, b = rng.normal(size=(2, len(s)))
    z = np.column_stack([np.ones(len(s)), a, b])
    effects = rng.normal(size=(10, 3))[s] + rng.normal(size=(8, 3))[i] * [1, 0.7, 0]
    y = (z * effects).sum(axis=1) + 0.7 * rng.normal(size=len(s))
    return pd.DataFrame({"y": y, "a": a, "b": b, "s": s, "i": i, "top": s // 2})


@pytest.mark.parametrize(("level", "method"), [("row", "reml"), ("s", "ml")])
def test_a_maximal_crossed_model_at_the_tolerance_of_large_ones(level, method, monkeypatch):
    monkeypatch.setattr(fitting, "_COSTLY", 0)
    monkeypatch.setattr(cross_product_refit, "has_few_groups", lambda _: False)
    fit = ic.fit("y ~ a + b + (a + b | s) + (a + b | i)", maximal_crossed(), method=method)
    assert_exact(fit, level, [0, fit.deletion(level).cook_theta_actual.idxmax()])


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("terms", ["(a + b | s) + (a | i)", "(a || s) + (a | top) + (b || i)"])
def test_analytic_derivatives_agree_with_differences(terms, method):
    optimum = ic.fit(f"y ~ a + b + {terms}", maximal_crossed(), method=method).model.optimum
    problem, axes, rows = optimum.problem, optimum.coordinates.axes, np.arange(3)
    codes = np.append(rows, np.full(problem.design.n - 3, -1))
    cross = problem.cross - problem.structure.cross_by(problem.columns, codes, 3)
    likelihoods = Likelihoods(problem, cross, np.full(3, problem.freedom - 1.0))
    expected, _ = expand(likelihoods, optimum.phi, axes, optimum.step)
    directions = np.random.default_rng(0).normal(size=(3, axes.shape[1]))
    analytic = expand_analytically(likelihoods, optimum.phi, axes)
    for found in (analytic, RowTraces(optimum).expansion(rows)):
        assert_allclose(found.logdet3(directions), expected.logdet3(directions), atol=1e-4)
        for name in vars(found).keys() - {"logdet3"}:
            assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-6, err_msg=name)


def test_an_outlier_under_four_terms_reaches_the_highest_peak():
    data = multilevel(2, groups=12)
    data.loc[3, "y"] += 120
    fit = ic.fit("y ~ x + (x + u + v | g)", data)
    assert fit.converged
    assert fit.loglik > brute_force(fit.model.design, False, scales=(0.7, 5, 20)).loglik - 1e-7


def test_a_set_of_units_is_deleted_together():
    data = multilevel(2)
    fit, rest = ic.fit(SLOPES, data), ic.fit(SLOPES, data[~data.g.isin([2, 7])])
    together = fit.deleted_estimates("g", together=[2, 7]).iloc[0]
    assert_allclose(together.filter(like="beta:").to_numpy(float), rest.beta, rtol=1e-6)
    assert_allclose(together.filter(like="theta:").to_numpy(float), rest.theta, rtol=1e-5)
    assert fit.deletion("g", together=[2, 7]).n[0] == data.g.isin([2, 7]).sum()


def test_a_second_peak_is_named():
    fit = ic.fit(SLOPES, multilevel(47, 5, 4))
    heights = [brute_force(fit.model.design, False, [s]).loglik for s in (0.05, 0.3, 1, 5, 20)]
    assert fit.loglik == pytest.approx(max(heights))
    assert f"log-likelihood {min(heights):.3f}" in fit.warnings[-1]


def test_a_fit_without_a_maximum_has_a_warning_and_no_p_values():
    fit = ic.fit("y ~ x + u + v + (x | g) + (1 | c)", multilevel(0, 5, 3))
    assert "did not converge" in fit.warnings[0]
    assert fit.coefficients().p_value.isna().all()


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_local_influence_is_withheld_without_a_maximum_of_the_likelihood(method):
    fit = ic.fit("y ~ x + u + v + (x | g) + (1 | c)", multilevel(0, 5, 3), method=method)
    assert fit.schemes() == []
    with pytest.raises(ic.ModelError, match="did not converge"):
        fit.local_influence("error_variance")
