import html
import json

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
import influence_ui
from benchmarks.verdict import INTERCEPTS, MODELS, SLOPES, named, simulate
from influence_core.deletion.outcome import Depth
from influence_core.design import units_for
from influence_core.diagnostics.review import review
from influence_ui.cli import main
from tests.catalogue import ROOT, packaged

FAULTS = ROOT / "tests/faults/verdict"


def judged(name, formula, level=None, **options):
    found = ic.fit(formula, pd.read_csv(FAULTS / f"{name}.csv"), **options).review(level)
    return found, " ".join(found.summary)


@pytest.mark.parametrize("level", ["row", "g"])
def test_clean_data_need_no_attention(level):
    found, text = judged("clean", SLOPES, level)
    assert found.matters == found.unusual == []
    assert found.deletion.flagged.any()  # the rules of thumb are still passed
    largest = np.sqrt(found.deletion.table.cook_beta_actual.max())
    assert f"at most {np.ceil(100 * largest) / 100:.2f} standard errors" in text
    assert level == "g" or "No row matters, and none is unusual." in text


def test_a_group_that_takes_a_level_with_it_matters():
    found, text = judged("level", "y ~ x + k + (1 | g)")
    assert found.matters == ["1"]
    assert "Group 1 in column g matters: without it, x goes from 0.489 to −0.103" in text
    assert "4.60 standard errors" in text and "at most" not in text
    assert found.notes[0] == "Without group 1 in column g, kz cannot be estimated."


def test_an_infinite_estimate_matters():
    found, text = judged("separation", "y ~ t + x + (1 | g)", family="binomial")
    assert found.matters == ["5"]
    assert "t goes from −2.94 to minus infinity" in text and "at most" not in text


def test_the_gravest_status_comes_first_and_none_is_hidden():
    found, text = judged("hidden", "y ~ x + k + (1 | site)")
    assert "p = 0.022) rests on site 20." in text and "with p = 0.214." in text
    assert [note.split(",")[0] for note in found.notes] == ["Without site 20", "Without site 11"]


def test_with_few_groups_many_matter():
    found, text = judged("five_sites", "y ~ x + (1 | site)")
    assert found.matters[:2] == ["2", "1"]
    assert "Without site 2, x goes from 1.80 to 1.09, and the fixed effects move by 2.84" in text


def test_outliers_do_not_hide_one_another():
    found, text = judged("three_masked", SLOPES)
    assert (found.matters, sorted(found.unusual)) == ([], ["1", "12", "18"])
    assert "together moves the fixed effects by 1.97 standard errors" in text


def test_a_changed_test_has_the_p_value_of_its_what_if():
    data = pd.read_csv(FAULTS / "three_masked.csv")
    fit = ic.fit(SLOPES, data)
    change = fit.review(focus="z").findings.iloc[0]
    without = ic.fit(SLOPES, data[data.g != int(change.changers[0])]).coefficients()
    assert change.p_value > 0.05 > change.p_min
    assert change.p_min == pytest.approx(without.p_value[2], rel=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_planted_units_are_found_in_every_family(name):
    kind, formula, options = MODELS[name]
    data = simulate(3, kind, formula, equal=True)
    if kind == "binary":  # one binary row is seldom remarkable, but this one goes against all odds
        data.loc[0, ["x", "y"]] = 20, 0
    elif kind == "trials":
        data.loc[0, ["x", "y"]] = 3, 0
    else:
        data.loc[0, "y"] += 30 if kind == "counts" else 9
    assert named(ic.fit(formula, data, **options), "row") == {"1"}


@pytest.mark.parametrize("level", ["g", "row"])
def test_clean_data_sets_seldom_have_an_unusual_unit(level):
    """The benchmark measures the rate closely. At 5%, over 6 of 40 has a chance of 0.3%."""
    found = [
        named(ic.fit(INTERCEPTS, simulate(s, "gaussian", INTERCEPTS)), level) for s in range(40)
    ]
    assert sum(map(bool, found)) <= 6


def test_a_gross_row_does_not_implicate_its_group_and_a_crowd_is_found():
    data = simulate(1, "gaussian", INTERCEPTS, equal=True)
    rows = np.arange(0, 135, 9)
    data.loc[rows, "y"] += np.geomspace(8, 300, len(rows))
    assert named(ic.fit(INTERCEPTS, data), "row") == {str(row + 1) for row in rows}


@pytest.mark.parametrize("level", ["g", "row", "item"])
def test_order_labels_and_units_of_measurement_change_nothing(level):
    data = simulate(5, "gaussian", SLOPES, planted=2)
    order = np.random.default_rng(0).permutation(len(data))
    other = data.assign(y=1000 - 30 * data.y, x=data.x / 50, g=99 - data.g).iloc[order]
    first, second = (ic.fit(SLOPES, frame).review(level) for frame in (data, other))
    back = {"g": lambda u: str(99 - int(u)), "row": lambda u: order[u - 1] + 1, "item": str}[level]
    assert [back(unit) for unit in second.unusual] == first.unusual
    assert [back(unit) for unit in second.matters] == first.matters
    assert first.unusual or level != "g"


def test_too_few_units_are_not_passed_as_usual():
    data = packaged("sleepstudy").head(2)
    found = ic.fit("Reaction ~ 1", data).review("row")
    assert "These rows cannot be checked for unusual ones." in found.summary


def test_approximations_say_that_they_are():
    model = ic.fit("y ~ x + (1 | site)", pd.read_csv(FAULTS / "five_sites.csv")).model
    units = units_for(model.design, None)
    early = review(model, units, model.deletion(units, Depth.QUICK), exact=False)
    assert early.summary[0].startswith("By the approximations, ")


def test_one_verdict_serves_the_library_the_command_line_and_the_report(tmp_path, capsys):
    path, formula = FAULTS / "hidden.csv", "y ~ x + k + (1 | site)"
    fit = ic.fit(formula, ic.read_table(path))
    found = fit.review()
    assert main(["analyze", str(path), formula, "--format", "json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    rows = pd.DataFrame(printed["verdict"].pop("findings"))
    pd.testing.assert_frame_equal(rows.fillna(np.nan), found.findings, check_dtype=False)
    assert printed["verdict"] == {"matters": found.matters, "unusual": found.unusual}
    assert printed["summary"] == found.summary
    influence_ui.write_report(fit, tmp_path / "r.html")
    report = html.unescape((tmp_path / "r.html").read_text("utf-8"))
    assert all(" ".join(paragraph) in report for paragraph in found.paragraphs)
