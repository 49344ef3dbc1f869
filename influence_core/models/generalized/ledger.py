"""Collects the estimates without each unit, and turns them into measures."""

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.models.effects.stacks import quadratic
from influence_core.models.estimable import estimable_distance
from influence_core.models.generalized.optimum import Optimum
from influence_core.models.generalized.steps import Steps
from influence_core.models.results import Depth
from influence_core.models.statuses import OFF_BOUNDARY, ON_BOUNDARY, Statuses

_ZERO = 1e-9  # a variance on the link scale
_COLUMNS = {
    "cook_beta_type1": Depth.QUICK,
    "cook_beta_type2": Depth.APPROXIMATE,
    "cook_theta_type1": Depth.APPROXIMATE,
    "cook_theta_type2": Depth.APPROXIMATE,
    "cook_beta_actual": Depth.EXACT,
    "cook_theta_actual": Depth.EXACT,
    "mdffits": Depth.EXACT,
    "covratio": Depth.EXACT,
    "covtrace": Depth.EXACT,
    "likelihood_distance": Depth.EXACT,
}


class Ledger:
    """Parameters are in the full fit's working coordinates. Only those of the depth are kept."""

    def __init__(self, optimum: Optimum, count: int, depth: Depth) -> None:
        self.optimum, self.problem, self.depth = optimum, optimum.problem, depth
        p = self.problem.p
        self._values = {key: np.full(count, np.nan) for key in _COLUMNS}
        self.beta, self.errors = np.full((2, count, len(self.problem.design.x_names)), np.nan)
        self.theta = np.full((count, self.problem.cone.dimension), np.nan)
        self.precision = np.linalg.inv(optimum.covariance[:p, :p])
        self._variances = self.problem.variances(optimum.parameters)
        self.statuses = Statuses(count)
        self.note = self.statuses.note

    @property
    def measures(self) -> dict[str, Floats]:
        return {
            key: values
            for key, values in self._values.items()
            if _COLUMNS[key] <= self.depth and (self.problem.design.terms or "theta" not in key)
        }

    def withhold_steps(self, which: Ints) -> None:
        """Blank types I and II."""
        for key, values in self._values.items():
            if "type" in key:
                values[which] = np.nan

    def steps(self, steps: Steps) -> None:
        """The variances move along the tangent of Λ's step, as a step in θ itself would."""
        optimum, p, axes = self.optimum, self.problem.p, self.optimum.axes
        for version, step in (("type1", steps.separate), ("type2", steps.joint)):
            move = step @ axes.T
            change = move @ optimum.variance_slopes.T
            self._distances(steps.which, version, move[:, :p], change)
        if self.depth is Depth.QUICK:
            move, change = steps.separate @ axes.T, 0 * change
        if self.depth is not Depth.EXACT:
            covariance = axes[:p] @ steps.covariance @ axes[:p].T
            self._estimates(steps.which, move[:, :p], covariance, self._variances + change)

    def exact(self, which: Ints, parameters: Floats, covariance: Floats, drop: Floats) -> None:
        """(B, p, p) is the covariance of β, and `drop` the fall in the full log-likelihood."""
        p, values = self.problem.p, self._values
        move, variances = (
            (parameters - self.optimum.parameters)[:, :p],
            self._boundary(which, parameters),
        )
        self._distances(which, "actual", move, variances - self._variances)
        self._estimates(which, move, covariance, variances)
        values["likelihood_distance"][which] = np.where((drop < 0) & (drop > -1e-6), 0, 2 * drop)
        if p:
            relative = covariance @ self.precision
            values["mdffits"][which] = quadratic(np.linalg.inv(covariance), move) / p
            values["covratio"][which] = np.linalg.det(relative)
            values["covtrace"][which] = np.abs(np.einsum("uii->u", relative) - p)

    def remaining(self, unit: int, version: str, step: Floats, determined: Floats) -> None:
        """A type's distance on what remains estimable, from its step along the optimum's axes."""
        move = self.optimum.axes[: self.problem.p] @ step
        self.beta_distance(unit, version, estimable_distance(move, self.precision, determined))

    def beta_distance(self, unit: int, version: str, distance: float) -> None:
        self._values[f"cook_beta_{version}"][unit] = distance

    def variances_alone(self, which: Ints, parameters: Floats) -> None:
        """For a unit without which some coefficient is lost."""
        change = self._boundary(which, parameters) - self._variances
        self._values["cook_theta_actual"][which] = quadratic(self.optimum.variance_metric, change)

    def _boundary(self, which: Ints, parameters: Floats) -> Floats:
        """The (B, R) variances, after noting the units that change the rank of a term."""
        blocks = self.problem.blocks(parameters)
        ranks = np.empty((len(which), len(blocks)), dtype=np.intp)
        for t, block in enumerate(blocks):
            ranks[:, t] = (np.linalg.eigvalsh(block) > _ZERO).sum(axis=1)
            block[ranks[:, t] == 0] = 0
        fewer = (ranks < self.optimum.ranks).any(axis=1)
        self.note(which[fewer], ON_BOUNDARY)
        self.note(which[~fewer & (ranks > self.optimum.ranks).any(axis=1)], OFF_BOUNDARY)
        return self.problem.cone.vector(blocks) if blocks else np.empty((len(which), 0))

    def _distances(self, which: Ints, version: str, move: Floats, change: Floats) -> None:
        values, metric = self._values, self.optimum.variance_metric
        values[f"cook_beta_{version}"][which] = quadratic(self.precision, move)
        values[f"cook_theta_{version}"][which] = quadratic(metric, change)

    def _estimates(self, which: Ints, move: Floats, covariance: Floats, variances: Floats) -> None:
        x_map = self.problem.coordinates.x_map
        self.beta[which] = (self.optimum.parameters[: self.problem.p] + move) @ x_map.T
        self.errors[which] = np.sqrt(np.einsum("uij,ij->ui", x_map @ covariance, x_map))
        self.theta[which] = variances @ self.problem.to_design.T
