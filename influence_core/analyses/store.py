"""Add and remove uploads and analyses. docs/storage.md has the format."""

import hashlib
import secrets
import time
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from influence_core.analyses import files
from influence_core.analyses.catalog import Catalog
from influence_core.analyses.copies import Copies
from influence_core.analyses.errors import DamagedRecord, NotFound, ServiceError
from influence_core.analyses.layout import ids_in, suffix_of
from influence_core.analyses.records import ID, Analysis, Upload, fingerprint, plain
from influence_core.analyses.retries import remove, remove_folder
from influence_core.analyses.settings import Settings
from influence_core.errors import DataError
from influence_core.tables.downloaded import FORMAT

_HOUR, _DAY = 3600, 86400


class Store(Catalog):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        with files.disk_faults():
            self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
            for name in ("uploads", "analyses", "owners", "work"):
                (self.root / name).mkdir(mode=0o700, exist_ok=True)
        self.copies = Copies(self)
        self._lock = files.Lock(self.root / "work" / "store.lock")

    def add_upload(
        self,
        chunks: Iterable[bytes],
        name: str,
        owner: str,
        example: str | None = None,
        origin: str | None = None,
    ) -> Upload:
        """The upload exists once its record does, and that is written last."""
        upload = Upload(
            _new_id(), _display_name(name), suffix_of(name), 0, "", owner, _now(), example, origin
        )
        folder, digest, size = self.layout.folder(upload.id), hashlib.sha256(), 0
        try:
            with files.disk_faults():
                folder.mkdir()
                with files.writing(self.path(upload)) as file:
                    for chunk in chunks:
                        size += file.write(chunk)
                        digest.update(chunk)
                if not size:
                    raise DataError("The file is empty. Check that it was saved, and try again.")
                upload = replace(upload, size=size, sha256=digest.hexdigest())
                self.layout.shelf(owner, upload.id).mkdir(parents=True)
                files.mark(folder / "opened")
                if origin:
                    files.mark(self.layout.extracts(origin) / upload.id)
                    files.write_json(self.layout.origin(upload.id), origin)
                record = {name: v for name, v in asdict(upload).items() if name != "origin"}
                files.write_json(folder / "upload.json", {"format": FORMAT, **record})
        except BaseException:
            remove_folder(folder)
            raise
        self.copies.mend_from(upload)
        return upload

    def extracts(self, upload_id: str) -> list[Upload]:
        """Those that anyone has made of it for sharing."""
        found = []
        for name in ids_in(self.layout.extracts(upload_id)):
            with suppress(NotFound, DamagedRecord, ServiceError):
                found.append(self.upload(name))
        return found

    def lock(self) -> AbstractContextManager[None]:
        return self._lock()

    def path(self, upload: Upload) -> Path:
        """Where the file is. To use its content, go through `copies`, which checks it."""
        return self.layout.data(upload)

    def renew(self, upload: Upload) -> None:
        """Retention counts from the last time that anyone opened an analysis of the upload."""
        opened = self.layout.folder(upload.id) / "opened"
        with suppress(OSError):
            if time.time() - files.modified(opened) > _HOUR:
                opened.touch()
        if upload.origin:  # whose expiry would take the extract along
            with suppress(NotFound, DamagedRecord, ServiceError):
                self.renew(self.upload(upload.origin))

    def add_analysis(
        self, upload: Upload, choices: Mapping[str, Any], parent: str | None, owner: str
    ) -> Analysis:
        """Choices that this owner has made before keep their id, and their first parent.

        So making them again also mends a damaged record of them, and its link.
        """
        record = {"upload": upload.id, "parent": parent, **plain(choices)}
        entry = self.layout.shelf(owner, upload.id) / fingerprint(choices)
        with self._lock():
            self.upload(upload.id)
            known, held = self.filed_at(entry), files.read_json(entry)
            if known and known.id == held:
                files.mark(entry)
                return known
            analysis_id = known.id if known else self._vacated(upload, held) or _new_id()
            if not known:
                facts = {"format": FORMAT, "id": analysis_id, "owner": owner, "created": _now()}
                files.mark(self.layout.marker(upload.id, analysis_id))
                files.write_json(self.layout.analysis_record(analysis_id), facts | record)
            # Last, so that an entry without a record is always damage, and never a crash's doing.
            entry.parent.mkdir(parents=True, exist_ok=True)
            files.write_json(entry, analysis_id)
        return self.analysis(analysis_id)

    def remove_upload(self, upload_id: str) -> None:
        """With everyone's analyses of it. The links die first; `sweep` finishes after a crash."""
        layout = self.layout
        with self._lock():
            for extract_id in ids_in(layout.extracts(upload_id)):
                self.remove_upload(extract_id)
            with suppress(OSError):  # a full disk must not prevent a deletion
                layout.deleted(upload_id).touch()
            remove(layout.upload_record(upload_id))
            for analysis_id in self.analysis_ids(upload_id):
                remove(layout.analysis_record(analysis_id))
            for folder in (layout.folder(upload_id), *layout.shelves(upload_id)):
                remove_folder(folder)

    def remove_analyses(self, owner: str, upload_id: str) -> None:
        with self._lock():
            for extract in self.extracts(upload_id):
                if extract.owner == owner:
                    self.remove_upload(extract.id)
            for analysis_id in self.analysis_ids(upload_id, owner):
                remove(self.layout.analysis_record(analysis_id))
                remove(self.layout.marker(upload_id, analysis_id))
            remove_folder(self.layout.shelf(owner, upload_id))

    def remove_damaged(self, owner: str, upload_id: str) -> None:
        """Only those of an owner's analyses of an upload that cannot be opened."""
        with self._lock():
            shelved = self.shelved(owner, upload_id)
            kept = {analysis.id for analysis in shelved.values() if analysis}
            for analysis_id in self.analysis_ids(upload_id, owner) - kept:
                if not self._opens(analysis_id):
                    remove(self.layout.analysis_record(analysis_id))
                    remove(self.layout.marker(upload_id, analysis_id))
            for entry in (entry for entry, analysis in shelved.items() if analysis is None):
                remove(entry)

    def sweep(self) -> None:
        """Remove what has expired, and what a crash left. Damage stays, for it can be mended."""
        for upload_id in self.layout.upload_ids():
            if self.expired(upload_id) or self._is_abandoned(upload_id):
                self.remove_upload(upload_id)
        for shelf in self.root.glob("owners/*/*"):
            if not ID.fullmatch(shelf.name) or self.layout.folder(shelf.name).exists():
                continue
            if not self.is_stranded(shelf) or self._outlived(shelf):
                self.remove_analyses(shelf.parent.name, shelf.name)
        for pattern in ("analyses/.*.partial", "uploads/*/.*.partial"):
            for partial in self.root.glob(pattern):
                if time.time() - files.modified(partial) > _DAY:
                    remove(partial)
        self.copies.sweep()

    def check(self) -> None:
        with files.disk_faults():
            files.write_json(self.root / "work" / "ready", True, durable=False)

    def _is_abandoned(self, upload_id: str) -> bool:
        """A deletion that was cut short, or an upload that never got as far as a link."""
        layout = self.layout
        if layout.upload_record(upload_id).exists() or self._is_lost(upload_id):
            return False
        age = time.time() - files.modified(layout.folder(upload_id))
        return layout.deleted(upload_id).exists() or age > _DAY

    def _vacated(self, upload: Upload, held: Any) -> str | None:
        """The id that an entry holds, if it is one of this upload's whose record is unusable."""
        known = held in self.layout.marked(upload.id)
        return held if known and not self._opens(held) else None

    def _opens(self, analysis_id: str) -> bool:
        try:
            self.analysis(analysis_id)
        except (NotFound, DamagedRecord):
            return False
        except ServiceError:  # no sign of damage, so it must be left as it is
            pass
        return True


def _new_id() -> str:
    return secrets.token_hex(16)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _display_name(name: str) -> str:
    return "".join(filter(str.isprintable, name)).strip()[-200:] or "data"
