from pathlib import Path

import pytest

from tests.browser.harness import serve, watched_page


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.browser)


@pytest.fixture(scope="session")
def server(browser, tmp_path_factory):
    """The URL of one server that all tests share."""
    with serve(tmp_path_factory.mktemp("server")) as url:
        yield url


@pytest.fixture
def page(browser, server):
    """Fails on any console error or external request. Clear `page.faults` of expected ones."""
    with watched_page(browser, server) as opened:
        yield opened
    assert opened.faults == []
