import shutil

import pytest
from playwright.sync_api import expect

from tests.browser.harness import free_port, serve, watched_page
from tests.browser.journeys import (
    INDEX,
    choose,
    finished_plots,
    open_example,
    traces,
)


def view(page):
    finished_plots(page)
    expect(page.locator("#explore-selected")).to_have_text("Subject 332")
    page.locator("#explore-findings table").first.wait_for()
    parts = (".banner", "#explore-title", "#explore-summary", "#explore-findings")
    texts = [page.locator(part).inner_text() for part in parts]
    return [text.replace(" (shared columns).parquet", ".csv") for text in texts], traces(page)


@pytest.mark.slow
def test_a_link_outlives_a_restart_and_an_emptied_cache(browser, tmp_path):
    """Behind a path prefix and a password, as a hosted instance is."""
    port, settings = (
        free_port(),
        {"INFLUENCE_PATH_PREFIX": "/stats", "INFLUENCE_PASSWORD": "s3cret"},
    )

    settings["INFLUENCE_WORKERS"] = "2"

    def sign_in(page, link):
        page.goto(link)
        page.get_by_label("Password").fill("s3cret")
        page.keyboard.press("Enter")
        page.locator(".header").wait_for()
        page.faults.clear()  # the form comes with status 401

    with serve(tmp_path, port, **settings) as url, watched_page(browser, url) as owner:
        sign_in(owner, "/stats/")
        open_example(owner, "sleepstudy", "/stats/")
        owner.locator("#explore-table").get_by_text("309", exact=True).click()
        owner.get_by_role("button", name="What if without it?").click()
        owner.get_by_role("button", name="Set it aside").click()
        owner.get_by_role("link", name="Explore what remains").click()
        finished_plots(owner)
        choose(owner, "Perturbation scheme", "Error variance")
        expect(owner.locator(INDEX)).to_contain_text("Error variance")
        owner.locator("#explore-search").fill("332")
        owner.keyboard.press("Enter")
        before = view(owner)
        owner.get_by_role("button", name="Share").click()
        expect(owner.get_by_role("dialog")).to_contain_text("can see and download")
        expect(owner.locator("#share-columns li")).to_have_text(["Reaction", "Days", "Subject"])
        link = owner.locator("#share-link").input_value()
        owner.get_by_role("radio", name="The whole file").check()
        expect(owner.locator("#share-link")).to_have_value(owner.url)
        assert link.split("analysis=")[1][:32] not in owner.url
    shutil.rmtree(tmp_path / "cache")
    with serve(tmp_path, port, **settings) as url, watched_page(browser, url) as guest:
        sign_in(guest, link)
        assert view(guest) == before
        guest.goto("/stats/")
        expect(guest.locator(".recent")).to_contain_text("Nothing yet")
    assert owner.faults == guest.faults == []
    assert link.split("analysis=")[1][:32] not in (tmp_path / "server.log").read_text()


def test_download_open_and_delete(page, tmp_path):
    open_example(page, "cbpp")
    summary, link = page.locator("#explore-summary").inner_text(), page.url
    page.get_by_role("button", name="Share").click()
    narrow = page.locator("#share-link").input_value()
    with page.expect_download() as started:
        page.get_by_role("link", name="Download analysis").click()
    started.value.save_as(tmp_path / "saved.influence")
    page.goto("/")
    page.get_by_role("button", name="Delete cbpp.csv").click()
    page.get_by_role("dialog").get_by_role("button", name="Delete").click()
    expect(page.locator(".recent")).to_contain_text("Nothing yet")
    for gone in (link, narrow):
        page.goto(gone)
        expect(page.locator("h1")).to_have_text("This analysis is not here")
    page.goto("/")
    page.locator("#data-drop").wait_for()
    page.set_input_files("#data-file", tmp_path / "saved.influence")
    expect(page.locator("#explore-summary")).to_have_text(summary, use_inner_text=True)
    expect(page.locator("#explore-title")).to_contain_text("cbpp (shared columns).parquet")
