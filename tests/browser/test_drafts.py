"""What is entered on the Data and Model pages outlasts every way of leaving them."""

import re
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from influence_core.inference.hypothesis import Hypothesis
from tests.browser.harness import accessibility_faults
from tests.browser.journeys import choose, finished_plots, fit, go_to, press, upload
from tests.browser.test_data import edit
from tests.catalogue import data_file
from tests.core.tables.test_open_questions import survey

RESULTS, FORMULA = "#model-results", "#model-formula"
LAPTOP = {"width": 1280, "height": 800}


def click_in_view(page, target):
    """With the mouse, since Playwright's own click would scroll."""
    expect(target).to_be_in_viewport()
    box = target.bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def cell(page, row, field):
    return page.locator(f'#data-columns [row-index="{row}"] [col-id="{field}"]')


def with_model(page, tmp_path, columns):
    survey(columns).to_csv(tmp_path / "survey.csv", index=False)
    upload(page, tmp_path / "survey.csv")
    fit(page, "y ~ q1 + (1 | g)", "Fit")
    expect(page.locator(RESULTS)).to_contain_text("60 rows used")


@pytest.mark.slow
def test_edits_of_the_data_apply_by_the_header_by_back_and_by_a_reload(page, tmp_path):
    with_model(page, tmp_path, 2)
    go_to(page, "Data")
    edit(page, 2, "type", option="category")
    go_to(page, "Model")
    expect(page.locator(RESULTS)).to_contain_text("q1999")

    page.get_by_role("button", name="Answer on the Data page").click()
    cell(page, 2, "codes").click()
    page.keyboard.type("999")  # and the cell is left open
    page.go_back()
    expect(page.locator(RESULTS)).to_contain_text("57 rows used")

    go_to(page, "Data")
    edit(page, 3, "name", "item")
    page.get_by_text("Filter the rows").click()
    page.locator("#data-where").fill("q3 < 999")
    go_to(page, "Model")
    for _ in ("as it is", "after a reload"):
        expect(page.locator("#data-error")).to_contain_text("row filter cannot be applied")
        expect(page.locator("#data-error")).to_be_in_viewport(ratio=1)
        expect(page.locator("#data-where")).to_have_value("q3 < 999")
        expect(cell(page, 3, "name")).to_have_text("item")
        page.reload()
    expect(page.locator("#data-error")).to_contain_text("row filter")
    page.locator("#data-where").fill("q2 < 999")
    page.reload()
    expect(page.locator("#data-where")).to_have_value("item < 999")
    expect(page.locator(".data-bar")).to_contain_text("57 rows")

    page.locator("#data-where").fill("nonsense")
    page.get_by_role("button", name="Discard").click()
    expect(page.locator("#data-where")).to_have_value("item < 999")
    press(page, "Undo: 999 means missing in q1")
    # The filter tests item, so its question bears on the model too.
    expect(page.locator(".notice-warning")).to_contain_text(["In 'q1', 999", "In 'item', 999"])
    assert accessibility_faults(page) == []


@pytest.mark.slow
def test_the_models_draft_is_kept_and_the_tests_outlast_a_refit(page):
    upload(page, data_file("Orthodont"))
    go_to(page, "Model")
    box, slip = page.locator(FORMULA), "distance ~ log(age) + Sex + (1 | Subject"
    box.fill(slip)
    choose(page, "Method", "REML")
    choose(page, "Response", "age")
    expect(page.locator("#model-unpicked")).to_contain_text("not taken")
    expect(box).to_have_value(slip)
    page.reload()
    expect(box).to_have_value(slip)
    go_to(page, "Data")
    edit(page, 1, "name", "years")
    go_to(page, "Model")
    expect(box).to_have_value(slip.replace("age", "years"))
    expect(page.locator("#model-method")).to_have_value("REML")

    box.click()
    page.keyboard.press("End")
    page.keyboard.type(")")
    page.keyboard.press("Enter")
    expect(page.locator(RESULTS)).to_contain_text("fitted by REML")
    expect(box).to_be_focused()

    test = Hypothesis("term", "Sex").key
    view = {"test": [test], "open": [test], "coefficient": ["SexMale"], "confidence": ["0.99"]}
    page.evaluate("changes => dash_clientside.shell.go({changes})", view)
    page.keyboard.type(" + years")
    go_to(page, "Explore")
    finished_plots(page)
    expect(page.locator("#explore-title")).to_contain_text("(1 | Subject) + years")
    assert view.items() <= parse_qs(urlsplit(page.url).query).items()

    go_to(page, "Model")
    box.fill("mixed distance years || Subject:")
    expect(page.locator("#model-method")).to_have_value("Maximum likelihood")
    choose(page, "Method", "REML")
    box.press("End")
    box.press("Space")
    box.press("Enter")
    expect(box).to_have_value("distance ~ years + (1 | Subject)")
    expect(page.locator(RESULTS)).to_contain_text("fitted by REML")
    box.fill("distance ~")
    page.get_by_role("button", name="Discard changes").click()
    expect(box).to_have_value("distance ~ years + (1 | Subject)")


def test_messages_come_into_view_and_many_questions_are_answered_together(page, tmp_path):
    page.set_viewport_size(LAPTOP)
    with_model(page, tmp_path, 43)
    button = page.locator("#model-fit")
    page.get_by_text("Advanced choices").click()
    choose(page, "Family", "Poisson")
    page.evaluate("scrollTo(0, 0)")
    click_in_view(page, button)
    expect(page.locator("#model-error .notice")).to_be_in_viewport(ratio=1)
    expect(page.locator("#model-family")).to_have_attribute("aria-invalid", "true")

    choose(page, "Family", "Gaussian")
    page.locator("#model-subset").fill("unknown > 1")
    page.locator("#model-subset").blur()
    page.evaluate("scrollTo(0, 0)")
    click_in_view(page, button)
    message = page.locator("#model-subset-box").get_by_text(re.compile("cannot be used"))
    expect(message).to_be_in_viewport(ratio=1)
    assert (
        message.bounding_box()["y"] + message.bounding_box()["height"] < button.bounding_box()["y"]
    )

    go_to(page, "Data")
    expect(page.locator(".notice:visible")).to_have_count(1)
    page.get_by_text("42 questions about columns that the model does not use").click()
    press(page, "Treat as missing (all 42)")
    expect(page.locator("#data-chosen")).to_contain_text("999 means missing in q2, q3")
    expect(page.locator(".notice")).to_have_count(1)


@pytest.mark.slow
def test_a_paste_ends_the_edits_by_hand_and_answers_wait_for_the_fit(page, tmp_path):
    data = survey(1).assign(x=[None, *range(59)])
    data.to_csv(tmp_path / "gaps.csv", index=False)
    upload(page, tmp_path / "gaps.csv")
    fit(page, "y ~ x + q1", "Fit")
    answer, box = page.get_by_role("button", name="Keep them, by EM"), page.locator(FORMULA)
    expect(answer).to_be_enabled()

    call, method = "lmer(y ~ x + (1 | g))", page.locator("#model-method")
    box.fill(call)
    for _ in ("as it is", "after a reload"):
        expect(method).to_have_value(re.compile("REML"))
        expect(answer).to_be_visible()
        expect(answer).to_be_disabled()
        expect(page.get_by_role("button", name="Answer on the Data page")).to_be_enabled()
        page.reload()
    for pasted in ("lmer(y ~ q1 + (1 | g))",) * 2:  # the second time, the text stays the same
        choose(page, "Method", "Maximum likelihood")
        expect(page.locator(".model-call-changed")).to_contain_text("Method")
        box.press("ControlOrMeta+a")
        page.keyboard.insert_text(pasted)
        expect(method).to_have_value(re.compile("REML"))
    choose(page, "Method", "Maximum likelihood")
    box.press("End")
    box.press("ArrowLeft")
    box.press_sequentially(" + x")
    expect(page.locator(".model-call dd").first).to_contain_text("+ x")
    expect(page.locator(".model-call-changed")).to_contain_text("Method")
    page.locator("#model-discard").click()
    expect(answer).to_be_enabled()
