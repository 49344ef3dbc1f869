import docx
import pytest
from playwright.sync_api import expect

from tests.browser.journeys import finished_plots, go_to, open_example, save
from tests.browser.test_saved_models import drop
from tests.catalogue import shared

MODELS, ROWS = ".paper-model strong", ".paper-row"


def star(page, effect, model):
    return page.get_by_role("button", name=f"Mark {effect} in {model}")


def test_an_example_is_a_paper_of_one_model(page, tmp_path):
    open_example(page, "sleepstudy")
    go_to(page, "Paper")
    supplement = save(page, "HTML", tmp_path / "s.html").read_text(encoding="utf-8")
    expect(page.locator(".paper-finding")).to_have_text(["Holds"])
    assert page.locator(".paper-estimate").inner_text() in supplement
    page.set_viewport_size({"width": 360, "height": 740})
    links = page.locator(".nav-link").all()
    assert len({link.bounding_box()["y"] for link in links}) == 1
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.slow
def test_a_paper_is_gathered_starred_shared_and_downloaded(page, tmp_path):
    open_example(page, "exam")
    go_to(page, "Paper")
    expect(page.locator(ROWS)).to_have_count(2)
    page.get_by_role("button", name="Add models").click()
    page.get_by_role("textbox", name="For these outcomes").click()
    page.get_by_role("option", name="student").click()
    page.get_by_role("button", name="Add", exact=True).click()
    assert "Model 2" in save(page, "HTML", tmp_path / "s.html").read_text(encoding="utf-8")
    expect(page.locator(ROWS)).to_have_count(4)
    # Two edits and a visit, none of which waits for the answer to the one before.
    star(page, "standLRT", "Model 1").click()
    star(page, "standLRT", "Model 2").click()
    page.locator(ROWS).first.get_by_role("link", name="standLRT", exact=True).click()
    finished_plots(page)
    expect(page.locator("[data-star][aria-pressed=true]")).to_have_count(1)
    page.get_by_role("button", name="Share").click()
    assert "paper" not in page.locator("#share-link").input_value()
    page.get_by_role("radio", name="The whole file").check()
    expect(page.get_by_role("dialog")).to_contain_text("with every column and sheet")
    assert "paper" not in page.locator("#share-link").input_value()
    page.keyboard.press("Escape")
    page.locator("[data-star][aria-pressed=false]").first.click()
    expect(page.locator("[data-star][aria-pressed=true]")).to_have_count(2)
    go_to(page, "Paper")
    expect(page.locator(f"{ROWS} [aria-pressed=true]")).to_have_count(3)
    page.get_by_role("button", name="Name the 65 schools of Model 2").click()
    page.get_by_label("What one unit is called").fill("academy")
    page.keyboard.press("Enter")
    expect(page.locator(".paper-level")).to_have_text(["65 academies"] * 2)
    page.reload()
    expect(page.locator(ROWS)).to_have_count(3)
    reply = page.locator("#paper-reply")
    expect(reply).to_contain_text("both models")
    sentences = reply.inner_text()
    page.get_by_role("button", name="Share").click()
    columns = ["school", "normexam", "standLRT", "sex", "student"]
    expect(page.locator("#share-columns li")).to_have_text(columns)
    with page.expect_download() as started:
        page.get_by_role("link", name="Download paper").click()
    started.value.save_as(tmp_path / "paper.influence")
    page.context.clear_cookies()
    drop(page, tmp_path / "paper.influence")
    expect(reply).to_have_text(sentences)
    page.get_by_role("button", name="Remove Model 1").click()
    expect(page.locator(MODELS)).to_have_text(["Model 1: student"])
    page.goto("/")
    expect(page.locator(".recent")).to_contain_text("Paper of 1 model")


@pytest.mark.slow
def test_a_workspace_becomes_a_supplement_in_three_actions(page, tmp_path):
    drop(page, shared("fits/r-4.2/workspace.RData"))
    page.get_by_role("button", name="Check all 5 as one paper").click()
    expect(page.locator(MODELS)).to_have_count(5)
    expect(page.locator("#paper-reply")).to_contain_text("all five models")
    document = docx.Document(save(page, "Supplement (Word)", tmp_path / "supplement.docx"))
    cells = " ".join(cell.text for row in document.tables[0].rows for cell in row.cells)
    on_page = page.locator(f"{MODELS}, .paper-estimate").all_inner_texts()
    assert len(on_page) >= 10 and all(text in cells for text in on_page)
    assert len(document.inline_shapes) >= 5
