"""No event may be lost when the server's answers come slowly."""

from contextlib import ExitStack, contextmanager

import pytest
from playwright.sync_api import expect

from tests.browser.harness import stalled_workers
from tests.browser.journeys import choose, expect_ringed, go_to, open_example

pytestmark = pytest.mark.slow


@contextmanager
def answers_delayed(page, seconds):
    session = page.context.new_cdp_session(page)
    session.send("Network.enable")
    unlimited = {"offline": False, "downloadThroughput": -1, "uploadThroughput": -1}
    session.send("Network.emulateNetworkConditions", unlimited | {"latency": seconds * 1000})
    try:
        yield
    finally:
        session.detach()


def test_a_selection_follows_the_level_while_its_refit_is_polled(page):
    open_example(page, "sleepstudy")
    with stalled_workers():
        page.locator("#explore-search").fill("310, 330")
        page.keyboard.press("Enter")
        page.locator("#explore-findings .progress").wait_for()
        # Longer than the pause between polls, so a free-running poll would displace every answer.
        delay = ExitStack()
        delay.enter_context(answers_delayed(page, 1.3))
    with delay:
        choose(page, "Level", "Rows")
        expect_ringed(page, range(21, 41))
        expect(page.locator("#explore-findings table").first).to_be_visible()


def test_the_report_arrives(page):
    open_example(page, "sleepstudy")
    go_to(page, "Conclusions")
    choose(page, "Confidence", "90%")
    expect(page.locator("#conclusions-finding")).to_contain_text("90% interval")
    with answers_delayed(page, 0.7), page.expect_download() as started:
        page.get_by_role("button", name="Report").click()
    assert "90% interval" in started.value.path().read_text("utf-8")
