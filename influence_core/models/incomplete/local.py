"""Local influence for a fit by EM, with the missing predictors as the unobserved data.

ψ is (β, log σ², G), where the incomplete predictors have log density Σ log G_jj − |G x|² / 2 and G
is (k, d − 1), zero above the diagonal of its last k columns. The rows of L = [G; l′/σ], with
l′z = y − x′β, then turn a completed row into independent standard normal variables.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats
from influence_core.design import covariate_values, covariates, shift_covariate
from influence_core.design.design import Design
from influence_core.design.units import ROW, Units
from influence_core.models.incomplete import em
from influence_core.models.incomplete.solution import Solution
from influence_core.models.local.surface import Perturbations, PerturbationScheme, Surface
from influence_core.numerics.bfgs import Objective
from influence_core.numerics.differences import central_differences

_STEP = 1e-5
_NOTE = "Besides β and σ², the parameters include the distribution of the incomplete predictors."


@dataclass(frozen=True)
class _Rows:
    """The data under a perturbation."""

    z: Floats  # (n, d)
    counts: Floats  # (n,) case weights
    trust: Floats  # (n,) the error variance is σ² / trust


@dataclass(frozen=True)
class _Expectation:
    """Each row's mean, and its covariance: that of its pattern less gain gain′."""

    mean: Floats  # (n, d)
    covariance: Floats  # (P, d, d)
    gain: Floats  # (n, d)
    loglik: Floats  # (n,) of what is observed, give or take a constant


class Surfaces:
    def __init__(self, design: Design, solution: Solution) -> None:
        self.design, self.solution, self.cases = design, solution, solution.cases
        self.columns = columns = solution.cases.columns
        self.p = len(solution.beta)
        self.free = np.tri(columns.d - 1, dtype=bool)[columns.incomplete]

    def perturbations(self) -> Perturbations:
        offers = (
            PerturbationScheme("error_variance", (ROW,)),
            PerturbationScheme("response", (ROW,)),
            PerturbationScheme("case_weight", (ROW,), any_level=True),
            *(PerturbationScheme("covariate", (ROW,), name) for name in covariates(self.design)),
            PerturbationScheme(
                "random_variance", reason="The model has no random effects to perturb."
            ),
        )
        return Perturbations(offers, self._surface, reason="The model has no numeric predictor.")

    def observed_errors(self) -> Floats:
        """(p + 1,) of β and σ², from the observed information."""
        covariance, scaling = np.linalg.inv(self._information("likelihood")), self.cases.scaling
        variance = self.solution.variance * self.cases.response_scale**2
        fixed = np.diag(scaling @ covariance[: self.p, : self.p] @ scaling.T)
        squares = np.append(fixed, variance**2 * covariance[self.p, self.p])
        return np.sqrt(np.where(squares > 0, squares, np.nan))

    @cached_property
    def _estimate(self) -> Floats:
        root = em.whitener(self.solution.moments[:-1, :-1])[self.columns.incomplete]
        return np.concatenate(
            [self.solution.beta, [np.log(self.solution.variance)], root[self.free]]
        )

    def _surface(self, offer: PerturbationScheme, units: Units, displacement: str) -> Surface:
        def objective(omega: Floats) -> Objective:
            rows = self._perturbed(offer, np.append(omega, 0)[units.codes])  # 0 for no unit

            def evaluate(point: Floats) -> tuple[float, Floats]:
                values, scores = self._by_row(point, rows, displacement)
                return float(values.sum()), scores.sum(axis=0)

            return evaluate

        def scores(omega: Floats) -> Floats:
            rows = self._perturbed(offer, np.full(self.cases.n, omega[0]))
            return self._by_row(self._estimate, rows, displacement)[1]

        # Rows are independent, so moving them all at once gives each one's own derivative.
        slopes = central_differences(scores, np.zeros(1), np.array([_STEP]))[..., 0]
        delta = np.column_stack([units.total(column) for column in slopes.T])
        notes = (_NOTE,) if self.cases.names else ()
        information = self._information(displacement)
        return Surface(
            self._estimate, information, delta, self.cases.scaling, objective, notes=notes
        )

    def _perturbed(self, offer: PerturbationScheme, omega: Floats) -> _Rows:
        design, cases, ones = self.design, self.cases, np.ones(self.cases.n)
        if offer.kind == "case_weight":
            return _Rows(cases.z, 1 + omega, ones)
        if offer.kind == "error_variance":
            return _Rows(cases.z, ones, 1 + omega)
        if offer.kind == "response":
            change = np.outer(omega * design.y.std(ddof=1), cases.transform[-1])
        else:
            spread = np.nanstd(covariate_values(design, offer.target), ddof=1)
            moved = shift_covariate(design, offer.target, omega * spread)
            raw = np.column_stack([moved.x - design.x, design.offset - moved.offset])
            change = np.nan_to_num(raw) @ cases.transform[1:]
        return _Rows(cases.z + change, ones, ones)

    def _standardiser(self, point: Floats) -> Floats:
        """L, (k + 1, d)."""
        matrix = np.zeros((len(self.free) + 1, self.columns.d))
        matrix[:-1, :-1][self.free] = point[self.p + 1 :]
        matrix[-1] = em.residual_operator(point[None, : self.p], self.columns)[0]
        matrix[-1] *= np.exp(-point[self.p] / 2)
        return matrix

    def _fill(self, standardiser: Floats) -> em.Filling:
        """The E step by pattern, given the variables that these rows of L describe."""
        precision = (standardiser.T @ standardiser)[None, self.columns.incomplete]
        parameters = em.Parameters(self.solution.parameters.beta, np.ones(1), precision)
        return em.fill(parameters, self.cases.patterns, self.columns)

    def _expectation(self, standardiser: Floats, rows: _Rows) -> _Expectation:
        """Condition on the observed predictors by pattern, then on y by row."""
        cases, residual = self.cases, standardiser[-1]
        filling = self._fill(standardiser[:-1])
        mean, covariance = cases.by_pattern(filling.operator, rows.z), filling.padded(self.columns)
        link = (covariance @ residual)[cases.pattern]
        variance, error = 1 / rows.trust + link @ residual, mean @ residual
        unseen = filling.log_determinants(cases.missing)[cases.pattern]
        squares = np.sum((mean @ standardiser[:-1].T) ** 2, axis=1) + error**2 / variance
        loglik = self._log_scale(standardiser) + (unseen - np.log(variance) - squares) / 2
        mean = mean - link * (error / variance)[:, None]
        return _Expectation(mean, covariance, link / np.sqrt(variance)[:, None], loglik)

    @cached_property
    def _unperturbed(self) -> _Expectation:
        ones = np.ones(self.cases.n)
        return self._expectation(
            self._standardiser(self._estimate), _Rows(self.cases.z, ones, ones)
        )

    def _by_row(self, point: Floats, rows: _Rows, displacement: str) -> tuple[Floats, Floats]:
        """(n,) values and (n, r) scores. By Fisher's identity, both scores have the same form."""
        standardiser = self._standardiser(point)
        if np.any(standardiser[:, self.columns.complete :].diagonal() <= 0):
            return np.full(1, -np.inf), np.full((1, len(point)), np.nan)
        if displacement == "q":
            expected = self._unperturbed
            mean = expected.mean + rows.z - self.cases.z
        else:
            expected = self._expectation(standardiser, rows)
            mean = expected.mean
        products = (standardiser @ expected.covariance)[self.cases.pattern]
        products += (mean @ standardiser.T)[..., None] * mean[:, None]
        products -= (expected.gain @ standardiser.T)[..., None] * expected.gain[:, None]
        products[:, -1] *= rows.trust[:, None]
        values = expected.loglik
        if displacement == "q":
            values = (
                self._log_scale(standardiser) - np.einsum("ijk,jk->i", products, standardiser) / 2
            )
        return rows.counts * values, rows.counts[:, None] * self._scores(standardiser, products)

    def _log_scale(self, standardiser: Floats) -> float:
        return float(np.log(standardiser[:, self.columns.complete :].diagonal()).sum())

    def _scores(self, standardiser: Floats, products: Floats) -> Floats:
        """(n, r) from each row's L E[z z′], (n, k + 1, d)."""
        root = -products[:, :-1, :-1]
        root[..., self.columns.incomplete] += np.diag(
            1 / standardiser[:-1, self.columns.incomplete].diagonal()
        )
        beta = products[:, -1, self.columns.predictors] * standardiser[-1, -1]
        variance = (products[:, -1] @ standardiser[-1] - 1) / 2
        return np.column_stack([beta, variance, root[:, self.free]])

    def _information(self, displacement: str) -> Floats:
        patterns = self.cases.patterns

        def gradient(point: Floats) -> Floats:
            standardiser, moments = self._standardiser(point), self.solution.moments
            if displacement != "q":
                filling = self._fill(standardiser)
                totals = filling.operator @ patterns.products @ filling.operator.mT
                totals += filling.padded(self.columns) * patterns.sizes[:, None, None]
                moments = totals.sum(axis=0) / self.cases.n
            return self.cases.n * self._scores(standardiser, (standardiser @ moments)[None])[0]

        steps = np.full(len(self._estimate), _STEP)
        steps[: self.p] *= np.sqrt(self.solution.variance)
        hessian = central_differences(gradient, self._estimate, steps)
        return -(hessian + hessian.T) / 2
