"""The product as it is installed, away from the checkout."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from importlib.metadata import distribution
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.browser.harness import serve, watched_page
from tests.browser.journeys import open_example
from tests.catalogue import ROOT, data_file


def test_pins_are_in_step_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras, pins = project["optional-dependencies"], {}
    for file, wanted in (
        ("requirements.txt", project["dependencies"] + extras["hosted"]),
        ("requirements-test.txt", extras["test"]),
    ):
        lines = (ROOT / file).read_text().splitlines()
        for pin in (Requirement(line) for line in lines if line[:1].isalpha()):
            pins[canonicalize_name(pin.name)] = str(pin.specifier).removeprefix("==")
        for requirement in map(Requirement, wanted):
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def link_pinned_packages(venv):
    """Those of requirements.txt and no others. pip then need not unpack them all again."""
    target = Path(sysconfig.get_path("purelib", vars={"base": str(venv)}))
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    for pin in (Requirement(line) for line in lines if line[:1].isalpha()):
        if pin.marker is None or pin.marker.evaluate():
            installed = distribution(pin.name)
            for name in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
                if not (target / name).exists() and installed.version in pin.specifier:
                    (target / name).symlink_to(installed.locate_file(name))


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("CI"), reason="it needs a package index; set CI=1")
def test_the_dockerfile_replayed_in_a_clean_environment(browser, tmp_path):
    """Its pip builds a wheel, so this also shows that the wheel has the examples and styles."""
    image, home = tmp_path / "app", tmp_path / "home"
    image.mkdir()
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    link_pinned_packages(tmp_path / "venv")
    clean = {"PATH": f"{tmp_path / 'venv/bin'}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": ""}
    last = {}
    for line in (ROOT / "Dockerfile").read_text().splitlines():
        instruction, _, rest = line.partition(" ")
        last[instruction] = rest
        if instruction == "COPY":
            for name in rest.split()[:-1]:
                (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(
                    ROOT / name, image / name
                )
        elif instruction == "RUN" and rest.startswith("pip "):
            subprocess.run(
                [*shlex.split(rest), "-q"], cwd=image, env=os.environ | clean, check=True
            )
    shutil.rmtree(image)
    assert int(last["USER"]) != 0
    with (
        serve(home, command=json.loads(last["CMD"]), **clean) as url,
        watched_page(browser, url) as page,
    ):
        check = json.loads(last["HEALTHCHECK"].partition(" CMD ")[2])
        port = {"INFLUENCE_PORT": str(urlsplit(url).port)}
        subprocess.run(check, env=os.environ | clean | port, check=True)
        open_example(page, "sleepstudy")
        assert page.locator(".header").evaluate("e => getComputedStyle(e).height") == "48px"
    assert page.faults == []
    report = [
        "report",
        data_file("Dyestuff2"),
        "Yield ~ 1",
        "--output",
        "r.html",
    ]
    subprocess.run(["influence-explorer", *report], cwd=home, env=os.environ | clean, check=True)
    assert "Influence report" in (home / "r.html").read_text()
