"""Tell a slip of spelling from a different name.

People accept a suggestion without a second look, so a wrong one silently changes their model. In
doubt nothing is suggested: x2 is not x1, 1/v is not v, and height is not weight.
"""

import re
import unicodedata
from collections.abc import Iterable

# Numbers keep their sign and decimals. A capital after a small letter starts a word, as in sexM.
_PARTS = re.compile(
    r"(?:(?<!\w)-)?\.?(?<![^\W\d]\.)\d+(?:[.,]\d+)*"
    r"|[^\W\d_](?:(?!(?<=[a-z])[A-Z])[^\W\d_])*"
    r"|-(?!\w)|(?<!\w)-|[^\w\s.`-]|\d+"
)
_ROMAN = re.compile(r"[IVX]+|[iv]+")
_LONG = 5  # letters, from which a word is still itself with one of them wrong


def nearest(word: str, choices: Iterable[str]) -> list[str]:
    """The one of `choices` that `word` misspells; none if there is none, or several."""
    typed = _parts(word)
    known = {choice: _parts(choice) for choice in choices}
    found = [choice for choice, parts in known.items() if _plain(parts) == _plain(typed)]
    found = found or [choice for choice, parts in known.items() if _one_slip(typed, parts)]
    return found if len(found) == 1 and typed else []


def _parts(name: str) -> list[str]:
    """Words, numbers and signs, without accents or what merely separates them."""
    if not name.isascii():
        name = "".join(
            c for c in unicodedata.normalize("NFD", name) if not "\u0300" <= c < "\u0337"
        )
    return _PARTS.findall(name)


def _plain(parts: list[str]) -> str:
    return "".join(part.casefold() if part.isalpha() else f"<{part}>" for part in parts)


def _one_slip(typed: list[str], known: list[str]) -> bool:
    if len(typed) != len(known):
        return False
    pairs = [(a, b) for a, b in zip(typed, known, strict=True) if a.casefold() != b.casefold()]
    return len(pairs) == 1 and _slip(*pairs[0])


def _slip(typed: str, known: str) -> bool:
    """The first and last letters often carry meaning, as in zage and agec, so they must agree."""
    if not (typed + known).isalpha() or (_ROMAN.fullmatch(typed) and _ROMAN.fullmatch(known)):
        return False
    short, long = sorted((typed.casefold(), known.casefold()), key=len)
    at = next((i for i, letter in enumerate(short) if letter != long[i]), len(short))
    inside = 0 < at < len(long) - 1
    if len(short) == len(long):
        if short[at + 1 :] == long[at + 1 :]:
            soft = at > 2 and {short[at], long[at]} == {"s", "z"}
            return soft or (inside and len(long) >= _LONG)
        swapped = short[:at] + short[at : at + 2][::-1] + short[at + 2 :]
        return swapped == long and len(long) > 2
    if short[at:] != long[at + 1 :] or (known.isupper() and len(long) < _LONG):
        return False
    doubled = at > 0 and long[at] == long[at - 1]
    plural = long == short + "s" and len(short) > 2
    return doubled or plural or (inside and (len(long) >= _LONG or long[at] in "aeiou"))
