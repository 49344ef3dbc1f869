"""What a person sees on the Explore page: sizes, colours, labels and links."""

import io
from itertools import combinations

import numpy as np
import pytest
from PIL import Image, ImageColor
from playwright.sync_api import expect

from influence_ui.theme import CATEGORIES, TYPE_I, TYPE_II
from tests.browser.harness import DESKTOP, attempts
from tests.browser.journeys import (
    INDEX,
    PAGE_SIGNS,
    choose,
    drag,
    finished_plots,
    go_to,
    measures,
    open_example,
    show_tab,
)
from tests.browser.pixels import expect_all_drawn
from tests.catalogue import packaged

PHONE = {"width": 390, "height": 844}
_BOXES = """nodes => nodes.filter((node) => node.textContent).map((node) => {
    const {left, top, right, bottom} = node.getBoundingClientRect();
    return [node.textContent, left, top, right, bottom];
})"""


def eventually(page, look, wanted):
    for _ in attempts(page, lambda: f"{look()} is not {wanted}"):
        if look() == wanted:
            return


def heights(page, plot=INDEX):
    areas = page.locator(f"{plot} .nsewdrag")
    return areas.evaluate_all("all => all.map((a) => Math.round(a.getBoundingClientRect().height))")


def shows(page, plot, *colours):
    """Whether each colour is on the screen in this data area."""
    box = page.locator(plot).bounding_box()
    pixels = np.asarray(Image.open(io.BytesIO(page.screenshot(clip=box))).convert("RGB"), int)
    gaps = (np.abs(pixels - ImageColor.getrgb(colour)).max(axis=2) for colour in colours)
    return [int((gap < 25).sum()) > 20 for gap in gaps]


def clashes(page):
    """Pairs of words in the index plots that overlap, and words that the edge cuts off."""
    words = ".textpoint text, .annotation-text, .legendtext, .xtick text, .xtitle"
    boxes = page.locator(INDEX).locator(words).evaluate_all(_BOXES)
    edge = page.locator(INDEX).bounding_box()
    cut = [b[0] for b in boxes if b[1] < edge["x"] - 1 or b[3] > edge["x"] + edge["width"] + 1]
    return cut + [
        (a[0], b[0])
        for a, b in combinations(boxes, 2)
        if min(a[3], b[3]) - max(a[1], b[1]) > 1 and min(a[4], b[4]) - max(a[2], b[2]) > 2
    ]


def unlabelled(page):
    """The units that the summary names and that have no label within a data area."""
    links = page.locator("#explore-summary .mention")
    named = set(links.evaluate_all("all => all.map((link) => link.dataset.label)"))
    assert named
    inside = page.locator(f"{INDEX} .textpoint text[style*='text-shadow']")
    return named - set(inside.all_text_contents())


def test_plots_are_tall_and_their_versions_can_be_told_apart_and_switched_off(page):
    open_example(page, "sleepstudy")
    eventually(page, lambda: [height >= 110 for height in heights(page)], [True] * 5)
    title = page.locator("#explore-title > *")
    assert title.evaluate_all("all => all.every((line) => line.scrollWidth <= line.clientWidth)")
    cook = f"{INDEX} .nsewdrag[data-subplot=xy2]"
    assert shows(page, cook, TYPE_I, TYPE_II) == [True, True]
    page.get_by_role("checkbox", name="type II").click()
    eventually(page, lambda: shows(page, cook, TYPE_I, TYPE_II), [True, False])
    page.get_by_role("button", name="Enlarge the plot: Leverage").click()
    eventually(page, lambda: heights(page)[:1] > [400], True)
    page.reload()
    finished_plots(page)
    expect(page.get_by_role("checkbox", name="type II")).not_to_be_checked()
    eventually(page, lambda: heights(page)[:1] > [400], True)
    page.go_back()
    eventually(page, lambda: max(heights(page), default=0) < 120, True)
    show_tab(page, "Approximations")
    details = page.locator("#explore-details")
    details.get_by_role("button", name="Enlarge the plot: Cook's distance, variances").click()
    eventually(page, lambda: [h > 500 for h in heights(page, "#explore-details")], [False, True])
    assert expect_all_drawn(page) == 2


def test_order_and_colour_are_followed_by_keys_lasso_and_downloads(page):
    open_example(page, "epilepsy")
    totals = packaged("epilepsy").groupby("patient").seizures.mean().sort_values(kind="stable")
    ids = [str(label) for label in totals.index]
    choose(page, "Colour by", "treated")
    leverage = f"{INDEX} .nsewdrag[data-subplot=xy]"
    eventually(page, lambda: shows(page, leverage, *CATEGORIES[:3]), [True, True, False])
    page.get_by_role("textbox", name="Order by").click()
    page.get_by_role("option", name="seizures", exact=True).click()
    expect(page.locator(f"{INDEX} .xtitle")).to_contain_text("by mean seizures")
    table = measures(page)
    assert list(table.unit.astype(str)) == ids
    page.locator("#explore-keys").focus()
    for label in ids[:2]:
        page.keyboard.press("ArrowRight")
        expect(page.locator("#explore-selected")).to_contain_text(label)
    left, right = len(ids) - 1.5, len(ids) + 0.5
    top = table.leverage.max() * 1.05
    drag(page, INDEX, [(left, -0.01), (left, top), (right, top), (right, -0.01)])
    first, second = sorted(ids[-2:])
    expect(page.locator("#explore-selected")).to_contain_text(f"{first} and {second}")


def test_named_units_are_links_with_labels_even_in_a_crowd(page):
    open_example(page, "exam")
    choose(page, "Level", "Rows")
    page.locator("#explore-table-title", has_text="4,059").wait_for()
    finished_plots(page)
    eventually(page, lambda: unlabelled(page), set())
    eventually(page, lambda: clashes(page), [])
    page.locator("#explore-tally").click()
    link = page.locator("#explore-summary .mention").first
    link.click()
    expect(page.locator("#explore-selected")).to_have_text(
        f"Row {link.get_attribute('data-label')}"
    )
    expect(page.locator("#explore-why")).to_contain_text("apart")
    estimates = page.locator("#explore-findings table")
    expect(estimates).to_be_in_viewport(ratio=1)
    assert estimates.bounding_box()["y"] + estimates.bounding_box()["height"] < DESKTOP["height"]


@pytest.mark.slow
def test_a_link_opened_on_a_phone_reaches_every_page(page):
    open_example(page, "sleepstudy")
    page.set_viewport_size(PHONE)
    page.reload()
    finished_plots(page)
    eventually(page, lambda: clashes(page), [])
    eventually(page, lambda: unlabelled(page), set())
    assert min(heights(page)) >= 110
    signs = PAGE_SIGNS | {"Explore": f"{INDEX} .annotation"}
    for name, sign in signs.items():
        page.evaluate("scrollTo(0, 0)")
        expect(page.locator(".nav-link", has_text=name)).to_be_in_viewport(ratio=0.99)
        go_to(page, name)
        page.locator(sign).first.wait_for()
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], name
