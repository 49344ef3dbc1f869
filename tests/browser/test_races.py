"""Input that meets an answer of the server, which the test holds back until it has acted."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.browser.harness import attempts, stalled_workers
from tests.browser.journeys import (
    PAGE_SIGNS,
    choose,
    finished_plots,
    fit,
    go_to,
    open_example,
    upload,
)
from tests.catalogue import packaged

pytestmark = pytest.mark.slow

FORMULA, SLOPES = "#model-formula", "Reaction ~ Days + (Days | Subject)"
JOBS = '"output":"..explore-state.data'  # Explore's poll

_KEEP = """(text) => {
    const send = window.fetch;
    const gate = new Promise((open) => (window.release = () => open((window.fetch = send))));
    window.kept = 0;
    window.fetch = async (url, options) => {
        const answer = await send(url, options);
        if (options?.body?.includes?.(text)) await (window.kept++, gate);
        return answer;
    };
}"""


@contextmanager
def held(page, text):
    """Holds the answers to requests with this text. Yields a function that waits for some."""

    def arrived(count=1):
        for _ in attempts(page, lambda: f"Fewer than {count} requests contain {text}"):
            if page.evaluate("window.kept") >= count:
                return

    page.evaluate(_KEEP, text)
    yield arrived
    page.evaluate("() => void release()")


def model_page(page):
    open_example(page, "sleepstudy")
    go_to(page, "Model")
    expect(page.locator(FORMULA)).to_have_value(SLOPES)
    page.locator("#model-results table").first.wait_for()
    return page.locator(FORMULA)


def test_choices_on_explore_outlast_an_answer_that_was_on_its_way(page):
    open_example(page, "sleepstudy")
    level = page.get_by_role("textbox", name="Level")
    with held(page, JOBS) as arrived:
        choose(page, "Order by", "value")
        arrived()
        choose(page, "Level", "Rows")
    page.wait_for_url("**level=row**")
    expect(page.locator("#explore-table-title")).to_contain_text("180")
    expect(level).to_have_value("Rows")

    with held(page, JOBS) as arrived:
        choose(page, "Level", "Subject")
        arrived()
        page.go_back()
        arrived(2)
    expect(level).to_have_value("Rows")

    with held(page, JOBS):
        choose(page, "Level", "Subject")
        page.locator(".explore-body[data-outdated]").wait_for()
        page.get_by_role("button", name="Download", exact=True).click()
        expect(page.get_by_role("menuitem", name="Plots (SVG)")).to_be_disabled()
    expect(page.get_by_role("menuitem", name="Plots (SVG)")).to_be_enabled()


def test_cancel_counts_although_it_coincides_with_a_poll(page, tmp_path):
    # Rows that no other test has, so that no result is in the cache.
    packaged("sleepstudy").iloc[3:].to_csv(tmp_path / "sleep.csv", index=False)
    upload(page, tmp_path / "sleep.csv")
    fit(page, "Reaction ~ Days + (1 | Subject)")
    finished_plots(page)
    page.goto(f"{page.url}&replicates=999")
    finished_plots(page)
    with stalled_workers():
        page.get_by_role("button", name="Run the thorough check").first.click()
        page.locator("#explore-jobs").get_by_role("button", name="Cancel").wait_for()
        page.evaluate("""() => {
            dash_clientside.set_props("explore-poll", { n_intervals: 1000 });
            document.querySelector("#explore-jobs button").click();
        }""")
        page.wait_for_url(lambda url: "calibrate=" not in url)
    expect(page.locator("#explore-jobs")).to_be_empty()

    go_to(page, "Conclusions")
    page.locator(PAGE_SIGNS["Conclusions"]).first.wait_for()
    overview = page.locator("#conclusions-overview")
    with stalled_workers():
        choose(page, "Confidence", "99%")
        overview.get_by_role("button", name="Cancel").click()
        expect(overview).to_contain_text("Cancelled")
    overview.get_by_role("button", name="Resume").click()
    expect(overview.locator(".conclusions-verdict")).to_be_visible()


def test_the_inspectors_axis_outlasts_it_too(page):
    open_example(page, "sleepstudy")
    page.locator("#explore-search").fill("308")
    page.keyboard.press("Enter")
    axis = page.locator("#explore-axis")
    expect(axis).to_have_value("Days")
    with held(page, JOBS) as arrived:
        choose(page, "Order by", "size")
        arrived()
        choose(page, "Horizontal axis", "Fixed-effect prediction")
    page.wait_for_url("**axis=**")
    expect(axis).to_have_value("Fixed-effect prediction")


def test_typing_is_fitted_although_dash_has_an_older_text(page):
    box = model_page(page)
    # The rest is typed just as Dash reports the first key, and the link is clicked just after.
    page.evaluate("""() => {
        const { model } = dash_clientside, { edit } = model;
        model.edit = (...values) => {
            if (!values[0].endsWith(" ")) return edit(...values);
            model.edit = edit;
            document.activeElement.dispatchEvent(new InputEvent("beforeinput", { bubbles: true }));
            document.execCommand("insertText", false, "+ I(Days^2)");
            edit(...values);
            document.querySelector(".nav-link[data-page=explore]").click();
        };
    }""")
    box.press("End")
    box.press("Space")
    expect(page.locator("#explore-title")).to_contain_text(f"{SLOPES} + I(Days^2)")


def test_on_the_model_page_no_step_undoes_one_that_awaits_its_answer(page):
    box = model_page(page)
    with held(page, '"output":"..model-formula.value') as arrived:
        box.fill("Reaction ~ Days + I(Days^2) + (1 | Subject)")
        arrived()
        choose(page, "Response", "Days")
        arrived(2)
    expect(box).to_have_value("Days ~ I(Days^2) + (1 | Subject)")

    box.fill("Reaction ~ 1 + (1 | Subject)")
    with held(page, '"changedPropIds":["model-request.data"]') as arrived:
        box.press("Enter")
        arrived()
        go_to(page, "Explore")
    finished_plots(page)
    expect(page.locator("#explore-title")).to_contain_text("Reaction ~ 1 + (1 | Subject)")

    go_to(page, "Model")
    box.fill("Reaction ~ Nights")
    expect(page.locator("#model-stale")).to_be_visible()
    with held(page, "model-stale.hidden"):
        box.press("Enter")
        expect(page.locator("#model-formula-error")).to_contain_text("Nights")


def test_a_contrast_has_the_coefficients_whose_weights_have_yet_to_appear(page):
    open_example(page, "sleepstudy")
    go_to(page, "Conclusions")
    page.locator("#conclusions-kind").get_by_text("Contrast").click()
    with held(page, '"output":"conclusions-weights.children"'):
        choose(page, "Coefficients", "Days")
        page.locator("h1").click()
        page.get_by_role("button", name="Test this contrast").click()
        expect(page.locator(".conclusions-tab [aria-pressed=true]")).to_contain_text("contrast")


def test_a_choice_on_conclusions_can_be_taken_back_before_its_answer(page):
    open_example(page, "sleepstudy")
    go_to(page, "Conclusions")
    page.locator(PAGE_SIGNS["Conclusions"]).first.wait_for()
    with held(page, '"changedPropIds":["conclusions-confidence.value"]') as arrived:
        for count, share in enumerate(("90%", "95%"), 1):
            choose(page, "Confidence", share)
            arrived(count)
    page.wait_for_url("**confidence=0.95**")
    expect(page.locator("#conclusions-confidence")).to_have_value("95%")
