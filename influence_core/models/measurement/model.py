"""The linear mixed measurement error model, under any of Ghapani's four estimators."""

from contextlib import suppress
from dataclasses import asdict, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.special import fdtri

from influence_core.arrays import Floats
from influence_core.deletion.outcome import Depth
from influence_core.design.design import Design
from influence_core.design.units import Units
from influence_core.errors import ModelError
from influence_core.models.gaussian import GaussianModel
from influence_core.models.local.surface import Perturbations
from influence_core.models.measurement import exhibits
from influence_core.models.measurement.inputs import (
    ErrorsAndRestrictions,
    error_covariance,
    ridge_choice,
)
from influence_core.models.measurement.likelihood import Solution, climb, theta_information
from influence_core.models.measurement.problem import Problem
from influence_core.models.measurement.restrictions import read_restrictions
from influence_core.models.measurement.routes import MeasurementRoutes
from influence_core.models.measurement.starts import fit_start
from influence_core.models.measurement.updates import Updates
from influence_core.models.model import Model
from influence_core.models.options import ModelOptions
from influence_core.models.results import Estimates, Exhibit, Fitted
from influence_core.models.simulation import Simulator
from influence_core.models.variances import singular_warning, theta_names
from influence_core.progress import Progress, silent

_RATIOS = (0.3, 0.0, 30.0)  # starting variances, relative to the residual variance
_UNSTABLE = 0.8  # the share of a predictor's own variation that its error may take unremarked


class MeasurementModel(Model):
    """The state holds the fields of `ErrorsAndRestrictions`, and the variance ratios as `point`."""

    @classmethod
    def fit(cls, design: Design, options: ModelOptions, progress: Progress = silent) -> Self:
        progress(0.0, "Fitting the model")
        if not design.x_names:
            raise ModelError("There is no fixed effect to correct. Add a predictor to the formula.")
        assumptions, k = (
            ErrorsAndRestrictions.of_errors(error_covariance(design, options)),
            ridge_choice(options),
        )
        # From the uncorrected fit, the search finds the optimum that belongs to it.
        naive = Problem(design, ErrorsAndRestrictions.of_errors(0 * assumptions.errors))
        starts = np.outer(_RATIOS if design.terms else [0], naive.components.diagonal)
        minima = climb(naive, naive.moments, starts)
        start = fit_start(naive, minima.points[np.argmin(np.nan_to_num(minima.values, nan=np.inf))])
        if options.restrictions:
            variance = Solution(naive, naive.moments, start).variance[0]
            with suppress(ModelError):
                variance = cls._solved(design, options, assumptions, start).solution.variance[0]
            given = read_restrictions(options.restrictions, design.x_names, variance)
            assumptions = replace(assumptions, matrix=given[0], targets=given[1], spread=given[2])
        if k is None:
            k = cls._solved(design, options, assumptions, start).automatic_ridge
        return cls._solved(design, options, assumptions.with_ridge(k), start)

    @classmethod
    def _solved(
        cls,
        design: Design,
        options: ModelOptions,
        assumptions: ErrorsAndRestrictions,
        start: Floats,
    ) -> Self:
        problem = Problem(design, assumptions)
        minima = climb(problem, problem.moments, start)
        if minima.converged[0]:
            found = Solution(problem, problem.moments, minima.points)
            if found.variance[0] > 1e-14 * problem.moments.fixed[0, 0, -1, -1] / design.n:
                model = cls(design, options, asdict(assumptions) | {"point": minima.points})
                model.solution = found
                return model
        if not assumptions.errors.any():
            raise ModelError(
                f"The fit does not converge, or leaves {design.response} no residual variance. "
                "Try a simpler model."
            )
        name = _error_share(Solution(problem, problem.moments, start))[1]
        raise ModelError(
            f"The stated measurement error, chiefly that of {name}, is more than these data can "
            "hold: after correcting for it no residual variance is left. Check its units, or give "
            "a smaller error variance or a higher reliability."
        )

    def refit(self, design: Design) -> Self:
        if [term.names for term in design.terms] != [term.names for term in self.design.terms]:
            return self.fit(design, self.options)
        assumptions = self.assumptions.for_columns(self.design.x_names, design.x_names)
        start = fit_start(Problem(design, assumptions), self.state["point"][0])
        return self._solved(design, self.options, assumptions, start)

    @cached_property
    def assumptions(self) -> ErrorsAndRestrictions:
        return ErrorsAndRestrictions(
            *(self.state[field.name] for field in fields(ErrorsAndRestrictions))
        )

    @cached_property
    def solution(self) -> Solution:
        problem = Problem(self.design, self.assumptions)
        return Solution(problem, problem.moments, self.state["point"])

    @cached_property
    def _updates(self) -> Updates:
        return Updates(self.solution)

    @property
    def automatic_ridge(self) -> float:
        """Hoerl, Kennard and Baldwin's pσ²/β′β."""
        beta = self.solution.beta[0]
        return float(len(beta) * self.solution.variance[0] / (beta @ beta))

    @property
    def description(self) -> str:
        known = self.assumptions
        model = "Linear mixed model" if self.design.terms else "Linear regression"
        estimator = exhibits.ESTIMATORS[len(known.targets) > 0, known.k > 0].lower()
        return (
            f"{model}{' with measurement error' * bool(known.errors.any())}, {estimator} estimator"
        )

    @property
    def references(self) -> tuple[str, ...]:
        return ("ghapani",)

    @cached_property
    def estimates(self) -> Estimates:
        found, design = self.solution, self.design
        ranks = found.problem.components.ranks(found.points, found.problem.roots)[0]
        singular = bool((ranks < found.problem.components.sizes).any())
        errors = np.full(found.theta.shape[1], np.nan)
        if not (singular or self.assumptions.errors.any()):  # with error, the paper gives none
            with suppress(np.linalg.LinAlgError), np.errstate(invalid="ignore"):
                errors = np.sqrt(np.diag(np.linalg.inv(theta_information(found))))
        boundary = singular_warning(design, ranks).partition(" Actual")[0]
        return Estimates(
            design.x_names,
            found.beta[0],
            found.covariance[0],
            theta_names(design),
            found.theta[0],
            errors,
            float(np.log(design.weights).sum() - found.deviance[0]) / 2,
            singular,
            warnings=(*self._trust(), *[boundary] * singular),
            notes=self._notes(),
        )

    def _trust(self) -> tuple[str, ...]:
        share, name = _error_share(self.solution)
        remedy = "Check its units, or give a smaller error variance."
        if share >= 1:
            return (
                f"These results cannot be trusted. The stated measurement error of {name} exceeds "
                "its own variation, so the corrected matrix X′V⁻¹X − tr(V⁻¹)Λ is indefinite: the "
                f"data give a saddle point, and distances can be negative. {remedy}",
            )
        unstable = (
            f"The stated measurement error of {name} is {share:.0%} of its own variation, so the "
            f"corrected estimates are unstable. {remedy}"
        )
        return (unstable,) if share > _UNSTABLE else ()

    def _notes(self) -> tuple[str, ...]:
        known, names = self.assumptions, self.design.x_names
        stated = [f"{n} {v:.4g}" for n, v in zip(names, np.diag(known.errors), strict=True) if v]
        condition = exhibits.condition_number(self.solution, self._true_x)
        notes = {
            f"Error variances: {', '.join(stated)}.": bool(stated),
            f"Ridge parameter k = {known.k:.4g}. It shrinks every coefficient, the intercept too, "
            "in its own units. Intervals and tests do not allow for its bias.": known.k > 0,
            f"Condition number of the predictors: {condition:,.1f}.": True,
        }
        return tuple(text for text, applies in notes.items() if applies)

    @cached_property
    def _true_x(self) -> Floats:
        """Ẑ, of Algorithm 3.2."""
        found, root = self.solution, self.solution.problem.root
        share = self._updates.v * root / (found.variance[0] + found.noise[0] * root**2)
        return self.design.x + np.outer(share, found.beta[0] @ self.assumptions.errors)

    def fitted(self) -> Fitted:
        y, rows = self.design.y, self._updates.residuals
        return Fitted(y, y - rows["residual_marginal"], y - rows["residual_conditional"])

    def random_effects(self) -> dict[str, pd.DataFrame]:
        problem, effects = self.solution.problem, self.solution.effects.ravel()
        frames: dict[str, list[pd.DataFrame]] = {name: [] for name in self.design.groupings}
        for term, places, z_map in zip(
            self.design.terms, problem.places, problem.z_maps, strict=True
        ):
            frame = pd.DataFrame(
                effects[places] @ z_map.T, list(term.grouping.labels), list(term.names)
            )
            frames[term.grouping.name].append(frame)
        return {name: pd.concat(parts, axis=1) for name, parts in frames.items()}

    def main_panels(self) -> tuple[str, ...]:
        others = (
            ("cook_random", "cook_conditional", "cook_theta")
            if self.design.terms
            else ("cook_theta",)
        )
        return ("leverage_fixed", "cook_beta", *others)

    def routes(self, units: Units, depth: Depth) -> MeasurementRoutes:
        return MeasurementRoutes(self, self._updates, units, depth)

    def cutoffs(self) -> dict[str, tuple[float, str]]:
        freedom = self.design.n - 1
        return {"residual_f": (float(fdtri(1, freedom, 0.95)), f"F(1, {freedom}) at 5%")}

    def perturbations(self) -> Perturbations:
        return Perturbations(
            reason="Local influence needs a true likelihood, which a model with measurement error, "
            "restrictions or ridge does not have."
        )

    def simulator(self) -> Simulator:
        return self.linearised().simulator()

    def linearised(self) -> Model:
        """Given the predictors as they were measured, the response follows an ordinary model."""
        return GaussianModel.fit(self.design, ModelOptions())

    def simulate(self, rng: np.random.Generator) -> Self:
        design, known, found = self.design, self.assumptions, self.solution
        beta, sd = found.beta[0], np.sqrt(found.variance[0])

        def normal(covariance: Floats, count: int) -> Floats:
            values, vectors = np.linalg.eigh(covariance)
            return (
                rng.normal(size=(count, len(values))) @ (vectors * np.sqrt(np.maximum(values, 0))).T
            )

        problem, effects = found.problem, np.zeros(found.effects.size)
        for places, block in zip(
            problem.places, problem.components.matrices(found.points[0]), strict=True
        ):
            effects[places] = normal(block, len(places))
        noise = sd * (problem.effect_matrix @ effects + rng.normal(size=design.n)) / problem.root
        y = design.offset + self._true_x @ beta + noise
        x = self._true_x + normal(known.errors, design.n) * (np.diag(known.errors) > 0)
        drawn = replace(known, targets=known.matrix @ beta + sd * normal(known.spread, 1)[0])
        return self._solved(replace(design, x=x, y=y), self.options, drawn, found.points)

    def variant(self, restricted: bool, k: float) -> Self:
        """The same data under another of the four estimators."""
        assumptions = (
            self.assumptions if restricted else self.assumptions.unrestricted()
        ).with_ridge(k)
        return self._solved(self.design, self.options, assumptions, self.state["point"])

    def exhibits(self) -> tuple[Exhibit, ...]:
        try:
            unbiased = self.variant(True, 0.0)
        except ModelError:
            return ()
        k = self.assumptions.k or unbiased.automatic_ridge
        fits = {}
        for (restricted, ridge), name in exhibits.ESTIMATORS.items():
            if len(self.assumptions.targets) or not restricted:
                with suppress(ModelError):
                    fits[name] = self.variant(restricted, k * ridge).estimates
        marks = {"automatic": unbiased.automatic_ridge}
        if not np.isclose(k, marks["automatic"]):
            marks["chosen"] = k
        return (
            exhibits.estimators(fits, k),
            exhibits.mean_squared_errors(unbiased.solution, k),
            exhibits.ridge_trace(unbiased.solution, marks),
        )


def _error_share(found: Solution) -> tuple[float, str]:
    """The largest share of any combination of predictors that is error, and the column to blame."""
    problem, observed = found.problem, found.observed[0, :-1, :-1]
    try:
        shares = eigh(found.trace[0] * problem.errors[:-1, :-1], observed, eigvals_only=True)
    except np.linalg.LinAlgError:  # only restrictions determine some coefficient
        shares = np.zeros(1)
    inflation = np.diag(problem.transform @ np.linalg.pinv(observed) @ problem.transform.T)
    worst = np.argmax(inflation * np.diag(problem.assumptions.errors))
    return float(shares[-1]), problem.design.x_names[worst]
