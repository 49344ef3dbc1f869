"""Read the stored records, and tell a damaged one from one that is gone. It writes nothing."""

import logging
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from influence_core.analyses import files
from influence_core.analyses.errors import DamagedRecord, NotFound, ServiceError
from influence_core.analyses.layout import Layout, suffix_of
from influence_core.analyses.records import ID, Analysis, Upload, choices_from, fingerprint
from influence_core.analyses.settings import Settings
from influence_core.errors import InfluenceError
from influence_core.tables.downloaded import FORMAT

_DAY = 86400
_CHOICES = {"reading": dict, "formula": str, "options": dict, "steps": list}
_OPTIONAL = ("members", "words")  # choices that are written only when they are set
_ANALYSIS = {"id": str, "upload": str, "parent": str | None, "owner": str, "created": str}
_UPLOAD = {
    **dict.fromkeys(("id", "name", "suffix", "sha256", "owner", "created"), str),
    "size": int,
    "example": str | None,
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Remains:
    """What damaged records leave of a visitor's work on one file."""

    upload_id: str
    name: str | None  # None if the upload's own record is damaged
    whole: bool  # whether none of this visitor's analyses of it can be opened from the list
    owned: bool  # whether this visitor uploaded the file


class Catalog:
    def __init__(self, settings: Settings) -> None:
        self.root = Path(settings.data_dir)
        self.layout, self._retention = Layout(self.root), settings.retention_days * _DAY
        self._logged: set[Path] = set()

    def upload(self, upload_id: str) -> Upload:
        if self.expired(upload_id):
            raise NotFound
        path = self.layout.upload_record(upload_id)
        try:
            record = self._record(path, _UPLOAD)
        except NotFound:
            if self._is_lost(upload_id):
                raise self._damaged(path) from None
            raise
        with files.disk_faults():
            origin = files.read_json(self.layout.origin(upload_id))
        with self._parsing(path):
            record["origin"] = _as_id(origin)
            upload = Upload(**record)
            _require(upload.id == upload_id and upload.size > 0)
            _require(suffix_of(upload.suffix) == upload.suffix)
            _require(re.fullmatch("[0-9a-f]{64}", upload.sha256))
        return upload

    def analysis(self, analysis_id: str) -> Analysis:
        facts = self.analysis_facts(analysis_id)
        upload_id = facts.pop("upload")
        try:
            return Analysis(upload=self.upload(upload_id), **facts)
        except NotFound:
            # A deletion takes the analyses before the folder, so this folder was lost.
            folder = self.layout.folder(upload_id)
            if not folder.exists() and self.layout.analysis_record(analysis_id).exists():
                raise self._damaged(folder) from None
            raise

    def analysis_facts(self, analysis_id: str) -> dict[str, Any]:
        """The fields of an `Analysis` from its own record alone, with the upload as an id."""
        path = self.layout.analysis_record(analysis_id)
        record = self._record(path, _ANALYSIS | _CHOICES)
        with self._parsing(path):
            _require(record["id"] == analysis_id and ID.fullmatch(record["upload"]))
            _require(re.fullmatch(r"[\w-]+", record["owner"]))
            facts = {name: record[name] for name in _ANALYSIS} | choices_from(record)
        # A shelf files each analysis under the hash of its choices, which serves as their checksum.
        shelf = self.layout.shelf(record["owner"], record["upload"])
        written = [name for name in (*_CHOICES, *_OPTIONAL) if name in record]
        filed = shelf / fingerprint({name: record[name] for name in written})
        with files.disk_faults():
            if not filed.exists() and analysis_id in self.entries(shelf).values():
                raise self._damaged(path)
        return facts

    def uploads(self, owner: str | None = None) -> list[Upload]:
        """Those that an owner has uploaded or has analyses of; or everyone's."""
        found = []
        for upload_id in self.layout.upload_ids(owner):
            # One visitor's unreadable record must not stop what is done for all.
            with suppress(NotFound, DamagedRecord, *([ServiceError] if owner is None else [])):
                found.append(self.upload(upload_id))
        return found

    def exists(self, upload: Upload) -> bool:
        return self.layout.upload_record(upload.id).exists()

    def holds(self, source: str) -> bool:
        """Whether anyone still has a copy of the file that these results and jobs belong to."""
        return any(upload.sha256.startswith(source) for upload in self.uploads())

    def analyses(self, owner: str, upload: Upload) -> list[tuple[float, Analysis]]:
        """An owner's analyses of one upload, with the time each was last made, latest first."""
        found = self.shelved(owner, upload.id).items()
        dated = [(files.modified(entry), analysis) for entry, analysis in found if analysis]
        return sorted(dated, key=lambda pair: -pair[0])

    def shelved(self, owner: str, upload_id: str) -> dict[Path, Analysis | None]:
        """Each entry of a shelf with its analysis, or with None if that cannot be opened."""
        entries = self.entries(self.layout.shelf(owner, upload_id))
        return {entry: self.filed_at(entry) for entry in entries}

    def filed_at(self, entry: Path) -> Analysis | None:
        """If only the entry is damaged, its analysis is found among all those of the upload."""
        place = (entry.parent.parent.name, entry.parent.name, entry.name)

        def matching(analysis_id: Any) -> Analysis | None:
            with suppress(NotFound, DamagedRecord):
                found = self.analysis(analysis_id)
                if (found.owner, found.upload.id, fingerprint(found.choices)) == place:
                    return found
            return None

        if found := matching(files.read_json(entry)):
            return found
        if not entry.exists():
            return None
        self._damaged(entry)
        return next(filter(None, map(matching, self.layout.marked(entry.parent.name))), None)

    def entries(self, shelf: Path) -> dict[Path, str | None]:
        """The id that each entry holds, or None if it holds none."""
        names = files.names_in(shelf) if shelf.is_dir() else []
        return {shelf / n: _as_id(files.read_json(shelf / n)) for n in names if _is_fingerprint(n)}

    def remains(self, owner: str) -> list[Remains]:
        found = []
        for upload_id in self.layout.upload_ids(owner):
            try:
                name = self.upload(upload_id).name
            except DamagedRecord:
                name = None
            except NotFound:
                if not self.is_stranded(self.layout.shelf(owner, upload_id)):
                    continue
                name = None
            shelved = list(self.shelved(owner, upload_id).values())
            unlisted = not shelved and self.analysis_ids(upload_id, owner)
            if name is None or None in shelved or unlisted:
                owned = self.uploader(upload_id) == owner
                found.append(Remains(upload_id, name, not any(shelved), owned))
        return found

    def uploader(self, upload_id: str) -> str | None:
        """Without the record: whoever made the first analysis, or else has the only shelf."""
        with suppress(NotFound, DamagedRecord):
            return self.upload(upload_id).owner
        shelves = self.layout.shelves(upload_id)
        for analysis_id in self.analysis_ids(upload_id):
            with suppress(NotFound, DamagedRecord):
                facts = self.analysis_facts(analysis_id)
                if facts["parent"] is None:
                    return str(facts["owner"])
        return shelves[0].parent.name if len(shelves) == 1 else None

    def analysis_ids(self, upload_id: str, owner: str | None = None) -> set[str]:
        """One owner's analyses of an upload, or everyone's, damaged ones included."""
        layout = self.layout
        shelves = layout.shelves(upload_id) if owner is None else [layout.shelf(owner, upload_id)]
        shelved = {held for shelf in shelves for held in self.entries(shelf).values() if held}
        found = set()
        for analysis_id in shelved.union(layout.marked(upload_id)):
            try:
                facts = self.analysis_facts(analysis_id)
                belongs = facts["upload"] == upload_id and owner in (None, facts["owner"])
            except (NotFound, DamagedRecord, ServiceError):
                belongs = owner is None or analysis_id in shelved
            if belongs:
                found.add(analysis_id)
        return found

    def is_stranded(self, shelf: Path) -> bool:
        """Whether it lists analyses that are still there, of an upload whose folder is not."""
        held = filter(None, self.entries(shelf).values())
        return not self.layout.folder(shelf.name).exists() and any(
            self.layout.analysis_record(analysis_id).exists() for analysis_id in held
        )

    def expired(self, upload_id: str) -> bool:
        folder = self.layout.folder(upload_id)
        return self._outlived(folder / "opened", folder / "upload.json", folder)

    def _outlived(self, *paths: Path) -> bool:
        """Whether the first of these that exists is older than retention allows."""
        if not self._retention:
            return False
        changed = next(filter(None, map(files.modified, paths)), time.time())
        return time.time() - changed > self._retention

    def _is_lost(self, upload_id: str) -> bool:
        """Of an upload without a record: it had one, and nobody has deleted it."""
        layout = self.layout
        if layout.deleted(upload_id).exists():
            return False
        return any(layout.analysis_record(name).exists() for name in layout.marked(upload_id))

    def _record(self, path: Path, kinds: Mapping[str, Any]) -> dict[str, Any]:
        with files.disk_faults():
            if not path.exists():
                raise NotFound
            record: Any = files.read_json(path) if path.is_file() else None
            if record is None and not path.exists():  # deleted just now
                raise NotFound
        with self._parsing(path):
            written = record.pop("format")
            _require(type(written) is int and written >= FORMAT)
        if written > FORMAT:
            raise ServiceError(
                "This analysis was saved by a newer version of Influence Explorer. "
                "Upgrade the server to open it."
            )
        with self._parsing(path):
            _require(all(isinstance(record[name], kind) for name, kind in kinds.items()))
            datetime.fromisoformat(record["created"])
        return dict(record)

    @contextmanager
    def _parsing(self, path: Path) -> Iterator[None]:
        try:
            yield
        except (InfluenceError, LookupError, TypeError, ValueError, AttributeError) as error:
            raise self._damaged(path) from error

    def _damaged(self, path: Path) -> DamagedRecord:
        if path not in self._logged:
            self._logged.add(path)
            # The path would give away a link.
            log.error("A stored record is damaged. `influence-explorer check` says which.")
        return DamagedRecord()


def _as_id(value: Any) -> str | None:
    return value if isinstance(value, str) and ID.fullmatch(value) else None


def _is_fingerprint(name: str) -> bool:
    return bool(re.fullmatch("[0-9a-f]{40}", name))


def _require(condition: object) -> None:
    if not condition:
        raise ValueError
