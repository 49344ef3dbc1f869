"""Model matrices against R's, as stored by reference/generate.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from influence_core.design import build_design

REFERENCE = Path(__file__).parent / "reference"
CASES = json.loads((REFERENCE / "matrices.json").read_text())
DATA = pd.read_csv(REFERENCE / "data.csv")


def assert_same_columns(matrix, names, rows, expected):
    expected = dict(expected)
    assert list(names) == list(expected)
    found = np.cos(rows**2.0) @ matrix
    np.testing.assert_allclose(found, list(expected.values()), rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["formula"])
def test_columns_are_those_of_r(case):
    design = build_design(case["formula"], DATA)
    assert design.dropped.tolist() == case["dropped"]
    assert_same_columns(design.x, design.x_names, design.rows, case["x"])
    assert np.cos(design.rows**2.0) @ design.offset == pytest.approx(case["offset"], rel=1e-10)
    expected = sorted(case["random"], key=lambda term: -term["groups"])
    for term, wanted in zip(design.terms, expected, strict=True):
        assert len(term.grouping.labels) == wanted["groups"]
        assert_same_columns(term.z, term.names, design.rows, wanted["z"])


def test_a_level_and_a_column_that_spell_the_same_name_are_told_apart():
    data = DATA.assign(bM=DATA["x"])
    assert build_design("y ~ b + bM", data).x_names == ("(Intercept)", "bM", "bM.1")
