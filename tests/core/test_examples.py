"""What each example tells the user to notice is there to be seen."""

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.examples import EXAMPLES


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
    data = ic.read_table(ic.example_path(key))
    return ic.fit(EXAMPLES[key].formula, data, **EXAMPLES[key].options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("key", EXAMPLES)
def test_examples_fit_cleanly(key):
    topics = [warning.partition(":")[0] for warning in fitted(key).warnings]
    assert topics == (["Overdispersion"] if key == "epilepsy" else [])


def test_the_simulated_example_is_its_generators():
    pd.testing.assert_frame_equal(pd.read_csv(ic.example_path("simulated")), simulated_pressure())


@pytest.mark.parametrize(
    ("key", "level", "column", "leaders"),
    [
        ("sleepstudy", "Subject", "cook_theta_actual", ["332"]),
        ("creatinine", "row", "d_external_actual", [27, 30]),
        ("simulated", "row", "cook_beta_actual", [17]),
    ],
)
def test_the_units_named_lead(key, level, column, leaders):
    assert list(fitted(key).deletion(level).nlargest(len(leaders), column).unit) == leaders
