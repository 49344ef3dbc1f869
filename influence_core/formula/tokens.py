"""Split a formula, or R code from a script, the console or a paper, into tokens."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

from influence_core.errors import FormulaError

Span: TypeAlias = tuple[int, int]

_NUMBER = re.compile(r"0x[0-9a-fA-F]+L?|([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?L?")
_OPERATOR = re.compile(
    r"%[^%\s]*%|\|>|:::?|\*\*|\|\||&&|[<>=!:]=|\[\[|\\(?=\()|[-+*/^:~|&!<>=(),;$@\[\]{}]"
)
_ASSIGNMENT = re.compile(r"<<-|->>|<-|->")
_QUOTED = re.compile(
    r"""([`"'])((?:\\.|(?!\1)[^\\])*)\1|[“”„]([^“”"]*)[“”"]|[‘’]([^‘’']*)[‘’']""", re.DOTALL
)
_ESCAPE = re.compile(r"""\\([\\`"'nt]|u(?![dD][89a-fA-F])[0-9a-fA-F]{4})""")
# What word processors and PDF files make of code. Each stays one character, to keep spans.
_TYPOGRAPHY = str.maketrans("−–∼˜～×∗", "--~~~**")
_PROMPT = re.compile(r"[ \t]*(R?>|\+)")
_CLOSING = (")", "]", "}")


class Token(NamedTuple):
    kind: Literal["name", "backticked", "number", "text", "operator", "end"]
    text: str
    span: Span


def is_name_character(character: str) -> bool:
    """Marks count too: Hindi and Thai spell their vowels with them."""
    return character in "._" or character.isalnum() or unicodedata.category(character)[0] == "M"


def tokenize(code: str, script: bool = False, within: Span | None = None) -> Iterator[Token]:
    """A line break that ends a statement becomes a semicolon.

    A `script` loses its prompts and comments. `within` is a formula in quotes inside it.
    """
    position, stop = within or (0, len(code))
    plain, brackets = code.translate(_TYPOGRAPHY), list[str]()
    console = begun = unfinished = False
    while position < stop:
        if script and (position == 0 or code[position - 1] == "\n"):
            prompt = _PROMPT.match(code, position, stop)
            console |= bool(prompt and prompt[1] != "+" and not begun)
            if prompt and (console or (prompt[1] == "+" and unfinished)):
                position = prompt.end()
                continue
            if console and not brackets and not unfinished and code[position] != "\n":
                position = _end_of_line(code, position, stop)  # what R printed
                continue
        character = code[position]
        if script and character == "#":
            position = _end_of_line(code, position, stop)
        elif character.isspace():
            in_statements = brackets[-1] == "{" if brackets else script and not within
            if character == "\n" and in_statements and begun and not unfinished:
                yield Token("operator", ";", (position, position + 1))
            position += 1
        else:
            # In a formula x<-1 compares, since nothing there could be assigned.
            arrow = (script or "{" in brackets) and _ASSIGNMENT.match(plain, position, stop)
            sign = arrow or _OPERATOR.match(plain, position, stop)
            if sign:
                token = Token("operator", "^" if sign[0] == "**" else sign[0], sign.span())
                brackets += sign[0] if sign[0] in ("(", "[", "[[", "{") else ""
                del brackets[len(brackets) - (sign[0] in _CLOSING) :]
            else:
                token = _word_at(code, position, stop, script)
            yield token
            position, begun = token.span[1], True
            unfinished = bool(sign) and token.text not in (*_CLOSING, ";")
    end = len(code[:stop].rstrip())
    yield Token("end", "", (end, end + 1))


def misplaced(code: str, position: int, script: bool) -> FormulaError:
    """For a character that means nothing where it stands."""
    reason = (
        f"{code[position]!r} cannot be read here. Paste only the call that fits the model."
        if script
        else f"{code[position]!r} cannot stand here. If it is part of a column's name, "
        "put the whole name between backticks: `like this`."
    )
    return FormulaError(reason, code, (position, position + 1))


def _end_of_line(code: str, position: int, stop: int) -> int:
    found = code.find("\n", position, stop)
    return stop if found < 0 else found


def _word_at(code: str, start: int, stop: int, script: bool) -> Token:
    character = code[start]
    if match := _QUOTED.match(code, start, stop):
        inside = match[2] or match[3] or match[4] or ""
        text = _ESCAPE.sub(lambda escape: _unescaped(escape[1], script), inside)
        return Token("backticked" if character == "`" else "text", text, match.span())
    if character in "`\"'" or (script and character in "“”„‘’"):
        reason = f"This {character} is never closed. Add another where the name or text ends."
        raise FormulaError(reason, code, (start, start + 1))
    if not is_name_character(character):
        raise misplaced(code, start, script)
    number = _NUMBER.match(code, start, stop)
    end = number.end() if number else start
    while end < stop and is_name_character(code[end]):
        end += 1
    word = code[start:end]
    if number is None:
        return Token("name", word, (start, end))
    if end > number.end():
        reason = f"'{word}' is not a number. If it is a column, write it as `{word}`."
        raise FormulaError(reason, code, (start, end))
    return Token("number", word.removesuffix("L"), (start, end))


def _unescaped(letters: str, script: bool) -> str:
    """In a formula, a backslash before a letter is part of the name or label."""
    if not letters[0].isalpha():
        return letters
    if not script:
        return f"\\{letters}"
    return {"n": "\n", "t": "\t"}.get(letters) or chr(int(letters[1:], 16))
