import pytest
from playwright.sync_api import expect

from tests.browser.harness import accessibility_faults
from tests.browser.journeys import choose, press, upload
from tests.catalogue import data_file


@pytest.mark.slow
def test_a_column_is_picked_previewed_kept_edited_and_removed(page):
    upload(page, data_file("sleepstudy"))
    preview, listed = page.locator("#column-preview"), page.locator("#data-new-columns")
    page.get_by_text("Add a column").click()
    choose(page, "How", "Centre within groups")
    choose(page, "Column", "Days")
    expect(page.get_by_role("button", name="Add the column")).to_be_disabled()

    page.reload()  # half a column stays, and is not applied
    expect(page.locator("#column-number")).to_have_value("Days")
    choose(page, "Groups", "Subject")
    expect(preview).to_contain_text("From −4.5 to 4.5.")
    assert accessibility_faults(page) == []

    page.get_by_role("button", name="Choose a model").click()  # a whole one is applied
    page.locator("#model-formula").fill("speed ~ Days_within + (1 | Subject)")
    page.get_by_role("button", name="Fit", exact=True).click()
    page.get_by_role("button", name="Make it on the Data page").click()
    expect(page.locator("#column-name")).to_have_value("speed")
    expect(page.locator("#column-name")).to_be_in_viewport()
    choose(page, "How", "Type an expression")
    page.locator("#column-expression").fill("1000 / reaction")
    expect(preview).to_contain_text("Did you mean 'Reaction'?")
    page.locator("#column-expression").press("Enter")
    expect(page.locator("#data-error")).to_contain_text("not applied yet")
    page.locator("#column-expression").fill("1000 / Reaction")
    press(page, "Add the column")
    expect(listed).to_contain_text("speed = 1000 / Reaction")

    press(page, "Edit Days_within")
    page.locator("#column-name").fill("day")
    press(page, "Save the column")
    expect(listed).to_contain_text("day = Days - ave(Days, Subject)")
    press(page, "Edit day")
    press(page, "Cancel")
    expect(page.locator("#column-name")).to_be_hidden()
    page.get_by_role("button", name="Back to the model").click()
    expect(page.locator("#model-formula")).to_have_value("speed ~ day + (1 | Subject)")
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(page.locator("#model-results")).to_contain_text("180 rows")

    page.get_by_role("navigation", name="Pages").get_by_role("link", name="Data").click()
    press(page, "Remove day")
    expect(listed.locator("li")).to_have_count(1)
