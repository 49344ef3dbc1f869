"""The methods of a `Fit` that ask whether a conclusion survives."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict, Unpack

import pandas as pd

from influence_core import conclusions
from influence_core.api.estimates import FitEstimates
from influence_core.deletion.outcome import Deletion
from influence_core.design.units import Units
from influence_core.design.words import current
from influence_core.errors import ModelError
from influence_core.inference.against import reduced_text
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.selection import select, select_one
from influence_core.saved_models import SavedModels
from influence_core.tables import describe


class Selectors(TypedDict, total=False):
    """The ways to name a test other than a coefficient's, as in `Fit.test`."""

    term: str | None
    contrast: str | None
    pairs: str | None
    slope: str | None
    pair: str | None
    against: str | FitEstimates | None
    anova: str | None


@dataclass(frozen=True, eq=False, repr=False)
class FitConclusions(FitEstimates, ABC):
    data: pd.DataFrame
    steps: tuple[conclusions.Step, ...] = ()

    @abstractmethod
    def _without(self, level: str | None) -> tuple[Units, Deletion]: ...

    def overview(self, level: str | None = None, *, confidence: float = 0.95) -> pd.DataFrame:
        """Every term and coefficient, with its range without each unit; fragile ones first."""
        return conclusions.overview(self.model, *self._without(level), confidence=confidence)

    def variance_ranges(self, level: str | None = None) -> pd.DataFrame:
        """Each variance and intraclass correlation, with its range without each unit."""
        return conclusions.variance_ranges(self.model, *self._without(level))

    def compare(
        self,
        other: FitEstimates,
        confidence: float = 0.95,
        *,
        coefficient: str | None = None,
        **test: Unpack[Selectors],
    ) -> pd.DataFrame:
        """The estimates of two fits side by side, or the tests that the keywords name."""
        if not _given(coefficient, test):
            return conclusions.compare_fits(self.model, other.model, confidence)
        asked = select(self.model.design, coefficient=coefficient, **self._texts(test))
        return conclusions.compare_tests(self.model, other.model, asked, confidence)

    def leave_one_out(
        self,
        coefficient: str | None = None,
        level: str | None = None,
        *,
        confidence: float = 0.95,
        **test: Unpack[Selectors],
    ) -> pd.DataFrame:
        """One test without each unit: of a coefficient, `term`, `contrast` or `pair` of `pairs`."""
        asked = self._hypothesis(coefficient, test)
        return conclusions.leave_one_out(
            self.model, *self._without(level), asked, confidence=confidence
        )

    def overturn(
        self,
        coefficient: str | None = None,
        level: str | None = None,
        *,
        confidence: float = 0.95,
        share: float | None = None,
        **test: Unpack[Selectors],
    ) -> "conclusions.Overturn":
        """The smallest sets found whose removal changes the sign, the significance, or both."""
        asked = self._hypothesis(coefficient, test)
        found = conclusions.overturn(
            self.model, *self._without(level), asked, confidence=confidence, share=share
        )
        vars(found)["_words"] = current()
        return found

    def joint_influence(
        self,
        level: str | None = None,
        *,
        coefficient: str | None = None,
        confidence: float = 0.95,
        **test: Unpack[Selectors],
    ) -> pd.DataFrame:
        """Small sets of units that matter together though not alone."""
        asked = self._hypothesis(coefficient, test) if _given(coefficient, test) else None
        return conclusions.joint_influence(
            self.model, *self._without(level), coefficient=asked, confidence=confidence
        )

    def paragraph(
        self,
        coefficient: str | None = None,
        level: str | None = None,
        *,
        confidence: float = 0.95,
        **test: Unpack[Selectors],
    ) -> str:
        """The sensitivity analysis of one test, worded for a paper."""
        found = self.overturn(coefficient, level, confidence=confidence, **test)
        return conclusions.paragraph(self.model, self.steps, *self._without(level), found)

    def _hypothesis(self, coefficient: str | None, test: Selectors) -> Hypothesis:
        if not _given(coefficient, test):
            raise ModelError(
                "Say what to test: a coefficient, or term=, contrast=, against=, or pairs= with "
                "pair=."
            )
        return select_one(self.model.design, coefficient=coefficient, **self._texts(test))

    def _texts(self, test: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords, with a reduced model as its text."""
        against = test.get("against")
        against = against.model if isinstance(against, FitEstimates) else against
        if against is not None:
            against = reduced_text(self.model, self.data, against, self._saved_models)
        return {**test, "against": against}

    def _saved_models(self) -> SavedModels:
        if not (path := describe(self.data).path):
            raise ModelError(
                "A model that was read with data= cannot find another by its name. Read the "
                "reduced model with read_fit too, and give that fit."
            )
        return SavedModels(Path(path))


def _given(coefficient: str | None, test: Selectors) -> bool:
    if unknown := sorted(set(test) - set(Selectors.__annotations__)):
        known = ", ".join(Selectors.__annotations__)
        raise TypeError(f"Unexpected keyword '{unknown[0]}'. A test is named by: {known}.")
    return any(value is not None for value in (coefficient, *test.values()))
