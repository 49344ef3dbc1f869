"""Models that R has saved. samples/saved/generate.R made them, and wrote down R's results."""

import json
import lzma
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.errors import DataError, InfluenceError, ModelError
from influence_core.saved_models import SavedModels
from influence_core.tables import DataWarning, describe, row_numbers
from influence_core.tables.r_stream import RObject, parse
from influence_core.tables.saved.file import ModelFile
from influence_core.tables.saved.objects import R
from influence_core.tables.saved.table import NeedsData
from tests.catalogue import packaged

SAMPLES = Path(__file__).parent / "samples" / "saved"
WORKSPACE, OTHERS, GLS = (SAMPLES / name for name in ("workspace.RData", "others.rds", "gls.rds"))
EXPECTED = json.loads((SAMPLES / "expected.json").read_text("utf-8"))
DATA = pd.read_csv(SAMPLES / "data.csv")


@pytest.fixture(scope="module")
def fits():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        return ic.read_fits(WORKSPACE)


def assert_as_in_r(fit, found, expected):
    errors = dict(zip(fit.beta.index, fit.model.estimates.errors, strict=True))
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, abs=0.01 * errors[name]), name


def test_a_workspace_offers_each_model_by_the_name_that_r_would_use(fits):
    assert list(fits) == [*EXPECTED, "outcomes$y", "outcomes[[2]]"]
    assert fits["outcomes[[2]]"].model.design.saved.formula == "count ~ x + (1 | id)"
    with pytest.raises(DataError, match=r"holds 22 models: transformed, .* Name one with model="):
        ic.read_fit(WORKSPACE)
    with pytest.raises(DataError, match=r"no saved model.*'sumed'.*summed"):
        ic.read_fit(WORKSPACE, "sumed")


@pytest.mark.parametrize("name", EXPECTED)
def test_a_refit_gives_rs_coefficients_under_rs_names(fits, name):
    fit, expected = fits[name], EXPECTED[name]["beta"]
    assert list(fit.beta.index) == list(expected)
    assert_as_in_r(fit, fit.beta, expected)
    assert fit.model.reproduction.text.startswith("This reproduces your fit from ")


@pytest.mark.parametrize("name", [name for name in EXPECTED if "deleted" in EXPECTED[name]])
def test_deletion_gives_what_r_gives_without_the_unit(fits, name):
    fit = fits[name]
    found = fit.deleted_estimates("study" if name == "meta" else "id").set_index("unit")
    found.columns = found.columns.str.removeprefix("beta:")
    for unit, expected in EXPECTED[name]["deleted"].items():
        assert_as_in_r(fit, found.loc[unit], expected)


@pytest.mark.parametrize("name", ["scaled", "diagonal", "visits"])
def test_settings_that_the_formula_does_not_show_are_followed(name):
    fit = ic.read_fit(SAMPLES / "recent.rds", f"models${name}")
    expected = ic.read_table(SAMPLES / "recent.rds")[name]
    assert_as_in_r(fit, fit.beta, dict(zip(("(Intercept)", "x"), expected, strict=True)))
    assert fit.model.reproduction.agrees


def test_rows_keep_their_numbers_through_a_subset_and_missing_values():
    fit = ic.read_fit(SAMPLES / "lmer.rds")
    kept = DATA.index[(DATA.t > 0) & DATA.gaps.notna()] + 1
    assert list(map(int, fit.deletion("row").unit)) == list(kept)
    assert list(describe(fit.data).saved.omitted) == [3, 17]


def test_studies_keep_their_labels_and_their_moderators_levels(fits):
    meta = fits["meta"]
    assert list(meta.deletion("study").unit) == [f"Team {c}" for c in "ABCEFGHIJKL"]
    assert list(meta.data.design.cat.categories) == ["cohort", "survey", "trial"]
    assert list(describe(meta.data).saved.omitted) == [4]


def test_the_raw_table_adds_its_other_columns_and_a_lookalike_does_not(fits):
    assert "clinic" not in ic.read_fit(SAMPLES / "lmer.rds").data
    for name in ("transformed", "marginal", "outcomes$y"):
        table = fits[name].data
        rows = DATA.iloc[row_numbers(table) - 1]
        assert list(table.clinic) == list(rows.clinic)
        assert list(table.y) == list(rows.y)


@pytest.fixture
def workspace():
    """To be changed, as if R had saved it so."""
    return R(*parse(lzma.decompress(WORKSPACE.read_bytes())))


def columns_of(workspace, name):
    raw = ModelFile(workspace.object, workspace.native).table(name)
    return {name: list(one.values) for name, one in zip(raw.names, raw.columns, strict=True)}


def test_a_table_whose_rows_do_not_give_the_transformed_response_is_not_joined(workspace):
    assert "clinic" in columns_of(workspace, "transformed")
    workspace["d"]["y"].object.value = np.roll(DATA.y, 1)
    assert "clinic" not in columns_of(workspace, "transformed")


def test_a_text_column_with_the_name_of_a_number_does_not_identify_a_table(workspace):
    workspace["d"].attribute("names").object.value[:] = [f"v{j}" for j in workspace["d"].names]
    workspace["before"].attribute("names").object.value[:] = [
        "x" if name == "word" else f"w{name}" for name in workspace["before"].names
    ]
    assert list(columns_of(workspace, "unweighted")) == ["y", "x", "weights"]


def test_studies_keep_numbers_as_labels_and_a_table_with_its_own_study_is_joined(workspace):
    meta = workspace["meta"]
    meta.object.value[meta.names.index("slab")] = RObject("double", np.arange(101.0, 113))
    for table in (meta["data"], workspace["studies"]):
        table.attribute("names").object.value[0] = "study"
    found = columns_of(workspace, "meta")
    assert found["study"] == [str(number) for number in range(101, 113) if number != 104]
    assert "lab" in found


def test_a_model_has_its_own_packages_tests_or_names_them_beside_the_agreement(fits):
    own = {"nlme": "containment", "glmmTMB": "wald", "lme4": "satterthwaite"}
    for fit in fits.values():
        package, options = fit.model.design.saved.package, fit.model.options
        if package in own and options.family == "gaussian":
            assert options.df == own[package]
    assert fits["knapp"].model.options.df == "knha"
    assert "likelihood ratios" in fits["afex"].model.reproduction.text
    assert "p-values" not in fits["meta"].model.reproduction.text


def test_a_model_without_data_asks_for_them_and_takes_a_file_or_a_frame():
    with pytest.raises(NeedsData, match=r"keeps no data.*y, x, visit, id.*pass data="):
        ic.read_fit(GLS)
    for data in (SAMPLES / "data.csv", DATA):  # in both, the factor visit is a number
        fit = ic.read_fit(GLS, data=data)
        assert list(fit.beta.index) == list(EXPECTED["marginal"]["beta"])
        assert_as_in_r(fit, fit.beta, EXPECTED["marginal"]["beta"])


@pytest.mark.parametrize(
    ("data", "said"),
    [(DATA.assign(y=DATA.y + 1), "check that the data file"), (DATA[5:], "60 rows.*uses 55")],
)
def test_other_data_than_the_models_are_noticed(data, said):
    with pytest.warns(DataWarning, match=f"does not reproduce.*{said}"):
        ic.read_fit(GLS, data=data)


def test_a_data_file_does_not_replace_the_data_that_a_model_keeps():
    fit = ic.read_fit(WORKSPACE, "serial", data=DATA.assign(y=DATA.y * 2))
    assert_as_in_r(fit, fit.beta, EXPECTED["serial"]["beta"])


@pytest.mark.parametrize(("name", "why"), [("stopped", "stopped short"), ("rough", "nAGQ = 0")])
def test_a_fit_that_is_not_reproduced_says_first_by_how_much_and_why(name, why):
    with pytest.warns(DataWarning, match=rf"does not reproduce.* standard errors.*{why}") as seen:
        fit = ic.read_fit(OTHERS, name)
    assert fit.warnings[0] == str(seen[0].message)


@pytest.mark.parametrize(
    ("name", "differs", "formula"),
    [
        ("robust", "less weight", "y ~ x"),
        ("gee", "working correlation", "y ~ x + (1 | id)"),
        ("moments", "method DL", "yi ~ 1 + (1 | study)"),
        ("theta", "theta fixed", "count ~ x"),
    ],
)
def test_a_substitute_is_offered_and_never_fitted_unasked(name, differs, formula):
    with pytest.raises(ModelError, match=f"cannot be refitted as it is.*{differs}"):
        ic.read_fit(OTHERS, name)
    table = SavedModels(OTHERS).table(name)
    saved = describe(table).saved
    assert saved.formula == formula
    offered = ic.fit(saved.formula, table, **saved.options)
    as_told = ic.fit(saved.call, ic.read_table(OTHERS, model=name))
    pd.testing.assert_series_equal(as_told.beta, offered.beta)
    said = offered.warnings[0]
    assert said.startswith("This is not your saved model.")
    assert differs in said


@pytest.mark.parametrize(
    ("path", "name", "function"),
    [
        (OTHERS, "gee", "glmer"),
        (OTHERS, "robust", "lm's"),
        (OTHERS, "theta", "glmmTMB"),
        (WORKSPACE, "overdispersed", "glmmTMB"),
    ],
)
def test_no_note_speaks_of_a_call_that_the_user_never_wrote(path, name, function):
    table = SavedModels(path).table(name)
    saved = describe(table).saved
    assert function not in repr(ic.fit(saved.formula, table, **saved.options))


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("strata", "class aovlist.*lmer"),
        ("fixed_sigma", "residual variance fixed"),
        ("frameless", "model = FALSE"),
        ("differences", "arm with the contrasts contr.sdif"),
        ("zeros", "offset in its dispformula"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_with_the_reason(name, reason):
    with pytest.raises(InfluenceError, match=reason):
        ic.read_fit(OTHERS, name)


def test_read_fits_names_what_it_leaves_out():
    with pytest.warns(DataWarning) as seen:
        assert list(ic.read_fits(OTHERS)) == ["stopped", "rough"]
    said = [str(one.message) for one in seen]
    assert [text.split()[0].strip(":") for text in said] == list(SavedModels(OTHERS).names)


def test_a_term_of_the_users_own_function_is_taken_as_r_computed_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert b"file.create" in lzma.decompress((SAMPLES / "environment.rds").read_bytes())
    fit = ic.read_fit(SAMPLES / "environment.rds")
    assert list(fit.data["marked(x)"]) == list(DATA.x / 2)
    assert fit.model.reproduction.agrees
    assert not list(tmp_path.iterdir())


def test_a_column_that_is_named_like_a_term_is_that_term():
    call = "lmer(log(Reaction) ~ scale(Days) + (1|Subject), d)"
    frame = ic.read_table(SAMPLES / "model_frame.rds")
    assert "Days" not in frame
    expected = ic.fit(call, packaged("sleepstudy")).beta
    pd.testing.assert_series_equal(ic.fit(call, frame).beta, expected)


@pytest.mark.parametrize(
    "path",
    [WORKSPACE, OTHERS, GLS, SAMPLES / "lmer.rds", SAMPLES / "recent.rds"],
    ids=lambda p: p.name,
)
def test_the_samples_hold_no_code_of_rs_packages(path):
    left, seen = [parse(lzma.decompress(path.read_bytes()))[0]], set()
    while left:
        if id(found := left.pop()) not in seen:
            seen.add(id(found))
            assert found.kind != "function"
            left += found.attributes.values()
            if isinstance(found.value, list) and found.kind != "character":
                left += [part[1] if isinstance(part, tuple) else part for part in found.value]
