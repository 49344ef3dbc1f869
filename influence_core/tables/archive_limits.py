"""What keeps the opening of a downloaded analysis cheap, since no job's limits cover it."""

import os
import zipfile
from contextlib import suppress
from typing import IO

from influence_core.errors import DataError

_MOST_ENTRIES = 100
_MOST_VALUES = 3_000_000  # in the record, where each unit that is set aside is one
_MOST_NESTED = 100_000
RECORD_BYTES = 50_000_000
_CHUNK = 1 << 20


def check_archive(source: IO[bytes]) -> None:
    """Refuse what would take far more memory than its size. Opening reports other damage."""
    if not _few_entries(source) or not _plain(source):
        raise DataError(
            "This file is not a saved analysis as Influence Explorer writes it. "
            "Download it again with the Share button."
        )
    source.seek(0)


def _few_entries(source: IO[bytes]) -> bool:
    """zipfile makes an object of each entry in the directory, whatever count the file declares."""
    allowed = _MOST_ENTRIES + source.seek(0, os.SEEK_END) // 10_000  # zips inside, and chance
    source.seek(0)
    while chunk := source.read(_CHUNK):
        allowed -= chunk.count(b"PK\x01\x02")
    return allowed >= 0


def _plain(source: IO[bytes]) -> bool:
    """zipfile unpacks bzip2 and LZMA with no bound on the size of a piece."""
    with suppress(Exception), zipfile.ZipFile(source) as archive:
        if {e.compress_type for e in archive.infolist()} - {
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        }:
            return False
        with archive.open("analysis.json") as member:
            record = member.read(RECORD_BYTES)
        nested = record.count(b"[") + record.count(b"{")
        return nested <= _MOST_NESTED and record.count(b",") <= _MOST_VALUES
    return True
