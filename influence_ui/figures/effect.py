"""The index plot of a marked effect: its estimate without each unit, or a term's statistic."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints
from influence_core.design.wording import noun
from influence_core.diagnostics.findings import Finding
from influence_core.diagnostics.flags import PanelFlags
from influence_core.diagnostics.review import Ranking
from influence_core.measures import Panel
from influence_ui.figures.marks import Key, framed
from influence_ui.figures.panel import Line, Measure
from influence_ui.figures.plot import Series
from influence_ui.figures.points import Cloud
from influence_ui.formatting import number
from influence_ui.theme import INK, MUTED


def effect_panel(name: str, level: str, what: str = "result") -> Panel:
    label = f"{name}, {what} without each {noun(level)}"
    meaning = "The result when the unit is left out and the model is fitted again."
    reading = "A square marks a unit without which the test has another outcome."
    return Panel(label, label, meaning, "", reading)


@dataclass(frozen=True)
class EffectValues:
    finding: Finding
    values: Floats  # (U,)

    @property
    def panel(self) -> Panel:
        finding, full = self.finding, self.finding.full
        term = finding.hypothesis.is_term
        what = ("χ²" if np.isinf(full.df) else "F") if term else "estimate"
        centre = full.statistic if term else full.estimate
        return replace(effect_panel(finding.title, finding.level, what), centre=centre)

    def measure(self, ranking: Ranking, x: Floats) -> "EffectMeasure":
        panel, changers = self.panel, np.zeros(len(self.values), dtype=bool)
        changers[self.finding.changers["position"]] = True
        alone = replace(ranking, measures=pd.DataFrame({panel.key: self.values}))
        flags = PanelFlags(panel, self.values, None, "", changers, main=False)
        return EffectMeasure(alone, flags, x, ())


@dataclass(frozen=True)
class EffectMeasure(Measure):
    """Its `flagged` units are the changers. They get no label, since that would blame them."""

    @cached_property
    def line(self) -> Line:
        full = self.verdict.panel.centre or 0.0
        return Line((full,), f"with all data = {number(full)}", "- -", MUTED, "4px,3px")

    @cached_property
    def beyond(self) -> Ints:
        return np.empty(0, dtype=np.intp)

    def outlines(self, lead: Cloud, key: Key) -> list[Series]:
        return framed(lead, self.verdict.flagged, key, "changes the test", "square", INK)
