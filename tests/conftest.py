import os

import pytest

# Small matrices gain nothing from threads, and parallel test workers would fight over them.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session")
def browser():
    from tests.browser.harness import SHORT_VISITS, chromium, chromium_path
    from tests.catalogue import missing_tool

    if chromium_path() is None:
        missing_tool("Chromium is not installed. Put it on the PATH, or set CHROMIUM to it.")
    with chromium(SHORT_VISITS) as launched:
        yield launched


@pytest.fixture
def unguarded(monkeypatch):
    """Lets NumPy's errors and warnings through the API, to show that a computation has none."""
    from contextlib import nullcontext

    monkeypatch.setattr("influence_core.numerics.guard.numerical_guard", nullcontext)
