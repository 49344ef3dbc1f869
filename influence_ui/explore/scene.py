"""Everything that one view shows, worked out once, so that a selection costs next to nothing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from influence_core.analyses import Analysis, Status, Workspace
from influence_core.analyses.cache import MISSING, Memory
from influence_core.analyses.schedule import Schedule
from influence_core.arrays import Ints, Mask
from influence_core.checks.results import Checks
from influence_core.conclusions.findings import assembled
from influence_core.conclusions.focus import default_focus, unique_name
from influence_core.deletion.outcome import Deletion
from influence_core.design import units_for
from influence_core.design.units import Units
from influence_core.design.wording import plural
from influence_core.design.words import Words
from influence_core.diagnostics.calibration import Calibration
from influence_core.diagnostics.findings import Finding, Findings
from influence_core.diagnostics.local import LocalInfluence
from influence_core.diagnostics.review import Ranking, Review, review
from influence_core.errors import ModelError
from influence_core.inference.titles import shown_name
from influence_core.measures import PANELS
from influence_core.measures.local import DISPLACEMENTS, MAIN_PANELS, PARAMETERS
from influence_core.measures.local import PANELS as LOCAL_PANELS
from influence_core.models.summary import ModelSummary
from influence_ui.address import Address, Selection
from influence_ui.explore.selection import Picked
from influence_ui.explore.view import CHOSEN, View, panel_of_key, read_view
from influence_ui.figures.effect import EffectValues, effect_panel
from influence_ui.figures.index import WIDTH, Gap, Item, index_plot
from influence_ui.figures.plot import Plot
from influence_ui.figures.points import touched

T = TypeVar("T")

PATIENCE = 0.7  # seconds to wait for jobs, which spares small data a second drawing
PLOTTED = (
    "quick",
    "local",
    "exact",
    "findings",
    "effects",
)  # the jobs whose results the index plots draw

_LOCAL_KEYS = {panel.key for panel in LOCAL_PANELS}
_WAITING = {"running": "Computing…", "cancelled": "Cancelled", "failed": "Not available: see above"}
_memory = Memory(600_000_000)


@dataclass(frozen=True)
class Scene:
    analysis: Analysis
    model: ModelSummary
    view: View
    jobs: Mapping[str, Status]
    review: Review
    others: Mapping[str, Ranking]  # of the view's other levels, once their verdicts are known
    words: Words = field(default_factory=Words)
    _kept: dict[Any, Any] = field(default_factory=dict)

    def keep(self, key: Any, build: Callable[[], T]) -> T:
        """Build something for this scene only once."""
        if key not in self._kept:
            self._kept[key] = build()
        return self._kept[key]

    @property
    def exact(self) -> Deletion | None:
        return _value(self.jobs, "exact")

    @property
    def settled(self) -> Mask | None:
        """While exact values fill in: the units of the level on view that have them."""
        return self.review.deletion.settled if self.review.deletion else None

    def exact_for(self, picked: Picked) -> Deletion | None:
        """The deletion of the level on view, if it has the final values of this selection."""
        if picked.single is None or picked.units.level != self.view.level:
            return None
        settled = self.settled is not None and self.settled[picked.single]
        return self.jobs["exact"].partial if settled else self.exact

    @property
    def local(self) -> LocalInfluence | None:
        return _value(self.jobs, "local")

    @property
    def calibration(self) -> Calibration | None:
        return _value(self.jobs, "calibration")

    @property
    def checks(self) -> Checks | None:
        return _value(self.jobs, "checks")

    @cached_property
    def every_finding(self) -> Findings:
        """Those of the marked effects and of all others, which the summary lists."""
        design = self.model.design
        tests = list(dict.fromkeys([*default_focus(design), *self.view.focus]))
        return replace(assembled(design, _found(self.view, self.jobs), tests), marked=False)

    def units(self, level: str) -> Units:
        if level == self.view.level:
            return self.view.units
        return self.keep(("units", level), lambda: units_for(self.model.design, level))

    def find(self, selection: Selection) -> Picked | None:
        return Picked.find(selection, self.units)

    def ranking(self, level: str) -> Ranking | None:
        """What marks the units of a level, wherever they are drawn or named."""
        return self.review.at(level) or self.others.get(level)

    @cached_property
    def within(self) -> Picked | None:
        return self.find(self.view.within)

    @property
    def frame(self) -> str:
        """Names the x axes of the index plots; a zoom lasts as long as they do."""
        levels = [ranking.units.level for ranking in self.review.rankings]
        return repr((levels, self.view.within, self.view.tab, self.view.arrangement.order))

    def is_drilled(self, units: Units) -> bool:
        """A drill-down hides units of the level on view. Of any other, one point would be left."""
        return self.within is not None and units.level == self.view.level

    def shown(self, ranking: Ranking, order: Ints | None = None) -> Ints:
        """The positions in `order`, by default that of influence, less those a drill-down hides."""
        order = ranking.order if order is None else order
        if self.within is None or not self.is_drilled(ranking.units):
            return order
        return order[touched(ranking.units, self.within.rows)[order]]

    def along(self, ranking: Ranking) -> Ints:
        """Positions of all the units, as the index plots have them from left to right."""
        key, arrangement = ("along", ranking.units.level), self.view.arrangement
        order = self.keep(key, lambda: arrangement.ordered(ranking)[0])
        return np.arange(len(ranking.units)) if order is None else order

    def index_plot(self, width: int | None = None) -> Plot:
        """`width` is the room that the browser has for it, in pixels."""
        fitting = room(width)

        def build() -> Plot:
            within: Mask | None = self.within.rows if self.within else None
            return index_plot(
                self.review,
                self._panels(),
                within=within,
                width=fitting,
                captions=self._captions(),
                arrangement=self.view.arrangement,
                enlarged=self.view.enlarged,
            )

        if self._kept.get("index", (None,))[0] != fitting:
            self._kept["index"] = (fitting, build())
        return self._kept["index"][1]

    def _panels(self) -> list[Item]:
        local = MAIN_PANELS if self.view.scheme else ()
        keys = (*self.view.show, *self.model.main_panels(), *local)
        if self.view.tab == "local":
            keys = (*local, "aggregate") if local else ()
        known = {key for ranking in self.review.rankings for key in ranking.verdicts}
        panels = self._effects() if self.view.tab == "index" else []
        for key in dict.fromkeys(keys):
            job = self.jobs.get("local" if key in _LOCAL_KEYS else "exact")
            panel = panel_of_key(key) or PANELS[key]
            if key in known:
                panels.append(key)
            elif job is not None and not job.done:
                panels.append(Gap(panel, _WAITING[job.state], key in _LOCAL_KEYS))
            elif key in self.view.show:
                panels.append(Gap(panel, "Not defined for this level and model"))
        return panels

    def _effects(self) -> list[Item]:
        """A plot for each marked effect that has a test."""
        view, job = self.view, self.jobs.get("effects")
        found = {each.hypothesis: each for each in self.every_finding.at(view.level)}
        waiting = next((j for j in (job, self.jobs.get("findings")) if j and not j.done), None)
        panels: list[Item] = []
        for test in view.focus if job else ():
            if waiting:
                name = shown_name(test, unique_name(self.model.design, test))
                panels.append(Gap(effect_panel(name, view.level), _WAITING[waiting.state]))
            elif job and test in found:
                panels.append(EffectValues(found[test], job.value[test.key]))
        return panels

    def _captions(self) -> dict[str, str]:
        view = self.view
        captions = {"cook_chosen": ", ".join(map(shown_name, view.chosen))}
        if self.settled is not None:
            so_far = f"exact for {self.settled.sum():,} of {len(self.settled):,} so far"
            verdicts = self.review.rankings[0].verdicts
            for key in (key for key, verdict in verdicts.items() if verdict.filling):
                captions[key] = " · ".join(filter(None, [captions.get(key), so_far]))
        if view.scheme is None:
            return captions
        parts = [view.scheme.label]
        if self.within and view.local and view.local["level"] != view.level:
            parts.append(f"all {plural(view.local['level'])}")
        if view.parameters != "all":
            chosen = view.parameters == CHOSEN
            parts.append(
                ", ".join(map(shown_name, view.chosen))
                if chosen
                else PARAMETERS[view.parameters].label
            )
        if view.displacement != self.model.perturbations().displacements[0]:
            parts.append(DISPLACEMENTS[view.displacement].label)
        captions |= dict.fromkeys(_LOCAL_KEYS, " · ".join(parts))
        return captions | {"aggregate": f"m₀ = {view.threshold:g}"}


def room(width: int | None) -> int:
    return min(max(int(width or WIDTH), 280), 2400)


def schedule_of(space: Workspace, query: str) -> tuple[Schedule, View]:
    """The jobs of an address. The summary of its fit must be ready."""
    address = Address.parse(query)
    analysis = space.analysis(address.analysis or "")
    view = read_view(address, space.summary(analysis))
    return Schedule(space, analysis, view.jobs), view


def advance(space: Workspace, query: str, **how: Any) -> tuple[Scene, dict[str, Status]]:
    """The scene as far as its jobs have got, and their progress. `how` is for the schedule."""
    schedule, view = schedule_of(space, query)
    analysis, jobs = schedule.analysis, schedule.advance(**how)
    model, key = space.summary(analysis), repr((query, stage(jobs)))

    def build() -> Scene:
        with (words := space.words(analysis)).in_use():
            return replace(_scene(analysis, model, view, jobs), words=words)

    return _remember(key, build, 100 * model.design.n), jobs


def recall(space: Workspace, state: Mapping[str, Any]) -> Scene:
    """The scene that a browser shows. Another process, or a restart, builds it anew.

    If a job has ended since the browser's last poll, the newer scene spares it a second drawing.
    """
    analysis = space.analysis(Address.parse(state["query"]).analysis or "")  # it may be deleted
    scene = _memory.get(repr((state["query"], state["stage"])))
    if scene is not MISSING:
        schedule = Schedule(space, analysis, scene.view.jobs)
        awaited = (name for name in ("exact", "findings", "verdict") if name in running(scene.jobs))
        if not any(map(schedule.is_done, awaited)):
            return scene
    return advance(space, state["query"])[0]


def running(jobs: Mapping[str, Status]) -> list[str]:
    return [name for name, status in jobs.items() if status.state == "running"]


def stage(jobs: Mapping[str, Status]) -> str:
    """Changes whenever there is more to draw."""
    states = [f"{name}:{status.state}" for name, status in jobs.items()]
    partial = jobs["exact"].partial
    return " ".join([*states, f"settled:{partial.settled.sum()}"] if partial else states)


def _scene(
    analysis: Analysis, model: ModelSummary, view: View, jobs: Mapping[str, Status]
) -> Scene:
    chosen = view.chosen if "cook_chosen" in view.show else ()
    asked = (view.calibration, view.confidence, view.other_levels, view.threshold, view.benchmark)
    key = (analysis.id, asked, view.focus, chosen, stage(jobs))
    size = 8 * 40 * len(view.units) + 60 * model.design.n
    judged, others = _remember(repr(key), lambda: _judged(model, view, jobs, chosen), size)
    return Scene(analysis, model, view, jobs, judged, others)


def _judged(
    model: ModelSummary, view: View, jobs: Mapping[str, Status], chosen: tuple[str, ...]
) -> tuple[Review, dict[str, Ranking]]:
    """The review of the level on view, and the rankings of the others."""
    found, others = _review(model, view, jobs, chosen), {}
    for level in view.other_levels:
        exact, verdict = (_value(jobs, f"{job}:{level}") for job in ("exact", "verdict"))
        if exact and verdict:
            units = units_for(model.design, level)
            judged = review(model, units, exact, verdict=verdict, findings=found.answers)
            others[level] = judged.rankings[0]
    if found.deletion and found.local and (other := others.get(found.local.units.level)):
        found = replace(found, local=replace(found.local, summary=other.summary))
    return found, others


def _review(
    model: ModelSummary, view: View, jobs: Mapping[str, Status], chosen: tuple[str, ...]
) -> Review:
    exact, local = jobs["exact"].value or jobs["exact"].partial, _value(jobs, "local")
    by_level = _found(view, jobs)
    try:
        return review(
            model,
            view.units,
            exact or _value(jobs, "quick"),
            exact=exact is not None,
            local=local and local.with_aggregate(view.threshold),
            calibration=_value(jobs, "calibration"),
            verdict=_value(jobs, "verdict"),
            findings=assembled(model.design, by_level, view.focus) if by_level else None,
            chosen=chosen,
            benchmark=view.benchmark,
        )
    except ModelError as error:
        if not chosen:
            raise
        without = _review(model, view, jobs, ())
        return replace(without, other_notes=(str(error), *without.other_notes))


def _found(view: View, jobs: Mapping[str, Status]) -> dict[str, tuple[Finding, ...]]:
    """By level, the findings that are known. They wait for those of the level on view."""
    names = {name: f"findings:{name}" for name in view.groupings if name != view.level}
    found = {level: _value(jobs, job) for level, job in ({view.level: "findings"} | names).items()}
    known = {level: each for level, each in found.items() if each is not None}
    return known if view.level in known else {}


def _value(jobs: Mapping[str, Status], name: str) -> Any:
    return jobs[name].value if name in jobs else None


def _remember(key: str, build: Callable[[], T], size: int) -> T:
    value = _memory.get(key)
    if value is MISSING:
        value = build()
        _memory.put(key, value, size + 2_000_000)
    return value
