"""Applying the Data page's state, without a browser or a worker."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.analyses import Job, Service, Settings, Status, Workspace
from influence_core.conclusions.what_if import SET_ASIDE, Step
from influence_core.errors import DataError, ModelError
from influence_core.inference.hypothesis import Hypothesis
from influence_core.models.options import ModelOptions
from influence_core.tables import ReadOptions, describe, load_table
from influence_ui.address import Address, Selection
from influence_ui.data.applying import apply
from influence_ui.data.chosen import chosen
from influence_ui.data.questions import questions
from influence_ui.data.reading import reading_view
from influence_ui.data.state import Edits, Request
from influence_ui.model import pasted, references
from influence_ui.model.carried import after_refit
from influence_ui.model.draft import draft_of, key_of
from influence_ui.sharing import recent
from tests.catalogue import data_file, packaged
from tests.core.tables.test_open_questions import survey
from tests.core.tables.workbooks import cells_of, write_xlsx

SPSS = "MIXED distance BY Sex WITH age /FIXED=Sex age /RANDOM=INTERCEPT | SUBJECT(Subject)."
GROWTH = "distance ~ age + Sex + (1 | Subject)"
SITES = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=["y", "x"]).assign(
    g=np.repeat(["01", "02", "03", "04", "05", "06"], 10),
    s=["a", "b"] * 30,
    q=[999] * 3 + [1, 2, 3] * 19,
)


class Page:
    """One file's Data page, which stays on the analysis that was last applied."""

    def __init__(self, space, content, name="d.csv", **model):
        self.space, self.address = space, Address()
        self.analysis = space.create(space.add_upload(content, name), **model)

    def read(self, reading=None):
        return load_table(self.space.path(self.analysis.upload), reading or self.analysis.reading)

    def apply(self, fields=None, cells=None, **adds):
        request = Request(Edits(fields or {}, cells or {}), **adds)
        self.outcome = apply(self.space, self.analysis, request, self.address, self.read)
        fields = self.address._fields() | self.outcome["changes"]
        self.address = Address._from_fields(fields)
        self.analysis = self.space.analysis(self.address.analysis)
        return self.read()

    def answer(self, column, label):
        (note,) = (n for n in describe(self.read()).notes if n.column == column and n.answers)
        return [answer.changes for answer in note.answers if answer.label == label]

    def job(self):
        service = self.space.service
        return Job(self.analysis, service.store, service.results, service.version)

    def view(self):
        return str(reading_view(self.analysis, Status("done", value=self.read()), None))

    def fit(self):
        options = self.analysis.options
        return ic.fit(self.analysis.formula, self.read(), contrasts=options.contrasts)


@pytest.fixture
def space(tmp_path):
    settings = Settings(data_dir=str(tmp_path / "data"), cache_dir=str(tmp_path / "cache"))
    with closing(Service(settings)) as service:
        yield Workspace(service, "owner")


@pytest.fixture
def items(space):
    return Page(space, survey(4).to_csv(index=False).encode(), formula="y ~ q1 + (1 | g)")


def sites(space, formula, data=SITES, **model):
    return Page(space, data.to_csv(index=False).encode(), formula=formula, **model)


def growth(space, **model):
    return Page(space, data_file("Orthodont").read_bytes(), **model)


@pytest.mark.parametrize("code", ["999", "999.0"])
def test_the_later_word_on_a_code_wins(items, code):
    assert items.apply(changes=items.answer("q1", "Real values")).q1.max() == 999
    assert items.apply(cells={"q1": {"codes": code}}).q1.isna().sum() == 3
    assert not items.analysis.reading.not_missing
    real = items.answer("q2", "Real values")
    assert items.apply(cells={"q2": {"codes": code}}, changes=real).q2.max() == 999


def test_a_typed_code_joins_the_answer_for_its_column(items):
    data = items.apply(cells={"q1": {"codes": "5"}}, changes=items.answer("q1", "Treat as missing"))
    assert data.q1.max() == 4


def test_every_answer_is_listed_and_its_question_comes_back_when_it_is_undone(items):
    items.apply(changes=items.answer("q1", "Real values") + items.answer("q2", "Treat as missing"))
    missing, real = chosen(items.analysis.reading)
    assert (missing.text, real.text) == ("999 means missing in q2", "999 is a real value in q1")
    items.apply(undo=real.undo + missing.undo)
    assert items.analysis.reading == ReadOptions()


def test_a_slip_is_not_stored(items):
    with pytest.raises(DataError, match="row filter"):
        items.apply({"where": "q9 > 1"})
    assert len(items.space.recent()[0]) == 1


def test_all_that_names_a_column_follows_its_new_name(space):
    options = ModelOptions(weights="age", subset="age > 8", contrasts={"Sex": "sum"})
    steps = [Step(SET_ASIDE, "Subject", ("M09",))]
    reading = ReadOptions(where=["age < 14", "Sex in Male, Female"])
    formula = "distance ~ log(age) + Sex + (1 | Subject)"
    page = growth(space, reading=reading, formula=formula, options=options, steps=steps)
    tests = [Hypothesis("term", "Sex"), Hypothesis.of("log(age):SexMale")]
    selection = Selection("Subject", ("M01",))
    page.address = Address(level="Subject", selection=selection).changed(
        test=[test.key for test in tests], order="age", confidence="0.9"
    )
    draft = draft_of(page.analysis) | {"formula": "distance ~ poly(age, degree = 2) + (1 | Subject"}
    names = {"age": "in years", "Sex": "sex", "Subject": "child"}
    data = page.apply(cells={old: {"name": new} for old, new in names.items()}, model=draft)

    assert data["in years"].max() == 12
    assert page.analysis.formula == "distance ~ log(`in years`) + sex + (1 | child)"
    assert page.analysis.options == ModelOptions(
        weights="`in years`", subset="`in years` > 8", contrasts={"sex": "sum"}
    )
    assert page.analysis.steps == (Step(SET_ASIDE, "child", ("M09",)),)
    assert (
        page.outcome["model"]["formula"] == "distance ~ poly(`in years`, degree = 2) + (1 | child"
    )
    assert page.outcome["model_key"] == key_of(page.analysis)
    view = page.address
    assert (view.level, view.selection) == ("child", Selection("child", ("M01",)))
    assert (view.get("order"), view.get("confidence")) == ("in years", "0.9")
    texts = [Hypothesis.from_key(key).text for key in view.get_all("test")]
    assert texts == ["sex", "log(`in years`):sexMale"]


def test_a_what_if_outlasts_a_filter_for_the_units_that_remain(space):
    steps = [Step(SET_ASIDE, "Subject", ("F01", "M09")), Step(SET_ASIDE, "row", ("100",))]
    page = growth(space, formula="distance ~ age + (1 | Subject)", steps=steps)
    page.apply({"where": "Sex = Male"})
    assert page.analysis.steps == (Step(SET_ASIDE, "Subject", ("M09",)),)


def test_coefficients_and_the_tables_view_follow_a_new_name(space):
    options = ModelOptions(restrictions=["x + sb = 1, sd 0.2"])
    page = sites(space, "y ~ x + s + (1 | g)", options=options)
    before = page.job().model.estimates.beta
    page.address = page.address.changed(axis="x", list="g", sort=["dfbetas:sb", "desc"])
    page.apply(cells={"s": {"name": "arm"}, "x": {"name": "dose"}, "g": {"name": "site"}})
    assert page.job().model.estimates.beta == pytest.approx(before)
    view = {"axis": ("dose",), "list": ("site",), "sort": ("dfbetas:armb", "desc")}
    assert page.address.choices == view


def test_a_what_if_follows_a_label_that_is_respelled(space):
    page = sites(space, "y ~ x + (1 | g)", steps=[Step(SET_ASIDE, "g", ("02",))])
    page.apply(cells={"g": {"type": "number", "name": "site"}})
    assert page.analysis.steps == (Step(SET_ASIDE, "site", ("2",)),)
    assert list(page.job().design.rows) == [*range(1, 11), *range(21, 61)]


@pytest.mark.parametrize("labels", [["north"], ["north", "North"]])
def test_a_what_if_follows_labels_that_are_merged(space, labels):
    data = SITES.assign(g=["north"] * 3 + ["North"] * 7 + list("abcde") * 10)
    steps = [Step(SET_ASIDE, "g", (label,)) for label in labels]
    page = sites(space, "y ~ x + (1 | g)", data, steps=steps)
    page.apply(changes=page.answer("g", "Merge them"))
    assert page.analysis.steps == (Step(SET_ASIDE, "g", ("North",)),)


def test_a_what_if_loses_the_units_that_leave_the_model(space):
    steps = [Step(SET_ASIDE, "row", ("1", "60")), Step(SET_ASIDE, "g:s", ("02:a", "03:a"))]
    page = sites(space, "y ~ q + (1 | g/s)", steps=steps)
    page.apply({"where": "g != 02"}, changes=page.answer("q", "Treat as missing"))
    assert [step.units for step in page.analysis.steps] == [("60",), ("03:a",)]
    assert page.job().design.n == 60 - 10 - 3 - 1 - 5


@pytest.mark.parametrize("stack", ["b1, b2, b3", "a3, a2, first"])
def test_a_what_if_ends_with_other_stacked_columns_but_not_other_names(space, stack):
    names = ["a1", "a2", "a3", "b1", "b2", "b3"]
    wide = pd.DataFrame(SITES.y.to_numpy().reshape(10, 6), columns=names)
    steps, reading = (Step(SET_ASIDE, "row", ("1",)),), ReadOptions(reshape={"v": list(wide)[:3]})
    page = sites(space, "v ~ (1 | case)", wide, reading=reading, steps=steps)
    page.apply(cells={"a1": {"name": "first"}, "v": {"name": "score"}})
    assert page.analysis.steps == steps
    page.apply({"reshape": f"score = {stack}"})
    assert not page.analysis.steps


def test_a_new_name_goes_along_to_a_sheet_with_that_column(space, tmp_path):
    write_xlsx(tmp_path / "d.xlsx", {"one": cells_of(SITES), "two": cells_of(SITES[:40])})
    page = Page(space, (tmp_path / "d.xlsx").read_bytes(), "d.xlsx", formula="y ~ x + (1 | g)")
    page.apply({"sheet": "two"}, {"x": {"name": "dose"}})
    assert (page.job().design.n, page.job().design.x_names[1]) == (40, "dose")
    page.apply({"sheet": "one"})
    assert (page.job().design.n, page.job().design.x_names[1]) == (60, "dose")


@pytest.mark.parametrize(
    "term",
    [
        'factor(s, labels = c("A", "B"))',
        'factor(s, levels = c("a", "b"), labels = c("A", "B"))',
        'relevel(factor(s, c("a", "b"), c("A", "B")), "B")',
    ],
)
def test_a_reference_level_is_refused_for_a_column_that_the_formula_relabels(space, term):
    page = sites(space, f"y ~ {term} + (1 | g)")
    with pytest.raises(ModelError, match="gives s other labels"):
        page.apply(cells={"s": {"reference": "b"}})
    assert len(space.recent()[0]) == 1


def test_the_line_of_a_reference_level_says_that_contrasts_were_replaced(space):
    page = sites(space, "y ~ s + (1 | g)", options=ModelOptions(contrasts={"s": "sas"}))
    assert "replaced any contrasts" not in page.view()
    page.apply(cells={"s": {"reference": "a"}})
    assert "replaced any contrasts" in page.view()


def test_a_question_on_a_column_of_the_filter_bears_on_the_model(space):
    page = sites(space, "y ~ x + (1 | g)")
    assert "model does not use" in page.view()
    page.apply({"where": "q > 1"})
    assert "model does not use" not in page.view() and "may be a code for missing" in page.view()


def test_choices_follow_their_columns_under_another_header_line(space):
    content = ("one,two,three\n" + survey(1).to_csv(index=False)).encode()
    page = Page(space, content, reading=ReadOptions(header_row=2), formula="y ~ q1 + (1 | g)")
    answer = page.answer("q1", "Treat as missing")
    page.apply({"where": "q1 != 4"}, {"g": {"name": "site"}, "y": {"codes": "y"}}, changes=answer)
    page.apply(cells={"q1": {"codes": "999, q1"}})
    page.address = page.address.changed(selection=Selection("row", ("3",)))
    data = page.apply({"header_row": "1"})
    assert list(data.columns) == ["one", "site", "three"]
    assert set(data.three) == {1, 2, 3, 5}
    assert page.analysis.formula == "one ~ three + (1 | site)"
    assert not page.address.selection


def test_each_sheet_keeps_its_own_choices(space, tmp_path):
    sheets = {"first": survey(1), "second": packaged("sleepstudy")}
    write_xlsx(tmp_path / "d.xlsx", {name: cells_of(data) for name, data in sheets.items()})
    page = Page(space, (tmp_path / "d.xlsx").read_bytes(), "d.xlsx")
    data = page.apply({"sheet": "second", "where": "Days > 4"}, {"q1": {"type": "category"}})
    assert len(data) == 90
    data = page.apply({"sheet": "first"})
    assert len(data) == 60 and data.q1.dtype == "category"
    assert len(page.apply({"sheet": "second"})) == 90


def test_a_measure_and_its_time_can_be_renamed_in_their_fields(space):
    wide = packaged("sleepstudy").pivot(index="Subject", columns="Days", values="Reaction")
    content = wide[[0, 1, 2]].add_prefix("d").to_csv().encode()
    reading = ReadOptions(reshape={"d": ["d0", "d1", "d2"]}, where=["time > 0"])
    page = Page(space, content, reading=reading, formula="d ~ time + (1 | Subject)")
    assert len(page.apply({"reshape": "rt = d0, d1, d2", "time": "day"})) == 36
    assert page.analysis.formula == "rt ~ day + (1 | Subject)"


@pytest.mark.parametrize("level", ["Male", "Female"])
@pytest.mark.parametrize(
    ("formula", "contrasts"),
    [
        (GROWTH, {"Sex": "sas"}),
        (GROWTH, {"Sex": "sum"}),
        (GROWTH.replace("Sex", 'relevel(Sex, ref = "Male")'), None),
        (GROWTH.replace("Sex", "C(Sex, contr.SAS)"), None),
        (GROWTH.replace("Sex", 'factor(Sex, levels = c("Male", "Female"))'), None),
    ],
)
def test_the_chosen_reference_level_is_the_one_that_is_fitted(space, formula, contrasts, level):
    page = growth(space, formula=formula, options=ModelOptions(contrasts=contrasts))
    shown = references.in_use(formula, draft_of(page.analysis)["values"]["contrasts"], page.read())
    assert shown["Sex"] == ("" if contrasts == {"Sex": "sum"} else "Male")
    page.apply(cells={"Sex": {"reference": level}})
    means = packaged("Orthodont").groupby("Sex", observed=True).distance.mean()
    # The design is balanced, so the coefficient is a difference of means.
    assert page.fit().beta.iloc[2] == pytest.approx(means.drop(level).item() - means[level])


def test_the_panel_of_a_call_states_the_reference_level_in_use(space):
    page = growth(space)
    call = pasted.read(SPSS, page.read())
    draft = {"formula": SPSS, "values": call["values"], "followed": call}
    assert "Sex = Male" in str(pasted.panel(call, SPSS, call["values"], page.read()))
    data = page.apply(cells={"Sex": {"reference": "Female"}}, model=draft)
    panel = str(pasted.panel(call, SPSS, page.outcome["model"]["values"], data))
    assert "Sex = Female" in panel and "Sex = Male" not in panel


def test_a_refit_drops_only_a_level_that_has_left_the_model():
    address, data = Address(level="Subject").changed(test="x"), packaged("Orthodont")
    assert after_refit(address, GROWTH, "distance ~ (age | Subject)", data) == {"remedy": None}
    assert "level" in after_refit(address, GROWTH, "distance ~ (1 | Sex)", data)


def test_many_questions_are_folded_and_only_the_models_are_pressed(tmp_path):
    survey().to_csv(tmp_path / "d.csv", index=False)
    notes = describe(load_table(tmp_path / "d.csv", ReadOptions())).notes
    (fold,) = questions(notes, None, ())
    assert not fold.open and "Treat as missing (all 43)" in str(fold)
    pressed, fold = questions(notes, {"y", "q7"}, ())
    assert "'q7'" in str(pressed) and "42 questions about columns that the model" in str(fold)


def test_recent_versions_differ_and_a_picture_is_no_analysis(items, monkeypatch):
    for column in ("q1", "q2", "q3", "q4"):
        items.apply(changes=items.answer(column, "Treat as missing"))
    options = replace(items.analysis.options, method="reml")
    latest = items.space.branch(items.analysis, options=options)
    Page(items.space, b"\x89PNG\r\n\x1a\n" + bytes(40), "plot.png")
    monkeypatch.setattr(recent, "workspace", lambda: items.space)
    monkeypatch.setattr(recent, "url", str)
    entry, refused = recent._entries()
    heading, line, fold = entry.children[0].children
    assert latest.id in str(heading) and "REML" in str(line)
    lines = [link.children[1].children for link in fold.children[1].children]
    lacking = ("q4", "q3 and q4", "q2, q3 and q4", "q1, q2, q3 and q4")
    assert lines == ["", *(f" · without “999 means missing in {names}”" for names in lacking)]
    assert (
        "plot.png" not in str(entry)
        and "could not be read" in str(refused)
        and not refused.__dict__.get("open")
    )
