"""Index plots: one panel a measure, stacked on an axis of units that each level shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.units import ROW
from influence_core.diagnostics.flags import PanelFlags
from influence_core.diagnostics.review import Ranking, Review
from influence_core.measures import MARK_LABELS, Mark, Panel, column_label
from influence_ui.figures.plot import Plot, Series, plain_and_marked
from influence_ui.figures.points import CROWD, Cloud, Frame, Span, marker, padded
from influence_ui.figures.style import Figure, Trace, axis, figure, plain, wrapped
from influence_ui.figures.unit_axis import UnitAxis
from influence_ui.formatting import number
from influence_ui.theme import ACCENT, GROUND, INK, MARK, MUTED

WIDTH = 720  # pixels, of a figure whose width is not known
_DATA, _HEADING, _AXIS = 112, 26, 42  # heights
_PANEL = _DATA + _HEADING
_MARGIN = {"l": 58, "r": 14, "t": 26, "b": 42}
_SYMBOLS: dict[Mark, str] = {
    "type1": "cross-thin-open",
    "type2": "asterisk-open",
    "onestep": "cross-thin-open",
}
_BLANK_AXIS = {"visible": False, "range": (0, 1), "fixedrange": True}
_NOTHING = {"type": "scatter", "mode": "markers", "x": [None], "y": [None], "hoverinfo": "skip"}
_KIND_SHAPES = ("triangle-up", "square", "diamond")


@dataclass(frozen=True)
class Gap:
    """A panel that has nothing to draw yet, and the words that stand in its place."""

    panel: Panel
    text: str
    local: bool = False


@dataclass
class _Sheet:
    """The figure as it is built up."""

    traces: list[Trace] = field(default_factory=list)
    clouds: list[Cloud] = field(default_factory=list)
    series: list[Series] = field(default_factory=list)
    labelled: list[tuple[Cloud, Ints]] = field(default_factory=list)
    annotations: list[dict[str, Any]] = field(default_factory=list)
    shapes: list[dict[str, Any]] = field(default_factory=list)
    axes: dict[str, dict[str, Any]] = field(default_factory=dict)
    legend: dict[str, str] = field(default_factory=dict)  # name -> symbol


def index_figure(review: Review, panels: Sequence[str] | None = None) -> Figure:
    """The main index plots, or those with these keys."""
    return index_plot(review, review.panels if panels is None else panels).figure()


def index_plot(
    review: Review,
    panels: Sequence[str | Gap],
    *,
    within: Mask | None = None,
    width: int = WIDTH,
    captions: Mapping[str, str] | None = None,
) -> Plot:
    """`within` keeps the units with any of these rows, and `width` is the figure's, in pixels."""
    blocks = _blocks(review, panels)
    count = sum(len(items) for _, items in blocks)
    height = count * _PANEL + max(len(blocks) - 1, 0) * _AXIS
    sheet, top, drawn = _Sheet(), float(height), 0
    inner, unit_axes = width - _MARGIN["l"] - _MARGIN["r"], {}
    for block, (ranking, items) in enumerate(blocks):
        x_axis, x_layout = _name("x", block), _BLANK_AXIS
        if ranking:
            unit_axes[x_axis] = along = UnitAxis.of(ranking.units, inner, within)
            x, x_layout = along.places, along.layout()
        for item in items:
            y_axis = _name("y", drawn)
            domain = [max(top - _PANEL, 0) / height, (top - _HEADING) / height]
            if ranking is None or isinstance(item, Gap):
                assert isinstance(item, Gap)
                y_layout = _draw_gap(sheet, item, x_axis, y_axis)
            else:
                verdict = ranking.verdicts[item]
                y_range = _value_range(ranking, verdict, np.isfinite(x))
                frame = Frame(along.span, y_range, inner, _DATA, x_axis, y_axis)
                _draw_points(sheet, ranking, verdict, x, frame, review.kinds)
                _draw_cutoff(sheet, verdict, y_axis)
                _draw_heading(sheet, verdict.panel, y_axis, (captions or {}).get(item, ""))
                y_layout = axis(range=y_range, nticks=4, zeroline=verdict.panel.centre is not None)
            fixed = {"domain": domain, "anchor": x_axis, "fixedrange": True, "automargin": False}
            sheet.axes[_name("yaxis", drawn)] = y_layout | fixed
            top, drawn = top - _PANEL, drawn + 1
        anchor = {"anchor": _name("y", drawn - 1)}
        sheet.axes[_name("xaxis", block)] = x_layout | anchor
        top -= _AXIS
    base = figure(
        [*sheet.traces, *_legend(sheet)],
        height=height + _MARGIN["t"] + _MARGIN["b"],
        margin=_MARGIN,
        annotations=sheet.annotations,
        shapes=sheet.shapes,
        showlegend=True,
        legend={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "font": {"size": 11}}
        | {"itemclick": False, "itemdoubleclick": False},
        **sheet.axes,
    )
    return Plot(base, tuple(sheet.clouds), tuple(sheet.series), tuple(sheet.labelled), unit_axes)


def _name(stem: str, position: int) -> str:
    return stem + (str(position + 1) if position else "")


def _blocks(
    review: Review, panels: Sequence[str | Gap]
) -> list[tuple[Ranking | None, list[str | Gap]]]:
    """The panels of each level, in the order given."""
    rankings: Sequence[Ranking | None] = review.rankings or (None,)
    blocks: list[tuple[Ranking | None, list[str | Gap]]] = [(ranking, []) for ranking in rankings]
    for item in panels:
        if isinstance(item, Gap):
            blocks[-1 if item.local else 0][1].append(item)
            continue
        for ranking, items in blocks:
            if ranking and item in ranking.verdicts:
                items.append(item)
                break
    return [block for block in blocks if block[1]]


def _versions(ranking: Ranking, panel: Panel) -> dict[str, Mark]:
    return {column: mark for column, mark in panel.columns.items() if column in ranking.measures}


def _value_range(ranking: Ranking, verdict: PanelFlags, shown: Mask) -> Span:
    panel = verdict.panel
    values = ranking.measures[list(_versions(ranking, panel))].to_numpy(dtype=float)[shown]
    lines = _cutoff_lines(verdict)
    return padded(values.ravel(), panel.centre or 0.0, *lines, low=0.1, high=0.14)


def _cutoff_lines(verdict: PanelFlags) -> list[float]:
    cutoff, centre = verdict.cutoff, verdict.panel.centre
    if cutoff is None or not np.isfinite(cutoff):
        return []
    return [cutoff] if centre is None else [centre - cutoff, centre + cutoff]


def _draw_points(
    sheet: _Sheet,
    ranking: Ranking,
    verdict: PanelFlags,
    x: Floats,
    frame: Frame,
    kinds: np.ndarray | None,
) -> None:
    units, flagged = ranking.units, verdict.flagged
    versions = _versions(ranking, verdict.panel)
    values = {column: ranking.measures[column].to_numpy(dtype=float) for column in versions}
    # The ring and the id go on the version that was judged, or on another where that is missing.
    best = verdict.values
    for y in values.values():
        best = np.where(np.isfinite(best), best, y)
    lead = Cloud(units, x, best, frame, verdict.panel.label)
    sheet.clouds.append(lead)
    if not lead.known.any():
        _draw_words(sheet, "Not defined here; the table's Status column says why", frame.y_axis)
    if verdict.panel.joined and len(values) > 1:
        sheet.traces.append(_segments(lead, list(values.values())))
    for column, mark in reversed(versions.items()):
        cloud = Cloud(units, x, values[column], frame, column_label(column), ringed=False)
        sheet.clouds.append(cloud)
        if mark in _SYMBOLS:
            sheet.series += [
                Series(cloud, ~flagged, _SYMBOLS[mark], MARK, backdrop=len(values) > 1),
                Series(cloud, flagged, _SYMBOLS[mark], ACCENT, backdrop=len(values) > 1),
            ]
        elif kinds is None or units.level != ROW:
            sheet.series += plain_and_marked(cloud, flagged)
        else:
            sheet.series += _by_kind(sheet, cloud, flagged, kinds)
        if MARK_LABELS[mark]:
            sheet.legend[MARK_LABELS[mark]] = _SYMBOLS.get(mark, "circle-open")
    standing = np.flatnonzero(flagged)
    sheet.labelled.append((lead, standing[np.argsort(-verdict.sizes[standing], kind="stable")]))


def _by_kind(sheet: _Sheet, cloud: Cloud, flagged: Mask, kinds: np.ndarray) -> list[Series]:
    series = plain_and_marked(cloud, flagged, kinds == "")
    for position, kind in enumerate(sorted(set(kinds) - {""})):
        shape = _KIND_SHAPES[position % len(_KIND_SHAPES)]
        series += plain_and_marked(cloud, flagged, kinds == kind, shape)
        sheet.legend[str(kind)] = f"{shape}-open"
    return series


def _segments(cloud: Cloud, versions: list[Floats]) -> Trace:
    """Lines that join each unit's versions; in a crowd, only the longest."""
    lengths = np.nan_to_num(np.where(cloud.known, np.ptp(versions, axis=0), 0))
    chosen = np.argsort(-lengths, kind="stable")[: min(np.count_nonzero(lengths), CROWD)]
    ends = np.column_stack([values[chosen] for values in versions])
    breaks = np.full(len(chosen), None)
    x = cloud.x[chosen]
    return {
        "type": "scatter",
        "mode": "lines",
        "x": np.column_stack([x, x, breaks]).ravel().tolist(),
        "y": np.column_stack([ends.min(axis=1), ends.max(axis=1), breaks]).ravel().tolist(),
        "line": {"color": MARK, "width": 1},
        "hoverinfo": "skip",
        "showlegend": False,
        **cloud.frame.axes,
    }


def _draw_cutoff(sheet: _Sheet, verdict: PanelFlags, y_axis: str) -> None:
    lines = _cutoff_lines(verdict)
    style = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "layer": "below"}
    dashed = {"color": MUTED, "width": 1, "dash": "4px,3px"}
    sheet.shapes += [style | {"yref": y_axis, "y0": y, "y1": y, "line": dashed} for y in lines]
    text = plain(verdict.label)
    if lines:
        text = f"- - {text}" + (f" = {number(lines[0])}" if len(lines) == 1 else "")
    if text:
        words = _over(y_axis, text, MUTED, 11)
        sheet.annotations.append(words | {"x": 1, "xanchor": "right"})


def _draw_heading(sheet: _Sheet, panel: Panel, y_axis: str, caption: str = "") -> None:
    title = plain(panel.label, 60).replace("h_max", "h<sub>max</sub>")
    aside = f'  <span style="color:{MUTED};font-size:11px">{plain(caption, 44)}</span>'
    heading = _over(y_axis, f"<b>{title}</b>{aside if caption else ''}", INK, 12)
    sheet.annotations.append(heading | {"hovertext": wrapped(f"{panel.help} {panel.reading}")})


def _draw_gap(sheet: _Sheet, gap: Gap, x_axis: str, y_axis: str) -> dict[str, Any]:
    # Plotly makes no axis that is without a trace, and would pile up the headings.
    sheet.traces.append(_NOTHING | {"xaxis": x_axis, "yaxis": y_axis, "showlegend": False})
    box = {"type": "rect", "xref": "paper", "yref": f"{y_axis} domain", "layer": "below"}
    corners = {"x0": 0, "x1": 1, "y0": 0, "y1": 0.97}
    sheet.shapes.append(box | corners | {"fillcolor": GROUND, "line": {"width": 0}})
    _draw_heading(sheet, gap.panel, y_axis)
    _draw_words(sheet, gap.text, y_axis)
    return axis(range=(0, 1), showticklabels=False, showgrid=False, zeroline=False)


def _draw_words(sheet: _Sheet, text: str, y_axis: str) -> None:
    middle = {"x": 0.5, "y": 0.5, "xanchor": "center", "yanchor": "middle"}
    sheet.annotations.append(_over(y_axis, wrapped(text, 100), MUTED, 12) | middle)


def _over(y_axis: str, text: str, colour: str, size: int) -> dict[str, Any]:
    """Words at the top left of a panel, just outside it."""
    return {
        "text": text,
        "font": {"color": colour, "size": size},
        "xref": "paper",
        "yref": f"{y_axis} domain",
        "x": 0,
        "y": 1,
        "xanchor": "left",
        "yanchor": "bottom",
        "borderpad": 0,
        "showarrow": False,
    }


def _legend(sheet: _Sheet) -> list[Trace]:
    symbols = sheet.legend
    order = [*MARK_LABELS.values(), *symbols]
    marks = {name: marker(symbols[name], MUTED, 7) for name in order if name in symbols}
    if sheet.clouds:
        marks["stands out"] = marker("circle", ACCENT, 8)
    if any(np.count_nonzero(cloud.known) > CROWD for cloud in sheet.clouds):
        marks["darker: more points"] = marker("square", MUTED, 8)
    return [_NOTHING | {"name": plain(name), "marker": mark} for name, mark in marks.items()]
