"""The address of a view: everything that reload, Back and a pasted link restore.

    explore?analysis=ID&level=school&scheme=response&of=school&select=12&select=42

Links are relative, so they work under any path prefix. A large selection is packed into the
fragment, which browsers keep to themselves and which no proxy's limit on a request can cut short.
"""

import base64
import json
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qs, urlencode

import numpy as np

HOME = "data"
PACKED = "packed"  # the one key that lives in the fragment
# A paper, the member of it that is being visited, and the effect that is marked only to show it.
PAPER, MEMBER, SHOWN = "paper", "member", "shown"

_PLAIN_LENGTH = 600
_MAX_UNPACKED = 2**26
_MAX_ROW = 2**26
_NAMED = ("analysis", "level", "scheme")
_SELECTION = ("of", "select", PACKED)


@dataclass(frozen=True)
class Selection:
    """Units of one level, by the user's own labels. It need not be the level on view."""

    level: str = ""
    labels: tuple[str, ...] = ()

    @classmethod
    def of(cls, level: str, labels: Iterable[object]) -> "Selection":
        unique = tuple(dict.fromkeys(map(str, labels)))
        return cls(level, unique) if unique else cls()

    def __bool__(self) -> bool:
        return bool(self.labels)


@dataclass(frozen=True)
class Address:
    analysis: str | None = None
    level: str | None = None
    scheme: str | None = None
    selection: Selection = Selection()
    choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # any page's own keys

    @classmethod
    def parse(cls, text: str | None) -> "Address":
        """Read `?query#fragment`, or a whole link. Whatever is malformed is left out."""
        before, _, fragment = (text or "").partition("#")
        fields = parse_qs(before.partition("?")[2], keep_blank_values=True)
        return cls._from_fields(fields | {PACKED: parse_qs(fragment).get(PACKED, [])})

    @classmethod
    def _from_fields(cls, fields: Mapping[str, list[str]]) -> "Address":
        first = {key: values[0] or None for key, values in fields.items() if values}
        packed = first.get(PACKED)
        labels = _unpack(packed) if packed else fields.get("select", [])
        level = first.get("of") or first.get("level")
        return cls(
            first.get("analysis"),
            first.get("level"),
            first.get("scheme"),
            Selection.of(level, labels) if level else Selection(),
            {k: tuple(v) for k, v in fields.items() if v and k not in (*_NAMED, *_SELECTION)},
        )

    def get(self, key: str, default: str | None = None) -> str | None:
        """A page's own choice, such as `coefficient`."""
        return self.choices[key][0] if key in self.choices else default

    def get_all(self, key: str) -> tuple[str, ...]:
        return self.choices.get(key, ())

    def changed(self, **changes: Any) -> "Address":
        """A copy with these keys set; None removes one, and a list gives one several values."""
        return self._from_fields(self._fields() | encode(changes))

    def without_paper(self) -> "Address":
        """For a link to one analysis, which must not lead to a paper's other data."""
        return self.changed(**dict.fromkeys((PAPER, MEMBER, SHOWN)))

    def link(self, page: str) -> str:
        """The relative link to this view on a page."""
        fields = self._fields()
        packed = fields.pop(PACKED)
        query = urlencode(fields, doseq=True)
        path = "./" if page == HOME else f"./{page}"
        return path + (f"?{query}" if query else "") + (f"#{PACKED}={packed[0]}" if packed else "")

    def _fields(self) -> dict[str, list[str]]:
        named = {key: getattr(self, key) for key in _NAMED}
        return encode({**named, **self.choices, "selection": self.selection})


def encode(changes: Mapping[str, Any]) -> dict[str, list[str]]:
    """Keys and values as the address holds them. An empty list removes its key."""
    fields: dict[str, list[str]] = {}
    for key, value in changes.items():
        if key == "selection":
            fields |= _selection_fields(value or Selection())
        elif isinstance(value, list | tuple):
            fields[key] = [str(item) for item in value]
        else:
            fields[key] = [] if value is None else [str(value)]
    return fields


def _selection_fields(selection: Selection) -> dict[str, list[str]]:
    labels = list(selection.labels)
    plain = len(labels) < _PLAIN_LENGTH and len(urlencode({"select": labels}, True)) < _PLAIN_LENGTH
    return {
        "of": [selection.level] if labels else [],
        "select": labels if plain else [],
        PACKED: [] if plain else [_pack(labels)],
    }


def _pack(labels: list[str]) -> str:
    """Counting numbers become one bit each; other labels a JSON list."""
    if all(_is_count(label) for label in labels):
        numbers = np.array(labels, dtype=np.int64)
        bits = np.zeros(numbers.max() + 1, dtype=bool)
        bits[numbers] = True
        content = b"b" + np.packbits(bits).tobytes()
    else:
        content = json.dumps(labels, separators=(",", ":")).encode()
    return base64.urlsafe_b64encode(zlib.compress(content)).decode().rstrip("=")


def _is_count(label: str) -> bool:
    digits = label.isascii() and label.isdigit() and len(label) < 9
    return digits and (label == "0" or label[0] != "0") and int(label) < _MAX_ROW


def _unpack(text: str) -> list[str]:
    try:
        reader = zlib.decompressobj()
        content = reader.decompress(base64.urlsafe_b64decode(text + "=="), _MAX_UNPACKED)
        if not reader.eof:  # a link that was cut short must not select only some of the units
            return []
        if content[:1] == b"b":
            bits = np.unpackbits(np.frombuffer(content[1 : 1 + _MAX_ROW // 8], dtype=np.uint8))
            return [str(number) for number in np.flatnonzero(bits).tolist()]
        labels = json.loads(content)
    except (ValueError, RecursionError, zlib.error):
        return []
    return [str(label) for label in labels] if isinstance(labels, list) else []
