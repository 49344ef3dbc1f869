"""The look that all figures share."""

import html
import textwrap
from typing import Any, TypeAlias

from influence_ui.theme import ACCENT, FAINT, FONT, INK, MARK, MUTED

# Plain dictionaries skip Plotly's validation, which costs more than everything else in a callback.
Figure: TypeAlias = dict[str, Any]
Trace: TypeAlias = dict[str, Any]

# See-through, since grid lines are drawn over the picture of a crowd.
_GRID, _ZERO = "rgba(28,52,80,0.1)", "rgba(28,52,80,0.22)"
# Series differ by dash or shape as well as by colour.
SERIES_COLOURS = (ACCENT, INK, MARK)
DASHES = ("solid", "dash", "dot", "dashdot", "longdash")


def plain(text: object) -> str:
    """Users' text for any label or hover text, where Plotly would read tags, TeX and templates."""
    return html.escape(str(text), quote=False).replace("$", "&#36;").replace("%{", "%&#123;")


def text_width(text: str) -> float:
    """Pixels at a size of 11, and enough for the widest of the usual fonts."""
    return sum(map(_letter_width, text))


def _letter_width(letter: str) -> float:
    if letter in " ijlft.,:;'()-·":
        return 4.0
    if letter in "mwMW@%—…" or letter > "\u2e7f":
        return 11.0
    return 8.2 if letter.isupper() else 6.8


def wrapped(text: str, width: int = 60) -> str:
    """Plain text in lines, since Plotly does not wrap it."""
    return "<br>".join(plain(line) for line in textwrap.wrap(text, width))


def axis(title: str = "", **options: Any) -> dict[str, Any]:
    """An axis whose title is plain text."""
    return {
        "title": {"text": plain(title), "font": {"size": 12, "color": MUTED}, "standoff": 8},
        "gridcolor": _GRID,
        "linecolor": FAINT,
        "zerolinecolor": _ZERO,
        "tickfont": {"size": 11, "color": MUTED},
        "exponentformat": "power",
        "automargin": True,
        **options,
    }


def figure(data: list[Trace], **layout: Any) -> Figure:
    return {
        "data": data,
        "layout": {
            "template": {},
            "font": {"family": FONT, "size": 12, "color": INK},
            "paper_bgcolor": "white",
            "plot_bgcolor": "white",
            "margin": {"l": 52, "r": 16, "t": 28, "b": 42},
            "hovermode": "closest",
            "hoverlabel": {
                "bgcolor": "white",
                "bordercolor": FAINT,
                "font": {"family": FONT, "size": 12, "color": INK},
                "align": "left",
            },
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
            "modebar": {"bgcolor": "rgba(255,255,255,0)", "color": MARK, "activecolor": ACCENT},
            "xaxis": axis(),
            "yaxis": axis(),
            **layout,
        },
    }


def config(filename: str = "plot", **options: Any) -> dict[str, Any]:
    """Plotly's configuration, with nothing that leaves the page."""
    return {
        "displaylogo": False,
        "showSendToCloud": False,
        "showTips": False,
        "modeBarButtons": [["toImage", "resetScale2d"]],
        "toImageButtonOptions": {"format": "svg", "filename": filename},
        **options,
    }
