"""New columns: their values against R's, their order against the row filter, and their refusals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.calls.r_code.new_columns import r_columns
from influence_core.conclusions.description import Description
from influence_core.design.new_columns import derive_columns
from influence_core.errors import DataError
from influence_core.tables import row_numbers

REFERENCE = Path(__file__).with_name("reference")
FILE = REFERENCE / "new_columns_input.csv"
PLAIN = pd.read_csv(FILE)
DERIVE = {
    "centred": "x - mean(x)",
    "standard": "scale(x)",
    "between": "ave(x, g)",
    "within": "x - between",
    "complete": "ave(y, ceiling(seq_along(y) / 6))",
    "logged": "log(x)",
    "bands": "cut(x, c(2, 5, 10, 99))",
    "thirds": "cut(x, quantile(x, 0:3 / 3), include.lowest = TRUE)",
    "id": "interaction(g, class)",
    "merged": 'mapvalues(g, c("a", "c", "f"), c("ac", "ac", "z"))',
    "reversed": "mapvalues(class, c(1, 3), c(3, NA))",
    "high": "x > 5",
    "word": 'ifelse(x > 10, "hi", ifelse(x > 2, "mid", NA))',
    "partial": "ifelse(y > 0, log(y), NA)",
}


def notes(data):
    return " ".join(note.text for note in ic.describe_table(data).notes)


@pytest.mark.parametrize("from_file", [True, False])
def test_values_are_those_of_r(from_file):
    data = ic.read_table(FILE, derive=DERIVE) if from_file else derive_columns(PLAIN, DERIVE)
    expected = pd.read_csv(REFERENCE / "new_columns.csv", dtype=str)
    assert list(data) == [*PLAIN, *DERIVE] and list(PLAIN) == ["g", "class", "x", "y"]
    for name, values in expected.items():
        if data[name].dtype == "category":
            assert data[name].astype(str).fillna("").tolist() == values.fillna("").tolist(), name
        else:
            np.testing.assert_allclose(data[name], values.astype(float), atol=1e-12, err_msg=name)
    assert list(data["merged"].cat.categories) == ["ac", "b", "d", "e", "z"]
    assert list(data["bands"].cat.categories) == ["(2,5]", "(5,10]", "(10,99]"]


def test_a_frame_from_elsewhere_keeps_its_row_numbers_and_may_repeat_a_name():
    part = PLAIN.iloc[20:]
    data = derive_columns(part, [("x", "log(x)"), ("x", "2 * x"), ("one", "1")])
    np.testing.assert_allclose(data["x"], 2 * np.log(part["x"]))
    assert row_numbers(data).tolist() == list(range(1, 17)) and (data["one"] == 1).all()


def test_columns_are_computed_on_the_rows_that_the_filter_keeps():
    derive = {"xc": "x - mean(x)", "z": "scale(y)", "no_a": 'g != "a"', "k": "factor(class, 3:1)"}
    data = ic.read_table(FILE, derive=derive, where=["z < 1", "g != a", "class > 1"])
    first = PLAIN[PLAIN["g"].notna() & (PLAIN["g"] != "a") & (PLAIN["class"] > 1)]
    z = (first["y"] - first["y"].mean()) / first["y"].std()
    kept = first[z < 1]
    assert 0 < len(kept) < len(first) and (row_numbers(data) == kept.index + 1).all()
    np.testing.assert_allclose(data["z"], z[z < 1])
    np.testing.assert_allclose(data["xc"], kept["x"] - kept["x"].mean())
    assert list(data) == [*PLAIN, *derive] and list(data["k"].cat.categories) == ["3", "2"]
    assert f"keeps {len(kept)} of 36" in notes(data) and f"from {len(first)} rows" in notes(data)
    assert r_columns(data)[:2] == [
        "d$z <- with(d, as.numeric(scale(y)))",
        "d <- subset(d, z < 1)",
    ]


def test_a_replaced_column_is_filtered_by_the_files_values():
    derive = {"twice": "2 * x", "x": "log(x)", "z": "x + 1"}
    data = ic.read_table(FILE, derive=derive, where=["x > 3", "z < 4"])
    kept = PLAIN["x"][(PLAIN["x"] > 3) & (np.log(PLAIN["x"]) < 3)]
    np.testing.assert_allclose(data[["twice", "x"]], np.c_[2 * kept, np.log(kept)])
    assert "tests the file's values of 'x'" in notes(data)


def test_a_new_factor_takes_a_reference_but_no_type():
    derive = {"class": "factor(class)", "k": "class"}
    data = ic.read_table(FILE, derive=derive, reference={"class": "2", "k": "3"})
    assert ic.fit("y ~ class", data).beta.index.tolist() == ["(Intercept)", "class1", "class3"]
    assert data["k"].cat.categories[0] == "3"
    with pytest.raises(ic.DataError, match="Change its expression"):
        ic.read_table(FILE, derive=derive, types={"k": "number"})


def test_values_stay_fixed_when_units_are_left_out_and_the_fit_says_so():
    data = ic.read_table(FILE, derive={"m": "ave(x, class)", "xc": "x - mean(x)"})
    fit = ic.fit("y ~ m + xc", data)
    without = fit.set_aside(["a"], "g")
    rest = data[data["g"] != "a"].dropna(subset=["m", "xc"])
    expected = np.linalg.lstsq(np.c_[np.ones(len(rest)), rest[["m", "xc"]]], rest["y"])[0]
    np.testing.assert_allclose(without.beta, expected)
    assert any(note.startswith("m depends on other rows") for note in fit.model.design.notes)
    assert ("New column", "m = ave(x, class)") in Description.of(without.model, ()).facts


def test_an_open_question_about_a_source_comes_with_the_model(tmp_path):
    PLAIN.assign(q=[999] * 2 + [1, 2] * 17).to_csv(tmp_path / "d.csv", index=False)
    with pytest.warns(ic.DataWarning):
        data = ic.read_table(tmp_path / "d.csv", derive={"a": "q + 1", "b": "scale(a)"})
    assert any("999" in text for text in ic.fit("y ~ b", data).warnings)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("log(y)", "not a finite number in row"),
        ("1 / (class - 1)", "row 1, where class is 1, nor in 11 more"),
        ("X + 1", "Did you mean 'x'"),
        ("later", "no column 'later'"),
        ("poly(y, 2)", "several columns"),
        ("C(g, contr.sum)", "no contrasts"),
        ("", "empty"),
        ("NA", "no value in any row"),
        ("log(g)", "g is text"),
        ('mapvalues(g, c("a", "b"), "c")', "one new value for each"),
        ("__import__('os')", "not a function"),
        ("x +", "cannot be made"),
    ],
)
def test_mistakes_are_named(expression, message):
    with pytest.raises(ic.DataError, match=message) as caught:
        ic.read_table(FILE, derive={"new": expression, "later": "x"})
    assert str(caught.value).startswith("The new column new = ")


def test_r_code_holds_no_call_that_was_not_evaluated():
    data = ic.read_table(FILE, derive={"a": "cut(x, quantile(x, names = print(1)))"})
    assert "print" not in r_columns(data)[0] and "has no value in 1 row" in notes(data)


@pytest.mark.parametrize("text", ["x +", "y ~ x", "x @", "x[1]", "foo(x)", "x = 2"])
def test_a_mistake_does_not_call_the_expression_a_formula(text):
    with pytest.raises(DataError) as caught:
        derive_columns(pd.DataFrame({"x": [1, 3]}), {"new": text})
    assert "formula" not in str(caught.value)


def test_r_code_takes_a_factors_labels_and_not_its_codes(tmp_path):
    (path := tmp_path / "d.csv").write_text("x,g\n1,a\n2,b\n3,a\n")
    derive = {"a": 'ifelse(x > 1, g, "z")', "b": "ifelse(x > 1, x, 0)", "c": "x %in% c()"}
    first, second, _ = r_columns(ic.read_table(path, derive=derive))
    assert "as.character(g)" in first and second == "d$b <- with(d, ifelse(x > 1, x, 0))"


def test_true_and_false_count_as_one_and_zero():
    data = pd.DataFrame({"late": pd.Categorical(["FALSE", "TRUE"])})
    assert list(derive_columns(data, {"n": "as.integer(late)"}).n) == [0, 1]


def test_a_second_number_in_max_is_not_ignored():
    with pytest.raises(ic.DataError, match="use pmax"):
        derive_columns(pd.DataFrame({"x": [1, 9]}), {"n": "x / max(x, 50)"})
