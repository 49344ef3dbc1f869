"""Data that all tests share."""

import io
import json
import os
import runpy
from contextlib import chdir, redirect_stdout
from pathlib import Path

import pandas as pd
import pytest

from influence_core.examples import DATA

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"

BILIRUBIN = "bilirubin ~ treated + (week + I(week^2)) * baseline + (0 + week + I(week^2) | patient)"
JSP = "math11_normal ~ math8_c + boy + nonmanual + (math8_c | school)"


def data_file(name):
    """A public data set: one of the examples, or one that only tests and benchmarks use."""
    own = ROOT / "tests" / "data" / f"{name}.csv"
    return own if own.exists() else DATA / own.name


def packaged(name):
    return pd.read_csv(data_file(name))


def shared(path):
    """A file that may not be redistributed. Without it the test skips, or in CI fails."""
    if not (SHARED / path).exists():
        missing_tool(f"../shared/{path} is not redistributable and is absent here")
    return SHARED / path


def shared_cases(path):
    """To parametrise over. An absent file gives one case, whose `shared(case["file"])` says so."""
    if not (SHARED / path).exists():
        return [{"name": "absent", "file": path}]
    return json.loads((SHARED / path).read_text("utf-8"))


def missing_tool(reason):
    """Skip on a developer's machine, but fail in CI, which has every tool and file."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def run_script(text, folder):
    """What a Python script prints, when run in `folder`. It shares this process's imports."""
    (folder / "script.py").write_text(text, encoding="utf-8")
    with chdir(folder), redirect_stdout(io.StringIO()) as printed:
        runpy.run_path("script.py", run_name="__main__")
    return printed.getvalue()
