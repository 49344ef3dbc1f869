import re
from pathlib import Path

import pandas as pd
from playwright.sync_api import expect

from tests.browser.harness import accessibility_faults
from tests.browser.journeys import finished_plots, fit, go_to, press, upload
from tests.catalogue import data_file

INPUTS = Path(__file__).parents[1] / "core/design/inputs"
RESULTS = "#model-results"


def test_weights_take_an_expression_that_is_stored(page):
    upload(page, INPUTS / "effects.csv")
    fit(page, "effect ~ dose + (1 | study)", "Fit")
    expect(page.locator(RESULTS)).to_contain_text("Fixed effects")
    page.get_by_text("Advanced choices").click()
    weights = page.locator("#model-weights")
    for text, shown in (
        ("1/sampling_vra", "Did you mean 'sampling_var'?"),
        ("1/sampling_var", "0.2007"),
    ):
        weights.fill(text)
        page.get_by_role("button", name="Fit", exact=True).click()
        expect(page.locator(".model-page")).to_contain_text(shown)
        expect(weights).to_have_value(text)
    page.reload()
    expect(weights).to_have_value("1/sampling_var")
    expect(page.locator(RESULTS)).to_contain_text("0.2007")


def test_a_level_of_zeros_is_set_aside_in_one_click(page):
    upload(page, INPUTS / "counts.csv")
    fit(page, "c ~ x + f + (1 | g)", "Fit", Family="Poisson")
    offer = page.get_by_role("button", name=re.compile(r"Set aside the \d+ rows with f = a"))
    expect(offer).to_be_visible()
    assert accessibility_faults(page) == []
    offer.click()
    expect(page.locator(RESULTS)).to_contain_text("0.4724")
    expect(page.get_by_text("rows where f != a")).to_be_visible()

    # Without the filter the stored analysis fails, and its results make the same offer.
    go_to(page, "Data")
    page.locator("#data-where").fill("")
    press(page, "Apply changes")
    go_to(page, "Model")
    expect(page.locator(RESULTS)).to_contain_text("c is 0 in all 36 rows with f = a")
    offer.click()
    expect(page.locator(RESULTS)).to_contain_text("0.4724")


def test_binomial_is_one_click_away_and_the_plots_follow(page, tmp_path):
    data = pd.read_csv(INPUTS / "counts.csv")
    data.assign(c=data.c.gt(0).map({True: "yes", False: "no"})).to_csv(tmp_path / "two.csv")
    upload(page, tmp_path / "two.csv")
    fit(page, "c ~ x + (1 | g)")
    page.get_by_role("button", name="Use the binomial family").click()
    finished_plots(page)
    assert "/explore" in page.url


def test_one_remedy_may_lead_to_the_next(page, tmp_path):
    data = pd.read_csv(INPUTS / "counts.csv")
    data.assign(c=data.c.gt(0).map({True: "yes", False: "no"})).to_csv(tmp_path / "two.csv")
    upload(page, tmp_path / "two.csv")
    fit(page, "c ~ x + f + (1 | g)", "Fit")
    page.get_by_role("button", name="Use the binomial family").click()
    expect(page.locator("#model-family")).to_have_value("Binomial")
    page.get_by_role("button", name="Set aside the").click()
    expect(page.locator(RESULTS)).to_contain_text("probability that c is 'yes'")


def test_the_family_is_suggested_and_only_its_own_choices_show(page):
    upload(page, data_file("epilepsy"))
    go_to(page, "Model")
    page.locator("#model-formula").fill("seizures ~ treated")
    page.locator("#model-variance summary").click()
    page.locator("#model-correlation").click()
    page.get_by_role("option", name="us(visit | patient)").click()
    page.locator("#model-fit").click()
    expect(page.locator(RESULTS)).to_contain_text("59 patients")
    expect(page.locator(RESULTS)).to_contain_text("cov(Residual visit 1, 2)")
    page.get_by_role("button", name="Switch to Poisson").click()
    expect(page.locator("#model-zero_inflation")).to_be_visible()
    expect(page.locator("#model-correlation")).to_be_hidden()
    expect(page.locator("#model-hint")).to_be_hidden()
    page.locator("#model-zero_inflation").fill("~ tretaed")
    page.locator("#model-fit").click()
    expect(page.locator("#model-zero_inflation-box")).to_contain_text("Did you mean 'treated'?")
