"""What each gesture on the Paper page does. assets/paper.js sends them one after another."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from influence_core.analyses import Analysis, outcomes, papers
from influence_core.analyses.records import Entry
from influence_ui.address import MEMBER, PAPER, SHOWN, Address
from influence_ui.paper.gathered import Gathered
from influence_ui.paper.renaming import renamed


def act(paper: Gathered, gesture: dict[str, Any]) -> str:
    """The link to go to. A gesture does no harm if it comes twice."""
    action, key = gesture["action"], gesture.get("member")
    place = paper.keys.index(key) if key in paper.keys else None
    if action == "open":
        return _visit(paper, place, gesture).link(gesture["page"])
    if action == "return":
        address = _returned(paper)
    elif action == "add":
        address = _added(paper, place, gesture)
    elif action == "rename":
        address = _renamed(paper, gesture["old"], gesture["new"])
    elif place is None:
        address = paper.address
    elif action == "remove":
        address = _saved(paper, [*paper.entries[:place], *paper.entries[place + 1 :]])
    else:
        address = _starred(paper, place, gesture["test"], gesture["marked"])
    return address.link(PAPER)


def _visit(paper: Gathered, place: int | None, gesture: dict[str, Any]) -> Address:
    """The header's links name no member, or one that may have gone. They lead to the first."""
    usable = [at for at, found in enumerate(paper.analyses) if isinstance(found, Analysis)]
    if place is not None and place in usable:
        return paper.visit(place, gesture.get("test"), gesture.get("level"))
    return paper.visit(usable[0]) if usable else paper.address


def _saved(paper: Gathered, entries: Sequence[Entry]) -> Address:
    saved = papers.save(paper.space, entries, paper.stored)
    is_outside = paper.outsider and papers.place_of(paper.space, entries, paper.outsider) is None
    return paper.address.changed(paper=saved.id) if is_outside else paper.home(saved)


def _with(paper: Gathered, place: int, entry: Entry) -> Address:
    return _saved(paper, [*paper.entries[:place], entry, *paper.entries[place + 1 :]])


def _starred(paper: Gathered, place: int, test: str, marked: bool) -> Address:
    entry = paper.entries[place]
    focus = (*(key for key in entry.focus if key != test), *[test] * marked)
    if not paper.stored:
        return paper.address.changed(focus=focus)
    return _with(paper, place, replace(entry, focus=focus))


def _renamed(paper: Gathered, old_id: str, new_id: str) -> Address:
    old, new = paper.space.analysis(old_id), paper.space.analysis(new_id)
    if (place := papers.place_of(paper.space, paper.entries, old)) is None:
        return paper.address
    entries = renamed(paper, place, old.words, new.words)
    if not paper.stored:
        return paper.address.changed(analysis=entries[0].analysis)
    return _saved(paper, entries)


def _returned(paper: Gathered) -> Address:
    """Take over the stars and words of the member that the user has been visiting."""
    address = paper.address
    if paper.outsider or not paper.stored:
        return address
    visited = papers.opened(paper.space, Entry(address.analysis or ""))
    place = (
        None if isinstance(visited, str) else papers.place_of(paper.space, paper.entries, visited)
    )
    return paper.home(paper.stored) if place is None else _carried(paper, place)


def _carried(paper: Gathered, place: int) -> Address:
    address, entry = paper.address, paper.entries[place]
    focus = tuple(dict.fromkeys(address.get_all("focus")))
    untouched = set(focus) == {*entry.focus, *address.get_all(SHOWN)}
    if untouched or address.get(MEMBER) != entry.analysis:  # or they are another member's
        focus = entry.focus
    return _with(paper, place, replace(entry, analysis=address.analysis or "", focus=focus))


def _added(paper: Gathered, place: int | None, gesture: dict[str, Any]) -> Address:
    """Other outcomes of the member at `place`, listed analyses, or the model just visited."""
    space, new = paper.space, []
    if place is not None and isinstance(model := paper.analyses[place], Analysis):
        for column in gesture.get("outcomes") or ():
            other = outcomes.with_outcome(space, model, space.table(model), column)
            new.append(Entry(other.id, paper.entries[place].focus))
    for analysis_id in gesture.get("analyses") or ():
        new.append(papers.entry_for(space, space.analysis(analysis_id)))
    if gesture.get("visited") and paper.outsider:
        new.append(papers.entry_for(space, paper.outsider, paper.address.get_all("focus")))
    return _saved(paper, papers.added(space, paper.entries, new)) if new else paper.address
