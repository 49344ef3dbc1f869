"""New columns on the Data page, in what is stored and shared, and on the command line."""

import html
import io
import json
import re
from dataclasses import asdict

import numpy as np
import pytest

import influence_core as ic
from influence_core.analyses import Status, archive, extracts
from influence_core.errors import DataError, InfluenceError
from influence_core.reading import load_data
from influence_core.tables import ReadOptions, describe
from influence_ui.cli import main
from influence_ui.data.applying import apply
from influence_ui.data.new_columns.preview import preview_view
from influence_ui.data.state import Editor, Edits, Request
from influence_ui.model.messages import error_notice
from influence_ui.sharing import recent
from tests.catalogue import run_script
from tests.core.analyses.in_process import in_worker
from tests.ui import test_data_page
from tests.ui.test_data_page import SITES, space  # noqa: F401

DATA = SITES.assign(dose=[1, 2, 5] * 20, **{"body mass": np.arange(60.0) * 100 + 1})
MASS = DATA["body mass"]
MEANS = DATA.groupby("g")["x"].transform("mean")


class Page(test_data_page.Page):
    def read(self, reading=None):
        return load_data(self.space.path(self.analysis.upload), reading or self.analysis.reading)

    def add(self, cells=None, **editor):
        request = Request(Edits(cells=cells or {}, column=editor))
        self.outcome = apply(self.space, self.analysis, request, self.address, self.read)
        self.analysis = self.space.analysis(self.outcome["changes"]["analysis"][0])
        return self.read()

    def ask(self, analysis, task, **arguments):
        return Status("done", in_worker(self.space, analysis).result(task, **arguments))

    def preview(self, **editor):
        return str(preview_view(self, self.analysis, Editor(**editor), self.read()))


@pytest.fixture
def page_of(space):  # noqa: F811
    def opened(formula="", **reading):
        content = DATA.to_csv(index=False).encode()
        return Page(space, content, formula=formula, reading=ReadOptions(**reading))

    return opened


@pytest.mark.parametrize(
    ("editor", "name", "expected"),
    [
        ({"pick": "centre", "number": "body mass"}, "body mass_c", MASS - MASS.mean()),
        (
            {"pick": "standardise", "number": "body mass", "name": " z "},
            "z",
            (MASS - 2951) / MASS.std(),
        ),
        ({"pick": "within", "number": "x", "group": "g"}, "x_within", DATA["x"] - MEANS),
        ({"pick": "mean", "number": "x", "group": "g"}, "x_mean", MEANS),
        ({"pick": "log", "number": "dose", "name": "dose"}, "dose", np.log(DATA["dose"])),
        (
            {"pick": "recode", "category": "dose", "labels": {"5": "-3", "1": "NA"}},
            "dose_recoded",
            [np.nan, 2, -3] * 20,
        ),
        (
            {"pick": "recode", "category": "dose", "labels": {"1": 'l"o', "2": 'l"o'}},
            "dose_recoded",
            ['l"o', 'l"o', "5"] * 20,
        ),
        (
            {"pick": "recode", "category": "g", "labels": {"02": "01"}},
            "g_recoded",
            DATA["g"].replace("02", "01"),
        ),
        (
            {"pick": "cut", "number": "body mass", "breaks": "1001"},
            "body mass_band",
            ["(-Inf,1001]"] * 11 + ["(1001, Inf]"] * 49,
        ),
        (
            {"pick": "quantiles", "number": "dose", "count": "2"},
            "dose_band",
            ["[1,2]", "[1,2]", "(2,5]"] * 20,
        ),
        ({"pick": "combine", "group": "g", "inner": "s"}, "g_s", DATA["g"] + "." + DATA["s"]),
    ],
)
def test_each_pick_makes_its_column(page_of, editor, name, expected):
    values = page_of().add(**editor)[name]
    if values.dtype == "category":
        assert values.tolist() == list(expected)
    else:
        np.testing.assert_allclose(values, expected, atol=1e-12)


def test_the_preview_is_of_all_rows_that_the_filter_keeps_and_points_at_a_mistake(page_of):
    page = page_of(where=["dose > 1"], derive={"dose": "dose * 10"})
    assert "From −15 to 15." in page.preview(pick="centre", number="dose")
    edited = page.preview(pick="expression", editing="dose", expression="dose + 0.5")
    assert "('2', '2', '2.5')" in edited and "replaces the file's column dose" in edited
    assert "Mark('Dose')" in page.preview(pick="expression", expression="1 + Dose")
    assert "Edit it" in page.preview(pick="log", number="x", name="dose")
    assert "Give a number" in page.preview(pick="cut", number="x", breaks="low")


def test_a_mistake_is_not_stored_and_half_a_column_outlasts_other_changes(page_of):
    page = page_of()
    with pytest.raises(DataError, match="log_x = log"):
        page.add(pick="log", number="x")
    half = {"pick": "within", "number": "x"}
    page.apply({"where": "s = a"}, editor=half)
    assert page.outcome["editor"] == half and not page.analysis.reading.derive


def test_names_are_followed_both_ways(page_of):
    derive = {"f": "factor(dose)", "z": "scale(x)", "z2": "z^2"}
    page = page_of("y ~ z2 + z + f", derive=derive, where=["z < 2"], reference={"f": "5"})
    loglik = page.fit().loglik
    page.apply(cells={"x": {"name": "my x"}, "f": {"name": "arm"}}, edit="z")
    page.add(**page.outcome["editor"] | {"name": "std"})
    reading = page.analysis.reading
    assert [*reading.derive.items()] == [
        ("arm", "factor(dose)"),
        ("std", "scale(`my x`)"),
        ("z2", "std^2"),
    ]
    assert (reading.where, reading.reference) == (("std < 2",), {"arm": "5"})
    assert page.analysis.formula == "y ~ z2 + std + arm" and page.fit().loglik == loglik
    with pytest.raises(DataError, match="already"):
        page.add(pick="expression", editing="std", name="y", expression="1")
    with pytest.raises(DataError, match="Two columns"):
        page.add({"s": {"name": "new"}}, pick="expression", expression="1")
    assert "arm" not in page.apply(undo=[["derive", "arm"], ["reference", "arm"]])


def test_it_is_stored_only_when_set_and_tells_versions_apart(page_of):
    page = page_of("y ~ x")
    plain = page.analysis
    assert "derive" not in plain.choices["reading"] and "derive" in asdict(plain.reading)
    page.add(pick="centre", number="x", name="x")
    assert "new column x" in str(recent._summary(page.analysis, page.analysis))
    assert "without “x = x - mean(x)”" in str(recent._summary(plain, page.analysis))


def test_downloads_and_shared_copies_have_the_new_columns(page_of, tmp_path):
    page = page_of("y ~ b + (1 | g)", derive={"secret": "q * x", "b": "secret / 10"})
    with (tmp_path / "a.influence").open("wb") as file:
        archive.write_archive(page.space, page.analysis, "", file)
    assert load_data(file.name, ReadOptions()).equals(page.read())
    opened, _ = archive.open_archive(
        page.space, io.BytesIO((tmp_path / "a.influence").read_bytes())
    )
    assert list(opened.reading.derive) == ["secret", "b"]
    made = page.job().result(extracts.extract)
    copy = in_worker(page.space, extracts.share(page.space, page.analysis, made))
    assert list(copy.table) == ["y", "g", "b"] and b"secret" not in made.content
    assert copy.model.estimates.loglik == page.job().model.estimates.loglik
    (question,) = describe(copy.table).notes
    assert "a source of 'b' was still open" in question.text and "999" not in question.text


def test_the_command_and_its_reports_script(tmp_path, capsys):
    DATA.drop(columns="q").to_csv(path := tmp_path / "d.csv", index=False)
    flags = ["--derive", "`a=b` = dose == 2", "--derive", "xc=x - mean(x)"]
    assert main(["analyze", str(path), "y ~ xc + `a=b`", *flags, "--format", "json"]) == 0
    design = np.c_[np.ones(60), DATA["x"] - DATA["x"].mean(), DATA["dose"] == 2]
    beta = json.loads(capsys.readouterr().out)["fit"]["beta"]
    np.testing.assert_allclose(list(beta.values()), np.linalg.lstsq(design, DATA["y"])[0])
    for wrong in (["x >= 1"], ["a = 1", "--derive", "a = 2"]):
        assert main(["analyze", str(path), "y ~ x", "--derive", *wrong]) == 2
    report = tmp_path / "r.html"
    assert (
        main(["report", str(path), "y ~ xc", *flags, "--level", "g", "--output", str(report)]) == 0
    )
    text = html.unescape(report.read_text("utf-8"))
    assert "<dt>New column</dt><dd>xc = x - mean(x)</dd>" in text
    assert "d$xc <- with(d, x - mean(x, na.rm = TRUE))" in text
    script = re.search(r"import influence_core as ic.*?These are not the data.*?\n", text, re.S)[0]
    assert "New column: xc = x - mean(x)" in run_script(f"{script}print(fit)", tmp_path)


def test_the_model_page_offers_to_make_a_column_that_is_not_there():
    with pytest.raises(InfluenceError) as caught:
        ic.fit("y ~ age_c", DATA)
    assert "data-new-column='age_c'" in str(error_notice(caught.value))


def test_a_shared_group_mean_keeps_its_note(page_of):
    page = page_of("y ~ m + (1 | g)", derive={"m": "ave(x, g)"})
    made = page.job().result(extracts.extract)
    copy = in_worker(page.space, extracts.share(page.space, page.analysis, made))
    assert list(copy.table) == ["y", "g", "m"]
    assert any(note.startswith("m depends on other rows") for note in copy.design.notes)


@pytest.mark.parametrize("breaks", ["1,000", "1,500, 2,500", "1,5; 2,5"])
def test_a_comma_within_a_number_does_not_make_two_cuts(page_of, breaks):
    with pytest.raises(DataError, match="point for decimals"):
        page_of().add(pick="cut", number="body mass", breaks=breaks)
