"""What must not matter: row order, labels, units of measurement, the scale of weights."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from influence_core.deletion.outcome import Depth
from influence_core.design import units_for
from tests.dense import Dense
from tests.simulated import multilevel

FORMULAS = ["y ~ x + u + (x | g)", "y ~ x + (1 | top/g)", "y ~ x + (1 | g) + (1 | c)"]
pytestmark = pytest.mark.parametrize(("seed", "formula"), list(enumerate(FORMULAS)))


def free_of_scale(table):
    distances = table.filter(regex="^(cook|mdffits|likelihood)") ** 0.5
    return distances.join(table.filter(regex="^(leverage|covratio|residual$|residual_deletion)"))


def test_row_order(seed, formula):
    data = multilevel(seed)
    order = np.random.default_rng(seed).permutation(len(data))
    plain = ic.fit(formula, data).deletion("row").iloc[order]
    shuffled = ic.fit(formula, data.iloc[order].reset_index(drop=True)).deletion("row")
    assert_allclose(free_of_scale(shuffled), free_of_scale(plain), atol=3e-5)


def test_relabelling(seed, formula):
    data = multilevel(seed)
    names = [f"école {number}" for number in np.random.default_rng(seed).permutation(12)]
    renamed = ic.fit(formula, data.assign(g=np.array(names)[data.g])).deletion("g")
    plain = ic.fit(formula, data).deletion("g")
    renamed = renamed.set_index("unit").loc[names]
    assert_allclose(free_of_scale(renamed), free_of_scale(plain), atol=3e-5)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_of_measurement(seed, formula, factor):
    data = multilevel(seed)
    other = data.assign(y=(data.y + 1000) * factor, x=data.x / factor, w=data.w * factor)
    plain, scaled = (ic.fit(formula, d, weights="w", method="reml") for d in (data, other))
    for level in ("row", "g"):
        assert_allclose(
            free_of_scale(scaled.deletion(level)), free_of_scale(plain.deletion(level)), atol=3e-5
        )


def test_a_missing_row_shifts_no_id(seed, formula):
    data = multilevel(seed)
    holed = ic.fit(formula, data.assign(x=data.x.mask(data.index == 2)))
    table = holed.deletion("row")
    assert holed.dropped == [3]
    assert list(table.unit[:4]) == [1, 2, 4, 5]
    assert_allclose(holed.beta, ic.fit(formula, data.drop(index=2)).beta)


def test_shallower_deletions_give_the_same_approximations(seed, formula):
    model = ic.fit(formula, multilevel(seed)).model
    units = units_for(model.design, "g")
    exact = model.deletion(units).measures
    for depth in (Depth.QUICK, Depth.APPROXIMATE):
        measures = model.deletion(units, depth).measures
        assert "cook_beta_actual" not in measures
        for key, values in measures.items():
            assert_allclose(values, exact[key], atol=1e-5)


def test_simulated_responses_have_the_fitted_distribution(seed, formula, monkeypatch):
    model = ic.fit(formula, multilevel(seed, groups=9, size=4), weights="w").model
    dense, rng = Dense(model.design, model.estimates.theta, False), np.random.default_rng(seed)
    monkeypatch.setattr(model, "refit", lambda design: design.y)
    draws = np.array([model.simulate(rng) for _ in range(2000)]) - dense.x @ dense.beta
    white = np.linalg.solve(np.linalg.cholesky(dense.v), draws.T)
    assert np.abs(white @ white.T / 2000 - np.eye(len(white))).max() < 5 * np.sqrt(2 / 2000)


def test_no_matrix_grows_with_the_square_of_the_rows(seed, formula):
    data = multilevel(seed, groups=400, size=25)
    tracemalloc.start()
    try:
        ic.fit(formula, data).deletion("row")
        assert tracemalloc.get_traced_memory()[1] < len(data) ** 2 * 8 / 4
    finally:
        tracemalloc.stop()
