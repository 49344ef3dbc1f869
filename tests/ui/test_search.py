"""What typing in Explore's search box selects."""

import numpy as np
import pytest

from influence_core.design.units import Units
from influence_core.errors import DataError
from influence_ui.address import Selection
from influence_ui.explore.selection import search

LEVELS = {
    "lea:school": ["3:43", "43:500", "43:501", "44:501", "45:5000"],
    "lea": ["3", "43", "44", "45"],
    "row": [1, 2, 500],
}


def levels(first):
    return [
        Units(name, np.arange(len(LEVELS[name])), np.array(LEVELS[name], dtype=object))
        for name in dict.fromkeys([first, *LEVELS])
    ]


@pytest.mark.parametrize(
    ("shown", "text", "level", "labels"),
    [
        ("lea:school", "500", "lea:school", ["43:500"]),
        ("lea:school", "43", "lea:school", ["3:43"]),
        ("lea:school", "500, 44:501", "lea:school", ["43:500", "44:501"]),
        ("lea:school", "lea 43", "lea", ["43"]),
        ("lea", "43", "lea", ["43"]),
        ("lea", "500", "lea:school", ["43:500"]),
        ("row", "500", "row", ["500"]),
        ("row", "School 500", "lea:school", ["43:500"]),
    ],
)
def test_a_part_finds_a_compound_id(shown, text, level, labels):
    assert search(text, levels(shown)) == Selection.of(level, labels)


@pytest.mark.parametrize(
    ("text", "message"),
    [("501", "Several ids match: 43:501 and 44:501"), ("50", "no unit"), ("school 45", "no unit")],
)
def test_a_part_that_names_no_single_unit_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        search(text, levels("lea:school"))
