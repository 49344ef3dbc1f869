"""Likelihood ratios and type II tests, against R and against brute-force refits."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import influence_core as ic
from influence_core.design import units_for
from influence_core.inference.hypothesis import RATIO, TERM, TERM_II, Hypothesis, NotEstimable
from influence_core.inference.likelihood_ratio import Ratio
from influence_core.inference.nesting import BOUNDARY
from influence_core.inference.selection import select_one
from influence_core.inference.testing import linear_in
from influence_core.inference.without import results_without
from influence_ui.cli import main
from tests.catalogue import ROOT, data_file, packaged

CASES = json.loads((Path(__file__).parent / "reference/ratios_and_type_two.json").read_text())


def simulated(groups=10, size=8, seed=3):
    rng, n = np.random.default_rng(seed), groups * size
    g, t = np.repeat(np.arange(groups), size), np.tile(np.arange(size), groups)
    x, a = rng.normal(size=n), rng.choice(list("pqr"), n)
    eta = 0.3 * x + 0.5 * (a == "q") + rng.normal(size=groups)[g] * 0.7
    eta += rng.normal(size=groups)[g] * 0.4 * x
    return pd.DataFrame(
        {
            **{"g": g, "h": rng.integers(6, size=n), "t": t, "x": x, "a": a},
            "w": rng.uniform(0.5, 2, n),
            "y": 50 + 7 * (eta + rng.normal(size=n)),
            "k": rng.poisson(np.exp(eta + 0.5)),
            "b": rng.random(n) < 1 / (1 + np.exp(-eta)),
            "o": np.digitize(eta + rng.logistic(size=n), [-1, 0, 1]),
        }
    )


DATA = simulated()


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['by']} {case['formula'][:25]}")
def test_the_command_agrees_with_r(case, capsys):
    start = ["test", str(data_file(case["file"])), case["formula"], "--level", case["level"]]
    assert main([*start, *case["flags"], "--format", "json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["tests"]
    units = {row["unit"]: row["p_value"] for row in found["units"]}
    assert found["p_value"] == pytest.approx(case["full"], rel=2e-3)
    assert {unit: units[unit] for unit in case["deleted"]} == pytest.approx(
        case["deleted"], rel=2e-3
    )
    assert ("delta_aic" in found) == (case["by"] == "anova")


AR1 = {"correlation": "ar1(t | g)"}
ENGINES = [
    ("y ~ x + a + (x | g)", "y ~ x + (1 | g)", {"method": "reml", "weights": "w"}, {}, "g"),
    ("y ~ x + a + (1 | g)", "y ~ x + a", {}, {}, "row"),
    ("y ~ x + (1 | g) + (1 | h)", "y ~ 1 + (1 | g)", {}, {}, "h"),
    ("y ~ x + a", "y ~ x", {"weights": "w"}, {}, "g"),
    ("y ~ x + a + (1 | g)", "y ~ a + (1 | g)", AR1 | {"method": "reml"}, {}, "row"),
    ("y ~ x + (1 | g)", "y ~ x + (1 | g)", AR1 | {"weights": "w"}, {"correlation": None}, "g"),
    ("y ~ x + (1 | g)", "y ~ x + (1 | g)", {"dispersion": "~ x + t"}, {"dispersion": "~ t"}, "g"),
    ("y ~ x + (1 | g)", "y ~ x", {"known_variance": "40 * w"}, {}, "g"),
    ("k ~ x + a + (1 | g)", "k ~ a + (1 | g)", {"family": "poisson"}, {}, "row"),
    ("k ~ x + (1 | g)", "k ~ x", {"family": "negative_binomial"}, {}, "g"),
    ("b ~ x + a", "b ~ x", {"family": "binomial"}, {}, "row"),
    ("k ~ x + (1 | g) + (1 | h)", "k ~ 1 + (1 | g)", {"family": "poisson"}, {"points": 1}, "g"),
    ("o ~ x + a + (1 | g)", "o ~ a + (1 | g)", {"family": "ordinal"}, {}, "g"),
]


@pytest.mark.parametrize(("formula", "reduced", "options", "own", "level"), ENGINES)
def test_without_each_unit_it_is_that_of_two_new_fits(
    formula, reduced, options, own, level, monkeypatch
):
    monkeypatch.delattr(Ratio, "without")  # the deletions alone must give it
    tests = ic.fit(formula, DATA, **options).test(
        against=ic.fit(reduced, DATA, **options | own), level=level
    )
    by_ml = options | {"method": "ml"}
    for row in tests.units.iloc[:: len(tests.units) // 4].itertuples():
        rest = DATA[(DATA.index + 1 if level == "row" else DATA[level]) != int(row.unit)]
        full, less = ic.fit(formula, rest, **by_ml), ic.fit(reduced, rest, **by_ml | own)
        assert row.statistic == pytest.approx(2 * (full.loglik - less.loglik), abs=2e-3)
        assert row.p_value == pytest.approx(chi2.sf(row.statistic, row.df_num))
        assert row.delta_aic == pytest.approx(row.statistic - 2 * row.df_num)


@pytest.mark.parametrize("options", [{}, {"dispersion": "~ t"}, {"family": "poisson"}])
def test_a_unit_that_takes_a_level_takes_a_degree_of_freedom(options):
    data = DATA.assign(a=DATA["a"].mask(DATA["g"] == 4, "z"), lone=DATA["g"] == 2)
    fit = ic.fit("k ~ a + lone + (1 | g)", data, **options)
    units = fit.test(against="k ~ lone + (1 | g)").units.set_index("unit")
    aside = fit.set_aside("4").test(against="k ~ lone + (1 | g)").table.iloc[0]
    assert list(units["df_num"][["2", "3", "4"]]) == [3, 3, 2]
    assert units["p_value"]["4"] == pytest.approx(aside["p_value"], rel=1e-3)
    units = fit.test(against="k ~ a + (1 | g)").units.set_index("unit")
    assert list(units.index[units["p_value"].isna()]) == ["2"]


def test_the_reduced_model_keeps_to_the_rows_of_the_full_one():
    data = DATA.assign(x=DATA["x"].mask(DATA["t"] == 2))
    fit, rest = ic.fit("y ~ x + (1 | g)", data), data.dropna()
    expected = 2 * (fit.loglik - ic.fit("y ~ (1 | g)", rest).loglik)
    for against in ("y ~ (1 | g)", "lmer(y ~ (1 | g), d)", ic.fit("y ~ (1 | g)", data)):
        assert fit.test(against=against).table["statistic"][0] == pytest.approx(expected)


def test_two_calls_may_prepare_their_rows_alike():
    data = ic.read_table(data_file("Orthodont"))
    start = 'd <- d %>% mutate(age = age - 11) %>% filter(Subject != "M01")\n'
    full, less = (f"{start}lmer(distance ~ {x} + (1 | Subject), d)" for x in ("age + Sex", "age"))
    fit = ic.fit(full, data, method="ml")
    expected = 2 * (fit.loglik - ic.fit(less, data, method="ml").loglik)
    assert fit.test(against=less).table["statistic"][0] == pytest.approx(expected)
    with pytest.raises(ic.ModelError, match="makes a column age"):
        fit.test(against=less.replace("age - 11", "age^2"))


def test_a_what_if_changes_both_models_and_keeps_the_basis_of_a_spline():
    fit = ic.fit("y ~ ns(x, 3) + a + (1 | g)", DATA)
    against = "y ~ ns(x, 3) + (1 | g)"
    for step in ("set_aside", "own_intercept"):
        full, less = (getattr(f, step)("3") for f in (fit, ic.fit(against, DATA)))
        row = fit.compare(full, against=against).iloc[0]
        assert row["statistic_after"] == pytest.approx(2 * (full.loglik - less.loglik), abs=1e-6)


@pytest.mark.parametrize(
    ("against", "message"),
    [
        ("y ~ x + t + (1 | g)", "not nested in the full model, which lacks t. Take"),
        ("y ~ x + (1 | h)", r"lacks the random effects \(1 \| h\)"),
        ("y ~ x + (x | g)", r"lacks the random effects \(1 \+ x \| g\)"),
        ("y ~ x * a + t + (x || g)", "swap them"),
        ("y ~ x + offset(t) + (1 | g)", "lacks the same offset"),
        ("y ~ x; correlation = ar1(t | g)", "lacks the same correlation"),
        ("y ~ a + x:a + (x || g)", "no fewer parameters"),
        ("log(y) ~ x + (1 | g)", "another response"),
        ("glmer(y ~ x + (1 | g), d, family = Gamma)", "another family"),
        ("lmer(y ~ x + (1 | g), d, weights = w)", "other weights"),
        ("lmer(y ~ x + (1 | g), d, subset = t > 1)", "other rows"),
        (lambda: ic.fit("y ~ x", DATA).set_aside(3), "lacks 1 of the full model's 80"),
        (lambda: ic.fit("y ~ x", DATA.assign(y=DATA["y"] + 1)), "values differ"),
        ("y ~ nothing", "cannot be used"),
        (3, "not as int"),
    ],
)
def test_a_model_that_cannot_be_compared_is_refused(against, message):
    fit = ic.fit("y ~ x * a + (x || g)", DATA)
    with pytest.raises(ic.ModelError, match=message):
        fit.test(against=against() if callable(against) else against)


@pytest.mark.parametrize("options", [{"missing": "em"}, {"ridge": 1.0}])
def test_a_fit_without_a_comparable_likelihood_is_refused(options):
    with pytest.raises(ic.ModelError, match="Test the term instead"):
        ic.fit("y ~ x + t", DATA, **options).test(against="y ~ x")


@pytest.mark.parametrize(
    ("formula", "against", "boundary"),
    [
        ("y ~ x + (x | g)", "y ~ x + (1 | g)", True),
        ("y ~ x + (1 | g)", "y ~ x", True),
        ("y ~ x + (x | g)", "y ~ x + (x || g)", False),
        ("y ~ x + (x | g)", "y ~ 1 + (x | g)", False),
        ("y ~ (a | g)", "y ~ (1 | g/a)", False),
    ],
)
def test_a_variance_at_its_boundary_is_pointed_out(formula, against, boundary):
    assert (BOUNDARY in ic.fit(formula, DATA).test(against=against).notes) == boundary


def test_its_contrast_is_what_the_reduced_model_drops():
    model = ic.fit("y ~ x + a + (x | g)", DATA).model

    def linear(against):
        return linear_in(model, select_one(model.design, against=against))

    assert linear("y ~ x + (1 | g)").matrix == pytest.approx(np.eye(4)[2:])
    (row,) = linear("y ~ x + I(a != 'p') + (x | g)").matrix
    assert row / row[2] == pytest.approx([0, 0, 1, -1])
    assert linear("y ~ a + offset(2 * x) + (x | g)").shift == pytest.approx([-2])
    with pytest.raises(NotEstimable):
        linear("y ~ x + a + (1 | g)")


def test_keys_and_names_tell_the_kinds_apart():
    model = ic.fit("y ~ x * a + (1 | g)", DATA, **AR1).model
    asked = [
        Hypothesis(RATIO, "y ~ x + (1 | g); correlation = none"),
        Hypothesis(TERM_II, "x"),
        Hypothesis(RATIO, "y ~ x + (1 | g)"),
        Hypothesis(TERM, "x"),
    ]
    assert len({each.name for each in asked}) == 4
    for each in asked:
        assert select_one(model.design, **Hypothesis.from_key(each.key).selectors) == each
    units = units_for(model.design, "g")
    frames = results_without(model, units, model.deletion(units), asked)
    assert [frame["df_num"][0] for frame in frames] == [5, 1, 4, 1]


@pytest.mark.parametrize(
    ("formula", "test"),
    [
        ("y ~ x + (x | g)", {"against": "y ~ x + (1 | g)"}),
        ("y ~ x + a + (1 | g)", {"against": "y ~ a + (1 | g)"}),
        ("y ~ x * a + (1 | g)", {"term": "a", "anova": "II"}),
        ("k ~ x * a + (1 | g)", {"term": "a", "anova": "II"}),
    ],
)
def test_the_search_finds_a_smallest_set(formula, test):
    options = {"family": "poisson"} if formula[0] == "k" else {"method": "reml"}
    fit = ic.fit(formula, DATA[DATA["g"] < 7], **options)

    def p_without(units):
        return (fit.set_aside(units) if units else fit).test(**test).table["p_value"][0]

    # A level that no single unit crosses, but some pair does.
    singles, pairs = ([*map(p_without, combinations("0123456", size))] for size in (1, 2))
    alpha = min((max(singles) + max(pairs)) / 2, 0.5)
    assert max(singles) < alpha < max(pairs)
    found = fit.overturn(confidence=1 - alpha, **test).significance
    assert len(found.units) == 2
    assert found.p_value == pytest.approx(p_without(found.units))


def test_joint_influence_moves_the_root_of_the_ratio():
    data = simulated(14)
    data.loc[data["g"] < 2, "y"] += 14 * data["x"]
    fit, against = ic.fit("y ~ x + (x | g)", data), "y ~ x + (1 | g)"
    table = fit.joint_influence(against=against)
    assert len(table)
    for row in table.itertuples():
        both = fit.compare(fit.set_aside(row.units), against=against).iloc[0]
        roots = np.sqrt([both["statistic_before"], both["statistic_after"]])
        assert row.together == pytest.approx(np.ptp(roots), abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"df": "wald"},
        {"df": "cr2"},
        {"df": "containment"},
        {"df": "kenward_roger", "method": "reml"},
        AR1,
        {"family": "poisson"},
    ],
)
@pytest.mark.parametrize("level", ["g", "row"])
def test_type_two_without_each_unit_is_that_of_the_what_if(options, level):
    data = DATA.assign(a=DATA["a"].mask(DATA["g"] == 0, "z"))
    fit = ic.fit("k ~ x * a + (1 | g)", data, **options)
    units = fit.test(anova="II", level=level).units
    for unit in units["unit"][:3]:
        aside = fit.set_aside(unit, level).test(anova="II").table
        own = units[units["unit"] == unit]
        assert list(own["df_num"]) == list(aside["df_num"])
        assert list(own["p_value"]) == pytest.approx(list(aside["p_value"]), rel=2e-3, nan_ok=True)


def test_a_model_without_coefficients_has_a_ratio_for_its_variance():
    fit = ic.fit("o ~ (1 | g)", DATA, family="ordinal")
    expected = 2 * (fit.loglik - ic.fit("o ~ 1", DATA, family="ordinal").loglik)
    assert fit.test(against="o ~ 1").table["statistic"][0] == pytest.approx(expected)
    assert "together" in fit.joint_influence(against="o ~ 1")


def test_only_a_term_has_a_type():
    fit = ic.fit("y ~ x", DATA)
    with pytest.raises(ic.ModelError, match="Only a term"):
        fit.test(contrast="x", anova="II")
    with pytest.raises(ic.ModelError, match="Use II or III"):
        fit.test(anova="I")


def test_the_paragraph_names_the_test():
    fit = ic.fit("distance ~ age * Sex + (age | Subject)", packaged("Orthodont"), method="reml")
    text = fit.paragraph(against="distance ~ age * Sex + (1 | Subject)")
    assert "χ²(2) = 0.83, p = 0.659 (AIC 3.17 lower for the reduced model" in text
    assert "conservative" in text and "term" not in text
    text = fit.paragraph(term="Sex", anova="II")
    assert "type II F test" in text and "III" not in text


def test_another_saved_model_is_found_by_its_name(capsys):
    path = ROOT / "tests/core/inference/reference/two_models.RData"
    assert main(["test", str(path), "--model", "m1", "--against", "m0", "--format", "json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)["tests"]
    assert found["p_value"] == pytest.approx(CASES[1]["full"], rel=1e-4)
    fit = ic.read_fit(path, "m1")
    assert fit.test(against="m0").table["p_value"][0] == found["p_value"]
    with pytest.raises(ic.ModelError, match="which holds m0 and m1"):
        fit.test(against="m2")


def test_the_report_follows_both_kinds(tmp_path):
    flags = ["--against", "distance ~ age + (1 | Subject)", "--term", "age", "--anova", "II"]
    model = [str(data_file("Orthodont")), "distance ~ age * Sex + (1 | Subject)"]
    targets = [tmp_path / "report.html", tmp_path / "report.xlsx"]
    assert main(["report", *model, *flags, "--output", *map(str, targets)]) == 0
    text = targets[0].read_text("utf-8")
    assert "The likelihood ratio against distance ~ age + (1 | Subject) is significant" in text
    assert "The term age (type II)" in text and "except where they are marked" in text


@pytest.mark.parametrize(
    ("change", "written"),
    [
        (". ~ . - a:x", "y ~ x + a + offset(w) + (x | g) + diag(1 | h)"),
        ("~ . - (x|g) + (1|g)", "y ~ x + a + x:a + offset(w) + diag(1 | h) + (1 | g)"),
        ("y ~ . - x * a - diag(1 | h)", "y ~ offset(w) + (x | g)"),
        (". ~ x + offset(w)", "y ~ x + offset(w)"),
    ],
)
def test_dots_stand_for_the_full_model_as_in_update(change, written):
    design = ic.fit("y ~ x * a + offset(w) + (x | g) + diag(1 | h)", DATA).model.design
    assert select_one(design, against=change).text == written
    with pytest.raises(ic.ModelError, match="does not write in that form"):
        select_one(design, against=". ~ . - (1 | g)")


def test_a_warning_that_only_the_reduced_fit_has_is_told():
    # Its groups have equal means, so they differ only once x is allowed for.
    data = DATA.assign(x=DATA.x + DATA.g)
    data["y"] = data.x + np.random.default_rng(0).normal(size=len(data)) / 4
    data["y"] -= data.groupby("g").y.transform("mean")
    fit = ic.fit("y ~ x + (1 | g)", data)
    (note,) = fit.test(against="y ~ 1 + (1 | g)").notes
    assert not fit.warnings
    assert note.startswith("The reduced model's") and "singular" in note
