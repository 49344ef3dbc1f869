"""Users' text in a printed figure: fonts that have its letters, and lines that fit."""

import textwrap
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING

from influence_ui.documents.blocks import printable

if TYPE_CHECKING:
    from matplotlib.font_manager import FontProperties

_MAIN = "DejaVu Sans"
_LAST = "Last Resort High-Efficiency"  # matplotlib's own; unless it is named, its use warns


def font_for(texts: Iterable[str], size: float) -> "FontProperties":
    """DejaVu Sans, and after it such fonts of the system as have the letters that it lacks."""
    from matplotlib.font_manager import FontProperties

    missing = set(map(ord, one_line(" ".join(texts)))) - _letters(_MAIN)
    families = [_MAIN]
    for family in _families() if missing else ():
        if missing & _letters(family):
            families.append(family)
            if not (missing := missing - _letters(family)):
                break
    # The generic name is for the reader of an SVG file, who may have none of these.
    return FontProperties(family=[*families, "sans-serif", *[_LAST] * bool(missing)], size=size)


def _families() -> list[str]:
    from matplotlib.font_manager import fontManager

    upright = (f for f in fontManager.ttflist if f.style == "normal" and f.weight == 400)
    names = {font.name for font in upright} - {_LAST}
    return sorted(names, key=lambda name: ("Sans" not in name, name))


@cache
def _letters(family: str) -> frozenset[int]:
    from matplotlib.font_manager import FontProperties, findfont, get_font

    try:
        return frozenset(get_font(findfont(FontProperties(family=[family]))).get_charmap())
    except (OSError, RuntimeError, ValueError):  # a font that was removed, or cannot be read
        return frozenset()


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))


def width_of(text: str, font: "FontProperties") -> float:
    """In points; of the longest line."""
    from matplotlib.textpath import text_to_path

    measure = text_to_path.get_text_width_height_descent
    return max(measure(line, font, False)[0] if line else 0.0 for line in text.split("\n"))


def wrapped(text: str, font: "FontProperties", width: float, most: int) -> str:
    """The text in at most so many lines of this width. If it is longer, its middle goes."""
    text = shown = one_line(text)
    letters = len(text)
    while (found := width_of(shown, font)) > width and letters > 2:
        letters = max(2, min(letters - 1, int(max(map(len, shown.split("\n"))) * width / found)))
        lines = textwrap.wrap(text, letters)
        if len(lines) > most:
            end = text[1 - letters :]
            lines[most - 1 :] = ["…" + end[end.find(" ") + 1 :]]
        shown = "\n".join(lines)
    return shown
