"""A figure whose points are units, which can be drawn for any zoom and any selection."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.measures import Panel
from influence_ui.figures.density import Crowd, density_image
from influence_ui.figures.labels import Labelled, id_labels
from influence_ui.figures.points import CROWD, Cloud, Frame, Span, Zoom, marker, touched
from influence_ui.figures.style import Figure, Trace
from influence_ui.figures.unit_axis import UnitAxis
from influence_ui.theme import ACCENT, MARK

_OUTERMOST = 40  # points of a crowd that keep marks of their own


@dataclass(frozen=True)
class Series:
    """Some of a cloud's points, in one style."""

    cloud: Cloud
    among: Mask
    symbol: str = "circle-open"
    colour: str = MARK
    larger: float = 0.0  # pixels, than the cloud's other marks
    backdrop: bool = False  # in a crowd, it leaves hovering to another series
    depth: float = 0.85  # how far the densest part of its crowd turns towards black
    stroke: float = 1.1  # pixels

    def drawn(self, cloud: Cloud) -> tuple[list[Trace], list[Crowd]]:
        """Its separate marks, and its crowd if it has one. `cloud` is its own, as zoomed."""
        chosen = np.flatnonzero(self.among & cloud.in_view)
        count = np.count_nonzero(cloud.in_view)
        size = (7 if count <= 100 else 5.5 if count <= CROWD else 4.5) + self.larger
        style = marker(self.symbol, self.colour, size, self.stroke)
        if len(chosen) <= CROWD:
            return [cloud.trace(chosen, style)] if len(chosen) else [], []
        y = cloud.y[chosen]
        remoteness = np.abs(y - np.median(y[:: 1 + len(y) // CROWD]))
        outermost = np.argpartition(remoteness, -_OUTERMOST)[-_OUTERMOST:]
        traces = [cloud.trace(np.sort(chosen[outermost]), style)]
        bulk = np.delete(chosen, outermost)
        if not self.backdrop:
            # These points draw nothing. They give hover text and clicks to the picture under them.
            traces.insert(0, cloud.trace(cloud.thinned(bulk), style, mode="none", hoveron="points"))
        return traces, [Crowd(cloud.x[bulk], cloud.y[bulk], self.colour, self.depth)]


def plain_and_marked(cloud: Cloud, marked: Mask) -> list[Series]:
    """Ordinary units open and grey; marked ones filled, in the accent colour."""
    return [Series(cloud, ~marked), Series(cloud, marked, "circle", ACCENT, larger=1)]


@dataclass(frozen=True)
class Plot:
    background: Figure  # the layout, and the traces that are not units
    clouds: tuple[Cloud, ...]  # all that a lasso or a selection concerns
    series: tuple[Series, ...]
    labelled: tuple[Labelled, ...] = ()
    unit_axes: Mapping[str, UnitAxis] = field(default_factory=dict)
    zoom: Zoom = field(default_factory=dict)
    repeats: tuple[Frame, ...] = ()  # the frames that repeat the ids of their axis
    headings: tuple[tuple[Panel, int], ...] = ()  # each panel, and its pixels from the top
    # For frames whose y range follows the points in view: that range, given the x range.
    heights: Mapping[Frame, Callable[[Span], Span]] = field(default_factory=dict)

    def zoomed(self, zoom: Zoom | None) -> "Plot":
        """A crowd turns into separate marks again once few enough of it are in view."""
        if not zoom:
            return self
        followers = (frame for frame in self.heights if frame.x_axis in zoom)
        heights = {frame.y_axis: self.heights[frame](zoom[frame.x_axis]) for frame in followers}
        return replace(self, zoom={**zoom, **heights})

    def revealing(self, zoom: Zoom, rows: Mask) -> Zoom:
        """The zoom, moved or undone where it hides every unit that holds any of these rows."""
        moved = dict(zoom)
        for x_axis in dict.fromkeys(cloud.frame.x_axis for cloud in self.clouds):
            clouds = [c for c in self.clouds if c.ringed and c.frame.x_axis == x_axis]
            lit = [(c, own) for c in clouds if (own := touched(c.units, rows) & c.known).any()]
            if not lit or any((c.zoomed(zoom).in_view & own).any() for c, own in lit):
                continue
            cloud, own = lit[0]
            frame = cloud.frame
            axes = ((x_axis, cloud.x, frame.x_range), (frame.y_axis, cloud.y, frame.y_range))
            for name, values, whole in axes:
                if name in zoom and (span := _around(values[own], moved.pop(name), whole)):
                    moved[name] = span
        return moved

    def only(self, rows: Mask) -> "Plot":
        """With only the units that have any of these rows, on the same axes."""

        def kept(cloud: Cloud) -> Cloud:
            return replace(cloud, y=np.where(touched(cloud.units, rows), cloud.y, np.nan))

        return replace(
            self,
            clouds=tuple(map(kept, self.clouds)),
            series=tuple(replace(one, cloud=kept(one.cloud)) for one in self.series),
            labelled=tuple(one._replace(cloud=kept(one.cloud)) for one in self.labelled),
        )

    @cached_property
    def base(self) -> Figure:
        """The figure without a selection."""
        traces = list(self.background["data"])
        crowds: dict[Frame, list[Crowd]] = {}
        for series in self.series:
            cloud = series.cloud.zoomed(self.zoom)
            marks, crowd = series.drawn(cloud)
            traces += marks
            crowds.setdefault(cloud.frame, []).extend(crowd)
        images = [density_image(frame, layers) for frame, layers in crowds.items() if layers]
        for labelled in self.labelled:
            own = labelled.cloud
            others = [c.zoomed(self.zoom) for c in self.clouds if c.frame == own.frame]
            traces += id_labels(labelled._replace(cloud=own.zoomed(self.zoom)), others)
        for frame in self.repeats:
            traces.append(self.unit_axes[frame.x_axis].repeated(frame.zoomed(self.zoom)))
        layout = self.background["layout"] | {"images": images}
        for name, span in self.zoom.items():
            key = f"{name[0]}axis{name[1:]}"
            if key in layout:
                ticks = self.unit_axes[name].ticks(span) if name in self.unit_axes else {}
                layout[key] = layout[key] | {"range": span} | ticks
        return {"data": traces, "layout": layout}

    def rings(self, rows: Mask | None) -> list[Trace]:
        """The traces that show a selection."""
        return [cloud.zoomed(self.zoom).rings(rows) for cloud in self.clouds if cloud.ringed]

    def figure(self, rows: Mask | None = None) -> Figure:
        return {**self.base, "data": [*self.base["data"], *self.rings(rows)]}


def _around(values: Floats, span: Span, whole: Span) -> Span | None:
    """A range as wide as `span` that holds the values, if there is one within `whole`."""
    width = span[1] - span[0]
    if np.ptp(values) >= width or width >= whole[1] - whole[0]:
        return None
    low = float(np.clip((values.min() + values.max() - width) / 2, whole[0], whole[1] - width))
    return low, low + width
