"""What each example tells the user to notice is there to be seen."""

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.examples import DATA, EXAMPLES


def simulated_pressure():
    """The generator of simulated_pressure.csv."""
    rng = np.random.default_rng(7)
    clinic, sodium, age = np.arange(160) // 8, rng.normal(3.5, 1, 160), rng.integers(35, 76, 160)
    pressure = 95 + 4 * sodium + 0.4 * age + rng.normal(0, 4, 20)[clinic] + rng.normal(0, 5, 160)
    sodium += rng.normal(0, 0.4, 160)
    sodium[16], pressure[16] = 6.6, 112
    columns = {"sodium": sodium.round(2), "age": age, "pressure": pressure.round().astype(int)}
    return pd.DataFrame({"clinic": clinic + 1, **columns})


def fitted(key):
    data = ic.read_table(ic.example_path(key), model=EXAMPLES[key].model)
    return ic.fit(EXAMPLES[key].formula, data, **EXAMPLES[key].options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("key", EXAMPLES)
def test_examples_fit_cleanly(key):
    topics = [warning.partition(":")[0] for warning in fitted(key).warnings]
    assert topics == (["Overdispersion"] if key == "epilepsy" else [])


def test_the_saved_example_states_the_model_of_its_file():
    saved = ic.read_fit(ic.example_path("growth")).model.design.saved
    assert (saved.formula, saved.options) == (
        EXAMPLES["growth"].formula,
        EXAMPLES["growth"].options,
    )


def test_the_simulated_example_is_its_generators():
    pd.testing.assert_frame_equal(pd.read_csv(ic.example_path("simulated")), simulated_pressure())


@pytest.mark.parametrize(
    ("key", "level", "column", "leaders"),
    [
        ("sleepstudy", "Subject", "cook_theta_actual", ["332"]),
        ("growth", "Subject", "cook_beta_actual", ["M13"]),
        ("growth", "Subject", "cook_theta_actual", ["M09"]),
        ("wine", "judge", "cook_beta_actual", ["3"]),
        ("bcg", "trial", "cook_theta_actual", ["7"]),
        ("creatinine", "row", "d_external_actual", [27, 30]),
        ("simulated", "row", "cook_beta_actual", [17]),
    ],
)
def test_the_units_named_lead(key, level, column, leaders):
    assert list(fitted(key).deletion(level).nlargest(len(leaders), column).unit) == leaders


def test_one_cow_decides_the_test_of_lupins_in_the_last_week():
    fit, name = fitted("milk"), "Dietlupins:factor(Time)19"
    without = fit.leave_one_out(name)
    assert fit.coefficients().set_index("coefficient").p_value[name] > 0.05
    assert list(without.unit[without.p_value < 0.05]) == ["L21"]


def test_one_trial_holds_half_the_variance_but_none_decides_the_test():
    fit = fitted("bcg")
    assert 0.5 < fit.set_aside("7").theta.iloc[0] / fit.theta.iloc[0] < 0.55
    assert fit.leave_one_out("ablat").p_value.max() < 0.05


def test_the_package_holds_only_the_examples_and_credits_each():
    files = {path.name for path in DATA.iterdir() if path.suffix != ".txt"}
    assert files == {example.file for example in EXAMPLES.values()}
    notice = (DATA / "NOTICE.txt").read_text("utf-8")
    assert [file for file in files if file not in notice] == []
