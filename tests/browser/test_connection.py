"""A failed request is said, and the page recovers. tests/deployment has real outages."""

import pytest
from playwright.sync_api import expect

from tests.browser.harness import accessibility_faults, watched_page
from tests.browser.journeys import finished_plots, go_to, open_example
from tests.catalogue import data_file

CALLBACKS = "**/_dash-update-component*"
LOST = "The server cannot be reached."


def expect_notice(page, text):
    notice = page.locator("#connection :is([role=status], [role=alert]) > .notice", has_text=text)
    expect(notice).to_be_in_viewport(ratio=1)
    return notice


def forgive_failed_requests(page):
    """Chromium and Dash log each. Errors of scripts still count."""
    page.faults[:] = [fault for fault in page.faults if not fault.startswith("console:")]


@pytest.fixture
def page(page):
    yield page
    page.context.set_offline(False)
    page.unroute_all(behavior="ignoreErrors")
    forgive_failed_requests(page)


def test_a_lost_network_and_a_failed_callback_are_said(page):
    page.set_viewport_size({"width": 800, "height": 250})
    page.goto("/model")
    page.locator(".empty-page").wait_for()
    page.context.set_offline(True)
    go_to(page, "Data")
    page.mouse.wheel(0, 500)
    expect_notice(page, LOST)
    assert page.evaluate("scrollY") > 0
    page.context.set_offline(False)
    expect_notice(page, "Connected again.")
    page.locator("#data-drop").wait_for()

    # The file arrives, but its answer is lost.
    page.route("**/uploads?*", lambda route: (route.fetch(), route.abort()), times=1)
    page.locator("#data-pasted").evaluate("box => box.value = 'g,y\\na,1\\nb,2\\n'")
    page.locator("#data-paste").dispatch_event("click")
    page.locator("#data-columns .ag-row").first.wait_for()
    page.goto("/")
    expect(page.locator(".recent-entry")).to_have_count(1)

    # The server does not know this callback, so it raises an exception.
    sent = []

    def spoil(route):
        if route.request.post_data_json["output"] != "page.children":
            return route.continue_()
        sent.append(route.request)
        return route.continue_(post_data={"output": "absent.children"})

    page.route(CALLBACKS, spoil)
    go_to(page, "Methods")
    expect_notice(page, "an error that it did not expect")
    page.unroute(CALLBACKS)
    go_to(page, "Data")
    expect(page.locator("#connection")).to_have_text("")
    assert len(sent) == 1


@pytest.mark.slow
def test_other_failures(browser, server):
    """In a new profile, which has yet to load the scripts of plots and grids."""
    with watched_page(browser, server) as page:
        page.goto("/")
        page.locator("#data-drop").wait_for()
        page.route("**/uploads?*", lambda route: route.fulfill(status=413, body="<p>"), times=1)
        page.set_input_files("#data-file", data_file("sleepstudy"))
        expect(page.locator("#data-refusal")).to_contain_text("too large for this server")

        for script in ("**/plotly*.js*", "**/async-graph*", "**/async-community*"):
            page.route(script, lambda route: route.abort(), times=1)
        open_example(page, "sleepstudy")

        # The proxy gives up on one request each time, although the server runs.
        sent = []

        def time_out(route):
            if route.request.post_data_json["output"] != "page.children":
                return route.continue_()
            sent.append(route.request)
            return route.fulfill(status=504)

        page.route(CALLBACKS, time_out)
        go_to(page, "Model")
        notice = expect_notice(page, "no answer to it in several tries")
        assert len(sent) == 5 and accessibility_faults(page) == []
        notice.get_by_role("button", name="Dismiss").click()
        expect(notice).to_have_count(0)
        page.unroute(CALLBACKS)

        # A proxy's own sign-in ends.
        page.route("**/*", lambda route: route.fulfill(status=302, headers={"Location": "/in"}))
        go_to(page, "Methods")
        expect(expect_notice(page, "sign-in has ended").get_by_role("link")).to_have_attribute(
            "href", page.url
        )
        page.unroute("**/*")
        page.locator(".methods-formula").first.wait_for()

        # The connection dies without an error: nothing is answered, not even later.
        page.clock.install()
        dead = [True]
        page.route("**/*", lambda route: None if dead else route.continue_())
        with page.expect_request(CALLBACKS):
            go_to(page, "Explore")
        page.clock.fast_forward(10_000)
        expect_notice(page, LOST)
        dead.clear()
        finished_plots(page)
        forgive_failed_requests(page)
        assert page.faults == []
