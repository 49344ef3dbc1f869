"""A pasted R script that reads the file in its own way and assigns a column."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.browser.journeys import upload

BOOK = Path(__file__).parents[1] / "core" / "calls" / "pasted" / "two.xlsx"
SCRIPT = """d <- readxl::read_excel("two.xlsx", sheet = 2)
d$half <- d$x / 2
lmer(y ~ half + (1 | g), d)"""


@pytest.mark.slow
def test_the_reading_and_the_column_are_stored_with_the_model(page):
    upload(page, BOOK)
    page.get_by_role("button", name="Choose a model").click()
    box = page.locator("#model-formula")
    box.fill(SCRIPT.replace("sheet = 2", "range = 'A1:D9'"))
    expect(page.locator(".model-call-fault")).to_contain_text("range")
    box.fill(SCRIPT)
    expect(page.locator(".model-call")).to_contain_text("the sheet 'second' is read")
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(box).to_have_value("y ~ half + (1 | g)")
    page.reload()
    expect(page.locator("#model-results")).to_contain_text("0.191")  # twice R's slope of x
