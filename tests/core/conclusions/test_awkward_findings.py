"""Findings stay true with few groups, what-ifs, nested factors and ratios of random terms."""

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from benchmarks.findings import simulate
from influence_core.diagnostics.finding_sentences import verdict_line
from influence_ui.cli import main
from influence_ui.conclusions import words
from tests.catalogue import data_file, packaged
from tests.core.conclusions.test_findings import PLAIN, small

OATS = "yield ~ nitro + Variety + (1 | Block/Variety)"


def told(fit, **asked):
    return " ".join(fit.review(**asked).summary)


def ratio_of_intercepts(seed, spread, planted):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(30), 8)
    y = spread * rng.normal(size=30)[g] + planted * (g == 0) + rng.normal(size=240)
    fit = ic.fit("y ~ 1 + (1 | g)", pd.DataFrame({"y": y, "g": g}))
    return fit.review(focus={"against": "y ~ 1"})


def test_a_borderline_ratio_of_random_terms_seldom_blames_a_unit():
    reviews = [ratio_of_intercepts(seed, 0.28, 0) for seed in range(24)]
    table = pd.concat([each.findings for each in reviews])
    tipped = table[table.status != "holds"]
    assert len(tipped) >= 8 and (tipped.status == "rests_on_units").mean() <= 0.15
    assert not any("carries the effect" in " ".join(each.summary) for each in reviews)


def test_a_ratio_of_random_terms_rests_on_the_one_group_that_differs():
    assert list(ratio_of_intercepts(0, 0, 2.5).findings.rests_on) == [["0"]]


def test_three_groups_are_neither_cleared_nor_given_a_slope():
    text = told(ic.fit("y ~ x + f + (1 | g)", small(0).query("g < 3")))
    assert "(−0.419, p = 0.197) is borderline: " in text  # and so not said to be near 5%
    assert "So few groups cannot show whether one is to blame." in text
    assert "times the model's" in text and "random slope" not in text


def test_a_test_that_cannot_be_refitted_is_not_called_close():
    text = told(ic.fit(PLAIN, small(0).query("g < 2").eval("w = g")), focus="x")
    assert "could not be settled without either of the 2 groups" in text and "close" not in text


def test_a_units_own_intercept_is_no_finding_unless_it_is_asked_for():
    fit = ic.fit("Reaction ~ Days + (1 | Subject)", packaged("sleepstudy")).own_intercept("308")
    assert list(fit.review().findings.name) == ["Days"]
    assert list(fit.review(focus="(Subject 308)").findings.rests_on) == [["308"]]


def test_nested_factors_read_plainly():
    found = ic.fit(OATS, packaged("Oats")).review()
    lines = {e.gravest.name: "".join(map(str, verdict_line(e)[1])) for e in found.answers.effects}
    assert lines["Variety"].startswith(": 1 block or 1 group of Block:Variety tips it;")
    # The jackknife to report, over blocks, is below the model's standard error.
    assert "jackknife" not in lines["VarietyVictory"]
    assert "VarietyMarvellous goes from 5.29 to 0," in " ".join(found.summary)
    focused = told(ic.fit(OATS, packaged("Oats")), focus="VarietyMarvellous")
    assert "the estimate stays between 0 and 9.12" in focused


def test_the_units_that_matter_cite_a_marked_term():
    fit = ic.fit(OATS, packaged("Oats"))
    moves = [text for text in fit.review(focus="nitro").summary if "goes from" in text]
    assert moves and all(", nitro" in text for text in moves)


def test_no_slope_is_offered_for_a_predictor_with_measurement_error():
    text = told(ic.fit(PLAIN, simulate(0, "gaussian", "planted"), error_variance={"x": 0.1}))
    assert "times the model's" in text and "random slope" not in text


def test_a_slope_joins_a_diagonal_term_and_adds_only_its_variance():
    data = packaged("sleepstudy").assign(h=lambda d: np.array(list("abc"))[d.Days % 3])
    fit = ic.fit("Reaction ~ Days + diag(1 + h | Subject)", data)
    (effect,) = fit.review().answers.effects
    mended = ic.fit(effect.inflated.slope.formula, data)
    assert set(mended.theta.index) == {*fit.theta.index, "var(Days | Subject)"}


def test_the_table_of_all_tests_has_the_jackknife():
    table = ic.fit("y ~ x + f", small(0)).overview()
    shown = words.overview(table, "row")["Jackknife p"].astype(float)
    assert list(shown) == pytest.approx(list(table.jackknife_p), abs=5e-4)


def test_a_focus_is_not_silently_dropped_from_csv(capsys):
    model = [str(data_file("sleepstudy")), "Reaction ~ Days + (1 | Subject)"]
    assert main(["analyze", *model, "--focus", "Days", "--format", "csv"]) != 0
    assert "Use --format table or --format json" in capsys.readouterr().err
