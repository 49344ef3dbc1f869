"""Open a downloaded analysis: for an instance to store it, or for a script to read its data."""

import hashlib
import json
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import IO, Any

from influence_core.errors import DataError
from influence_core.tables.archive_limits import RECORD_BYTES, check_archive
from influence_core.tables.options import ReadOptions
from influence_core.tables.raw import check_unpacked

SUFFIX = ".influence"
RECORD = "analysis.json"
FORMAT = 1  # of stored and downloaded analyses
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError),
    *(KeyError, TypeError, ValueError, AttributeError),  # of a record that is not as it should be
)


def damaged() -> DataError:
    return DataError(
        "This file is not a saved analysis, or it is damaged. "
        "Download it again with the Share button."
    )


@contextmanager
def opened(source: IO[bytes]) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    """The archive and its record. Any sign of damage while it is open becomes a `DataError`."""
    check_archive(source)
    try:
        with zipfile.ZipFile(source) as archive:
            with archive.open(RECORD) as member:
                record = json.loads(member.read(RECORD_BYTES))
            if record["format"] > FORMAT:
                raise DataError(
                    "This analysis was saved by a newer version of Influence Explorer. "
                    "Upgrade this one to open it."
                )
            yield archive, record
    except _DAMAGE as error:
        raise damaged() from error


@contextmanager
def data_file(path: Path, options: ReadOptions) -> Iterator[tuple[Path, ReadOptions]]:
    """The file to read, and how. A downloaded analysis has options, which those given override."""
    if path.suffix.lower() != SUFFIX or not path.is_file():
        yield path, options
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        with path.open("rb") as source, opened(source) as (archive, record):
            check_unpacked(sum(member.file_size for member in archive.infolist()))
            stored = ReadOptions.of(record["reading"])
            unpacked = Path(archive.extract(record["data"]["file"], folder))
            if hashlib.sha256(unpacked.read_bytes()).hexdigest() != record["data"]["sha256"]:
                raise damaged()
        given = {name: v for name, v in asdict(options).items() if v or v == 0}
        yield unpacked, stored.updated(given)
