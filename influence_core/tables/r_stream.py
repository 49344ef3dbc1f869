"""R's serialization format, as plain values. Code in a file is stepped over and never run."""

import codecs
import re
import struct
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from influence_core.errors import DataError
from influence_core.tables.raw import check_size

NA_INTEGER = -(2**31)
_NUMBERS = {10: ("logical", "i4"), 13: ("integer", "i4"), 14: ("double", "f8")}
_PAIRS = {2: "pairlist", 3: "function", 5: "promise", 6: "formula or call", 17: "pairlist"}
_ENVIRONMENTS, _NOTHING = (241, 242, 250, 253), (252, 254)
_CODE_PAIRS, _CODE_PAIRS_WITH_ATTRIBUTES = (2, 6), (239, 240)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_LATIN1, _UTF8, _S4 = 1 << 14, 1 << 15, 1 << 16
_DEPTH = 100_000
_WORD = re.compile(rb"\S+")

# Text whose encoding the file does not give stays bytes; None is NA.
Text = str | bytes | None


@dataclass(slots=True)
class RObject:
    kind: str
    value: Any = None  # an array, a range, or a list of texts, objects or (tag, object) pairs
    attributes: dict[Text, "RObject"] = field(default_factory=dict)
    s4: bool = False

    def texts(self, attribute: str) -> list[Text]:
        found = self.attributes.get(attribute)
        return list(found.value) if found and found.kind == "character" else []


# A step yields the steps for its parts and is sent their results. Fitted models nest more deeply
# than Python can recurse.
_Step = Generator[Any, Any, Any]


def parse(content: bytes) -> tuple[RObject, str]:
    """The saved object, and the encoding of the R that saved it if the file tells."""
    start = content.index(b"\n") + 1 if content.startswith(b"RD") else 0
    source = (_Words if content[start : start + 1] == b"A" else _Bytes)(content, start)
    version, _, _ = source.integer(), source.integer(), source.integer()
    native = source.string(source.integer()).decode("ascii") if version == 3 else ""
    steps, result = [_Parser(source).item()], None
    while steps:
        try:
            steps.append(steps[-1].send(result))
            result = None
        except StopIteration as done:
            steps.pop()
            result = done.value
        if len(steps) > _DEPTH:
            raise DataError("This R file is nested too deeply. Save the data frame by itself.")
    assert isinstance(result, RObject)
    return result, native


class _Bytes:
    def __init__(self, content: bytes, start: int) -> None:
        self.content, self.place = content, start + 2
        self.order = ">" if content[start : start + 1] == b"X" else "<"
        self._integer = struct.Struct(self.order + "i").unpack_from

    def integer(self) -> int:
        self.place += 4
        return self._integer(self.content, self.place - 4)[0]

    def string(self, size: int) -> bytes:
        self.place += size
        if size < 0 or self.place > len(self.content):
            raise EOFError
        return self.content[self.place - size : self.place]

    def array(self, dtype: str, count: int) -> np.ndarray:
        found = np.frombuffer(self.content, self.order + dtype, count, self.place)
        self.place += found.nbytes
        return found


class _Words:
    """What `ascii = TRUE` writes."""

    def __init__(self, content: bytes, start: int) -> None:
        self._words = _WORD.finditer(content, start + 1)

    def _word(self) -> bytes:
        if (found := next(self._words, None)) is None:
            raise EOFError
        return found[0]

    def integer(self) -> int:
        return NA_INTEGER if (word := self._word()) == b"NA" else int(word)

    def string(self, size: int) -> bytes:
        if not size:
            return b""
        escaped = re.sub(rb"\\(.)", lambda m: m[1] if m[1] == b"?" else m[0], self._word())
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def array(self, dtype: str, count: int) -> np.ndarray:
        if dtype == "i4":
            return np.array([self.integer() for _ in range(count)], dtype)
        words = [self._word().decode() for _ in range(count)]
        if dtype == "u1":
            return np.array([int(word, 16) for word in words], dtype)
        return np.array(
            [np.nan if w == "NA" else float.fromhex(w) if "x" in w else float(w) for w in words]
        )


class _Parser:
    def __init__(self, source: _Bytes | _Words) -> None:
        self.source, self.integer = source, source.integer
        self.seen: list[RObject] = []  # what a later item can refer back to

    def item(self, flags: int | None = None) -> _Step:
        flags = self.integer() if flags is None else flags
        code = flags & 0xFF
        if code == 251:  # an argument that is left out, as in x[, 1]
            return RObject("symbol", "")
        if code in _NOTHING or code in _ENVIRONMENTS:
            return RObject("NULL" if code in _NOTHING else "environment")
        if code == 255:
            return self.seen[(flags >> 8 or self.integer()) - 1]
        if code == 1:
            return self._remembered(RObject("symbol", self._text(self.integer())))
        if code in (247, 248, 249):  # a package or namespace, by its name
            self.integer()
            self._texts(self.integer())
            return self._remembered(RObject("environment"))
        if code == 4:
            self.integer()
            found = self._remembered(RObject("environment"))
            _, frame, table, _ = yield self._items(4)  # its parent first, and attributes last
            chains = [frame, *(table.value if table.kind == "list" else ())]
            found.value = [pair for one in chains if one.kind == "pairlist" for pair in one.value]
            return found
        if code in _PAIRS:
            return (yield self._pairs(flags))
        if code == 238:
            about, state, attributes = (yield self.item()), (yield self.item()), (yield self.item())
            found = _expanded(about.value[0][1].value, state)
            found.attributes = dict(attributes.value or ())
            return found
        found = yield self._content(code, flags)
        found.s4 = code != 9 and bool(flags & _S4)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = dict((yield self.item()).value or ())
        return found

    def _content(self, code: int, flags: int) -> _Step:
        if code in _NUMBERS:
            kind, dtype = _NUMBERS[code]
            return RObject(kind, self.source.array(dtype, self._length()))
        if code == 16:
            return RObject("character", self._texts(self._length()))
        if code in (19, 20):
            members = yield self._items(self._length())
            return RObject("list" if code == 19 else "expression", members)
        if code == 9:
            return RObject("character", [self._text(flags)])
        if code == 15:
            self.source.array("f8", 2 * self._length())
            return RObject("vector of complex numbers")
        if code == 24:
            self.source.array("u1", self._length())
            return RObject("vector of bytes")
        if code in (7, 8):
            self.source.string(self.integer())
            return RObject("function")
        if code == 21:
            self.integer()
            yield self._bytecode()
            return RObject("function")
        if code in (22, 23):
            found = self._remembered(RObject("pointer"))
            yield self._items(2 if code == 22 else 0)
            return found
        if code == 25:
            return RObject("S4 object")
        raise ValueError(f"R has no type {code}")

    def _remembered(self, found: RObject) -> RObject:
        self.seen.append(found)
        return found

    def _items(self, count: int) -> _Step:
        found = []
        for _ in range(count):
            found.append((yield self.item()))
        return found

    def _length(self) -> int:
        length = self.integer()
        if length == -1:
            length = (self.integer() << 32) + (self.integer() & 0xFFFFFFFF)
        if length < 0:
            raise ValueError("negative length")
        return length

    def _texts(self, count: int) -> list[Text]:
        shared: dict[Text, Text] = {}  # a label that is repeated takes memory once
        texts = (self._text(self.integer()) for _ in range(count))
        return [shared.setdefault(text, text) for text in texts]

    def _text(self, flags: int) -> Text:
        if (size := self.integer()) == -1:
            return None
        content = self.source.string(size)
        try:
            # R takes its Latin-1 for the Windows page, which also has the euro sign.
            return content.decode(
                "cp1252" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else "ascii"
            )
        except UnicodeError:
            return content

    def _pairs(self, flags: int) -> _Step:
        found = RObject(_PAIRS[flags & 0xFF], [])
        while flags & 0xFF in _PAIRS:
            for attributes in (yield self._items(bool(flags & _HAS_ATTRIBUTES))):
                if attributes.kind == "pairlist" and not found.value:  # as of a formula's terms
                    found.attributes = dict(attributes.value)
            tag = (yield self.item()) if flags & _HAS_TAG else None
            name = tag.value if tag and tag.kind == "symbol" else None
            found.value.append((name, (yield self.item())))
            flags = self.integer()
        if (last := (yield self.item(flags))).kind != "NULL":
            found.value.append((None, last))
        return found

    def _bytecode(self) -> _Step:
        yield self.item()
        for _ in range(self.integer()):
            code = self.integer()
            yield self._bytecode() if code == 21 else self._compiled(code)

    def _compiled(self, code: int) -> _Step:
        """A constant of compiled code, whose calls are written in a way of their own."""
        while code in (244, *_CODE_PAIRS, *_CODE_PAIRS_WITH_ATTRIBUTES):
            if code == 244:
                _, code = self.integer(), self.integer()
            yield self._items(1 + (code in _CODE_PAIRS_WITH_ATTRIBUTES))
            yield self._compiled(self.integer())
            code = self.integer()
        if code == 243:
            self.integer()
        else:
            yield self.item()


def _expanded(form: str, state: RObject) -> RObject:
    """A vector that R stores in short, such as 1:1000 or as.character(x)."""
    if form in ("compact_intseq", "compact_realseq"):
        count, first, step = map(int, state.value)
        kind = "integer" if form == "compact_intseq" else "double"
        return RObject(kind, range(first, first + count * step, step))
    if form.startswith("wrap_") or form == "deferred_string":
        inner = state.value[0] if state.kind == "list" else state.value[0][1]
        if form.startswith("wrap_"):
            return RObject(inner.kind, inner.value)
        return RObject("character", _Spelled(inner.value, inner.kind == "integer"))
    return RObject(f"vector that only its package can read ({form})")


@dataclass(frozen=True)
class _Spelled:
    """Numbers as text, made only when asked for, since a range can be very long."""

    numbers: Any
    whole: bool

    def __len__(self) -> int:
        return len(self.numbers)

    def __iter__(self) -> Iterator[Text]:
        check_size(len(self), 1)
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, position: int) -> Text:
        number = self.numbers[position]
        absent = number == NA_INTEGER if self.whole else np.isnan(number)
        return None if absent else f"{number:.15g}"
