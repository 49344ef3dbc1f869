"""The choices in an address, checked against the model. A stale one falls back, with a note."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from influence_core.analyses.schedule import Request, influence_jobs
from influence_core.checks.columns import names_of, predictors
from influence_core.conclusions.focus import further_tests
from influence_core.design import units_for
from influence_core.design.levels import same_grouping
from influence_core.design.units import ROW, Units
from influence_core.diagnostics.calibration import REPLICATES
from influence_core.diagnostics.local import Scheme, find_scheme
from influence_core.diagnostics.review import default_scheme
from influence_core.errors import InfluenceError
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.selection import select_one
from influence_core.measures import PANELS, Panel, panel_of
from influence_core.measures.local import BENCHMARKS, PARAMETERS
from influence_core.models.summary import ModelSummary
from influence_ui.address import Address, Selection
from influence_ui.explore.selection import Picked
from influence_ui.figures.arrangement import ID, VERSIONS, Arrangement

TABS = {
    "index": "Index plots",
    "approximations": "Approximations",
    "scatter": "Scatter plots",
    "check": "Model check",
    "local": "Local influence",
    "calibration": "Cutoffs",
    "table": "Table",
}
CHOSEN = "chosen"  # the value of `parameters` that stands for the chosen coefficients
NO_COLOUR = "none"  # a column of this name is written in backticks
AUTOMATIC, FITTED = "(automatic)", "(fitted)"  # choices of the model check, beside the columns
ALPHAS = ("0.05", "0.01", "0.1")
CONFIDENCES = ("0.95", "0.9", "0.99")
SIZES = (str(REPLICATES), "99", "499", "999")


@dataclass(frozen=True)
class CheckView:
    against: str  # a column; empty if the data have none
    by: str  # of the spread: a column, a grouping factor, FITTED or AUTOMATIC
    time: str  # a column, or AUTOMATIC
    remedy: str | None  # the failed check whose remedy is compared with the model


@dataclass(frozen=True)
class View:
    units: Units
    scheme: Scheme | None
    tab: str
    show: tuple[str, ...]  # panels beyond the main ones
    chosen: tuple[str, ...]  # coefficients
    parameters: str
    displacement: str
    threshold: float  # m₀
    benchmark: str
    calibrate: bool
    alpha: str
    replicates: str
    confidence: float  # of the tests, which the Conclusions page sets
    focus: tuple[Hypothesis, ...]  # the effects that the user has marked
    further: tuple[str, ...]  # the keys of those that are no term or coefficient of the overview
    groupings: tuple[str, ...]
    within: Selection  # the groups that were drilled into
    arrangement: Arrangement
    enlarged: tuple[str, ...]  # plots, by a measure's key or else by their title
    check: CheckView
    notes: tuple[str, ...]

    @property
    def level(self) -> str:
        return self.units.level

    @property
    def local(self) -> dict[str, Any] | None:
        """The arguments of `local_influence`."""
        if self.scheme is None:
            return None
        return {
            "scheme": self.scheme.key,
            "level": self.scheme.level_for(self.level),
            "parameters": list(self.chosen) if self.parameters == CHOSEN else self.parameters,
            "displacement": self.displacement,
        }

    @property
    def calibration(self) -> dict[str, Any]:
        """The arguments of the calibration task."""
        settings = {"alpha": float(self.alpha), "replicates": int(self.replicates)}
        return {"level": self.level, "local": self.local, **settings}

    @property
    def other_levels(self) -> list[str]:
        """The further levels whose groups are on view: in local influence, or drilled into."""
        levels = dict.fromkeys([self.local["level"] if self.local else "", self.within.level])
        return [level for level in levels if level and level not in (self.level, ROW)]

    @property
    def jobs(self) -> dict[str, Request]:
        return influence_jobs(
            self.level,
            len(self.units.codes),
            confidence=self.confidence,
            local=self.local,
            calibration=self.calibration if self.calibrate else None,
            checks_first=self.tab == "check",
            other_levels=self.other_levels,
            groupings=self.groupings,
            marked=[test.key for test in self.focus],
            further=self.further,
        )

    @property
    def values(self) -> dict[str, Any]:
        """What each control shows, by its key in the address."""
        return {
            "level": self.level,
            "scheme": self.scheme.key if self.scheme else None,
            "view": self.tab,
            "show": list(self.show),
            "chosen": list(self.chosen),
            "parameters": self.parameters,
            "displacement": self.displacement,
            "m0": self.threshold,
            "benchmark": self.benchmark,
            "alpha": self.alpha,
            "replicates": self.replicates,
            "order": self.arrangement.order,
            "colour": self.arrangement.colour or NO_COLOUR,
            "versions": list(self.arrangement.versions),
            "against": self.check.against or None,
            "by": self.check.by,
            "time": self.check.time,
        }


def read_view(address: Address, model: ModelSummary) -> View:
    notes = []
    try:
        units = units_for(model.design, address.level)
    except InfluenceError:
        units = units_for(model.design, None)
        notes.append(f"These data have no level '{address.level}', so this shows {units.level}.")
    grouping = same_grouping(model.design, units)
    scheme = default_scheme(model, grouping or units.level)
    if address.scheme:
        try:
            scheme = find_scheme(model, address.scheme)
        except InfluenceError:
            instead = f", so this shows '{scheme.label}'" if scheme else ""
            notes.append(f"This model does not offer the link's perturbation scheme{instead}.")
    if scheme and grouping in scheme.levels:
        scheme = replace(scheme, levels=(*scheme.levels, units.level))

    def one_of(key: str, choices: Collection[str]) -> str:
        value = address.get(key)
        return value if value is not None and value in choices else next(iter(choices), "")

    names = model.estimates.beta_names
    chosen = tuple(name for name in dict.fromkeys(address.get_all("chosen")) if name in names)
    arrangement = _arrangement(address, model, notes)
    focus = _focus(address, model, notes)
    return View(
        units,
        scheme,
        one_of("view", TABS),
        tuple(key for key in dict.fromkeys(address.get_all("show")) if panel_of_key(key)),
        chosen or names[1:2] or names[:1],
        one_of("parameters", (*PARAMETERS, CHOSEN)),
        one_of("displacement", model.perturbations().displacements),
        _threshold(address.get("m0")),
        one_of("benchmark", BENCHMARKS),
        address.get("calibrate") is not None,
        one_of("alpha", ALPHAS),
        one_of("replicates", SIZES),
        float(one_of("confidence", CONFIDENCES)),
        focus,
        further_tests(model.design, focus),
        tuple(model.design.groupings),
        _within(address, model),
        arrangement,
        address.get_all("enlarge"),
        _check(address, model, notes),
        tuple(notes),
    )


def _focus(address: Address, model: ModelSummary, notes: list[str]) -> tuple[Hypothesis, ...]:
    """A mark that this model has no test for stays in the link, for a model that has."""
    found = []
    for key in address.get_all("focus"):
        name = "one of the marked effects"
        try:
            name = f"the marked effect {(test := Hypothesis.from_key(key)).name}"
            select_one(model.design, **test.selectors)
            found.append(test)
        except InfluenceError:
            notes.append(f"This model does not have {name}.")
    return tuple(dict.fromkeys(found))


def _within(address: Address, model: ModelSummary) -> Selection:
    """Empty if the link's groups are not in the model, as after setting them aside."""
    level, *labels = address.get_all("within") or ("",)
    picked = Picked.find(Selection.of(level, labels), partial(units_for, model.design))
    return Selection.of(picked.units.level, picked.labels) if picked else Selection()


def _arrangement(address: Address, model: ModelSummary, notes: list[str]) -> Arrangement:
    versions = tuple(name for name in VERSIONS if name in address.get_all("versions"))
    found = Arrangement(model.design.data, versions=versions or VERSIONS)
    order, colour = address.get("order"), address.get("colour")
    try:
        found = replace(found, order=order or ID)
    except InfluenceError:
        notes.append(f"These data have no column '{order}' to order by.")
    try:
        found = replace(found, colour=colour if colour and colour != NO_COLOUR else None)
    except InfluenceError:
        notes.append(f"These data have no column '{colour}' to colour by.")
    return found


def _check(address: Address, model: ModelSummary, notes: list[str]) -> CheckView:
    design = model.design
    columns = list(names_of(design))

    def chosen(key: str, default: str, *others: str) -> str:
        name = address.get(key)
        if name and name not in (*columns, default, *others):
            notes.append(f"These data have no column '{name}' for the model check.")
            return default
        return name or default

    usual = [name for name in (*predictors(design), *design.groupings) if name in columns]
    return CheckView(
        chosen("against", next(iter([*usual, *columns]), "")),
        chosen("by", AUTOMATIC, FITTED, *design.groupings),
        chosen("time", AUTOMATIC),
        address.get("remedy") or None,
    )


def panel_of_key(key: str) -> Panel | None:
    return PANELS.get(key) or panel_of(key)


def _threshold(text: str | None) -> float:
    try:
        value = float(text or 1)
    except ValueError:
        return 1.0
    return value if math.isfinite(value) and value >= 0 else 1.0
