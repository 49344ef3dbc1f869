"""Calls of Stata, SPSS and SAS. The expected models follow those programs' manuals."""

import itertools
import random
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.calls import is_call, understand
from influence_core.errors import FormulaError, InfluenceError
from influence_core.models.options import ModelOptions
from influence_core.models.selection import design_for
from influence_core.tables.description import ColumnInfo, Description, attach
from tests.catalogue import packaged, shared


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(4), 96
    frame = pd.DataFrame(
        {
            **{name: rng.normal(size=n) for name in ("y", "x", "z", "x1", "x2")},
            "a": rng.integers(1, 4, n),
            "b": rng.integers(0, 2, n),
            "g": np.repeat(np.arange(24), 4),
            "s": np.repeat(np.arange(6), 16),
            "t": np.tile([1, 2, 3, 4], 24),
            "week": np.tile([0, 1, 4, 12], 24),
            "k": rng.integers(0, 4, n),
            "n": rng.integers(4, 9, n),
            "m": np.tile([1, np.nan, 3, 0, np.nan, 2], 16),
            "q": np.tile([np.nan, np.nan, 2, 0], 24),
            "day": pd.date_range("2020-01-01", periods=n),
            "arm": rng.choice(["active", "Placebo"], n),
            # Neither in the order of the codes nor in that of the labels.
            "dose": pd.Categorical(rng.choice(["20", "5", "10"], n), ["20", "5", "10"]),
        }
    )
    labels = ColumnInfo("category", value_labels={"1": "5", "2": "10", "3": "20"})
    attach(frame, Description(columns={"dose": labels}))
    return frame


def sas(statements):
    return f"proc mixed data=work.d; {statements}; run;"


ML, REML = {"method": "ml"}, {"method": "reml"}
LAST = REML | {"contrasts": {"factor(a)": "sas"}}
LOGIT, POISSON = {"family": "binomial", "points": 7}, {"family": "poisson", "points": 7}
# fmt: off
READ = [
    ("mixed y x || g:", "y ~ x + (1 | g)", ML),
    ("xtmixed y x1-x2 || g: x, var nolog", "y ~ x1 + x2 + (x || g)", ML),
    ("* A model\nqui eststo m: mixed y x? /* both */ ///\n || g: x, cov(uns) reml // b\nestat icc",
     "y ~ x1 + x2 + (x | g)", REML),
    (". mixed y x, nocons ///\n> || g: x, nocons", "y ~ 0 + x + (0 + x | g)", ML),
    ("mixed y || s: || g:", "y ~ 1 + (1 | s) + (1 | s:g)", ML),
    ("mixed y || g: x, cov(un) || g: z, nocons", "y ~ 1 + (x | g) + (0 + z | g)", ML),
    ("mixed y || _all: R.t || g:", "y ~ 1 + (1 | t) + (1 | g)", ML),
    ("mixed y || s: R.a", "y ~ 1 + (1 | s:a)", ML),
    ("mixed y || s: i.b", 'y ~ 1 + (as.numeric(factor(b) == "1") || s)', ML),
    ("mixed y a##c.x c.x#c.x", "y ~ factor(a) + x + factor(a):x + I(x^2)", ML),
    ("mixed y b#c.(x z)", "y ~ factor(b):x + factor(b):z", ML),
    ("mixed y ib2.a ib(last).b",
     'y ~ relevel(factor(a), ref = "2") + relevel(factor(b), ref = "1")', ML),
    ("mixed y i.dose", 'y ~ relevel(dose, ref = "5")', ML),
    ("mixed y ib3.dose", "y ~ dose", ML),
    ("mixed y dose", "y ~ I(dose + 0)", ML),
    ("mixed y i.b ibn.a, nocons", 'y ~ 0 + relevel(factor(a), ref = "3") + factor(b)', ML),
    ("mixed y i.a if a > 1", "y ~ factor(a)", ML | {"subset": "a > 1"}),
    ("mixed y || g:, res(ar 1, t(week))", "y ~ 1 + (1 | g)", ML | {"correlation": "ar1(week | g)"}),
    ("mixed y || s: || g:, nocons residuals(un, t(t))", "y ~ 1 + (1 | s)",
     ML | {"correlation": "us(t | s:g)"}),
    ("mixed y || g:, res(ind, by(b))", "y ~ 1 + (1 | g)", ML | {"dispersion": "~ factor(b)"}),
    ("mixed y || g:, reml dfmethod(kroger)", "y ~ 1 + (1 | g)", REML | {"df": "kenward_roger"}),
    ("melogit b x || g:, or", "b ~ x + (1 | g)", LOGIT),
    ("melogit k x || g:, intp(12)", "as.numeric(k != 0) ~ x + (1 | g)", LOGIT | {"points": 12}),
    ("melogit k || g:, bin(n)", "cbind(k, n - k) ~ 1 + (1 | g)", LOGIT),
    ("melogit b || _all: R.t || g:", "b ~ 1 + (1 | t) + (1 | g)", LOGIT | {"points": 1}),
    ("mepoisson k x, exp(n) || g:, irr", "k ~ x + offset(log(n)) + (1 | g)", POISSON),
    ("mepoisson k, off(z) || g:, intm(laplace)", "k ~ 1 + offset(z) + (1 | g)",
     POISSON | {"points": 1}),
    ("* It's a model.\nMIXED Y BY A WITH X\n /CRITERIA=CIN(95) HCONVERGE(0, ABSOLUTE)\n"
     " /FIXED=A X A*X | SSTYPE(3)\n /PRINT=SOLUTION\n"
     " /RANDOM=INTERCEPT X | SUBJECT(G) COVTYPE(UN).",
     "y ~ factor(a) + x + factor(a):x + (x | g)", LAST),
    ("mixed y with x /fixed x x*x | noint /method ml /random intercept x | subject(s*g)",
     "y ~ 0 + x + I(x^2) + (x || s:g)", ML),
    ("MIXED y BY a WITH x /RANDOM=INTERCEPT a | SUBJECT(s).", "y ~ 1 + (1 | s) + (1 | s:a)", REML),
    ("MIXED y BY s g /RANDOM=s g(s) /REGWGT=n.", "y ~ 1 + (1 | s) + (1 | s:g)",
     REML | {"weights": "n"}),
    ("MIXED y WITH x1 TO x2 m /FIXED=x1 /RANDOM=x2 | SUBJECT(g).", "y ~ x1 + (0 + x2 | g)",
     REML | {"subset": "!is.na(m)"}),
    ("MIXED y BY dose /TEST='a/b' dose 1/2 1/2 -1 /FIXED=dose.", "y ~ dose", REML),
    ("MIXED y /REPEATED=t | SUBJECT(g).", "y ~ 1", REML | {"dispersion": "~ factor(t)"}),
    ("MIXED y /REPEATED=week | SUBJECT(g) COVTYPE(ARH1).", "y ~ 1",
     REML | {"dispersion": "~ factor(week)", "correlation": "ar1(factor(week) | g)"}),
    ("MIXED y /REPEATED=t | SUBJECT(g) COVTYPE(CS).", "y ~ 1", REML | {"correlation": "cs(1 | g)"}),
    ("/* One */ PROC MIXED covtest method=ml;\n * it's; class A G; model Y = A|X / s ddfm=satterth;"
     "\n random int x / sub=g type=un g; lsmeans a / diff; run;",
     "y ~ factor(a) + x + factor(a):x + (x | g)", LAST | ML),
    (sas("model y = x|z|x1@2 / noint ddfm=kr"), "y ~ 0 + x + z + x:z + x1 + x:x1 + z:x1",
     REML | {"df": "kenward_roger_observed"}),
    (sas("class s g a; model y = x1-x2; random s g(s) a*s"),
     "y ~ x1 + x2 + (1 | s) + (1 | s:g) + (1 | a:s)", REML),
    (sas("class a(ref='2') b / ref=first; model y = a b"),
     'y ~ relevel(factor(a), ref = "2") + factor(b)', REML),
    (sas("class dose arm; model y = dose arm"), 'y ~ relevel(dose, ref = "5") + arm', REML),
    ("proc mixed order=internal; class dose; model y = dose;", "y ~ dose", REML),
    (sas("class b s; model y = ; random b / subject=s type=un"),
     "y ~ 1 + (0 + factor(b) | s)", REML),
    (sas("class g t; model y = ; repeated t / subject=g(s) type=ar(1)"), "y ~ 1",
     REML | {"correlation": "ar1(t | s:g)"}),
    (sas("model y = week; repeated / subject=g type=un r"), "y ~ week",
     REML | {"correlation": "us(week | g)"}),
    (sas("model y = ; repeated / sub=g type=sp(pow)(week)"), "y ~ 1",
     REML | {"correlation": "car1(week | g)"}),
    (sas("class b; model y = ; repeated / group=b; weight k; where arm = 'active'"), "y ~ 1",
     REML | {"dispersion": "~ factor(b)", "weights": "k", "subset": 'arm == "active" & k > 0'}),
]
REFUSED = [
    ("mixed y x [pw=n] || g:", "pw", "sampling weights"),
    ("mixed y x || g:, vce(robust)", "vce", "CR2"),
    ("mixed y x || g: x, cov(exch)", "exch", "unstructured"),
    ("mixed y x in 1/20 || g:", "in", "if"),
    ("mixed y L.x || g:", "L", "operator"),
    ("mixed y i.a, nocons || g:", "i", "ibn.a"),
    ("mixed y ib7.a", "ib7", "code 7"),
    ("mixed y arm", "arm", "i.arm"),
    ("mixed y day", "day", "dates"),
    ("MIXED y /PRINT=G\n\nMIXED z WITH x /FIXED=x.", "MIXED", "second"),
    ("mixed y xx || g:", "xx", "no column"),
    ("mixed y || g:, res(ar 2, t(t))", "ar", "ar 2"),
    ("mixed y || g:, res(ar 1, t(t) by(b))", "b", "by()"),
    ("mixed y || g: x || g: x", "g", "repeats"),
    ("mixed y || g: || _all: R.t", "_all", "highest"),
    ("mixed y if x + z > 1", "+", "condition"),
    ("melogit b x || g:, constraints(1)", "constraints", "Remove"),
    ("svy: melogit b x || g:", "svy", "prefix"),
    ("keep if b\nmixed y x || g:", "keep", "alone"),
    ("menbreg k x || g:", "menbreg", "formula"),
    ("MIXED y WITH x /FIXED=z.", "z", "WITH"),
    ("MIXED y WITH x /RANDOM=INTERCEPT x | SUBJECT(g) COVTYPE(ID).", "ID", "one variance"),
    ("MIXED y BY a /RANDOM=INTERCEPT a | SUBJECT(g) COVTYPE(UN).", "UN", "intercept"),
    ("MIXED y /REPEATED=t | SUBJECT(g) COVTYPE(TP).", "TP", "AR1"),
    ("MIXED y /MISSING=INCLUDE.", "INCLUDE", "declared"),
    ("WEIGHT BY n.\nMIXED y WITH x.", "WEIGHT", "alone"),
    ("proc mixed empirical; model y = x;", "empirical", "CR2"),
    ("proc mixed method=type3; model y = x;", "type3", "REML"),
    ("proc mixed data=d(where=(b=1)); model y = x;", "(", "WHERE"),
    ("proc glimmix; model y = x;", "glimmix", "PROC MIXED"),
    (sas("model y = x; by b"), "by", "WHERE"),
    (sas("model y = x; parms (1) (2) / hold=1"), "hold", "HOLD"),
    (sas("model y = arm"), "arm", "CLASS"),
    (sas("model y = x; random int / subject=t"), "subject", "not sorted"),
    (sas("model y = x; random int / subject=g group=b"), "group", "GROUP"),
    (sas("class t(ref=first); model y = t; repeated t / sub=g type=ar(1)"), "t", "REF="),
    (sas("class a(ref='9'); model y = a"), "'9'", "no level"),
]
# fmt: on


@pytest.mark.parametrize(("text", "formula", "options"), READ)
def test_a_call_gives_its_model(data, text, formula, options):
    found = understand(text, data)
    assert (found.formula, found.options) == (formula, options)
    assert len(design_for(formula, data, ModelOptions(**options)).y) > 30


@pytest.mark.parametrize(("text", "marked", "said"), REFUSED)
def test_what_cannot_be_honoured_is_refused_by_name(data, text, marked, said):
    with pytest.raises(FormulaError) as caught:
        understand(text, data)
    assert text[slice(*caught.value.span)] == marked and said in caught.value.reason


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("mixed y || g:", "z tests"),
        ("mixed y || g:, iterate(50)", "Skipped, with no effect on the model: iterate"),
        ("melogit b || s: || g:", "only be fitted by Laplace"),
        (sas("class g; model y = x; random g"), "containment"),
        ("MIXED y BY a /FIXED=a.", "The reference level is a = 3"),
    ],
)
def test_differences_are_noted(data, text, said):
    assert said in " ".join(understand(text, data).notes)


@pytest.mark.parametrize(
    "text", ["mixed ~ x", "y ~ x +\n mixed + (x || g)", "proc ~ mixed", "`mixed up` ~ `a: mixed b`"]
)
def test_a_formula_is_no_call(text):
    assert not is_call(text)


@pytest.mark.parametrize(("missing", "form"), [(np.inf, "mixed y if {}"), (-np.inf, None)])
def test_conditions_treat_missing_values_as_the_program_does(data, missing, form):
    values = {name: data[name].fillna(missing) for name in ("m", "q")} | {"2": 2, ".": missing}
    tests = {"<": np.less, ">=": np.greater_equal, "==": np.equal, "~=": np.not_equal}
    pairs = [("m", "2"), ("2", "m"), ("m", "q"), ("q", ".")]
    for (left, right), sign, negated in itertools.product(pairs, tests, (False, True)):
        expected = np.asarray(tests[sign](values[left], values[right])) ^ negated
        if expected.all() or not expected.any():
            continue
        condition = f"{'~' * negated}({left} {sign} {right})"
        found = understand((form or sas("model y = ; where {}")).format(condition), data)
        design = design_for(found.formula, data, ModelOptions(**found.options))
        assert np.array_equal(design.y, data.y[expected]), condition


def test_fixed_effects_span_what_an_indicator_for_every_level_does(data):
    terms = [t for k in (1, 2, 3) for t in itertools.combinations("abxz", k)]
    own = {c: pd.get_dummies(data[c]).to_numpy(float).T for c in "ab"}
    own |= {c: [data[c].to_numpy()] for c in "xz"}
    rng, rank = random.Random(1), np.linalg.matrix_rank
    for _ in range(25):
        chosen, constant = rng.sample(terms, 3), rng.random() < 0.7
        model = " ".join(map("*".join, chosen)) + " / noint" * (not constant)
        found = understand(sas(f"class a b; model y = {model}"), data)
        ours = design_for(found.formula, data, ModelOptions(**found.options)).x
        products = [np.prod(p, 0) for t in chosen for p in itertools.product(*map(own.get, t))]
        theirs = np.column_stack(products + [np.ones(len(data))] * constant)
        assert rank(ours) == rank(theirs) == rank(np.hstack([ours, theirs])), model


def test_a_half_typed_call_never_gives_a_traceback(data):
    rng = random.Random(2)
    for text, _, _ in READ:
        for _ in range(2):
            cut = rng.randrange(len(text))
            with suppress(InfluenceError):
                found = understand(text[:cut] + rng.choice(["", text[cut + 2 :]]), data)
                assert found is None or "~" in found.formula


@pytest.mark.parametrize(
    "text",
    [
        "mixed popular extrav sex texp || class: extrav, cov(un)",
        "MIXED popular BY sex WITH extrav texp /FIXED=extrav sex texp /METHOD=ML\n"
        " /RANDOM=INTERCEPT extrav | SUBJECT(class) COVTYPE(UN).",
    ],
)
def test_popularity_has_its_known_likelihood(text):
    fit = ic.fit(text, ic.read_table(shared("data/wild/popular2.sav")))
    assert fit.loglik == pytest.approx(-2406.403, abs=1e-3)
    assert fit.beta.iloc[2] * (1 if "cov(un)" in text else -1) > 1.2


@pytest.mark.parametrize(
    ("name", "text", "loglik", "beta"),
    [
        # lmer(strength ~ (1 | batch/cask))
        (
            "Pastes",
            sas("class batch cask; model strength = ; random int cask / sub=batch"),
            -123.4954,
            [60.0533],
        ),
        # lmer(diameter ~ (1 | plate) + (1 | sample), REML = FALSE)
        ("Penicillin", "mixed diameter || _all: R.plate || sample:", -166.0942, [22.9722]),
        # lmer(weight ~ Time + relevel(factor(Diet), "2") + (Time || Chick), REML = FALSE)
        (
            "ChickWeight",
            "mixed weight Time ib2.Diet || Chick: Time",
            -2442.3051,
            [28.6727, 8.4615, 4.0813, -9.638, 3.4927],
        ),
        # gls(distance ~ age) with corAR1 by visit and varIdent by age
        (
            "Orthodont",
            "MIXED distance WITH age /FIXED=age /REPEATED=age | SUBJECT(Subject) COVTYPE(ARH1).",
            -227.5437,
            [16.8084, 0.6548],
        ),
        # gls(distance ~ Sex * age, method = "ML") with corAR1, and boys as the reference
        (
            "Orthodont",
            "proc mixed method=ml; class Subject Sex; model distance = Sex age Sex*age;"
            "repeated / type=ar(1) sub=Subject; run;",
            -220.3405,
            [16.5920, 0.7297, 0.7696, -0.2858],
        ),
        # glmer(cbind(incidence, size - incidence) ~ period + (1 | herd), nAGQ = 7), whose
        # log-likelihood lacks constants
        (
            "cbpp",
            "melogit incidence i.period || herd:, binomial(size)",
            None,
            [-1.3992, -0.9914, -1.1278, -1.5795],
        ),
    ],
)
def test_fits_give_the_values_of_the_same_model_in_r(name, text, loglik, beta):
    fit = ic.fit(text, packaged(name))
    assert loglik is None or fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert fit.beta.to_numpy() == pytest.approx(beta, abs=1e-3)
