"""Read a command word by word, and point at the word that is at fault."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from influence_core import limits
from influence_core.errors import FormulaError

QUOTED = r""""[^"\n]*"|'[^'\n]*'"""
_NUMBER = r"(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_SIGN = r"\|\||##|[<>=!~^]=|<>|\S"
# What word processors and PDF files make of code. Each stays one character, to keep spans.
_TYPOGRAPHY = str.maketrans("“”‘’−–∗", "\"\"''--*")


class Word(NamedTuple):
    kind: str  # name, number, quoted, sign or end
    text: str
    span: tuple[int, int]

    @property
    def key(self) -> str:
        return self.text.lower()


def blanked(text: str, pattern: str) -> str:
    """With spaces for what `pattern` finds outside quotation marks, so that positions stay."""
    return re.sub(
        rf"(?P<gone>{pattern})|{QUOTED}",
        lambda found: " " * len(found[0]) if found["gone"] else found[0],
        text.translate(_TYPOGRAPHY),
        flags=re.MULTILINE | re.IGNORECASE,
    )


def refuse_macro(text: str, found: re.Match[str] | None) -> None:
    if found:
        reason = f"The macro {found[0]} is not expanded here. Write out what it stands for."
        raise FormulaError(reason, text, found.span())


def spelled_out(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` abbreviates, in small letters. Its capitals must all be there."""
    for choice in choices:
        least = len(choice.rstrip("abcdefghijklmnopqrstuvwxyz")) or len(choice)
        if len(word) >= least and choice.lower().startswith(word.lower()):
            return choice.lower()
    return None


class Cursor:
    def __init__(self, text: str, words: list[Word], end: int) -> None:
        self.text, self._position = text, 0
        self._words = [*words, Word("end", "", (end, end + 1))]

    @classmethod
    def over(cls, text: str, code: str, name: str) -> "Cursor":
        """`code` is `text` without its comments, and `name` the pattern of a name."""
        size = len(text)
        limits.require("formula_length", size, f"The call has {size:,} characters", "Shorten it")
        pattern = rf"(?P<name>{name})|(?P<number>{_NUMBER})|(?P<quoted>{QUOTED})|(?P<sign>{_SIGN})"
        words = [Word(str(m.lastgroup), m[0], m.span()) for m in re.finditer(pattern, code)]
        return cls(text, words, words[-1].span[1] if words else 0)

    @property
    def word(self) -> Word:
        return self.ahead(0)

    @property
    def done(self) -> bool:
        return self.word.kind == "end"

    def ahead(self, steps: int) -> Word:
        return self._words[min(self._position + steps, len(self._words) - 1)]

    def at(self, *keys: str) -> bool:
        return self.word.key in keys

    def take(self) -> Word:
        word = self.word
        self._position += not self.done
        return word

    def accept(self, *keys: str) -> bool:
        return self.at(*keys) and bool(self.take())

    def expect(self, key: str) -> None:
        if not self.accept(key):
            raise self.lacks(f"'{key}'")

    def name(self, what: str = "a variable's name") -> Word:
        if self.word.kind != "name":
            raise self.lacks(what)
        return self.take()

    def whole(self) -> int:
        if not (self.word.kind == "number" and self.word.text.isdecimal()):
            raise self.lacks("a whole number")
        return int(self.take().text[:18])

    def until(self, *keys: str) -> "Cursor":
        """The words before the first of `keys` that stands outside brackets."""
        start, opened = self._position, list[Word]()
        while not self.done and (opened or not self.at(*keys)):
            word = self.take()
            if word.text == "(":
                opened.append(word)
            elif word.text == ")" and opened:
                opened.pop()
            deepest = limits.current().formula_depth
            if len(opened) > deepest:
                raise self.error(f"Brackets are over {deepest} deep here. Use fewer.", word)
        if opened:
            raise self.error("This bracket is never closed. Add a ) after its contents.", opened[0])
        return Cursor(self.text, self._words[start : self._position], self.word.span[0])

    def bracketed(self) -> "Cursor":
        opening = self.word
        self.expect("(")
        inner = self.until(")")
        if not self.accept(")"):
            raise self.error("This bracket is never closed. Add a ) after its contents.", opening)
        return inner

    def finish(self) -> None:
        if not self.done:
            raise self.error(f"'{self.word.text}' cannot be read here. Correct or remove it.")

    def lacks(self, what: str) -> FormulaError:
        if self.done:
            return self.error(f"The call needs {what} here. Add it.")
        return self.error(f"The call needs {what} in place of '{self.word.text}'.")

    def error(self, reason: str, word: Word | None = None) -> FormulaError:
        return FormulaError(reason, self.text, (word or self.word).span)
