"""Linear regression whose numeric predictors may be missing at random."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.deletion.outcome import Depth
from influence_core.design.design import Design
from influence_core.design.units import Units
from influence_core.errors import ModelError
from influence_core.models.gaussian import GaussianModel
from influence_core.models.incomplete import em, exhibits
from influence_core.models.incomplete.cases import Cases, cases_of
from influence_core.models.incomplete.iterated import Iteration
from influence_core.models.incomplete.local import Surfaces
from influence_core.models.incomplete.routes import IncompleteRoutes
from influence_core.models.incomplete.solution import Solution
from influence_core.models.local.surface import Perturbations
from influence_core.models.model import Model
from influence_core.models.options import ModelOptions
from influence_core.models.results import Estimates, Exhibit, Fitted
from influence_core.models.simulation import Simulator
from influence_core.progress import Progress, silent


def require_plain_regression(design: Design) -> None:
    if design.terms:
        raise ModelError(
            "EM for missing predictors does not apply to a model with random terms, since it "
            "treats rows as independent. Remove the random terms, or drop the incomplete rows."
        )
    if np.any(design.weights != 1):
        raise ModelError(
            "EM for missing predictors does not take weights. Leave the weights out, or drop the "
            "incomplete rows."
        )
    if not design.x_names:
        raise ModelError("The formula has no predictor to fill in. Add one, or leave EM out.")


class IncompleteModel(Model):
    @classmethod
    def fit(cls, design: Design, options: ModelOptions, progress: Progress = silent) -> Self:
        require_plain_regression(design)
        cases = cases_of(design)
        return cls._at(design, options, cases, em.estimate(cases, None, progress))

    def refit(self, design: Design) -> Self:
        require_plain_regression(design)
        cases, own, start = cases_of(design), self.solution.cases, None
        if design.x_names == self.design.x_names and cases.columns == own.columns:
            change = _coordinate_change(own, cases)
            start = change.T @ self.solution.moments @ change
        return self._at(design, self.options, cases, em.estimate(cases, start, silent))

    @classmethod
    def _at(cls, design: Design, options: ModelOptions, cases: Cases, moments: Floats) -> Self:
        model = cls(design, options, {"moments": moments})
        model.solution = Solution(cases, moments)
        return model

    @cached_property
    def solution(self) -> Solution:
        return Solution(cases_of(self.design), self.state["moments"])

    @cached_property
    def _iteration(self) -> Iteration:
        return Iteration(self.solution)

    @property
    def description(self) -> str:
        return "Linear regression with missing predictors, fitted by EM"

    @property
    def references(self) -> tuple[str, ...]:
        return ("shih_weisberg",)

    @cached_property
    def estimates(self) -> Estimates:
        solution, cases = self.solution, self.solution.cases
        scaled = solution.variance * np.linalg.inv(solution.information)
        variance = solution.variance * cases.response_scale**2
        # The likelihood is of z, whose modelled columns are those of the data over their scales.
        units = np.diag(cases.together) @ np.log(cases.scales)
        units += cases.n * np.log(cases.response_scale)
        return Estimates(
            beta_names=self.design.x_names,
            beta=cases.coefficients(solution.beta),
            covariance=cases.scaling @ scaled @ cases.scaling.T,
            theta_names=("var(Residual)",),
            theta=np.array([variance]),
            theta_errors=np.array([variance * np.sqrt(2 / (solution.weights**2).sum())]),
            loglik=em.log_likelihood(cases, solution.moments) - float(units),
            warnings=exhibits.warnings(self.design, cases),
            notes=exhibits.notes(cases),
        )

    def fitted(self) -> Fitted:
        """Predictions from the observed predictors alone; filled-in values depend on y."""
        solution = self.solution
        errors = solution.residuals / solution.weights * solution.cases.response_scale
        return Fitted(self.design.y, self.design.y - errors, self.design.y - errors)

    def main_panels(self) -> tuple[str, ...]:
        return ("d_external", "d_internal")

    def routes(self, units: Units, depth: Depth) -> IncompleteRoutes:
        return IncompleteRoutes(self, self.solution, self._iteration, units, depth)

    def simulator(self) -> Simulator:
        return self.linearised().simulator()

    def linearised(self) -> Model:
        """Given the observed predictors, the errors are those of a weighted regression."""
        design, errors = self.design, self.design.y - self.fitted().marginal
        x = np.where(np.isnan(design.x), np.nanmean(design.x, axis=0), design.x)
        given = replace(design, x=x, y=errors + design.offset, weights=self.solution.weights)
        return GaussianModel.fit(given, ModelOptions())

    def simulate(self, rng: np.random.Generator) -> Self:
        """New incomplete predictors and responses, with the same cells missing."""
        solution, cases = self.solution, self.solution.cases
        columns, moments = cases.columns, solution.moments
        root = np.linalg.cholesky(moments[:-1, :-1])[columns.incomplete, columns.incomplete]
        given = slice(columns.complete)
        slopes = np.linalg.solve(moments[given, given], moments[given, columns.incomplete])
        noise = rng.standard_normal((cases.n, len(root) + 1))
        z = cases.z.copy()
        z[:, columns.incomplete] = z[:, given] @ slopes + noise[:, :-1] @ root.T
        z[:, -1] = z[:, columns.predictors] @ solution.beta
        z[:, -1] += np.sqrt(solution.variance) * noise[:, -1]
        x = self.design.x.copy()
        x[:, cases.positions] += (z - cases.z)[:, columns.incomplete] * cases.scales
        y = self.design.y + (z - cases.z)[:, -1] * cases.response_scale
        return self.refit(replace(self.design, x=x, y=y))

    def perturbations(self) -> Perturbations:
        return Surfaces(self.design, self.solution).perturbations()

    def exhibits(self) -> tuple[Exhibit, ...]:
        errors = Surfaces(self.design, self.solution).observed_errors()
        return (
            exhibits.patterns(self.design, self.solution),
            exhibits.complete_cases(self.design, self.estimates, errors),
        )

    def unit_exhibits(self, rows: Mask) -> tuple[Exhibit, ...]:
        return exhibits.filled_values(self.design, self.solution, rows)

    def row_kinds(self) -> np.ndarray:
        return np.where(np.isnan(self.design.x).any(axis=1), "incomplete", "").astype(object)


def _coordinate_change(old: Cases, new: Cases) -> Floats:
    """G with the new z = the old z @ G, to the accuracy that a starting value needs."""
    rows = slice(1 - old.columns.extra, None)
    return np.linalg.solve(old.transform[rows], new.transform[rows])
