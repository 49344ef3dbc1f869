"""What a gesture or a search asks for."""

from collections.abc import Mapping
from typing import Any

from influence_core.analyses import Workspace
from influence_core.design.units import ROW
from influence_ui.address import Selection
from influence_ui.explore.details import details
from influence_ui.explore.scene import Scene
from influence_ui.explore.selection import Picked, combined, lassoed, search, stepped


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
        return {"level": ROW, "within": within, "selection": None} | dict.fromkeys(
            ("view", "calibrate", "list")
        )
    if kind == "step" and scene.review.rankings:
        ranking = scene.review.rankings[0]
        order = scene.shown(ranking, None if gesture["ranked"] else scene.along(ranking))
        return {
            "selection": stepped(ranking.units, order, picked, gesture["step"]),
            "replace": bool(picked),
        }
    if kind == "open-remedy" and scene.checks and scene.view.check.remedy in scene.checks.remedies:
        options = scene.checks.remedy(scene.view.check.remedy).applied(scene.analysis.options)
        opened = space.branch(scene.analysis, options=options)
        return {"analysis": opened.id, "remedy": None, "scheme": None, "calibrate": None}
    if kind == "point":
        return {"selection": combined(current, Selection.of(gesture["level"], [gesture["label"]]))}
    if kind == "lasso":
        name = gesture["plot"]
        plot = (
            scene.index_plot(gesture.get("width"))
            if name == "index"
            else details(space, scene, picked, width=gesture.get("width")).plots.get(name)
        )
        found = lassoed(plot, gesture) if plot else Selection()
        return {"selection": combined(current, found) if gesture["add"] else found}
    return {}


def find(scene: Scene, text: str) -> dict[str, Any]:
    """The changes to the address that select what was typed, leaving a drill-down that hides it."""
    levels = dict.fromkeys([scene.view.level, ROW, *scene.model.design.groupings])
    selection = search(text, [scene.units(level) for level in levels])
    picked = scene.find(selection)
    hidden = picked and scene.within and not (picked.rows & scene.within.rows).any()
    return {"selection": selection} | ({"within": None} if hidden else {})
