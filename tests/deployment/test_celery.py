"""Faults of a hosted instance: a real Redis, Celery workers and two web processes, on loopback."""

from contextlib import closing

import psutil
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect

import influence_core as ic
from influence_core.analyses import Service, Workspace, job_queue, tasks
from influence_core.examples import EXAMPLES
from influence_ui.address import Address
from tests.browser.harness import serve, stop, watched_page
from tests.browser.journeys import open_example
from tests.catalogue import packaged
from tests.core.analyses import chores
from tests.core.analyses.engines import WAIT, Hosted, started, until


@pytest.mark.slow
def test_killed_workers_and_a_redis_outage_still_give_the_right_result(
    browser, tmp_path, monkeypatch
):
    with Hosted(tmp_path, workers=1) as hosted:
        redis = hosted.start_redis()
        workers = [hosted.start_worker() for _ in range(2)]
        first, second = (
            hosted.enter_context(serve(tmp_path / name, **hosted.environment)) for name in "ab"
        )
        space = Workspace(hosted.enter_context(closing(Service(hosted.settings))), "test")
        page = hosted.enter_context(watched_page(browser, first, also=[second]))
        open_example(page, "sleepstudy")
        page.goto(f"{page.url}&view=calibration&calibrate=1&replicates=99")
        page.goto(page.url.replace(first, second))
        fit = ic.fit(EXAMPLES["sleepstudy"].formula, packaged("sleepstudy"))
        bounds = fit.calibrate(replicates=99).envelopes["cook_beta"].bounds
        expect(page.locator("#explore-details")).to_contain_text("calibrated at", timeout=120_000)
        analysis = space.analysis(Address.parse(page.url).analysis)
        local = {
            "scheme": "random_variance",
            "level": "Subject",
            "parameters": "all",
            "displacement": "q",
        }
        found = space.peek(analysis, tasks.calibration, level="Subject", local=local, replicates=99)
        assert_allclose(found.value.envelopes["cook_beta"].bounds, bounds)
        assert page.faults == []
        page.goto("about:blank")

        # A whole machine dies in the middle of a job that both were working on.
        asked = {"folder": str(tmp_path), "count": 4}
        (tmp_path / "0").touch()
        until(lambda: space.ask(analysis, chores.pieces, **asked) and len(started(tmp_path)) == 3)
        family = psutil.Process(workers[0].pid).children(recursive=True)
        (lost,) = (n for n, pid in started(tmp_path) if n and pid in [p.pid for p in family])
        workers[0].kill()
        until(lambda: not any(map(_is_alive, family)))
        (tmp_path / "go").touch()
        with monkeypatch.context() as patch:
            patch.setattr(job_queue, "SILENCE", 5)  # shorter, and a busy worker would seem dead
            assert space.ask(analysis, chores.pieces, wait=WAIT, **asked).value == [0, 1, 4, 9]
        assert sorted(number for number, _ in started(tmp_path)) == sorted([0, 1, 2, 3, lost])

        stop(redis)
        assert "Your analysis is safe" in space.ask(analysis, tasks.deletion, level="Days").message
        assert page.request.get(f"{first}/ready").status == 503
        hosted.start_redis()
        again = space.ask(analysis, tasks.deletion, level="Days", wait=WAIT).value
        assert_allclose(again.measures["cook_beta_actual"], fit.deletion("Days").cook_beta_actual)


def _is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
