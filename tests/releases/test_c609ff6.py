"""The first release. conftest.py says what these programs are for."""

import io
import json
import zipfile
from itertools import product
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
import influence_ui
from influence_ui.cli import main

from .helpers import has

MODEL = "y ~ x + arm + (1 | clinic)"
SCHEMES = ["error_variance", "random_variance", "response", "covariate:x", "case_weight"]
SCHEMES += ["random_variance:(Intercept)"]
DELETION = """unit n status leverage cook_beta_actual cook_beta_type1 cook_beta_type2 mdffits
    cook_theta_actual cook_theta_type1 cook_theta_type2 cook_beta_per_coefficient covratio covtrace
    likelihood_distance press leverage_fixed leverage_random leverage_total dfbetas:x"""
TEST = "estimate std_error df statistic p_value lower upper"


@pytest.fixture(scope="module")
def sleep():
    data = ic.read_table(ic.example_path("sleepstudy"))
    return ic.fit("Reaction ~ Days + (Days | Subject)", data)


@pytest.mark.parametrize(
    "name", ["sleepstudy", "cbpp", "exam", "radon", "epilepsy", "creatinine", "simulated"]
)
def test_examples(name):
    data = ic.read_table(ic.example_path(name))
    about = ic.describe_table(data)
    assert len(about.columns) == data.shape[1]
    assert all(hasattr(about, part) for part in ("notes", "sheets", "detected"))


PLAIN = "g,y\na,1\nb,2\nb,4\n"
READING = [  # the file, Python's options, the same as flags, and what the column y then holds
    *(
        (PLAIN.replace(",", mark), {"separator": name}, f"--separator '{name}'", [1, 2, 4])
        for name, mark in zip(
            ["comma", "semicolon", "tab", "space", "bar", ";"], ",;\t |;", strict=True
        )
    ),
    (PLAIN.replace("a", "é"), {"encoding": "cp1252"}, "--encoding cp1252", [1, 2, 4]),
    ("p,q\n" + PLAIN, {"header_row": 2}, "--header-row 2", [1, 2, 4]),
    (PLAIN[4:], {"header_row": 0, "names": ["g", "y"]}, "--header-row 0 --names g,y", [1, 2, 4]),
    ("g;y\na;1,5\nb;2\nb;4\n", {"decimal": ","}, "--decimal ,", [1.5, 2, 4]),
    ("g;y\na;1.5\nb;2\nb;4\n", {"decimal": "."}, "--decimal .", [1.5, 2, 4]),
    (
        "g,w0,w1\na,1,2\nb,4,8\n",
        {"reshape": {"y": ["w0", "w1"]}, "time": "week"},
        "--reshape y=w0,w1 --time week",
        [1, 2, 4, 8],
    ),
    (PLAIN, {"types": {"y": "number"}}, "--type y=number", [1, 2, 4]),
    (PLAIN + "a,999\n", {"missing_codes": {"y": ["999"]}}, "--missing-code y=999,-99", [1, 2, 4]),
    (PLAIN + "a,999\n", {"missing_codes": ["999"]}, "--missing-code 999", [1, 2, 4]),
    (
        PLAIN + "NA,8\n",
        {"not_missing": {"g": ["NA"]}, "where": ["g != a"]},
        "--not-missing g=NA --where 'g != a'",
        [2, 4, 8],
    ),
    *(
        (
            PLAIN + "B,8\nb,9\n",
            {"similar_labels": {"g": choice}, "where": ["g = b"]},
            f"--similar-labels g={choice} --where 'g = b'",
            kept,
        )
        for choice, kept in (("merge", [2, 4, 8, 9]), ("keep", [2, 4, 9]))
    ),
    *(
        (PLAIN + "c,8\n,5\n,6\n", {"where": [rule]}, f"--where '{rule}'", kept)
        for rule, kept in {
            "y >= 5": [5, 6, 8],
            "g in a, b": [1, 2, 4],
            "y not in 1, 2, 4": [5, 6, 8],
            "g is missing": [5, 6],
        }.items()
    ),
]


@pytest.mark.parametrize(("text", "options", "flags", "y"), READING, ids=[r[2] for r in READING])
def test_reading_options(text, options, flags, y, tmp_path, command):
    path = tmp_path / "data.csv"
    path.write_bytes(text.encode("cp1252"))
    assert sorted(ic.read_table(path, **options).y.dropna()) == y
    found = command("analyze", f"{flags} --deletion none --format json", "y ~ 1", path)
    assert found["fit"]["n"] == len(y)


def test_sheets_dates_types_and_reference_levels(trial, tmp_path, command):
    book, dates = tmp_path / "book.xlsx", tmp_path / "dates.csv"
    with pd.ExcelWriter(book) as writer:
        trial.to_excel(writer, sheet_name="all", index=False)
        trial[:30].to_excel(writer, sheet_name="half", index=False)
    data = ic.read_table(book, sheet="half", types={"week": "category"}, reference={"arm": "b"})
    names = ["(Intercept)", "arma", "armc", "week2", "week3"]
    assert (len(data), list(ic.fit("y ~ arm + week", data).beta.index)) == (30, names)
    flags = "--sheet half --type week=category --reference arm=b --deletion none --format json"
    assert list(command("analyze", flags, "y ~ arm + week", book)["fit"]["beta"]) == names
    for order, day in {"dmy": "02/03/2004", "mdy": "03/02/2004", "ymd": "2004/03/02"}.items():
        dates.write_text(f"day,y\n{day},1\n{day},2\n{day},4\n")
        data = ic.read_table(dates, date_order=order, types={"day": "date"})
        assert data.day[0] == pd.Timestamp("2004-03-02")
        assert command("analyze", f"--date-order {order} --type day=date", "y ~ 1", dates)


def test_errors_and_warnings(trial, tmp_path, monkeypatch, command):
    with pytest.raises(ic.DataError):
        ic.read_table(tmp_path / "absent.csv")
    with pytest.raises(ic.FormulaError):
        ic.fit("y ~ (", trial)
    with pytest.raises(ic.ModelError):
        ic.fit(MODEL, trial, method="other")
    with monkeypatch.context() as patch, pytest.raises(ic.LimitError):
        patch.setenv("INFLUENCE_MAX_ROWS", "10")
        ic.fit(MODEL, trial)
    kinds = ic.DataError, ic.FormulaError, ic.ModelError, ic.LimitError
    assert all(issubclass(kind, ic.InfluenceError) for kind in kinds)
    (tmp_path / "dates.csv").write_text("day,y\n02/03/2004,1\n04/05/2004,2\n")
    with pytest.warns(ic.DataWarning):
        ic.read_table(tmp_path / "dates.csv")
    assert command("analyze", formula="y ~ (", status=2) == ""


BINARY, COUNT, ERRORS = (
    "yes ~ x + (1 | clinic)",
    "count ~ x + (1 | clinic)",
    "y ~ x + z + (1 | clinic)",
)
OPTIONS = [  # the formula, Python's options, and the same as flags
    (MODEL, {}, "--method ml --family gaussian --missing drop"),
    (MODEL, {"method": "ml", "family": "gaussian", "missing": "drop"}, ""),
    (MODEL, {"method": "reml"}, "--method reml"),
    (MODEL, {"weights": "w"}, "--weights w"),
    (COUNT, {"family": "poisson", "points": 1}, "--family poisson --points 1"),
    (BINARY, {"family": "binomial"}, "--family binomial --link logit"),
    (BINARY, {"family": "binomial", "link": "logit", "points": 7}, "--family binomial --points 7"),
    (BINARY, {"family": "binomial", "link": "probit"}, "--family binomial --link probit"),
    ("y ~ x + gappy", {"missing": "em"}, "--missing em"),
    (ERRORS, {"error_variance": {"x": 0.1}}, "--error-variance x=0.1"),
    (ERRORS, {"reliability": {"x": 0.8}}, "--reliability x=0.8"),
    (
        ERRORS,
        {"error_covariance": {"x": {"x": 0.1, "z": 0.02}, "z": {"z": 0.1}}},
        "--error-covariance x,x=0.1 --error-covariance x,z=0.02 --error-covariance z,z=0.1",
    ),
    (ERRORS, {"restrictions": ["x + 2*z = 1, sd 0.2"]}, "--restrict 'x + 2*z = 1, variance 0.04'"),
    (ERRORS, {"restrictions": {"R": [[0, 1, 2]], "r": [1], "W": [[0.1]]}}, "--restrict prior.json"),
    (ERRORS, {"ridge": 0.5}, "--ridge 0.5"),
    (ERRORS, {"ridge": "auto"}, "--ridge auto"),
]


@pytest.mark.parametrize(("formula", "options", "flags"), OPTIONS, ids=[o[2] for o in OPTIONS])
def test_options_of_fit(formula, options, flags, trial, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "prior.json").write_text(json.dumps(options.get("restrictions")))
    fit = ic.fit(formula, trial, **options)
    assert has(fit.deletion(), "unit n status leverage")
    found = command("analyze", f"{flags} --deletion none --format json", formula)["fit"]
    assert found["beta"] == pytest.approx(fit.beta.to_dict())


def test_what_a_fit_holds(sleep, trial):
    assert sleep.loglik == pytest.approx(-875.9697, abs=1e-4)  # lme4's
    assert list(sleep.beta.index) == list(sleep.covariance) == ["(Intercept)", "Days"]
    assert list(sleep.theta.index) == [
        "var(Intercept | Subject)",
        "cov(Intercept, Days | Subject)",
        "var(Days | Subject)",
        "var(Residual)",
    ]
    assert (sleep.n, len(sleep.data), sleep.levels) == (180, 180, ["Subject"])
    assert (sleep.singular, sleep.converged, sleep.warnings) == (False, True, [])
    assert ic.fit("y ~ gappy", trial).dropped == [6, 18, 30, 42, 54]
    assert has(sleep.coefficients(confidence=0.9), f"coefficient {TEST}")
    assert has(sleep.variances(), "parameter estimate std_error")
    assert sleep.random_effects()["Subject"].shape == (18, 2)
    corrected = ic.fit(ERRORS, trial, error_variance={"x": 0.1}, ridge="auto")
    assert has(corrected.exhibits(), "estimators mse")
    assert has(corrected.deletion("row"), "cook_conditional_actual")


def test_deletion(mixed, trial):
    assert (
        has(mixed.deletion(), f"{DELETION}") and "relative_change:var(Residual)" in mixed.deletion()
    )
    assert mixed.deletion(level="clinic").unit.tolist() == [str(j) for j in range(1, 11)]
    rows = mixed.deletion("row", coefficients=["x"])
    assert has(rows, "cook_chosen residual residual_marginal residual_conditional")
    assert has(rows, "residual_press residual_deletion") and rows.unit[0] == 1
    assert "ok" in set(rows.status) and len(mixed.deletion("week")) == 3
    assert mixed.deletion("clinic", together=[1, 2]).n.tolist() == [12]
    assert has(mixed.deleted_estimates(level="clinic"), "unit beta:x se:x theta:var(Residual)")
    assert len(mixed.deleted_estimates("row", together=[1, 2])) == 1
    assert ic.fit("y ~ x + (1 | clinic:sex)", trial).deletion().unit[0] == "1:f"


@pytest.mark.parametrize("scheme", SCHEMES)
def test_local_influence(mixed, scheme):
    assert scheme.removesuffix(":(Intercept)") in mixed.schemes()
    for parameters, displacement in product(["all", "beta", "theta", ["x"]], ["q", "likelihood"]):
        if scheme.startswith("random") and displacement == "q" and parameters in ("beta", ["x"]):
            continue  # refused, since the Q-function separates these parameters
        local = mixed.local_influence(scheme, parameters=parameters, displacement=displacement)
        assert has(local.table, "unit n m0 h_max curvature")
        assert local.benchmark == local.benchmarks()["two_sd"] and local.benchmarks()["twice_mean"]
        assert local.c_max > 0 and 0 < local.b_max <= 1 and isinstance(local.notes, tuple)
        assert has(local.spectrum, "rank eigenvalue share reference")
        assert len(local.aggregate(1)) == len(local.table)


@pytest.mark.parametrize("displacement", ["q", "likelihood"])
@pytest.mark.parametrize("parameters", ["all", "beta", "theta", ["Days"]], ids=str)
def test_influence_graph(sleep, parameters, displacement):
    choices = {"parameters": parameters, "displacement": displacement}
    graph = sleep.influence_graph(sleep.local_influence("error_variance", "row", **choices))
    assert has(graph, "step displacement quadratic") and np.isfinite(graph.displacement).all()


def test_calibration_and_review(mixed):
    local = mixed.local_influence("case_weight", level="clinic")
    assert has(mixed.influence_graph(local, unit="1"), "step displacement quadratic")
    cutoffs = mixed.calibrate("clinic", influence=local, replicates=19, alpha=0.1, seed=1)
    for envelope in (cutoffs.envelopes["cook_beta"], cutoffs.envelopes["m0"]):
        assert len(envelope.bounds) and envelope.flagged is not None
    for choices in (
        {"influence": local, "calibration": cutoffs, "benchmark": "two_sd"},
        {"influence": "response", "benchmark": "twice_mean"},
    ):
        review = mixed.review(level="clinic", **choices)
        assert all(isinstance(text, str) for text in review.summary) and review.summary
        assert review.rankings and all(has(r.table, "unit flagged") for r in review.rankings)
    assert influence_ui.plot(mixed, "clinic", scheme=local, calibration=cutoffs).data


def test_conclusions(mixed):
    assert has(mixed.leave_one_out("x", "clinic", confidence=0.9), f"unit {TEST} own_df status")
    found = mixed.overturn("armb", "clinic", share=0.3)
    sets = [each for each in (found.sign, found.significance, found.both) if each]
    assert sets and all(each.units and 0 < each.p_value < 1 for each in sets) and str(found)
    assert {"units", "masked"} <= set(mixed.joint_influence("clinic", coefficient="x"))
    assert mixed.set_aside([1, 2], "clinic").n == 48 and mixed.set_aside(7, "row").n == 59
    own = mixed.own_intercept([1], "clinic")
    assert len(own.beta) == 5 and has(
        mixed.compare(own), "parameter estimate_before estimate_after"
    )


@pytest.mark.parametrize(
    "kind", ["index", "residuals", "effects", "eigenvalues", "influence_graph"]
)
def test_plot(mixed, kind):
    assert influence_ui.plot(mixed, "clinic", kind=kind, scheme="case_weight").data


def test_report(mixed, tmp_path):
    assert influence_ui.plot(mixed, level="clinic", measures=["cook_beta", "covratio"]).data
    cutoffs = mixed.calibrate("clinic", replicates=19)
    choices = {"coefficient": "x", "scheme": "response", "calibration": cutoffs, "confidence": 0.9}
    influence_ui.write_report(mixed, tmp_path / "report.html", level="clinic", **choices)
    influence_ui.write_report(mixed, path=tmp_path / "report.xlsx")
    assert "<html" in (tmp_path / "report.html").read_text("utf-8")
    assert pd.read_excel(tmp_path / "report.xlsx", sheet_name=None, engine="calamine")


def test_analyze(command):
    found = command(
        "analyze", "--format json --perturb case_weight --level clinic --deletion exact"
    )
    assert has(found, "fit level units benchmarks warnings notes summary")
    assert has(found["fit"], "n loglik singular beta theta")
    assert has(found["units"][0], f"{DELETION} m0 h_max")
    flags = "--format csv --coefficient x --estimates --top 3 --confidence 0.9"
    table = pd.read_csv(io.StringIO(command("analyze", flags)))
    assert has(table, "unit cook_chosen beta:x") and len(table) == 3
    assert len(command("analyze", "--together 1 2 --format json")["units"]) == 1
    steps = "--set-aside clinic=1,2 --own-intercept 3 --deletion approximate --format json"
    assert command("analyze", steps)["fit"]["n"] == 48


@pytest.mark.parametrize(
    ("flags", "printed"),
    [
        (
            "--perturb response --parameters beta --displacement q --m0 1 --benchmark two_sd "
            "--graph 3",
            ["aggregate", "m0: 0.02676", "mean + 2 SD", "quadratic"],
        ),
        (
            "--perturb response --parameters x --displacement likelihood --graph",
            ["m0: 0.06131", "quadratic"],
        ),
        ("--perturb response --benchmark twice_mean", [f"m0: {2 / 60:.5f}", "2 × mean"]),
        (
            "--calibrate --replicates 19 --alpha 0.1 --seed 2 --format table",
            ["1.786, 1.146, 1.039", "calibrated, α = 0.1"],
        ),
        (
            "--ridge auto --exhibit all --deletion none",
            ["ridge estimator", "Mean squared errors", "Predicted random effects"],
        ),
        ("--ridge auto --exhibit mse --deletion none", ["ridge estimator", "Mean squared errors"]),
    ],
)
def test_further_flags_of_analyze(command, flags, printed):
    """The numbers are those that the release prints."""
    output = command("analyze", flags)
    assert [part for part in printed if part not in output] == []


@pytest.mark.slow
def test_other_commands(command, tmp_path):
    found = command("conclusions", "--coefficient x --level clinic --set-aside 2 --format json")
    assert has(found, "coefficient level coefficients units joint warnings what_if")
    found = command("overturn", "--coefficient armb --share 0.3 --format json")
    sets = [found[change] for change in ("sign", "significance", "both") if found[change]]
    assert sets and all(has(each, "units estimate p_value") for each in sets)
    for name, form in product(["conclusions", "overturn"], ["table", "csv"]):
        assert command(name, f"--coefficient armb --level week --format {form}")
    paths = [tmp_path / "report.html", tmp_path / "tables.xlsx"]
    command("report", f"--coefficient x --output '{paths[0]}' '{paths[1]}'")
    assert all(path.stat().st_size for path in paths)
    with pytest.raises(SystemExit, match="0"):  # running it takes Redis
        main(["worker", "--help"])


@pytest.mark.slow
def test_routes(dashboard, trial_file):
    request = dashboard()
    link = json.loads(request("/uploads?name=trial.csv", trial_file.read_bytes()))["link"]
    query = urlsplit(link).query
    for page in ("/", "/model", "/explore", "/conclusions", "/methods"):
        assert b"<html" in request(f"{page}?{query}")
    view = [
        "level=clinic",
        "scheme=response",
        "of=clinic",
        "select=1",
        "select=2",
        "view=table",
        "show=covratio",
        "chosen=x",
        "within=1",
        "parameters=beta",
        "displacement=likelihood",
        "m0=1",
        "benchmark=twice_mean",
        "calibrate=1",
        "alpha=0.1",
        "replicates=99",
        "coefficient=x",
        "confidence=0.9",
    ]
    saved = request(f"/download?{query}&{'&'.join(view)}")
    with zipfile.ZipFile(io.BytesIO(saved)) as archive:
        record = json.loads(archive.read("analysis.json"))
        assert has(record, "format data reading formula options steps view")
        assert has(record["data"], "file name sha256")
        assert archive.read(record["data"]["file"]) == trial_file.read_bytes()
    assert {pair.split("=")[0] for pair in view} <= set(parse_qs(record["view"]))
    assert json.loads(request("/uploads?name=saved.influence", saved))["link"]
