"""Keys, zooms and fingers on the plots, and links into the Methods page."""

import re

import pytest
from playwright.sync_api import expect

from tests.browser.harness import attempts, click_point, point_position
from tests.browser.journeys import INDEX, drag, expect_ringed, open_example
from tests.catalogue import packaged

SUBJECTS = packaged("sleepstudy").Subject.unique().tolist()
RANGE = "(plot, axis) => plot._fullLayout[axis].range"
CALLBACKS = re.compile("_dash-update-component")


def is_step(request):
    return '"kind":"step"' in (request.post_data or "")


@pytest.mark.slow
def test_keys_follow_a_click_and_a_zoom_follows_the_selection(page):
    open_example(page, "sleepstudy")
    plot, selected = page.locator(f"{INDEX} .js-plotly-plot"), page.locator("#explore-selected")
    click_point(page, INDEX, 6, 5.465, "xy3")
    for key in ["ArrowRight"] * 7 + ["ArrowLeft"] * 2:
        page.keyboard.press(key)
    expect(selected).to_have_text(f"Subject {SUBJECTS[5 + 7 - 2]}")

    page.locator(f'{INDEX} .modebar-btn[data-val="zoom"]').click()
    drag(page, INDEX, [(11.5, 2), (16.5, 2)], "xy3")
    for _ in attempts(page, lambda: "The heights still make room for subject 332"):
        if plot.evaluate(RANGE, "yaxis3")[1] < 1:
            break
    page.locator("#explore-search").fill("308")
    page.keyboard.press("Enter")
    expect_ringed(page, [308])
    left, right = plot.evaluate(RANGE, "xaxis")
    assert right - left == pytest.approx(5, abs=0.1)
    page.locator("#explore-keys").focus()
    for _ in range(9):
        page.keyboard.press("ArrowRight")
    expect_ringed(page, [SUBJECTS[9]])
    page.locator(f'{INDEX} .modebar-btn[data-val="reset"]').click()
    for _ in attempts(page, lambda: "The zoom was not undone"):
        if plot.evaluate(RANGE, "xaxis")[0] < 1 and plot.evaluate(RANGE, "xaxis")[1] > 18:
            break

    # The answer to a step is held back until Escape has cleared the selection.
    held = []
    page.route(CALLBACKS, lambda r: held.append(r) if is_step(r.request) else r.continue_())
    page.locator("#explore-keys").press("ArrowRight")
    for _ in attempts(page, lambda: "No step was sent"):
        if held:
            break
    page.keyboard.press("Escape")
    expect_ringed(page, [])
    with page.expect_response(lambda response: is_step(response.request)):
        held[0].continue_()
    page.unroute(CALLBACKS)
    page.wait_for_timeout(300)
    assert "select=" not in page.url

    page.locator("#explore-search").fill("row 57")
    page.locator("#explore-search").press("Enter")
    key = page.locator("#explore-profile .legendtext")
    expect(key).to_have_text(["its fit", "predicted for one like it", "fit of Subject 332"])


@pytest.fixture
def finger(page):
    """Makes the page a phone's, and gives a function that moves a finger through some points."""
    session = page.context.new_cdp_session(page)
    session.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    page.set_viewport_size({"width": 390, "height": 844})

    def touch(*points):
        for i, (x, y) in enumerate(points):
            event = {"type": "touchMove" if i else "touchStart", "touchPoints": [{"x": x, "y": y}]}
            session.send("Input.dispatchTouchEvent", event)
        if len(points) > 1:
            page.wait_for_timeout(200)  # at rest, so that the page does not glide on
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    yield touch
    session.send("Emulation.setTouchEmulationEnabled", {"enabled": False})
    session.detach()


def test_a_tap_shows_the_inspector_and_a_swipe_scrolls(page, finger):
    open_example(page, "sleepstudy")
    selected = page.locator("#explore-selected")
    finger(point_position(page, INDEX, 6, 5.465, "xy3"))
    expect(selected).to_have_text("Subject 332")
    expect(selected).to_be_in_viewport()

    x, y = point_position(page, INDEX, 12, 2, "xy3")
    before = page.evaluate("scrollY")
    finger(*((x, y + 20 * i) for i in range(11)))
    assert page.evaluate("scrollY") < before - 100
    expect_ringed(page, [332])

    page.evaluate("scrollTo(0, 0)")
    tool = page.locator(f'{INDEX} .modebar-btn[data-val="lasso"]')
    tool.scroll_into_view_if_needed()
    box = tool.bounding_box()
    finger((box["x"] + box["width"] / 2, box["y"] + box["height"] / 2))
    corners = [(1.5, 0.01), (1.5, 0.06), (3.5, 0.06), (3.5, 0.01)]
    finger(*[point_position(page, INDEX, *corner) for corner in corners])
    expect(selected).to_have_text("Subjects 309 and 310")
    expect(selected).to_be_in_viewport()


def test_a_link_opens_the_methods_page_at_its_section(page):
    page.goto("/methods#notation")
    page.locator("#notation svg").last.wait_for()
    expect(page.locator("#notation h2")).to_be_in_viewport()
    page.get_by_role("link", name="Model check").click()
    expect(page.locator("#model-check h2")).to_be_in_viewport()
