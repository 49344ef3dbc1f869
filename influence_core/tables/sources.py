"""Tell a file's format from its content, and hand it to the reader for that."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from influence_core import limits
from influence_core.errors import DataError, InfluenceError
from influence_core.tables import packages
from influence_core.tables.delimited import read_text
from influence_core.tables.options import ReadOptions
from influence_core.tables.raw import Raw
from influence_core.tables.workbook import read_workbook

_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_SIGNATURES = {
    "SPSS": (b"$FL2", b"$FL3"),
    "Stata": (b"<stata_dta>", *(bytes([v, order, 1]) for v in range(104, 116) for order in (1, 2))),
    "SAS": (bytes(12) + b"\xc2\xea\x81\x60",),
    "SAS transport": (b"HEADER RECORD*******LIB",),
    "R": (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n"),
    "Parquet": (b"PAR1",),
    "workbook": (b"\xd0\xcf\x11\xe0",),
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOT_TABLES = (b"%PDF", b"\x89PNG", b"\xff\xd8\xff", b"{\\rtf", b"SQLite format")


def read_raw(path: Path, options: ReadOptions) -> Raw:
    with tempfile.TemporaryDirectory() as folder:
        try:
            size = path.stat().st_size
            path.open("rb").close()
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or "invalid name"
            raise DataError(f"{path} cannot be opened: {reason}. Check the path.") from None
        remedy = "Leave out the columns that the model does not use"
        limits.require("upload_mb", size / 1e6, f"The file has {size / 1e6:,.1f} MB", remedy)
        kind = "compressed"
        try:
            for layer in range(2):  # an R file is compressed even inside a zip
                path = _unpacked(path, Path(folder) / str(layer))
            kind = _format(path)
            if kind == "text":
                return read_text(path.read_bytes(), options)
            if kind == "workbook":
                return read_workbook(path, options)
            return packages.read(kind, path, options)
        except (InfluenceError, MemoryError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # each library has its own, and Rust's panic is no Exception
            if kind == "text":
                raise
            raise DataError(
                f"This {kind} file cannot be read: it is damaged, cut short or protected by a "
                "password. Save it again, or save it as CSV."
            ) from error


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(64)


def _format(path: Path) -> str:
    start = _start(path)
    if start.startswith(_NOT_TABLES):
        raise DataError("This file is not a table of data. Save the data as CSV or Excel.")
    if start.startswith(b"PK\x03\x04"):
        return "workbook"
    return next((kind for kind, marks in _SIGNATURES.items() if start.startswith(marks)), "text")


def _unpacked(path: Path, target: Path) -> Path:
    start = _start(path)
    for mark, opener in _PACKED.items():
        if start.startswith(mark) and (mark != b"BZh" or start[4:10] == b"1AY&SY"):
            with opener(path) as stream:
                return _copied(stream, target)
    if not start.startswith(b"PK\x03\x04"):
        return path
    with zipfile.ZipFile(path) as archive:
        packages.check_unpacked(sum(member.file_size for member in archive.infolist()))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return path
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1:
            raise DataError(
                f"This archive holds {len(names):,} files and is no workbook. "
                "Unpack it, and choose the one with the data."
            )
        with archive.open(names[0]) as stream:
            return _copied(stream, target)


def _copied(stream: IO[bytes], target: Path) -> Path:
    size = 0
    with target.open("wb") as file:
        while chunk := stream.read(1 << 22):
            size += file.write(chunk)
            packages.check_unpacked(size)
    return target
