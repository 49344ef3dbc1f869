from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import influence_core as ic
from influence_core.design.units import Units
from influence_core.diagnostics.flags import judge
from influence_ui.figures.index import index_figure, index_plot
from influence_ui.figures.labels import Labelled, id_labels
from influence_ui.figures.points import RING, Cloud, Frame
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
        gap = np.hypot(max(left - 10, 10 - left - size, 0), max(abs(y - 10) - 7, 0))
        assert gap > RING / 2 + 2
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


def test_a_named_unit_without_a_distance_is_labelled_elsewhere():
    review = ic.fit("Reaction ~ Days + (1 | Subject)", packaged("sleepstudy")).review()
    table = review.deletion.measures.copy()
    table.loc[4, table.filter(like="cook_beta").columns] = np.nan
    keys = ["leverage", "cook_beta"]
    ranking = replace(review.deletion, measures=table, verdicts=judge(table, keys))
    vars(ranking)["named"] = np.arange(18)
    shown = replace(review, deletion=ranking, local=None)
    figure = index_plot(shown, keys, width=280).figure()
    labels = {text for t in figure["data"] if t.get("name") == "labels" for text in t["text"]}
    assert labels == set(table.unit.astype(str))
