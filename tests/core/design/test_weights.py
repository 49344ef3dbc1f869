from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
import influence_ui
from influence_core.design import build_design
from tests.catalogue import run_script
from tests.ui.reporting.test_report import script_of

EFFECTS = Path(__file__).parent / "inputs/effects.csv"
FORMULA = "effect ~ dose + (1 | study)"


@pytest.fixture
def data():
    return ic.read_table(EFFECTS)


def test_inverse_variances_give_lme4s_fit(data):
    fit = ic.fit(FORMULA, data, weights="1/sampling_var")
    assert_allclose(
        fit.coefficients().loc[1, ["estimate", "std_error"]].tolist(), [0.2007, 0.027], atol=5e-5
    )


def test_the_reports_script_repeats_the_weights(data, tmp_path):
    data[data.study <= 5].to_csv(tmp_path / "effects.csv", index=False)
    few = ic.read_table(tmp_path / "effects.csv")
    fit = ic.fit(FORMULA, few, weights="1/sampling_var")
    influence_ui.write_report(fit, tmp_path / "report.html")
    script = script_of(tmp_path / "report.html")
    assert "weights='1/sampling_var'" in script
    few.to_parquet(tmp_path / "data.parquet")
    printed = run_script(script, tmp_path)
    assert f"dose = {fit.beta.dose:.4g}," in printed
    assert f"dose = {ic.fit(FORMULA, few).beta.dose:.4g}," not in printed


def test_a_column_wins_over_the_expression_that_its_name_spells(data):
    data["1/sampling_var"] = 3.0
    assert set(build_design(FORMULA, data, weights="1/sampling_var").weights) == {3}


def test_a_row_without_a_value_is_left_out(data):
    data.loc[2, "sampling_var"] = np.nan
    design = build_design(FORMULA, data, weights="1 / sqrt(sampling_var)")
    assert design.dropped.tolist() == [3]
    assert_allclose(design.weights, data.sampling_var.dropna() ** -0.5)


def test_an_offset_is_arithmetic(data):
    design = build_design("effect ~ offset(1/sampling_var - 2 * dose)", data)
    assert_allclose(design.offset, 1 / data.sampling_var - 2 * data.dose)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("1/sampling_vra", "Did you mean 'sampling_var'?"),
        ("sampling var", "Did you mean 'sampling_var'?"),
        ("inv_sampling_var", "The columns are"),
        ("1/(study - 1)", "is inf in row 1, where study is 1"),
        ("sqrt(dose)", "is undefined in row 2, where dose is -1.63886"),
        ("1/", "ends too early"),
        ("2", "single number"),
        ("poly(dose, 2)", "several columns"),
        ("eval(dose)", "not a function"),
        ([1, 2], "must be text, not list"),
    ],
)
def test_bad_weights_are_explained(data, weights, message):
    with pytest.raises(ic.DataError) as raised:
        ic.fit(FORMULA, data, weights=weights)
    assert message in str(raised.value)
