from contextlib import closing
from pathlib import Path

import pytest

from tests.browser.harness import DESKTOP, SHORT_VISITS, launch, serve, watched_page


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.browser)
    # An idle xdist worker takes from the end of another's queue. With the browser tests first,
    # and the long walks first of all, one server serves nearly all of them and the last are short.
    items.sort(key=lambda i: (not i.get_closest_marker("browser"), i.path.name != "test_walk.py"))


@pytest.fixture(scope="session")
def server(browser, tmp_path_factory):
    """The URL of one server that all tests share."""
    with serve(tmp_path_factory.mktemp("server"), INFLUENCE_WORKERS="2") as url:
        yield url


@pytest.fixture(scope="session")
def tab(browser, server):
    """One for all tests, so that the browser compiles the dashboard's scripts once."""
    with watched_page(browser, server) as opened:
        yield opened


@pytest.fixture(scope="session")
def tab_without_webgl(browser, server):
    """As on many remote desktops."""
    with (
        closing(launch(browser.browser_type, SHORT_VISITS, webgl=False)) as plain,
        watched_page(plain, server) as opened,
    ):
        yield opened


@pytest.fixture
def page(tab):
    yield from _visit(tab)


@pytest.fixture
def page_without_webgl(tab_without_webgl):
    yield from _visit(tab_without_webgl)


def _visit(tab):
    """A new visitor. The test fails on any console error or external request."""
    tab.context.clear_cookies()
    tab.set_viewport_size(DESKTOP)
    tab.faults.clear()
    yield tab
    faults = list(tab.faults)
    # Any other origin, even about:blank, would end the process that holds the compiled scripts.
    tab.goto("/health")
    assert faults == []
