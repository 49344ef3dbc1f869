"""Columns that are named like terms, as in the model frames of R."""

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.calls import r_call


@pytest.fixture(scope="module")
def raw():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": rng.uniform(1, 9, 60), "arm": np.tile(["a", "b", "c"], 20)})
    return data.assign(g=np.arange(60) // 6, y=data.x + rng.normal(size=60), z=rng.normal(size=60))


def frame(raw):
    """The terms' values without the column that they came from."""
    terms = {"log(x)": np.log(raw.x), "I(x^2)": raw.x**2}
    return raw.drop(columns="x").assign(**terms)


def test_a_term_is_computed_where_its_column_is_there(raw):
    misleading = raw.assign(**{"log(x)": np.log10(raw.x)})
    slope = np.polyfit(np.log(raw.x), raw.y, 1)[0]
    for data in (misleading, frame(raw)):
        assert ic.fit("y ~ log(x)", data).beta["log(x)"] == pytest.approx(slope)


def test_a_pair_in_which_such_terms_cancel_is_that_of_the_raw_data(raw):
    formula = "y ~ arm * z + log(x) + I(x^2) + (1 | g)"
    ours, theirs = (ic.fit(formula, data).test(pairs="arm").table for data in (frame(raw), raw))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)


def test_a_pair_that_needs_them_at_the_mean_of_their_column_has_no_test(raw):
    fit = ic.fit("y ~ arm * (log(x) + I(x^2))", frame(raw))
    with pytest.raises(ic.ModelError, match=r"needs log\(x\) at values that no row has"):
        fit.test(pairs="arm")


@pytest.mark.parametrize("name", ["factor(t)", "t"])
def test_such_a_factor_is_found_by_its_term_or_its_column(raw, name):
    data = raw.assign(t=np.arange(60) % 4)
    made = raw.assign(**{"factor(t)": pd.Categorical(data.t)})
    for asked in ({"pairs": f"arm | {name}"}, {"term": f"{name}:arm"}):
        ours, theirs = (ic.fit("y ~ arm * factor(t)", d).test(**asked).table for d in (made, data))
        np.testing.assert_allclose(ours.p_value, theirs.p_value)


def test_r_code_names_them_as_columns(raw):
    model = ic.fit("y ~ arm + log(x)", frame(raw)).model
    assert "y ~ arm + `log(x)`" in r_call(model.design.formula, model.options, model.design)
