import html
import re

import openpyxl
import pytest
from playwright.sync_api import expect

import influence_core as ic
from influence_core.examples import EXAMPLES
from influence_ui.formatting import number
from tests.browser.harness import click_point, watched_page
from tests.browser.journeys import (
    INDEX,
    choose,
    finished_plots,
    fit,
    go_to,
    measures,
    open_example,
    save,
    upload,
)
from tests.browser.pixels import expect_drawn
from tests.catalogue import data_file, packaged, run_script

GROWTH = "weight ~ Time * factor(Diet) + (Time | Chick)"


def test_from_an_example_through_a_what_if_to_the_report(page, browser, tmp_path):
    data = packaged("sleepstudy")
    rest = ic.fit(EXAMPLES["sleepstudy"].formula, data[data.Subject != 308])
    slope = number(rest.beta.Days, 4)
    open_example(page, "sleepstudy")
    go_to(page, "Conclusions")
    click_point(page, "#conclusions-plot", 1, rest.beta.Days)
    expect(page.locator("#conclusions-what-if")).to_contain_text(slope)
    page.get_by_role("button", name="Set it aside").click()
    expect(page.locator(".banner")).to_contain_text("Subject 308 set aside")
    expect(page.locator("#conclusions-finding")).to_contain_text(f"Days is {slope}")
    page.locator("#conclusions-ids").fill("335")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="give it its own intercept").click()
    expect(page.locator("#conclusions-finding")).to_contain_text("(Subject 335)")
    page.get_by_role("button", name="Undo", exact=True).click()
    expect(page.locator("#conclusions-finding tbody tr")).to_have_count(2)
    choose(page, "Confidence", "99%")
    expect(page.locator("#conclusions-finding")).to_contain_text("99% interval")
    report = save(page, "Report", tmp_path / "report.html")
    assert "What if" in openpyxl.load_workbook(save(page, "Tables", tmp_path / "t.xlsx")).sheetnames
    page.get_by_role("link", name="Explore what remains").click()
    expect(page.locator("#explore-table-title")).to_contain_text("17 subjects")

    with watched_page(browser, report.as_uri()) as offline:
        offline.goto(report.as_uri())
        expect(offline.locator(".js-plotly-plot")).to_have_count(3)
        expect(offline.locator("main")).to_contain_text(f"Days is {slope}")
        printed = run_script(offline.locator("#script").inner_text(), tmp_path)
    assert offline.faults == []
    assert f"Days = {slope}" in printed


@pytest.mark.slow
def test_from_a_pasted_call_through_picked_tests_to_the_report(page, tmp_path):
    upload(page, data_file("ChickWeight"))
    fit(page, f"m <- lme4::lmer({GROWTH},  # by diet\n  data = ChickWeight)", "Fit")
    expect(page.locator("#model-results")).to_contain_text("fitted by REML")
    expect(page.locator("#model-call")).to_contain_text("How the call to lmer was understood")
    go_to(page, "Conclusions")
    finding, tabs = page.locator("#conclusions-finding"), page.locator(".conclusions-tab")
    rows, picture = page.locator(".conclusions-rows button"), page.locator("#conclusions-picture")
    expect(rows.first).to_have_accessible_name(
        re.compile("Borderline|Rests on chick", re.IGNORECASE)
    )
    expect(rows.first).to_have_attribute("aria-current", "true")
    expect(picture).to_be_in_viewport(ratio=1)
    expect_drawn(page, picture.locator(".js-plotly-plot"))

    page.get_by_role("button", name="Time:factor(Diet) (whole term)").press("Enter")
    expect(finding).to_contain_text("F(3, 45.5) = 5.70")  # as in lmerTest
    expect(finding).to_be_in_viewport()
    expect(page.locator("#conclusions-plot")).to_contain_text("log scale")
    expect_drawn(page, page.locator("#conclusions-plot .js-plotly-plot"))

    page.get_by_role("radiogroup", name="Kind of test").get_by_text("Pair").click()
    choose(page, "Compare", "Slopes of Time")
    pairs = page.locator("#conclusions-pairs")
    expect(pairs).to_contain_text("slopes of Time")
    expect(pairs.locator("tbody tr")).to_have_count(6)
    pairs.locator("tbody tr").nth(1).click()
    expect(finding).to_contain_text("Diet1 - Diet3")
    expect(tabs).to_have_count(2)
    page.get_by_role("button", name="Remove Time:factor(Diet)").click()
    expect(tabs).to_have_count(1)
    page.go_back()
    expect(tabs).to_have_count(2)

    report = html.unescape(save(page, "Report", tmp_path / "report.html").read_text("utf-8"))
    term, pair = report.split('<section class="question">')[1:]
    assert "The term Time:factor(Diet)" in term and "F(3, 45.5) = 5.70" in term
    assert "Diet1 - Diet3 (slopes of Time) is −5.146" in pair
    assert f"lmer({GROWTH}, data = d, REML = TRUE)" in report

    link = page.url.partition("&")[0]
    choose(page, "p-values", "Kenward")
    expect(finding).to_contain_text("Kenward–Roger")

    page.goto(f"{link}&coefficient=Time&test=nonsense&test=%5B%22term%22,%22Sex%22%5D")
    expect(finding).to_contain_text("Time is ")
    tabs.nth(2).get_by_role("button").first.click()
    expect(finding).to_contain_text("no fixed term 'Sex'")
    expect(page.locator("#conclusions-one")).to_be_hidden()


@pytest.mark.parametrize("busy", [False, True])
def test_a_slow_page_scrolls_to_the_what_if_unless_the_user_has_moved_on(page, busy):
    held = []

    def hold_the_plot(route):
        if "conclusions-one" in route.request.post_data_json["output"]:
            held.append(route)
        else:
            route.continue_()

    open_example(page, "sleepstudy")
    page.locator(".suggestion").first.click()
    with page.route("**/_dash-update-component*", hold_the_plot):
        page.get_by_role("button", name="What if without it?").click()
        aside = page.get_by_role("button", name="Set it aside")
        aside.wait_for()
        if busy:
            page.get_by_role("textbox", name="Confidence", exact=True).click()
        before = page.evaluate("scrollY")
        for route in held:
            route.continue_()
    page.locator("#conclusions-plot .nsewdrag").wait_for()
    expect(page).not_to_have_url(re.compile("whatif"))
    if busy:
        assert page.evaluate("scrollY") == before
        page.get_by_role("option", name="99%").click()
        expect(page.locator("#conclusions-finding")).to_contain_text("99% interval")
    else:
        expect(aside).to_be_in_viewport()
        assert page.evaluate("scrollY") > before
        aside.click()
        expect(page.get_by_role("link", name="Explore what remains")).to_be_in_viewport()


def test_markup_in_names_stays_text(page, browser, tmp_path):
    label, column = "</script><img src=x onerror=alert(1)>", "<b>id</b>"
    data = packaged("sleepstudy").astype({"Subject": str}).replace({"332": label, "309": "=1+1"})
    data = data[data.Subject.isin([label, "=1+1", "308", "310", "330", "331", "333"])]
    path = tmp_path / "<i>..\\sleep.csv"
    data.rename(columns={"Subject": column}).to_csv(path, index=False)
    upload(page, path)
    expect(page.locator("h1")).to_have_text(path.name)
    fit(page, f"Reaction ~ Days + (Days | `{column}`)")
    finished_plots(page)
    page.locator("#explore-table [col-id=unit]", has_text="</script>").click()
    expect(page.locator("#explore-selected")).to_have_text(f"Group {label} in column {column}")
    expect(page.locator(f"{INDEX} .xtitle").first).to_contain_text(column)
    assert "'=1+1" in list(measures(page).unit)
    go_to(page, "Conclusions")
    report = save(page, "Report", tmp_path / "report.html")
    assert page.locator("main img").count() == 0
    with watched_page(browser, report.as_uri()) as offline:
        offline.goto(report.as_uri())
        expect(offline.locator(".js-plotly-plot")).to_have_count(3)
        expect(offline.locator("main")).to_contain_text(label)
        assert offline.locator("main img").count() == 0
    assert offline.faults == []
