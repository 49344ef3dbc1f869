"""Damaged files and records, and deletion among visitors who have the same file."""

import io
import json
import os
import shutil
from pathlib import Path

import pytest

from influence_core.analyses import Job, NotFound, Workspace, archive, copies, tasks
from influence_core.analyses.cache import MISSING, Results
from influence_core.analyses.errors import DamagedRecord
from influence_core.analyses.jobs import source_of
from influence_core.analyses.worker import Worker
from influence_core.errors import DamageError, DataError
from influence_ui.cli import main

CSV = b"g,y\na,1\na,2\nb,4\nb,6\nc,9\nc,7\n"
CHANGED = CSV.replace(b"9", b"8")
FILE_DAMAGE = {
    "cut": lambda path: path.write_bytes(CSV[:16]),
    "changed": lambda path: path.write_bytes(CHANGED),
    "missing": Path.unlink,
}


def edit(**changes):
    return lambda path: path.write_text(json.dumps(json.loads(path.read_text()) | changes))


RECORD_DAMAGE = {
    "cut": lambda path: path.write_bytes(path.read_bytes()[:20]),
    "empty": lambda path: path.write_bytes(b""),
    "binary": lambda path: path.write_bytes(b"\xff\x00\xfe"),
    "list": lambda path: path.write_text("[]"),
    "no fields": lambda path: path.write_text('{"format": 1}'),
    "ill-typed": edit(owner=7),
    "no format": edit(format="1"),
    "no date": edit(created="x"),
}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.fixture
def other(space):
    return Workspace(space.service, "other")


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """Runs the command, which must change nothing, and returns its status and output."""
    monkeypatch.setenv("INFLUENCE_DATA_DIR", str(tmp_path / "data"))

    def state():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    def run():
        before = state()
        status = main(["check"])
        assert state() == before
        return status, capsys.readouterr().out

    return run


def draft(space, content=CSV):
    return space.create(space.add_upload(content, "d.csv"), None, "y ~ 1 + (1 | g)")


def job(space, analysis):
    service = space.service
    return Job(analysis, service.store, service.results, service.version)


def cached(space, analysis):
    space.service.results.memory.clear()
    return space.service.results.get(job(space, analysis).key(tasks.table, {})) is not MISSING


def stored(space):
    root = space.service.store.root
    found = (
        path for name in ("uploads", "analyses", "owners") for path in (root / name).rglob("*")
    )
    return [path for path in found if path.is_file()]


def record_of(space, analysis, kind):
    layout = space.service.store.layout
    if kind == "upload":
        return layout.upload_record(analysis.upload.id)
    return layout.analysis_record(analysis.id)


@pytest.mark.parametrize("damage", FILE_DAMAGE.values(), ids=FILE_DAMAGE)
def test_a_damaged_file_is_never_used_and_restoring_cures_it(space, damage, check):
    analysis = space.analysis(draft(space).id)
    damage(space.path(analysis.upload))
    status, output = check()
    assert status == 1 and "data.csv" in output and "upload the same file again" in output
    for use in (
        lambda: space.analysis(analysis.id),
        lambda: job(space, analysis).table,
        lambda: archive.write_archive(space, analysis, "", io.BytesIO()),
    ):
        with pytest.raises(DamageError, match="data file is damaged"):
            use()
    assert isinstance(space.ask(analysis, tasks.fit).error, DamageError)
    assert not cached(space, analysis)
    space.path(analysis.upload).write_bytes(CSV)
    assert job(space, space.analysis(analysis.id)).table["y"].sum() == 29
    assert check()[0] == 0


def test_polls_do_not_hash_but_reading_and_downloading_do(space, open_service, monkeypatch):
    monkeypatch.setattr(copies, "_TICK", 0)
    monkeypatch.setattr(copies.Copies, "_state", lambda *_: (1, 2, 3, 4))  # as if the disk decayed
    analysis, worker = draft(space), Workspace(open_service(), "owner")
    for process in (space, worker):
        process.analysis(analysis.id)
    space.path(analysis.upload).write_bytes(CHANGED)
    assert space.analysis(analysis.id) == analysis
    with pytest.raises(DamageError):
        archive.write_archive(worker, analysis, "", io.BytesIO())
    for use in (lambda: space.analysis(analysis.id), lambda: job(worker, analysis).table):
        with pytest.raises(DamageError):
            use()


@pytest.mark.parametrize("fails", [False, True])
def test_a_change_during_reading_is_noticed(space, fails):
    def reader(path):
        path.write_bytes(CHANGED)
        if fails:
            raise DataError("Unreadable")

    with pytest.raises(DamageError):
        space.service.store.copies.read(draft(space).upload, reader)


def test_a_change_that_is_undone_during_reading_is_read_again(space):
    upload, readings = draft(space).upload, []
    os.utime(space.path(upload), (1, 1))

    def reader(path):
        if not readings:
            path.write_bytes(CHANGED)
        readings.append(path.read_bytes())
        if len(readings) == 1:
            path.write_bytes(CSV)
        return readings[-1]

    assert space.service.store.copies.read(upload, reader) == CSV


@pytest.mark.parametrize("fate", ["damaged", "deleted"])
def test_a_shared_job_reads_any_intact_copy(space, other, fate):
    first, second = draft(space), draft(other)
    if fate == "damaged":
        space.path(first.upload).write_bytes(CHANGED)
    else:
        space.delete(first)
    assert job(space, first).table["y"].sum() == 29
    assert cached(other, other.analysis(second.id))
    with pytest.raises(DamageError if fate == "damaged" else NotFound):
        space.analysis(first.id)


@pytest.fixture
def run_next(space, monkeypatch):
    """Runs the oldest queued step here, as a worker would, so that the test sets the order."""
    service, orders = space.service, []
    monkeypatch.setattr(service.workers, "submit", orders.append)
    monkeypatch.setattr(os, "nice", lambda _: 0, raising=False)
    worker = Worker(service.settings, service.version)

    def run(meanwhile=lambda: None):
        order = orders.pop(0)
        assert service.jobs.begin(order)
        meanwhile()
        service.jobs.finish(order, *worker.attempt(order, lambda *_: True))

    return run


@pytest.mark.parametrize("asker", ["owner", "other"])
def test_a_job_that_met_damage_is_run_again_for_an_intact_copy(space, other, run_next, asker):
    analysis = draft(space)
    space.ask(analysis, tasks.table)
    run_next(lambda: space.path(analysis.upload).write_bytes(CHANGED))
    assert isinstance(space.peek(analysis, tasks.table).error, DamageError)
    if asker == "owner":
        space.path(analysis.upload).write_bytes(CSV)
    else:
        space, analysis = other, draft(other)
    assert space.ask(analysis, tasks.table).state == "running"
    run_next()
    assert space.ask(analysis, tasks.table).value["y"].sum() == 29


def test_a_job_outlives_the_copy_of_the_first_to_ask(space, other, run_next):
    first, second = draft(space), draft(other)
    space.ask(first, tasks.table)
    other.ask(second, tasks.table)
    space.delete(first)
    run_next()
    assert other.ask(second, tasks.table).value["y"].sum() == 29


def test_a_job_leaves_nothing_when_the_last_copy_goes_as_it_ends(space, run_next, monkeypatch):
    analysis, put = draft(space), Results.put

    def late(results, key, value):
        space.delete(analysis)
        return put(results, key, value)

    space.ask(analysis, tasks.table)
    monkeypatch.setattr(Results, "put", late)
    run_next()
    assert not cached(space, analysis)
    assert space.service.jobs.read(job(space, analysis).key(tasks.table, {})) is None


def test_the_same_content_mends_a_copy_and_no_other_does(space, other):
    analysis = draft(space)
    path = space.path(analysis.upload)
    path.write_bytes(CHANGED)
    space.add_upload(CSV, "renamed.txt")
    assert path.read_bytes() == CSV
    path.unlink()
    with pytest.raises(DamageError):
        space.analysis(analysis.id)
    draft(other, CHANGED)
    assert not path.exists()
    mending = draft(other)
    assert space.analysis(analysis.id) == analysis
    assert mending.upload.id != analysis.upload.id and len(other.recent()) == 2


def test_reopening_an_example_mends_its_copy_and_its_record(space, monkeypatch):
    monkeypatch.setattr(Workspace, "ask", lambda *_: None)
    analysis = space.open_example("sleepstudy")
    space.path(analysis.upload).write_bytes(CSV)
    with pytest.raises(DamageError, match="Open the example again"):
        space.analysis(analysis.id)
    record_of(space, analysis, "analysis").write_text("{")
    assert space.open_example("sleepstudy").id == analysis.id
    assert space.analysis(analysis.id).choices == analysis.choices


@pytest.mark.parametrize(
    ("kind", "damage"),
    [
        *((kind, damage) for kind in ("upload", "analysis") for damage in RECORD_DAMAGE.values()),
        ("upload", Path.unlink),
        ("upload", edit(suffix="/../x")),
        ("upload", edit(size="31")),
        ("analysis", edit(options={})),
        ("analysis", edit(formula="y ~ 0 + (1 | g)")),
        ("analysis", edit(steps=[{"action": "x"}])),
    ],
)
def test_a_damaged_record_is_reported_kept_and_can_be_deleted(space, kind, damage, check, caplog):
    analysis = draft(space)
    path = record_of(space, analysis, kind)
    damage(path)
    with pytest.raises(DamagedRecord):
        space.analysis(analysis.id)
    assert "influence-explorer check" in caplog.text and "d.csv" not in caplog.text
    assert analysis.id not in caplog.text and analysis.upload.id not in caplog.text
    status, output = check()
    assert status == 1 and path.name in output and "found 1 fault." in output
    before = stored(space)
    os.utime(space.path(analysis.upload).parent, (1, 1))
    space.service.sweep()
    assert stored(space) == before
    (remains,) = space.remains()
    space.delete_remains(remains)
    assert stored(space) == []


def test_a_guest_cannot_delete_the_data_of_a_damaged_upload(space, other):
    original = draft(space)
    other.branch(original, formula="y ~ 1")
    record_of(space, original, "upload").write_text("")
    assert [[r.owned for r in one.remains()] for one in (space, other)] == [[True], [False]]
    other.delete_remains(other.remains()[0])
    assert space.path(original.upload).exists() and other.remains() == []


@pytest.mark.parametrize("damage", [RECORD_DAMAGE["cut"], Path.unlink])
def test_deleting_a_damaged_version_keeps_the_intact_ones(space, damage, check):
    original = draft(space)
    damage(record_of(space, space.branch(original, formula="y ~ 1"), "analysis"))
    assert check()[0] == 1
    space.delete_remains(space.remains()[0])
    assert (space.recent(), space.remains(), check()[0]) == ([[original]], [], 0)


@pytest.mark.parametrize("content", ["", '"ab', "7", f'"{"0" * 32}"'])
def test_a_damaged_entry_hides_nothing(space, other, content, check):
    branch = other.branch(draft(space), formula="y ~ 1")
    (entry,) = space.service.store.layout.shelf("other", branch.upload.id).iterdir()
    entry.write_text(content)
    status, output = check()
    assert status == 1 and entry.name in output and f'"{branch.id}"' in output
    assert other.recent() == [[branch]]
    other.delete(branch)
    assert not record_of(space, branch, "analysis").exists() and check()[0] == 0


def test_a_lost_folder_is_damage_too(space, check):
    analysis = draft(space)
    shutil.rmtree(space.path(analysis.upload).parent)
    space.service.sweep()
    with pytest.raises(DamagedRecord):
        space.analysis(analysis.id)
    assert "folder is missing" in check()[1]
    space.delete_remains(space.remains()[0])
    assert stored(space) == []


@pytest.mark.parametrize("kind", ["upload", "analysis"])
def test_retention_removes_damaged_records(open_service, kind):
    space = Workspace(open_service(retention_days=7), "owner")
    analysis = draft(space)
    record_of(space, analysis, kind).write_text("{")
    os.utime(space.path(analysis.upload).with_name("opened"), (1, 1))
    space.service.sweep()
    assert stored(space) == []


def test_an_interrupted_deletion_is_finished_and_is_no_damage(space, monkeypatch, check):
    analysis, store = draft(space), space.service.store
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(store, "analysis_ids", lambda *_: 1 / 0)
        space.delete(analysis)
    with pytest.raises(NotFound):
        space.analysis(analysis.id)
    assert check()[0] == 0
    space.service.sweep()
    assert stored(space) == []


def test_check_passes_format_1_and_makes_no_directory(tmp_path, check):
    assert check()[0] == 1
    shutil.copytree(Path(__file__).parent / "format_1" / "data", tmp_path / "data")
    status, output = check()
    assert status == 0 and "Checked 1 upload" in output


def test_new_records_have_only_the_keys_of_format_1(space):
    original = draft(space).upload
    extract = space.service.store.add_upload([CSV], "e.csv", "owner", origin=original.id)
    samples = (Path(__file__).parent / "format_1").rglob("upload.json")
    (keys,) = {frozenset(json.loads(sample.read_text())) for sample in samples}
    for upload in (original, extract):
        written = json.loads(space.path(upload).with_name("upload.json").read_text())
        assert written.keys() == keys
        assert space.upload(upload.id) == upload


def test_results_go_only_with_the_last_copy(space, other):
    first, second = draft(space), draft(other)
    job(space, first).result(tasks.table)
    guest = Workspace(space.service, "guest")
    guest.delete(guest.branch(first, formula="y ~ 1"))
    assert cached(space, first)
    space.delete(first)
    assert cached(other, second) and space.service.store.holds(source_of(second.upload))
    other.delete(second)
    assert not cached(other, second) and not space.service.store.holds(source_of(second.upload))
