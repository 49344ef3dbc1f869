"""What `Fit.test` returns: tests on all the data, and without each unit."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from influence_core.conclusions.changes import change_words
from influence_core.deletion.outcome import Deletion
from influence_core.deletion.statuses import OK
from influence_core.design.units import Units
from influence_core.design.wording import singular, unit_names
from influence_core.design.words import Words, current, worded_members
from influence_core.errors import ModelError
from influence_core.inference.hypothesis import RATIO, Hypothesis
from influence_core.inference.likelihood_ratio import delta_aic, fit_warnings
from influence_core.inference.result import COLUMNS, Result, check_confidence
from influence_core.inference.scale import Scale, reported_scale
from influence_core.inference.selection import cautions
from influence_core.inference.testing import result_of
from influence_core.inference.without import results_without
from influence_core.models.model import Model
from influence_core.numerics.guard import guarded_members
from influence_core.progress import Progress, silent

_OF_TERMS = ("statistic", "df_num", "df_den", "p_value")


@guarded_members
@worded_members
@dataclass(frozen=True, eq=False, repr=False)
class HypothesisTests:
    """`table` has a row for each test, and `units` one for each test and unit left out.

    Read `notes` too. The other attributes serve the package itself, and may change.
    """

    model: Model
    hypotheses: Sequence[Hypothesis]  # all of one kind
    outcomes: Sequence[Result | str]  # each one's result, or why it has none
    confidence: float
    _units: Units
    _deletion: Callable[[], Deletion]  # called only if the tests without each unit are wanted
    _progress: Progress
    _words: Words = field(default_factory=current)

    @classmethod
    def of(
        cls,
        model: Model,
        hypotheses: Sequence[Hypothesis],
        units: Units,
        deletion: Callable[[], Deletion],
        confidence: float,
        progress: Progress = silent,
    ) -> "HypothesisTests":
        """A test that cannot be made is listed with its reason, unless none can."""
        check_confidence(confidence)
        if not hypotheses:
            raise ModelError("The model has no fixed term to test. Add a predictor to the formula.")
        outcomes: list[Result | str] = []
        for hypothesis in hypotheses:
            try:
                outcomes.append(result_of(model, hypothesis, confidence))
            except ModelError as error:
                outcomes.append(str(error))
        if all(isinstance(outcome, str) for outcome in outcomes):
            raise ModelError(str(outcomes[0]))
        return cls(model, hypotheses, outcomes, confidence, units, deletion, progress)

    @property
    def level(self) -> str:
        return self._units.level

    @property
    def table(self) -> pd.DataFrame:
        """The tests on all the data. Infinite degrees of freedom mark a Wald test."""
        records = [
            {"status": found} if isinstance(found, str) else asdict(found) | {"status": OK}
            for found in self.outcomes
        ]
        return self._shown(pd.DataFrame(records).assign(label=self._labels), ["label"], ["status"])

    @property
    def units(self) -> pd.DataFrame:
        """Each test without each unit. `change` says what the removal does, or is ''."""
        frames = [frame.assign(label=self._labels[j]) for j, frame in self.without.items()]
        joined = pd.concat(frames, ignore_index=True)
        return self._shown(joined, ["label", "unit", "n"], ["change", "own_df", "status"])

    @property
    def notes(self) -> list[str]:
        """What a reader must know so as not to take a test for another."""
        found = (
            [*cautions(self.model.design, asked), *fit_warnings(self.model, asked)]
            for asked in self.hypotheses
        )
        return [*dict.fromkeys(text for texts in found for text in texts), *self._units.notes]

    @cached_property
    def scales(self) -> list[Scale | None]:
        return [reported_scale(self.model, hypothesis) for hypothesis in self.hypotheses]

    @cached_property
    def without(self) -> dict[int, pd.DataFrame]:
        """By position, each test that could be made, without each unit."""
        made = {j: found for j, found in enumerate(self.outcomes) if isinstance(found, Result)}
        asked = [self.hypotheses[j] for j in made]
        frames = results_without(
            self.model, self._units, self._deletion(), asked, self.confidence, self._progress
        )
        for full, frame in zip(made.values(), frames, strict=True):
            estimate, p_value = frame[["estimate", "p_value"]].to_numpy().T
            frame["change"] = change_words(estimate, p_value, full, self.confidence)
        return dict(zip(made, frames, strict=True))

    def __repr__(self) -> str:
        table = self.table.drop(columns="status")
        lines = [table.to_string(index=False, float_format="{:.4g}".format, na_rep=""), ""]
        for j, (label, found) in enumerate(zip(self._labels, self.outcomes, strict=True)):
            lines.append(f"{label}: {found if isinstance(found, str) else self._changes(j)}")
        return "\n".join([*lines, *(f"Note: {text}" for text in self.notes)])

    @property
    def _labels(self) -> list[str]:
        return [h.name if h.kind == RATIO else h.pair or h.text for h in self.hypotheses]

    def _shown(self, frame: pd.DataFrame, before: list[str], after: list[str]) -> pd.DataFrame:
        if self.hypotheses[0].kind == RATIO:
            statistic, df_num = frame[["statistic", "df_num"]].to_numpy().T
            frame, after = (
                frame.assign(delta_aic=delta_aic(statistic, df_num)),
                ["delta_aic", *after],
            )
        if self.hypotheses[0].is_term:
            return frame.rename(columns={"df": "df_den"})[[*before, *_OF_TERMS, *after]]
        shown = frame[[*before, *COLUMNS, *after]]
        return shown.join(self._scaled(shown)) if any(self.scales) else shown

    def _scaled(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The estimates and their intervals as they are reported, such as odds ratios."""
        ends = frame[["estimate", "lower", "upper"]]
        values, names = np.full(ends.shape, np.nan), np.full(len(frame), "", dtype=object)
        rows, figures = frame.groupby("label").indices, ends.to_numpy(float)
        for label, scale in zip(self._labels, self.scales, strict=True):
            if scale and label in rows:
                names[rows[label]], values[rows[label]] = (
                    scale.name,
                    scale.apply(figures[rows[label]]),
                )
        found = pd.DataFrame(values, ends.index, ends.columns).add_prefix("scaled_")
        return found.assign(scale=names)[["scale", *found.columns]]

    def _changes(self, position: int) -> str:
        frame = self.without[position]
        parts = [
            f"{change} without {'any one of ' * (len(labels) > 1)}{unit_names(self.level, labels)}"
            for change, labels in frame[frame["change"] != ""].groupby("change")["unit"]
        ]
        untested = frame["unit"][frame["p_value"].isna() & ~np.isinf(frame["estimate"])]
        if not parts and len(untested) < len(frame):
            parts = [f"no single {singular(self.level)} was found to change the conclusion"]
        if len(untested):
            parts.append(f"no test without {unit_names(self.level, untested)}")
        return "; ".join(parts) + "."
