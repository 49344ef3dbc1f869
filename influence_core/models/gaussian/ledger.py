"""Collects what the routes find without each unit, and turns it into measures."""

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.design.units import Units
from influence_core.models.effects.stacks import quadratic
from influence_core.models.estimable import estimable_distance
from influence_core.models.gaussian.expansion import Updates
from influence_core.models.gaussian.likelihood import Profile
from influence_core.models.gaussian.optimum import Optimum
from influence_core.models.results import Depth
from influence_core.models.statuses import OFF_BOUNDARY, ON_BOUNDARY, Status, Statuses

_COLUMNS = {
    Depth.QUICK: ("cook_beta_type1",),
    Depth.APPROXIMATE: ("cook_beta_type2", "cook_theta_type1", "cook_theta_type2"),
    Depth.EXACT: (
        "cook_beta_actual",
        "cook_theta_actual",
        "mdffits",
        "covratio",
        "covtrace",
        "likelihood_distance",
    ),
}


class Ledger:
    """Each deeper entry replaces the estimates of the one before. β is a move from the full fit."""

    def __init__(self, optimum: Optimum, units: Units, depth: Depth, rivals: Floats) -> None:
        self.optimum, self.units, self.depth = optimum, units, depth
        self.rivals = rivals  # (peaks, R) the full likelihood's other local maxima
        problem, count = optimum.problem, len(units)
        self.freedom = (problem.freedom - units.sizes).astype(float)
        self.residual_df = (problem.design.n - problem.p - units.sizes).astype(float)
        self.single = bool(np.all(units.sizes == 1))
        self.rows = np.zeros(count, dtype=np.intp)  # each unit's last row
        inside = np.flatnonzero(units.codes >= 0)
        self.rows[units.codes[inside]] = inside

        keys = [key for level, keys in _COLUMNS.items() if level <= depth for key in keys]
        if self.single and depth is Depth.EXACT:
            keys.append("residual_deletion")
        self.measures = {key: np.full(count, np.nan) for key in keys}
        self.beta, self.errors = np.full((2, count, len(problem.design.x_names)), np.nan)
        self.moves = np.full((count, problem.p), np.nan)
        self.theta = np.full((count, problem.cone.dimension + 1), np.nan)
        # By rebuilt unit that loses a coefficient: (r, p), whose rows span what remains estimable.
        self.determined: dict[int, Floats] = {}
        self.statuses = Statuses(count)
        self.note = self.statuses.note

    def _estimate(self, which: Ints, move: Floats, key: str) -> None:
        problem = self.optimum.problem
        self.moves[which] = move
        self.beta[which] = (problem.origin + move) @ problem.basis.transform.T
        self.measures[key][which] = self.optimum.beta_distance(move)
        if len(which) == 1 and (span := self.determined.get(int(which[0]))) is not None:
            precision = self.optimum.profile.information[0] / self.optimum.variance
            self.measures[key][which] = estimable_distance(move[0], precision, span)

    def _errors(self, which: Ints, covariance: Floats) -> None:
        transform = self.optimum.problem.basis.transform
        self.errors[which] = np.sqrt(np.einsum("uij,ij->ui", transform @ covariance, transform))

    def quick(self, which: Ints, beta: Floats, rss: Floats, inverse: Floats) -> None:
        """With φ held fixed and σ² estimated again."""
        variance = rss / self.freedom[which]
        self._estimate(which, beta, "cook_beta_type1")
        self._errors(which, inverse * variance[:, None, None])
        phi = np.broadcast_to(self.optimum.phi, (len(which), len(self.optimum.phi)))
        self.theta[which] = self.optimum.theta(phi, variance)

    def approximate(self, which: Ints, updates: Updates) -> None:
        optimum = self.optimum
        self._estimate(which, updates.beta2, "cook_beta_type2")
        self.measures["cook_theta_type1"][which] = optimum.theta_distance(updates.theta1)
        self.measures["cook_theta_type2"][which] = optimum.theta_distance(updates.theta2)
        if self.depth is Depth.APPROXIMATE:
            ratio = 1 + updates.theta2[:, :1]
            phi = optimum.phi + updates.theta2[:, 1:] @ optimum.coordinates.axes.T / ratio
            self.theta[which] = optimum.theta(phi, optimum.variance * ratio[:, 0])

    def exact(self, which: Ints, phi: Floats, without: Profile, full: Profile) -> None:
        """The profiles without each unit, and of the full data, both at the unit's own φ."""
        optimum, p, measures = self.optimum, self.optimum.problem.p, self.measures
        variance = without.rss / self.freedom[which]
        self._estimate(which, without.beta, "cook_beta_actual")
        self._errors(which, without.inverse * variance[:, None, None])
        self.theta[which] = optimum.theta(phi, variance)
        measures["cook_theta_actual"][which] = optimum.theta_distance(
            optimum.theta_move(phi, variance)
        )

        if p:
            measures["mdffits"][which] = quadratic(without.information, without.beta) / variance / p
            relative = without.inverse @ optimum.profile.information[0]
            relative *= (variance / optimum.variance)[:, None, None]
            with np.errstate(invalid="ignore"):
                measures["covratio"][which] = np.linalg.det(relative)
            measures["covtrace"][which] = np.abs(np.einsum("uii->u", relative) - p)
        squares = full.rss
        if not optimum.problem.reml:
            squares = squares + quadratic(full.information, without.beta - full.beta)
        best = optimum.profile.logdet[0] + optimum.problem.freedom
        loss = optimum.deviance(full.logdet, squares, variance) - best
        measures["likelihood_distance"][which] = np.where((loss < 0) & (loss > -1e-6), 0, loss)

    def boundary(self, which: Ints, ranks: Ints) -> None:
        """Note the units whose (U, terms) covariance ranks differ from the full fit's."""
        fewer = (ranks < self.optimum.ranks).any(axis=1)
        self.note(which[fewer], ON_BOUNDARY)
        self.note(which[~fewer & (ranks > self.optimum.ranks).any(axis=1)], OFF_BOUNDARY)

    def residuals(self, which: Ints, residual: Floats, rss: Floats) -> None:
        self.measures["residual_deletion"][which] = residual / np.sqrt(rss / self.freedom[which])

    def withhold(self, which: Ints, status: Status) -> None:
        """Leave no approximation standing where the exact estimates were asked for."""
        for values in (self.beta, self.errors, self.moves, self.theta):
            values[which] = np.nan
        self.note(which, status)
