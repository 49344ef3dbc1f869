"""What only a browser shows of the view: its menu, its address, and the files that it gives."""

import json
import zipfile

import pytest
from playwright.sync_api import expect

import influence_core as ic
import influence_ui
from influence_ui.address import Address, Selection
from tests.browser.journeys import (
    PAGE_SIGNS,
    choose,
    finished_plots,
    go_to,
    measures,
    open_example,
    show_tab,
)
from tests.catalogue import packaged


def test_the_table_the_menu_and_the_shared_file_follow_the_view(page):
    open_example(page, "sleepstudy")
    show_tab(page, "Table")
    page.locator("#explore-table .ag-header-cell[col-id=leverage]").wait_for()
    page.locator("#explore-table .ag-header-cell[col-id=cook_beta_actual]").click()
    first = page.locator("#explore-table .ag-row[row-index='0'] [col-id=unit]")
    for _ in ("before a reload", "after it"):
        expect(first).to_have_text("309")
        expect(page.locator("[col-id=cook_beta_actual][aria-sort=descending]")).to_be_visible()
        page.reload()
    expect(first).to_have_text("309")
    assert measures(page).cook_beta_actual.is_monotonic_decreasing
    page.get_by_role("button", name="Download", exact=True).click()
    expect(page.get_by_role("menuitem", name="Plots (SVG)")).to_be_disabled()
    expect(page.get_by_role("menuitem", name="Estimates without")).to_be_enabled()

    rows = Selection.of("row", range(1, 160, 2))
    page.goto(Address.parse(page.url).changed(selection=rows).link("explore"))
    assert "#packed=" in page.url
    page.get_by_role("button", name="Share").click()
    with page.expect_download() as started:
        page.get_by_role("link", name="Download analysis").click()
    with zipfile.ZipFile(started.value.path()) as archive:
        assert (
            Address.parse("?" + json.loads(archive.read("analysis.json"))["view"]).selection == rows
        )


@pytest.mark.slow
def test_the_thorough_check_starts_only_when_asked(page):
    open_example(page, "cbpp")
    page.goto(f"{page.url}&replicates=999")  # long enough to be stopped
    finished_plots(page)
    start = page.get_by_role("button", name="Run the thorough check").first
    running = page.locator("#explore-jobs .progress", has_text="The thorough check")
    for stop in ("Cancel", "Put the thorough check away"):
        start.click()
        running.wait_for()
        page.get_by_role("button", name=stop).click()
        expect(page.locator("#explore-jobs")).to_be_empty()
    start.click()
    running.wait_for()
    choose(page, "Perturbation scheme", "variance: intercept")
    expect(start).to_be_visible()
    expect(page.locator("#explore-jobs")).to_be_empty()
    assert "calibrate" not in page.url


@pytest.mark.slow
def test_a_half_built_question_survives_a_detour_and_a_reload(page):
    open_example(page, "milk")
    go_to(page, "Conclusions")
    # The overview above the form would push an open menu out of view when it arrives.
    page.locator(PAGE_SIGNS["Conclusions"]).first.wait_for()
    page.locator("#conclusions-kind").get_by_text("Contrast").click()
    for name in ("Dietlupins", "Dietbarley+lupins"):
        page.get_by_role("textbox", name="Coefficients", exact=True).click()
        page.get_by_role("option", name=name, exact=True).first.click()
        page.locator("h1").click()
    choose(page, "Weight of Dietlupins", "+2")
    go_to(page, "Explore")
    finished_plots(page)
    go_to(page, "Conclusions")
    for _ in ("after the detour", "after a reload"):
        expect(page.get_by_role("textbox", name="Weight of Dietlupins")).to_have_value("+2")
        expect(page.get_by_role("button", name="Test this contrast")).to_be_visible()
        page.reload()
    page.locator("#conclusions-kind").wait_for()


def test_long_names_leave_every_column_of_the_report_on_the_paper(browser, tmp_path):
    long = "days_of_restricted_sleep_since_the_baseline_measurement_in_the_laboratory"
    data = packaged("sleepstudy").query("Subject < 334").rename(columns={"Days": long})
    data["Subject"] = "participant_recruited_at_the_northern_site_in_wave_" + data.Subject.astype(
        str
    )
    fit = ic.fit(f"Reaction ~ {long} + (1 | Subject)", data)
    influence_ui.write_report(fit.set_aside(data.Subject.iloc[0]), tmp_path / "r.html")
    with browser.new_page() as report:
        report.emulate_media(media="print")
        report.goto((tmp_path / "r.html").as_uri())
        overflow = """() => [...document.querySelectorAll("table, p, h2")].filter(
            (part) => part.scrollWidth > document.body.clientWidth + 1).length"""
        assert report.evaluate(overflow) == 0
