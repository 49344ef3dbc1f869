"""A crowd of points as one picture, darker where more of them lie.

Every point is in it, so nothing is sampled. It needs neither WebGL nor `eval`, and the browser's
work does not grow with the data.
"""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image, ImageColor

from influence_core.arrays import Floats
from influence_ui.figures.points import Frame
from influence_ui.theme import INK

_SCALE = 2  # picture pixels to one of the page's, for sharp screens and print
_RADIUS = 3  # of a dot, in picture pixels
_SHADES = 16
_LONE_OPACITY = 0.7
_DARKEST = 12  # so many overlapping dots, at least, get the darkest shade


@dataclass(frozen=True)
class Crowd:
    """Points that lie within one frame."""

    x: Floats
    y: Floats
    colour: str
    depth: float  # from 0 to 1: how far its densest part turns from `colour` towards black


def density_image(frame: Frame, crowds: Sequence[Crowd]) -> dict[str, Any]:
    """An item of Plotly's `layout.images` that covers the frame, with the last crowd on top.

    They must share one picture: of several in the same place, Plotly draws only the first.
    """
    picture, *others = (_shaded(frame, crowd) for crowd in crowds)
    for other in others:
        picture = Image.alpha_composite(picture.convert("RGBA"), other.convert("RGBA"))
    file = io.BytesIO()
    picture.save(file, "PNG", compress_level=3)
    (left, right), (bottom, top) = frame.x_range, frame.y_range
    return {
        "source": "data:image/png;base64," + base64.b64encode(file.getvalue()).decode(),
        "xref": frame.x_axis,
        "yref": frame.y_axis,
        "x": left,
        "y": top,
        "sizex": right - left,
        "sizey": top - bottom,
        "sizing": "stretch",
        "layer": "below",
    }


def _shaded(frame: Frame, crowd: Crowd) -> Image.Image:
    counts = _dots(frame, crowd.x, crowd.y)
    # Logarithmic, so that a lone point still shows beside a pile of thousands.
    levels = np.log(np.maximum(counts, 1), dtype=np.float32) / np.log(max(counts.max(), _DARKEST))
    picture = Image.fromarray(np.where(counts, 1.5 + levels * (_SHADES - 2), 0).astype(np.uint8))
    picture.putpalette(_palette(crowd.colour, crowd.depth), "RGBA")
    return picture


def _dots(frame: Frame, x: Floats, y: Floats) -> np.ndarray:
    """(rows, columns) how many points' dots cover each pixel, with the top row first."""
    columns, rows = round(frame.width * _SCALE), round(frame.height * _SCALE)
    across, up = frame.pixels(x, y)
    column = np.minimum((across * (columns / frame.width)).astype(np.intp), columns - 1)
    row = rows - 1 - np.minimum((up * (rows / frame.height)).astype(np.intp), rows - 1)
    centres = np.bincount(row * columns + column, minlength=rows * columns).astype(np.int32)
    centres = np.pad(centres.reshape(rows, columns), _RADIUS)
    counts = np.zeros((rows, columns), dtype=np.int32)
    for down, right in np.ndindex(2 * _RADIUS + 1, 2 * _RADIUS + 1):
        if np.hypot(down - _RADIUS, right - _RADIUS) < _RADIUS + 0.3:
            counts += centres[down : down + rows, right : right + columns]
    return counts


def _palette(colour: str, depth: float) -> bytes:
    """Clear, then from a lone point's shade to the densest."""
    pale, dark = (np.array(ImageColor.getrgb(name), dtype=float) for name in (colour, INK))
    steps = np.linspace(0, 1, _SHADES - 1)[:, None]
    opacity = 255 * np.minimum(_LONE_OPACITY + steps, 1)
    shades = np.hstack([pale + (dark - pale) * depth * steps, opacity])
    return bytes(4) + shades.round().astype(np.uint8).tobytes()
