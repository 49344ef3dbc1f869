"""The paragraph, the reply and the supplement, read back and compared with refits."""

import html
import re

import docx
import numpy as np
import pytest

import influence_core as ic
import influence_ui
from benchmarks.findings import simulate
from influence_ui.cli import main
from tests.catalogue import ROOT, data_file, packaged

PLAIN = "y ~ x + w + (1 | g)"
ODD = "<b>“Zoë's” & $x_1$ 学校</b>"


def read(path):
    document = docx.Document(path)
    tables = [[[cell.text for cell in row.cells] for row in t.rows] for t in document.tables]
    return document, " ".join(p.text for p in document.paragraphs), tables


def sentences(text):
    return re.split(r"(?<!vs)\. (?=[A-Z])", text)


def figures(text):
    return [float(each) for each in re.findall(r"-?\d+\.?\d*", text.replace("−", "-"))]


def test_a_result_that_holds_leads_with_the_answer_in_five_sentences():
    fit = ic.fit("Reaction ~ Days + (Days | Subject)", packaged("sleepstudy"), subset="Days > 1")
    told = sentences(fit.set_aside(308).paragraph("Days"))
    assert len(told) == 5 and told[0].endswith("this did not depend on any single subject")
    assert f"the estimate was {fit.set_aside(308).beta['Days']:.1f} (95% CI" in told[1]
    assert "Days > 1" in told[2] and "set aside Subject 308" in told[2]


def test_the_sign_of_a_null_effect_is_not_told():
    data = simulate(2, "gaussian", "null")
    data["y"] -= 0.99 * ic.fit(PLAIN, data).beta["x"] * data.x
    fit = ic.fit(PLAIN, data)
    assert "changes sign" in set(fit.leave_one_out("x").change)
    assert not re.search(r"\bsigns?\b|in column", fit.paragraph("x"))


def test_the_tables_hold_the_results_of_refits(tmp_path):
    data = simulate(0, "gaussian", "planted")
    fits = [ic.fit(formula, data, method="reml") for formula in (PLAIN, "y ~ x + (1 | g)")]
    reply = influence_ui.write_supplement(fits, tmp_path / "s.docx", focus=["x"])
    document, text, (results, first, _) = read(tmp_path / "s.docx")
    assert len(sentences(reply)) == 3 and reply in text and "Two results rest on cluster 0" in text
    assert [row[0] for row in results] == ["Effect", "Model 1: y", "x", "Model 2: y", "x"]
    refits = [ic.fit(PLAIN, data[data.g != g], method="reml") for g in data.g.unique()]
    slopes = [refit.beta["x"] for refit in refits]
    assert figures(results[2][3]) == pytest.approx([min(slopes), max(slopes)], abs=5e-4)
    assert results[2][-1] == "Rests on cluster 0"
    for row, fit in zip(first[1:], (fits[0], refits[0]), strict=True):
        true = fit.coefficients().loc[1, ["estimate", "lower", "upper", "p_value"]]
        assert figures(" ".join(row[1:])) == pytest.approx(list(true), abs=5e-4)
    assert len(document.inline_shapes) == 2
    captions = [p.text.split(".")[0] for p in document.paragraphs if p.style.name == "Caption"]
    assert captions == ["Table S1", "Figure S1", "Table S2", "Figure S2", "Table S3"]


def test_an_odds_ratio_is_reported_as_one(tmp_path):
    formula = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
    fit = ic.fit(formula, packaged("cbpp"), family="binomial")
    influence_ui.write_supplement(fit, tmp_path / "s.docx")
    _, text, (results,) = read(tmp_path / "s.docx")
    assert [row[0] for row in results[1:3]] == ["period", "period (2 vs. 1)"]
    true = np.exp(fit.coefficients().loc[1, ["estimate", "lower", "upper"]].astype(float))
    assert results[2][1].startswith("Odds ratio")
    assert figures(results[2][1]) == pytest.approx(list(true), abs=5e-3)
    assert "The effect of period on incidence" in text
    assert "did not confirm the significance of the effect of period (2 vs. 1)" in text


def test_names_come_through_as_typed(tmp_path):
    fit = ic.fit(PLAIN, simulate(0, "gaussian", "planted"), method="reml")
    fits = {f"m {ODD}": fit.named(units={"g": f"u {ODD}"}, variables={"x": f"v {ODD}"})}
    for name in ("s.docx", "s.html"):
        influence_ui.write_supplement(fits, tmp_path / name, focus="x")
    page = (tmp_path / "s.html").read_text("utf-8")
    assert "<b>“" not in page and "<script" not in page
    for text in (read(tmp_path / "s.docx")[1], html.unescape(page)):
        assert all(f"{lead} {ODD}" in text for lead in "muv")


def test_a_model_that_fails_stops_no_other(tmp_path, capsys):
    formulas = ["distance ~ age + (1 | Subject)", "distance ~ height + (1 | Subject)"]
    arguments = ["supplement", str(data_file("Orthodont")), *formulas]
    assert main([*arguments, "--output", str(tmp_path / "s.docx")]) == 0
    printed = capsys.readouterr()
    assert "refitted one of the two models" in printed.out and "no column 'height'" in printed.err
    assert "This model was not checked. There is no column" in read(tmp_path / "s.docx")[1]


def test_without_a_formula_it_takes_every_saved_model(tmp_path):
    path = ROOT / "tests/core/inference/reference/two_models.RData"
    assert main(["supplement", str(path), "--focus", "age", "--output", f"{tmp_path}/c.docx"]) == 0
    influence_ui.write_supplement(ic.read_fits(path), tmp_path / "a.docx", focus=["age"])
    (_, *command), (_, *library) = read(tmp_path / "c.docx"), read(tmp_path / "a.docx")
    assert command == library and all(f"R object: {m}" in command[0] for m in ic.read_fits(path))


@pytest.mark.parametrize(
    ("fits", "name", "options", "message"),
    [
        ([], "s.docx", {}, "one or more fits"),
        ("model", "s.docx", {}, "one or more fits"),
        (None, "s.pdf", {}, "Name a .docx or .html file"),
        (None, "s.docx", {"focus": ["z"]}, "no term or coefficient 'z'"),
        (None, "s.docx", {"level": "town"}, "town"),
    ],
)
def test_bad_input_is_refused(tmp_path, fits, name, options, message):
    fits = ic.fit(PLAIN, simulate(0, "gaussian", "null")) if fits is None else fits
    with pytest.raises(ic.InfluenceError, match=message):
        influence_ui.write_supplement(fits, tmp_path / name, **options)


def test_equal_labels_in_two_studies_are_not_one_unit(tmp_path):
    first = simulate(0, "gaussian", "planted")
    second = first.assign(y=2 * first.y)
    fits = [ic.fit(PLAIN, data) for data in (first, second)]
    influence_ui.write_supplement(fits, tmp_path / "s.docx", focus=["x"])
    _, text, (results, *_) = read(tmp_path / "s.docx")
    assert results[2][-1] == results[4][-1] == "Rests on cluster 0"
    assert "results rest on" not in text
