"""Which mark each unit gets, and the key that explains them.

Shape and colour tell a unit's kind. It is filled if it matters, and framed if it is unusual.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from influence_core.arrays import Mask
from influence_core.diagnostics.review import Ranking
from influence_core.measures import MARK_LABELS, Mark
from influence_ui.figures.arrangement import Colouring
from influence_ui.figures.plot import Series
from influence_ui.figures.points import CROWD, Cloud, marker
from influence_ui.figures.style import Trace, plain, text_width
from influence_ui.shortening import shortened
from influence_ui.theme import ACCENT, CATEGORIES, INK, MARK, MUTED, TYPE_I, TYPE_II

NOTHING = {"type": "scatter", "mode": "markers", "x": [None], "y": [None], "hoverinfo": "skip"}
# Thin and open, so that each shows through the others where they agree.
APPROXIMATIONS: dict[Mark, tuple[str, str]] = {
    "type1": ("cross-thin-open", TYPE_I),
    "type2": ("asterisk-open", TYPE_II),
    "onestep": ("cross-thin-open", TYPE_I),
}
_SHAPES = ("circle", "square", "triangle-up", "triangle-down", "star", "hourglass")
_KIND_SHAPES = ("triangle-up", "square", "triangle-down")
_FRAMED = 200  # more frames than this would hide the points
_LINE, _SYMBOL, _TOOLS = 20, 46, 110  # pixels


@dataclass
class Key:
    """A figure's legend, gathered as its series are made."""

    entries: dict[str, tuple[int, dict[str, Any]]] = field(default_factory=dict)

    def add(
        self, name: str, symbol: str, colour: str, place: int, size: float = 8, stroke: float = 1.4
    ) -> None:
        self.entries.setdefault(name, (place, marker(symbol, colour, size, stroke)))

    def traces(self) -> list[Trace]:
        entries = sorted(self.entries.items(), key=lambda entry: entry[1][0])
        return [NOTHING | {"name": plain(name), "marker": mark} for name, (_, mark) in entries]

    def height(self, width: float) -> int:
        """The room that it needs above a plot this wide, clear of the tools at the top right."""
        widths = [text_width(name) + _SYMBOL for name in self.entries]
        if sum(widths) <= width - _TOOLS:
            return _LINE + 6
        # Plotly sets a legend of several lines in columns as wide as the widest entry.
        lines = 1 if sum(widths) <= width else math.ceil(len(widths) / (width // max(widths) or 1))
        return (lines + 1) * _LINE + 10

    def layout(self) -> dict[str, Any]:
        legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "font": {"size": 11}}
        still = {"itemclick": False, "itemdoubleclick": False, "bgcolor": "rgba(0,0,0,0)"}
        return {"showlegend": bool(self.entries), "legend": legend | still}


def unit_series(
    cloud: Cloud,
    ranking: Ranking | None,
    key: Key,
    colouring: Colouring | None = None,
    kinds: np.ndarray | None = None,
    colour: str = MARK,
) -> list[Series]:
    """One mark for each unit. `kinds` are those of rows, and give way to a colouring."""
    everyone = np.ones(len(cloud.units), dtype=bool)
    matters = ranking.matters if ranking else ~everyone
    classes = [(everyone, "circle", colour, ACCENT)]
    if colouring is not None:
        classes = []
        (title,) = shortened([colouring.title], 18)
        for i, name in enumerate(shortened(colouring.names, 28)):
            classes.append((colouring.codes == i, _SHAPES[i], CATEGORIES[i], CATEGORIES[i]))
            key.add(f"{title}: {name}", f"{_SHAPES[i]}-open", CATEGORIES[i], 1)
    elif kinds is not None:
        classes = [(kinds == "", "circle", colour, ACCENT)]
        for i, kind in enumerate(sorted(set(kinds) - {""})):
            shape = _KIND_SHAPES[i % len(_KIND_SHAPES)]
            classes.append((kinds == kind, shape, colour, ACCENT))
            key.add(str(kind), f"{shape}-open", MUTED, 1)
    depth = 0.85 if colouring is None else 0.2
    series = [
        Series(cloud, among & ~matters, f"{shape}-open", pale, depth=depth)
        for among, shape, pale, _ in classes
    ]
    series += [Series(cloud, among & matters, shape, full, 1) for among, shape, _, full in classes]
    if (matters & cloud.known).any():
        words, ink = ("matters", ACCENT) if colouring is None else ("filled: matters", INK)
        key.add(words, "circle", ink, 2)
    if np.count_nonzero(cloud.known) > CROWD:
        key.add("darker: more points", "square", MUTED, 5)
    return series + unusual_series(cloud, ranking, key, ACCENT if colouring is None else INK)


def unusual_series(
    cloud: Cloud, ranking: Ranking | None, key: Key, colour: str = ACCENT
) -> list[Series]:
    return framed(cloud, ranking.unusual, key, "unusual", "diamond", colour) if ranking else []


def framed(cloud: Cloud, among: Mask, key: Key, name: str, shape: str, colour: str) -> list[Series]:
    """An outline around these units' own marks."""
    count = np.count_nonzero(among & cloud.known)
    if not count:
        return []
    key.add(name, f"{shape}-open", colour, 3, 9)
    return [Series(cloud, among, f"{shape}-open", colour, 5 if count <= _FRAMED else 1)]


def approximation_series(
    cloud: Cloud, mark: Mark, key: Key, *, grey: bool = False, backdrop: bool = False
) -> Series:
    """`grey` where colour stands for a column of the data."""
    symbol, colour = APPROXIMATIONS[mark]
    if grey:
        colour = MUTED if mark == "type2" else MARK
    # With eight arms, an asterisk must be larger and finer, or it looks like a filled mark.
    larger, stroke = (2, 0.8) if mark == "type2" else (0, 1.4)
    key.add(MARK_LABELS[mark], symbol, colour, 0, 7 + larger, stroke)
    everyone = np.ones(len(cloud.units), dtype=bool)
    depth = 0.0 if backdrop else 0.3
    return Series(cloud, everyone, symbol, colour, larger, backdrop, depth, stroke)
