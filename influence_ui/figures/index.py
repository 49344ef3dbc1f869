"""Index plots: one panel a measure, stacked on an axis of units that each level shares."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from influence_core.arrays import Ints, Mask
from influence_core.design.units import ROW
from influence_core.diagnostics.review import Ranking, Review
from influence_core.measures import Panel
from influence_ui.figures.arrangement import Arrangement, leading
from influence_ui.figures.effect import EffectValues
from influence_ui.figures.panel import LINE, Measure, Sheet
from influence_ui.figures.plot import Plot
from influence_ui.figures.points import Frame
from influence_ui.figures.style import Figure, axis, figure
from influence_ui.figures.unit_axis import UnitAxis

WIDTH = 720  # pixels, of a figure whose width is not known
_DATA, _ENLARGED, _SPACE, _IDS, _AXIS = 112, 440, 7, 18, 42  # heights
_LEFT, _RIGHT = 58, 14
_EVERYWHERE = 6  # so many named units are labelled in every panel; more, in the leading one
_BLANK_AXIS = {"visible": False, "range": (0, 1), "fixedrange": True}


@dataclass(frozen=True)
class Gap:
    """A panel that has nothing to draw yet, and the words that stand in its place."""

    panel: Panel
    text: str
    local: bool = False


Item: TypeAlias = str | Gap | EffectValues  # a text is the key of a measure


def index_figure(
    review: Review, panels: Sequence[Item] | None = None, arrangement: Arrangement | None = None
) -> Figure:
    """The main index plots, or those with these keys."""
    keys = review.panels if panels is None else panels
    return index_plot(review, keys, arrangement=arrangement).figure()


def index_plot(
    review: Review,
    panels: Sequence[Item],
    *,
    within: Mask | None = None,
    width: int = WIDTH,
    captions: Mapping[str, str] | None = None,
    arrangement: Arrangement | None = None,
    enlarged: Collection[str] = (),
) -> Plot:
    """`within` keeps the first level's units with any of these rows. `width` is in pixels."""
    arrangement = arrangement or Arrangement()
    sheet, inner, depth = Sheet(), width - _LEFT - _RIGHT, 0
    axes: dict[str, dict[str, Any]] = {}
    extents: dict[str, tuple[int, int]] = {}  # of each y axis, in pixels from the top
    unit_axes, repeats, headings, heights = {}, [], [], {}
    for block, (ranking, items) in enumerate(_blocks(review, panels)):
        x_axis, x_layout = _name("x", block), _BLANK_AXIS
        if ranking:
            kept = within if ranking is review.rankings[0] else None
            along = UnitAxis.of(ranking.units, inner, kept, *arrangement.ordered(ranking))
            unit_axes[x_axis], x_layout = along, along.layout()
            colouring = arrangement.colouring(ranking.units)
            kinds = review.kinds if ranking.units.level == ROW else None
        for position, item in enumerate(items, 1):
            y_axis, y_name = _name("y", len(extents)), _name("yaxis", len(extents))
            if ranking and isinstance(item, str):
                shown = Measure(ranking, ranking.verdicts[item], along.places, arrangement.versions)
                panel = shown.verdict.panel
                item = item if shown.columns else Gap(panel, "Every version is switched off")
            elif ranking and isinstance(item, EffectValues):
                shown = item.measure(ranking, along.places)
            panel = panel if isinstance(item, str) else item.panel
            height = _ENLARGED if panel.key in enlarged else _DATA
            if isinstance(item, Gap):
                lines = sheet.draw_heading(panel, y_axis, inner)
                y_layout = sheet.draw_gap(item.text, x_axis, y_axis, inner)
            else:
                caption = (captions or {}).get(panel.key, "")
                lines = sheet.draw_heading(panel, y_axis, inner, caption, shown.notes)
                frame = Frame(along.span, shown.span(), inner, height, x_axis, y_axis)
                assert ranking is not None
                shown.draw(sheet, frame, colouring, kinds, _required(ranking, shown, items))
                ticks, signed = 4 if height == _DATA else 9, panel.centre is not None
                y_layout = axis(range=frame.y_range, nticks=ticks, zeroline=signed)
                heights[frame] = shown.span
                repeats += [frame] * (position < len(items))
            headings.append((panel, depth + _SPACE))
            depth += _SPACE + lines * LINE + height
            extents[y_name] = (depth - height, depth)
            axes[y_name] = y_layout | {"anchor": x_axis, "fixedrange": True, "automargin": False}
            depth += _IDS if position < len(items) else _AXIS
        axes[_name("xaxis", block)] = x_layout | {"anchor": _name("y", len(extents) - 1)}
    total, above = max(depth - _AXIS, 10), sheet.key.height(inner)
    for name, (top, bottom) in extents.items():
        axes[name]["domain"] = [1 - bottom / total, 1 - top / total]
    base = figure(
        [*sheet.traces, *sheet.key.traces()],
        height=above + total + _AXIS,
        margin={"l": _LEFT, "r": _RIGHT, "t": above, "b": _AXIS, "autoexpand": False},
        annotations=sheet.annotations,
        shapes=sheet.shapes,
        **sheet.key.layout(),
        **axes,
    )
    return Plot(
        base,
        tuple(sheet.clouds),
        tuple(sheet.series),
        tuple(sheet.labelled),
        unit_axes,
        heights=heights,
        repeats=tuple(repeats),
        headings=tuple((panel, above + top) for panel, top in headings),
    )


def _name(stem: str, position: int) -> str:
    return stem + (str(position + 1) if position else "")


def _required(ranking: Ranking, shown: Measure, items: Sequence[Item]) -> Ints:
    """The named units that a panel must label, so that each has a label in some panel."""
    first, named = leading(ranking), ranking.named
    few = len(named) <= _EVERYWHERE
    if few or first is None or first is shown.verdict or first.panel.key not in items:
        return named
    columns = list(replace(shown, ranking=ranking, verdict=first).columns)
    return named[ranking.measures[columns].iloc[named].isna().all(axis=1).to_numpy()]


def _blocks(review: Review, panels: Sequence[Item]) -> list[tuple[Ranking | None, list[Item]]]:
    """The panels of each level, in the order given."""
    rankings: Sequence[Ranking | None] = review.rankings or (None,)
    blocks: list[tuple[Ranking | None, list[Item]]] = [(ranking, []) for ranking in rankings]
    for item in panels:
        if not isinstance(item, str):
            blocks[-1 if isinstance(item, Gap) and item.local else 0][1].append(item)
            continue
        for ranking, items in blocks:
            if ranking and item in ranking.verdicts:
                items.append(item)
                break
    return [block for block in blocks if block[1]]
