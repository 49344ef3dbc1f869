import io
import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from influence_core.examples import DATA, EXAMPLES
from influence_ui.cli import main
from tests.catalogue import packaged

SLEEP = (DATA / "sleepstudy.csv", "Reaction ~ Days + (Days | Subject)")
CBPP = (DATA / "cbpp.csv", EXAMPLES["cbpp"].formula, "--family", "binomial", "--points", "1")


@pytest.fixture
def run(capsys):
    def running(*words, status=0):
        assert main(list(map(str, words))) == status
        return capsys.readouterr()

    return running


def example(key):
    return EXAMPLES[key].path, EXAMPLES[key].formula


def test_json_has_the_promised_shape_and_the_apis_numbers(run):
    found = json.loads(run("analyze", *SLEEP, "--method", "reml", "--format", "json").out)
    fit = ic.fit(SLEEP[1], packaged("sleepstudy"), method="reml")
    assert {"fit", "units", "benchmarks", "warnings"} <= set(found)
    assert (found["fit"]["n"], found["fit"]["singular"]) == (180, False)
    assert found["fit"]["beta"] == pytest.approx(dict(fit.beta))
    assert found["fit"]["theta"] == pytest.approx(dict(fit.theta))
    units, expected = pd.DataFrame(found["units"]), fit.deletion()
    assert list(units.unit) == list(expected.unit)
    assert_allclose(units.filter(like="cook"), expected.filter(like="cook"))


def test_a_scheme_sets_the_units(run):
    found = json.loads(
        run("analyze", *SLEEP, "--perturb", "error_variance", "--format", "json").out
    )
    local = ic.fit(SLEEP[1], packaged("sleepstudy")).local_influence("error_variance")
    assert_allclose(
        pd.DataFrame(found["units"])[["unit", "m0", "h_max"]], local.table[["unit", "m0", "h_max"]]
    )
    assert found["benchmarks"]["m0"] == pytest.approx(local.benchmark)


@pytest.mark.parametrize(
    ("words", "column"),
    [
        (CBPP, "cook_beta_type2"),
        ((*example("creatinine"), "--missing", "em"), "d_internal_onestep"),
        (
            (*example("simulated"), "--error-variance", "sodium=0.16", "--ridge", "auto"),
            "cook_random_actual",
        ),
        (
            (*example("simulated"), "--restrict", "age = 0.4, sd 0.1", "--level", "row"),
            "residual_f",
        ),
        ((*SLEEP, "--together", "308", "309"), "cook_theta_actual"),
        ((*SLEEP, "--level", "Days", "--coefficient", "Days"), "cook_chosen"),
        ((*SLEEP, "--perturb", "covariate:Days", "--m0", "1"), "aggregate"),
        ((*SLEEP, "--calibrate", "--replicates", "19"), "leverage"),
    ],
)
def test_each_kind_of_analysis_in_each_format(run, words, column):
    table = pd.read_csv(io.StringIO(run("analyze", *words, "--format", "csv").out))
    found = json.loads(run("analyze", *words, "--format", "json", "--exhibit", "all").out)
    assert table[column].notna().all()
    assert_allclose(table[column], [unit[column] for unit in found["units"]], rtol=1e-12)
    assert "Fixed effects" in run("analyze", *words, "--exhibit", "all").out


def test_reading_flags_and_what_ifs(run, tmp_path):
    data = packaged("sleepstudy")
    data.assign(Reaction=data.Reaction.mask(data.index == 20, 9999)).to_csv(
        tmp_path / "d.txt", sep=";", decimal=",", header=False, index=False
    )
    words = [
        "analyze",
        tmp_path / "d.txt",
        "y ~ t + (1 | id)",
        "--names",
        "y,t,id",
        "--format",
        "json",
    ]
    assert "--missing-code y=9999" in run(*words).err
    more = [
        "--missing-code",
        "y=9999",
        "--where",
        "t < 9",
        "--set-aside",
        "308",
        "--set-aside",
        "row=12,13",
    ]
    rest = data.drop([11, 12, 20]).query("Days < 9 and Subject != 308")
    expected = ic.fit("Reaction ~ Days + (1 | Subject)", rest).loglik
    assert json.loads(run(*words, *more).out)["fit"]["loglik"] == pytest.approx(expected)


def test_overturn_and_conclusions(run):
    words = (*example("simulated"), "--coefficient", "age", "--where", "clinic <= 6")
    found = json.loads(run("overturn", *words, "--format", "json").out)
    assert list(found) == ["sign", "significance", "both"]
    chosen, data = found["significance"], packaged("simulated_pressure").query("clinic <= 6")
    refit = ic.fit(words[1], data[~data.clinic.astype(str).isin(chosen["units"])]).coefficients()
    assert [chosen["estimate"], chosen["p_value"]] == pytest.approx(
        list(refit.loc[2, ["estimate", "p_value"]])
    )
    assert "enough to" in run("overturn", *words).out
    assert (
        "What if: clinic 1 with its own" in run("conclusions", *words, "--own-intercept", "1").out
    )
    assert len(json.loads(run("conclusions", *words, "--format", "json").out)["units"]) == 6


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("analyze", "absent.csv", "y ~ x"), "cannot be opened"),
        (("analyze", SLEEP[0], "Reaction ~ Dayz"), "Did you mean 'Days'"),
        (("analyze", SLEEP[0], "Reaction ~ Days +* 2"), "^"),
        (("analyze", *SLEEP, "--level", "Subjct"), "Did you mean 'Subject'"),
        (("analyze", *SLEEP, "--missing", "em"), "does not apply"),
        (("analyze", *SLEEP, "--perturb", "respnse"), "Did you mean 'response'"),
        (("analyze", *SLEEP, "--error-variance", "Days"), "name and a value"),
        (("analyze", *SLEEP, "--frmat", "csv"), "--help"),
        (("overturn", *SLEEP, "--coefficient", "days"), "Choose from"),
        (("report", *SLEEP, "--output", "r.pdf"), ".html or .xlsx"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(run, words, message):
    printed = run(*words, status=2)
    assert printed.out == "" and printed.err.count("Error:") == 1 and message in printed.err
