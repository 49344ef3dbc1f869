"""Every term and coefficient in one picture: its test, and how far single units move it.

Both axes count pixels, so that the columns of text and the rows of a page's buttons line up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from influence_core.conclusions.changes import ONLY_SIGN
from influence_core.design.values import listing
from influence_core.design.wording import noun, short_name, singular, unit_names, unit_text
from influence_core.design.words import current
from influence_core.diagnostics.findings import Status
from influence_core.formatting import p_figure
from influence_core.inference.hypothesis import TERM, WHOLE, Hypothesis
from influence_core.inference.titles import shown_name
from influence_ui.figures.points import marker
from influence_ui.figures.style import Figure, Trace, figure, plain, text_width, wrapped
from influence_ui.formatting import number
from influence_ui.shortening import shortened
from influence_ui.theme import ACCENT, FAINT, GROUND, INK, MARK, MUTED, RULE

HEAD = 42  # pixels above the first row
_FLOOR = 1e-10  # smaller p-values are drawn at the edge
_GAP, _P_WIDTH, _LINE = 18, 46, 16
_LEAST_AXIS = 250  # pixels
_TICKS = {1.0: "1", 1e-3: "0.001", 0.5: "0.5", 1e-10: "10<sup>−10</sup>"}
_TICKS |= {1e-6: "10<sup>−6</sup>", 0.2: "0.2", 0.01: "0.01"}
_QUIET = {"type": "scatter", "hoverinfo": "skip", "showlegend": False}


@dataclass(frozen=True)
class Grid:
    """The text of each row, and where the columns lie."""

    names: list[list[str]]  # in one or two lines
    estimates: list[str]
    ranges: list[str]
    stacked: bool  # the range stands under its estimate, for want of room
    estimate_end: float
    start: float  # of the axis of p-values
    end: float
    row_height: int

    @classmethod
    def of(cls, table: pd.DataFrame, width: float) -> "Grid":
        names = _two_lines([row_name(row) for _, row in table.iterrows()], 0.26 * width)
        estimates = [_figure(value) for value in table["estimate"]]
        ranges = list(map(_range, table["estimate_min"], table["estimate_max"]))
        named = max(60, *(_width(line) for lines in names for line in lines))
        estimated, ranged = max(52, *map(_width, estimates)), max(44, *map(_width, ranges))
        end = width - max(0.2 * width, 150)
        stacked = end - (named + estimated + ranged + 3 * _GAP + _P_WIDTH + 20) < _LEAST_AXIS
        estimate_end = 8 + named + _GAP + (max(estimated, ranged) if stacked else estimated)
        start = estimate_end + (0 if stacked else 12 + ranged) + 2 * _GAP + _P_WIDTH
        tall = stacked or any(len(lines) > 1 for lines in names)
        height = row_height(len(table), tall)
        return cls(names, estimates, ranges, stacked, estimate_end, start, end, height)


def row_height(rows: int, tall: bool = False) -> int:
    """In pixels. A `tall` row has two lines of text."""
    return 38 if tall else 32 if rows <= 8 else 26


def row_name(row: pd.Series) -> str:
    """A term may have the name of one of its coefficients."""
    name = str(row["name"])
    name = shown_name(Hypothesis.from_key(row["key"]), name) if current() else name
    return name.removesuffix(WHOLE) + WHOLE if row["kind"] == TERM else name


def overview_figure(
    table: pd.DataFrame, level: str, confidence: float, width: float = 700
) -> Figure:
    """`table` comes from `overview`. The figure may be stretched a little beyond `width`."""
    if table.empty:
        return figure([], height=HEAD, xaxis={"visible": False}, yaxis={"visible": False})
    grid, alpha = Grid.of(table, width), 1 - confidence
    y = HEAD + grid.row_height * (np.arange(len(table)) + 0.5)
    bottom = HEAD + grid.row_height * len(table)
    known = table[["p_value", "p_min"]].to_numpy(float)
    least = max(np.min(known[np.isfinite(known)], initial=alpha / 100), _FLOOR)

    def place(p: Any) -> Any:
        share = _stretch(np.maximum(p, least)) / _stretch(least)
        return grid.end - 6 - (grid.end - grid.start - 22) * share

    fragile = (table["status"] != Status.HOLDS).to_numpy()
    key = _key(table, level, width)
    height = bottom + 12 + _LINE * (1 + key.count("<br>"))
    line = float(place(alpha))
    ticks = _ticks(alpha, least, place)
    figures = [plain(p_figure(p, confidence)) for p in table["p_value"]]
    traces = [
        _lines([(x, HEAD, x, bottom) for x in ticks], RULE, 1),
        _lines([(0, at, width, at) for at in y + grid.row_height / 2], RULE, 1),
        _lines([(0, HEAD, width, HEAD)], FAINT, 1),
        _lines([(line, HEAD - 3, line, bottom)], INK, 1, dash="4px,3px"),
        *_marks(table, fragile, y, place),
        *_columns(table, grid, fragile, y, level, width),
        _text(grid.start - _GAP, y, figures, "left", INK),
        _text(list(ticks), HEAD - 12, list(ticks.values()), "center", MUTED, 11),
        _text([line], HEAD - 12, [f"<b>{alpha:.3g}</b>"], "center", INK, 11),
        _text([line - 6], HEAD - 30, ["← significant"], "left", MUTED, 11),
        _text([8], (bottom + height) / 2 + 3, [key], "right", MUTED, 11),
    ]
    zone = {"type": "rect", "x0": grid.start, "x1": line, "y0": HEAD, "y1": bottom}
    hidden = {"visible": False, "fixedrange": True}
    return figure(
        traces,
        height=height,
        margin=dict.fromkeys("lrtb", 0),
        xaxis=hidden | {"range": [0, width]},
        yaxis=hidden | {"range": [height, 0]},
        shapes=[zone | {"fillcolor": GROUND, "line": {"width": 0}, "layer": "below"}],
    )


def _stretch(p: Any) -> Any:
    """The normal score, compressed far out, so that the line of significance has room."""
    return np.arcsinh(-ndtri(p / 2) / 2)


def _ticks(alpha: float, least: float, place: Any) -> dict[float, str]:
    taken, ticks = [float(place(alpha))], {}
    for p, text in _TICKS.items():
        x = float(place(p))
        if p >= least and min(abs(x - other) for other in taken) > 36:
            taken.append(x)
            ticks[x] = text
    return ticks


def _marks(table: pd.DataFrame, fragile: np.ndarray, y: np.ndarray, place: Any) -> list[Trace]:
    p, low, high = (table[key].to_numpy(float) for key in ("p_value", "p_min", "p_max"))
    shapes = np.where(table["kind"] == TERM, "diamond", "circle")
    shapes = np.where(p < _FLOOR, "triangle-left", shapes)
    notes = np.array([wrapped(row_name(row), 120) for _, row in table.iterrows()], dtype=object)
    traces = []
    for chosen, colour, bar in ((~fragile, MUTED, MARK), (fragile, ACCENT, ACCENT)):
        spans = chosen & np.isfinite(low)
        ends = zip(place(low[spans]), y[spans], place(high[spans]), y[spans], strict=True)
        traces.append(_lines(list(ends), bar, 3 if colour == ACCENT else 2))
        at = chosen & np.isfinite(p)
        style = marker("circle", ACCENT if colour == ACCENT else "white", 9)
        style |= {"symbol": shapes[at].tolist(), "line": {"width": 1.5, "color": colour}}
        points = {"x": place(p[at]).tolist(), "y": y[at].tolist(), "hovertext": notes[at].tolist()}
        if at.any():
            traces.append(
                _QUIET | points | {"mode": "markers", "marker": style, "hoverinfo": "text"}
            )
    return traces


def _columns(
    table: pd.DataFrame, grid: Grid, fragile: np.ndarray, y: np.ndarray, level: str, width: float
) -> list[Trace]:
    last, p_end, lift = grid.end + _GAP, grid.start - _GAP, 7 * grid.stacked
    alone = [labels[0] for labels in table["rests_on"] if len(labels) == 1]
    changed = np.array(
        [_fitted_finding(row, level, width - last - 4, alone) for _, row in table.iterrows()],
        dtype=object,
    )
    range_at = (grid.estimate_end, "left") if grid.stacked else (grid.estimate_end + 12, "right")
    heads = [
        (8, HEAD - 12, "Test", "right"),
        (grid.estimate_end, HEAD - 12 - 2 * lift, "Estimate", "left"),
        (range_at[0], HEAD - 12, "Range", range_at[1]),
        (p_end, HEAD - 12, "p", "left"),
        (last, HEAD - 12, "Finding", "right"),
    ]
    return [
        *(_text([x], at, [f"<b>{text}</b>"], side, MUTED) for x, at, text, side in heads),
        _text(8, y, ["<br>".join(map(plain, lines)) for lines in grid.names], "right", INK),
        _text(grid.estimate_end, y - lift, grid.estimates, "left", INK),
        _text(range_at[0], y + lift, grid.ranges, range_at[1], MUTED, 11 if grid.stacked else 12),
        _text(last, y[fragile], [plain(text) for text in changed[fragile]], "right", ACCENT),
        _text(last, y[~fragile], [plain(text) for text in changed[~fragile]], "right", MUTED),
    ]


def finding_of(row: pd.Series, level: str, most: int) -> str:
    """A row's status in words, with the `most` units by name."""
    if row["status"] == Status.RESTS_ON_UNITS:
        return f"Rests on {unit_names(level, row['rests_on'], most)}"
    if row["status"] == Status.HOLDS:
        return "Holds"
    count = sum(change != ONLY_SIGN for change in row["changes"])
    tips = f"{count:,} {noun(level, count)}" if count else "not settled"
    return f"Borderline ({tips})"


def _fitted_finding(row: pd.Series, level: str, room: float, among: Sequence[object]) -> str:
    """As much of it as there is room for. The key says which column the labels are from."""
    labels, lead = row["rests_on"], "Rests on "
    if not len(labels):
        text = finding_of(row, level, 0)
        return text if _width(text) <= room else text.partition(" (")[0]
    if len(labels) == 1:
        text, others = unit_text(level, labels[0]), [unit_text(level, unit) for unit in among]
        name, left = short_name(level, labels[0]), room - _width(lead)
        return lead + (name if _width(name) <= left else _shortened(text, left, others))
    text = f"{lead}{noun(level, 2)} {listing(labels, len(labels))}"
    text = lead + unit_names(level, labels, len(labels)) if current().unit_texts(level) else text
    return text if _width(text) <= room else f"{lead}{len(labels):,} {noun(level, 2)}"


def key_sentences(table: pd.DataFrame, level: str) -> list[str]:
    parts = [
        f"Marks: all data. Ranges and bars: without each {singular(level)} in turn.",
        "Filled: the outcome can change." * any(table["status"] != Status.HOLDS),
        "Diamond: a whole term." * bool(((table["kind"] == TERM) & ~_beyond(table)).any()),
        "Triangle: off the scale." * bool(_beyond(table).any()),
    ]
    return list(filter(None, parts))


def _key(table: pd.DataFrame, level: str, room: float) -> str:
    lines = [""]
    for sentence in key_sentences(table, level):
        if lines[-1] and text_width(lines[-1] + sentence) > room:
            lines.append("")
        lines[-1] += f"{sentence} "
    return "<br>".join(plain(_shortened(line.strip(), 1.05 * room)) for line in lines)


def _beyond(table: pd.DataFrame) -> pd.Series:
    return table["p_value"] < _FLOOR


def _figure(value: float) -> str:
    return "" if math.isnan(value) else number(value, 3)


def _range(low: float, high: float) -> str:
    """With as many digits as it takes to tell the ends apart, within reason."""
    if math.isnan(low):
        return ""
    digits = next((d for d in (3, 4, 5) if number(low, d) != number(high, d)), 3)
    return f"{number(low, digits)} to {number(high, digits)}"


def _width(text: str) -> float:
    return text_width(text) * 1.02


def _fitting(text: str, room: float) -> int:
    """How many of its first letters there is room for."""
    return int(np.searchsorted(np.cumsum([_width(letter) for letter in text]), room, "right"))


def _shortened(text: str, room: float, among: Sequence[object] = ()) -> str:
    """Cut to fit, and still unlike the others of `among`."""
    if _width(text) <= room:
        return text
    wide = [name for name in (text, *map(str, among)) if _width(name) > room]
    limit = min(_fitting(name, room - 8) for name in (*wide, *(name[::-1] for name in wide)))
    return shortened([text], limit, wide)[0]


def _two_lines(texts: list[str], room: float) -> list[list[str]]:
    cuts = []
    for text in texts:
        most = _fitting(text, room)
        joint = max(text.rfind(sign, 0, most) for sign in ": ") + 1
        cuts.append(joint if most / 2 < joint and most < len(text) else most)
    rests = [text[cut:] for text, cut in zip(texts, cuts, strict=True)]
    return [
        [text[:cut], _shortened(rest, room, rests)] if rest else [text]
        for text, cut, rest in zip(texts, cuts, rests, strict=True)
    ]


def _lines(segments: list[Any], colour: str, width: float, **style: str) -> Trace:
    x = [value for x0, _, x1, _ in segments for value in (float(x0), float(x1), None)]
    y = [value for _, y0, _, y1 in segments for value in (float(y0), float(y1), None)]
    line = {"color": colour, "width": width, **style}
    return _QUIET | {"mode": "lines", "x": x, "y": y, "line": line}


def _text(x: Any, y: Any, texts: list[str], side: str, colour: str, size: int = 12) -> Trace:
    """`side` is where the text lies from its point."""
    across, down = (np.broadcast_to(values, len(texts)).tolist() for values in (x, y + 1))
    font = {"size": size, "color": colour}
    words = {"text": texts, "textposition": f"middle {side}", "textfont": font, "name": "labels"}
    return _QUIET | {"mode": "text", "x": across, "y": down} | words
