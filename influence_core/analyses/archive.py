"""An analysis or a paper as one zip of data and choices. docs/storage.md has the format."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import IO, Any

from influence_core.analyses import papers, quotas
from influence_core.analyses.errors import NotFound
from influence_core.analyses.records import Analysis, Entry, Upload, choices_from
from influence_core.analyses.workspace import Workspace
from influence_core.models.options import OPTIONS, Kind
from influence_core.models.selection import family_for
from influence_core.tables.downloaded import FORMAT, RECORD, damaged, opened

_TYPES: dict[Kind, Any] = {
    Kind.WHOLE: int,
    Kind.BY_NAME: Mapping,
    Kind.BY_PAIR: Mapping,
    Kind.BY_FACTOR: Mapping,
    Kind.EQUATIONS: tuple | Mapping | str,
    Kind.NUMBER_OR_AUTO: int | float | str,
}


def write_archive(workspace: Workspace, analysis: Analysis, view: str, target: IO[bytes]) -> None:
    """It holds no id, so it gives no access to the instance that it came from.

    If it raises, as it does for a damaged data file, `target` must be thrown away.
    """
    files: dict[tuple[str, str], tuple[str, Upload]] = {}

    def described(one: Analysis) -> dict[str, Any]:
        upload, number = one.upload, f"-{len(files) + 1}" * bool(files)
        new = f"data{number}{upload.suffix}", upload
        file, _ = files.setdefault((upload.sha256, upload.suffix), new)
        return {"data": {"file": file, "name": upload.name, "sha256": upload.sha256}, **one.choices}

    members = []
    for entry in analysis.members:
        found = papers.opened(workspace, entry)
        model = {"failure": found} if isinstance(found, str) else described(found)
        members.append({"focus": entry.focus, "saved": entry.saved, **model})
    if members and not files:
        raise NotFound("None of this paper's models is here, so there is nothing to download.")
    # Whatever knows no papers reads the first model.
    first = next((one for one in members if "data" in one), None) or described(analysis)
    record = {"format": FORMAT, **first, "view": view, **({"paper": members} if members else {})}
    with zipfile.ZipFile(
        target, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as archive:
        archive.writestr(RECORD, json.dumps(record, indent=1))
        for file, upload in files.values():
            large = upload.size > zipfile.ZIP64_LIMIT // 2
            with archive.open(file, "w", force_zip64=large) as member:
                member.writelines(workspace.service.store.copies.stream(upload))


def open_archive(workspace: Workspace, source: IO[bytes]) -> tuple[Analysis, str]:
    """A new analysis or paper of this visitor's, and the view that was saved with it."""
    with opened(source) as (archive, record):
        if "paper" in record:
            return _open_paper(workspace, archive, record), record.get("view", "")
        choices, data = _checked(record), record["data"]
        upload = _unpacked(workspace, archive, [data])[data["file"]]
    return workspace.create(upload, **choices), record.get("view", "")


def _open_paper(space: Workspace, archive: zipfile.ZipFile, record: dict[str, Any]) -> Analysis:
    """Opening it again gives the same paper, since it uses the visitor's copies of its files."""
    _checked(record)
    members = record["paper"]
    entries = [Entry("", tuple(m["focus"]), m["saved"], m.get("failure", "")) for m in members]
    models = {p: _checked(members[p]) for p, entry in enumerate(entries) if not entry.failure}
    if not models or len(entries) > papers.MOST_MODELS:
        raise damaged()
    uploads = _unpacked(space, archive, [members[place]["data"] for place in models], reuse=True)
    for place, choices in models.items():
        analysis = space.create(uploads[members[place]["data"]["file"]], **choices)
        entries[place] = replace(entries[place], analysis=analysis.id)
    return papers.save(space, entries)


def _unpacked(
    space: Workspace, archive: zipfile.ZipFile, wanted: list[dict[str, Any]], reuse: bool = False
) -> dict[str, Upload]:
    """By name in the archive. They count as one upload, and none stays unless all are intact."""
    service, store, visitor = space.service, space.service.store, space.visitor
    files = {data["file"]: data for data in reversed(wanted)}
    size = sum(archive.getinfo(file).file_size for file in files)
    quotas.check_size(service, size, quotas.room_for(service, visitor))
    quotas.count_upload(service, visitor)
    own = [u for u in store.uploads(visitor) if u.owner == visitor and not (u.example or u.origin)]
    earlier = {(upload.name, upload.sha256): upload for upload in own if reuse}
    added: dict[str, Upload] = {}
    try:
        for file, data in files.items():
            with archive.open(file) as member:
                chunks = quotas.metered(service, visitor, member)
                added[file] = store.add_upload(chunks, data["name"], visitor)
            if added[file].sha256 != data.get("sha256"):
                raise damaged()
    except BaseException:
        for upload in added.values():
            store.remove_upload(upload.id)
        raise
    for file, upload in added.items():
        if known := earlier.get((upload.name, upload.sha256)):
            store.remove_upload(upload.id)
            added[file] = known
    return added


def _checked(record: dict[str, Any]) -> dict[str, Any]:
    choices = choices_from(record)
    del choices["members"]  # they would be ids of another instance
    texts = (record["formula"], record["data"]["name"], record.get("view", ""))
    if not all(isinstance(text, str) for text in texts):
        raise damaged()
    for name, value in asdict(choices["options"]).items():
        if value is not None and not isinstance(value, _TYPES.get(OPTIONS[name].kind, str)):
            raise damaged()
    family_for(choices["options"])
    return choices
