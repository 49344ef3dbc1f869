import io
import json
import os
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest

from influence_core.analyses import NotFound, Workspace, archive, extracts, quotas
from influence_core.analyses.jobs import source_of
from influence_core.conclusions.what_if import Step
from influence_core.errors import DataError, LimitError
from influence_core.models.options import ModelOptions
from influence_core.tables import ReadOptions, describe, load_table, row_numbers
from influence_core.tables.archive_limits import check_archive
from influence_core.tables.description import ColumnInfo, Description, StoredContrasts, attach
from influence_core.tables.extract import KEY, write_extract
from tests.core.analyses.in_process import in_worker

PLAIN = "y ~ x + (1 | id)"


def study():
    """Everything that must stay private holds the word 'secret'."""
    rng, i = np.random.default_rng(4), np.arange(48)
    return pd.DataFrame(
        {
            "secret_name": [f"secret {n}" for n in i],
            "id": [f"{n // 4:03}" for n in i],
            "arm": np.where(i < 4, "secret arm", np.array(["b", "a", "NA"])[i % 3]),
            "y": np.where(i == 9, np.nan, rng.normal(size=48) + i // 4 % 3),
            "x": np.where(i == 20, np.nan, rng.normal(size=48)),
            "my w": rng.uniform(1, 2, 48),
            "visit": i % 4,
            "day": [f"{13 + n % 9}/0{1 + n % 4}/2024" for n in i],
            "dose": np.array(["1.10", "2.50", "3.00"])[i // 2 % 3],
            "site": np.array(["north", "south"])[i // 24],
            "secret_age": 20 + i,
        }
    )


def stored(space, formula=PLAIN, reading=None, steps=(), content=None, name="a.csv", **options):
    content = content or b"A secret title\n\n" + study().to_csv(index=False).encode()
    upload, reading = space.add_upload(content, name), ReadOptions(**reading or {})
    return space.create(upload, reading, formula, ModelOptions(**options), steps)


def shared(space, analysis, levels=()):
    made = in_worker(space, analysis).result(extracts.extract, levels=list(levels))
    return extracts.share(space, analysis, made)


def assert_same_and_private(space, analysis, copy, columns):
    one, other = in_worker(space, analysis), in_worker(space, copy)
    expected = one.table[columns].apply(
        lambda c: c.cat.remove_unused_categories() if c.dtype == "category" else c
    )
    pd.testing.assert_frame_equal(other.table, expected, check_exact=True)
    assert row_numbers(other.table).tolist() == row_numbers(one.table).tolist()
    a, b = one.model, other.model
    assert a.estimates.beta_names == b.estimates.beta_names
    assert (a.estimates.beta == b.estimates.beta).all() and a.estimates.loglik == b.estimates.loglik
    assert a.design.rows.tolist() == b.design.rows.tolist()
    assert len(a.design.warnings) == len(b.design.warnings)

    saved = io.BytesIO()
    archive.write_archive(space, copy, "", saved)
    file = pq.read_table(space.path(copy.upload))
    seen = [file.to_pydict(), file.schema.metadata, other.table.attrs, copy.choices]
    assert "secret" not in repr([*seen, zipfile.ZipFile(saved).read("analysis.json")])
    assert copy.parent is None and analysis.id not in repr(copy)


FILTER = {"where": ["secret_age >= 24", "secret_name != secret 30"]}
CASES = {
    "filter, reference, dates, zeros": (
        {"formula": "y ~ arm + I(day - min(day)) + scale(x) + factor(dose) + (1 | id)"}
        | {"reading": FILTER | {"reference": {"arm": "b"}}, "contrasts": {"arm": "sum"}},
        "id,arm,y,x,day,dose",
    ),
    "weights, subset, steps": (
        {"weights": "my w", "subset": "visit > 0", "reading": FILTER}
        | {"steps": [Step("set_aside", "row", ("14",)), Step("set_aside", "dose", ("1.10",))]},
        "id,y,x,my w,visit,dose",
    ),
    "submodels": (
        {"formula": "y ~ x", "dispersion": "~ site", "correlation": "ar1(visit | id)"},
        "id,y,x,visit,site",
    ),
    "known variance": ({"known_variance": "`my w`^2"}, "id,y,x,my w"),
    "measurement error": ({"formula": "y ~ x", "reliability": {"x": 0.9}}, "y,x"),
    "reshaping": (
        {"formula": "v ~ time + (1 | case)", "reading": {"reshape": {"v": ["x", "y"]}} | FILTER},
        "case,time,v",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_an_extract_gives_the_same_model_and_nothing_else(space, case):
    choices, columns = CASES[case]
    analysis = stored(space, **choices)
    assert_same_and_private(space, analysis, shared(space, analysis), columns.split(","))


def test_value_labels_and_other_sheets(space, tmp_path):
    data = study().drop(columns="my w").assign(arm=np.repeat([9.0, 2, 1, 3], 12))
    labels = {"arm": {1: "low", 2: "high", 3: "middle", 9: "secret arm"}}
    pyreadstat.write_sav(data, str(tmp_path / "a.sav"), variable_value_labels=labels)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for sheet in ("secret one", "secret two"):
            data.to_excel(book, sheet_name=sheet, index=False)
    for name in ("a.sav", "a.xlsx"):
        content, reading = (tmp_path / name).read_bytes(), {"where": ["secret_age > 31"]}
        analysis = stored(space, "y ~ arm + I(arm * x) + (1 | id)", reading, (), content, name)
        copy = shared(space, analysis, ["site", "no such level"])
        assert_same_and_private(space, analysis, copy, ["id", "arm", "y", "x", "site"])


def test_stored_contrasts_and_order_are_kept_and_a_forged_extract_is_refused(tmp_path):
    path, levels = tmp_path / "a.parquet", ["z", "secret", "a"]
    frame = pd.DataFrame({"f": pd.Categorical(["a", "z", None], levels, ordered=True)})
    for used, expected in ((["z", "a"], None), (levels, ["z", "(unused 2)", "a"])):
        info = ColumnInfo("category", "A label", contrasts=StoredContrasts(used, "contr.sum"))
        attach(frame, Description(columns={"f": info}))
        path.write_bytes(write_extract(frame, ["f"], filtered=True))
        read = load_table(path, ReadOptions())
        assert read.f.cat.ordered and list(read.f.cat.categories) == ["z", "a"]
        found = describe(read).columns["f"]
        assert (found.label, found.contrasts.levels) == ("A label", expected or used)
    file = pq.read_table(path)
    record = json.loads(file.schema.metadata[KEY]) | {"steps": [1, 0, 1]}
    pq.write_table(file.replace_schema_metadata({KEY: json.dumps(record)}), path)
    with pytest.raises(DataError, match="damaged"):
        load_table(path, ReadOptions())


def test_no_link_is_made_if_a_number_would_differ(space, monkeypatch):
    def rounded(frame, *arguments, **keywords):
        return write_extract(frame.assign(x=frame.x.round(12)), *arguments, **keywords)

    monkeypatch.setattr(extracts, "write_extract", rounded)
    with pytest.raises(DataError, match="exactly the same"):
        shared(space, stored(space))


def test_a_recipient_can_reread_and_narrow_but_not_widen(space):
    analysis = stored(space, reading=FILTER)
    copy, guest = shared(space, analysis), Workspace(space.service, "guest")
    assert shared(guest, copy, ["site", "secret_name"]) == copy
    with pytest.raises(Exception, match="no column 'secret_age'"):
        in_worker(guest, replace(copy, reading=ReadOptions(**FILTER))).table  # noqa: B018
    reading = ReadOptions(names=("g", "y", "x"), where=("g = 003",), types={"g": "category"})
    rows = row_numbers(in_worker(guest, replace(copy, reading=reading)).table)
    assert rows.tolist() == [13, 14, 15, 16]

    onward = shared(guest, guest.branch(copy, formula="y ~ x"))
    assert list(in_worker(guest, onward).table) == ["y", "x"]
    assert shared(space, analysis) == copy
    assert space.recent() == [[analysis]] and len(guest.recent()) == 1
    space.delete(analysis)
    for gone in (copy, onward):
        with pytest.raises(NotFound):
            space.analysis(gone.id)
        assert source_of(gone.upload) not in space.service.results.sources()
    assert not list((space.service.store.root / "uploads").iterdir())


def test_whoever_shares_anothers_file_can_take_that_back(space):
    analysis, guest = stored(space), Workspace(space.service, "guest")
    own, theirs = shared(space, analysis), shared(guest, analysis)
    ((entry,),) = guest.recent()
    guest.delete(entry)
    assert space.analysis(own.id) == own
    with pytest.raises(NotFound):
        space.analysis(theirs.id)


def test_retention_and_quotas(open_service):
    service = open_service(retention_days=2, visitor_uploads_per_hour=1, visitor_storage_mb=1)
    space = Workspace(service, "owner")
    analysis = stored(space)
    room = quotas.room_for(service, "owner")
    copy = shared(space, analysis)
    assert quotas.room_for(service, "owner") == room - copy.upload.size
    with pytest.raises(LimitError):
        extracts.share(space, analysis, extracts.Extract(("y",), (), 1, bytes(1_000_000)))

    opened = space.path(analysis.upload).with_name("opened")
    yesterday = opened.stat().st_mtime - 86400
    os.utime(opened, (yesterday, yesterday))
    space.analysis(copy.id)
    assert opened.stat().st_mtime > yesterday + 80000
    os.utime(opened, (1, 1))
    service.store.sweep()
    assert service.store.uploads() == []


@pytest.mark.parametrize(
    "method, entries, record",
    [(zipfile.ZIP_BZIP2, 1, "{}"), (0, 300, "{}"), (zipfile.ZIP_DEFLATED, 1, "[]," * 200_000)],
    ids=["bzip2", "entries", "nesting"],
)
def test_an_archive_that_would_be_costly_to_open_is_refused(method, entries, record):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as packed:
        for name in ["analysis.json", *map(str, range(entries))]:
            packed.writestr(name, record)
    with pytest.raises(DataError, match="not a saved analysis"):
        check_archive(file)
