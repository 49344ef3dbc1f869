"""Plots of more points than can be drawn one by one, in a browser without WebGL."""

import io
import re

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import influence_core as ic
from influence_core.examples import EXAMPLES
from tests.browser.harness import attempts, click_point
from tests.browser.journeys import (
    INDEX,
    choose,
    download,
    drag,
    finished_plots,
    go_to,
    open_example,
    traces,
)
from tests.browser.pixels import expect_drawn
from tests.catalogue import packaged


@pytest.fixture(scope="module")
def pupils():
    return ic.fit(EXAMPLES["exam"].formula, packaged("Exam")).deletion("row").set_index("unit")


@pytest.fixture
def page(page_without_webgl):
    page = page_without_webgl
    open_example(page, "exam")
    choose(page, "Level", "Rows")
    page.locator("#explore-table-title", has_text="4,059").wait_for()
    finished_plots(page)
    return page


def marked_rows(page, plot, y_axis="y"):
    """The rows that have a mark of their own."""
    own = (t for t in traces(page, plot) if t["mode"] == "markers" and t.get("yaxis") == y_axis)
    return {row for trace in own for row in trace.get("customdata", ())}


def zoom(page, plot, corners):
    page.locator(f"{plot} .nsewdrag").first.hover()
    page.locator(f'{plot} .modebar-btn[data-val="zoom"]').click()
    drag(page, plot, corners)


def expect_marks(page, plot, rows):
    for _ in attempts(
        page, lambda: f"{plot} lacks marks for {set(rows) - marked_rows(page, plot)}"
    ):
        if set(rows) <= marked_rows(page, plot):
            break


def test_a_point_of_the_bulk_can_be_clicked_and_lassoed(page, pupils):
    leverage = pupils.leverage
    typical = (leverage - leverage.median()).abs().idxmin()
    assert typical not in marked_rows(page, INDEX)
    click_point(page, INDEX, int(typical), leverage[typical])
    expect(page.locator("#explore-selected")).to_contain_text("Row")
    row = int(page.locator("#explore-selected").inner_text().split()[1])
    assert abs(row - typical) < 50
    assert leverage[row] == pytest.approx(leverage[typical], abs=2e-4)

    drag(page, INDEX, [(1000, -1e-4), (1000, 0.0023), (3000, 0.0023), (3000, -1e-4)])
    expect(page.locator("#explore-selected")).to_have_text(re.compile(r"[\d,]+ rows"))
    count = int(re.sub(r"\D", "", page.locator("#explore-selected").inner_text()))
    assert count == pytest.approx(2000, abs=15)  # a pixel is some six rows wide


def test_a_zoom_brings_the_points_back(page, pupils):
    zoom(page, INDEX, [(1000, 0.001), (1400, 0.001)])
    expect_marks(page, INDEX, range(1020, 1380))
    plot = page.locator(f"{INDEX} .js-plotly-plot")
    assert expect_drawn(page, plot, [("xy", 1200, pupils.leverage[1200])]) == 5
    page.locator(f'{INDEX} .modebar-btn[data-val="reset"]').click()
    expect(plot.locator("image")).to_have_count(5)

    page.get_by_text("Scatter plots", exact=True).click()
    scatter = "#explore-details .exhibit:first-child"
    zoom(page, scatter, [(0.0006, -1), (0.001, 1)])
    inside = pupils.leverage.between(0.00062, 0.00098) & (pupils.residual.abs() < 0.9)
    expect_marks(page, scatter, pupils.index[inside])

    go_to(page, "Conclusions")
    page.locator("#conclusions-plot image").wait_for()
    zoom(page, "#conclusions-plot", [(1000, 0.553), (1400, 0.553)])
    expect_marks(page, "#conclusions-plot", range(1020, 1380))


def test_downloaded_pictures_hold_the_bulk(page):
    assert download(page, "Plots (SVG)").read_text("utf-8").count("data:image/png") == 5
    grey = np.asarray(
        Image.open(io.BytesIO(download(page, "Plots (PNG)").read_bytes())).convert("L")
    )
    # Each of the last four plots has its bulk in a dark line along zero, which no axis or text is.
    dark = (grey < 110).mean(axis=1) > 0.5
    assert np.count_nonzero(dark[1:] & ~dark[:-1]) >= 4
