"""Write the report or the supplement of fits that were made in Python or on the command line."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import pandas as pd

from influence_core.conclusions.paper import Paper
from influence_core.design.values import listing
from influence_core.errors import DataError, InfluenceError
from influence_core.reading import load_data
from influence_core.tables import ReadOptions, describe
from influence_ui.documents.html import as_html
from influence_ui.documents.word import as_word
from influence_ui.reporting.contents import Contents, Source
from influence_ui.reporting.sections import report_document
from influence_ui.reporting.sheets import report_workbook
from influence_ui.reporting.supplement import supplement_bytes

_KINDS = {"report": ("docx", "html", "xlsx"), "supplement": ("docx", "html")}


def file_source(path: str, reading: ReadOptions) -> Source:
    with Path(path).open("rb") as file:
        return Source(
            str(Path(path).resolve()), hashlib.file_digest(file, "sha256").hexdigest(), reading
        )


def frame_source(data: pd.DataFrame) -> Source:
    """The file behind a frame, but only if reading it again gives that very frame."""
    found = describe(data)
    with suppress(InfluenceError):
        reading = ReadOptions.of(found.options)
        if found.path and load_data(found.path, reading).equals(data):
            return file_source(found.path, reading)
    return Source("A data frame", hashlib.sha256(data.to_csv().encode()).hexdigest(), None)


def check_target(path: str | os.PathLike[str], what: str = "report") -> Path:
    target, kinds = Path(path), _KINDS[what]
    if target.suffix.lower()[1:] not in (*kinds, "htm") or not target.parent.is_dir():
        suffixes = listing((f".{kind}" for kind in kinds), joint="or")
        raise DataError(
            f"{path} cannot hold a {what}. Name a {suffixes} file in a folder that exists."
        )
    return target


def report_bytes(contents: Contents, kind: str) -> bytes:
    """`kind` is the file's suffix, without the dot."""
    if kind == "xlsx":
        return report_workbook(contents)
    document = report_document(contents)
    return as_word(document) if kind == "docx" else as_html(document).encode()


def spare(data_files: Iterable[str | None], target: Path, what: str) -> None:
    """Refuse to write over the data."""
    if target.resolve() in [Path(name).resolve() for name in data_files if name]:
        raise DataError(f"{target} is the data file. Give the {what} another name.")


def write(contents: Contents, target: Path) -> None:
    if contents.source.reading:
        spare([contents.source.name], target, "report")
    save(report_bytes(contents, target.suffix.lower()[1:]), target)


def write_supplement(paper: Paper, target: Path) -> None:
    save(supplement_bytes(paper, target.suffix.lower()[1:]), target)


def save(content: bytes, target: Path) -> None:
    try:
        target.write_bytes(content)
    except OSError as error:
        raise DataError(
            f"{target} cannot be written: {error.strerror}. Choose another place."
        ) from None
