import pytest

from influence_core.analyses import Analysis, Job, Service, Settings, Task, Upload, Workspace
from influence_core.analyses.records import choices_from


@pytest.fixture
def inline(tmp_path, monkeypatch):
    """A workspace whose jobs are computed as they are asked for. Long ones stay queued."""
    service = Service(Settings(data_dir=str(tmp_path / "data"), cache_dir=str(tmp_path / "cache")))

    def compute(order):
        analysis = Analysis(Upload(**order["upload"]), **choices_from(order["choices"]))
        if not (task := Task.named(order["task"])).long:
            job = Job(analysis, service.store, service.results, service.version)
            job.result(task, **order["arguments"])

    monkeypatch.setattr(service.workers, "submit", compute)
    return Workspace(service, "owner")
