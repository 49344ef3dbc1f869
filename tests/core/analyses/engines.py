"""A real Redis and Celery workers on loopback, and ways to wait for jobs."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from influence_core.analyses import Settings
from tests.browser.harness import free_port, stop, wait_for_port
from tests.catalogue import missing_tool

WAIT = 60
SHORT = 0.5
_WORKER = (
    "from influence_core.analyses import job_queue; from influence_ui.cli import main; "
    f"job_queue.SHORT = {SHORT}; main(['worker'])"
)


class Hosted(ExitStack):
    def __init__(self, folder, **settings):
        super().__init__()
        if not shutil.which("redis-server"):
            missing_tool("redis-server is not installed")
        self.log, self.port = folder / "others.log", free_port()
        settings |= {"redis_url": f"redis://127.0.0.1:{self.port}/0", "data_dir": f"{folder}/data"}
        self.settings = Settings(cache_dir=f"{folder}/unused", **settings)
        self.environment = {f"INFLUENCE_{name.upper()}": str(v) for name, v in settings.items()}

    def start_redis(self, *extra):
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--save", "", *extra]
        process = self._start("redis-server", *options, "--dir", str(self.log.parent))
        wait_for_port(process, self.port, self.log)
        return process

    def start_worker(self):
        return self._start(sys.executable, "-c", _WORKER)

    def _start(self, *command):
        log, root = self.enter_context(self.log.open("a")), Path(__file__).parents[3]
        environment = os.environ | self.environment
        process = subprocess.Popen(command, cwd=root, env=environment, stdout=log, stderr=log)
        self.callback(stop, process)
        return process


def until(condition):
    deadline = time.monotonic() + WAIT
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def started(folder):
    """The number and the process of each `chores.piece` that has started."""
    log = folder / "started"
    lines = log.read_text().splitlines() if log.exists() else []
    return [tuple(map(int, line.split())) for line in lines]
