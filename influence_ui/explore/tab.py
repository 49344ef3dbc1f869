"""The content of a tab, as it is gathered."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from dash import html
from dash.development.base_component import Component

from influence_core.analyses import Status, Workspace
from influence_core.analyses.schedule import Request, attend
from influence_ui.components import graph
from influence_ui.explore.overview import enlarger
from influence_ui.explore.scene import PATIENCE, Scene, room
from influence_ui.explore.selection import Picked
from influence_ui.figures.interaction import TOOLS, Zooms, interactive
from influence_ui.figures.plot import Plot
from influence_ui.figures.scatter import (
    SIZE,
    Size,
)
from influence_ui.figures.style import Figure, config

JOB = "explore-detail-job"
_ENLARGED = 540  # pixels
_UNDRILLED = " This plot is of all the data, whatever the drill-down."


@dataclass
class Details:
    """One tab's content, with its plots of units by name."""

    space: Workspace
    scene: Scene
    picked: Picked | None
    pressed: str | None
    zooms: Zooms | None
    width: int | None
    children: list[Component] = field(default_factory=list)
    plots: dict[str, Plot] = field(default_factory=dict)
    running: bool = False
    height: int = SIZE[1]  # of a plot's data area

    def ask(self, request: Request) -> Status:
        status = attend(self.space, self.scene.analysis, request, self.pressed, PATIENCE)
        self.running |= status.state == "running"
        return status

    def size(self, name: str) -> Size:
        """As assets/explore.css lays the plots out: two abreast where there is room."""
        whole = room(self.width) - 16
        if name in self.scene.view.enlarged:
            return whole, _ENLARGED
        return (whole - 20) // 2 if whole >= 680 else whole, self.height

    def add(self, title: str, words: Any, body: Any, button: Component | None = None) -> None:
        heading = html.Div([html.H2(title), button], className="row")
        whole = " whole" if button and title in self.scene.view.enlarged else ""
        parts = [heading, html.P(words, className="help"), body]
        self.children.append(html.Div(parts, className=f"exhibit{whole}"))

    def add_figure(self, title: str, words: Any, figure: Figure) -> None:
        """A figure that is not of units, which a drill-down leaves as it is."""
        self._add_graph(
            title, [html.Span(words), _UNDRILLED] if self.scene.within else words, figure
        )

    def add_plot(self, title: str, words: str, build: Callable[..., Plot | None]) -> None:
        scene, size = self.scene, self.size(title)
        if (plot := scene.keep((title, size), partial(build, size=size))) is None:
            return
        if scene.within and scene.is_drilled(plot.clouds[0].units):
            plot = scene.keep((title, size, "drilled"), partial(plot.only, scene.within.rows))
        elif scene.within:
            words += _UNDRILLED
        self.plots[title] = plot
        rows = self.picked.rows if self.picked else None
        figure = interactive(plot, title, scene.frame, self.zooms, rows)
        self._add_graph(title, words, figure, config=config(title, modeBarButtons=TOOLS))

    def _add_graph(self, title: str, words: Any, figure: Figure, **props: Any) -> None:
        enlarged = title in self.scene.view.enlarged
        if enlarged:
            props["style"] = {"height": max(figure["layout"]["height"], _ENLARGED)}
        self.add(title, words, graph(figure, title, **props), enlarger(title, title, enlarged))
