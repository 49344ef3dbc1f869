"""An analysis as one file: a zip of the data and the choices. docs/storage.md has the format."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict
from typing import IO, Any

from influence_core.analyses import quotas
from influence_core.analyses.records import Analysis, choices_from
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
    upload, path = analysis.upload, workspace.path(analysis.upload)
    data = {"file": path.name, "name": upload.name, "sha256": upload.sha256}
    record = {"format": FORMAT, "data": data, **analysis.choices, "view": view}
    with zipfile.ZipFile(
        target, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as archive:
        archive.writestr(RECORD, json.dumps(record, indent=1))
        large = upload.size > zipfile.ZIP64_LIMIT // 2
        with archive.open(path.name, "w", force_zip64=large) as member:
            member.writelines(workspace.service.store.copies.stream(upload))


def open_archive(workspace: Workspace, source: IO[bytes]) -> tuple[Analysis, str]:
    """A new analysis of this visitor's, and the view that was saved with it."""
    with opened(source) as (archive, record):
        choices, data = _checked(record), record["data"]
        size = archive.getinfo(data["file"]).file_size
        room = quotas.room_for(workspace.service, workspace.visitor)
        quotas.check_size(workspace.service, size, room)
        with archive.open(data["file"]) as member:
            upload = workspace.add_upload(member, data["name"])
    if upload.sha256 != data.get("sha256"):
        workspace.service.store.remove_upload(upload.id)
        raise damaged()
    return workspace.create(upload, **choices), record.get("view", "")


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
