import re

import pytest
from playwright.sync_api import expect

from tests.browser.journeys import PAGE_SIGNS, choose, finished_plots, go_to
from tests.catalogue import ROOT


@pytest.mark.slow
def test_a_reduced_model_is_ticked_pasted_or_taken_from_the_file(page):
    page.goto("/")
    page.locator("#data-drop").wait_for()
    page.set_input_files("#data-file", ROOT / "tests/core/inference/reference/two_models.RData")
    page.get_by_role("button", name="Open: m1").click()
    finished_plots(page)
    go_to(page, "Conclusions")
    page.locator(PAGE_SIGNS["Conclusions"]).first.wait_for()
    paragraph, test = page.locator("blockquote"), page.get_by_role("button", name="Test against it")

    choose(page, "Test", re.compile("Type II$"))
    page.get_by_role("button", name="Test this term").click()
    expect(paragraph).to_contain_text("type II F test")

    page.locator("#conclusions-kind").get_by_text("Likelihood ratio").click()
    page.get_by_role("checkbox", name="age:Sex").check()
    page.get_by_role("checkbox", name="Random slope of age by Subject").check()
    test.click()
    expect(paragraph).to_contain_text("χ²(3) = 7.05, p = 0.070 (AIC 1.05 higher")

    choose(page, "Reduced model", "Paste it")
    page.locator("#conclusions-against").fill("lmer(distance ~ I(age^2) + (1 | Subject), d)")
    test.click()
    expect(page.locator("#conclusions-problem")).to_contain_text("which lacks I(age^2)")

    choose(page, "Reduced model", "Take a saved model")
    page.locator("#conclusions-saved-models").get_by_role("button", name="Test against it").click()
    expect(paragraph).to_contain_text("χ²(2) = 0.83, p")
    expect(page.locator("#conclusions-problem")).to_be_empty()
