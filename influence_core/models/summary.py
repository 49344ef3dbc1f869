"""What can be read from a fitted model without fitting anything."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from influence_core.design.design import Design
from influence_core.models.local.surface import Perturbations
from influence_core.models.options import ModelOptions
from influence_core.models.reproduction import Reproduction, reproduction
from influence_core.models.results import Estimates, Fitted


class ModelSummary(ABC):
    """The part of a model that pages are given. `Model` adds all that computes."""

    design: Design
    options: ModelOptions

    @property
    @abstractmethod
    def description(self) -> str:
        """The model and its estimator in a phrase: 'Linear mixed model, fitted by REML'."""

    @property
    @abstractmethod
    def estimates(self) -> Estimates: ...

    @property
    def warnings(self) -> tuple[str, ...]:
        """About the data and the fit, each once. That it is not the saved fit comes first."""
        saved = self.reproduction
        first = [saved.text] if saved and not saved.agrees else []
        return tuple(dict.fromkeys((*first, *self.design.warnings, *self.estimates.warnings)))

    @property
    def reproduction(self) -> Reproduction | None:
        """How this fit compares with the one that R saved, if it is a refit of one."""
        return reproduction(self.design, self.estimates)

    @abstractmethod
    def fitted(self) -> Fitted: ...

    def random_effects(self) -> dict[str, pd.DataFrame]:
        """By grouping factor: a row for each group's label, a column for each effect."""
        return {}

    @abstractmethod
    def main_panels(self) -> tuple[str, ...]:
        """Keys of the deletion panels that are shown by default and that flag units."""

    def perturbations(self) -> Perturbations:
        """The schemes of local influence."""
        return Perturbations()

    def cutoffs(self) -> dict[str, tuple[float, str]]:
        """By panel key, a value and its label, where the family's paper sets its own."""
        return {}

    def row_kinds(self) -> np.ndarray | None:
        """(n,) a word for rows that plots should mark apart, such as 'incomplete'; else ''."""
        return None


@dataclass(frozen=True)
class SummaryValues:
    """A model's answers to `ModelSummary`, in a form that can be cached."""

    description: str
    estimates: Estimates
    fitted: Fitted
    random_effects: dict[str, pd.DataFrame]
    main_panels: tuple[str, ...]
    perturbations: Perturbations
    cutoffs: dict[str, tuple[float, str]]
    row_kinds: np.ndarray | None

    @classmethod
    def of(cls, model: ModelSummary) -> "SummaryValues":
        return cls(
            model.description,
            model.estimates,
            model.fitted(),
            model.random_effects(),
            model.main_panels(),
            replace(model.perturbations(), surface=None),
            model.cutoffs(),
            model.row_kinds(),
        )


@dataclass(frozen=True, eq=False)
class FrozenSummary(ModelSummary):
    """A summary that only looks its answers up, so that whoever holds it cannot start a fit."""

    design: Design
    options: ModelOptions
    values: SummaryValues

    @property
    def description(self) -> str:
        return self.values.description

    @property
    def estimates(self) -> Estimates:
        return self.values.estimates

    def fitted(self) -> Fitted:
        return self.values.fitted

    def random_effects(self) -> dict[str, pd.DataFrame]:
        return self.values.random_effects

    def main_panels(self) -> tuple[str, ...]:
        return self.values.main_panels

    def perturbations(self) -> Perturbations:
        return self.values.perturbations

    def cutoffs(self) -> dict[str, tuple[float, str]]:
        return self.values.cutoffs

    def row_kinds(self) -> np.ndarray | None:
        return self.values.row_kinds
