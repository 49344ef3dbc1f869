"""The linear model whose residuals have unequal, correlated or known variances."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from influence_core.arrays import Floats
from influence_core.deletion import statuses
from influence_core.deletion.outcome import Depth
from influence_core.design.design import Design
from influence_core.design.units import Units
from influence_core.errors import ModelError
from influence_core.models.local.surface import Perturbations
from influence_core.models.model import Model
from influence_core.models.options import ModelOptions
from influence_core.models.residual_df import scaled
from influence_core.models.results import Estimates, Exhibit, Fitted
from influence_core.models.sensitivity import KR, Clusters, Sensitivity
from influence_core.models.structured import checks, inference
from influence_core.models.structured.batches import StructuredBatches
from influence_core.models.structured.closed_forms import closed_form
from influence_core.models.structured.exhibits import exhibits
from influence_core.models.structured.fitting import cold_starts, maximum, warm_starts
from influence_core.models.structured.local import NO_MAXIMUM, structured_perturbations
from influence_core.models.structured.local_blocks import row_scales
from influence_core.models.structured.optimum import Optimum
from influence_core.models.structured.probes import Probes
from influence_core.models.structured.problem import Problem
from influence_core.models.structured.routes import StructuredRoutes
from influence_core.models.structured.simulated_scores import StructuredSimulator
from influence_core.progress import Progress, silent

_CORRELATIONS = {
    "ar1": "AR(1) residuals",
    "car1": "continuous-time AR(1) residuals",
    "cs": "compound symmetry",
    "us": "an unstructured covariance",
}
_AT_MAXIMUM = 2e-3  # slope of the deviance, for a step of one standard error
_SURPASSED = (
    "These estimates are at the highest peak of the likelihood that was found, but a search from "
    "another start rose higher without converging. A simpler model for the random effects or the "
    "residuals would be better determined."
)


class StructuredModel(Model):
    """The state holds `peaks`, the working θ of each maximum, the best first, and two flags."""

    @classmethod
    def fit(cls, design: Design, options: ModelOptions, progress: Progress = silent) -> Self:
        progress(0.0, "Fitting the model")
        checks.refuse_combinations(design)
        problem = Problem.of(design, options.method == "reml")
        checks.refuse_unseen_pairs(problem)
        return cls._climb(problem, options, cold_starts(problem), strict=True)

    def refit(self, design: Design) -> Self:
        problem = Problem.of(design, self.problem.reml)
        warm = warm_starts(problem, self.optimum, self.state["peaks"])
        starts = np.vstack([warm, cold_starts(problem)])
        return self._climb(problem, self.options, starts, strict=False)

    @classmethod
    def _climb(cls, problem: Problem, options: ModelOptions, starts: Floats, strict: bool) -> Self:
        found = maximum(problem, starts, strict)
        flags = {"converged": found.converged, "surpassed": found.surpassed}
        state = {"peaks": found.peaks} | {k: np.array([flag * 1.0]) for k, flag in flags.items()}
        model = cls(problem.design, options, state)
        model.problem, model.optimum = problem, found.optimum
        if found.probes:
            model._probes = found.probes
        return model

    @cached_property
    def problem(self) -> Problem:
        return Problem.of(self.design, self.options.method == "reml")

    @cached_property
    def optimum(self) -> Optimum:
        return Optimum(self.problem, self.state["peaks"][0])

    @cached_property
    def _probes(self) -> Probes:
        with np.errstate(all="ignore"):
            return Probes.around(self.optimum)

    @property
    def _surpassed(self) -> bool:
        return bool(np.any(self.state.get("surpassed", 0)))

    @property
    def description(self) -> str:
        design = self.design
        method = "REML" if self.options.method == "reml" else "maximum likelihood"
        if design.known_variance is not None:
            kind = "Random-effects" if design.terms else "Common-effect"
            return f"{kind} meta-analysis with known sampling variances, fitted by {method}"
        parts = [
            design.correlation and _CORRELATIONS[design.correlation.kind],
            design.dispersion and "a log-linear residual variance",
            design.level1 and "a random part at level 1",
        ]
        model = "Linear mixed model" if design.terms else "Linear model"
        return f"{model} with {' and '.join(part for part in parts if part)}, fitted by {method}"

    @property
    def references(self) -> tuple[str, ...]:
        return ("shi_chen", *(["christensen"] if self.options.method == "reml" else []), "zhu_lee")

    @cached_property
    def estimates(self) -> Estimates:
        converged, rivals = bool(self.state["converged"][0]), self.state["peaks"][1:]
        found = inference.estimates(self.optimum, converged, rivals)
        found = scaled(found, self.design, self.options, self.optimum.squares)
        return replace(found, warnings=(*found.warnings, _SURPASSED)) if self._surpassed else found

    def degrees_of_freedom(self) -> Floats:
        if self.design.known_variance is not None:  # Wald tests are the custom in meta-analysis
            return super().degrees_of_freedom()
        if not self.state["converged"][0]:  # the curvature away from a maximum gives no test
            return np.full(len(self.design.x_names), np.nan)
        return inference.satterthwaite(self.optimum)

    def sensitivity(self, df: str) -> Sensitivity | None:
        if self.design.known_variance is not None and df not in KR:
            return None
        return inference.sensitivity(self.optimum, df)

    def batches(self) -> StructuredBatches | None:
        return None if self.options.df in KR else StructuredBatches.of(self.optimum)

    def clusters(self) -> Clusters:
        return inference.clusters(self.optimum)

    def at(self, design: Design, theta: Floats) -> Self | None:
        problem, ours = Problem.of(design, self.problem.reml), self.optimum.covariance
        if problem.covariance.names != ours.names or self.optimum.vanishing.size:
            return None
        peaks = problem.covariance.adopt(ours, self.optimum.point_of(theta)[None])
        if not (np.isfinite(peaks).all() and problem.covariance.valid(peaks)[0]):
            return None
        model = type(self)(design, self.options, {"peaks": peaks, "converged": np.ones(1)})
        model.problem = problem
        gradient = model.optimum.evaluation.gradient()[0] @ model.optimum.tangent.basis
        return model if np.linalg.norm(gradient) < _AT_MAXIMUM else None

    def fitted(self) -> Fitted:
        y, rows = self.design.y, self.optimum.rows
        values = y - rows["residual_marginal"], y - rows["residual_conditional"]
        return Fitted(y, *values, *row_scales(self.optimum))

    def random_effects(self) -> dict[str, pd.DataFrame]:
        optimum, covariance = self.optimum, self.optimum.covariance
        frames: dict[str, list[pd.DataFrame]] = {}
        each = self.design.terms, covariance.z, covariance.z_maps
        for term, z, z_map, d in zip(*each, covariance.terms.matrices(optimum.point), strict=True):
            sums = np.zeros((len(term.grouping.labels), len(d)))
            np.add.at(sums, term.grouping.codes, z * optimum.solved[:, -1:])
            values = sums @ d @ z_map.T * covariance.scale
            frame = pd.DataFrame(values, index=list(term.grouping.labels), columns=list(term.names))
            frames.setdefault(term.grouping.name, []).append(frame)
        return {n: pd.concat(frames[n], axis=1) for n in self.design.groupings if n in frames}

    def main_panels(self) -> tuple[str, ...]:
        return ("leverage", "cook_beta", *(["cook_theta"] if self.optimum.point.size else []))

    def fit_seconds(self) -> float:
        problem, size = self.optimum.problem, len(self.optimum.point)
        form = closed_form(problem)
        cells = form.cost if form else problem.cells
        return 2 * super().fit_seconds() + 1e-6 * cells * (size + 2)

    def routes(self, units: Units, depth: Depth) -> StructuredRoutes:
        peaks = self.state["peaks"]
        routes = StructuredRoutes(
            self.optimum, peaks, self._probes, self._surpassed, units, depth, self.options
        )
        if not self.state["converged"][0]:
            routes.results.note(range(len(units)), statuses.NO_MAXIMUM)
        return routes

    def perturbations(self) -> Perturbations:
        return self._perturbations

    @cached_property
    def _perturbations(self) -> Perturbations:
        plain = self
        try:
            if self.problem.reml:
                plain = self.fit(self.design, replace(self.options, method="ml"))
        except ModelError:
            return Perturbations(reason=NO_MAXIMUM)
        if not plain.state["converged"][0]:
            return Perturbations(reason=NO_MAXIMUM)
        return structured_perturbations(plain.optimum, self.options)

    def exhibits(self) -> tuple[Exhibit, ...]:
        return exhibits(self.optimum)

    def simulator(self) -> StructuredSimulator:
        return StructuredSimulator(self.optimum)

    def simulate(self, rng: np.random.Generator) -> Self:
        optimum = self.optimum
        blocks = [stack.blocks.matrices(optimum.point[None])[0] for stack in self.problem.stacks]
        draws = rng.normal(size=(self.design.n, 1))
        noise = optimum.times([np.linalg.cholesky(v) for v in blocks], draws)[:, 0]
        y = self.fitted().marginal + noise * self.problem.scale
        return self.refit(replace(self.design, y=y))
