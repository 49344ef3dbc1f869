"""Which questions stay open, and which of them a fit repeats."""

import json

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.errors import DataError
from influence_core.tables import ReadOptions, describe, load_table
from influence_ui.cli import main

FORMULA = "y ~ q1 + (1 | g)"


def survey(columns=43):
    """Each item has answers from 1 to 5, and 999 in three rows."""
    rng = np.random.default_rng(3)
    items = {f"q{i}": rng.integers(1, 6, 60) for i in range(1, columns + 1)}
    for values in items.values():
        values[rng.choice(60, 3, replace=False)] = 999
    groups = np.repeat(list("abcdef"), 10)
    y = rng.normal(size=60) + np.repeat(rng.normal(size=6), 10)
    return pd.DataFrame({"y": y.round(3), "g": groups, **items})


@pytest.fixture
def path(tmp_path):
    survey().to_csv(tmp_path / "survey.csv", index=False)
    return tmp_path / "survey.csv"


def asked(path, **options):
    return [n.column for n in describe(load_table(path, ReadOptions(**options))).notes if n.answers]


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_a_category_is_still_asked_about_its_code(tmp_path, suffix):
    path, data = (tmp_path / "d").with_suffix(suffix), survey(1)
    data.to_csv(path, index=False) if suffix == ".csv" else data.to_parquet(path)
    category = {"types": {"q1": "category"}}
    assert asked(path, **category) == ["q1"]
    assert asked(path, **category, missing_codes={"q1": "999"}) == []
    assert asked(path, **category, not_missing={"q1": "999"}) == []


def test_a_code_that_is_also_declared_real_is_pointed_out(path):
    frame = load_table(path, ReadOptions(missing_codes={"q1": "999"}, not_missing={"q1": "999"}))
    assert frame.q1.max() == 999
    assert any("both as a missing code and as a real" in n.text for n in describe(frame).notes)


@pytest.mark.parametrize(
    ("options", "setting"),
    [
        ({"where": ["old > 1"]}, "row filter"),
        ({"types": {"old": "category"}}, "type"),
        ({"missing_codes": {"old": "9"}}, "missing codes"),
        ({"reshape": {"q": ["q1", "old"]}}, "stacked"),
    ],
)
def test_an_unknown_column_is_blamed_on_its_setting(path, options, setting):
    with pytest.raises(DataError, match=f"{setting}.*no column 'old'"):
        load_table(path, ReadOptions(**options))


def test_a_fit_repeats_the_questions_about_the_columns_that_choose_its_rows(path):
    data = load_table(path, ReadOptions(where=["q2 > 1"]))
    warnings = ic.fit(FORMULA, data, subset="q3 > 1").model.warnings
    assert [text.split("'")[1] for text in warnings if "999" in text] == ["q1", "q2", "q3"]


def test_a_command_asks_about_the_models_columns_and_counts_the_rest(path, capsys):
    assert main(["analyze", str(path), FORMULA, "--format", "json"]) == 0
    shown = capsys.readouterr()
    assert shown.err.count("may be a code") == 1 and "--missing-code q1=999" in shown.err
    assert "42 questions are open" in shown.err
    warnings = " ".join(json.loads(shown.out)["warnings"])
    assert warnings.count("may be a code") == 1 and "42 questions are open" in warnings


def test_renaming_one_column_leaves_the_question_about_the_header_open(tmp_path):
    rows = "".join(f"p{row},{row / 7:.2f},{row / 3:.2f}\n" for row in range(12))
    (tmp_path / "d.csv").write_text(f"patient,1,2\n{rows}")
    assert asked(tmp_path / "d.csv") == [None]
    assert asked(tmp_path / "d.csv", names=["id", "1", "2"]) == [None]
    assert asked(tmp_path / "d.csv", names=["id", "before", "after"]) == []
