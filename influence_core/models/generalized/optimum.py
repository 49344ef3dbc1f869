"""The likelihood at its maximum: its information, and the linear model that approximates it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.errors import ModelError
from influence_core.models.generalized.exact_rows import exact_fit_warning
from influence_core.models.generalized.fitting import Solution
from influence_core.models.generalized.problem import Problem
from influence_core.models.likelihood.integral import Mode
from influence_core.models.likelihood.laplace import PenalizedLeastSquares
from influence_core.models.likelihood.marginal import Marginal, joined
from influence_core.numerics.batched import dot, symmetric
from influence_core.numerics.bfgs import Objective
from influence_core.numerics.block_cholesky import SelectedInverse, factorise
from influence_core.numerics.differences import CENTRAL_STEP, central_differences

_LONGEST = 0.2  # on the link scale
_FLAT = 1e-4  # information about an entry of Λ, which is on the link scale


@dataclass(frozen=True)
class Working:
    """The rows in the linear model at the mode, whose covariance is V = W⁻¹ + ZDZ′."""

    leverage: Floats  # (n,) P_ii / V^ii
    total_leverage: Floats  # (n,)
    residual: Floats  # (n,) r_i / √Q_ii
    pearson: Floats  # (n,) given the predicted effects


class Optimum:
    def __init__(self, problem: Problem, solution: Solution) -> None:
        self.problem, self.solution, self.parameters = problem, solution, solution.parameters
        self.own = problem.coordinates.own(self.parameters)  # the family's working values
        self.family = problem.family.placed(self.own)
        rows = problem.predictor
        self.eta = rows.offset + rows.x @ self.parameters[: problem.p]
        self.loadings = rows.z @ problem.coordinates.factor(self.parameters)
        self.value, self.effects = problem.at_peak(solution.points, self.parameters)
        if not np.isfinite(self.value):
            cause = exact_fit_warning(problem, self.parameters) or (
                "Check the offset, which must be on the scale of the link, and extreme predictors."
                if problem.design.offset.any()
                else "Check the response and the predictors for extreme values."
            )
            ended = "the likelihood cannot be computed where it ended"
            raise ModelError(f"The fit did not converge: {ended}. {cause}")

    def objective(self) -> Objective:
        return self.problem.objective(self.solution.points, self.effects)

    def marginal(self) -> Marginal:
        return self.problem.marginal(self.solution.points, self.effects)

    @cached_property
    def mode(self) -> Mode:
        effects = self.effects[self.problem.layout.places]
        return Mode.at(self.family, self.eta, self.loadings, effects)

    @cached_property
    def ranks(self) -> Ints:
        factor = self.problem.coordinates.factor(self.parameters)
        counts = [factor[span, span].any(axis=0).sum() for span in self.problem.layout.columns]
        return np.array(counts, dtype=np.intp)

    @property
    def singular(self) -> bool:
        return bool((self.ranks < self.problem.components.sizes).any())

    @cached_property
    def _information(self) -> Floats:
        """(r, r) observed, in the parameters."""
        marginal, axes, count = self.objective(), self.solution.axes, len(self.parameters)
        # A vague direction of Λ lies in a curved valley, which a long step would leave.
        axes = axes * np.minimum(1, _LONGEST / np.linalg.norm(axes, axis=0))
        moves = CENTRAL_STEP * np.stack([axes.T, -axes.T], axis=1).reshape(2 * count, count)
        nearby = self.parameters + moves
        found = self.problem.gradients(self.solution.points, marginal, nearby, self.mode)
        slopes = (found[::2] - found[1::2]).T / (2 * CENTRAL_STEP)
        back = np.linalg.inv(axes)
        return -back.T @ symmetric(axes.T @ slopes) @ back

    @cached_property
    def axes(self) -> Floats:
        """(r, s), which whitens β and Λ apart. Directions of Λ without information are left out."""
        p, information = self.problem.p, np.nan_to_num(self._information)
        values, vectors = np.linalg.eigh(information[:p, :p])
        fixed = vectors / np.sqrt(np.maximum(np.abs(values), 1e-300))
        values, vectors = np.linalg.eigh(information[p:, p:])
        return joined([fixed, vectors[:, values > _FLAT] / np.sqrt(values[values > _FLAT])])

    @cached_property
    def flat_axes(self) -> Floats:
        """(r, r − s) the orthonormal directions that `axes` leaves out."""
        return np.linalg.qr(self.axes, mode="complete")[0][:, self.axes.shape[1] :]

    @cached_property
    def information(self) -> Floats:
        """(s, s) along `axes`."""
        return self.axes.T @ self._information @ self.axes

    @cached_property
    def regular(self) -> bool:
        """Whether this is a maximum that second derivatives describe."""
        finite = self.solution.converged and np.isfinite(self.information).all()
        return bool(finite and np.linalg.eigvalsh(self.information).min(initial=1) > 1e-7)

    @cached_property
    def covariance(self) -> Floats:
        """(r, r). Short of a maximum, it ignores the dependence between β and Λ."""
        axes = self.axes
        return axes @ np.linalg.solve(self.information, axes.T) if self.regular else axes @ axes.T

    @cached_property
    def variance_slopes(self) -> Floats:
        """(R, r) the derivatives of the working effects' variances and covariances."""
        count = len(self.parameters)
        if not self.problem.theta_names:
            return np.empty((0, count))
        # They are quadratic in Λ, so there any step is exact. In β they are linear, and the
        # thresholds would lose digits to a predictor that is far from zero.
        point = np.where(np.arange(count) < self.problem.p, 0, self.parameters)
        steps = np.append(np.ones(count - len(self.own)), np.full(len(self.own), 1e-5))
        up, down = (
            self.problem.variances(point + np.diag(steps)),
            self.problem.variances(point - np.diag(steps)),
        )
        return (up - down).T / (2 * steps)

    @cached_property
    def variance_covariance(self) -> Floats:
        """(R, R) of their estimates, by the delta method."""
        return self.variance_slopes @ self.covariance @ self.variance_slopes.T

    @cached_property
    def variance_metric(self) -> Floats:
        """(R, R) the inverse of that; where it has none, tr(V⁻¹A_j V⁻¹A_k) / 2."""
        inside = not self.singular and self.own[self.problem.bounded].all()
        if inside and self.axes.shape[1] == len(self.parameters):
            return np.linalg.inv(self.variance_covariance)
        own = self._own_metric()
        return joined([self._effects_metric(), own]) if self.problem.design.terms else own

    @cached_property
    def run_off(self) -> Floats:
        """(r, f) the flat directions among the family's unbounded parameters."""
        if self.problem.bounded.all():
            return np.empty((len(self.parameters), 0))
        problem, flat = self.problem, self.flat_axes.copy()
        free = np.append(np.zeros(len(flat) - len(self.own), dtype=bool), ~problem.bounded)
        flat[~free] = 0
        vectors, sizes, _ = np.linalg.svd(flat, full_matrices=False)
        return vectors[:, sizes > 0.5]

    def _own_metric(self) -> Floats:
        """The inverse covariance of what is determined; at zero, the sum of the squared scores."""
        problem, first = self.problem, self.problem.components.dimension
        at_zero = ~problem.unbounded_theta & (problem.variances(self.parameters) == 0)
        at_zero, covariance = at_zero[first:], self.variance_covariance[first:, first:]
        held = np.hstack(
            [np.eye(len(at_zero))[:, at_zero], self.variance_slopes[first:] @ self.run_off]
        )
        rest = np.linalg.qr(held, mode="complete")[0][:, held.shape[1] :]
        metric = rest @ np.linalg.pinv(rest.T @ covariance @ rest, hermitian=True) @ rest.T
        slopes, place = self.family.value_slopes(self.mode.eta), 0
        for part, slope in zip(self.family.parts, slopes, strict=False):
            if part.bounded and at_zero[place]:
                metric[place, place] = problem.design.weights @ slope**2
            place += len(part.names)
        return metric

    def _effects_metric(self) -> Floats:
        problem, components = self.problem, self.problem.components
        structure = problem.layout.structure(problem.predictor.z)
        cross = structure.cross(np.zeros((problem.design.n, 1)), self.curvature)

        def traces(variances: Floats) -> Floats:
            posterior = SelectedInverse(
                factorise(structure, cross, components.matrices(variances[None]))
            )
            terms = range(len(structure.terms))
            sums = [structure.term_blocks(posterior.information, t)[0].sum(axis=0) for t in terms]
            return components.gradient([symmetric(total) for total in sums])

        here = problem.variances(self.parameters)[: components.dimension]
        steps = np.full(len(here), 1e-4 / np.abs(traces(here)).max())
        return -symmetric(central_differences(traces, here, steps)) / 2

    @cached_property
    def curvature(self) -> Floats:
        return np.maximum(
            self.problem.design.weights * self.family.information(self.mode.eta), 1e-300
        )

    @cached_property
    def working(self) -> Working:
        problem, curvature = self.problem, self.curvature
        x, score = problem.predictor.x, problem.design.weights * self.mode.score
        pls = PenalizedLeastSquares(
            problem.layout, self.loadings, curvature, np.column_stack([x, score])
        )
        left = x.copy()  # W⁻¹V⁻¹X: what the random effects leave of X
        for loading, places in zip(self.loadings.T, problem.layout.places.T, strict=True):
            left -= loading[:, None] * pls.effects[places, :-1]
        own = 1 - curvature * pls.spread
        inverse = np.linalg.inv(x.T @ (left * curvature[:, None]))
        leverage = curvature * dot(left @ inverse, left) / own
        rest = own * (1 - leverage)
        pearson = score / np.sqrt(curvature)
        # A row with a coefficient of its own has no residual to standardize.
        residual = pearson / np.sqrt(np.where((leverage < 1 - 1e-9) & (rest > 0), rest, np.nan))
        return Working(leverage, 1 - rest, residual, pearson)
