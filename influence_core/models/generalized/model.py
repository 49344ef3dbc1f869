"""The generalized linear mixed model, and the plain one as its case without random terms."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from influence_core.arrays import Floats
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.design.design import Design
from influence_core.design.units import Units
from influence_core.models.families import distribution, family_of, link_name
from influence_core.models.generalized import inference
from influence_core.models.generalized.downdate import gradient_seconds, values_without
from influence_core.models.generalized.fitting import Solution, settled, solve, solve_near
from influence_core.models.generalized.local import generalized_perturbations
from influence_core.models.generalized.multistart import highest_peak
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.own_peaks import has_vague_slopes
from influence_core.models.generalized.posterior import loading_matrix
from influence_core.models.generalized.problem import Problem
from influence_core.models.generalized.routes import GeneralizedRoutes
from influence_core.models.generalized.run_off import recovered
from influence_core.models.generalized.simulated_scores import GeneralizedSimulator
from influence_core.models.generalized.steps import working_model
from influence_core.models.local.surface import Perturbations
from influence_core.models.model import Model
from influence_core.models.options import ModelOptions
from influence_core.models.results import Estimates, Fitted
from influence_core.numerics.batched import dot
from influence_core.progress import Progress, silent


class GeneralizedModel(Model):
    """The state holds the fields of a `Solution`."""

    refits_are_cheap = False

    @classmethod
    def fit(cls, design: Design, options: ModelOptions, progress: Progress = silent) -> Self:
        progress(0.0, "Fitting the model")
        problem = Problem.of(design, family_of(design, options.family, options.link))
        found = recovered(problem, solve(problem, options.points, progress))
        automatic = options.points is None and problem.allows_quadrature
        found = highest_peak(problem, found, choose_points=automatic)
        return cls._at(design, problem, options, found)

    def refit(self, design: Design) -> Self:
        """With the same quadrature points, or more if they were chosen here and are too few."""
        if [term.names for term in design.terms] != [term.names for term in self.design.terms]:
            return self.fit(design, self.options)
        if has_vague_slopes(self.problem, self.optimum.solution):
            return self.fit(design, self.options)  # the peak that is reached depends on the start
        problem, found = self._near(design)
        if has_vague_slopes(problem, found):
            return self.fit(design, self.options)
        if self.options.points is None and found.points > 1 and found.converged:
            found = settled(problem, found)
        return self._at(design, problem, self.options, highest_peak(problem, found))

    def _near(self, design: Design) -> tuple[Problem, Solution]:
        problem = Problem.of(design, family_of(design, self.options.family, self.options.link))
        return problem, recovered(problem, solve_near(problem, self.problem, self.optimum.solution))

    @classmethod
    def _at(cls, design: Design, problem: Problem, options: ModelOptions, found: Solution) -> Self:
        facts = np.array([found.converged, found.points, found.error, found.lead], dtype=float)
        state = {"parameters": found.parameters, "axes": found.axes, "facts": facts}
        model = cls(design, options, state)
        model.problem, model.optimum = problem, Optimum(problem, found)
        return model

    @cached_property
    def problem(self) -> Problem:
        return Problem.of(
            self.design, family_of(self.design, self.options.family, self.options.link)
        )

    @cached_property
    def optimum(self) -> Optimum:
        state, (converged, points, *rest) = self.state, self.state["facts"]
        found = Solution(state["parameters"], state["axes"], bool(converged), int(points), *rest)
        return Optimum(self.problem, found)

    @property
    def description(self) -> str:
        points = self.optimum.solution.points
        kind, method = "regression", "maximum likelihood"
        if self.design.terms:
            kind, method = "mixed model", f"adaptive quadrature with {points} points"
            method = method if points > 1 else "Laplace's approximation"
        family = distribution(self.options.family).label
        if self.design.zero_inflation:
            family = f"Zero-inflated {family if family == 'Poisson' else family.lower()}"
        link = link_name(self.options.family, self.options.link)
        dispersion = " and a model for the dispersion" * bool(self.design.dispersion)
        return f"{family} {kind} with {link} link{dispersion}, fitted by {method}"

    @property
    def references(self) -> tuple[str, ...]:
        return ("zhu_lee", "shi_chen")

    @cached_property
    def estimates(self) -> Estimates:
        return inference.estimates(self.optimum, self.options.points)

    def fitted(self) -> Fitted:
        """A binomial response is shown as the share of successes, an ordinal one by its scores."""
        family, optimum = self.optimum.family, self.optimum
        observed = family.y / family.trials
        return Fitted(observed, family.mean(optimum.eta), family.mean(optimum.mode.eta))

    def random_effects(self) -> dict[str, pd.DataFrame]:
        """The conditional modes, on the scale of the link."""
        layout, coordinates = self.problem.layout, self.problem.coordinates
        factor = coordinates.unit * coordinates.z_map @ coordinates.factor(self.optimum.parameters)
        frames: dict[str, pd.DataFrame] = {}
        for t, (term, span) in enumerate(zip(self.design.terms, layout.columns, strict=True)):
            values = layout.of_term(self.optimum.effects, t) @ factor[span, span].T
            empty = pd.DataFrame(index=list(term.grouping.labels))
            frame = frames.setdefault(term.grouping.name, empty)
            for name, column in zip(term.names, values.T, strict=True):
                frame[name] = frame.get(name, 0.0) + column
        return {name: frames[name] for name in self.design.groupings}

    def main_panels(self) -> tuple[str, ...]:
        return ("leverage", "cook_beta", *(["cook_theta"] if self.problem.theta_names else []))

    def fit_seconds(self) -> float:
        return 0.06 + 8 * (len(self.optimum.parameters) + 4) * gradient_seconds(self.optimum)

    def linearised(self) -> Model:
        return working_model(self.optimum)

    def routes(self, units: Units, depth: Depth) -> GeneralizedRoutes:
        return GeneralizedRoutes(self, self.optimum, units, depth)

    @property
    def uses_laplace(self) -> bool:
        return bool(self.design.terms) and self.optimum.solution.points == 1

    def logliks_without(self, units: Units, deletion: Deletion, progress: Progress) -> Floats:
        """The quick routes follow gradients alone, so each of their fits takes one evaluation."""
        found, optimum = super().logliks_without(units, deletion, progress).copy(), self.optimum
        assert deletion.points is not None
        constants = self.problem.design.weights * self.problem.family.constants
        remaining = constants.sum() - units.total(constants)
        left = np.isnan(found) & np.isfinite(deletion.points).all(axis=1)
        pending, done = np.flatnonzero(left & optimum.regular), 0
        drops = deletion.measures["likelihood_distance"] / 2
        with np.errstate(all="ignore"):
            for which, values in values_without(optimum, units, pending, deletion.points, drops):
                found[which], done = values + remaining[which], done + len(which)
                progress(done / len(pending), "Computing the likelihood without each unit")
        return found

    def perturbations(self) -> Perturbations:
        return self._perturbations

    @cached_property
    def _perturbations(self) -> Perturbations:
        return generalized_perturbations(self.optimum)

    def simulator(self) -> GeneralizedSimulator:
        return GeneralizedSimulator(self.optimum)

    def drawn_responses(self, rng: np.random.Generator, count: int, conditional: bool) -> Floats:
        optimum, layout = self.optimum, self.problem.layout
        eta = np.repeat((optimum.mode.eta if conditional else optimum.eta)[:, None], count, axis=1)
        if not conditional:
            eta += loading_matrix(layout, optimum.loadings) @ rng.normal(size=(layout.size, count))
        rows = optimum.family.take(np.repeat(np.arange(layout.n), count))
        return rows.draw(rng, eta.ravel()).reshape(eta.shape)

    def simulate(self, rng: np.random.Generator) -> Self:
        optimum, layout = self.optimum, self.problem.layout
        effects = rng.normal(size=layout.size)[layout.places]
        y = optimum.family.draw(rng, optimum.eta + dot(optimum.loadings, effects))
        # A second peak is too rare to move a quantile, and slow to look for.
        problem, found = self._near(design := replace(self.design, y=y))
        return self._at(design, problem, self.options, found)
