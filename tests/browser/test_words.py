import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser.harness import accessibility_faults
from tests.browser.journeys import INDEX, finished_plots, fit, go_to, upload

ODD = '<b>"дието" $x$ %{y}</b>'


@pytest.mark.slow
def test_words_are_given_where_they_show_and_stay_text(page, tmp_path):
    rng, unit = np.random.default_rng(2), np.arange(72) // 6
    data = pd.DataFrame({"g": unit + 1, "who": [f"Smith <i>{2000 + u}" for u in unit]})
    data["arm"] = np.tile(["a", "b"], 36)
    data["y"] = (
        rng.normal(size=72) + rng.normal(size=12)[unit] + 9 * (unit == 3) * (data.arm == "b")
    )
    data.to_csv(tmp_path / "trial.csv", index=False)
    upload(page, tmp_path / "trial.csv")
    fit(page, "y ~ arm + (1 | g)")
    finished_plots(page)
    form, lines = page.get_by_role("dialog", name="Your words"), page.locator("#explore-lines")

    page.get_by_role("button", name="Name the units").click()
    expect(form.get_by_label("What one unit is called")).to_be_focused()
    page.keyboard.type("study")
    expect(form.get_by_label("Plural")).to_have_attribute("placeholder", "studies")
    form.get_by_role("textbox", name="Label each by").click()
    form.get_by_role("option", name="who").click()
    assert accessibility_faults(page) == []
    form.get_by_role("button", name="Save").click()
    expect(page.locator("#explore-table-title")).to_contain_text("12 studies")
    expect(form).to_be_hidden()
    finished_plots(page)
    expect(page.locator(f"{INDEX} .xtick, {INDEX} .textpoint").first).to_contain_text("Smith <i>20")

    page.get_by_role("button", name="Rename armb").click()
    form.get_by_label("arm", exact=True).fill("x" * 300)
    page.keyboard.press("Enter")
    expect(form).to_contain_text("too long for a name")
    form.get_by_label("arm", exact=True).fill(ODD)
    form.get_by_label("b", exact=True).fill("treated")
    page.keyboard.press("Enter")
    title = f"{ODD} (treated vs. a)"
    expect(lines).to_contain_text(title)
    lines.locator(".star").first.click()
    expect(page.locator(f"{INDEX} .annotation", has_text=title)).to_be_visible()
    page.locator("#explore-search").fill("smith <i>2003")
    page.keyboard.press("Enter")
    expect(page.locator("#explore-selected")).to_have_text("Smith <i>2003")

    go_to(page, "Conclusions")
    expect(page.locator(".conclusions-tab")).to_have_text([title])
    expect(page.locator("blockquote")).to_contain_text("studies")
    expect(page.locator("#conclusions-one")).to_contain_text("without Smith <i>2003")
    page.get_by_role("button", name="Rename").click()
    form.get_by_label("arm", exact=True).fill("")
    page.keyboard.press("Enter")
    expect(page.locator(".conclusions-tab")).to_have_text(["arm (treated vs. a)"])
