import pytest
from playwright.sync_api import expect

import influence_core as ic
from tests.browser.journeys import INDEX, finished_plots, go_to
from tests.browser.pixels import expect_drawn
from tests.catalogue import shared


def drop(page, path):
    page.goto("/")
    page.locator("#data-drop").wait_for()
    page.set_input_files("#data-file", path)


def test_a_dropped_model_leads_to_plots_and_can_be_changed_and_shared(page):
    drop(page, ic.example_path("growth"))
    finished_plots(page)
    title = page.locator("#explore-title")
    expect(title).to_contain_text("This reproduces your fit from nlme.")
    page.get_by_role("button", name="Share").click()
    columns = page.locator("#share-columns li")
    expect(columns).to_have_text(["distance", "Sex", "age11", "Subject"])
    link = page.locator("#share-link").input_value()
    page.keyboard.press("Escape")
    go_to(page, "Model")
    page.locator("#model-formula").fill("distance ~ age + (1 | Subject)")
    page.get_by_role("button", name="Fit and show plots").click()
    finished_plots(page)
    expect(title).to_contain_text("distance ~ age + (1 | Subject)")
    expect(title).not_to_contain_text("reproduces")
    page.goto(link)
    expect(title).to_contain_text("(shared columns)")
    expect(title).to_contain_text("This reproduces your fit from nlme.")


@pytest.mark.slow
def test_a_workspace_leads_to_drawn_plots_in_two_actions(page):
    path = shared("fits/r-4.2/workspace.RData")
    drop(page, path)
    page.get_by_role("button", name="Open: outcomes$rt").click()
    finished_plots(page)
    expect(page.locator("#explore-title")).to_contain_text("This reproduces your fit from lme4.")
    leverage = ic.read_fit(path, "outcomes$rt").deletion("id").leverage
    known = "xy", int(leverage.argmax()) + 1, float(leverage.max())
    assert expect_drawn(page, page.locator(f"{INDEX} .js-plotly-plot"), [known]) >= 3
    go_to(page, "Data")
    page.get_by_text("4 other saved models in this file").click()
    page.get_by_role("button", name="Open: m_gls").click()
    expect(page.locator("#explore-title")).to_contain_text("This reproduces your fit from nlme.")
