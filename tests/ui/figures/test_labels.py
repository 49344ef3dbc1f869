from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import influence_core as ic
from influence_core.design.units import Units
from influence_core.diagnostics.flags import judge
from influence_ui.figures.index import index_figure
from influence_ui.figures.labels import Labelled, id_labels
from influence_ui.figures.points import Cloud, Frame
from influence_ui.figures.style import text_width
from tests.catalogue import packaged


@pytest.mark.parametrize("width", [208, 760])
def test_required_labels_of_one_pile_are_all_placed_apart(width):
    names = np.array([f"ward {i}" for i in range(14)], dtype=object)
    frame, same = Frame((0, width), (0, 112), width, 112), np.full(14, 10.0)
    cloud = Cloud(Units("ward", np.arange(14), names), same, same, frame, "")
    leaders, labels = id_labels(Labelled(cloud, np.arange(14), 14))
    assert labels["text"] == list(names)
    assert leaders["x"].count(None) >= 11
    boxes = []
    for x, y, text, side in zip(
        *(labels[k] for k in ("x", "y", "text", "textposition")), strict=True
    ):
        size = text_width(text)
        left = x - size * {"middle right": 0, "middle center": 0.5, "middle left": 1}[side]
        assert 0 <= left <= width - size
        boxes.append((left, left + size, y))
    assert all(
        a[1] < b[0] or b[1] < a[0] or abs(a[2] - b[2]) > 13 for a, b in combinations(boxes, 2)
    )


def test_an_infinite_distance_is_drawn_at_the_top_edge():
    review = ic.fit("Reaction ~ Days + (1 | Subject)", packaged("sleepstudy")).review()
    table = review.deletion.measures.copy()
    table.loc[4, "cook_beta_actual"] = np.inf
    ranking = replace(review.deletion, measures=table, verdicts=judge(table, ["cook_beta"]))
    figure = index_figure(replace(review, deletion=ranking, local=None), ["cook_beta"])
    (own,) = (t for t in figure["data"] if "∞" in t.get("hovertemplate", ""))
    bottom, top = figure["layout"]["yaxis"]["range"]
    assert own["customdata"] == [table.unit[4]]
    assert 0.9 < (own["y"][0] - bottom) / (top - bottom) < 1
    assert "infinite" in [trace.get("name") for trace in figure["data"]]
