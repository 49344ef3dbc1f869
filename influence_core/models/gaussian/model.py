"""The linear mixed model, and ordinary regression as its case without random terms."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from influence_core.arrays import Floats
from influence_core.deletion.outcome import Depth
from influence_core.design.design import Design
from influence_core.design.units import Units
from influence_core.errors import ModelError
from influence_core.models.gaussian import inference
from influence_core.models.gaussian.batches import GaussianBatches
from influence_core.models.gaussian.clusters import clusters, refuse_large_clusters
from influence_core.models.gaussian.fitting import cold_starts, local_maxima
from influence_core.models.gaussian.local import gaussian_perturbations
from influence_core.models.gaussian.optimum import Optimum
from influence_core.models.gaussian.probes import Probes
from influence_core.models.gaussian.problem import Problem
from influence_core.models.gaussian.routes import GaussianRoutes, refit_cost
from influence_core.models.gaussian.rows import row_measures
from influence_core.models.gaussian.sensitivity import sensitivities
from influence_core.models.gaussian.simulated_scores import GaussianSimulator
from influence_core.models.local.surface import Perturbations
from influence_core.models.model import Model
from influence_core.models.options import CR2, ModelOptions
from influence_core.models.residual_df import scaled
from influence_core.models.results import Estimates, Fitted
from influence_core.models.sensitivity import KR, Clusters, Sensitivity
from influence_core.progress import Progress, silent

_NO_MAXIMUM = (
    "Local influence needs the maximum-likelihood fit, which did not converge. "
    "Simplify the random effects."
)


class GaussianModel(Model):
    """The state holds `peaks`, the φ of each local maximum with the best first, and `converged`."""

    _probes: Probes | None = None  # kept from the fit; a stored model makes them again

    @classmethod
    def fit(cls, design: Design, options: ModelOptions, progress: Progress = silent) -> Self:
        progress(0.0, "Fitting the model")
        if options.df == CR2:
            refuse_large_clusters(design)
        problem = Problem.of(design, options.method == "reml")
        return cls._climb(problem, options, cold_starts(problem))

    def refit(self, design: Design) -> Self:
        problem = Problem.of(design, self.problem.reml)
        if problem.components.sizes != self.problem.components.sizes:
            return self.fit(design, self.options)
        warm = self.state["peaks"] @ problem.from_maps(self.problem.z_maps).T
        return self._climb(problem, self.options, np.vstack([warm, cold_starts(problem)[1:]]))

    @classmethod
    def _climb(cls, problem: Problem, options: ModelOptions, starts: Floats) -> Self:
        design = problem.design
        if design.n <= problem.p:
            raise ModelError(
                f"{design.n} rows are too few for {problem.p} coefficients. Use fewer predictors."
            )
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            found, probes = local_maxima(problem, starts)
            values = found.values
            distinct = np.append(True, (np.diff(values) > 1e-5) & found.converged[1:])
            state = {"peaks": found.points[distinct], "converged": found.converged[:1] * 1.0}
            model = cls(design, options, state)
            model.problem, model._probes = problem, probes
            total = problem.cross.total[0, -1, -1]
            if problem.fits_exactly or not model.optimum.profile.rss[0] > 1e-14 * total:
                raise ModelError(
                    f"The model fits {design.response} exactly, so no residual variance is left. "
                    "Check that it varies within groups, and that no predictor is a copy of it."
                )
            if not found.converged[0]:
                _ = model.estimates  # refuses now what cannot even be described
        return model

    @cached_property
    def problem(self) -> Problem:
        return Problem.of(self.design, self.options.method == "reml")

    @cached_property
    def optimum(self) -> Optimum:
        return Optimum(self.problem, self.state["peaks"][0])

    @cached_property
    def _rows(self) -> dict[str, Floats]:
        return row_measures(self.optimum)

    @property
    def description(self) -> str:
        model = "Linear mixed model" if self.design.terms else "Linear regression"
        method = "REML" if self.options.method == "reml" else "maximum likelihood"
        return f"{model}, fitted by {method}"

    @property
    def references(self) -> tuple[str, ...]:
        return ("shi_chen", *(["christensen"] if self.problem.reml else []), "zhu_lee")

    @cached_property
    def estimates(self) -> Estimates:
        converged, rivals = bool(self.state["converged"][0]), self.state["peaks"][1:]
        found = inference.estimates(self.optimum, converged, rivals)
        return scaled(found, self.design, self.options)

    def degrees_of_freedom(self) -> Floats:
        if not self.design.terms:
            return np.full(len(self.design.x_names), float(self.design.n - self.problem.p))
        if not self.state["converged"][0]:  # the curvature away from a maximum gives no test
            return np.full(len(self.design.x_names), np.nan)
        return inference.satterthwaite(self.optimum)

    def sensitivity(self, df: str) -> Sensitivity | None:
        if not self.design.terms:
            return None
        if df not in KR:
            return inference.sensitivity(self.optimum)
        problem, phi = self.optimum.problem, self.optimum.phi[None]
        freedom = np.array([problem.freedom * 1.0])
        return sensitivities(problem, problem.cross, freedom, phi, df)[1]

    def batches(self) -> GaussianBatches | None:
        return GaussianBatches(self.optimum.problem) if self.design.terms else None

    def clusters(self) -> Clusters:
        return clusters(self.optimum)

    def at(self, design: Design, theta: Floats) -> Self | None:
        if self.options.df != CR2:  # the others need θ's place on the boundary exactly
            return None
        problem = Problem.of(design, self.problem.reml)
        phi = np.linalg.solve(problem.to_design, theta[:-1] / theta[-1])
        model = type(self)(design, self.options, {"peaks": phi[None], "converged": np.ones(1)})
        model.problem = problem
        return model

    def fitted(self) -> Fitted:
        y, rows = self.design.y, self._rows
        return Fitted(y, y - rows["residual_marginal"], y - rows["residual_conditional"])

    def random_effects(self) -> dict[str, pd.DataFrame]:
        structure, effects = self.problem.structure, self.optimum.posterior.effects
        frames: dict[str, list[pd.DataFrame]] = {name: [] for name in self.design.groupings}
        for t, (term, z_map) in enumerate(zip(self.design.terms, self.problem.z_maps, strict=True)):
            values = structure.term_vectors(effects, t)[0, :, :, -1] @ z_map.T
            frame = pd.DataFrame(values, index=list(term.grouping.labels), columns=list(term.names))
            frames[term.grouping.name].append(frame)
        # An effect that stands in two terms of one factor is their sum.
        return {
            name: pd.concat(parts, axis=1).T.groupby(level=0, sort=False).sum().T
            for name, parts in frames.items()
        }

    def main_panels(self) -> tuple[str, ...]:
        return ("leverage", "cook_beta", "cook_theta")

    def fit_seconds(self) -> float:
        return super().fit_seconds() + 1.5e-6 * refit_cost(self.optimum.problem)

    def routes(self, units: Units, depth: Depth) -> GaussianRoutes:
        rivals = self.state["peaks"][1:]
        return GaussianRoutes(
            self.optimum, rivals, self._probes, self._rows, units, depth, self.options
        )

    def perturbations(self) -> Perturbations:
        return self._perturbations

    @cached_property
    def _perturbations(self) -> Perturbations:
        plain, reml = self, self.problem.reml
        try:
            if reml:
                plain = self.fit(self.design, replace(self.options, method="ml"))
        except ModelError:
            return Perturbations(reason=_NO_MAXIMUM)
        if not plain.state["converged"][0]:
            return Perturbations(reason=_NO_MAXIMUM)
        return gaussian_perturbations(plain.optimum, for_reml=reml)

    def simulator(self) -> GaussianSimulator:
        return GaussianSimulator(self.optimum)

    def simulate(self, rng: np.random.Generator) -> Self:
        design, optimum = self.design, self.optimum
        noise = rng.normal(size=design.n)
        for term, block in zip(self.problem.structure.terms, optimum.blocks, strict=True):
            values, vectors = np.linalg.eigh(block[0])
            draws = rng.normal(size=(len(term.grouping.labels), len(values)))
            effects = (draws * np.sqrt(np.maximum(values, 0))) @ vectors.T
            noise += np.einsum("nk,nk->n", term.z, effects[term.grouping.codes])
        y = self.fitted().marginal + noise * np.sqrt(optimum.variance / design.weights)
        return self.refit(replace(design, y=y))
