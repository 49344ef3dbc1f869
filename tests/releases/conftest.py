"""A program for each release, which calls every name in its manual with each documented value.

They guard the promise that programs keep working, so they use public names only, and a line is
never changed or removed. Each holds what its release added. To run one on its own release:

    cd CHECKOUT_OF_THE_RELEASE
    python -m pytest -c /dev/null --import-mode importlib --rootdir THIS_FOLDER/.. \\
        --confcutdir THIS_FOLDER THIS_FOLDER/test_RELEASE.py
"""

import json
import os
import shlex
import socket
import subprocess
import sys
import time
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_ui.cli import main


@pytest.fixture(scope="session")
def trial():
    """Ten clinics of six rows, with a response for each family. Clinic 1 stands out."""
    rng, clinic = np.random.default_rng(5), np.repeat(np.arange(1, 11), 6)
    data = pd.DataFrame({"clinic": clinic, "week": np.tile([1, 2, 3], 20)})
    data["patient"], data["arm"] = np.arange(60) // 3, np.resize(list("aaabbbccc"), 60)
    data["sex"], data["w"] = np.tile(["f", "m"], 30), rng.uniform(0.5, 2, 60).round(2)
    data["x"], data["z"] = rng.normal(size=(2, 60)).round(2)
    eta = 0.5 * data.x + 0.6 * rng.normal(size=10)[clinic - 1]
    data["y"] = (eta + 0.5 * (data.arm == "b") + rng.normal(size=60) + 2 * (clinic == 1)).round(2)
    data["yes"] = rng.binomial(1, 1 / (1 + np.exp(-eta)))
    data["count"] = rng.negative_binomial(2, 2 / (2 + np.exp(1.5 + eta))) * (rng.random(60) < 0.8)
    data["cost"] = rng.gamma(8, (4 + eta) / 8).round(2)
    data["share"] = rng.beta(8 + 2 * eta, 8 - 2 * eta).round(3)
    data["grade"] = np.digitize(eta + rng.logistic(size=60), [-0.7, 0.7])
    data["batch"] = np.arange(60) % 5
    data["gappy"] = data.z.mask(np.arange(60) % 12 == 5)
    return data


@pytest.fixture(scope="session")
def trial_file(trial, tmp_path_factory):
    path = tmp_path_factory.mktemp("releases") / "trial.csv"
    trial.to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def mixed(trial):
    return ic.fit("y ~ x + arm + (1 | clinic)", trial)


@pytest.fixture
def command(trial_file, capsys):
    """Runs a command on the trial, and returns its standard output, parsed if it is JSON."""

    def run(name, flags="", formula="y ~ x + arm + (1 | clinic)", file=trial_file, status=0):
        ended = main([name, str(file), formula, *shlex.split(flags)])
        output, messages = capsys.readouterr()
        assert ended == status, messages
        return json.loads(output) if "--format json" in flags else output

    return run


@pytest.fixture
def dashboard(tmp_path):
    """Starts the dashboard with some flags, and returns a function that requests a path."""
    started, opener = [], build_opener(ProxyHandler({}))

    def start(*flags):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        arguments = ["serve", "--host", "127.0.0.1", "--port", str(port), *flags]
        environment = os.environ | {"INFLUENCE_DATA_DIR": str(tmp_path / "data")}
        program = [sys.executable, "-m", "influence_ui.cli", *arguments]
        started.append(subprocess.Popen(program, env=environment, stdin=subprocess.DEVNULL))
        deadline = time.monotonic() + 120
        while started[-1].poll() is None:
            assert time.monotonic() < deadline, "The dashboard did not start."
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.1)

        def request(path, body=None):
            with opener.open(f"http://127.0.0.1:{port}{path}", body, timeout=120) as answer:
                return answer.read()

        return request

    yield start
    for process in started:
        process.terminate()
        process.wait()
