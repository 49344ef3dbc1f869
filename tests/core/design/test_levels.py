import numpy as np
import pandas as pd
import pytest

from influence_core.design import build_design, find_units, units_for
from influence_core.errors import DataError
from tests.catalogue import packaged


@pytest.fixture
def design():
    data = packaged("Pastes")[["strength", "batch", "cask"]]
    data.loc[1, "strength"] = np.nan
    data["row"] = ["s10", "s2", None] * 20
    data["shift: late"] = [1.0, 2.0] * 30
    return build_design("strength ~ (1 | batch/cask)", data)


@pytest.mark.parametrize(
    ("level", "name", "count", "first"),
    [
        (None, "batch", 10, ["A", "B"]),
        ("batch:cask", "batch:cask", 30, ["A:a", "A:b"]),
        ("batch : cask", "batch:cask", 30, ["A:a", "A:b"]),
        ("batch/cask", "batch:cask", 30, ["A:a", "A:b"]),
        ("cask:batch", "cask:batch", 30, ["a:A", "a:B"]),
        ("cask", "cask", 3, ["a", "b"]),
        ("row", "row", 59, [1, 3]),
        ("`row`", "`row`", 2, ["s2", "s10"]),
        ("shift: late", "shift: late", 2, ["1", "2"]),
    ],
)
def test_levels_by_name(design, level, name, count, first):
    units = units_for(design, level)
    assert (units.level, len(units), units.labels[:2].tolist()) == (name, count, first)
    assert np.array_equal(units_for(design, units.level).codes, units.codes)


def test_a_row_without_a_value_is_in_no_unit(design):
    assert units_for(design, "`row`").sizes.tolist() == [19, 20]


def test_an_unknown_level_gets_a_suggestion(design):
    with pytest.raises(DataError, match="Did you mean 'batch'"):
        units_for(design, "bach")


def test_labels_that_join_to_the_same_text_stay_two_groups():
    data = pd.DataFrame({"y": range(6), "a": ["p:q", "p"] * 3, "b": ["r", "q:r"] * 3})
    assert len(set(units_for(build_design("y ~ (1 | a:b)", data)).labels)) == 2


def test_units_are_found_by_number_or_text(design):
    assert find_units(units_for(design, "row"), [4, "1", 3.0, " 4"]).tolist() == [2, 0, 1]
    with pytest.raises(DataError, match="Row 2 is not in the model"):
        find_units(units_for(design, "row"), [2])
    with pytest.raises(DataError, match=r"batch has no unit 'a'.*'A'"):
        find_units(units_for(design), "a")


def test_units_merge_and_narrow(design):
    units = units_for(design)
    merged, narrowed = units.merged(np.array([0, 2])), units.take(np.array([2, 0]))
    assert (merged.labels.tolist(), merged.sizes.tolist()) == (["A, C"], [11])
    assert (narrowed.labels.tolist(), narrowed.sizes.tolist()) == (["C", "A"], [6, 5])
