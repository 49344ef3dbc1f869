"""What a gesture or a search asks for."""

from collections.abc import Mapping
from typing import Any

from influence_core.analyses import Workspace
from influence_core.design.units import ROW
from influence_ui.address import Address, Selection
from influence_ui.components.findings import ADD_SLOPE
from influence_ui.explore.details import details
from influence_ui.explore.scene import Scene
from influence_ui.explore.selection import Picked, combined, lassoed, search, stepped
from influence_ui.figures.interaction import Zooms, zoom_of
from influence_ui.figures.plot import Plot


def answer(
    space: Workspace,
    scene: Scene,
    picked: Picked | None,
    current: Selection,
    gesture: Mapping[str, Any],
) -> dict[str, Any]:
    """The changes to the address, for the gestures that assets/gestures.js cannot answer alone."""
    kind = gesture["kind"]
    if kind == "drill" and picked:
        within = [picked.units.level, *picked.labels]
        ended = dict.fromkeys(("selection", "view", "calibrate", "list"))
        return {"level": ROW, "within": within, **ended}
    if kind == "step" and scene.review.rankings:
        ranking = scene.review.rankings[0]
        # The browser sends all its presses since `origin`, as it drops the answers to earlier ones.
        reached = Address.parse(gesture["origin"]).selection
        for step, ranked in gesture["steps"]:
            order = scene.shown(ranking, None if ranked else scene.along(ranking))
            reached = stepped(ranking.units, order, scene.find(reached), step)
        return {"selection": reached, "replace": bool(picked)}
    if kind == "open-remedy" and scene.checks and scene.view.check.remedy in scene.checks.remedies:
        options = scene.checks.remedy(scene.view.check.remedy).applied(scene.analysis.options)
        opened = space.branch(scene.analysis, options=options)
        return {"analysis": opened.id, "remedy": None, "scheme": None, "calibrate": None}
    if kind == ADD_SLOPE:
        opened = space.branch(scene.analysis, formula=gesture["formula"])
        return {"analysis": opened.id, "remedy": None, "calibrate": None}
    if kind == "point":
        return {"selection": combined(current, Selection.of(gesture["level"], [gesture["label"]]))}
    if kind == "lasso":
        plot = _plot(space, scene, picked, gesture["plot"], gesture.get("width"))
        found = lassoed(plot, gesture) if plot else Selection()
        return {"selection": combined(current, found) if gesture["add"] else found}
    return {}


def revealing(
    space: Workspace, scene: Scene, picked: Picked, zooms: Zooms | None, width: int | None
) -> dict[str, Any] | None:
    """The zooms, moved to a selection that lies outside them; None if there is no need."""
    moved = {}
    for name in zooms or ():
        if zoom := zoom_of(name, scene.frame, zooms):
            plot = _plot(space, scene, picked, name, width)
            if plot and (ranges := plot.revealing(zoom, picked.rows)) != zoom:
                moved[name] = {"frame": scene.frame, "ranges": ranges}
    return {**zooms, **moved} if zooms and moved else None


def find(scene: Scene, text: str) -> dict[str, Any]:
    """The changes to the address that select what was typed, leaving a drill-down that hides it."""
    levels = dict.fromkeys([scene.view.level, ROW, *scene.model.design.groupings])
    selection = search(text, [scene.units(level) for level in levels])
    picked = scene.find(selection)
    hidden = picked and scene.within and not (picked.rows & scene.within.rows).any()
    return {"selection": selection} | ({"within": None} if hidden else {})


def _plot(
    space: Workspace, scene: Scene, picked: Picked | None, name: str, width: int | None
) -> Plot | None:
    if name == "index":
        return scene.index_plot(width)
    return details(space, scene, picked, width=width).plots.get(name)
