"""The user's words, from the API and the command line to storage and the pages."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import influence_core as ic
import influence_ui
from influence_core.analyses import archive, extracts, tasks
from influence_core.conclusions import Step, compare_tests
from influence_core.design import units_for, wording
from influence_core.design.renamed_words import renamed_words
from influence_core.design.words import Words
from influence_core.inference.parameter_titles import shown_parameter
from influence_core.inference.selection import cautions, select
from influence_core.inference.titles import response_title, shown_name, title_of
from influence_core.models.options import ModelOptions
from influence_core.models.selection import design_for
from influence_core.tables import ReadOptions
from influence_ui.cli import main
from influence_ui.components.word_fields import fields_for, with_entries
from influence_ui.conclusions import tasks as conclusion_tasks
from influence_ui.conclusions.words import compared_tests
from influence_ui.explore import summary
from influence_ui.figures.arrangement import Arrangement
from influence_ui.sharing.recent import _versions
from tests.core.analyses.in_process import in_worker
from tests.ui.test_one_view import analysed, finished

FORMULA, ODD = "y ~ x * arm + (1 | g)", '<b>"доза" $x$ %{y} {0}</b>'
WORDS = Words({"g": "study"}, {"g": "who"}, {"x": "dose"}, {"arm": {"a": "placebo"}}, "Main")


def trial():
    rng, unit = np.random.default_rng(0), np.arange(90) // 9
    data = pd.DataFrame({"g": unit + 1, "who": [f"Lee {2000 + max(u, 1)}" for u in unit]})
    data = data.assign(x=rng.normal(size=90), arm=np.tile(list("abc"), 30), secret=np.arange(90))
    noise = rng.normal(size=90) + rng.normal(size=10)[unit]
    return data.assign(y=40 + noise + 8 * (unit == 4) * data.x)


@pytest.fixture(scope="module")
def fit():
    return ic.fit(FORMULA, trial())


@pytest.mark.parametrize(
    ("level", "expected"),
    [
        ("school_id", "3 schools"),
        ("SCHOOLID", "3 schools"),
        ("COUNTRY_ALPHA", "3 countries"),
        ("id", "3 groups in column id"),
        ("school_type", "3 groups in column school_type"),
        ("row_id", "3 groups in column row_id"),
    ],
)
def test_a_noun_is_taken_only_from_a_name_that_plainly_holds_one(level, expected):
    assert wording.counted(3, level) == expected


@pytest.mark.parametrize(
    ("terms", "contrasts", "expected"),
    [
        ("x:arm + x", None, ["x", "x × arm (b vs. a)", "x × arm (c vs. a)"]),
        ("relevel(factor(arm), 'c')", None, ["arm (a vs. c)", "arm (b vs. c)"]),
        ("arm", "sas", ["arm (a vs. c)", "arm (b vs. c)"]),
        ("arm", "sum", [f"arm ({a} vs. the mean of all levels)" for a in "ab"]),
        ("C(arm, sum, 1)", None, ["arm (contrast 1)"]),
        ("log(secret + 1)", None, ["log(secret + 1)"]),
        ("poly(x, 2)", None, ["x (linear)", "x (quadratic)"]),
        ("I(arm %in% c('a', 'c'))", None, ["arm is a or c (yes vs. no)"]),
    ],
)
def test_titles_say_what_a_coefficient_compares(terms, contrasts, expected):
    options = {"contrasts": {"arm": contrasts}} if contrasts else {}
    design = ic.fit(f"log(y) ~ {terms}", trial(), **options).model.design
    assert [title_of(design, name) for name in design.x_names[1:]] == expected
    with Words(variables={"y": "reaction time"}).in_use():
        assert response_title(design) == "log reaction time"


def test_the_levels_of_a_title_are_in_the_order_of_the_estimate():
    data = trial()
    fit, means = ic.fit("y ~ arm", data, contrasts={"arm": "sas"}), data.groupby("arm").y.mean()
    for name, estimate in fit.beta[1:].items():
        one, other = title_of(fit.model.design, name)[5:-1].split(" vs. ")
        assert estimate == pytest.approx(means[one] - means[other])


def test_no_title_names_a_reference_that_has_no_rows():
    data = trial().assign(arm=np.repeat(list("aabbbcccbc"), 9))
    fit, means = ic.fit("y ~ arm", data), data.groupby("arm").y.mean()
    without = fit.set_aside([1, 2], "g")
    assert without.beta["armb"] == pytest.approx(means["b"] - means["c"])
    assert title_of(without.model.design, "armb") == "arm (coefficient armb)"
    assert title_of(fit.set_aside([6, 7, 8, 10], "g").model.design, "armb") == "arm (b vs. a)"


@pytest.mark.parametrize(
    ("terms", "name", "expected"),
    [
        ("x + (x | g)", "cov(Intercept, x | g)", "cov(Intercept, dose | study)"),
        ("x + (1 | g)", "ICC(g)", "ICC(study)"),
        ("arm + (arm | g)", "var(armb | g)", "var(arm (b vs. placebo) | study)"),
        ("arm + (0 + arm | g)", "var(armb | g)", "var(armb | study)"),  # it is no difference
    ],
)
def test_variances_are_worded_only_where_that_is_true(terms, name, expected):
    with WORDS.for_design(design_for(f"y ~ {terms}", trial(), ModelOptions())).in_use():
        assert shown_parameter(name) == expected


def test_legends_cautions_and_compared_tests_use_the_words(fit):
    design = fit.model.design
    with WORDS.for_design(design).in_use():
        colours = Arrangement(design.data, colour="arm").colouring(units_for(design, "row"))
        (caution,) = cautions(design, select(design, term="arm")[0])
    assert colours.names == ("placebo", "b", "c") and "where dose is zero" in caution
    pair = select(design, pairs="arm")[:1]
    with WORDS.for_design(design).in_use():
        shown = compared_tests(compare_tests(fit.model, fit.model, pair).assign(test=pair))
    assert list(shown["Test"]) == ["arm (placebo vs. b)"]


def test_an_unusual_slope_is_worded_in_the_summary_but_not_in_the_frame():
    review = ic.fit("y ~ x + (x | g)", trial()).named(variables={"x": "dose"}).review()
    assert "unusual in its slope for dose" in " ".join(review.summary)
    assert "slope for x" in set(review.rankings[0].table["unusual"])


def test_the_model_check_is_worded_without_being_repeated(inline, monkeypatch):
    rng, x = np.random.default_rng(0), np.tile(np.arange(20.0), 10)
    data = pd.DataFrame({"g": np.arange(200) // 20, "x": x})
    data["y"] = rng.normal(size=10)[data.g] + rng.normal(size=200) * np.exp(x / 8)
    plain, asked = analysed(inline, data, "y ~ x + (1 | g)"), {"check": "spread", "level": "g"}
    assert in_worker(inline, plain).result(tasks.remedied, **asked).label.endswith(" on x")
    for slow in ("evidence_of", "unusual_labels"):
        monkeypatch.setattr(tasks, slow, None)
    words = Words(units={"g": "study"}, variables={"x": "dose"})
    job = in_worker(inline, inline.branch(plain, words=words))
    assert job.result(tasks.checks).failures[0].finding.endswith("with dose")
    remedied = job.result(tasks.remedied, **asked)
    assert remedied.label.endswith(" on dose") and remedied.options == {"dispersion": "~ x"}
    assert "stud" in " ".join(remedied.summary).lower()


def test_a_unit_that_is_set_aside_keeps_its_name(inline):
    changes = {
        "words": Words(levels={"g": {"2": "Oslo"}}),
        "steps": (Step("set_aside", "g", ("2",)),),
    }
    analysis = inline.branch(analysed(inline, trial(), FORMULA), **changes)
    assert in_worker(inline, analysis).words.unit_texts("g") == {"2": "Oslo"}


def test_tests_keep_distinct_titles_whatever_the_words(fit):
    design = fit.model.design
    asked = [*design.x_names, *select(design), *select(design, pairs="arm")]
    alike = Words(variables={"x": "v", "arm": "v"}, levels={"arm": dict.fromkeys("abc", "same")})
    for words in (Words(), alike):
        with words.in_use():
            assert len({title_of(design, test) for test in asked}) == len(asked)


def test_a_named_fit_shares_its_deletions_and_keeps_the_released_names(fit, monkeypatch):
    plain = fit.review()
    monkeypatch.setattr(type(fit.model), "deletion", None)
    named = fit.named(**WORDS.record).named(variables={"x": ODD})
    review = named.review()
    text = " ".join(review.summary)
    assert "Lee 2004" in text and f"{ODD} × arm (b vs. placebo)" in text and "in column" not in text
    assert "group 5 in column g" in " ".join(fit.review().summary).lower() and not fit.words
    pd.testing.assert_frame_equal(review.findings, plain.findings)
    assert review.matters == plain.matters


def test_an_untested_effect_is_not_named_in_the_words_of_another_fit(monkeypatch):
    monkeypatch.setattr("influence_core.conclusions.findings.examine", lambda *_, **__: ())
    fit = ic.fit(FORMULA, trial())
    named = fit.named(variables={"arm": "diet"})
    told = [" ".join(each.review(focus="armc").summary) for each in (named, fit)]
    assert "diet" in told[0] and "diet" not in told[1]


def test_plots_what_ifs_and_searches_use_the_words(fit):
    named = fit.named(**WORDS.record)
    assert "Lee 2004" in influence_ui.plot(named).to_json()
    assert "Lee 2001 (study 2) set aside" in repr(named.set_aside(2))
    assert "of 10 studies" in repr(named.overturn("x")) and "dose" in repr(named.overturn("x"))
    design = fit.model.design
    with WORDS.for_design(design).in_use():
        (caution,) = cautions(design, select(design, coefficient="x")[0])
    assert caution == "The coefficient dose is the effect where arm is placebo."


def test_a_unit_whose_rows_differ_in_the_column_keeps_its_id(fit):
    with Words(labels={"g": "arm", "row": "who"}).for_design(fit.model.design).in_use():
        assert wording.unit_name("g", 3) == "group 3 in column g"
        assert wording.unit_name("row", 90) == "Lee 2009 (row 90)"


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"units": {"gg": "study"}}, "no level or column 'gg'"),
        ({"labels": {"g": "whom"}}, "no column 'whom'"),
        ({"variables": {"z": "dose"}}, "no variable 'z'"),
        ({"levels": {"arm": {"d": "drug"}}}, "no level 'd'"),
        ({"variables": {"x": 3}}, "must be text"),
        ({"units": "study"}, "by name"),
    ],
)
def test_a_slip_is_named(fit, given, message):
    with pytest.raises(ic.InfluenceError, match=message):
        fit.named(**given)


def test_words_start_from_the_files_labels(tmp_path):
    data = trial().assign(arm=np.tile([1.0, 2, 3], 30))
    pyreadstat.write_sav(
        data,
        tmp_path / "a.sav",
        column_labels={"g": "Patient number", "arm": "Diet"},
        variable_value_labels={"arm": {1: "barley", 2: "lupins", 3: "mixed"}},
    )
    design = ic.fit("y ~ x + arm + (1 | g)", ic.read_table(tmp_path / "a.sav")).model.design
    with Words().for_design(design).in_use():
        assert wording.plural("g") == "patients"
        shown = [shown_name(name) for name in design.x_names]
    assert shown == ["(Intercept)", "x", "Diet (lupins vs. barley)", "Diet (mixed vs. barley)"]


def test_the_command_line_takes_words_and_its_keys_stay(tmp_path, capsys):
    trial().to_csv(tmp_path / "a.csv", index=False)
    command = ["analyze", str(tmp_path / "a.csv"), FORMULA, "--name-units", "g=study"]
    command += ["--label-units", "g=who", "--name-variable", "x=a=b", "--name-level", "arm:a=none"]
    assert main([*command, "--format", "json"]) == 0
    out = capsys.readouterr().out
    assert "Lee 2004" in out and "a=b" in out and "x:armb" in json.loads(out)["fit"]["beta"]
    assert wording.noun("g") == "group"
    assert main([*command, "--name-level", "arm"]) == 2
    assert "VARIABLE:LEVEL=NAME" in capsys.readouterr().err


def test_renaming_is_stored_but_computes_only_what_is_worded(inline):
    plain = analysed(inline, trial(), FORMULA)
    named = inline.branch(plain, words=WORDS)
    assert "words" not in plain.choices and inline.analysis(named.id).words == WORDS
    assert inline.branch(named, words=Words()).id == plain.id
    assert inline.branch(named, steps=(Step("set_aside", "g", ("2",)),)).words == WORDS
    assert len(_versions([named, plain])) == 1

    asked = {"level": "g", "test": '["coefficient","x"]', "confidence": 0.95}
    assert "studies" in in_worker(inline, named).result(conclusion_tasks.paragraph, **asked)
    assert inline.peek(plain, tasks.deletion, level="g").done
    assert inline.peek(plain, conclusion_tasks.paragraph, **asked) is None
    shared = inline.peek(plain, conclusion_tasks.overturn, **asked).value
    assert "Lee" not in repr(shared) + str(shared.warnings)

    scene = finished(inline, named)
    with scene.words.in_use():
        assert "Lee 2004" in str(summary.contents(scene))
    assert "Lee" not in str(summary.contents(finished(inline, plain)))

    file = io.BytesIO()
    archive.write_archive(inline, named, "", file)
    assert archive.open_archive(inline, file)[0].words == WORDS


def test_a_shared_copy_has_the_labels_and_names_nothing_that_it_omits(inline):
    private = {"secret": "income", "log(secret)": "log income"}
    words = WORDS.updated(variables=private, units={"secret": "home"}, levels={"arm": {"c": "HIV"}})
    analysis = analysed(inline, trial(), FORMULA)
    analysis = inline.branch(analysis, words=words, reading=ReadOptions(where=("arm != c",)))
    made = in_worker(inline, analysis).result(extracts.extract)
    assert "who" in made.columns and made.others == ("secret",)
    assert extracts.share(inline, analysis, made).words == WORDS


def test_words_follow_their_columns():
    words = WORDS.updated(variables={"log(x)": "log dose"})
    renamed = renamed_words(words, {"g": "my g", "who": "author", "x": "arm", "arm": "x"})
    assert renamed.labels == {"`my g`": "author"} and list(renamed.units) == ["`my g`"]
    assert renamed.variables == {"arm": "dose", "log(arm)": "log dose"}
    assert renamed.levels == {"x": {"a": "placebo"}}


def test_a_form_that_is_saved_untouched_changes_nothing(inline):
    analysis = replace(analysed(inline, trial(), FORMULA), words=WORDS)
    fields = fields_for(inline, analysis, "", '["coefficient","x:armb"]', model=True)
    assert with_entries(WORDS, [(field.path, field.value) for field in fields]) == WORDS
    assert not with_entries(WORDS, [(field.path, None) for field in fields])
