import shutil
from contextlib import closing
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from influence_core.analyses import Service, Settings, Workspace, tasks
from tests.catalogue import packaged
from tests.core.analyses import chores

WAIT = 60


@pytest.fixture(scope="module")
def space(tmp_path_factory):
    """One for the tests that need not close it, since its workers are slow to start."""
    folder = tmp_path_factory.mktemp("jobs")
    settings = Settings(str(folder / "data"), str(folder / "cache"), workers=2)
    with closing(Service(settings)) as service:
        yield Workspace(service, "owner")


def test_results_are_by_content_and_survive_a_damaged_or_emptied_cache(open_service):
    space = Workspace(open_service(), "owner")
    data, formula = packaged("Exam"), "normexam ~ standLRT + (1 | school)"
    changed = data.assign(normexam=data.normexam.where(data.index != 2000, 9))
    cache = Path(space.service.settings.cache_dir)

    right = [ic.fit(formula, frame).deletion().cook_beta_actual for frame in (data, changed)]

    def check(space):
        for expected, analysis in zip(right, analyses, strict=True):
            found = space.ask(analysis, tasks.deletion, level="school", wait=WAIT).value
            assert_allclose(found.measures["cook_beta_actual"], expected, rtol=1e-6)

    uploads = [
        space.add_upload(frame.to_csv(index=False).encode(), "d.csv") for frame in (data, changed)
    ]
    analyses = [space.create(upload, None, formula) for upload in uploads]
    check(space)
    for entry in cache.iterdir():
        entry.write_bytes(entry.read_bytes()[:-9] + b"corrupted")
    space.service.results.memory.clear()
    check(space)
    space.service.close()
    shutil.rmtree(cache)
    check(Workspace(open_service(), "guest"))


def test_identical_requests_share_a_job_and_a_dead_worker_is_replaced(space, tmp_path):
    analysis, other = space.open_example("cbpp"), Workspace(space.service, "other")
    logs = {name: str(tmp_path / name) for name in ("shared", "once", "always")}
    space.ask(analysis, chores.counted, log=logs["shared"])
    assert other.ask(analysis, chores.counted, log=logs["shared"], wait=WAIT).value == "result"
    assert Path(logs["shared"]).read_text() == "x"
    assert space.ask(analysis, chores.counted, log=logs["once"], deaths=1, wait=WAIT).done
    failed = space.ask(analysis, chores.counted, log=logs["always"], deaths=9, wait=WAIT)
    assert "stopped unexpectedly 3 times" in failed.message


def test_huge_jobs_do_not_starve_a_small_one_and_can_be_cancelled(space):
    analysis, other = space.open_example("cbpp"), Workspace(space.service, "other")
    for name in "ab":
        space.ask(analysis, chores.endless, name=name, wait=1)
    assert other.ask(other.open_example("sleepstudy"), tasks.deletion, level=None, wait=WAIT).done
    assert space.cancel(analysis, chores.endless, name="a").state == "cancelled"
    assert space.ask(analysis, chores.endless, name="a").state == "cancelled"
    assert space.retry(analysis, chores.endless, name="a").state == "running"
    for name in "ab":
        space.cancel(analysis, chores.endless, name=name)


def test_a_partial_result_is_never_the_result_and_goes_with_the_data(space, tmp_path):
    analysis = space.create(space.add_upload(b"y\n1\n2\n", "d.csv"))
    asked = {"folder": str(tmp_path)}

    def await_partial(word):
        for _ in range(10 * WAIT):
            status = space.ask(analysis, chores.stepwise, wait=0.1, **asked)
            assert (status.state, status.value) == ("running", None)
            if space.partial(analysis, chores.stepwise, **asked) == word:
                return
        raise AssertionError(f"'{word}' was never published")

    for word in ("first", "second"):
        await_partial(word)
        (tmp_path / word).touch()
    assert space.ask(analysis, chores.stepwise, wait=WAIT, **asked).value == "result"

    asked = {"folder": str(tmp_path / "never")}
    await_partial("first")
    space.delete(analysis)
    assert space.partial(analysis, chores.stepwise, **asked) is None


def test_limits_on_time_and_memory(open_service):
    space = Workspace(open_service(job_memory_mb=500), "owner")
    analysis = space.create(space.add_upload(b"y\n1\n2\n", "d.csv"))
    assert "INFLUENCE_JOB_MEMORY_MB" in space.ask(analysis, chores.greedy, wait=WAIT).message
    space.service.close()
    space = Workspace(open_service(job_seconds=1), "owner")
    assert (
        "INFLUENCE_JOB_SECONDS" in space.ask(analysis, chores.endless, name="a", wait=WAIT).message
    )


def test_a_users_mistake_comes_back_as_it_was_raised(space):
    analysis = space.branch(space.open_example("sleepstudy"), formula="Reaction ~ Dayz")
    error = space.ask(analysis, tasks.fit, wait=WAIT).error
    assert isinstance(error, ic.FormulaError) and error.span == (11, 15)
