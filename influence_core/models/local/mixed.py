"""Which schemes a mixed model offers, and what each does to its rows and random effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from influence_core.arrays import Floats, Ints
from influence_core.design import (
    covariate_derivative,
    covariate_values,
    covariates,
    shift_covariate,
)
from influence_core.design.design import Design
from influence_core.design.units import ROW, Units
from influence_core.models.likelihood.laplace import Layout
from influence_core.models.likelihood.marginal import Coordinates, Marginal, Predictor
from influence_core.models.local.surface import PerturbationScheme

_OUTSIDE = 1e-6  # relative size at which a scaled effect has left the range of its covariance
BOUNDARY_NOTE = (
    "The fit is singular, so local influence holds the variances that are zero, and the "
    "correlations that are ±1, where they are."
)


@dataclass(frozen=True)
class Mixed:
    """A mixed model at its maximum likelihood. Only the first `rank` columns of Λ are not zero."""

    design: Design
    layout: Layout
    marginal: Marginal  # its free parameters are those that the boundary does not hold
    estimate: Floats
    ranks: Sequence[int]  # by term

    @property
    def coordinates(self) -> Coordinates:
        return self.marginal.coordinates

    @cached_property
    def factor(self) -> Floats:
        return self.coordinates.factor(self.estimate)

    @property
    def notes(self) -> tuple[str, ...]:
        singular = any(
            rank < k for rank, (_, k) in zip(self.ranks, self.layout.shapes, strict=True)
        )
        return (BOUNDARY_NOTE,) if singular else ()

    def selector(self, t: int, target: str) -> Floats:
        """(k, k) E, which picks one of a term's effects, or all, out of its working effects."""
        names, span = self.design.terms[t].names, self.layout.columns[t]
        if not target or names == (target,):
            return np.eye(len(names))
        z_map = self.coordinates.z_map[span, span]
        return np.linalg.solve(z_map, z_map * np.array([[name == target] for name in names]))

    def standard_selector(self, t: int, target: str) -> Floats | None:
        """The same on the standardised effects, or None if scaling leaves their range."""
        span = self.layout.columns[t]
        factor = self.factor[span, span][:, : self.ranks[t]]
        image = self.selector(t, target) @ factor
        selector = np.linalg.lstsq(factor, image)[0]
        error = np.linalg.norm(factor @ selector - image)
        return selector if error <= _OUTSIDE * np.linalg.norm(image) else None


def mixed_offers(mixed: Mixed) -> tuple[PerturbationScheme, ...]:
    """The schemes that do not depend on the distribution of the response."""
    design = mixed.design
    effects = dict.fromkeys(name for term in design.terms for name in term.names)
    columns = [name for name in covariates(design) if np.ptp(covariate_values(design, name)) > 0]
    no_covariate = PerturbationScheme(
        "covariate", reason="The model has no numeric predictor to perturb."
    )
    return (
        *(_variance_offer(mixed, target) for target in ("", *effects)),
        PerturbationScheme("case_weight", (*design.groupings, ROW), any_level=True),
        *(
            [PerturbationScheme("covariate", (ROW,), column) for column in columns]
            or [no_covariate]
        ),
    )


def _variance_offer(mixed: Mixed, target: str) -> PerturbationScheme:
    terms = mixed.design.terms
    reason = "The model has no random effects whose variance could be perturbed."
    usable = set()
    for t, term in enumerate(terms):
        if target and target not in term.names:
            continue
        selector = mixed.standard_selector(t, target)
        if selector is None:
            reason = (
                "The fit is singular, and this effect is perfectly correlated with others, so "
                "its variance cannot change alone. Perturb all the random effects together."
            )
        elif np.abs(selector).max(initial=0) > _OUTSIDE:
            usable.add(term.grouping.name)
        else:
            reason = "This variance is estimated as zero, so there is nothing to perturb."
    levels = tuple(level for level in mixed.design.groupings if level in usable)
    return PerturbationScheme("random_variance", levels, target, "" if levels else reason)


@dataclass(frozen=True)
class Perturbation:
    """One scheme on one model's units."""

    mixed: Mixed
    offer: PerturbationScheme
    units: Units

    @property
    def kind(self) -> str:
        return self.offer.kind

    @cached_property
    def row_units(self) -> Ints:
        """(n,) each row's unit; rows in none count as unit U."""
        return np.where(self.units.codes < 0, len(self.units), self.units.codes)

    @cached_property
    def owners(self) -> dict[int, Ints]:
        """By term whose effects the scheme touches: (G,) the unit that holds each group."""
        owners = {}
        for t, term in enumerate(self.mixed.design.terms):
            grouping, target = term.grouping, self.offer.target
            if self.kind == "random_variance":
                if grouping.name == self.units.level and (not target or target in term.names):
                    owners[t] = np.arange(len(self.units))
            elif self.kind == "case_weight":
                holders = np.zeros(len(grouping.labels), dtype=np.intp)
                holders[grouping.codes] = self.row_units
                if np.array_equal(holders[grouping.codes], self.row_units):
                    owners[t] = holders
        return owners

    def multipliers(self, omega: Floats) -> Floats:
        """(U + 1,) the weights 1 + ω, and 1 for what is in no unit."""
        return np.append(1 + omega, 1.0)

    def row_multipliers(self, omega: Floats) -> Floats:
        """(n,) what multiplies each row's weight."""
        if self.kind in ("case_weight", "error_variance"):
            return self.multipliers(omega)[self.row_units]
        return np.ones(len(self.row_units))

    def total(self, values: Floats, owners: Ints | None = None) -> Floats:
        """Sum the rows of `values` by unit; by default they are the design's rows."""
        if owners is None and self.units.level == ROW:
            return values
        owners = self.row_units if owners is None else owners
        count = len(owners)
        shape = (len(self.units) + 1, count)
        return (csc_array((np.ones(count), owners, np.arange(count + 1)), shape) @ values)[:-1]

    @cached_property
    def slope(self) -> Predictor:
        """∂/∂ω of each row's predictor. Raising a response is the same as lowering its offset."""
        design, rows = self.mixed.design, self.mixed.marginal.predictor
        if self.kind == "response":
            offset = np.full(design.n, -design.y.std(ddof=1) / self.mixed.coordinates.unit)
            return Predictor(np.zeros(rows.x.shape), np.zeros(rows.z.shape), offset)
        found, scale = covariate_derivative(design, self.offer.target), self._covariate_scale
        return self.mixed.coordinates.working(
            scale * found.x, [scale * z for z in found.z], scale * found.offset
        )

    def predictor(self, omega: Floats) -> Predictor:
        """The rows with their responses or their covariate shifted, if the scheme does that."""
        design, rows = self.mixed.design, self.mixed.marginal.predictor
        if self.kind == "response":
            return Predictor(rows.x, rows.z, rows.offset + omega * self.slope.offset)
        if self.kind != "covariate":
            return rows
        moved = shift_covariate(design, self.offer.target, omega * self._covariate_scale)
        z = [new.z - old.z for new, old in zip(moved.terms, design.terms, strict=True)]
        return rows + self.mixed.coordinates.working(
            moved.x - design.x, z, moved.offset - design.offset
        )

    @cached_property
    def _covariate_scale(self) -> float:
        return float(covariate_values(self.mixed.design, self.offer.target).std(ddof=1))
