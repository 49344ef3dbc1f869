"""A real Redis, two Celery workers and two web processes, all on loopback."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, closing

import psutil
from numpy.testing import assert_allclose
from playwright.sync_api import expect

import influence_core as ic
from influence_core.analyses import Service, Settings, Workspace, tasks
from influence_core.examples import EXAMPLES
from influence_ui.address import Address
from tests.browser.harness import free_port, serve, stop, wait_for_port, watched_page
from tests.browser.journeys import open_example
from tests.catalogue import missing_tool, packaged


def busy_worker(workers):
    def seconds():
        return [sum(c.cpu_times().user for c in psutil.Process(w.pid).children()) for w in workers]

    before = seconds()
    time.sleep(0.5)
    spent = [now - then for now, then in zip(seconds(), before, strict=True)]
    return psutil.Process(workers[spent.index(max(spent))].pid)


def test_a_killed_worker_and_a_redis_outage_still_give_the_right_result(browser, tmp_path):
    if not shutil.which("redis-server"):
        missing_tool("redis-server is not installed")
    port, data = free_port(), str(tmp_path / "data")
    settings = {"INFLUENCE_REDIS_URL": f"redis://127.0.0.1:{port}/0", "INFLUENCE_DATA_DIR": data}
    with ExitStack() as stack:

        def start(*command, **environment):
            log = stack.enter_context((tmp_path / "others.log").open("a"))
            process = subprocess.Popen(
                command, cwd=tmp_path, env=os.environ | environment, stdout=log, stderr=log
            )
            stack.callback(stop, process)
            return process

        def start_redis():
            process = start(
                "redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""
            )
            wait_for_port(process, port, tmp_path / "others.log")
            return process

        redis = start_redis()
        command = (sys.executable, "-m", "influence_ui.cli", "worker")
        workers = [start(*command, INFLUENCE_WORKERS="2", **settings) for _ in range(2)]
        first, second = (stack.enter_context(serve(tmp_path / name, **settings)) for name in "ab")
        page = stack.enter_context(watched_page(browser, first, also=[second]))
        open_example(page, "sleepstudy")
        page.goto(f"{page.url}&view=calibration&calibrate=1&replicates=99")
        expect(page.locator("#explore-jobs")).to_contain_text("simulating data set")
        victim = busy_worker(workers)
        for process in (*victim.children(recursive=True), victim):
            process.kill()
        page.goto(page.url.replace(first, second))
        expect(page.locator("#explore-jobs")).to_contain_text("The thorough check")
        # Computed now, since the killed worker counts as dead only after a silence.
        fit = ic.fit(EXAMPLES["sleepstudy"].formula, packaged("sleepstudy"))
        bounds = fit.calibrate(replicates=99).envelopes["cook_beta"].bounds
        expect(page.locator("#explore-details")).to_contain_text("calibrated at", timeout=120_000)

        service = Service(
            Settings(data, str(tmp_path / "unused"), redis_url=settings["INFLUENCE_REDIS_URL"])
        )
        space = Workspace(stack.enter_context(closing(service)), "test")
        analysis = space.analysis(Address.parse(page.url).analysis)
        local = {
            "scheme": "random_variance",
            "level": "Subject",
            "parameters": "all",
            "displacement": "q",
        }
        found = space.peek(
            analysis, tasks.calibration, level="Subject", local=local, replicates=99
        ).value
        assert_allclose(found.envelopes["cook_beta"].bounds, bounds)
        assert page.faults == []

        stop(redis)
        assert "Your analysis is safe" in space.ask(analysis, tasks.deletion, level="Days").message
        assert page.request.get(f"{first}/ready").status == 503
        start_redis()
        again = space.ask(analysis, tasks.deletion, level="Days", wait=60).value
        assert_allclose(again.measures["cook_beta_actual"], fit.deletion("Days").cook_beta_actual)
