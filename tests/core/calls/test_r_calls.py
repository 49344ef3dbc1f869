"""A pasted R call gives R's model, or is refused by name."""

import json
from argparse import ArgumentParser
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core import calls
from influence_core.models.families import link_name
from influence_core.models.options import ModelOptions
from influence_core.models.selection import design_for
from influence_ui.cli import main
from influence_ui.cli.options import add_option_arguments, given_options
from tests.catalogue import data_file, packaged, shared, shared_cases

FITS = json.loads(Path(__file__).with_name("r_fits.json").read_text("utf-8"))
REFERENCE = [
    *shared_cases("reference/models_cases.json"),
    *shared_cases("reference/tests_cases.json"),
]
GROWTH = "distance ~ age + (1 | Subject)"
table = cache(packaged)


def read(call, data=None):
    found = calls.understand(call, table("Orthodont") if data is None else data)
    return found.formula, dict(found.options)


def assert_same_model(first, second, data, contrasts=True):
    """Each is a formula and its options."""
    a, b = (design_for(formula, data, options) for formula, options in (first, second))
    for name in ("rows", "y", "offset", "weights", "known_variance", *["x"] * contrasts):
        np.testing.assert_equal(getattr(a, name), getattr(b, name))
    for s, t in zip(a.terms, b.terms, strict=True):
        np.testing.assert_equal((s.z, s.grouping.codes), (t.z, t.grouping.codes))
    for name in ("dispersion", "zero_inflation"):
        np.testing.assert_equal(*(getattr(getattr(d, name), "x", None) for d in (a, b)))
    for name in ("kind", "times"):
        np.testing.assert_equal(*(getattr(d.correlation, name, None) for d in (a, b)))
    assert len({(o.method, o.family, o.points) for _, o in (first, second)}) == 1
    if first[1].family != "gaussian":
        assert len({link_name(o.family, o.link) for _, o in (first, second)}) == 1


def written_and_read(formula, options, data):
    code = calls.r_call(formula, options, design_for(formula, data, options))
    back = calls.stated(code, data, {})
    return back.formula, back.options


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_reference_calls_state_the_reference_models(case):
    data = table_at(shared(case["file"]))
    add_option_arguments(parser := ArgumentParser())
    own = case["formula"], ModelOptions(**given_options(parser.parse_args(case["flags"])))
    found = calls.stated(case["r_call"], data, {})
    # The tests of terms hold under any contrasts, so their flags name none.
    assert_same_model((found.formula, found.options), own, data, contrasts="test" not in case)
    assert_same_model(written_and_read(*own, data), own, data)


@cache
def table_at(path):
    return pd.read_csv(path)


@pytest.mark.parametrize("case", FITS, ids=lambda case: case["call"])
def test_a_call_gives_what_r_gives(case):
    data = table(case["data"])
    fit = ic.fit(case["call"], data)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-6)
    assert list(fit.beta) == pytest.approx(case["beta"], rel=1e-4)
    own = fit.model.design.formula, fit.model.options
    back = written_and_read(*own, data)
    assert back == own or ic.fit(back[0], data, **vars(back[1])).loglik == pytest.approx(fit.loglik)


@pytest.mark.parametrize(
    "call",
    [
        "m1 <- lme4::lmer(distance~age+(1|Subject), data=d);",
        "m = lmer(distance ~ age +  # it's growth\n  (1 | Subject),\n  d, T)\nsummary(m)",
        "lmer(data = d, distance ~ age + (1 | Subject)) -> m",
        "> m <- lmer(distance ~ age +\n+   (1 | Subject),\n+ data = d)\n> m\nREML criterion: 447 {",
        "d %>% lmer(distance ~ age + (1 | Subject), data = .) %>% summary()",
        "d |> lmer(form = distance ~ age + (1 | Subject), RE = TRUE)",
        "lmer(“distance ∼ age + (1 | Subject)”, d, weights = NULL, na.action = na.exclude)",
        "library(lme4)\nf <- as.formula('distance ~ age + (1|Subject)')\nsummary(m <- lmer(f, d))",
        'd <- read.csv("a.csv"); with(d, lmer(d$distance ~ d[["age"]] + (1 | Subject)))',
        "lme(distance ~ age, d, ~ 1 | Subject, control = lmeControl(opt = 'optim'))",
        "glmmTMB(distance ~ age + us(1 | Subject), d, zi = ~ 0, disp = ~ 1, REML = T)",
    ],
)
def test_ways_to_write_one_call(call):
    assert read(call) == (GROWTH, {"method": "reml"})


@pytest.mark.parametrize(
    "formula", [GROWTH, "log(y) ~ lm + glm:x", "`lm(x)` ~ x", "y ~ lm (1 | g)"]
)
def test_a_plain_formula_is_no_call(formula):
    assert calls.understand(formula, table("Orthodont")) is None


@pytest.mark.parametrize(
    ("call", "options"),
    [
        ("glm(distance ~ age, Gamma)", {"family": "gamma", "link": "inverse"}),
        ("glm(distance ~ age, fam = binomial(probit))", {"family": "binomial", "link": "probit"}),
        (f"glmer({GROWTH}, d, 'poisson', nAGQ = 9L)", {"family": "poisson", "points": 9}),
        (f"glmmTMB({GROWTH})", {"method": "ml"}),
        (
            "lm(distance ~ age, d[d$age > 8, ], Sex == 'Male')",
            {"method": "reml", "subset": '(age > 8) & (Sex == "Male")'},
        ),
        (
            "d <- d %>% filter(age > 8, age < 14)\nlm(distance ~ age, droplevels(d))",
            {"method": "reml", "subset": "(age > 8) & (age < 14)"},
        ),
        (
            "mmrm(distance ~ us(age | Subject) + Sex, d, method = 'Kenward-Roger')",
            {"method": "reml", "correlation": "us(age | Subject)", "df": "kenward_roger_mmrm"},
        ),
    ],
)
def test_defaults_and_arguments(call, options):
    assert read(call)[1] == options


@pytest.mark.parametrize(("term", "in_nlme"), [("us", 6), ("csh", 7), ("ar1h", 8)])
def test_mmrm_fits_what_gls_fits(term, in_nlme):
    fit = ic.fit(f"mmrm(distance ~ age + {term}(age | Subject), data = d)", table("Orthodont"))
    assert fit.loglik == pytest.approx(FITS[in_nlme]["loglik"], abs=1e-6)


@pytest.mark.parametrize(
    ("call", "marked"),
    [
        (f"glmer({GROWTH}, d, poisson, nAGQ = 0)", "0"),
        (f"glmer({GROWTH}, d, poisson(sqrt))", "sqrt"),
        (f"glmer({GROWTH}, d, quasipoisson)", "quasipoisson"),
        (f"lmer({GROWTH}, d, family = binomial)", "binomial"),
        (f"lmer({GROWTH}, d, REML = flag)", "flag"),
        (f"lmer({GROWTH}, d, s = 1)", "1"),
        (f"lmer({GROWTH}, d, weights = other$age)", "other$age"),
        (f"lmer({GROWTH}, d, subset = age)", "age"),
        (f"lmer({GROWTH}, d, na.action = na.pass)", "na.pass"),
        (f"lmer({GROWTH}, d, contrasts = list(age = contr.sum))", "contr.sum"),
        (f"lmer({GROWTH}, arrange(d, age))", "arrange(d, age)"),
        (f"lmer({GROWTH} data = d)", "data"),
        (f"distance <- 1; lmer({GROWTH})", "distance"),
        (f"d$age[2] <- 1; lmer({GROWTH}, d)", "d$age[2] <- 1"),
        (f"m <- lmer({GROWTH}, d); update(m, . ~ 1)", "update"),
        (f"d %>% group_by(Sex) %>% do(lmer({GROWTH}, .))", "do"),
        (f"m <- brm({GROWTH}, d)", "brm"),
        (f"glmmTMB({GROWTH}, d, nbinom1)", "nbinom1"),
        (f"glmmTMB({GROWTH}, d, weights = age)", "age"),
        (f"glmmTMB({GROWTH}, d, poisson, ~ .)", "~ ."),
        (f"glmmTMB({GROWTH}, d, poisson, REML = TRUE)", "TRUE"),
        ("glmmTMB(distance ~ ar1(0 + age | Subject))", "ar1(0 + age | Subject)"),
        (f"clmm({GROWTH}, threshold = 'equidistant')", "'equidistant'"),
        (f"lm({GROWTH})", "1 | Subject"),
        ("lm(distance ~ agee)", "agee"),
        ("lm(distance ~ scale(age), subset(d, age > 8))", "subset(d, age > 8)"),
        (
            "lm(distance ~ Sex, contrasts = list(Sex = contr.treatment(2, 2)))",
            "contr.treatment(2, 2)",
        ),
        ("gls(distance ~ poly(age, 2), subset = age > 8)", "age > 8"),
        ("gls(distance ~ age, d, corAR1(0.5, ~ 1 | Subject, fixed = TRUE))", "TRUE"),
        ("gls(distance ~ age, d, corSymm(form = ~ 1 | Subject))", "corSymm(form = ~ 1 | Subject)"),
        ("gls(distance ~ age, d, weights = varPower())", "varPower()"),
        ("gls(distance ~ age, d, weights = varIdent(~ 1 | Sex))", "~ 1 | Sex"),
        ("gls(distance ~ age, d, control = glsControl(sigma = 1))", "1"),
        ("lme(distance ~ age, d, list(Subject = pdCompSymm(~ age)))", "pdCompSymm(~ age)"),
        ("mmrm(distance ~ us(age | Sex / Subject))", "Sex / Subject"),
        ("mmrm(distance ~ us(age | Subject), vcov = 'Empirical')", "'Empirical'"),
        ("rma(distance, age, test = 'adhoc')", "'adhoc'"),
        ("rma(distance, age, method = 'DL')", "'DL'"),
        ("rma(distance, age, tau2 = 0.5)", "0.5"),
        ("rma.mv(distance, V, random = ~ 1 | Subject)", "V"),
    ],
)
def test_what_cannot_be_honoured_is_pointed_at(call, marked):
    with pytest.raises(ic.FormulaError) as raised:
        read(call)
    assert call[slice(*raised.value.span)] == marked


@pytest.mark.parametrize(
    "call",
    [
        "lm(" * 99,
        "lm(y ~ x, d" + "[1]" * 99 + ")",
        "d" + " |> f()" * 99 + " |> lm()",
        "lm(" + " " * 9999,
    ],
)
def test_limits(call):
    with pytest.raises(ic.LimitError):
        read(call)


def test_damaged_calls_get_a_message():
    rng, data = np.random.default_rng(1), table("Orthodont")
    pieces = [*"()[],=~|$-+.'`\n", "NULL", "list()", "c()", "%>%", "<-", " d ", "1", "factor()"]
    refused = 0
    for case in FITS[:12] * 10:
        start = rng.integers(len(case["call"]))
        text = case["call"][:start] + rng.choice(pieces) + case["call"][start + rng.integers(6) :]
        try:
            calls.understand(text, data)
        except ic.InfluenceError:
            refused += 1
    assert 50 < refused < 120


def test_ordered_factors_get_polynomial_contrasts_in_a_call_only():
    data = table("Orthodont").assign(age=lambda d: pd.Categorical(d.age, ordered=True))
    assert read("lm(distance ~ age)", data)[1]["contrasts"] == {"age": "poly"}
    plain = "distance ~ age", ModelOptions(method="reml")
    assert_same_model(written_and_read(*plain, data), plain, data)


def test_lm_is_least_squares():
    data = table("Orthodont")
    x = np.column_stack([np.ones(len(data)), data.age])
    beta, squares, *_ = np.linalg.lstsq(x, data.distance)
    fit = ic.fit("lm(distance ~ age, d)", data)
    np.testing.assert_allclose(fit.beta, beta)
    np.testing.assert_allclose(fit.covariance, squares / 106 * np.linalg.inv(x.T @ x))
    np.testing.assert_allclose(fit.coefficients().df, 106)


def test_rma_needs_no_column_of_studies():
    data = table("bcg")
    fit = ic.fit("rma(yi, vi)", data[["yi", "vi"]])
    named = ic.fit("yi ~ 1 + (1 | trial)", data, method="reml", known_variance="vi")
    assert fit.loglik == pytest.approx(named.loglik)
    assert "rma(yi, vi" in calls.r_call(
        fit.model.design.formula, fit.model.options, fit.model.design
    )


def test_given_options_are_added_or_override_with_a_note():
    data, call = table("Orthodont"), f"lmer({GROWTH}, d)"
    fit = ic.fit(call, data, method="ml", weights="age")
    assert fit.loglik == ic.fit(GROWTH, data, weights="age").loglik
    assert "method = ml takes the place of the call's reml" in str(fit)
    assert "weights = age is added" in str(fit)
    found = calls.stated(call, data, {"error_variance": {"age": 0.1}})
    assert found.options.method == "ml"
    assert "cannot be fitted by REML" in found.notes[-1]


@pytest.mark.parametrize(("flags", "by"), [([], "reml"), (["--method", "ml"], "ml")])
def test_commands_take_a_call(flags, by, capsys):
    words = [str(data_file("Orthodont")), f"lmer({GROWTH}, d, start = 1)"]
    assert main(["analyze", *words, *flags, "--format", "json"]) == 0
    out, err = capsys.readouterr()
    expected = ic.fit(GROWTH, table("Orthodont"), method=by).loglik
    assert json.loads(out)["fit"]["loglik"] == pytest.approx(expected)
    assert f"is read as {GROWTH}" in err
    assert "optimiser: start" in err


@pytest.mark.parametrize(
    ("rows", "kept"),
    [("d[3:6, ]", [3, 4, 5, 6]), ('d[d$age != "8" & d$Subject == "M01", ]', [2, 3, 4])],
)
def test_rows_in_brackets(rows, kept):
    assert list(ic.fit(f"lm(distance ~ age, {rows})", table("Orthodont")).model.design.rows) == kept


def test_a_subset_keeps_row_numbers_and_is_not_incomplete():
    data = table("Orthodont").copy()
    data.loc[[0, 1], "distance"] = np.nan  # the first is outside the subset
    fit = ic.fit(GROWTH, data, subset='age %in% c(10, 12) & !is.na(Sex) | Subject == "F01"')
    rows = (data.age.isin([10, 12]) | (data.Subject == "F01")) & data.distance.notna()
    assert fit.loglik == ic.fit(GROWTH, data[rows]).loglik
    assert list(fit.model.design.rows) == list(np.flatnonzero(rows) + 1)
    assert fit.dropped == [2]
    assert "holds in 56 of 108 rows" in str(fit)
    assert "distance (1 row)" in str(fit)


@pytest.mark.parametrize(
    ("subset", "reason"),
    [("age", "not a condition"), ("age > 99", "no row"), ("z > 1", "no column")],
)
def test_a_bad_subset(subset, reason):
    with pytest.raises(ic.DataError, match=reason):
        ic.fit(GROWTH, table("Orthodont"), subset=subset)


def test_names_stay_text_in_r_code():
    name, label = 'w`); stop("\\', '"); stop(\n"'
    data = table("Orthodont").assign(**{name: 2.0}).replace({"Sex": {"Male": label}})
    options = ModelOptions(family="binomial", weights=name)
    formula, back = written_and_read("Sex ~ base::log(d$age)", options, data)
    assert formula == 'factor(Sex, levels = c("\\"); stop(\n\\"", "Female")) ~ log(age)'
    assert_same_model((formula, back), ("Sex ~ log(age)", options), data)


@pytest.mark.parametrize("options", [{"ridge": 1.0}, {"level1": "~ age"}])
def test_no_equivalent_in_r(options):
    chosen = ModelOptions(**options)
    code = calls.r_call(GROWTH, chosen, design_for(GROWTH, table("Orthodont"), chosen))
    assert "no exact equivalent" in code
    assert all(line.startswith("#") for line in code.splitlines())
