"""What the second release added. conftest.py says what these programs are for."""

import io
import json
import zipfile
from pathlib import Path
from urllib.parse import parse_qs, urlencode, urlsplit

import pandas as pd
import pytest

import influence_core as ic
import influence_ui
from influence_ui.cli import main

from .helpers import has, result

MODEL = "y ~ x + arm + (1 | clinic)"
TEST = "estimate std_error df statistic p_value lower upper"
SELECTORS = [
    {"coefficient": "armb"},
    {"term": "arm"},
    {"contrast": "armc - armb"},
    {"pairs": "arm", "pair": "a - b"},
    {"pairs": "arm", "slope": "x", "pair": "a - b"},
]


def flags_for(options):
    """Each option has a flag of the same name."""
    spelled = {"contrasts": lambda given: "=".join(*given.items())}
    return " ".join(
        f"--{name.replace('_', '-')} '{spelled.get(name, str)(value)}'"
        for name, value in options.items()
    )


@pytest.fixture(scope="module")
def slopes(trial):
    return ic.fit("y ~ x * arm + (1 | clinic)", trial)


@pytest.mark.parametrize("name", ["milk", "bcg", "wine"])
def test_examples(name):
    assert len(ic.read_table(ic.example_path(name)))


def family(response, name, **options):
    return f"{response} ~ x + (1 | clinic)", {"family": name, "points": 1, **options}


OPTIONS = [  # a formula and options, and then entries of theta
    (*family("yes", "binomial", link="cloglog"), []),
    (*family("count", "poisson", link="log", zero_inflation="~ 1"), []),
    (*family("count", "negative_binomial", link="log"), ["dispersion"]),
    *((*family("cost", "gamma", link=k), ["log shape"]) for k in ("log", "inverse", "identity")),
    (*family("cost", "gamma", dispersion="~ sex"), ["log shape: sexm"]),
    *(
        (*family("share", "beta", link=k), ["log precision"])
        for k in ("logit", "probit", "cloglog")
    ),
    *((*family("grade", "ordinal", link=k), ["threshold 1|2"]) for k in ("logit", "probit")),
    *(
        (MODEL, {"method": "reml", "df": df}, [])
        for df in ("satterthwaite", "kenward_roger", "cr2")
    ),
    *(
        (MODEL, {"contrasts": {"arm": kind}}, [])
        for kind in ("treatment", "sum", "helmert", "poly", "sas")
    ),
    (MODEL, {"weights": "1/w"}, []),
    (MODEL, {"subset": "x > -1"}, []),
    (MODEL, {"dispersion": "~ week"}, ["log var(Residual): week"]),
    (MODEL, {"level1": "~ sex"}, ["var(Intercept | Residual)"]),
    (MODEL, {"known_variance": "w"}, []),
    ("y ~ x", {"correlation": "ar1(week | patient)"}, ["ar1(Residual, week | patient)"]),
    ("y ~ x", {"correlation": "car1(week | patient)"}, ["car1(Residual, week | patient)"]),
    ("y ~ x", {"correlation": "cs(1 | patient)"}, ["cov(Residual | patient)"]),
    ("y ~ x", {"correlation": "us(week | patient)"}, ["var(Residual week 1)"]),
]


@pytest.mark.parametrize(
    ("formula", "options", "theta"), OPTIONS, ids=[flags_for(option[1]) for option in OPTIONS]
)
def test_options_of_fit(formula, options, theta, trial, command):
    fit = ic.fit(formula, trial, **options)
    assert set(theta) <= set(fit.theta.index) and has(fit.coefficients(), TEST)
    found = command("analyze", f"{flags_for(options)} --deletion none --format json", formula)
    assert found["fit"]["loglik"] == pytest.approx(fit.loglik)


def test_the_contrasts_of_an_r_file(command):
    path = Path(__file__).parent / "contrasts.rds"
    fit = ic.fit("y ~ s", ic.read_table(path), contrasts={"s": "file"})
    found = command("analyze", "--contrasts s=file --deletion none --format json", "y ~ s", path)
    assert list(found["fit"]["beta"]) == list(fit.beta.index) == ["(Intercept)", "s1", "s2"]


@pytest.mark.parametrize(
    ("call", "method"),
    [
        ("lmer(y ~ x + (1 | clinic), data = d)", "reml"),
        ("mixed y x || clinic:", "ml"),
        ("MIXED y WITH x /FIXED=x /RANDOM=INTERCEPT | SUBJECT(clinic).", "reml"),
        ("proc mixed; class clinic; model y = x; random int / subject=clinic; run;", "reml"),
    ],
)
def test_calls(call, method, trial, command):
    loglik = pytest.approx(ic.fit("y ~ x + (1 | clinic)", trial, method=method).loglik)
    assert ic.fit(call, trial).loglik == loglik
    assert command("analyze", "--deletion none --format json", call)["fit"]["loglik"] == loglik


def test_a_statsmodels_result():
    sleep = ic.read_table(ic.example_path("sleepstudy"))
    exog, effects = {"Intercept": 1, "Days": sleep.Days}, {"Subject": 1, "Days": sleep.Days}
    given = result(sleep, "Reaction ~ Days", sleep.Reaction, exog, sleep.Subject, effects)
    assert ic.fit(given, df="kenward_roger").loglik == pytest.approx(given.llf, abs=1e-3)


def test_columns_of_the_special_models(trial):
    table = ic.fit("y ~ x + gappy", trial, missing="em").deletion()
    assert has(table, "d_external_actual d_external_onestep d_internal_actual d_internal_onestep")
    assert has(table, "completeness")
    table = ic.fit("y ~ x + (1 | clinic)", trial[:36], ridge=0.5).deletion("row")
    parts = "cook_random cook_conditional conditional_fixed conditional_random conditional_cross"
    assert all(has(table, f"{part}_actual {part}_type1") for part in parts.split())
    assert has(table, "leverage_effects residual_share residual_f")


@pytest.mark.slow
def test_the_error_of_a_sampled_local_influence(trial):
    fit = ic.fit("count ~ x + (1 | clinic) + (1 | patient)", trial, family="poisson")
    assert has(fit.local_influence("case_weight", "clinic").table, "m0_error")


def test_tests(slopes):
    terms = slopes.test(term="arm", level="clinic", confidence=0.9)
    assert has(terms.table, "label statistic df_num df_den p_value status") and terms.notes
    assert has(terms.units, "label unit n change own_df") and len(slopes.test().table) == 3
    for asked in ({"contrast": "armc - armb"}, {"pairs": "arm"}, {"pairs": "arm", "slope": "x"}):
        assert has(slopes.test(**asked).table, f"label {TEST} status")


def test_the_verdict_and_the_overview(mixed):
    review = mixed.review("clinic")
    assert has(review.deletion.table, "matters unusual flagged") and review.summary
    assert {*review.matters, *review.unusual} <= set(review.deletion.table.unit)
    assert all(isinstance(note, str) for note in review.notes)
    overview = mixed.overview("clinic", confidence=0.9)
    assert has(overview, "name kind key estimate std_error lower upper p_value p_min p_max")
    assert has(overview, "estimate_min estimate_max changers changes untestable unsettled")
    ranges = mixed.variance_ranges("clinic")
    assert has(ranges, "parameter estimate lowest highest lowest_without highest_without")
    assert "ICC(clinic)" in set(ranges.parameter)
    sides = ["estimate", "std_error", "p_value", "lower", "upper"]
    compared = mixed.compare(mixed.set_aside(1))
    assert all(has(compared, f"kind shift change {side}_before {side}_after") for side in sides)


@pytest.mark.slow
@pytest.mark.parametrize("asked", SELECTORS, ids=flags_for)
def test_conclusions_about_any_test(slopes, asked):
    table = slopes.leave_one_out(level="batch", **asked)
    assert has(table, "unit p_value change own_df concern status" + " df_num" * ("term" in asked))
    assert has(slopes.overturn(level="batch", **asked).table, "change units size rows")
    joint = slopes.joint_influence("batch", **asked)
    assert {"units", "size", "rows", "together", "alone", "masked"} <= set(joint)
    assert slopes.paragraph(level="batch", **asked).endswith(".")
    compared = slopes.compare(slopes.set_aside(1), **asked)
    assert all(has(compared, f"test {c}_before {c}_after") for c in ("statistic", "df_num", "df"))


def test_the_model_check_and_its_remedy(trial, command):
    formula, flags = "count ~ x + (1 | clinic)", "--family poisson --points 1 --format json"
    fit = ic.fit(formula, trial, family="poisson", points=1)
    checks = fit.check()
    assert has(checks.table, "check column size failed finding remedy")
    assert set(checks.remedies) <= {*checks.failed, "all"} and isinstance(checks.note, str)
    tried = fit.try_remedy(check=next(iter(checks.remedies)), level="clinic")
    assert has(tried.fits, "model description n parameters loglik aic failed unusual")
    assert tried.fit.loglik > fit.loglik and tried.options and tried.summary
    assert has(tried.estimates, "estimate_after") and isinstance(list(tried.warnings), list)
    found = command("analyze", f"{flags} --remedy all", formula)
    assert has(found["remedy"], "options fits estimates summary warnings")
    assert has(found["verdict"], "matters unusual") and has(found["checks"][0], "check failed")


@pytest.mark.parametrize(
    "choices",
    [
        {"kind": "approximations"},
        {"order": "id", "colour": "arm", "versions": ["actual", "type1", "type2"]},
        *({"order": order} for order in ("value", "size", "leverage", "x")),
    ],
    ids=str,
)
def test_plot(mixed, choices):
    assert influence_ui.plot(mixed, "clinic", **choices).data


def test_plot_of_one_step_distances(trial):
    fit = ic.fit("y ~ x + gappy", trial, missing="em")
    assert influence_ui.plot(fit, versions=["onestep"]).data


@pytest.mark.slow
def test_report(slopes, tmp_path):
    asked = {name: value for selector in SELECTORS for name, value in selector.items()}
    influence_ui.write_report(slopes, tmp_path / "report.html", "batch", **asked)
    assert "armc - armb" in (tmp_path / "report.html").read_text("utf-8").replace("−", "-")


@pytest.mark.slow
def test_commands(command, tmp_path, monkeypatch):
    formula = "y ~ x * arm + (1 | clinic)"
    for selector in SELECTORS:
        flags = f"{flags_for(selector)} --level batch --format json"
        found = command("conclusions", f"{flags} --set-aside clinic=2", formula)
        assert has(found, "coefficient kind overview variance_ranges paragraph what_if_tests")
        assert has(command("overturn", flags, formula), "sign significance both")
    found = command("overturn", "--coefficient armb --share 0.3 --format json")
    assert has(found["significance"] or found["sign"], "statistic")
    for flags in ("", "--term arm", "--contrast 'armc - armb'", "--pairs arm --slope x"):
        found = command("test", f"{flags} --format json", formula)
        assert has(found, "tests level warnings") and has(found["tests"][0], "label p_value units")
    assert has(pd.read_csv(io.StringIO(command("test", "--format csv"))), "label unit p_value")
    assert command("test", "--format table --confidence 0.9")
    asked = {name: value for selector in SELECTORS for name, value in selector.items()}
    command("report", f"{flags_for(asked)} --level batch --output '{tmp_path}/r.xlsx'", formula)
    assert (tmp_path / "r.xlsx").stat().st_size
    found = command("analyze", "--perturb response --m0 1 --format json")
    assert found["verdict"] is None and has(found["units"][0], "aggregate curvature")
    monkeypatch.setenv("INFLUENCE_DATA_DIR", str(tmp_path))
    (tmp_path / "uploads").mkdir()
    assert main(["check"]) == 0


@pytest.mark.slow
def test_keys_of_links(dashboard, trial_file):
    request = dashboard("--no-browser")
    link = json.loads(request("/uploads?name=trial.csv", trial_file.read_bytes()))["link"]
    tests = [["coefficient", "x"], ["term", "arm"], ["contrast", "armc - armb"]]
    tests += [["pair", "arm | sex", "a - b | m"], ["pair", "arm", "a - b", "x"]]
    view = {"order": ["leverage"], "colour": ["none"], "versions": ["actual", "type1"]}
    view |= {"enlarge": ["profile"], "test": [*map(json.dumps, tests)], "open": ['["term","arm"]']}
    saved = request(f"/download?{urlsplit(link).query}&{urlencode(view, doseq=True)}")
    with zipfile.ZipFile(io.BytesIO(saved)) as archive:
        kept = parse_qs(json.loads(archive.read("analysis.json"))["view"])
    assert has(kept, " ".join(view)) and [*map(json.loads, kept["test"])] == tests
