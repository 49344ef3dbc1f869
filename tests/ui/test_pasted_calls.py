"""The Model page's callbacks with a call in the formula box."""

from types import SimpleNamespace

import pytest
from dash import no_update

from influence_core.errors import FormulaError
from influence_core.models.options import OPTIONS, ModelOptions
from influence_ui.model import pasted
from influence_ui.model.callbacks import editing, following
from influence_ui.model.fields import options_of, values_of
from tests.catalogue import packaged

DATA = packaged("ChickWeight")
SAS = """proc mixed; class Chick Diet; model weight = Time Diet; where Time > 0;
repeated / subject=Chick type=sp(pow)(Time); run;"""
STATA, FORMULA = "mixed weight Time || Chick:, reml", "weight ~ Time + (1 | Chick)"
PICKED = ["weight", ["Time"], ["Chick"], []]
OLD = values_of(ModelOptions(family="poisson", weights="Time", subset="Diet == 1"))


@pytest.fixture(autouse=True)
def opened(monkeypatch):
    """The folds that the callbacks open. An analysis's id is that of its file."""
    folds = []
    for module in (following, editing):
        analysis = lambda key: SimpleNamespace(upload=SimpleNamespace(id=key))  # noqa: E731
        monkeypatch.setattr(module, "open_analysis", analysis)
        monkeypatch.setattr(module, "table_of", lambda *_, **__: DATA)
    monkeypatch.setattr(editing, "set_props", lambda *_: None)
    monkeypatch.setattr(following, "set_props", lambda fold, _: folds.append(fold))
    return folds


def follow(text, followed=None):
    fault, followed, last, *values = following.follow_call(text, None, followed, "chicks")
    return fault, followed, last, dict(zip(OPTIONS, values, strict=True))


def edit(monkeypatch, field, text, *picked):
    monkeypatch.setattr(editing, "ctx", SimpleNamespace(triggered_prop_ids={field: field}))
    return editing.keep_in_step(text, *picked, None, None, PICKED, "chicks")


def test_every_field_follows_and_the_next_call_resets_them(opened):
    assert options_of(follow(SAS)[3]) == ModelOptions(
        method="reml",
        correlation="car1(Time | Chick)",
        contrasts={"factor(Diet)": "sas"},
        subset="Time > 0",
    )
    assert sorted(opened) == ["model-advanced", "model-variance"]
    assert follow(STATA)[3] == values_of(ModelOptions(method="reml"))


@pytest.mark.parametrize("earlier", [None, SAS])
def test_fitting_before_the_fields_follow_gives_the_calls_model(earlier):
    formula, values = pasted.asked_for(STATA, OLD, earlier and follow(earlier)[1], DATA)
    assert (formula, options_of(values)) == (FORMULA, ModelOptions(method="reml"))


def test_a_field_changed_after_the_paste_is_honoured_and_named():
    _, followed, last, values = follow(STATA)
    assert "Changed since" not in str(following.show_call(last, STATA, values, "chicks"))
    values["method"] = "ml"
    assert pasted.asked_for(STATA, values, followed, DATA) == (FORMULA, values)
    assert "since the call: Method" in str(following.show_call(last, STATA, values, "chicks"))


def test_the_panel_outlasts_the_fit_but_not_the_formula_or_the_file():
    _, _, last, values = follow(STATA)
    assert STATA in str(following.show_call(last, FORMULA, values, "chicks"))
    assert following.show_call(last, "weight ~ Time", values, "chicks") is None
    assert following.show_call(last, FORMULA, values, "another") is None


def test_a_plain_formula_leaves_the_fields_alone():
    fault, followed, _, values = follow(FORMULA)
    assert (fault, followed) == (None, None) and all(v is no_update for v in values.values())
    assert pasted.asked_for(FORMULA, OLD, None, DATA) == (FORMULA, OLD)


def test_a_refused_call_changes_nothing_and_is_pointed_at(monkeypatch):
    text = f"{STATA} vce(robust)"
    fault, followed, _, values = follow(text)
    assert "Mark('vce')" in str(fault) and followed is no_update
    assert all(value is no_update for value in values.values())
    with pytest.raises(FormulaError, match="vce"):
        pasted.asked_for(text, OLD, None, DATA)
    assert edit(monkeypatch, "model-response", text, "Time", [], [], [])[0] is no_update


def test_the_pickers_follow_a_call_and_a_pick_edits_its_formula(monkeypatch):
    box, *picked = edit(monkeypatch, "model-formula", STATA, None, [], [], [])[:4]
    assert box is no_update and picked == ["weight", ["Time"], ["Chick"]]
    box = edit(monkeypatch, "model-predictors", STATA, "weight", ["Time", "Diet"], ["Chick"], [])[0]
    assert box == "weight ~ Time + Diet + (1 | Chick)"


def test_an_edit_of_a_call_sets_only_the_fields_that_it_alters():
    followed = follow(STATA)[1]
    assert all(value is no_update for value in follow(f"{STATA} ", followed)[3].values())
    other = STATA.replace("Time", "Time i.Diet")
    assert all(value is no_update for value in follow(other, followed)[3].values())
    by_hand = followed["values"] | {"weights": "Time"}
    assert pasted.asked_for(other, by_hand, followed, DATA)[1] == by_hand
    changed = follow(STATA.replace("reml", "mle"), followed)[3]
    assert {name: v for name, v in changed.items() if v is not no_update} == {"method": "ml"}


def test_another_call_to_the_same_program_sets_every_field():
    followed = follow("lmer(weight ~ Time + (1 | Chick))")[1]
    by_hand = followed["values"] | {"method": "ml", "subset": "Time > 0"}
    other = pasted.asked_for(
        "lmer(Time ~ Diet + (1 | Chick), REML = TRUE)", by_hand, followed, DATA
    )
    assert options_of(other[1]) == ModelOptions(method="reml")


def test_an_option_that_is_typed_into_a_call_is_set_even_if_it_is_the_default():
    followed = follow("lmer(weight ~ Time + (1 | Chick))")[1]
    by_hand = followed["values"] | {"method": "ml", "subset": "Time > 0"}
    text = "lmer(weight ~ Time + (1 | Chick), REML = TRUE)"
    assert pasted.asked_for(text, by_hand, followed, DATA)[1] == by_hand | {"method": "reml"}
    text = "lmer(weight ~ Time + (1 | Chick), data = d)"
    assert pasted.asked_for(text, by_hand, followed, DATA)[1] == by_hand


@pytest.mark.parametrize("text", ["weight ~ log(Time) + (Time | Chick", "weight ~ Time * * Diet"])
def test_a_pick_leaves_a_formula_with_a_slip_alone_and_is_taken_back(monkeypatch, text):
    box, *picked = edit(monkeypatch, "model-predictors", text, "weight", ["Diet"], [], [])[:5]
    assert box is no_update and picked == PICKED


def test_a_pick_completes_a_formula_that_ends_in_a_plus(monkeypatch):
    picked = "weight", ["log(Time)", "Diet"], [], []
    box = edit(monkeypatch, "model-predictors", "weight ~ log(Time) + offset(Time) + ", *picked)[0]
    assert box == "weight ~ log(Time) + offset(Time) + Diet"
