"""Results go to standard output; progress and notes go to standard error."""

import argparse
import json
import sys
import time
import unicodedata
from collections.abc import Iterator, Mapping
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from influence_core.inference.result import CONFIDENCE
from influence_ui.formatting import cell

_CHUNK = 10_000  # rows written at a time
_ERASE = "\r" + " " * 79 + "\r"


def add_format_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=("table", "csv", "json"),
        default="table",
        help="table is for reading; csv and json keep every digit (default: table)",
    )


def add_focus_argument(parser: Any) -> None:
    parser.add_argument(
        "--focus",
        action="append",
        metavar="NAME",
        help="a term or coefficient that the paper is about (repeatable; default: all but the "
        "intercept). Without --level, each is checked at every grouping factor",
    )


def add_confidence_argument(parser: argparse._ActionsContainer) -> None:
    text = f"of intervals and tests (default: {CONFIDENCE})"
    parser.add_argument("--confidence", type=float, default=CONFIDENCE, metavar="LEVEL", help=text)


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
    sys.stdout.writelines(_pieces(value))
    sys.stdout.write("\n")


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


def print_section(title: str, table: pd.DataFrame) -> None:
    if len(table):
        print_text(f"\n{title}")
        print_table(table)


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(unicodedata.category(character) == "Mn" for character in text)


def _printable(text: str) -> str:
    """Labels come from a file, and must not be able to steer the terminal."""
    return "".join("\ufffd" if c != "\n" and unicodedata.category(c) == "Cc" else c for c in text)


def _pieces(value: Any) -> Iterator[str]:
    if isinstance(value, pd.DataFrame):
        yield "["
        for start in range(0, len(value), _CHUNK):
            yield ", " * bool(start) + _records(value.iloc[start : start + _CHUNK])
        yield "]"
    elif isinstance(value, Mapping | pd.Series):
        yield "{"
        for i, (key, item) in enumerate(value.items()):
            yield f"{', ' * bool(i)}{json.dumps(str(key))}: "
            yield from _pieces(item)
        yield "}"
    elif isinstance(value, list | tuple):
        yield f"[{', '.join(map(_json, value))}]"
    elif isinstance(value, np.ndarray | np.generic):
        yield _json(value.tolist())
    elif value is pd.NA or value is pd.NaT or (isinstance(value, float) and not isfinite(value)):
        yield "null"
    else:
        yield json.dumps(value if isinstance(value, str | int | float | None) else str(value))


def _json(value: Any) -> str:
    return "".join(_pieces(value))


def _records(frame: pd.DataFrame) -> str:
    """Arrow spells numbers exactly. Python would take longer over them than over the analysis."""
    import pyarrow as pa
    import pyarrow.compute as pc

    parts: list[Any] = []
    for name, column in frame.items():
        values = column.to_numpy()
        if values.dtype.kind in "iuf":
            texts = pa.array(values, mask=~np.isfinite(values)).cast(pa.string()).fill_null("null")
        else:
            codes, distinct = pd.factorize(column, use_na_sentinel=False)
            texts = pa.array(list(map(_json, distinct)), pa.string()).take(codes)
        parts += [f"{', ' if parts else '{'}{json.dumps(str(name))}: ", texts]
    return ", ".join(pc.binary_join_element_wise(*parts, "}", "").to_pylist())
