"""The parts of a document, whatever its format. Every text is plain text, and never markup."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LABEL = re.compile(r"(?:Table|Figure) S?\d+\.")
_NUMBER = re.compile(r"[-+−–<>≤≥\[(]* ?(?:\.?\d|∞)(?:[-+−–\d.,;%×∞ e\[\]()]|to)*|[–—]?")
_LONGEST_NUMBER = 40  # characters, with its interval; a longer one is a list of ids


@dataclass(frozen=True)
class Heading:
    text: str
    level: int  # 0 is the title


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: Literal["body", "note", "quote", "warning"] = "body"


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame  # of texts, already rounded
    caption: str = ""
    note: str = ""
    spans: Sequence[int] = ()  # positions of the rows whose first cell heads a group of rows

    @property
    def heads(self) -> list[str]:
        return list(map(str, self.frame.columns))

    @property
    def rows(self) -> list[list[str]]:
        return [list(map(str, row)) for row in self.frame.fillna("").to_numpy(object)]

    @property
    def numeric(self) -> list[bool]:
        """Which columns align right: those mostly of numbers, but for the first, which names."""
        body = [row for place, row in enumerate(self.rows) if place not in self.spans]
        columns = ([row[place] for row in body if row[place]] for place in range(len(self.heads)))
        return [
            place > 0
            and all(len(text) <= _LONGEST_NUMBER for text in texts)
            and 2 * sum(bool(_NUMBER.fullmatch(text)) for text in texts) > len(texts)
            for place, texts in enumerate(columns)
        ]


@dataclass(frozen=True, eq=False)
class Picture:
    """`draw(format, columns)` gives its printed form. With none, it is left out of print."""

    draw: Callable[[str, int], bytes] | None
    caption: str
    interactive: dict[str, Any] | None = None  # a Plotly figure, which HTML shows instead
    id: str = ""


@dataclass(frozen=True)
class Code:
    text: str
    id: str = ""


@dataclass(frozen=True)
class Facts:
    pairs: Sequence[tuple[str, str]]  # a label and its value


@dataclass(frozen=True)
class References:
    texts: Sequence[str]


@dataclass(frozen=True)
class Section:
    """Blocks that HTML keeps in one element, with an id or a class by which to find it."""

    blocks: Sequence["Block"]
    id: str = ""
    kind: str = ""
    printed: bool = True  # false if they say nothing without a picture that has no printed form


Block = Heading | Paragraph | Table | Picture | Code | Facts | References | Section


@dataclass(frozen=True)
class Document:
    title: str  # in the file's properties; the one on the page is a `Heading`
    blocks: Sequence[Block]


def flattened(blocks: Sequence[Block], in_print: bool = False) -> Iterator[Block]:
    """With each section replaced by its blocks; `in_print`, only those that can be printed."""
    for block in blocks:
        if isinstance(block, Section):
            yield from flattened(block.blocks, in_print) if block.printed or not in_print else ()
        elif not (in_print and isinstance(block, Picture) and block.draw is None):
            yield block


def printable(text: str) -> str:
    """The text with a replacement character for each control character, which XML forbids."""
    return _FORBIDDEN.sub("\ufffd", text)


def split_label(caption: str) -> tuple[str, str]:
    """A caption's label, such as 'Table S1.', if it has one, and the rest."""
    end = found.end() if (found := _LABEL.match(caption)) else 0
    return caption[:end], caption[end:]
