"""What Explore shows before the exact deletion has ended. No worker runs: the test plays theirs."""

import base64
import io
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from influence_core.analyses import Job, Service, Settings, Workspace, schedule, tasks
from influence_core.deletion import driver
from influence_core.deletion.outcome import Depth
from influence_core.design import units_for
from influence_core.diagnostics.review import review
from influence_ui.address import Address
from influence_ui.explore import downloads, inspector
from influence_ui.explore.scene import advance, recall, stage
from influence_ui.explore.selection import Picked
from influence_ui.explore.table import listing
from influence_ui.explore.view import read_view

LEVEL = {"level": "Subject"}


@pytest.fixture
def opened(tmp_path, monkeypatch):
    service = Service(Settings(data_dir=str(tmp_path / "data"), cache_dir=str(tmp_path / "cache")))
    monkeypatch.setattr(service.workers, "submit", lambda order: None)
    space = Workspace(service, "owner")
    analysis = space.open_example("sleepstudy")
    job = Job(analysis, service.store, service.results, service.version)
    job.result(tasks.summary)
    return space, job, f"?analysis={analysis.id}"


def unfinished(exact, count):
    """As it stood when only the `count` most influential units were settled."""
    settled = np.zeros(len(exact.beta), dtype=bool)
    settled[np.argsort(-exact.measures["cook_beta_type1"])[:count]] = True
    measures = {
        key: values if key in ("leverage", "cook_beta_type1") else np.where(settled, values, np.nan)
        for key, values in exact.measures.items()
    }
    return replace(exact, measures=measures, settled=settled)


def test_nothing_competes_with_the_first_plots(opened):
    space, job, query = opened
    _, jobs = advance(space, query)
    assert {status.state for status in jobs.values()} == {"running"}
    assert space.peek(job.analysis, tasks.deletion, **LEVEL) is None
    _, jobs = advance(space, query, pressed="cancel")
    assert {status.state for status in jobs.values()} == {"cancelled"}

    job.result(tasks.deletion, depth=Depth.QUICK, **LEVEL)
    scene, _ = advance(space, query)
    assert "leverage" in scene.review.panels
    assert "at most" not in " ".join(scene.review.summary)
    assert space.peek(job.analysis, tasks.deletion, **LEVEL).state == "running"


@pytest.mark.parametrize("cancel", [False, True])
def test_jobs_follow_one_another_without_a_poll(opened, monkeypatch, cancel):
    space, job, _ = opened
    depths = [Depth.QUICK, Depth.EXACT]

    def finish_a_job(_):
        assert space.peek(job.analysis, tasks.verdict, **LEVEL) is None
        assert space.peek(job.analysis, tasks.deletion, depth=depths[0], **LEVEL).state == "running"
        if cancel:
            space.cancel(job.analysis, tasks.deletion, depth=depths.pop(0), **LEVEL)
        else:
            job.result(tasks.deletion, depth=depths.pop(0), **LEVEL)

    monkeypatch.setattr(
        schedule, "time", SimpleNamespace(monotonic=time.monotonic, sleep=finish_a_job)
    )
    schedule.start_in_turn(space, job.analysis, lambda model: read_view(Address(), model).jobs, 60)
    for task in (tasks.deletion, tasks.verdict):
        assert (space.peek(job.analysis, task, **LEVEL) is None) == cancel


def test_a_drawing_takes_in_a_verdict_that_came_after_the_poll(opened):
    space, job, query = opened
    job.result(tasks.deletion, **LEVEL)
    polled, jobs = advance(space, query)
    state = {"query": query, "stage": stage(jobs)}
    assert recall(space, state) is polled and not polled.review.unusual
    job.result(tasks.verdict, **LEVEL)
    assert "332" in map(str, recall(space, state).review.unusual)


def test_exact_values_fill_in(opened):
    space, job, query = opened
    job.result(tasks.deletion, depth=Depth.QUICK, **LEVEL)
    exact = job.model.deletion(units_for(job.model.design, "Subject"))
    worker, stages = replace(job, computing=job.key(tasks.deletion, LEVEL)), set()
    for count in (2, 5):
        worker.publish(partial := unfinished(exact, count))
        scene, jobs = advance(space, query)
        stages.add(stage(jobs))
    assert (
        len(stages) == 2
        and scene.exact is None
        and space.peek(job.analysis, tasks.verdict, **LEVEL) is None
    )

    ranking, words = scene.review.deletion, " ".join(scene.review.summary)
    assert "No subject appears to matter." in words and "at most" not in words
    assert "exact for 5 of the 18 subjects" in words
    assert listing(scene, ranking, Address()).title == "18 subjects: 5 exact so far"
    headings = [note["text"] for note in scene.index_plot().figure()["layout"]["annotations"]]
    assert sum("exact for 5 of 18 so far" in text for text in headings) == 2
    assert ranking.verdicts["cook_beta"].cutoff and ranking.verdicts["cook_theta"].cutoff is None

    order = np.argsort(~partial.settled)
    done, waiting = (Picked(ranking.units, order[[place]]) for place in (0, -1))
    assert inspector.request_for(scene, done) is None and inspector.request_for(scene, waiting)
    assert "Without (SE)" in str(inspector.findings(scene, done, None))

    file = downloads.download(scene, Address(), estimates=False)
    table = pd.read_csv(io.BytesIO(base64.b64decode(file["content"])))
    assert file["filename"].endswith("so-far.csv")
    for known in (table.exact, table.cook_beta_actual.notna(), table["dfbetas:Days"].notna()):
        assert known.tolist() == partial.settled.tolist()
    assert downloads.download(scene, Address(), estimates=True) is None

    job.result(tasks.deletion, **LEVEL)
    scene, _ = advance(space, query)
    assert "at most" in " ".join(scene.review.summary)
    assert "exact" not in scene.review.deletion.table
    assert space.partial(job.analysis, tasks.deletion, **LEVEL) is None


def test_a_unit_matters_without_a_caveat_only_once_it_is_exact(opened):
    model = opened[1].model
    units = units_for(model.design, "Subject")
    exact = model.deletion(units)

    def lead(count):
        partial = unfinished(exact, count)
        top = np.argsort(-exact.measures["cook_beta_type1"])[:2]
        for key in ("cook_beta_type1", "cook_beta_actual"):
            partial.measures[key] = partial.measures[key].copy()
            partial.measures[key][top] += 1
        return review(model, units, partial).summary[0]

    assert lead(0).startswith("By the approximations, subjects ")
    assert lead(1).startswith("With some values still approximate, subjects ")
    assert lead(2).startswith("Subjects ")


def test_the_deletion_task_publishes_what_the_driver_has(opened, monkeypatch):
    _, job, _ = opened
    published = []
    monkeypatch.setattr(driver, "_PARTIAL_SECONDS", -1)
    routes = job.model.routes(units_for(job.model.design, "Subject"), Depth.EXACT)
    monkeypatch.setattr(type(routes), "accelerators", lambda _: ())  # one unit at a time
    monkeypatch.setattr(job.results, "put_partial", lambda *entry: published.append(entry))
    job.result(tasks.deletion, **LEVEL)
    key, first = published[0]
    assert key == job.key(tasks.deletion, LEVEL) and first.settled.sum() == 1
