"""The inspector's lines are the selection's own fitted values, under names that are true."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from influence_core.design import covariate_values, units_for
from influence_ui.figures.profile import Profile
from tests.catalogue import packaged


def drawn(fit, level, labels, against):
    """By name, the curves of each line as arrays of (x, y); and the selected rows."""
    design = fit.model.design
    units = units_for(design, level)
    rows = np.isin(units.labels.astype(str)[units.codes], labels)
    profile = Profile(design, fit.model.fitted(), covariate_values(design, against), against, units)
    lines = {}
    for trace in profile.figure(rows)["data"]:
        if trace["showlegend"]:
            points = np.array([trace["x"], trace["y"]], dtype=float).T
            ends = np.flatnonzero(np.isnan(points[:, 0]))
            lines[trace["name"]] = [part[:-1] for part in np.split(points, ends + 1)[:-1]]
    return lines, rows


@pytest.fixture(scope="module")
def chemistry():
    data = packaged("Chem97").query("lea >= 70 and lea <= 85").reset_index(drop=True)
    fit = ic.fit("score ~ gcsescore + (1 | lea/school)", data)
    effects, beta = fit.model.random_effects(), fit.model.estimates.beta
    authority = data.lea.astype(str)
    own = effects["lea:school"].iloc[:, 0][authority + ":" + data.school.astype(str)].to_numpy()
    shared = effects["lea"].iloc[:, 0][authority].to_numpy()
    return fit, data.assign(fit=beta[0] + beta[1] * data.gcsescore + shared + own)


def test_a_column_that_is_no_grouping_factor_gets_its_own_fit(chemistry):
    fit, data = chemistry
    lines, rows = drawn(fit, "school", ["907"], "gcsescore")
    (curve,) = lines["its fit"]
    assert_allclose(np.interp(data.gcsescore[rows], *curve.T), data.fit[rows], atol=1e-6)


def test_a_row_gets_its_own_value_and_the_named_line_of_its_smallest_group(chemistry):
    fit, data = chemistry
    school = data[data.school == 907]
    lines, _ = drawn(fit, "row", [str(school.index[0] + 1)], "gcsescore")
    assert_allclose(lines["its fit"][0], school[["gcsescore", "fit"]][:1], atol=1e-6)
    (curve,) = lines[f"fit of group {school.lea.iloc[0]}:907"]
    assert_allclose(np.interp(school.gcsescore, *curve.T), school.fit, atol=1e-6)


def test_several_units_get_a_line_each_and_a_trend_is_called_one(chemistry):
    fit, data = chemistry
    lines, _ = drawn(fit, "school", ["906", "907"], "gcsescore")
    for school, curve in zip((906, 907), lines["their fit"], strict=True):
        own = data[data.school == school]
        assert_allclose(np.interp(own.gcsescore, *curve.T), own.fit, atol=1e-6)
    assert "its fit, on average" in drawn(fit, "lea", ["70"], "gcsescore")[0]
    many = data.school.astype(str).unique()[:30]
    assert len(drawn(fit, "school", many, "gcsescore")[0]["their fit, on average"]) == 1


@pytest.mark.parametrize(
    ("random", "name"), [("(1 | g)", "its fit"), ("(1 | g) + (1 | item)", "its fit, on average")]
)
def test_a_probability_follows_its_curve_and_stays_within_bounds(random, name):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": np.arange(600) // 60, "item": np.arange(600) % 12})
    data["x"] = rng.uniform(-4, 4, 600)
    eta = 2 * data.x + rng.normal(size=10)[data.g] + rng.normal(size=12)[data.item]
    data["y"] = (rng.logistic(size=600) < eta).astype(int)
    fit = ic.fit(f"y ~ x + {random}", data, family="binomial")
    lines, rows = drawn(fit, "g", ["3"], "x")
    (curve,) = lines[name]
    assert 0 < curve[:, 1].min() < curve[:, 1].max() < 1
    gaps = np.interp(data.x[rows], *curve.T) - fit.model.fitted().conditional[rows]
    assert np.abs(gaps).mean() < (1e-9 if name == "its fit" else 0.15)
