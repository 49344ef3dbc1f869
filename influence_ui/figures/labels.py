"""Units' ids beside their points, placed so that none covers another."""

from collections.abc import Iterator
from typing import TypeAlias

from influence_core.arrays import Ints
from influence_ui.figures.points import Cloud, Frame
from influence_ui.figures.style import Trace, plain
from influence_ui.theme import INK

Box: TypeAlias = tuple[float, float, float, float]  # left, bottom, right and top, in pixels

_MOST, _LENGTH = 20, 16
_LETTER, _LINE, _GAP = 6.8, 13.0, 7.0  # pixels


def id_labels(cloud: Cloud, ranked: Ints) -> Trace:
    """Ids beside as many of these units as fit, the first ones first."""
    ranked = ranked[cloud.in_view[ranked]]
    most = _MOST if len(ranked) <= 3 * _MOST else _MOST // 3  # in a crowd, only the leaders
    ranked = ranked[: 3 * most]
    texts = [str(label)[: _LENGTH + 1] for label in cloud.units.labels[ranked]]
    points = list(zip(*cloud.frame.pixels(cloud.x[ranked], cloud.y[ranked]), strict=True))
    taken = [(x - 3, y - 3, x + 3, y + 3) for x, y in points[:most]]
    sides: dict[int, str] = {}
    for i, (x, y) in enumerate(points):
        for side, box in _beside(x, y, len(texts[i]) * _LETTER + 2):
            if len(sides) < most and _is_free(box, taken, cloud.frame):
                sides[i] = side
                taken.append(box)
                break
    placed = list(sides)
    return {
        "type": "scatter",
        "mode": "markers+text",  # an invisible marker keeps the text clear of the point
        "marker": {"size": 13, "opacity": 0},
        "x": cloud.x[ranked[placed]].tolist(),
        "y": cloud.y[ranked[placed]].tolist(),
        "text": [plain(texts[i], _LENGTH) for i in placed],
        "textposition": list(sides.values()),
        "textfont": {"size": 11, "color": INK, "shadow": "auto"},
        "unselected": {"textfont": {"color": INK}},
        "name": "labels",
        "hoverinfo": "skip",
        "showlegend": False,
        **cloud.frame.axes,
    }


def _beside(x: float, y: float, width: float) -> Iterator[tuple[str, Box]]:
    corners = {
        "middle right": (x + _GAP, y - _LINE / 2),
        "middle left": (x - _GAP - width, y - _LINE / 2),
        "top center": (x - width / 2, y + _GAP),
        "top right": (x + _GAP, y + _GAP),
        "top left": (x - _GAP - width, y + _GAP),
        "bottom center": (x - width / 2, y - _GAP - _LINE),
    }
    for side, (left, bottom) in corners.items():
        yield side, (left, bottom, left + width, bottom + _LINE)


def _is_free(box: Box, taken: list[Box], frame: Frame) -> bool:
    left, bottom, right, top = box
    within = left >= 0 and right <= frame.width and bottom >= 0 and top <= frame.height
    return within and not any(
        left < other[2] and right > other[0] and bottom < other[3] and top > other[1]
        for other in taken
    )
