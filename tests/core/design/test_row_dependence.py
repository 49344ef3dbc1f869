import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.design import build_design
from influence_core.models.options import ModelOptions
from influence_core.models.selection import design_for

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(60, 3)), columns=["y", "x", "z"]).assign(g=np.arange(60) % 6)
NOTE = "on other rows"


@pytest.mark.parametrize(
    "terms",
    [
        "x",
        "log(x + 9)",
        "scale(x)",
        "scale(x) * z",
        "scale(x):z",
        "0 + scale(x)",
        "scale(x, 1, 2):z",
        "abs(scale(x))",
        "I(x - mean(x))",
        "I((x - mean(x)) / sd(x))",
        "I((x - mean(x))^2)",
        "I(x > median(x))",
        "I(1 / (x - mean(x)))",
        "I(x - min(x))",
        "log(x - min(x) + 1)",
        "poly(x, 2)",
        "poly(x, 2):z",
        "poly(x, 2, raw = TRUE):z",
        "poly(scale(x), 2)",
        "ave(x, g)",
        "I(x - ave(x, g))",
        "cut(x, 3)",
        "cut(x, c(-9, 0, 9))",
        "cut(x, c(-9, mean(x), 9))",
        "ns(x, 3)",
        "ns(x, knots = 0, Boundary.knots = c(-3, 3))",
        "bs(x)",
        "bs(x, 5)",
        "bs(x, knots = 0)",
        "I(scale(x) + scale(z))",
    ],
)
def test_the_note_is_there_if_a_new_fit_would_have_other_columns(terms):
    formula, keep = f"y ~ {terms}", DATA.x.between(-1.2, 1).to_numpy()
    design = build_design(formula, DATA)
    kept, anew = design.x[keep], build_design(formula, DATA[keep]).x
    differs = np.linalg.matrix_rank(np.hstack([kept, anew]), tol=1e-8) > np.linalg.matrix_rank(kept)
    assert any(NOTE in note for note in design.notes) == differs


@pytest.mark.parametrize(
    ("terms", "options", "noted"),
    [
        ("x + (scale(x) | g)", {}, False),
        ("x + (scale(x) || g)", {}, True),
        ("x + offset(scale(z))", {}, True),
        ("x", {"dispersion": "~ ave(z, g)"}, True),
        ("x", {"weights": "1 / ave(z^2, g)"}, True),
        ("x", {"weights": "I(x - min(x) + 0.1)"}, True),
        ("x", {"known_variance": "I(x - min(x) + 0.1)"}, True),
        ("x", {"weights": "I(x + 9)"}, False),
        ("x", {"dispersion": "~ scale(z)"}, False),
        ("x", {"dispersion": "~ 0 + scale(z)"}, True),
    ],
)
def test_the_other_parts_of_a_model(terms, options, noted):
    notes = design_for(f"y ~ {terms}", DATA, ModelOptions(**options)).notes
    assert any(NOTE in note for note in notes) == noted


def test_group_means_stay_fixed_and_the_fit_says_so():
    fit = ic.fit("y ~ x + ave(x, g)", DATA)
    assert "ave(x, g) depends on other rows, and keeps the values from all the data" in repr(fit)
    x = np.column_stack([np.ones(60), DATA.x, DATA.groupby("g").x.transform("mean")])
    expected = np.linalg.lstsq(x[1:], DATA.y[1:])[0]
    assert fit.deleted_estimates("row").filter(like="beta:").iloc[0].tolist() == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("subset", "noted"),
    [
        ("x > median(x)", True),
        ("scale(x) < 1", True),
        ("x > ave(x, g) & z < 2", True),
        ("x > 0", False),
    ],
)
def test_a_subset_that_depends_on_other_rows(subset, noted):
    notes = design_for("y ~ z", DATA, ModelOptions(subset=subset)).notes
    assert any(note.startswith(f"The subset {subset} depends {NOTE}") for note in notes) == noted


@pytest.mark.parametrize(("name", "noted"), [("centred", True), ("twice", True), ("own", False)])
def test_a_subset_on_a_new_column(tmp_path, name, noted):
    DATA.to_csv(tmp_path / "d.csv", index=False)
    derive = {"centred": "x - mean(x)", "twice": "2 * centred", "own": "x + z"}
    data = ic.read_table(tmp_path / "d.csv", derive=derive)
    notes = design_for("y ~ z", data, ModelOptions(subset=f"{name} > 0")).notes
    assert any(NOTE in note for note in notes) == noted


def test_a_subset_stays_fixed_under_deletion():
    kept = DATA[DATA.x > DATA.x.median()].iloc[1:]
    without = ic.fit("y ~ z", DATA, subset="x > median(x)").deleted_estimates("row")
    assert without["beta:z"].iloc[0] == pytest.approx(np.polyfit(kept.z, kept.y, 1)[0])
