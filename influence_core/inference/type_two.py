"""Type II hypotheses: a term after all the others, except those that contain it.

The hypothesis is the part of the term's coefficients that is uncorrelated with those of the
containing terms. car::Anova takes that correlation from the fit, so its matrix L changes with
every refit. lmerTest, whose Satterthwaite tests car lacks, takes it from least squares.
"""

from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.deletion.driver import in_batches
from influence_core.design.design import Design
from influence_core.design.units import Units
from influence_core.inference import terms
from influence_core.inference.fixed_part import per_design, recipe_of

_CELLS = 2_000_000  # in a batch of triangular factors


@dataclass(frozen=True)
class TypeTwo:
    """Positions among a design's p columns."""

    own: Ints
    containing: Ints
    p: int

    @property
    def involved(self) -> Ints:
        return np.append(self.own, self.containing)

    def by_covariance(self, covariance: Floats) -> Floats:
        """(B, q, p) L for (B, k, k) covariances of the `involved` coefficients; NaN stays NaN."""
        q = len(self.own)
        with np.errstate(all="ignore"):
            scale = np.sqrt(np.einsum("bii->bi", covariance))
            correlation = covariance / scale[:, None] / scale[..., None]
            known = np.isfinite(correlation).all(axis=(1, 2))
            correlation[~known] = np.eye(len(self.involved))
            shares = correlation[:, :q, q:] @ np.linalg.pinv(correlation[:, q:, q:], hermitian=True)
            shares *= scale[:, :q, None] / scale[:, None, q:]
        matrix = np.zeros((len(covariance), q, self.p))
        matrix[:, np.arange(q), self.own] = 1
        matrix[..., self.containing] = np.where(known[:, None, None], -shares, np.nan)
        return matrix

    def by_least_squares(self, design: Design, units: Units | None = None) -> Floats:
        """(1, q, p) L in lmerTest's basis, or (U, q, p) without each unit."""
        others = np.setdiff1d(np.arange(self.p), self.involved)
        order = np.append(others, self.involved)
        x, own = design.x[:, order], slice(len(others), len(others) + len(self.own))
        if units is None or len(self.involved) == 1:
            rows = terms.sequential(x)[None, own]
        else:
            batches = in_batches(np.arange(len(units)), _CELLS // self.p**2)
            rows = np.vstack([terms.sequential_without(x, units.take(b))[:, own] for b in batches])
        return rows[..., np.argsort(order)]


@per_design
def type_two(design: Design, position: int) -> TypeTwo:
    """Of the term at this position. As in car, a covariate too makes a containing term."""
    fixed, columns = recipe_of(design).formula.fixed.terms, terms.column_terms(design)
    above = [j for j, other in enumerate(fixed) if set(fixed[position]) < set(other)]
    own, containing = columns == position, np.isin(columns, above)
    return TypeTwo(np.flatnonzero(own), np.flatnonzero(containing), len(columns))


def usual_type(design: Design) -> str:
    """The terms of a saved glmer or glmmTMB fit are tested by car::Anova, which takes type II."""
    package, call = (design.saved.package, design.saved.call) if design.saved else ("", "")
    is_glmer = package == "lme4" and call.startswith("glmer")
    return "II" if is_glmer or package == "glmmTMB" else "III"
