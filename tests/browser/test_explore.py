import re

import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect

import influence_core as ic
from influence_core.examples import DATA, EXAMPLES
from tests.browser.harness import accessibility_faults, click_point
from tests.browser.journeys import (
    INDEX,
    PAGE_SIGNS,
    choose,
    download,
    drag,
    expect_ringed,
    finished_plots,
    fit,
    go_to,
    measures,
    open_example,
    upload,
)
from tests.catalogue import BILIRUBIN, packaged, shared

PLOTS = ["Leverage", "fixed effects (β)", "variances (θ)", "Most influential direction", "M(0)"]


def test_from_a_csv_to_an_inspected_unit_and_back_after_a_reload(page):
    upload(page, DATA / "sleepstudy.csv")
    page.get_by_role("button", name="Choose a model").click()
    for label, option in (("Response", "Reaction"), ("Groups", "Subject"), ("Predictors", "Days")):
        choose(page, label, option)
    expect(page.locator("#model-formula")).to_have_value("Reaction ~ Days + (1 | Subject)")
    choose(page, "Random slopes", "Days")
    expect(page.locator("#model-formula")).to_have_value(re.compile(r"Days \| Subject"))
    page.locator("h1").click()
    page.get_by_role("button", name="Fit and show plots").click()
    finished_plots(page)
    for title in PLOTS:
        expect(page.locator(INDEX)).to_contain_text(title)
    click_point(page, INDEX, 6, 5.465, "xy3")
    for _ in ("before a reload", "after it"):
        expect(page.locator("#explore-selected")).to_have_text("Subject 332")
        expect(page.locator("#explore-findings")).to_contain_text("475.3")
        expect(page.locator("#explore-table .row-selected").first).to_contain_text("332")
        expect_ringed(page, [332])
        page.reload()
    finished_plots(page)
    page.go_back()
    expect_ringed(page, [])
    expected = (
        ic.fit(EXAMPLES["sleepstudy"].formula, packaged("sleepstudy")).review().deletion.table
    )
    shown = measures(page)
    assert_allclose(shown.filter(like="cook"), expected.filter(like="cook"), rtol=1e-6)
    assert list(shown.flagged.fillna("")) == list(expected.flagged)


def test_bilirubin(page):
    upload(page, shared("data/papers/bilirubin.csv"))
    fit(page, BILIRUBIN)
    finished_plots(page)
    expect(page.locator("#explore-summary")).to_contain_text(
        re.compile("[Pp]atients 22(,| and) 41")
    )
    page.locator(".suggestion", has_text="Patient 22").click()
    page.get_by_role("button", name="Drill down to rows").click()
    expect(page.locator(".suggestion").first).to_contain_text("Row 110")


def test_lasso_search_keyboard_and_levels(page):
    open_example(page, "sleepstudy")
    drag(page, INDEX, [(1.5, 0.01), (1.5, 0.06), (3.5, 0.06), (3.5, 0.01)])
    expect_ringed(page, [309, 310])
    expect(page.locator("#explore-findings")).to_contain_text("left out together")
    page.locator("#explore-keys").focus()
    page.keyboard.press("Escape")
    expect_ringed(page, [])
    page.keyboard.press("ArrowDown")
    expect(page.locator("#explore-selected")).to_have_text("Subject 332")
    page.locator("#explore-search").fill("308")
    page.keyboard.press("Enter")
    expect_ringed(page, [308])
    choose(page, "Level", "Rows")
    expect_ringed(page, range(1, 11))
    assert b"<svg" in download(page, "Plots (SVG)").read_bytes()


def test_the_epilepsy_lists(page):
    open_example(page, "epilepsy")
    for scheme, patients in (
        (None, {135, 225, 232, 227, 112}),
        ("variance: intercept", {225, 232, 112, 227}),
    ):
        if scheme:
            choose(page, "Perturbation scheme", scheme)
            expect(page.locator(INDEX)).to_contain_text(scheme)
            finished_plots(page)
        table = measures(page)
        assert (
            set(table.unit[table.flagged.str.contains("M(0)", regex=False, na=False)]) == patients
        )
    go_to(page, "Model")
    expect(page.locator("#model-results")).to_contain_text("−655.68")


def test_the_thorough_check_replaces_the_rules_of_thumb(page):
    open_example(page, "creatinine")
    expect(page.locator(INDEX)).to_contain_text("rule of thumb")
    page.get_by_role("button", name="Run the thorough check").click()
    expect(page.locator("#explore-details")).to_contain_text("calibrated at α = 0.05")
    page.get_by_text("Index plots", exact=True).click()
    expect(page.locator(INDEX)).to_contain_text("calibrated, α = 0.05")


@pytest.mark.slow
def test_accessibility(page):
    page.goto("/")
    page.locator("#data-drop").wait_for()
    faults = {"start": accessibility_faults(page)}
    open_example(page, "sleepstudy")
    page.locator(".suggestion").first.click()
    signs = {"Explore": "#explore-findings table"} | PAGE_SIGNS
    signs["Conclusions"] = "#conclusions-joint table"
    for name, sign in signs.items():
        go_to(page, name)
        page.locator(sign).first.wait_for()
        page.wait_for_timeout(300)  # colours are judged once they have faded in
        faults[name] = accessibility_faults(page)
    assert {name: found for name, found in faults.items() if found} == {}
