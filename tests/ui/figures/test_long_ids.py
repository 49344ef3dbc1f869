"""Different names stay different wherever they are shortened."""

from itertools import product

import numpy as np
import pytest

import influence_core as ic
from influence_ui.explore.table import Listing, column_definitions
from influence_ui.figures.index import index_plot
from influence_ui.figures.style import text_width
from influence_ui.shortening import shortened
from tests.catalogue import packaged

PATTERNS = [
    "Northern District General Hospital, ward {}",
    "Northern District General Hospital {} (teaching and research)",
    "{} Northern District General Hospital",
]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_short_name_keeps_what_tells_it_apart(pattern):
    names = [pattern.format(number) for number in range(300, 450)]
    for number, short in enumerate(shortened(names, 16), 300):
        assert str(number) in short and len(short) <= 20
    assert shortened(names[:1], 16, names) == shortened(names, 16)[:1]


@pytest.mark.parametrize("limit", [1, 8, 16])
def test_no_two_names_ever_look_alike(limit):
    parts = ["", " ", "…", "a" * 9, "a" * 9 + "b"]
    names = sorted({"".join(chosen) for chosen in product(parts, repeat=5)})
    short = shortened(names, limit)
    assert len(set(short)) == len(names)
    assert all(a == b for a, b in zip(names, short, strict=True) if len(a) <= limit)


@pytest.mark.parametrize("pattern", PATTERNS[:2])
def test_ticks_labels_and_cells_tell_long_ids_apart(pattern):
    data = packaged("sleepstudy")
    data["Subject"] = data.Subject.map(pattern.format)
    review = ic.fit("Reaction ~ Days + (Days | Subject)", data).review()
    figure = index_plot(review, ["cook_theta"], width=2400).figure()
    ticks = figure["layout"]["xaxis"]["ticktext"]
    (labels,) = (trace["text"] for trace in figure["data"] if trace.get("name") == "labels")
    assert len(set(ticks)) == len(ticks) >= 9
    assert any("332" in label for label in labels)
    narrow = index_plot(review, ["cook_theta"], width=376).figure()["layout"]["xaxis"]
    low, high = narrow["range"]
    centre = 58 + 304 * (narrow["tickvals"][-1] - low) / (high - low)
    assert centre + text_width(narrow["ticktext"][-1]) / 2 <= 376
    column = column_definitions(review.deletion)[0]
    records = Listing(review.deletion, np.arange(18)).records(1, None)
    for record, number in zip(records, packaged("sleepstudy").Subject.unique(), strict=True):
        assert str(number) in record[column["field"]]
        assert 7 * len(record[column["field"]]) < column["width"]
        assert record[column["tooltipField"]] == pattern.format(number)
