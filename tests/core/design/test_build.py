import tracemalloc

import numpy as np
import pandas as pd
import pytest

from influence_core.design import build_design
from influence_core.errors import DataError, FormulaError, InfluenceError, LimitError


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 24
    return pd.DataFrame(
        {
            "score": rng.normal(size=n),
            "age": np.arange(n, dtype=float),
            "sex": ["F", "M", "M"] * 8,
            "school": np.repeat([10, 2, 1, 33], 6),
            "passed": ["no", "yes"] * 12,
            "hits": np.arange(n) % 4,
            "tries": 5,
            "math-8": rng.normal(size=n),
            "pupil": np.arange(n),
            "site": "A",
            "typo": [*map(str, range(n - 1)), "1O"],
            "nothing": np.nan,
        }
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("score ~ agee", "no column 'agee'. Did you mean 'age'?"),
        ("Score ~ age", "Did you mean 'score'?"),
        ("score ~ math8", "it is written `math-8`"),
        ("score ~ qqq", "The columns are score, age"),
        ("score ~ (1 | shcool)", "Did you mean 'school'?"),
        ("score ~ lg(age)", "Did you mean 'log'?"),
        ("score ~ age (1 | school)", "put a + between"),
        ("score ~ eval(age)", "not a function known here"),
        ("score ~ log(age, 2, 3)", "Write log(x, base)"),
        ("score ~ pmin(age)", "lacks an argument"),
        ("site ~ age", "site is text: row 1 holds 'A'"),
        ("passed ~ age", "binomial family"),
        ("typo ~ age", "row 24 holds '1O'"),
        ("score ~ typo", "row 24 holds '1O'"),
        ("cbind(hits, tries) ~ age", "Choose the binomial family"),
        ("poly(age, 2) ~ sex", "single column"),
        ("tries ~ age", "is 5 in every row"),
        ("score ~ log(sex)", "sex is text"),
        ("score ~ log(age)", "not a finite number in row 1, where age is 0"),
        ("score ~ sqrt(age - 2)", "row 1, where age is 0.0, nor in 1 more"),
        ("score ~ (1 | sqrt(school - 2))", "not a finite number in row 13"),
        ("score ~ exp(20 * age)", "too large to compute with"),
        ("exp(20 * age) ~ sex", "too large to compute with"),
        ("score ~ I(sex == 'f')", "no level 'f'. Did you mean 'F'?"),
        ("score ~ I(2)", "single number"),
        ("score ~ scale(tries)", "spread of zero"),
        ("score ~ poly(hits, 4)", "distinct values, 4"),
        ("score ~ poly(age, 1.5)", "whole number"),
        ("score ~ ns(hits, 9)", "knots must differ"),
        ("score ~ bs(age, knots = 30)", "inside the range of age, 0 to 23"),
        ("score ~ site", "is 'A' in every row"),
        ("score ~ nothing", "'nothing' has no values"),
        ("score ~ (1 | site)", "single group, 'A'"),
        ("score ~ (1 | pupil)", "has one row"),
        ("score ~ factor(pupil)", "more rows than its 24 fixed effects"),
        ("score ~ (1 | school) + (age | school)", "already has a random effect for (Intercept)"),
    ],
)
def test_a_refusal_names_its_cause(data, formula, message):
    with pytest.raises(InfluenceError) as raised:
        build_design(formula, data)
    assert message in str(raised.value)


def test_an_unknown_column_is_pointed_at(data):
    with pytest.raises(FormulaError) as raised:
        build_design("score ~ sex + log(agee + 1)", data)
    assert raised.value.formula[slice(*raised.value.span)] == "agee"


@pytest.mark.parametrize(
    ("formula", "warning"),
    [
        (
            "score ~ age + I(2 * age) + tries",
            "collinear with earlier columns: I(2 * age) and tries",
        ),
        ("score ~ (sex || school)", "|| does not split the factor sex"),
        ("score ~ (1 | school) + (1 | school:site)", "divide the rows into the same groups"),
        ("score ~ (poly(age, 5) | school)", "24 random effects"),
    ],
)
def test_a_doubtful_model_is_built_with_a_warning(data, formula, warning):
    assert warning in " ".join(build_design(formula, data).warnings)


def test_a_predictor_offset_by_1e8_is_not_taken_for_a_constant(data):
    assert build_design("score ~ I(`math-8` + 1e8)", data).x.shape == (24, 2)


def test_dropped_rows_are_counted_and_shift_no_id(data):
    data.index = data.index[::-1] * 7
    data.loc[data.index[[0, 4]], "score"] = np.nan
    data.loc[data.index[9], "school"] = np.nan
    data.loc[data.index[11], "sex"] = None
    design = build_design("score ~ sex + age + (1 | school)", data)
    assert design.dropped.tolist() == [1, 5, 10, 12]
    assert np.array_equal(design.x[:, 2] + 1, design.rows)
    assert design.groupings["school"].labels == ("1", "2", "10", "33")
    assert design.notes == (
        "Values are missing in score (2 rows), school (1 row) and sex (1 row).",
    )


def test_a_level_that_only_dropped_rows_have_gets_no_column(data):
    data.loc[0, ["sex", "score"]] = "A", np.nan
    assert build_design("score ~ sex", data).x_names == ("(Intercept)", "sexM")


def test_the_order_of_a_categorical_sets_the_reference(data):
    data["sex"] = pd.Categorical(data["sex"], ["unused", "M", "F"], ordered=True)
    assert build_design("score ~ sex", data).x_names == ("(Intercept)", "sexF")


def test_missing_predictors_can_be_kept_but_not_missing_factors(data):
    data.loc[2, "age"] = data.loc[3, "score"] = np.nan
    design = build_design("score ~ log(age + 1) + sex", data, keep_missing_predictors=True)
    assert design.dropped.tolist() == [4]
    assert np.argwhere(np.isnan(design.x)).tolist() == [[2, 1]]
    data.loc[6, "sex"] = None
    with pytest.raises(DataError, match="sex is missing in row 7"):
        build_design("score ~ sex", data, keep_missing_predictors=True)


def test_group_means_pass_over_missing_values(data):
    data.loc[2, "age"] = np.nan
    design = build_design("score ~ ave(age, school)", data)
    np.testing.assert_allclose(design.x[:, 1], data.groupby("school")["age"].transform("mean"))


def test_dates_count_in_days(data):
    data["seen"] = pd.Timestamp("1970-01-11") + pd.to_timedelta(data["age"], "D")
    design = build_design("score ~ seen + I(seen >= '1970-01-21')", data)
    assert np.array_equal(design.x[:, 1:].T, [data["age"] + 10, data["age"] >= 10])
    assert "counts in days" in design.notes[0]


def test_accents_match_however_they_are_encoded(data):
    renamed = data.rename(columns={"age": "a\u0302ge"})
    assert np.array_equal(build_design("score ~ \u00e2ge", renamed).x[:, 1], data["age"])


def test_the_design_is_untouched_by_later_changes_to_the_data(data):
    design = build_design("score ~ age", data, weights="tries")
    before = design.y.copy()
    data.loc[0, ["score", "tries", "age"]] = 99
    assert np.array_equal(design.y, before)
    assert (design.weights[0], design.data["age"].iloc[0]) == (5, 0)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"y": [1, 2]}, "must be a pandas DataFrame"),
        (pd.DataFrame({"y": [], "x": []}), "no rows"),
        (pd.DataFrame([[1, 2, 3]], columns=["y", "x", "x"]), "Several columns are called 'x'"),
        (pd.DataFrame({"y": [1, np.nan], "x": [np.nan, 1]}), "No row can be used"),
    ],
)
def test_an_unusable_table_is_refused(table, message):
    with pytest.raises(DataError, match=message):
        build_design("y ~ x", table)


class TestResponse:
    @pytest.mark.parametrize("response", ["passed", "I(passed == 'yes')", "factor(pupil %% 2 + 1)"])
    def test_the_second_of_two_labels_is_the_success(self, data, response):
        design = build_design(f"{response} ~ age", data, binomial=True)
        assert np.array_equal(design.y, data["passed"] == "yes")
        assert np.array_equal(design.trials, np.ones(24))

    @pytest.mark.parametrize(
        ("response", "weights"), [("cbind(hits, tries - hits)", None), ("I(hits/tries)", "tries")]
    )
    def test_counts_out_of_trials(self, data, response, weights):
        design = build_design(f"{response} ~ age", data, binomial=True, weights=weights)
        assert np.array_equal(design.y, data["hits"])
        assert np.array_equal(design.trials, data["tries"])
        assert np.array_equal(design.weights, np.ones(24))

    @pytest.mark.parametrize(
        ("response", "message"),
        [("hits", "is 2 in row 3"), ("factor(hits)", "has 4: 0, 1"), ("cbind(hits)", "two counts")],
    )
    def test_other_binomial_responses_are_refused(self, data, response, message):
        with pytest.raises(InfluenceError, match=message):
            build_design(f"{response} ~ age", data, binomial=True)

    def test_rows_without_weight_are_left_out_and_named(self, data):
        design = build_design("score ~ age", data, weights="hits")
        assert design.dropped.tolist() == [1, 5, 9, 13, 17, 21]
        assert "weight of zero: rows 1, 5" in design.warnings[0]

    @pytest.mark.parametrize(
        ("weights", "message"),
        [("score", "not negative.* row 2"), ("sex", "sex is text"), ("treis", "mean 'tries'")],
    )
    def test_bad_weights_are_refused(self, data, weights, message):
        with pytest.raises(DataError, match=message):
            build_design("age ~ 1", data, weights=weights)


@pytest.mark.parametrize(
    ("right", "remedy"),
    [
        ("factor(id)", r"make it a grouping factor, as in \(1 \| factor\(id\)\)"),
        ("factor(a):factor(b)", "grouping factor"),
        ("(factor(a) * factor(b) | a)", "grouping factor"),
        ("poly(x, 5000)", "Lower the degree"),
        ("ns(x, 1e9)", "Lower the df"),
        (" + ".join(f"poly(x + {i}, 20)" for i in range(200)), "fewer terms"),
    ],
    ids=["factor", "interaction", "random", "poly", "spline", "many curves"],
)
def test_too_many_columns_are_refused_before_they_are_built(right, remedy):
    n = 10_000
    rows = np.arange(n)
    data = pd.DataFrame({"y": np.sin(rows), "x": np.cos(rows), "id": rows})
    data = data.assign(a=rows % 100, b=rows // 100)
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match=remedy):
            build_design(f"y ~ {right}", data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * n * 600  # each of these asks for at least 4,000 columns
