"""The estimates without each unit, and the measures that follow from them in any model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.deletion.outcome import Deletion, Depth
from influence_core.deletion.statuses import (
    OFF_BOUNDARY,
    ON_BOUNDARY,
    OTHER_BOUNDARY,
    Status,
    Statuses,
)
from influence_core.design.design import RandomTerm
from influence_core.design.units import Units
from influence_core.numerics.batched import dot, product, quadratic

# An array whose first axis is the units, or a dictionary by unit. Both are changed in place.
ByUnitValues: TypeAlias = np.ndarray | dict[int, Any]

# The depth at which each measure of a mixed model is first known.
MIXED_MEASURES = {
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
_COVARIANCE_CELLS = 2_000_000  # the most that are kept, for tests of several coefficients


@dataclass(frozen=True)
class FullFit:
    """What deletions are measured against, in p well-conditioned coordinates δ for β."""

    beta: Floats  # (P,)
    transform: Floats  # (P, p) β moves by transform @ δ
    precision: Floats  # (p, p) C⁻¹
    theta_count: int
    ranks: Ints | None = None  # of each term's covariance matrix
    terms: tuple[RandomTerm, ...] = ()  # `ranks` may have further entries, for the residuals


class HeldContrasts:
    """K contrasts l′β without each of U units, with θ held at the full fit's."""

    def __init__(self, full: FullFit, count: int, contrasts: Floats) -> None:
        self.rows = contrasts @ full.transform  # (K, p) in the coordinates δ
        self.full_variances = dot(np.linalg.solve(full.precision, self.rows.T).T, self.rows)
        self.moves, self.variances = np.full((2, count, len(contrasts)), np.nan)


class DeletionResults:
    """Routes write here, B units at a time. A deeper entry replaces the estimates before it."""

    def __init__(
        self, full: FullFit, units: Units, depth: Depth, measures: Mapping[str, Depth]
    ) -> None:
        """Of the measures that are recorded, only those in `measures` up to `depth` are kept."""
        self.full, self.units, self.depth, count = full, units, depth, len(units)
        self.measures = {k: np.full(count, np.nan) for k, at in measures.items() if at <= depth}
        self.beta, self.errors = np.full((2, count, len(full.beta)), np.nan)
        shape = (count, len(full.beta), len(full.beta))
        wanted = depth is Depth.EXACT and np.prod(shape) <= _COVARIANCE_CELLS
        self.covariance = np.full(shape, np.nan) if wanted else None
        self.moves = np.full((count, len(full.precision)), np.nan)
        self.theta = np.full((count, full.theta_count), np.nan)
        self.loglik = np.full(count, np.nan)
        # By unit that loses a coefficient: (r, p), whose rows span what remains estimable.
        self.determined: dict[int, Floats] = {}
        self.statuses = Statuses(count)
        self.note = self.statuses.note
        self.held: HeldContrasts | None = None  # set by a caller that wants them

    def by_unit(self) -> list[ByUnitValues]:
        """All that routes write here, but for the statuses."""
        kept = [] if self.covariance is None else [self.covariance]
        estimates = self.beta, self.errors, self.moves, self.theta, self.loglik
        return [*self.measures.values(), *estimates, *kept, self.determined]

    def record(self, which: Ints, **values: Floats | float) -> None:
        for key in values.keys() & self.measures.keys():
            self.measures[key][which] = values[key]

    def record_distance(self, which: Ints, version: str, move: Floats) -> None:
        """Cook's distance d′C⁻¹d for (B, p) moves, on what remains estimable."""
        distances = quadratic(self.full.precision, move)
        for place in np.flatnonzero(np.isin(which, list(self.determined))):
            span = self.determined[int(which[place])]
            distances[place] = estimable_distance(move[place], self.full.precision, span)
        self.record(which, **{f"cook_beta_{version}": distances})

    def record_held(self, which: Ints, move: Floats, covariance: Floats) -> None:
        """Type I, from (B, p) moves and their (B, p, p) covariance with θ held."""
        self.record_distance(which, "type1", move)
        if held := self.held:
            held.moves[which] = move @ held.rows.T
            held.variances[which] = dot(product(held.rows, covariance), held.rows)

    def record_estimates(
        self, which: Ints, move: Floats, covariance: Floats | None, theta: Floats | None
    ) -> None:
        """(B, p) moves, their (B, p, p) covariance and (B, R) θ. None leaves a part as it is."""
        transform = self.full.transform
        self.moves[which], self.beta[which] = move, self.full.beta + move @ transform.T
        if covariance is not None:
            self.errors[which] = np.sqrt(dot(product(transform, covariance), transform))
        if theta is not None:
            self.theta[which] = theta

    def record_exact(
        self,
        which: Ints,
        move: Floats,
        covariance: Floats,
        theta: Floats,
        *,
        theta_distance: Floats,
        deviance_rise: Floats,
        precision: Floats | None = None,
    ) -> None:
        """`deviance_rise` is the full data's, and `precision` the inverse of `covariance`."""
        self.record_distance(which, "actual", move)
        self.record_estimates(which, move, covariance, theta)
        if self.covariance is not None:
            transform = self.full.transform
            self.covariance[which] = product(product(transform, covariance), transform.T)
        rise = np.where((deviance_rise < 0) & (deviance_rise > -2e-6), 0, deviance_rise)
        self.record(which, cook_theta_actual=theta_distance, likelihood_distance=rise)
        if (p := move.shape[1]) and "mdffits" in self.measures:
            relative = product(covariance, self.full.precision)
            precision = np.linalg.inv(covariance) if precision is None else precision
            with np.errstate(invalid="ignore"):
                self.record(
                    which,
                    mdffits=quadratic(precision, move) / p,
                    covratio=np.linalg.det(relative),
                    covtrace=np.abs(np.einsum("uii->u", relative) - p),
                )

    def record_ranks(self, which: Ints, ranks: Ints) -> None:
        """Note the units whose (B, terms) covariance ranks differ from the full fit's."""
        assert self.full.ranks is not None
        fewer = (ranks < self.full.ranks).any(axis=1)
        sizes = [len(term.names) for term in self.full.terms]
        was_regular = (self.full.ranks[: len(sizes)] == sizes).all()
        singular = was_regular & (ranks[:, : len(sizes)] < sizes).any(axis=1)
        self.note(which[singular], ON_BOUNDARY)
        self.note(which[fewer & ~singular], OTHER_BOUNDARY)
        self.note(which[~fewer & (ranks > self.full.ranks).any(axis=1)], OFF_BOUNDARY)

    def blank(self, which: Ints, parts: Iterable[str]) -> None:
        """Withdraw the measures whose names hold any of these parts."""
        self.record(which, **{k: np.nan for part in parts for k in self.measures if part in k})

    def withhold(self, which: Ints, *statuses: Status) -> None:
        """Leave no approximation standing where the exact estimates were asked for."""
        for values in (self.beta, self.errors, self.moves, self.theta, self.loglik):
            values[which] = np.nan
        self.note(which, *statuses)

    def outcome(self, further: Mapping[str, Floats]) -> Deletion:
        """With the `further` measures, which are the model's own, before the shared ones."""
        noted, measures = self.statuses, {**further, **self.measures}
        estimates = self.beta, self.errors, self.theta
        exact: dict[str, Any] = {"covariance": self.covariance, "loglik": self.loglik}
        return Deletion(measures, noted.texts, *estimates, noted.concerns, **exact)


def estimable_distance(move: Floats, precision: Floats, determined: Floats) -> float:
    """The least d′C⁻¹d among the moves that fit the remaining rows as `move` does.

    The rows of `determined`, (r, p), span the estimable combinations. `precision` is C⁻¹.
    """
    if not len(determined):
        return np.nan
    span = np.linalg.qr(determined.T)[0]
    seen = move @ span
    return float(seen @ np.linalg.solve(span.T @ np.linalg.solve(precision, span), seen))
