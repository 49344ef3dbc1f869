from urllib.parse import parse_qs, urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect

from influence_core.examples import EXAMPLES
from influence_core.inference.hypothesis import Hypothesis
from tests.browser.harness import accessibility_faults, click_point
from tests.browser.journeys import INDEX, finished_plots, fit, go_to, open_example, upload
from tests.catalogue import ROOT, data_file

LINES = "#explore-lines li"


def star(page, name):
    return page.get_by_role("button", name=f"Mark {name} as")


def test_a_marked_effect_leads_the_plots_and_its_account_is_one_click_away(page):
    open_example(page, "epilepsy")
    expect(page.locator(LINES).first).to_contain_text("rate ratio 0.396, p = 0.020Borderline")
    star(page, "treated").press("Enter")
    expect(page.locator(f"{INDEX} .annotation", has_text="treated, estimate")).to_be_in_viewport()
    finished_plots(page)
    expect(star(page, "treated")).to_be_focused()
    click_point(page, INDEX, 35, -0.6908)
    expect(page.locator("#explore-selected")).to_have_text("Patient 207")

    page.locator("#explore-tally").click()
    star(page, "log(age)").click()  # the fifth line, which was folded
    expect(page.locator(LINES, has_text="log(age)")).to_contain_text("Holds")
    expect(page.get_by_text("The jackknife over patients").first).to_be_visible()
    assert accessibility_faults(page) == []
    page.reload()
    expect(star(page, "log(age)")).to_have_attribute("aria-pressed", "true")

    page.get_by_role("button", name="visit10", exact=True).click()
    holding = page.locator("#conclusions-holding")
    expect(holding).to_contain_text("The result for visit10 (rate ratio 0.767")
    expect(holding).to_be_in_viewport()
    expect(page.locator(".conclusions-tab")).to_have_text(["treated", "log(age)", "visit10"])


@pytest.mark.slow
def test_every_factor_is_checked_and_a_mark_outlasts_the_remedy(page):
    upload(page, data_file("ScotsSec"))
    fit(page, "attain ~ verbal + sex + (1 | primary) + (1 | second)")
    expect(page.locator(LINES, has_text="verbal")).to_contain_text(
        "primary or group in column second"
    )

    upload(page, EXAMPLES["sleepstudy"].path)
    fit(page, "Reaction ~ Days + (1 | Subject)")
    expect(page.locator(LINES)).to_contain_text("jackknife SE 1.9 × the model's")
    star(page, "Days").click()
    expect(star(page, "Days")).to_have_attribute("aria-pressed", "true")
    finished_plots(page)
    page.locator("#explore-tally").click()
    page.get_by_role("button", name="Add a random slope for Days").click()
    expect(page.locator("#explore-title")).to_contain_text("(Days | Subject)")
    expect(page.locator(INDEX)).to_contain_text("Days, estimate without each subject")
    assert parse_qs(urlsplit(page.url).query)["focus"] == [Hypothesis.of("Days").key]
    go_to(page, "Conclusions")
    expect(page.locator("#conclusions-holding")).to_contain_text("holds without any one subject")


@pytest.mark.slow
@pytest.mark.parametrize("key", EXAMPLES)
def test_two_whole_plots_are_in_view(page, key):
    open_example(page, key)
    second = page.locator(f"{INDEX} .nsewdrag[data-subplot=xy2]").bounding_box()
    assert second["y"] + second["height"] + 18 <= page.viewport_size["height"]  # with its ids


@pytest.mark.slow
def test_long_names_are_whole_and_the_fold_counts_its_doubts(page, tmp_path):
    data, long = (
        pd.read_csv(ROOT / "tests/faults/verdict/twelve_tests.csv"),
        "hours_of_homework_" * 3,
    )
    names = {name: long + name for name in data if name.startswith("x")}
    data.rename(columns=names).to_csv(tmp_path / "long.csv", index=False)
    upload(page, tmp_path / "long.csv")
    fit(page, f"lmer(y ~ {' + '.join(names.values())} + (1 | g))")
    expect(page.locator("#explore-tally")).to_contain_text("8 more results (8 in doubt)")
    name = page.locator(f"{LINES} .finding-name").first
    assert name.evaluate("button => button.scrollWidth <= button.clientWidth")
