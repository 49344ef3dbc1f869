"""Reach into a parsed R object by name, and spell its formulas as R would."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats
from influence_core.tables.r_stream import NA_INTEGER, RObject, Text
from influence_core.tables.raw import check_size

CALL = "formula or call"
_PAIRED = ("pairlist", "environment", CALL)
# From the loosest to the tightest. Any %operator% stands where "%%" does.
_PRECEDENCE = [
    *(("~",), ("|", "||"), ("&", "&&"), ("!",), ("==", "!=", "<", ">", "<=", ">=")),
    *(("+", "-"), ("*", "/"), ("%%",), (":",), ("^",), ("$", "@", "::", ":::")),
]
_UNSPACED = ("/", "^", ":", "$", "@", "::", ":::", "%%", "%/%")
_RESERVED = ("TRUE", "FALSE", "NA", "NULL", "Inf", "NaN", "if", "else", "for", "in", "function")


@dataclass(frozen=True)
class R:
    """An R object. `model["fit"]` is a list's member, a slot, a variable or a call's argument."""

    object: RObject
    native: str = ""  # the encoding of the R that saved it

    def get(self, *names: str) -> "R | None":
        """The first of these parts that is there and is not NULL."""
        members = dict(reversed(list(self.items()))) if self.object.kind != "S4 object" else {}
        if (fields := self.attribute(".xData")) is not None:  # an object of a reference class
            members = {name.removeprefix(".->"): part for name, part in _sorted_fields(fields)}
        for name in names:
            found = members.get(name) or (self.attribute(name) if self.object.s4 else None)
            if found is not None and found.object.kind != "NULL":
                return found
        return None

    def __getitem__(self, name: str) -> "R":
        if (found := self.get(name)) is None:
            raise KeyError(name)
        return found

    def attribute(self, name: str) -> "R | None":
        found = self.object.attributes.get(name)
        # R writes an empty slot as this symbol.
        absent = found is None or (found.kind == "symbol" and found.value == "\x01NULL\x01")
        return None if absent or found is None else R(found, self.native)

    def items(self) -> Iterator[tuple[str, "R"]]:
        """The members with their names, which may be empty. A call's first is its function."""
        found = self.object
        if found.kind in _PAIRED:
            for name, member in found.value or ():
                yield self._decoded(name), R(member, self.native)
        elif found.kind == "list":
            names = self.names or [""] * len(found.value)
            for name, member in zip(names, found.value, strict=True):
                yield name, R(member, self.native)

    @property
    def parts(self) -> list["R"]:
        return [part for _, part in self.items()]

    @property
    def classes(self) -> list[str]:
        return [self._decoded(name) for name in self.object.texts("class")]

    @property
    def names(self) -> list[str]:
        return [self._decoded(name) for name in self.object.texts("names")]

    def dimnames(self, axis: int) -> list[str]:
        """The names of a matrix's rows or columns, or none."""
        names = self.attribute("dimnames") or self.attribute("Dimnames")
        return names.parts[axis].texts if names else []

    @property
    def texts(self) -> list[str]:
        found = self.object
        return list(map(self._decoded, found.value)) if found.kind == "character" else []

    @property
    def text(self) -> str:
        return self._decoded(self.object.value) if self.is_symbol else self.texts[0]

    @property
    def numbers(self) -> Floats:
        """With NaN for NA, and a matrix in its shape."""
        if self.object.kind not in ("logical", "integer", "double"):
            raise TypeError(f"A {self.object.kind} holds no numbers")
        if isinstance(self.object.value, range):  # which takes no room in the file
            check_size(len(self.object.value), 1)
        values = np.array(self.object.value, dtype=float)
        if self.object.kind != "double":
            values[values == NA_INTEGER] = np.nan
        shape = self.attribute("dim")
        return values.reshape(shape.numbers.astype(int), order="F") if shape else values

    @property
    def number(self) -> float:
        return float(self.numbers.ravel()[0])

    @property
    def named(self) -> dict[str, float]:
        return dict(zip(self.names, self.numbers.tolist(), strict=True))

    @property
    def is_symbol(self) -> bool:
        return self.object.kind == "symbol"

    @property
    def function(self) -> str:
        """The name of what a call calls, or '' for anything else."""
        head = self.parts[0] if self.object.kind == CALL else None
        return head.text if head and head.is_symbol else ""

    @property
    def symbols(self) -> list[str]:
        """The variables that code names, as R's all.vars gives them."""
        if self.object.kind != CALL:
            return [self.text] if self.is_symbol else []
        return [name for part in self.parts[1:] for name in part.symbols]

    @property
    def code(self) -> str:
        """As R's deparse writes it."""
        if self.object.kind == CALL:
            return self._call()
        if self.is_symbol:
            return quoted(self.text) if self.text else ""
        if self.object.kind == "NULL":
            return "NULL"
        values = [_enclosed(text, '"') for text in self.texts]
        if self.object.kind != "character":
            truth = self.object.kind == "logical"
            values = [_spelled(value, truth) for value in self.numbers.ravel().tolist()]
        return values[0] if len(values) == 1 else f"c({', '.join(values)})"

    def _call(self) -> str:
        name, (head, *parts) = self.function, self.items()
        arguments = [f"{quoted(key)} = {part.code}" if key else part.code for key, part in parts]
        if name == "(":
            return f"({arguments[0]})"
        if name in ("[", "[["):
            return f"{arguments[0]}{name}{', '.join(arguments[1:])}{']' * len(name)}"
        if (rank := _rank(name)) is None or len(parts) not in (1, 2):
            return f"{head[1].code}({', '.join(arguments)})"
        # Code that a function has put together has no brackets of its own.
        for place, (_, part) in enumerate(parts):
            inner = _rank(part.function)
            looser = inner is not None and inner < rank + (place == 1 and name not in ("^", "+"))
            if looser and len(part.parts) == 3:
                arguments[place] = f"({arguments[place]})"
        if len(parts) == 1:
            return name + arguments[0]
        return (name if name in _UNSPACED else f" {name} ").join(arguments)

    def decoded(self, texts: Iterable[Text]) -> list[str | None]:
        return [None if text is None else self._decoded(text) for text in texts]

    def _decoded(self, text: Text) -> str:
        if not isinstance(text, bytes):
            return text or ""
        for encoding in filter(None, (self.native, "utf-8")):
            with suppress(LookupError, UnicodeError):
                return text.decode("cp1252" if encoding.lower() == "iso-8859-1" else encoding)
        return text.decode("cp1252", "replace")


def _sorted_fields(fields: R) -> list[tuple[str, R]]:
    """A typed field x is a function, and its value is in .->x, which must therefore come last."""
    return sorted(fields.items(), key=lambda field: field[0].startswith(".->"))


def quoted(name: str) -> str:
    """A name as R's code must spell it."""
    plain = all(character.isalnum() or character in "._" for character in name)
    starts_well = name[:1].isalpha() or (name[:1] == "." and not name[1:2].isdigit())
    return name if plain and starts_well and name not in _RESERVED else _enclosed(name, "`")


def _enclosed(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


def _rank(name: str) -> int | None:
    name = "%%" if name.startswith("%") else name
    return next((rank for rank, names in enumerate(_PRECEDENCE) if name in names), None)


def _spelled(value: float, truth: bool) -> str:
    if np.isnan(value):
        return "NA"
    if truth:
        return "TRUE" if value else "FALSE"
    return f"{value:.15g}".replace("inf", "Inf")
