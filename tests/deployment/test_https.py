"""A visit from signing in to signing out, behind nginx as docs/hosting.md sets it up."""

import http.client
import ssl
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

import influence_core as ic
from tests.browser.harness import accessibility_faults, free_port, serve, watched_page
from tests.browser.journeys import finished_plots, go_to, measures
from tests.browser.test_connection import LOST, expect_notice, forgive_failed_requests
from tests.catalogue import packaged
from tests.deployment.tls import HOST, nginx

pytestmark = pytest.mark.slow

FORMULA = "Reaction ~ Days + (1 | Subject)"
SETTINGS = {
    "INFLUENCE_PASSWORD": "s3cret",
    "INFLUENCE_ALLOWED_HOSTS": HOST,
    "INFLUENCE_TRUSTED_PROXIES": "127.0.0.1",
    "INFLUENCE_WORKERS": "1",
}


def sign_in(page, password="s3cret"):
    page.get_by_label("Password").fill(password)
    page.keyboard.press("Enter")


def test_a_visit_under_a_prefix_outlasts_a_restart_and_the_end_of_its_sign_in(browser, tmp_path):
    port, settings = free_port(), SETTINGS | {"INFLUENCE_PATH_PREFIX": "/influence"}
    data = packaged("sleepstudy").assign(note="x" * 10_000)  # over nginx's default limit of 1 MB
    data.to_csv(tmp_path / "Schläfer.csv", index=False)
    with (
        nginx(tmp_path, free_port(), port, "/influence") as url,
        ExitStack() as server,
        watched_page(browser, url, ignore_https_errors=True) as page,
    ):
        server.enter_context(serve(tmp_path, port, **settings))
        page.goto("/influence")
        sign_in(page)
        page.locator("#data-drop").wait_for()
        assert page.url == f"{url}/influence/"
        flags = [(c["secure"], c["httpOnly"], c["path"]) for c in page.context.cookies()]
        assert flags == [(True, True, "/influence/")] * 2

        # The upload meets the proxy's 502, and then a server whose password has changed.
        server.close()
        page.set_input_files("#data-file", tmp_path / "Schläfer.csv")
        expect_notice(page, LOST)
        server.enter_context(serve(tmp_path, port, **settings | {"INFLUENCE_PASSWORD": "other"}))
        notice = expect_notice(page, "Your sign-in has ended.")
        sign_in(page)
        expect(notice).to_contain_text("That is not the password.")
        assert accessibility_faults(page) == []
        sign_in(page, "other")
        page.locator("#data-columns .ag-row").first.wait_for()

        # What is typed without a sign-in is kept, and the button that was pressed takes effect.
        go_to(page, "Model")
        page.locator("#model-formula").click()
        page.context.clear_cookies(name="influence_access")
        page.keyboard.type(FORMULA)
        page.get_by_role("button", name="Fit and show plots").click()
        expect_notice(page, "Your sign-in has ended.")
        expect(page.locator("#model-formula")).to_have_value(FORMULA)
        sign_in(page, "other")
        finished_plots(page)
        wanted = ic.fit(FORMULA, data).deletion("Subject").cook_beta_actual
        assert list(measures(page).cook_beta_actual) == pytest.approx(list(wanted), rel=1e-4)

        page.get_by_role("button", name="Share").click()
        assert page.locator("#share-link").input_value().startswith(f"{url}/influence/explore?")
        page.context.set_offline(True)
        with page.expect_download() as started:
            page.get_by_role("link", name="Download analysis").click()
            expect_notice(page, LOST)
            page.context.set_offline(False)
        assert started.value.suggested_filename == "Schläfer (shared columns).influence"
        assert started.value.path().read_bytes().startswith(b"PK")
        page.get_by_role("dialog").get_by_role("button", name="Close").click()

        view = page.url
        page.get_by_role("button", name="Sign out").click()
        expect(page.locator("body")).to_contain_text("This server needs a password.")
        page.go_back()
        expect(page.locator("body")).to_contain_text("This server needs a password.")
        page.goto(view)
        sign_in(page, "other")
        finished_plots(page)
        assert page.url == view
        page.goto("/influence/")
        expect(page.locator(".recent-entry")).to_have_count(1)
        forgive_failed_requests(page)
        assert page.faults == []
    for log in tmp_path.glob("*.log"):
        assert view.split("analysis=")[1][:32] not in log.read_text(), log.name


def test_without_a_prefix_long_addresses_pass_and_guesses_count_against_their_sender(tmp_path):
    port, public = free_port(), free_port()
    with nginx(tmp_path, public, port, ""), serve(tmp_path, port, **SETTINGS):
        trust = ssl.create_default_context(cafile=tmp_path / "stats.pem")
        trust.check_hostname = False  # only browsers are sure to resolve the name

        def post(path, password, sender):
            connection = http.client.HTTPSConnection(
                "127.0.0.1", public, context=trust, source_address=(sender, 0)
            )
            headers = {"Host": f"{HOST}:{public}", "Origin": f"https://{HOST}:{public}"}
            headers["Content-Type"] = "application/x-www-form-urlencoded"
            connection.request("POST", path, f"password={password}", headers)
            with connection.getresponse() as answer:
                connection.close()
                return answer

        assert [post("/", "no", "127.0.0.2").status for _ in range(11)] == [401] * 10 + [429]
        view = "/explore?" + "&".join(f"select=unit{i}" for i in range(2000))
        answer = post(view, "s3cret", "127.0.0.3")
        assert (answer.status, answer.getheader("Location")) == (303, view)
        assert "Secure" in answer.getheader("Set-Cookie")
