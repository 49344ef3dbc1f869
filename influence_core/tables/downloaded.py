"""The data inside a downloaded analysis, so that its recipient can run a report's script."""

import json
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from influence_core.errors import DataError
from influence_core.tables.options import ReadOptions
from influence_core.tables.raw import check_unpacked

SUFFIX = ".influence"
RECORD = "analysis.json"
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError),
    *(KeyError, TypeError, ValueError, AttributeError),  # of a record that is not as it should be
)


def damaged() -> DataError:
    return DataError(
        "This file is not a saved analysis, or it is damaged. "
        "Download it again with the Share button."
    )


@contextmanager
def data_file(path: Path, options: ReadOptions) -> Iterator[tuple[Path, ReadOptions]]:
    """The file to read, and how. A downloaded analysis has options, which those given override."""
    if path.suffix.lower() != SUFFIX or not path.is_file():
        yield path, options
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            with zipfile.ZipFile(path) as archive:
                check_unpacked(sum(member.file_size for member in archive.infolist()))
                record = json.loads(archive.read(RECORD))
                stored = ReadOptions.of(record["reading"])
                unpacked = archive.extract(record["data"]["file"], folder)
        except DAMAGE as error:
            raise damaged() from error
        given = {name: v for name, v in asdict(options).items() if v or v == 0}
        yield Path(unpacked), stored.updated(given)
