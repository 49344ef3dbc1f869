"""The tests of nlme, metafor, mmrm and car. reference/packages_tests.R wrote down R's values."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import influence_core as ic
from influence_core.design import units_for
from influence_core.inference.own_tests import OwnTests
from influence_core.inference.selection import select
from influence_core.inference.testing import coefficient_table
from influence_core.inference.without import results_without
from influence_core.models.sensitivity import suitable_tests
from tests.catalogue import packaged

REFERENCE = Path(__file__).parent / "reference" / "packages_tests.json"
CASES = json.loads(REFERENCE.read_text("utf-8"))
COLUMNS = {"std_error": 1e-3, "df": 1e-3, "p_value": 1e-2}
PUPS = "weight ~ Treatment * sex + Lsize + (1 | Litter)"
STUDIES = {"known_variance": "vi", "method": "reml"}


def assert_as_in_r(table, expected):
    for column, within in COLUMNS.items():
        assert list(table[column]) == pytest.approx(expected[column], rel=within), column


@pytest.mark.parametrize("case", CASES, ids=[case["call"] for case in CASES])
def test_a_call_has_its_packages_tests_with_all_data_and_without_units(case):
    fit = ic.fit(case["call"], packaged(case["file"]), **({"df": case["df"]} if case["df"] else {}))
    assert not any("may differ" in note for note in fit.model.notes)
    assert_as_in_r(coefficient_table(fit.model), case["full"])
    units = units_for(fit.model.design, case["level"])
    tables = results_without(fit.model, units, fit.model.deletion(units), list(fit.beta.index))
    for unit, expected in case["deleted"].items():
        at = list(map(str, units.labels)).index(unit)
        assert_as_in_r({c: [table[c][at] for table in tables] for c in COLUMNS}, expected)
    for term, p_value in (case["full"]["terms"] or {}).items():
        tests = fit.test(term=term, level=case["level"])
        found = dict(zip(tests.units.unit.astype(str), tests.units.p_value, strict=True))
        assert tests.table.p_value[0] == pytest.approx(p_value, rel=1e-2)
        for unit, expected in case["deleted"].items():
            assert found[unit] == pytest.approx(expected["terms"][term], rel=1e-2)


def test_saved_models_open_with_their_own_tests():
    fits = ic.read_fits(REFERENCE.with_suffix(".rds"))
    assert len(fits) == 5
    for name, fit in fits.items():
        assert_as_in_r(coefficient_table(fit.model), CASES[int(name[4:])]["full"])
    assert fits["case5"].model.options.measure == "rr"


def test_wald_tests_take_the_models_errors_to_be_known():
    fit = ic.fit("weight ~ Treatment + sex + (1 | Litter)", packaged("RatPupWeight"), df="wald")
    beta, covariance = fit.beta.to_numpy()[1:3], fit.covariance.to_numpy()[1:3, 1:3]
    chi_square = beta @ np.linalg.solve(covariance, beta)
    found = fit.test(term="Treatment").table.iloc[0]
    assert (found.statistic, found.p_value) == pytest.approx(
        (chi_square, stats.chi2.sf(chi_square, 2))
    )


def few_pups():
    """Litter 27 alone has the high dose, and so takes coefficients with it."""
    data = packaged("RatPupWeight")
    return data[data.Litter.isin([1, 2, 3, 4, 11, 13, 14, 15, 27])]


@pytest.mark.parametrize(
    ("formula", "data", "level", "options"),
    [
        (PUPS, few_pups(), "Litter", {"df": "wald"}),
        (PUPS, few_pups(), "Litter", {"df": "containment"}),
        (PUPS, few_pups(), "Litter", {"df": "containment", "dispersion": "~ sex"}),
        (PUPS, few_pups(), "Litter", {"df": "residual"}),
        (PUPS, few_pups(), "Litter", {"df": "kenward_roger_observed", "method": "reml"}),
        ("yi ~ alloc + (1 | trial)", packaged("bcg").head(11), "trial", {"df": "knha"} | STUDIES),
    ],
)
def test_every_unit_has_the_tests_of_a_new_fit(formula, data, level, options):
    found = ic.fit(formula, data, **options).test(level=level).units
    assert found.own_df.all()
    for unit, rows in found.groupby("unit"):
        fresh = ic.fit(formula, data[data[level].astype(str) != unit], **options).test().table
        for column in ("statistic", "df_num", "df_den"):
            assert list(rows[column]) == pytest.approx(list(fresh[column]), rel=2e-3), unit


@pytest.mark.parametrize("df", ["wald", "containment", "residual"])
def test_counted_degrees_of_freedom_need_no_refit_even_without_stored_covariances(df, monkeypatch):
    monkeypatch.delattr(OwnTests, "_fit")
    model = ic.fit(PUPS, packaged("RatPupWeight"), df=df).model
    units, asked = units_for(model.design, "row"), select(model.design, term="Treatment")
    deletion = model.deletion(units)
    (stored,) = results_without(model, units, deletion, asked)
    (batched,) = results_without(model, units, replace(deletion, covariance=None), asked)
    assert stored.own_df.all() and batched.own_df.all()
    assert list(batched.p_value) == pytest.approx(list(stored.p_value), rel=1e-3)


def test_the_observed_information_is_the_same_in_both_engines():
    data, options = (
        packaged("Orthodont").iloc[3:-2],
        {"df": "kenward_roger_observed", "method": "reml"},
    )
    mixed = ic.fit("distance ~ age * Sex + (1 | Subject)", data, **options)
    marginal = ic.fit("distance ~ age * Sex", data, correlation="cs(1 | Subject)", **options)
    for column in ("std_error", "df"):
        ours, theirs = (list(coefficient_table(fit.model)[column]) for fit in (mixed, marginal))
        assert ours == pytest.approx(theirs, rel=2e-5)


@pytest.mark.parametrize(
    ("formula", "file", "options", "message"),
    [
        ("diameter ~ (1 | plate) + (1 | sample)", "Penicillin", {"df": "containment"}, "crossed"),
        ("yi ~ ablat", "bcg", {"df": "knha"}, "meta-analysis"),
        ("yi ~ ablat + year", "bcg", {"df": "containment", "ridge": 0.1}, "Wald tests"),
        (PUPS, "RatPupWeight", {"df": "kenward_roger_observed"}, "REML"),
        (PUPS, "RatPupWeight", {"df": "between_within"}, "no random terms"),
    ],
)
def test_a_method_that_does_not_suit_is_refused_and_not_offered(formula, file, options, message):
    with pytest.raises(ic.ModelError, match=message):
        ic.fit(formula, packaged(file), **options)
    model = ic.fit(formula, packaged(file), **options | {"df": "satterthwaite"}).model
    assert options["df"] not in suitable_tests(model.design, model.options)
