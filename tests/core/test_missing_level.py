"""Rows without a value of the level belong to no unit.

Given a label of their own they form one more unit, which leaves the others' results as they are.
"""

import json

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
import influence_ui
from influence_ui.cli import main

NOTE = "12 rows have no value of site, so they belong to no unit and stay in every fit."
MIXED = "y ~ x + (1 | g)"
MODELS = [
    (MIXED, {}),
    (MIXED, {"method": "reml", "df": "kenward_roger"}),
    (MIXED + " + (1 | item)", {}),
    (MIXED, {"correlation": "ar1(week | g)"}),
    (MIXED, {"dispersion": "~ x"}),
    (MIXED, {"reliability": {"x": 0.9}}),
    ("y ~ x + gappy", {"missing": "em"}),
    ("count ~ x + (1 | g)", {"family": "poisson", "points": 1}),
    ("count ~ x + (1 | g) + (1 | item)", {"family": "poisson"}),
]


@pytest.fixture(scope="module")
def data():
    rng, g = np.random.default_rng(3), np.repeat(np.arange(12), 5)
    frame = pd.DataFrame({"g": g, "week": np.tile(np.arange(5), 12), "x": rng.normal(size=60)})
    frame["item"], frame["gappy"] = rng.integers(0, 6, 60), rng.normal(size=60)
    eta = 0.4 * frame.x + rng.normal(size=12)[g] + 0.5 * rng.normal(size=6)[frame.item]
    frame["y"], frame["count"] = eta + rng.normal(size=60), rng.poisson(np.exp(1 + eta / 2))
    frame.loc[[4, 30], "gappy"] = np.nan
    frame["site"] = pd.Series(rng.permutation(np.arange(60) % 10)).where(lambda site: site < 8)
    frame["filled"] = frame.site.fillna(99)
    return frame


@pytest.mark.parametrize(("formula", "options"), MODELS, ids=str)
def test_the_other_units_are_as_if_those_rows_had_a_label(data, formula, options, unguarded):
    fit = ic.fit(formula, data, **options)
    for table in (fit.deleted_estimates, fit.deletion, lambda level: fit.leave_one_out("x", level)):
        found, expected = (
            table(level).select_dtypes("number").filter(regex="^(?!d_internal)")
            for level in ("site", "filled")
        )
        pd.testing.assert_frame_equal(found, expected[:8], rtol=2e-3, atol=1e-5)
    review = fit.review("site")
    assert NOTE in review.notes and NOTE in fit.test(level="site").notes
    assert review.deletion.summary.verdict.unusual is not None
    if "case_weight" in fit.schemes() and "item" not in formula and "correlation" not in options:
        found, expected = (
            fit.local_influence("case_weight", level) for level in ("site", "filled")
        )
        assert NOTE in found.notes
        assert found.table.curvature.tolist() == pytest.approx(
            expected.table.curvature[:8].tolist()
        )
        graphs = (fit.influence_graph(local, unit=7) for local in (found, expected))
        pd.testing.assert_frame_equal(*graphs, rtol=1e-4)


def test_an_outlier_is_named_where_each_unit_is_one_row(data):
    data = data.assign(tag=data.index.where(data.index >= 12), y=data.y + 12 * (data.index == 40))
    assert ic.fit(MIXED, data).review("tag").unusual == ["40"]


def test_an_overturning_set_takes_only_its_own_rows(data):
    data = data.assign(y=data.y - ic.fit(MIXED, data).beta.x * data.x * 0.95)
    found = ic.fit(MIXED, data).overturn("x", "site", share=0.2)
    rest = data[~data.site.isin([float(label) for label in found.sign.units])]
    assert found.sign.estimate == pytest.approx(ic.fit(MIXED, rest).beta.x)
    assert NOTE in repr(found)


@pytest.mark.slow
def test_the_report_and_the_commands_say_so(data, tmp_path, capsys):
    data.to_csv(file := tmp_path / "data.csv", index=False)
    influence_ui.write_report(ic.fit(MIXED, data), tmp_path / "report.html", "site")
    assert NOTE in (tmp_path / "report.html").read_text("utf-8")
    for command in ("analyze", "test", "conclusions", "overturn"):
        chosen = [] if command in ("analyze", "test") else ["--coefficient", "x"]
        assert main([command, str(file), MIXED, "--level", "site", *chosen]) == 0
        assert NOTE in "".join(capsys.readouterr()), command


def test_the_creatinine_example_by_weight(capsys):
    formula = "log(clearance) ~ log(serum_creatinine) + log(140 - age)"
    path = ic.example_path("creatinine")
    assert main(["analyze", str(path), formula, "--level", "weight", "--format", "json"]) == 0
    found, data = json.loads(capsys.readouterr().out), ic.read_table(path)
    used = data.dropna(subset=["clearance", "serum_creatinine", "age"])
    assert sum(unit["n"] for unit in found["units"]) == used.weight.count() < len(used)
    assert any("no value of weight" in note for note in found["notes"])


def test_the_internal_norm_compares_the_units_that_there_are(data):
    norms = ic.fit("y ~ x + gappy", data, missing="em").deletion("site").d_internal_actual
    assert norms.sum() == pytest.approx(3)  # they are the diagonal of a projection of rank p


def test_a_set_of_units_is_not_taken_for_a_level_with_missing_values(data, tmp_path, capsys):
    data.to_csv(file := tmp_path / "data.csv", index=False)
    assert main(["analyze", str(file), MIXED, "--together", "1", "2"]) == 0
    assert "no value" not in "".join(capsys.readouterr())


def test_the_paragraph_says_so(data):
    text = ic.fit("y ~ x", data).paragraph("x", "site")
    assert "Rows that belonged to no site stayed in every fit" in text
