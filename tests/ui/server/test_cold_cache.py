"""The web process reads no file and fits no model, whatever the cache has dropped."""

import json
from contextlib import closing

import pytest

from influence_core.analyses import Status, Workspace, tasks
from influence_core.analyses.cache import MISSING
from influence_core.analyses.cached_job import NotReady
from influence_core.errors import LimitError
from influence_core.examples import EXAMPLES
from influence_core.models.gaussian import GaussianModel
from influence_core.tables import reader
from influence_ui.factory import create_app
from tests.core.analyses.in_process import in_worker

FORMULA = "Reaction ~ Days + (1 | Subject)"
RUNNING = Status("running", message="Reading the file")


class Site:
    def __init__(self, app):
        self.app, self.client = app, app.server.test_client()
        self.space = Workspace(app.server.extensions["influence.service"], "owner")
        upload = self.space.add_upload(EXAMPLES["sleepstudy"].path.read_bytes(), "sleep.csv")
        self.analysis = self.space.create(upload, None, FORMULA)
        query = f"?analysis={self.analysis.id}"
        held = ("model-analysis", "model-awaited", "data-analysis", "conclusions-analysis")
        self.values = dict.fromkeys(held, self.analysis.id) | {
            "address": query,
            "explore-query": query,
            "model-formula": FORMULA,
            "model-family": "gaussian",
            "model-request": {"formula": FORMULA, "values": {}, "explore": False},
            "model-missed": 1.0,
            "share-here": {"link": f"/explore{query}", "choice": "columns"},
        }

    def answer(self, changed, output="", **values):
        """The answers of the callbacks that this component sets off, as one text."""
        values, answers = self.values | values, []

        def filled(item):
            return [] if item["id"][0] == "{" else item | {"value": values.get(item["id"])}

        for key, callback in self.app.callback_map.items():
            causes = [
                f"{changed}.{i['property']}" for i in callback["inputs"] if i["id"] == changed
            ]
            if not (causes and "callback" in callback and output in key):
                continue
            outputs = callback["output"]
            body = {
                "output": key,
                "outputs": [o.to_dict() for o in outputs]
                if isinstance(outputs, list)
                else outputs.to_dict(),
                "inputs": list(map(filled, callback["inputs"])),
                "state": list(map(filled, callback["state"])),
                "changedPropIds": causes,
            }
            response = self.client.post("/_dash-update-component", json=body)
            assert response.status_code in (200, 204), key
            answers.append(json.dumps(response.json) if response.data else "")
        assert answers
        return "".join(answers)


@pytest.fixture
def site(tmp_path, monkeypatch):
    for name, value in {"DATA_DIR": tmp_path, "WORKERS": 2}.items():
        monkeypatch.setenv(f"INFLUENCE_{name}", str(value))
    site = Site(create_app())
    with closing(site.space.service):
        site.app.server.before_request_funcs[None].remove(site.space.service.start)
        site.client.get("/")
        yield site


def forbid_work(monkeypatch):
    def forbidden(*_):
        pytest.fail("The web process did a worker's job")

    monkeypatch.setattr(reader, "read_raw", forbidden)
    monkeypatch.setattr(GaussianModel, "fit", forbidden)


def test_with_a_cold_cache_every_page_waits_for_a_worker(site, monkeypatch):
    forbid_work(monkeypatch)
    with monkeypatch.context() as held:
        held.setattr(Workspace, "ask", lambda *_, **__: RUNNING)
        held.setattr("influence_core.analyses.schedule.start_in_turn", lambda *_: None)
        for get in (site.space.table, site.space.summary):
            with pytest.raises(NotReady):
                get(site.analysis)
        for page in ("data", "model", "explore", "conclusions", "methods"):
            assert "cannot be" not in site.answer("route", "page.", route={"page": page})
        for store in ("data-analysis", "model-awaited", "model-missed", "share-here"):
            assert RUNNING.message in site.answer(store)

        # An edit or a click under an open form changes nothing in it, and is noted for later.
        edited = site.answer("model-formula", "model-formula.value")
        assert '"model-edited": {"data": "model-formula"}' in edited and "value" not in edited
        assert "model-missed" in site.answer("model-formula", "model-contrasts")
        assert "model-missed" in site.answer("model-formula", "model-hint")
        assert '"model-clicked": {"data": "model-fit"}' in site.answer("model-request")

        stopped = Status("failed", message="It took too long.", error=LimitError("Too long."))
        held.setattr(Workspace, "ask", lambda *_, **__: stopped)
        for store in ("model-awaited", "model-missed"):
            assert stopped.message in site.answer(store)

    assert len(site.space.table(site.analysis, wait=60)) == 180
    assert "180 rows, 3 columns" in site.answer("model-awaited")
    resumed = site.answer("model-missed", **{"model-clicked": "model-fit", "model-fit": 1})
    assert '"model-fit": {"n_clicks": 2}' in resumed and "model-read" in resumed
    later = {"model-edited": "model-formula"}
    assert '"value": "Reaction"' in site.answer("model-read", "model-formula.value", **later)


def test_a_fit_whose_table_was_dropped_waits_for_the_table(site, monkeypatch):
    job, results = in_worker(site.space, site.analysis), site.space.service.results
    job.result(tasks.summary)
    results.memory.clear()
    forbid_work(monkeypatch)
    get, ask, dropped = results.get, Workspace.ask, job.key(tasks.table, {})
    monkeypatch.setattr(results, "get", lambda key: MISSING if key == dropped else get(key))
    monkeypatch.setattr(
        Workspace,
        "ask",
        lambda s, a, task, **k: RUNNING if task is tasks.table else ask(s, a, task),
    )
    assert RUNNING.message in site.answer("explore-query", "explore-gate")
    assert RUNNING.message in site.answer("conclusions-analysis", "conclusions-body")
