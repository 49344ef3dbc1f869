"""The paragraph and the supplement stay true where the data or the model are awkward."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
import influence_ui
from influence_core.conclusions.checked import _without_all
from influence_core.conclusions.description import Description
from influence_core.models.reproduction import Reproduction
from influence_ui.cli import main
from tests.catalogue import ROOT, data_file, packaged
from tests.ui.reporting.test_supplement import figures, read

PLAIN = "y ~ x + (1 | g)"


def simulated(groups=12, rows=10, effect=0.5):
    random, g = np.random.default_rng(1), np.repeat(np.arange(groups), rows)
    x, error = random.normal(size=(2, len(g)))
    return pd.DataFrame({"g": g, "x": x, "y": effect * x + random.normal(size=groups)[g] + error})


@pytest.fixture
def written(tmp_path):
    def write(fits, **options):
        influence_ui.write_supplement(fits, tmp_path / "s.docx", **options)
        return read(tmp_path / "s.docx")

    return write


def test_a_ratio_near_one_keeps_the_digits_that_show_it(written):
    data = simulated().assign(x=lambda d: 1e6 * d.x, y=lambda d: np.exp(d.y))
    fit = ic.fit("log(y) ~ x + (1 | g)", data)
    true = np.exp(fit.coefficients().loc[1, ["estimate", "lower", "upper"]].astype(float))
    assert figures(written(fit)[2][0][1][1]) == pytest.approx(list(true), abs=1e-8, rel=0)


def test_a_statistic_has_two_decimals():
    fit = ic.fit("Reaction ~ Days + (1 | Subject)", packaged("sleepstudy"))
    assert f") = {fit.coefficients().loc[1, 'statistic']:.2f}, p < 0.001" in fit.paragraph("Days")


def test_a_ratio_of_zero_is_not_called_infinite(written):
    data = pd.DataFrame({"x": [0] * 8 + [1] * 8, "y": [0, 1] * 4 + [1] + [0] * 7})
    _, text, (_, without) = written(ic.fit("y ~ x", data, family="binomial"))
    assert "The estimate on the log scale was infinite without row" in text
    assert without[2][1:] == ["0", "–"]


def test_the_answer_about_a_simple_effect_says_where_it_holds():
    formula, data = "weight ~ Time * factor(Diet) + (1 | Chick)", packaged("ChickWeight")
    told = ic.fit(formula, data).paragraph("Time")
    assert told.startswith("The effect of Time on weight where Diet is 1 was significant")
    told = ic.fit(formula.replace("factor(Diet)", "C(factor(Diet), sum)"), data).paragraph("Time")
    assert "(on average over the levels of Diet, with equal weights) was" in told


def test_a_what_if_is_not_passed_off_as_all_the_data(written):
    document, text, (results,) = written(ic.fit(PLAIN, simulated()).set_aside(3))
    assert results[1][0] == "Model 1: y (cluster 3 set aside)"
    assert "With all the remaining data" in text and "Clusters: g" in text
    assert results[0][3] == "Range without each cluster"
    (page,), (picture,) = document.sections, document.inline_shapes
    assert picture.width <= page.page_width - page.left_margin - page.right_margin


def test_a_fit_that_did_not_converge_says_so(written, monkeypatch):
    fit = ic.fit(PLAIN, simulated())
    true = Description.of
    monkeypatch.setattr(
        Description,
        "of",
        lambda model, steps: replace(true(model, steps), converged=False),
    )
    assert "The fit did not converge" in fit.paragraph("x")
    assert written(fit)[2][0][1][0] == "Model 1: y (did not converge)"


def test_no_result_is_given_without_units_that_took_the_baseline_with_them():
    data = simulated().assign(arm=lambda d: np.array(list("aabbbbbccccc"))[d.g])
    fit = ic.fit("y ~ arm + (1 | g)", data)
    finding = fit._checked([], None, 0.95).effects[-1].gravest

    def resting_on(*units):
        reasons = {"changer": True, "no_test": False, "disagrees": True, "carries": False}
        return replace(finding, changed=pd.DataFrame({"unit": units, **reasons}))

    assert _without_all(fit.model, resting_on(0, 1)) is None
    true = ic.fit("y ~ arm + (1 | g)", data[~data.g.isin([0, 2])]).beta["armc"]
    assert _without_all(fit.model, resting_on(0, 2)).estimate == pytest.approx(true)


def test_the_reply_tells_of_a_reversed_sign(written):
    data = simulated(effect=-0.5)
    data.loc[data.g == 0, "y"] += 60 * data.x
    assert "and the opposite sign without)" in written(ic.fit(PLAIN, data))[1]


def test_models_that_were_given_one_name_are_numbered(written):
    fit = ic.fit(PLAIN, simulated()).named(model="Main")
    assert [row[0] for row in written([fit, fit])[2][0][1::2]] == ["Model 1: Main", "Model 2: Main"]


def test_the_data_file_is_not_overwritten(tmp_path, capsys):
    path, formula = tmp_path / "data.html", "distance ~ age + (1 | Subject)"
    shutil.copy(data_file("Orthodont"), path)
    assert main(["supplement", str(path), formula, "--output", str(path)]) == 2
    assert "is the data file" in capsys.readouterr().err
    with pytest.raises(ic.DataError, match="is the data file"):
        influence_ui.write_supplement(ic.fit(formula, ic.read_table(path)), path)
    assert path.read_bytes() == data_file("Orthodont").read_bytes()


def test_the_headings_of_a_report_are_in_the_users_words(tmp_path):
    fit = ic.fit(PLAIN, simulated()).named(variables={"x": "daily dose"})
    influence_ui.write_report(fit, tmp_path / "r.html")
    assert "<h2>The coefficient daily dose</h2>" in (tmp_path / "r.html").read_text("utf-8")


def test_the_intercept_of_a_meta_analysis_is_its_pooled_effect(written):
    fit = ic.fit("yi ~ 1 + (1 | trial)", packaged("bcg"), known_variance="vi")
    assert written(fit)[2][0][1][0] == "pooled effect"


def test_the_paragraph_tells_of_overdispersion():
    data = simulated(6).assign(y=lambda d: np.round(np.exp(2 + d.y)))
    assert "data were overdispersed" in ic.fit("y ~ x", data, family="poisson").paragraph("x")


def test_a_model_without_a_test_gets_no_empty_supplement(written):
    with pytest.raises(ic.ModelError, match="no test to check"):
        written(ic.fit("y ~ 0 + (1 | g)", simulated()))


def test_the_result_without_both_of_two_units_is_that_of_a_refit(written):
    data = simulated(20, effect=0).assign(x=lambda d: d.x * np.where(d.g < 2, 5, 1))
    data.loc[data.g == 1, ["x", "y"]] = data.loc[data.g == 0, ["x", "y"]].to_numpy()
    first = ic.fit(PLAIN, data).coefficients().loc[1]
    data["y"] += (2.1 * first.std_error - first.estimate) * data.x
    _, text, (_, without) = written(ic.fit(PLAIN, data))
    assert "Without both of these clusters" in text and without[-1][0] == "Without both"
    true = ic.fit(PLAIN, data[data.g > 1]).coefficients().loc[1, ["estimate", "lower", "upper"]]
    assert figures(without[-1][1]) == pytest.approx(list(true), abs=5e-4)


def test_a_refit_that_differs_from_the_saved_one_is_told_to_the_referee(written, monkeypatch):
    fit = ic.read_fit(ROOT / "tests/core/inference/reference/two_models.RData", "m0")
    differs = Reproduction(False, "This does not reproduce your fit from lme4. It is far off.")
    monkeypatch.setattr("influence_core.models.summary.reproduction", lambda *_: differs)
    fit = ic.Fit(fit.model.fit(fit.model.design, fit.model.options), fit.data)
    text = written(fit, focus=["age"])[1]
    assert "Our refit did not reproduce the original fit" in text and "your fit" not in text
