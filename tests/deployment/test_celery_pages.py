"""Cancelling, resuming, sharing and deleting in the browser, with Redis and Celery on loopback."""

from contextlib import closing

import pytest
import redis
from numpy.testing import assert_allclose
from playwright.sync_api import expect

import influence_core as ic
from influence_core.analyses import Service, Workspace, tasks
from influence_core.examples import EXAMPLES
from influence_ui.address import Address
from tests.browser.harness import serve, stop, watched_page
from tests.browser.journeys import finished_plots, go_to, measures
from tests.catalogue import packaged
from tests.core.analyses.engines import Hosted, until

pytestmark = pytest.mark.slow

REPLICATES = 499


def test_a_job_is_cancelled_and_resumed_and_its_analysis_shared_and_deleted(browser, tmp_path):
    with Hosted(tmp_path, workers=2) as hosted:
        store = hosted.start_redis()
        url = hosted.enter_context(serve(tmp_path / "web", **hosted.environment))
        service = hosted.enter_context(closing(Service(hosted.settings)))
        client = hosted.enter_context(redis.from_url(hosted.settings.redis_url))
        owner, guest = (hosted.enter_context(watched_page(browser, url)) for _ in range(2))

        def calibrations():
            active = client.smembers(f"influence-jobs:{service.version}:active")
            states = [text for name in active if (text := client.get(name))]
            return [text for text in states if tasks.calibration.name.encode() in text]

        # With no worker yet, the fit waits in Celery's queue.
        owner.goto("/")
        owner.get_by_text(EXAMPLES["sleepstudy"].title).click()
        owner.get_by_role("button", name="Cancel").click()
        resume = owner.get_by_role("button", name="Resume")
        resume.wait_for()
        hosted.start_worker()
        owner.reload()
        resume.click()
        finished_plots(owner)

        # A job in chunks is cancelled while it runs.
        plain = owner.url
        owner.goto(f"{plain}&view=calibration&calibrate=1&replicates={REPLICATES}")
        jobs = owner.locator("#explore-jobs")
        jobs.locator("progress[value]").wait_for()
        assert calibrations()
        jobs.get_by_role("button", name="Cancel").click()
        start = owner.locator("#explore-details").get_by_text("Run the thorough check")
        start.wait_for()
        until(lambda: not calibrations())
        start.click()
        expect(owner.locator("#explore-details")).to_contain_text("calibrated at", timeout=180_000)
        fit = ic.fit(EXAMPLES["sleepstudy"].formula, packaged("sleepstudy"))
        space = Workspace(service, "test")
        local = {"scheme": "random_variance", "level": "Subject"}
        found = space.peek(
            space.analysis(Address.parse(plain).analysis),
            tasks.calibration,
            level="Subject",
            local=local | {"parameters": "all", "displacement": "q"},
            replicates=REPLICATES,
        )
        assert_allclose(
            found.value.envelopes["cook_beta"].bounds,
            fit.calibrate(replicates=REPLICATES).envelopes["cook_beta"].bounds,
        )

        owner.goto(plain)
        finished_plots(owner)
        owner.get_by_role("button", name="Share").click()
        link = owner.locator("#share-link").input_value()
        guest.goto(link)
        finished_plots(guest)
        wanted = list(fit.deletion("Subject").cook_beta_actual)
        assert list(measures(guest).cook_beta_actual) == pytest.approx(wanted, rel=1e-4)

        # Redis is away and comes back empty, while the guest opens another page.
        stop(store)
        go_to(guest, "Conclusions")
        # The whole page fails, or each card, if the server still has the model in its memory.
        stopped = guest.locator(":is(#conclusions-body, #conclusions-paragraph) > .notice-error")
        expect(stopped).to_contain_text("Your analysis is safe")
        hosted.start_redis()
        guest.get_by_role("button", name="Try again").first.click()
        guest.locator("blockquote").first.wait_for()

        assert client.keys("influence:*")
        owner.goto("/")
        owner.get_by_role("button", name="Delete sleepstudy.csv").click()
        owner.get_by_role("dialog").get_by_role("button", name="Delete").click()
        expect(owner.locator(".recent")).to_contain_text("Nothing yet")
        go_to(guest, "Explore")
        expect(guest.locator("h1")).to_have_text("This analysis is not here")
        until(lambda: not client.keys("influence:*") and not client.keys("influence-jobs:*:active"))
        assert service.store.uploads() == []
        assert owner.faults == guest.faults == []
