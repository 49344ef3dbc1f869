"""An index plot's line agrees with its labels, and a zoom shows what was asked for."""

import numpy as np
import pytest

import influence_core as ic
from influence_core.examples import EXAMPLES
from influence_ui.figures.index import index_plot
from influence_ui.figures.scatter import residual_plot
from tests.catalogue import packaged

KEYS = ["leverage", "cook_beta", "cook_theta", "m0"]


@pytest.fixture(scope="module")
def exam():
    return ic.fit(EXAMPLES["exam"].formula, packaged("Exam"))


@pytest.fixture(scope="module")
def rows(exam):
    return exam.review("row")


def labels_of(figure):
    ids = (t for t in figure["data"] if t.get("name") == "labels" and "shadow" in t["textfont"])
    return {text for trace in ids for text in trace["text"]}


def above(review, key, figure):
    """The ids of the units above the figure's only line, the highest first."""
    (line,) = figure["layout"]["shapes"]
    table = review.deletion.measures
    values = table[key if key in table else f"{key}_actual"].set_axis(table.unit.astype(str))
    return list(values[values > line["y0"]].sort_values(ascending=False).index)


@pytest.mark.parametrize("width", [376, 800])
def test_every_school_above_a_line_is_labelled(exam, width):
    review, found = exam.review("school"), {}
    for key in KEYS:
        figure = index_plot(review, [key], width=width).figure()
        found[key] = above(review, key, figure)
        assert set(found[key]) <= labels_of(figure)
    assert "14" in found["leverage"] and "53" in found["cook_theta"]


def test_cooks_distance_has_one_cutoff():
    review = ic.fit(EXAMPLES["epilepsy"].formula, packaged("epilepsy"), family="poisson").review()
    assert review.deletion.verdicts["cook_beta"].cutoff != 1 and review.matters
    figure = index_plot(review, ["cook_beta"]).figure()
    assert set(above(review, "cook_beta", figure)) == set(review.matters) <= labels_of(figure)
    assert "rule of thumb" not in str(figure["layout"]["annotations"])


@pytest.mark.parametrize("key", KEYS)
def test_a_crowd_above_a_line_is_counted_and_its_highest_are_labelled(rows, key):
    figure = index_plot(rows, [key]).figure()
    beyond = above(rows, key, figure)
    assert f"{len(beyond)} beyond in all" in str(figure["layout"]["annotations"])
    assert set(beyond[:5]) <= labels_of(figure)
    assert len(labels_of(figure)) <= 5 + len(rows.deletion.named)


def test_a_zoom_fits_the_heights_and_labels_what_is_above_the_line(rows):
    plot = index_plot(rows, ["cook_theta"])
    table = rows.deletion.measures.set_index("unit").filter(like="cook_theta")
    for first in range(1, 4000, 500):
        figure = plot.zoomed({"x": (first - 0.5, first + 60.5)}).figure()
        bottom, top = figure["layout"]["yaxis"]["range"]
        assert 0.4 < (table.loc[first : first + 60].to_numpy().max() - bottom) / (top - bottom) < 1
        seen = {row for row in above(rows, "cook_theta", figure) if 0 <= int(row) - first <= 60}
        assert seen <= labels_of(figure)


def test_a_zoom_follows_a_selection_that_it_would_hide(rows):
    plot, zoom, numbers = index_plot(rows, KEYS), {"x": (100.0, 200.0)}, np.arange(1, 4060)
    assert plot.revealing(zoom, np.isin(numbers, [150, 3000])) == zoom
    assert plot.revealing(zoom, numbers == 3000) == {"x": (2950, 3050)}
    assert plot.revealing(zoom, np.isin(numbers, [1000, 3000])) == {}
    for shown in (plot, residual_plot(rows.deletion)):
        zoom = zoom if shown is plot else {"x": (0.0, 1e-4), "y": (-0.1, 0.1)}
        assert not any(ring["x"] for ring in shown.zoomed(zoom).rings(numbers == 4059))
        moved = shown.zoomed(shown.revealing(zoom, numbers == 4059))
        assert all(ring["customdata"] == [4059] for ring in moved.rings(numbers == 4059))
