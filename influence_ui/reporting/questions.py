"""The tests that a report follows up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from influence_core import conclusions
from influence_core.conclusions import Overturn
from influence_core.conclusions.changes import default_coefficient
from influence_core.deletion.outcome import Deletion
from influence_core.design.units import Units
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.selection import select
from influence_core.inference.testing import result_of
from influence_core.models.model import Model
from influence_core.progress import Progress

# The selectors that ask for one kind of test together.
_REQUESTS = (
    ("coefficient",),
    ("term", "anova"),
    ("contrast",),
    ("pairs", "slope", "pair"),
    ("against",),
)


@dataclass(frozen=True)
class Question:
    one_unit: pd.DataFrame
    overturn: Overturn
    joint: pd.DataFrame

    @property
    def hypothesis(self) -> Hypothesis:
        return self.overturn.hypothesis


def hypotheses(
    model: Model,
    selectors: Mapping[str, str | None],
    confidence: float,
    focus: Sequence[Hypothesis] = (),
) -> list[Hypothesis]:
    """Those in focus and of each selector, checked before the long work. By default, one."""
    given = {name: text for name, text in selectors.items() if text}
    requests = [{name: given[name] for name in names if name in given} for names in _REQUESTS]
    found = [each for request in requests if request for each in select(model.design, **request)]
    found = list(dict.fromkeys([*focus, *found])) or [Hypothesis.of(default_coefficient(model))]
    for hypothesis in found:
        result_of(model, hypothesis, confidence)
    return found


def answer(
    inputs: tuple[Model, Units, Deletion], asked: Hypothesis, confidence: float, progress: Progress
) -> Question:
    return Question(
        conclusions.leave_one_out(*inputs, asked, confidence=confidence, progress=progress),
        conclusions.overturn(*inputs, asked, confidence=confidence, progress=progress),
        conclusions.joint_influence(
            *inputs, coefficient=asked, confidence=confidence, progress=progress
        ),
    )
