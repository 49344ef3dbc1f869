"""From a file to a data frame."""

import os
import warnings
from typing import Any

import pandas as pd

from influence_core.tables.description import Description, attach, describe
from influence_core.tables.options import ReadOptions


class DataWarning(UserWarning):
    """The reader met something that it could not settle alone."""


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a data file; `options` are the fields of `ReadOptions`."""
    frame = load_table(path, ReadOptions.of(options))
    for note in describe(frame).notes:
        if note.answers:
            warnings.warn(note.text, DataWarning, stacklevel=2)
    return frame


def load_table(path: str | os.PathLike[str], options: ReadOptions) -> pd.DataFrame:
    """As `read_table`, for callers that show the notes themselves."""
    frame = pd.read_csv(path, sep=options.separator or ",", float_precision="round_trip")
    attach(frame, Description("text"))
    return frame
