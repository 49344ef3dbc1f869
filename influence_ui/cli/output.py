"""Results go to standard output; progress and notes go to standard error."""

import argparse
import json
import math
import sys
import time
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from influence_ui.formatting import cell

_ERASE = "\r" + " " * 79 + "\r"


def add_format_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--format",
        choices=("table", "csv", "json"),
        default="table",
        help="table is for reading; csv and json keep every digit (default: table)",
    )


class _Progress:
    """One line that rewrites itself on a terminal; in a log, a line every few seconds."""

    def __init__(self) -> None:
        self.last: float | None = None
        self.showing = False

    def __call__(self, share: float, message: str) -> None:
        now, terminal = time.monotonic(), sys.stderr.isatty()
        if self.last is None:
            self.last = now
        if now - self.last < (0.2 if terminal else 5):
            return
        self.last, self.showing = now, terminal
        line = f"{share:4.0%} {message}"
        sys.stderr.write(_ERASE + line[:79] if terminal else line + "\n")
        sys.stderr.flush()

    def clear(self) -> None:
        if self.showing:
            sys.stderr.write(_ERASE)
            sys.stderr.flush()
        self.last, self.showing = None, False


progress = _Progress()


def note(text: str) -> None:
    progress.clear()
    print(_printable(text), file=sys.stderr)


def print_text(text: str = "") -> None:
    progress.clear()
    print(_printable(text))


def print_json(value: Any) -> None:
    """Strict JSON: what is missing or infinite is null. A frame becomes a list of objects."""
    progress.clear()
    print(json.dumps(_plain(value), allow_nan=False))


def print_csv(frame: pd.DataFrame) -> None:
    from influence_ui.export import csv_text

    progress.clear()
    sys.stdout.write(csv_text(frame))


def print_table(frame: pd.DataFrame) -> None:
    """Aligned columns, with numbers rounded and to the right."""
    columns = []
    for name, values in frame.items():
        cells = [" ".join(text.split()) for text in (str(name), *map(cell, values))]
        most = max(map(_width, cells))
        right = values.dtype.kind in "iuf"
        padded = [(" " * (most - _width(text)), text) for text in cells]
        columns.append([pad + text if right else text + pad for pad, text in padded])
    print_text("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.category(character) == "Mn" for character in text)


def _printable(text: str) -> str:
    """Labels come from a file, and must not be able to steer the terminal."""
    return "".join("\ufffd" if c != "\n" and unicodedata.category(c) == "Cc" else c for c in text)


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, pd.DataFrame):
        names = list(map(str, value.columns))
        columns = [_plain(column.tolist()) for _, column in value.items()]
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if value is pd.NA or value is pd.NaT else str(value)
