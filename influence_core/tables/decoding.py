"""Which encoding a text file is in."""

import codecs
import re

from influence_core.errors import DataError
from influence_core.tables.description import Answer, Note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PAGES = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp932": "Japanese",
    "gb18030": "Chinese",
    "cp949": "Korean",
    "cp950": "Traditional Chinese",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "mac_roman": "Old Macintosh",
}
_FOREIGN_WORD = re.compile(rb"[^\s,;|\"]{0,30}[\x80-\xff][^\s,;|\"]{0,30}")


def encoding_of(content: bytes, given: str | None, notes: list[Note]) -> str:
    """An encoding in which all of `content` can be decoded."""
    known = given or _evident(content)
    if known:
        if (position := _fault(content, known)) is not None:
            line = content.count(b"\n", 0, position) + 1
            raise DataError(
                f"Line {line:,} is not valid {known}. Choose another encoding, or save the file "
                "again as CSV in UTF-8."
            )
        return known
    if _fault(content, "utf-8") is None:
        return "utf-8"
    # UTF-8 with a stray byte: as a code page, every accent in it would be garbled.
    sample = content[:1_000_000].decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", sample)) > 3 * sample.count("\ufffd"):
        return encoding_of(content, "utf-8", notes)
    return _code_page(content, notes)


def encoding_of_texts(texts: list[bytes], given: str | None, notes: list[Note]) -> str:
    """As `encoding_of`, for the labels of a file that has no lines."""
    content = b"\n".join(texts)
    if given and _fault(content, given) is not None:
        raise DataError(f"This file's text is not valid {given}. Choose another encoding.")
    return given or ("utf-8" if _fault(content, "utf-8") is None else _code_page(content, notes))


def _evident(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > len(content[:2000]) / 8 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _fault(content: bytes, encoding: str) -> int | None:
    """Roughly where decoding fails. In pieces, since a str can take four bytes a letter."""
    decoder = codecs.getincrementaldecoder(encoding)()
    for start in range(0, len(content), 1 << 22):
        try:
            decoder.decode(content[start : start + (1 << 22)], start + (1 << 22) >= len(content))
        except UnicodeError as error:
            return start + getattr(error, "start", 0)
    return None


def _code_page(content: bytes, notes: list[Note]) -> str:
    """No file says which page it is in, so the guess is shown, with what the others would give."""
    first = re.search(rb"[\x80-\xff]", content)
    start = max(first.start() - 30, 0) if first else 0
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(content[start : start + 200_000])))[:200]
    pages = [page for page in _PAGES if _fault(content, page) is None]
    sample = b" ".join(words)
    # Western words have an accent here and there; in other scripts most bytes are high.
    western = not re.search(rb"[\x80-\xff]{3}", sample) and pages[0] == "cp1252"
    if not western:
        from charset_normalizer import from_bytes

        likely = [match.encoding for match in from_bytes(sample, cp_isolation=pages)]
        pages = list(dict.fromkeys([*(page for page in likely if page in pages), *pages]))
    spelled = {page: words[0].decode(page, "replace") for page in pages}
    answers = (Answer(f"{_PAGES[p]} ({spelled[p]})", {"encoding": p}) for p in pages[:4])
    text = (
        f"The file does not state its encoding. It was read as {_PAGES[pages[0]]} ({pages[0]}), "
        f"which gives '{spelled[pages[0]]}'. Numbers are not affected."
    )
    notes.append(Note(text, None, tuple(answers)))
    return pages[0]
