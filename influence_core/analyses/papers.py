"""A stored paper: several analyses with their marked tests. docs/storage.md has the format.

Its record is that of an analysis with `members`, and never changes either. All versions of a paper
belong to a small upload of its own, so that it is listed and deleted apart from any data file.
"""

import hashlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace

from influence_core.analyses import extracts
from influence_core.analyses.errors import NotFound
from influence_core.analyses.records import Analysis, Entry, Upload, fingerprint
from influence_core.analyses.workspace import Workspace
from influence_core.errors import DamageError, InfluenceError, LimitError
from influence_core.models.options import ModelOptions
from influence_core.saved_models import Listed
from influence_core.tables import ReadOptions

MOST_MODELS = 99  # so that a downloaded paper stays within the entries that an archive may have


def load(space: Workspace, paper_id: str) -> Analysis:
    paper = space.analysis(paper_id)
    if not paper.members:
        raise NotFound
    return paper


def save(
    space: Workspace,
    entries: Iterable[Entry],
    earlier: Analysis | None = None,
    *,
    copy_of: Analysis | None = None,
) -> Analysis:
    """A new paper, or a new version of an `earlier` one. Asking again gives the same one.

    A paper that has been edited since is left as it is, or the list would lose its edits.
    One that is a `copy_of` another, for sharing, is deleted with that.
    """
    members = tuple(entries)
    if not members:
        raise InfluenceError("A paper needs a model. To delete the paper, go to the Data page.")
    if len(members) > MOST_MODELS:
        raise LimitError(
            f"A paper can hold {MOST_MODELS} models, and this would have {len(members):,}. "
            "Choose fewer, or make two papers."
        )
    if earlier:
        return space.branch(earlier, members=members)
    store, origin = space.service.store, copy_of.upload.id if copy_of else None
    # Only a hash, since a later version's link must not lead to a model that was removed.
    content = fingerprint([asdict(entry) for entry in members]).encode()
    wanted = (space.visitor, hashlib.sha256(content).hexdigest(), origin)
    with store.lock():
        if origin:
            store.upload(origin)
        own = [u for u in store.uploads(space.visitor) if (u.owner, u.sha256, u.origin) == wanted]
        own = [upload for upload in own if origin or not _is_edited(space, upload, members)]
        upload = (
            own[0] if own else store.add_upload([content], "paper", space.visitor, origin=origin)
        )
    store.copies.mend(upload, [content])
    first = Analysis(upload, ReadOptions(), "", ModelOptions(), (), members=members)
    return store.add_analysis(upload, first.choices, None, space.visitor)


def opened(space: Workspace, entry: Entry) -> Analysis | str:
    """A member's analysis, or the reason why there is none."""
    if entry.failure:
        return entry.failure
    try:
        return space.analysis(entry.analysis)
    except NotFound:
        return "This model's analysis was deleted, or has expired."
    except DamageError as error:
        return str(error)


def model_key(analysis: Analysis) -> str:
    """The same for analyses that differ only in the user's words."""
    return fingerprint(analysis.upload.id, analysis.inputs)


def data_key(analysis: Analysis) -> str:
    """The same for analyses in which a label means the same unit: those of one file and sheet."""
    upload = analysis.upload
    if upload.name == extracts.extract_name(upload.name):  # each model has a copy of its own
        return upload.origin or upload.name
    return fingerprint(upload.name, upload.sha256, analysis.reading.sheet)


def place_of(space: Workspace, entries: Sequence[Entry], analysis: Analysis) -> int | None:
    """Where a paper has this model, under any words."""
    keys = _model_keys(space, entries)
    return keys.index(key) if (key := model_key(analysis)) in keys else None


def added(space: Workspace, entries: Sequence[Entry], new: Sequence[Entry]) -> tuple[Entry, ...]:
    """A model is in a paper only once."""
    every, found = [*entries, *new], dict[object, Entry]()
    for key, entry in zip(_model_keys(space, every), every, strict=True):
        found.setdefault(key or entry, entry)
    return tuple(found.values())


def entry_for(space: Workspace, analysis: Analysis, focus: Iterable[str] = ()) -> Entry:
    """It has the name that R gave the model, unless the user has changed that model."""
    first = analysis
    with suppress(InfluenceError):
        while first.parent:
            first = space.service.store.analysis(first.parent)
    saved = analysis.reading.model if model_key(first) == model_key(analysis) else None
    return Entry(analysis.id, tuple(dict.fromkeys(focus)), saved or "")


def of_saved_models(space: Workspace, of_file: Analysis, models: Sequence[Listed]) -> Analysis:
    """A paper of all the models of a file, with the reason for each that cannot be fitted."""
    entries = []
    for model in models:
        if (saved := model.saved) is None:
            entries.append(Entry(saved=model.name, failure=model.reason))
        elif saved.substitute:  # which is never fitted unasked
            reason = (
                f"A fit of {saved.package} cannot be refitted as it is. "
                "The Data page offers its likelihood model."
            )
            entries.append(Entry(saved=model.name, failure=reason))
        else:
            reading, options = ReadOptions(model=saved.name), ModelOptions(**saved.options)
            analysis = space.create(of_file.upload, reading, saved.formula, options)
            entries.append(Entry(analysis.id, saved=model.name))
    return save(space, entries)


def share(space: Workspace, paper: Analysis, made: Sequence[extracts.Extract | None]) -> Analysis:
    """The same paper of the extracts of its members, with None for each that has none."""
    entries = []
    for entry, extract in zip(paper.members, made, strict=True):
        if extract is None:  # its own reason might quote a column that is to stay private
            entries.append(Entry(saved=entry.saved, failure="This model was not shared."))
        else:
            copy = extracts.share(space, space.analysis(entry.analysis), extract)
            focus = tuple(key for key in entry.focus if key not in extract.lacking)
            entries.append(replace(entry, analysis=copy.id, focus=focus))
    if tuple(entries) == paper.members:  # it is such a copy already
        return paper
    if paper.upload.owner != space.visitor:  # so that their list has an entry by which to delete it
        space.service.store.add_analysis(paper.upload, paper.choices, paper.id, space.visitor)
    return save(space, entries, copy_of=paper)


def remove_emptied(space: Workspace) -> None:
    """Delete this visitor's papers whose analyses are all gone, since they name the variables."""

    def exists(entry: Entry) -> bool:
        try:
            space.service.store.analysis(entry.analysis)
        except InfluenceError as error:
            return not isinstance(error, NotFound)
        return True

    for latest, *_ in space.recent():
        if latest.members and not any(map(exists, latest.members)):
            space.delete(latest)


def _is_edited(space: Workspace, upload: Upload, first: tuple[Entry, ...]) -> bool:
    versions = space.service.store.analyses(space.visitor, upload)
    return bool(versions) and versions[0][1].members != first


def _model_keys(space: Workspace, entries: Sequence[Entry]) -> list[str | None]:
    found = (opened(space, entry) for entry in entries)
    return [None if isinstance(each, str) else model_key(each) for each in found]
