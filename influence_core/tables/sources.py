"""Tell a file's format from its content, and hand it to the reader for that."""

import bz2
import gzip
import lzma
import re
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from influence_core import limits
from influence_core.errors import DataError, InfluenceError
from influence_core.tables.delimited import read_text
from influence_core.tables.options import ReadOptions
from influence_core.tables.packages import read_package
from influence_core.tables.parquet import read_parquet
from influence_core.tables.r_files import read_r
from influence_core.tables.r_stream import RObject, parse
from influence_core.tables.raw import Raw, check_unpacked
from influence_core.tables.saved.file import ModelFile
from influence_core.tables.workbook import read_workbook

MODELS = "models.rds"
_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda path: pa.input_stream(str(path), compression="zstd"),
}
_SIGNATURES = {
    "SPSS": (b"$FL2", b"$FL3"),
    "Stata": (b"<stata_dta>", *(bytes([v, order, 1]) for v in range(104, 116) for order in (1, 2))),
    "SAS": (bytes(12) + b"\xc2\xea\x81\x60",),
    "SAS transport": (b"HEADER RECORD*******LIB",),
    "R": (
        *(b"RD%c%d\n" % (form, version) for form in b"XAB" for version in (2, 3)),
        *(b"X\n\0\0\0", b"A\n2\n", b"A\n3\n", b"B\n\2\0\0\0", b"B\n\3\0\0\0"),
    ),
    "Parquet": (b"PAR1",),
    "workbook": (b"\xd0\xcf\x11\xe0",),
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOT_TABLES = (
    *(b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a", b"II*\0", b"MM\0*"),
    *(b"%PDF", b"{\\rtf", b"SQLite format"),
)
_NO_TABLE = "This file is not a table of data. Save the data as CSV or Excel."
_LOCKED = "This file is protected by a password. Save a copy without one, or save it as CSV."


def read_raw(path: Path, options: ReadOptions) -> Raw:
    """The table of a file, or of the saved model that the options name."""
    if options.model is not None:
        return read_models(path).table(options.model)
    with _opened(path) as (kind, path):
        if kind == "text":
            return read_text(path.read_bytes(), options)
        if kind == "workbook":
            return read_workbook(path, options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about details that a table does not need
            if kind == "R":
                return read_r(path, options)
            if kind == "Parquet":
                return read_parquet(path)
            return read_package(kind, path, options)


def read_models(path: Path, companion: Raw | None = None) -> ModelFile:
    """The models that R has saved in a file. `companion` serves those that keep no data.

    A file that `pair` wrote brings its own.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path, data = _paired(path, folder)
        if data is not None:
            companion = read_raw(data, ReadOptions())
        with _opened(path) as (kind, path):
            saved, native = parse(path.read_bytes()) if kind == "R" else (RObject("NULL"), "")
            return ModelFile(saved, native, companion)


def pair(models: Path, data: Iterable[bytes], target: IO[bytes]) -> None:
    """Write one file that holds saved models and their data, in place of any that they had."""
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        zipfile.ZipFile(target, "w") as archive,
    ):
        # A ZipInfo has a fixed date, so the same two files always give the same bytes.
        archive.writestr(zipfile.ZipInfo(MODELS), _paired(models, folder)[0].read_bytes())
        with archive.open(zipfile.ZipInfo("data"), "w") as member:
            member.writelines(data)


def _paired(path: Path, folder: str) -> tuple[Path, Path | None]:
    """The two files within one that `pair` wrote, unpacked into `folder`; or the file alone."""
    damage = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)
    with suppress(*damage), zipfile.ZipFile(path) as archive:  # `_opened` says what is wrong
        if len(names := archive.namelist()) == 2 and names[0] == MODELS:
            check_unpacked(sum(member.file_size for member in archive.infolist()))
            return Path(archive.extract(MODELS, folder)), Path(archive.extract(names[1], folder))
    return path, None


@contextmanager
def _opened(path: Path) -> Iterator[tuple[str, Path]]:
    """The file's format, and its path once unpacked. Any failure within gets a clear message."""
    # Windows cannot delete a file that a virus scanner, or a reader that failed, still has open.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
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
            yield kind, path
        except (InfluenceError, MemoryError, GeneratorExit, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # each library has its own, and Rust's panic is no Exception
            if kind == "text":
                raise
            raise DataError(_failure(kind, path, error)) from error


def _failure(kind: str, path: Path, error: BaseException) -> str:
    if type(error).__name__ == "PasswordError":
        return _LOCKED
    if isinstance(error, NotImplementedError):
        return f"This {kind} file uses a feature that cannot be read. Save it as CSV."
    if _start(path).startswith(_SIGNATURES["workbook"]):  # the container of all old Office files
        content = path.read_bytes()
        if "EncryptedPackage".encode("utf-16-le") in content:
            return _LOCKED
        if any(n.encode("utf-16-le") in content for n in ("WordDocument", "PowerPoint Document")):
            return _NO_TABLE
    return (
        f"This {kind} file cannot be read: it is damaged or cut short. "
        "Save it again, or save it as CSV."
    )


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(600)


def is_document(path: Path) -> bool:
    """Whether its first bytes show a picture or a document, which no choice can make a table."""
    return _start(path).startswith(_NOT_TABLES)


def _format(path: Path) -> str:
    start = _start(path)
    if start.startswith(_NOT_TABLES):
        raise DataError(_NO_TABLE)
    if start[8:20] == b"ENCRYPTEDSAV":
        raise DataError(_LOCKED)
    # The mark of a portable file follows its alphabet, in lines of 80 characters.
    if re.search(rb"(?s)0123456789ABCDEFGHIJ.{100,}SPSSPORT", re.sub(rb"[\r\n]", b"", start)):
        return "SPSS portable"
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
        check_unpacked(sum(member.file_size for member in archive.infolist()))
        manifest = "META-INF/manifest.xml"
        if any(member.flag_bits & 1 for member in archive.infolist()) or (
            manifest in archive.namelist() and b"encryption-data" in archive.read(manifest)
        ):
            raise DataError(_LOCKED)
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
            check_unpacked(size)
    return target
