"""Files that were once misread or refused. The right values are R's."""

from pathlib import Path

import pandas as pd
import pytest

import influence_core as ic

pytestmark = pytest.mark.filterwarnings("ignore::influence_core.DataWarning")
FAULTS = Path(__file__).parent / "samples/faults"


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


@pytest.mark.parametrize(
    ("name", "formula", "rows", "loglik"),
    [
        *(
            (name, "Reaction ~ Days + (1 | Subject)", 179, -892.336)
            for name in ("int_na.dta", "int_na_old.dta")
        ),
        *(
            (name, "y ~ x + (1 | g)", 96, -164.370)
            for name in ("scale.rds", "groupedData.rds", "with_fun.RData", "with_model.RData")
        ),
        ("scale.rds", "y ~ z + (1 | g)", 96, -164.370),
        ("dupnames.rds", "Reaction ~ Days + (1 | Subject)", 180, -897.039),
        ("far_other_sheet.xlsx", "Reaction ~ Days + (1 | Subject)", 180, -897.039),
    ],
)
def test_fits(name, formula, rows, loglik):
    fit = ic.fit(formula, ic.read_table(FAULTS / name), method="ml")
    assert (fit.n, len(fit.beta)) == (rows, 2)
    assert fit.loglik == pytest.approx(loglik, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "column", "values"),
    [
        ("h_tag2.rds", "a", ["Yes", "No", None, None, None, "No"]),
        ("h_tag3.rds", "a", ["Yes", "No", None, None, None, "No"]),
        ("h_str.rds", "c", ["Male", "Female", "Male", "Female", "Male"]),
        ("addna.rds", "f", ["a", "b", "NA", "a"]),
        ("cp1252.rds", "g", ["Zürich", "Bern", "Zürich"]),
        ("types.rds", "i", [1, None, 3, 4]),
        ("types.rds", "l", ["TRUE", None, "FALSE", "TRUE"]),
        ("types.rds", "ch", ["x", None, "NA", None]),
        ("types.rds", "df", [1, 2, None, 4]),
        ("types.rds", "h", [3600, 7200, None, 60]),
    ],
)
def test_values(name, column, values):
    assert cells(ic.read_table(FAULTS / name)[column]) == values


def test_dates_and_times_are_those_that_r_shows():
    frame = ic.read_table(FAULTS / "types.rds")
    assert list(map(str, frame.t.dropna())) == [
        "2024-01-01 00:00:00",
        "2024-06-01 00:00:00",
        "2024-01-02 00:30:00",
    ]
    assert [str(day)[:10] for day in frame.dd] == ["2024-01-01", "NaT", "1500-01-01", "9999-12-31"]


def test_a_repeated_name_keeps_both_columns():
    frame = ic.read_table(FAULTS / "dupnames.rds")
    assert list(frame.columns) == ["Reaction", "Days", "Subject", "Days_2"]
    assert list(frame.Days_2) == list(100 * frame.Days)


def test_a_condition_called_null_keeps_its_rows():
    assert ic.fit("y ~ prime + (1 | g)", ic.read_table(FAULTS / "priming.csv")).n == 96
