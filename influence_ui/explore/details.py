"""What the other tabs hold: scatter plots, more on local influence, and the thorough check."""

from functools import partial

from dash import html

from influence_core.analyses import Status, Workspace, tasks
from influence_core.analyses.schedule import Request, quick
from influence_core.design.units import ROW
from influence_core.design.wording import noun, plural, singular
from influence_core.diagnostics.local import schemes
from influence_core.diagnostics.review import Ranking, review
from influence_core.measures.local import BENCHMARKS
from influence_ui.components import empty_state
from influence_ui.explore import checking
from influence_ui.explore.overview import action
from influence_ui.explore.scene import Scene
from influence_ui.explore.selection import Picked
from influence_ui.explore.tab import JOB, Details
from influence_ui.figures.curvature import graph_figure, spectrum_figure
from influence_ui.figures.interaction import Zooms
from influence_ui.figures.scatter import (
    approximation_plot,
    compared,
    effects_plot,
    envelope_plot,
    residual_plot,
)
from influence_ui.formatting import number, percent
from influence_ui.polling import waiting

_MAX_PAIRS = 3


def details(
    space: Workspace,
    scene: Scene,
    picked: Picked | None,
    pressed: str | None = None,
    zooms: Zooms | None = None,
    width: int | None = None,
) -> Details:
    found = Details(space, scene, picked, pressed, zooms, width)
    fills = {
        "approximations": _approximations,
        "scatter": _scatter,
        "check": checking.fill,
        "local": _local,
        "calibration": _cutoffs,
    }
    if fill := fills.get(scene.view.tab):
        fill(found)
    return found


def _approximations(found: Details) -> None:
    scene, ranking = found.scene, found.scene.review.deletion
    words = "On the diagonal an approximation is exact. Below it, it understates the influence."
    if ranking is not None:
        for verdict in compared(ranking):
            build = partial(approximation_plot, ranking, verdict, scene.view.arrangement.versions)
            found.add_plot(verdict.panel.label, words, build)
    if not found.children:
        text = (
            "No measure of this model has both an actual value and an approximation."
            if scene.exact
            else "The actual values come from the exact deletion, which has not finished."
        )
        found.children.append(empty_state("Nothing to compare", text))


def _scatter(found: Details) -> None:
    scene = found.scene
    title = "Residual against leverage"
    words = "Rows far out on both axes move the fixed effects most."
    rows = scene.review.deletion if scene.view.level == ROW else None
    if rows is None:
        status = found.ask(quick(ROW))
        if status.done:
            rows = scene.keep("rows", lambda: _quick_ranking(scene, status))
        else:
            found.add(title, words, waiting(status, JOB))
    arrangement = scene.view.arrangement
    if rows is not None:
        found.add_plot(title, words, partial(residual_plot, rows, arrangement))
    for level, effects in scene.model.random_effects().items():
        seconds: list[str | None] = list(effects.columns[1 : 1 + _MAX_PAIRS]) or [None]
        for second in seconds:
            title = f"Random effects of {plural(level)}" + (
                f": {second}" if len(seconds) > 1 else ""
            )
            build = partial(
                effects_plot,
                scene.units(level),
                effects,
                scene.ranking(level),
                second,
                arrangement,
            )
            words = f"How far each {noun(level)} lies from the average, which is at 0."
            found.add_plot(title, words, build)
    if not found.children:
        text = "This model has neither random effects nor standardized residuals."
        found.children.append(empty_state("No scatter plots", text))


def _quick_ranking(scene: Scene, status: Status) -> Ranking | None:
    return review(scene.model, scene.units(ROW), status.value, exact=False).deletion


def _local(found: Details) -> None:
    scene, picked = found.scene, found.picked
    view, local = scene.view, scene.local
    if view.local is None:
        reason = next(scheme.reason for scheme in schemes(scene.model))
        found.children.append(empty_state("No local influence for this model", reason))
    if view.local is None or local is None:
        return
    marks = (f"{number(v)} ({BENCHMARKS[k].label})" for k, v in local.benchmarks().items())
    curvature = [
        "The largest curvature, C",
        html.Sub("max"),
        f", is {number(local.c_max)}: {percent(local.b_max)} of the total. "
        f"The bench-marks of M(0) are {' and '.join(marks)}.",
    ]
    found.add_figure("Eigenvalues", curvature, spectrum_figure(local, view.threshold))

    own = picked is not None and picked.single is not None and picked.units.level == local.level
    unit = picked.labels[0] if picked and own else None
    status = found.ask(Request(tasks.influence_graph, {**view.local, "unit": unit}))
    along = f"of {picked.name} alone" if picked and own else "in the most influential direction"
    words = (
        f"The displacement as a perturbation {along} grows. "
        f"Select one {singular(local.level)} for its own."
    )
    if status.done:
        found.add_figure("Influence graph", words, graph_figure(status.value))
    else:
        found.add("Influence graph", words, waiting(status, JOB))


def _cutoffs(found: Details) -> None:
    scene = found.scene
    if not scene.view.calibrate:
        text = (
            "The summary already tells which units are unusual. The thorough check refits the "
            "model to many clean data sets simulated from this fit, and shows for each measure "
            "which units go beyond what those produce. It is slower, and runs in the background."
        )
        start = action("Run the thorough check", "calibrate", "button primary")
        found.children.append(empty_state("The thorough check", text, start))
        return
    undo = action("Put the thorough check away", "uncalibrate", "quiet")
    if scene.calibration is None:
        text = "The simulation has stopped, and the message above says why."
        if scene.jobs["calibration"].state == "running":
            text = "They appear here when the simulation is done. Meanwhile, carry on exploring."
        found.children.append(empty_state("No envelopes yet", text, undo))
        return
    words = (
        f"{scene.calibration.description} Clean data stay in the shaded band. Units are marked "
        "from the largest down to the first one inside it, here and in that measure's index plot. "
        "Both sides use values that need no refit, so these differ a little from the actual ones. "
    )
    found.children.append(html.P([words, undo], className="help whole"))
    for ranking in scene.review.rankings:
        for verdict in ranking.verdicts.values():
            if verdict.envelope is not None and (
                verdict.main or verdict.panel.key in scene.view.show
            ):
                build = partial(envelope_plot, ranking.units, verdict)
                found.add_plot(verdict.panel.label, "", build)
