"""The words above the plots: the model, its warnings, and how the work is going."""

from collections.abc import Mapping
from typing import Any

from dash import dcc, html
from dash.development.base_component import Component

from influence_core.analyses import Status
from influence_core.conclusions.description import Description
from influence_core.design.wording import uncapitalised
from influence_core.models.results import overdispersion_warning
from influence_ui.address import Address
from influence_ui.components import (
    empty_state,
    failed,
    icon,
    link_button,
    notice,
    notices,
    progress,
)
from influence_ui.explore.scene import Scene, running
from influence_ui.explore.view import CHOSEN
from influence_ui.figures.plot import Plot
from influence_ui.model.remedies import offer

CANCEL, RETRY = {"explore-job": "cancel"}, {"explore-job": "retry"}

PROFILE = "profile"  # the inspector's plot, among those that are enlarged

_WORK = {
    "quick": "Leverage and one-step distances",
    "local": "Local influence",
    "exact": "Exact deletion",
    "findings": "The check of each result",
    "effects": "The marked effects",
    "verdict": "The check for unusual units",
    "checks": "The model check",
    "calibration": "The thorough check",
}


def classes(scene: Scene) -> str:
    """For the style sheet, which shows the parts of the page that apply."""
    view = scene.view
    chosen = "cook_chosen" in view.show or view.parameters == CHOSEN
    flags = {"choosing": chosen, "no-local": view.scheme is None}
    flags["tall-profile"] = PROFILE in view.enlarged
    for ranking in scene.review.rankings:
        for verdict in ranking.verdicts.values():
            if verdict.main or verdict.panel.key in view.show:
                marks = verdict.panel.columns.items()
                flags |= {f"has-{mark}": True for name, mark in marks if name in ranking.measures}
    flags["has-exact"] = scene.exact is not None
    flags["remedying"] = view.check.remedy is not None
    flags["ungrouped"] = not scene.model.design.groupings
    flags["coloured"] = view.arrangement.colour is not None
    return " ".join(["explore", f"tab-{view.tab}", *(name for name, on in flags.items() if on)])


def title(scene: Scene) -> list[Component]:
    formula, described = scene.analysis.formula, Description.of(scene.model, scene.analysis.steps)
    facts = " · ".join(
        [*filter(None, [scene.words.model]), scene.analysis.upload.name, *described.heading]
    )
    shown = [html.H1(formula, title=formula), html.P(facts, className="help")]
    if described.reproduces:
        shown.append(html.P([icon("success"), " ", described.reproduces], className="help"))
    return shown


def warnings(scene: Scene) -> list[Component]:
    """The summary tells of overdispersion, with the model check."""
    told = overdispersion_warning(scene.model.design.response)
    messages = [text for text in scene.model.warnings if text != told]
    return notices(["\n".join(messages)] if messages else []) + notices(scene.view.notes, "info")


def aside(scene: Scene) -> Component | None:
    """Beside the tabs: the way out of a drill-down, or else the way to the thorough check."""
    if scene.within:
        words = [f"Only the rows of {scene.within.name} ", icon("close")]
        return action(words, "surface", "chip", title="Show all rows again")
    if scene.view.calibrate or scene.view.tab == "calibration":
        return None
    return action("Run the thorough check", "calibrate", "quiet")


def action(words: Any, name: str, look: str = "button", **props: Any) -> Component:
    """A button that assets/explore.js answers."""
    return html.Button(words, className=look, **{"data-action": name}, **props)


def enlarger(name: str, label: str, enlarged: bool, **props: Any) -> Component:
    words = f"{'Shrink' if enlarged else 'Enlarge'} the plot: {label}"
    more = {"data-plot": name, "aria-label": words, "title": words}
    return action(icon("shrink" if enlarged else "enlarge"), "enlarge", "enlarger", **more, **props)


def enlargers(scene: Scene, plot: Plot) -> list[Component]:
    """A button beside the heading of each index plot."""
    return [
        enlarger(panel.key, panel.label, panel.key in scene.view.enlarged, style={"top": top - 5})
        for panel, top in plot.headings
    ]


def job_states(jobs: Mapping[str, Status]) -> list[Component]:
    """Progress of one job that runs, and each distinct reason why one stopped."""
    names = running(jobs)
    faults = {job.message: name for name, job in jobs.items() if job.state == "failed"}
    shown = [notice(text, "error", title=f"{_work(name)}:") for text, name in faults.items()][:-1]
    if faults:
        text, name = faults.popitem()
        shown.append(failed(f"{_work(name)}: {text}", RETRY))
    elif any(job.state == "cancelled" for job in jobs.values()):
        shown.append(failed("Cancelled. What was finished is shown.", RETRY, cancelled=True))
    # The exact deletion is the one that can tell the time left.
    barred: list[str] = [
        name for name in ("quick", "exact", "findings", "local", "calibration") if name in names
    ]
    if "verdict" not in names:  # the other levels wait for it
        barred += [name for name in names if name.startswith(("exact:", "findings:"))]
    if barred:
        job, work = jobs[barred[0]], _work(barred[0])
        step = uncapitalised(job.message)
        shown.append(progress(job.share, f"{work}: {step}" if step else work, CANCEL))
    elif names:
        unusual = any(name.startswith("verdict") for name in names)
        words = "Checking for unusual units…" if unusual else f"{_work(names[0])}…"
        shown.append(html.P(words, className="help", role="status"))
    return shown


def _work(name: str) -> str:
    kind, _, level = name.partition(":")
    return f"{_WORK[kind]} (by {level})" if level else _WORK[kind]


def before_fit(fit: Status, address: Address) -> Component:
    """All that the page shows until there is a fitted model."""
    if fit.state == "running":
        body = progress(fit.share, fit.message or "Starting", CANCEL)
        return empty_state(
            "Fitting the model", "The plots follow as soon as it is done.", body, page=True
        )
    return unavailable(fit.message, address, fit.state == "cancelled", offer(fit.error))


def unavailable(
    message: str, address: Address, cancelled: bool = False, remedy: Component | None = None
) -> Component:
    change = dcc.Link("Check the model", href=address.link("model"))
    stopped = (
        notice(message, "error", action=remedy)
        if remedy
        else failed(message, RETRY, cancelled=cancelled)
    )
    return empty_state("There are no plots yet", change, stopped, page=True)


def nothing_yet(address: Address) -> Component:
    """For an address without an analysis, or with data that have no model."""
    if address.analysis:
        choose = link_button("Choose a model", address.link("model"))
        return empty_state(
            "These data have no model yet",
            "Influence is measured on a fitted model.",
            choose,
            page=True,
        )
    start = link_button("Choose data or an example", Address().link("data"))
    text = (
        "Open an example, or bring your own data and fit a model. Its influence plots appear here."
    )
    return empty_state("Nothing to explore yet", text, start, page=True)
