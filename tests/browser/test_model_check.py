from playwright.sync_api import expect

from tests.browser.harness import click_point
from tests.browser.journeys import open_example
from tests.browser.pixels import expect_drawn

AGAINST = "figure[aria-label='Residuals against Days']"


def test_from_a_residual_to_the_remedy_and_its_own_analysis(page):
    open_example(page, "sleepstudy")
    expect(page.locator("#explore-caution")).to_contain_text("finds autocorrelation")
    page.get_by_role("button", name="See the check").click()
    expect(page.locator("#explore-caution")).to_contain_text("may come from the model")
    expect(page.locator("#explore-details")).to_contain_text("Autocorrelation within subjects")
    expect_drawn(page, page.locator(f"{AGAINST} .js-plotly-plot"))
    click_point(page, AGAINST, 6, 5.55)
    expect(page.locator("#explore-selected")).to_have_text("Row 57")

    page.get_by_role("button", name="Allow for autocorrelation").click()
    comparison = page.locator("#explore-remedy")
    expect(comparison).to_contain_text("AIC falls by 17.5")
    expect(comparison.get_by_role("row", name="AIC")).to_contain_text("1,763.9")
    original = page.url
    page.get_by_role("button", name="Open the new model").click()
    expect(page.locator("#explore-title")).to_contain_text("AR(1)")
    page.go_back()
    expect(comparison).to_contain_text("ar1(Days | Subject)")
    assert page.url == original
