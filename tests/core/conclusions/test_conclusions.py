import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from benchmarks import exhaustion
from tests.catalogue import packaged
from tests.core.models.generalized.test_model import simulated

LMERTEST = json.loads((Path(__file__).parent / "reference/lmertest.json").read_text())


def result(formula, data, name, **options):
    return ic.fit(formula, data, **options).coefficients().set_index("coefficient").loc[name]


@pytest.mark.parametrize("case", LMERTEST, ids=lambda case: case["data"])
def test_satterthwaite_matches_lmertest(case):
    table = ic.fit(case["formula"], packaged(case["data"]), method=case["method"]).coefficients()
    assert_allclose(table.df, case["df"], rtol=1e-3)
    assert_allclose(table.p_value, case["p"], rtol=1e-3, atol=1e-12)


def test_one_unit_at_a_time_equals_refits():
    data, name = exhaustion.problem(3)
    fit = ic.fit(exhaustion.FORMULA, data)
    full = result(exhaustion.FORMULA, data, name)
    for unit in fit.leave_one_out(name).itertuples():
        refit = result(exhaustion.FORMULA, data[data.g != int(unit.unit)], name)
        assert_allclose(
            [unit.estimate, unit.lower, unit.p_value], refit[["estimate", "lower", "p_value"]], 1e-4
        )
        differs = (refit.p_value < 0.05) != (
            full.p_value < 0.05
        ) or refit.estimate * full.estimate < 0
        assert bool(unit.change) == differs


def test_the_search_finds_the_true_minimum():
    """The first ten of the benchmark's fifty, whose fits share no code with the search."""
    assert sum(map(exhaustion.search_is_minimal, range(10))) >= 9


@pytest.mark.parametrize(
    ("formula", "level", "options"),
    [
        ("y ~ x + u + (x | g)", "row", {"method": "reml"}),
        ("count ~ x + u + (1 | g)", "g", {"family": "poisson", "points": 1}),
        ("y ~ x + u + v", "row", {"missing": "em"}),
        ("y ~ x + u + (1 | g)", "g", {"reliability": {"x": 0.97}, "ridge": "auto"}),
    ],
    ids=["gaussian", "poisson", "incomplete", "measurement"],
)
def test_every_family_reports_confirmed_sets(formula, level, options):
    data = simulated(3, 10)
    data.loc[[2, 9], "v"] = np.nan
    fit, labels = (
        ic.fit(formula, data, **options),
        data.index + 1 if level == "row" else data[level],
    )
    found = fit.overturn("u", level, share=0.3)
    assert any(found.sets.values())
    for change, chosen in found.sets.items():
        if chosen:
            refit = result(
                formula, data[~labels.isin(list(map(int, chosen.units)))], "u", **options
            )
            assert_allclose([chosen.estimate, chosen.p_value], refit[["estimate", "p_value"]], 1e-4)
            flipped = refit.estimate * found.full.estimate < 0
            turned = (refit.p_value < 0.05) != (found.full.p_value < 0.05)
            assert {
                "sign": flipped,
                "significance": turned,
                "both": flipped and refit.p_value < 0.05,
            }[change]
    assert len(fit.leave_one_out("u", level)) == labels.nunique()


def test_a_pair_that_masks_itself_is_found():
    rng = np.random.default_rng(0)
    g, x = np.arange(120) // 6, rng.normal(size=120)
    data = pd.DataFrame({"g": g, "x": x, "y": x + rng.normal(size=20)[g] + rng.normal(size=120)})
    data.loc[[10, 70], ["x", "y"]] = 25, -10
    fit = ic.fit("y ~ x + (1 | g)", data)
    best = fit.joint_influence("row", coefficient="x").iloc[0]
    assert best.units == (11, 71) and best.masked
    assert best.estimate == pytest.approx(ic.fit("y ~ x + (1 | g)", data.drop([10, 70])).beta.x)


def test_what_if_steps_equal_fits_of_changed_data():
    data, formula = packaged("sleepstudy"), "Reaction ~ Days + (1 | Subject)"
    fit = ic.fit(formula, data)
    after = fit.set_aside([308, "309"]).set_aside(30, "row").own_intercept(332)
    rest = data[~data.Subject.isin([308, 309])].drop(29)
    plain = ic.fit(f"{formula} + I(Subject == 332)", rest)
    assert_allclose(after.beta, plain.beta, rtol=1e-6)
    assert list(after.deletion("row").unit) == list(rest.index + 1)
    assert (fit.n, after.original) == (180, fit)
    table = fit.compare(after).set_index("parameter")
    assert table.estimate_after["Days"] == pytest.approx(plain.beta.Days)
    assert table.change["(Subject 332)"] == "added"
    with pytest.raises(ic.DataError, match="no unit '308'"):
        after.set_aside(308)
