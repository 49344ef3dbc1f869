"""Against lme4, and against the papers' formulas as evaluated elsewhere."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from tests.catalogue import BILIRUBIN, JSP, packaged, shared, shared_cases

STORED = json.loads(Path(__file__).with_name("lme4_values.json").read_text())
SHARED_CASES = [case for case in shared_cases("reference/lme4.json") if "family" not in case]
LOGLIK, ROOT_OF_DISTANCE, PLAIN = 1e-4, 2e-4, 1e-5


@pytest.mark.parametrize("case", STORED, ids=lambda case: f"{case['formula']} by {case['level']}")
def test_fit_and_deletions_match_stored_lme4_values(case):
    data = packaged(case["data"])
    data["weight"] = 1 + (data.index + 1) % 4
    weights = "weight" if case["weighted"] else None
    fit = ic.fit(case["formula"], data, method=case["method"], weights=weights)

    errors = np.array(case["errors"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-7)
    assert (fit.singular, fit.converged) == (case["singular"], True)
    assert list(fit.beta.index) == list(case["beta"])
    assert_allclose((fit.beta - list(case["beta"].values())) / errors, 0, atol=1e-5)
    assert_allclose(np.sqrt(np.diag(fit.covariance)), errors, rtol=1e-5)
    assert_allclose(fit.theta, case["theta"], rtol=1e-4, atol=1e-12)
    for name, effects in case["effects"].items():
        ours = fit.random_effects()[name.replace("cask:batch", "batch:cask")]
        label = ":".join(effects["group"].split(":")[::-1])
        assert_allclose(ours.loc[label], effects["values"], rtol=1e-4, atol=1e-9)

    rows = fit.deletion("row").set_index("unit").loc[case["rows"]]
    assert_allclose(rows.residual_conditional, case["residuals"], rtol=1e-4)
    assert_allclose(rows.leverage_total, case["hat"], atol=PLAIN)
    deleted = fit.deleted_estimates(case["level"]).astype({"unit": str}).set_index("unit")
    beta = deleted.loc[case["units"]].filter(like="beta:")
    assert_allclose((beta - np.array(case["deleted"])) / errors, 0, atol=1e-5)


@pytest.mark.filterwarnings("ignore::influence_core.DataWarning")
@pytest.mark.parametrize("case", SHARED_CASES, ids=lambda case: case["name"])
def test_shared_lme4_cases(case):
    data = ic.read_table(shared(case["file"]))
    fit = ic.fit(case["formula"], data, method=case["method"])
    assert (fit.n, fit.singular) == (case["n"], case["singular"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=LOGLIK)
    assert_allclose(fit.theta, list(case["theta"].values()), rtol=1e-3, atol=1e-9)
    table = fit.deletion(case["level"]).astype({"unit": str}).set_index("unit")
    expected = pd.Series(case["cook_beta_actual"])
    ours = table.cook_beta_actual[expected.index]
    assert_allclose(np.sqrt(ours), np.sqrt(expected), atol=ROOT_OF_DISTANCE)


@pytest.mark.parametrize(
    "name",
    ["bilirubin.patient.ml", "bilirubin.patient.reml", "bilirubin.row.ml", "jsp728.school.ml"],
)
def test_tables_of_shi_and_chen(name):
    stem, level, method = name.split(".")
    expected = pd.read_csv(shared(f"reference/{name}.csv")).dropna(axis=1, how="all")
    data = ic.read_table(shared(f"data/papers/{stem}.csv"))
    table = ic.fit(JSP if stem == "jsp728" else BILIRUBIN, data, method=method).deletion(level)
    assert list(table.unit.astype(int)) == list(expected.unit)
    for column in expected.columns[1:]:
        if column.startswith("cook"):
            assert_allclose(table[column] ** 0.5, expected[column] ** 0.5, atol=ROOT_OF_DISTANCE)
        elif column != "residual" or level == "row":
            assert_allclose(table[column], expected[column], atol=PLAIN)


def test_type_two_is_no_newton_step():
    table = ic.fit("Reaction ~ Days + (Days | Subject)", packaged("sleepstudy")).deletion()
    subject = table.set_index("unit").loc["332"]
    assert subject.cook_theta_actual == pytest.approx(5.465, abs=5e-4)
    assert subject.cook_theta_type2 == pytest.approx(5.465, abs=5e-4)
