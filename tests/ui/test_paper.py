"""Papers: gathering, storage, the order of their jobs, sharing and download."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.analyses import NotFound, Workspace, archive, batch, extracts, papers, tasks
from influence_core.analyses.audit import audit
from influence_core.analyses.errors import DamagedRecord
from influence_core.analyses.records import Entry
from influence_core.analyses.schedule import Request
from influence_core.design.words import Words
from influence_core.errors import DataError, InfluenceError
from influence_core.inference.hypothesis import Hypothesis
from influence_core.saved_models import Listed
from influence_ui import factory
from influence_ui.address import Address
from influence_ui.paper import edits
from influence_ui.paper.gathered import Gathered
from influence_ui.paper.results import Results
from influence_ui.sharing import views
from tests.core.analyses.in_process import in_worker

X, Z = (Hypothesis.of(name).key for name in "xz")


def table(seed=0):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(48, 5)), columns=["y", "x", "z", "w 2", "secret"])
    return data.assign(g=np.repeat(list("abcdef"), 8), y=data.y + 2 * data.x)


def model(space, formula="y ~ x + z + (1 | g)", seed=0):
    content = table(seed).to_csv(index=False).encode()
    return space.create(space.add_upload(content, f"d{seed}.csv"), formula=formula)


def paper_of(space, *analyses):
    return papers.save(space, [Entry(analysis.id) for analysis in analyses])


def at(space, link):
    return Gathered.of(space, Address.parse(link))


def after(paper, action, place=None, **more):
    member = None if place is None else paper.keys[place]
    return at(paper.space, edits.act(paper, {"action": action, "member": member, **more}))


def shown(paper, expanded=()):
    Results.of(paper, expanded, None)  # this poll starts the jobs, and the next has their results
    results = Results.of(paper, expanded, None)
    return results.table(results.paper())["models"]


def test_other_outcomes_have_the_numbers_of_their_own_fits(inline):
    alone = at(inline, Address(model(inline).id).changed(focus=X).link("paper"))
    assert alone.stored is None
    paper = after(alone, "add", 0, outcomes=["w 2"])
    assert paper.address.link("paper") == f"./paper?paper={paper.stored.id}"
    assert paper.analyses[1].formula == "`w 2` ~ x + z + (1 | g)"
    (row,) = shown(paper)[1]["rows"]
    estimate = (
        ic.fit("`w 2` ~ x + z + (1 | g)", table())
        .coefficients()
        .set_index("coefficient")
        .estimate["x"]
    )
    printed = row["estimate"].split()[0].replace("−", "-")
    assert float(printed) == round(estimate, len(printed.partition(".")[2]))
    assert after(paper, "add", 0, outcomes=["w 2"]).stored.id == paper.stored.id
    with pytest.raises(InfluenceError, match="cannot be this model's outcome"):
        after(paper, "add", 0, outcomes=["x"])


def test_stars_narrow_a_model_and_each_gesture_can_be_repeated(inline):
    first = at(inline, f"?paper={paper_of(inline, model(inline), model(inline, seed=1)).id}")
    assert [len(one["rows"]) for one in shown(first)] == [2, 2]
    paper = after(first, "star", 1, test=Z, marked=True)
    assert after(paper, "star", 1, test=Z, marked=True).stored.id == paper.stored.id
    assert [[row["key"] for row in one["rows"]] for one in shown(paper)] == [[X, Z], [Z]]
    assert [row["marked"] for row in shown(paper, paper.keys)[1]["rows"]] == [False, True]
    removal = {"action": "remove", "member": paper.keys[0]}
    paper = at(inline, edits.act(at(inline, edits.act(paper, removal)), removal))
    assert paper.entries == (Entry(first.entries[1].analysis, (Z,)),)
    assert inline.recent()[0][0].id == paper.stored.id
    assert papers.load(inline, first.stored.id).members == first.entries


def test_a_visit_carries_back_only_what_the_user_has_changed(inline):
    analysis = model(inline)
    paper = at(inline, f"?paper={paper_of(inline, analysis).id}")
    visit = paper.visit(0, X, "g")
    assert visit.get_all("focus") == (X,)

    def back(**changes):
        return after(Gathered.of(inline, visit.changed(**changes)), "return")

    assert back().address == paper.address
    assert back(focus=[X, Z]).entries[0].focus == (X, Z)
    named = inline.branch(analysis, words=Words(model="Main"))
    assert back(analysis=named.id).entries == (Entry(named.id),)
    other = inline.branch(analysis, formula="y ~ x + (1 | g)")
    returned = back(analysis=other.id)
    assert (returned.entries, returned.outsider.id) == (paper.entries, other.id)
    assert after(returned, "add", visited=True).entries[1] == Entry(other.id, (X,))


def test_a_word_goes_to_every_model_that_has_its_column(inline):
    first, second = model(inline), model(inline, "y ~ x + (1 | g)", seed=1)
    content = table().rename(columns={"x": "dose", "g": "site"}).to_csv(index=False).encode()
    third = inline.create(inline.add_upload(content, "e.csv"), formula="y ~ dose + (1 | site)")
    paper = at(inline, f"?paper={paper_of(inline, first, second, third).id}")
    words = Words(units={"g": ("clinic", "")}, variables={"x": "<i>age</i>"}, model="Main")
    named = inline.branch(first, words=words)
    paper = after(paper, "rename", old=first.id, new=named.id)
    assert [one.words for one in paper.analyses] == [words, words.updated(model=""), Words()]
    main, other, _ = shown(paper)
    assert (main["name"], other["levels"]) == ("Main", {"g": "6 clinics"})
    assert other["rows"][0]["title"] == "<i>age</i>"
    paper = after(paper, "rename", old=named.id, new=first.id)
    assert [one.words for one in paper.analyses] == [Words()] * 3


def test_a_unit_recurs_only_within_one_file(inline):
    data = table()
    data["x"] *= np.where(data.g == "c", 10, 1)
    data["y"] = data["w 2"] + data.x * (data.g == "c")
    uploads = [inline.add_upload(data.to_csv().encode(), name) for name in ("a.csv", "b.csv")]

    namesake = inline.add_upload(data.assign(secret=0).to_csv().encode(), "a.csv")

    def recurring(second):
        first = inline.create(uploads[0], formula="y ~ x + (1 | g)")
        other = inline.create(second, formula="y ~ x + z + (1 | g)")
        paper = at(inline, f"?paper={paper_of(inline, first, other).id}")
        assert [one["rows"][0]["status"] for one in shown(paper)] == ["rests_on_units"] * 2
        return Results.of(paper, (), None).paper().recurring

    (sentence,) = recurring(uploads[0])
    assert sentence.startswith("Two results rest on") and recurring(uploads[1]) == []
    assert recurring(namesake) == []


def test_a_deleted_or_unfitted_model_stops_no_other(inline):
    gone, kept = model(inline), model(inline, seed=1)
    entries = [Entry(gone.id), Entry(saved="m", failure="No such family."), Entry(kept.id)]
    stored = papers.save(inline, entries)
    inline.delete(gone)
    papers.remove_emptied(inline)
    deleted, unfitted, fitted = shown(at(inline, f"?paper={stored.id}"))
    assert "deleted" in deleted["notes"][0] and unfitted["notes"] == ["No such family."]
    assert len(fitted["rows"]) == 2
    inline.delete(kept)
    papers.remove_emptied(inline)
    assert inline.recent() == []


def test_a_workspace_is_one_paper_however_often_it_is_gathered(inline):
    file = inline.create(inline.add_upload(ic.example_path("growth").read_bytes(), "m.rds"))
    (listed,) = in_worker(inline, file).result(tasks.saved_models)
    substitute = replace(listed, name="b", saved=replace(listed.saved, substitute="No priors."))
    models = [listed, Listed("a", reason="It keeps no data."), substitute]
    paper = papers.of_saved_models(inline, file, models)
    assert papers.of_saved_models(inline, file, models).id == paper.id
    assert [bool(entry.analysis) for entry in paper.members] == [True, False, False]
    assert paper.members[1].failure == "It keeps no data."


def test_a_changed_record_is_damage(inline):
    paper = paper_of(inline, model(inline))
    assert list(audit(inline.service.store)) == []
    path = inline.service.store.layout.analysis_record(paper.id)
    record = json.loads(path.read_text())
    record["members"][0]["focus"] = [X]
    path.write_text(json.dumps(record))
    with pytest.raises(DamagedRecord):
        papers.load(inline, paper.id)


def test_few_jobs_are_queued_and_a_cancellation_lasts(inline, monkeypatch):
    queued, analysis = [], model(inline)
    monkeypatch.setattr(inline.service.workers, "submit", queued.append)
    request = Request(tasks.fit)
    jobs = [(replace(analysis, formula=f"y ~ I(x^{n})"), request) for n in range(1, 40)]

    def states(pressed=None):
        return batch.overall(batch.advance(inline, jobs, pressed), "Fitting")

    most = 2 * inline.service.settings.workers
    assert states().message == "Fitting: 0 of 39 done" and len(queued) == most
    in_worker(inline, jobs[0][0]).result(tasks.fit)
    inline.service.jobs.finish(queued[0])
    assert states().message == "Fitting: 1 of 39 done" and len(queued) == most + 1
    assert states("cancel").state == states().state == "cancelled"
    assert inline.service.jobs.calls(inline.visitor) == []
    assert states("retry").state == "running"
    assert len(inline.service.jobs.calls(inline.visitor)) == most


def packed(space, paper):
    file = io.BytesIO()
    archive.write_archive(space, paper, "", file)
    return file


def test_a_download_holds_each_file_once_and_no_id(inline):
    first, second = model(inline), model(inline, seed=1)
    named = inline.branch(first, formula="y ~ z", words=Words(model="<b>“Главная”</b>"))
    entries = [Entry(saved="m", failure="No."), Entry(first.id, (X,)), Entry(second.id)]
    paper = papers.save(inline, [*entries, Entry(named.id)])
    file = packed(inline, paper)
    with zipfile.ZipFile(file) as zipped:
        assert zipped.namelist() == ["analysis.json", "data.csv", "data-2.csv"]
        record = zipped.read("analysis.json").decode()
    assert not any(one.id in record for one in (paper, first, second, named))
    guest = Workspace(inline.service, "guest")
    copy, _ = archive.open_archive(guest, file)
    assert [(e.focus, e.failure) for e in copy.members] == [
        (e.focus, e.failure) for e in paper.members
    ]
    for entry, original in zip(copy.members[1:], (first, second, named), strict=True):
        own = guest.analysis(entry.analysis)
        assert (own.choices, own.upload.sha256) == (original.choices, original.upload.sha256)
    assert archive.open_archive(guest, file)[0].id == copy.id and len(guest.recent()) == 3


def test_a_damaged_download_leaves_nothing(inline):
    file = packed(inline, paper_of(inline, model(inline), model(inline, seed=1)))
    broken = io.BytesIO()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(broken, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name) + b"1" * (name == "data-2.csv"))
    with pytest.raises(DataError, match="damaged"):
        archive.open_archive(Workspace(inline.service, "guest"), broken)
    assert inline.service.store.uploads("guest") == []


def test_a_shared_copy_has_only_the_models_columns_and_goes_with_the_paper(inline):
    analysis = model(inline)
    paper = papers.save(inline, [Entry(analysis.id, (X,)), Entry(failure="Did you mean secret?")])
    made = [in_worker(inline, analysis).result(extracts.extract), None]
    copy = papers.share(inline, paper, made)
    assert papers.share(inline, paper, made).id == copy.id
    assert "secret" not in str(copy.members) and len(inline.recent()) == 2
    data = in_worker(inline, inline.analysis(copy.members[0].analysis)).table
    assert list(data.columns) == ["y", "x", "z", "g"]
    (ours,), (theirs,) = (shown(at(inline, f"?paper={p.id}"))[0]["rows"] for p in (paper, copy))
    assert ours | {"query": ""} == theirs | {"query": ""}
    inline.delete(paper)
    with pytest.raises(NotFound):
        papers.load(inline, copy.id)
    assert inline.analysis(analysis.id)


def test_a_shared_copy_has_no_star_of_a_column_that_the_model_has_dropped(inline):
    analysis, dropped = model(inline), Hypothesis.of("secret").key
    address = Address(analysis.id).changed(focus=[X, dropped], test=dropped, open=dropped)
    made = in_worker(inline, analysis).result(extracts.extract, tests=views.tests(address))
    assert views.without_tests(address, made.lacking) == Address(analysis.id).changed(focus=X)
    paper = papers.save(inline, [Entry(analysis.id, (X, dropped))])
    assert papers.share(inline, paper, [made]).members[0].focus == (X,)


def test_gathering_again_keeps_an_edited_paper_in_the_list(inline):
    analysis = model(inline)
    edited = papers.save(inline, [Entry(analysis.id, (X,))], paper_of(inline, analysis))
    again = paper_of(inline, analysis)
    assert paper_of(inline, analysis).id == again.id
    assert {edited.id, again.id} <= {group[0].id for group in inline.recent()}


def test_members_that_a_download_makes_alike_are_starred_apart(inline):
    file = packed(inline, paper_of(inline, model(inline), model(inline)))
    copy, _ = archive.open_archive(inline, file)
    paper = after(at(inline, f"?paper={copy.id}"), "star", 1, test=Z, marked=True)
    assert [entry.focus for entry in paper.entries] == [(), (Z,)]


def test_a_paper_opens_from_a_model_whose_data_are_gone(inline, monkeypatch):
    gone, page = model(inline), factory._load_page("paper")
    paper = paper_of(inline, gone, model(inline, seed=1))
    inline.delete(gone)
    monkeypatch.setattr(page, "workspace", lambda: inline)
    assert page.layout(Address(gone.id).changed(paper=paper.id)).className == "paper"
