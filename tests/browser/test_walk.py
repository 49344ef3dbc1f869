"""Every example, level, tab and page, and the report: a person can see each plot's points."""

import os
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import influence_core as ic
from influence_core.design.wording import plural
from influence_core.examples import EXAMPLES
from tests.browser.harness import ROOT, TABLET, screenshot, stalled_workers, watched_page
from tests.browser.journeys import (
    INDEX,
    PAGE_SIGNS,
    choose,
    finished_plots,
    fit,
    go_to,
    open_example,
    save,
    show_tab,
    upload,
)
from tests.browser.pixels import expect_all_drawn, expect_drawn

HAS_WEBGL = "!!document.createElement('canvas').getContext('webgl')"
PICTURES = os.environ.get("WALK_PICTURES")  # a folder that gets a screenshot of every stop
# Every example is seen at every level. To save time, the other tabs and pages are seen once for
# each kind of model and once for a crowd, and most examples lack WebGL. WALK_ALL=1 omits nothing.
EVERYTHING = bool(os.environ.get("WALK_ALL"))
TABS_AT = {
    "sleepstudy": "Subject",
    "exam": "row",
    "cbpp": "herd",
    "creatinine": "row",
    "simulated": "clinic",
}
PAGES_OF = ("exam", "creatinine")  # test_conclusions.py and test_explore.py take sleepstudy there
EVERY_DAY = ("sleepstudy", "bcg")  # the other walks are slow tests
WALKS = [
    pytest.param(key, webgl, marks=[] if key in EVERY_DAY else [pytest.mark.slow])
    for webgl in (False, True)
    for key in EXAMPLES
    if EVERYTHING or webgl == (key in ("radon", "cbpp"))
]
DETAILS = {
    "Approximations": "On the diagonal",
    "Scatter plots": "Residual against|Random effects",
    "Model check": "Residuals against fitted",
    "Local influence": "Eigenvalues|No local",
}


def known_point(fitted, level):
    """Where the library puts the highest unit of the first plot."""
    table, first = fitted.deletion(level), fitted.model.main_panels()[0]
    values = table[first if first in table else f"{first}_actual"]
    top = int(np.nanargmax(values))
    return "xy", int(table.unit[top]) if level == "row" else top + 1, float(values[top])


def look(page, name, least=0):
    expect(page.locator(".progress:visible")).to_have_count(0)
    expect(page.locator(".notice-error:visible")).to_have_count(0)
    text = page.locator("main").inner_text()
    assert not re.search(r"\b(cook|d|leverage|residual)_[a-z]|\bnan\b|WebGL", text)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    if least:
        page.locator("main .js-plotly-plot:visible").nth(least - 1).wait_for()
    expect_all_drawn(page)
    if PICTURES:
        screenshot(page, Path(PICTURES, re.sub(r"\W+", "-", name) + ".png"))


def walk_index(page, name, level, known):
    show_tab(page, "Index plots")
    choose(page, "Level", "Rows" if level == "row" else level)
    expect(page.locator("#explore-table-title")).to_contain_text(plural(level))
    finished_plots(page)
    page.locator("#explore-table .ag-row [col-id=unit]").first.click()
    page.locator("#explore-findings table").first.wait_for()
    assert expect_drawn(page, page.locator(f"{INDEX} .js-plotly-plot"), [known]) >= 3
    look(page, f"{name} index", least=2)


def enter_tab(page, tab):
    """Its content can arrive while the last tab's plots are still on view."""
    before = re.search(r"tab-\w+", page.locator(".explore").get_attribute("class"))[0]
    show_tab(page, tab)
    expect(page.locator(f".explore.{before}")).to_have_count(0)


def walk_tabs(page, name):
    for tab, sign in DETAILS.items():
        enter_tab(page, tab)
        expect(page.locator("#explore-details")).to_contain_text(re.compile(sign))
        look(page, f"{name} {tab}")
    for tab, sign in (("Cutoffs", "#explore-details .empty"), ("Table", ".tab-table .ag-row")):
        enter_tab(page, tab)
        page.locator(sign).first.wait_for()
        look(page, f"{name} {tab}")


def walk_pages(page, name, folder):
    for title, sign in PAGE_SIGNS.items():
        go_to(page, title)
        page.locator(sign).first.wait_for()
        look(page, f"{name} {title}", least=int(title == "Conclusions"))
    report = save(page, "Report", folder / "report.html").as_uri()
    with watched_page(page.context.browser, report) as offline:
        offline.goto(report)
        assert expect_all_drawn(offline) >= 2
        if PICTURES:
            screenshot(offline, Path(PICTURES, f"{name}-report.png"), full_page=True)
    assert offline.faults == []


@pytest.mark.parametrize(("key", "webgl"), WALKS)
def test_every_plot_of_an_example_can_be_seen(request, key, webgl, tmp_path):
    example, name = EXAMPLES[key], key if webgl else f"{key}-no-webgl"
    data = ic.read_table(example.path, model=example.model)
    fitted = ic.fit(example.formula, data, **example.options)
    page = request.getfixturevalue("page" if webgl else "page_without_webgl")
    if list(EXAMPLES).index(key) % 2 != webgl:
        page.set_viewport_size(TABLET)
    open_example(page, key)
    assert page.evaluate(HAS_WEBGL) is webgl
    for level in [*fitted.levels, "row"]:
        walk_index(page, f"{name} {level}", level, known_point(fitted, level))
        if EVERYTHING or TABS_AT.get(key) == level:
            walk_tabs(page, f"{name} {level}")
    if EVERYTHING or key in PAGES_OF:
        walk_pages(page, name, tmp_path)


@pytest.mark.slow
def test_a_stata_file_leads_to_five_drawn_plots(page):
    upload(page, ROOT / "tests/core/tables/samples/faults/int_na.dta")
    fit(page, "Reaction ~ Days + (1 | Subject)")
    for level, title in (("Subject", "18 subjects"), ("Rows", "179 rows")):
        choose(page, "Level", level)
        expect(page.locator("#explore-table-title")).to_contain_text(title, ignore_case=True)
        finished_plots(page)
        assert expect_drawn(page, page.locator(f"{INDEX} .js-plotly-plot")) == 5


@pytest.mark.slow
def test_plots_that_are_on_their_way_keep_their_places(page):
    upload(page, EXAMPLES["sleepstudy"].path)
    fit(page, "Reaction ~ 1 + (Days | Subject)")
    finished_plots(page)
    with stalled_workers():
        choose(page, "Level", "Rows")
        expect(page.locator(INDEX).get_by_text("Computing…")).to_have_count(5)
        boxes = [words.bounding_box() for words in page.locator(f"{INDEX} .annotation").all()]
    boxes.sort(key=lambda box: box["y"])
    assert all(a["y"] + a["height"] <= b["y"] for a, b in pairwise(boxes))
