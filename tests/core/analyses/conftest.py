import pytest

from influence_core.analyses import Service, Settings, Workspace


@pytest.fixture
def open_service(tmp_path):
    services = []

    def opening(**settings):
        settings = {"data_dir": str(tmp_path / "data"), "workers": 2} | settings
        services.append(Service(Settings(cache_dir=str(tmp_path / "cache"), **settings)))
        return services[-1]

    yield opening
    for service in services:
        service.close()


@pytest.fixture
def space(open_service):
    return Workspace(open_service(), "owner")
