"""What a model family provides. Everything downstream is written against this alone."""

from abc import abstractmethod
from typing import Self

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.deletion.driver import Partial, Routes, delete
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.design.design import Design
from influence_core.design.units import Units
from influence_core.models.options import ModelOptions
from influence_core.models.results import Exhibit
from influence_core.models.sensitivity import Batches, Clusters, Sensitivity, adjustment_notes
from influence_core.models.simulation import Simulator
from influence_core.models.summary import ModelSummary
from influence_core.progress import Progress, silent


class Model(ModelSummary):
    """A fitted model. `Family(design, options, state)` rebuilds it without optimising."""

    refits_are_cheap = True  # if not, searches rank units by the update formulas alone

    def __init__(self, design: Design, options: ModelOptions, state: dict[str, Floats]) -> None:
        self.design, self.options, self.state = design, options, state

    @classmethod
    @abstractmethod
    def fit(cls, design: Design, options: ModelOptions, progress: Progress = silent) -> Self:
        """Fit a design of full rank."""

    def refit(self, design: Design) -> Self:
        """Fit the same model to other rows or responses. Families may start from this fit."""
        return self.fit(design, self.options)

    def fit_seconds(self) -> float:
        """Roughly what a fit takes, from the problem alone. It sizes the chunks of long work."""
        return 0.015 + 1e-6 * self.design.n * (self.design.x.shape[1] + 1)

    @property
    @abstractmethod
    def references(self) -> tuple[str, ...]:
        """Keys of influence_core.measures.REFERENCES for the methods used."""

    @property
    def notes(self) -> tuple[str, ...]:
        adjusted = adjustment_notes(self.design, self.options)
        saved = self.reproduction
        first = [saved.text] if saved and saved.agrees else []
        return tuple(dict.fromkeys((*first, *self.design.notes, *self.estimates.notes, *adjusted)))

    def degrees_of_freedom(self) -> Floats:
        """(p,) for each coefficient's default test; infinity gives a Wald test."""
        return np.full(len(self.estimates.beta), np.inf)

    def sensitivity(self, df: str) -> Sensitivity | None:
        """For Satterthwaite's or Kenward and Roger's tests, as `df` says.

        None if every test has the same degrees of freedom.
        """
        return None

    def batches(self) -> Batches | None:
        """`sensitivity` without many units at once, if the model has a way."""
        return None

    def clusters(self) -> Clusters:
        """For cluster-robust tests, which the options allow only in Gaussian models."""
        raise NotImplementedError

    def at(self, design: Design, theta: Floats) -> Self | None:
        """The fit to fewer rows whose θ is known, without a search; None if it takes `refit`."""
        return None

    def linearised(self) -> "Model":
        """The linear model that stands for this one near its fit, where θ is to be held.

        It has the same coefficients, after an intercept for which thresholds may stand here.
        """
        return self

    def deletion(
        self,
        units: Units,
        depth: Depth = Depth.EXACT,
        progress: Progress = silent,
        partial: Partial | None = None,
    ) -> Deletion:
        return delete(self.routes(units, depth), progress, partial)

    def logliks_without(self, units: Units, deletion: Deletion, progress: Progress) -> Floats:
        """(U,) of the fit by ML without each unit, from its exact deletion; NaN if not known."""
        assert deletion.loglik is not None
        return deletion.loglik

    @property
    def uses_laplace(self) -> bool:
        """Whether the log-likelihood is Laplace's approximation."""
        return False

    @abstractmethod
    def routes(self, units: Units, depth: Depth) -> Routes: ...

    @abstractmethod
    def simulate(self, rng: np.random.Generator) -> Self:
        """A fit to new data drawn from this one, with the same rows and groups."""

    @abstractmethod
    def simulator(self) -> Simulator:
        """For the residuals of many simulated responses, against which a unit is unusual."""

    def drawn_responses(
        self, rng: np.random.Generator, count: int, conditional: bool
    ) -> Floats | None:
        """(n, count) on the scale of `design.y`; None if the model does not draw them.

        The random effects are new ones, or if `conditional` the predicted ones.
        """
        return None

    def exhibits(self) -> tuple[Exhibit, ...]:
        """Further tables and plots about the fit."""
        return ()

    def unit_exhibits(self, rows: Mask) -> tuple[Exhibit, ...]:
        """Further tables for the inspector, about rows that `row_kinds` marks."""
        return ()
