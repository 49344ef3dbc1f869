import base64
import io

import numpy as np
import pytest
from PIL import Image

import influence_core as ic
import influence_ui
from influence_ui.theme import ACCENT
from tests.catalogue import packaged


@pytest.mark.parametrize(
    "kind", ["index", "approximations", "residuals", "effects", "eigenvalues", "influence_graph"]
)
def test_each_plot_is_a_valid_figure_with_data(kind):
    fit = ic.fit("Reaction ~ Days + (Days | Subject)", packaged("sleepstudy"))
    assert any(len(trace.x) > 1 for trace in influence_ui.plot(fit, kind=kind).data)


def test_a_crowded_plot_marks_and_labels_the_units_of_the_verdict():
    data = packaged("Exam")
    data.loc[7, ["normexam", "standLRT"]] = [-12, 12]
    fit = ic.fit("normexam ~ standLRT + (1 | school)", data)
    traces = influence_ui.plot(fit, "row").data
    points = [t for t in traces if t.customdata is not None]
    ranking = fit.review("row").deletion
    for symbol, marked in (("circle", ranking.matters), ("diamond-open", ranking.unusual)):
        own = (t for t in points if (t.marker.symbol, t.marker.color) == (symbol, ACCENT))
        assert {unit for t in own for unit in t.customdata} == set(ranking.table.unit[marked])
        assert marked[7]
    labels = {text for t in traces if t.textfont.shadow for text in t.text}
    assert labels >= {str(unit) for unit in ranking.table.unit[ranking.named]}
    assert sum(len(t.x) for t in points if t.mode == "markers") < fit.n / 2


def test_the_picture_of_a_crowd_shows_where_the_bulk_lies():
    fit = ic.fit("normexam ~ standLRT + sex + (standLRT | school)", packaged("Exam"))
    values = fit.local_influence("error_variance").table.h_max
    (image,) = influence_ui.plot(fit, "row", measures=["h_max"]).layout.images
    picture = Image.open(io.BytesIO(base64.b64decode(image.source.partition(",")[2])))
    paper = Image.new("RGBA", picture.size, "white")
    ink = 255.0 - np.asarray(Image.alpha_composite(paper, picture.convert("RGBA")).convert("L"))
    heights = image.y - image.sizey * (np.arange(len(ink)) + 0.5) / len(ink)
    darkest = heights[ink.mean(axis=1).argmax()]
    assert values.quantile(0.05) < darkest < values.quantile(0.6)
    assert ink[heights > values.quantile(0.95)].mean() < ink.mean(axis=1).max() / 20
