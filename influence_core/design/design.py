"""The matrices of a model, and the rows they came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.coding import Coding
from influence_core.design.values import Factor, Value
from influence_core.formula import Formula
from influence_core.formula.syntax import Node
from influence_core.tables.description import SavedFit


@dataclass(frozen=True)
class Grouping:
    """A partition of the rows. Every label is in use."""

    name: str  # as in the formula: "school", "batch:cask"
    codes: Ints  # (n,) positions in labels
    labels: tuple[str, ...]

    def take(self, keep: Mask) -> "Grouping":
        used, codes = np.unique(self.codes[keep], return_inverse=True)
        return Grouping(self.name, codes, tuple(self.labels[code] for code in used))

    def parents(self, outer: "Grouping") -> Ints | None:
        """The group of `outer` that holds each of these groups, or None if they are not nested."""
        parents = np.zeros(len(self.labels), dtype=np.intp)
        parents[self.codes] = outer.codes
        return parents if np.array_equal(parents[self.codes], outer.codes) else None


@dataclass(frozen=True)
class RandomTerm:
    """One `(columns | grouping)` with a free covariance matrix; `||` gives several terms."""

    grouping: Grouping
    names: tuple[str, ...]
    z: Floats  # (n, k)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """Variances and covariances in the order of `np.triu_indices(k)`, as lme4 lists them."""
        names = ["Intercept" if name == "(Intercept)" else name for name in self.names]
        group = self.grouping.name
        return tuple(
            f"var({names[i]} | {group})" if i == j else f"cov({names[i]}, {names[j]} | {group})"
            for i, j in zip(*np.triu_indices(len(names)), strict=True)
        )


@dataclass(frozen=True)
class Submodel:
    """The columns of a one-sided formula, such as that of the dispersion."""

    names: tuple[str, ...]
    x: Floats  # (n, a) full column rank when built
    sources: tuple[str, ...] = ()  # the columns of the data that it reads

    def take(self, keep: Mask) -> "Submodel":
        return replace(self, x=self.x[keep])


@dataclass(frozen=True)
class Correlation:
    """How the residuals of each group are correlated. No time repeats within a group."""

    kind: str  # "ar1", "car1", "cs" or "us"
    grouping: Grouping
    time: str  # its name; "" for "cs"
    times: Floats  # (n,) for "us", positions in `visits`; for "cs", zeros
    visits: tuple[str, ...] = ()  # for "us"; after `take`, some may be out of use

    def take(self, keep: Mask) -> "Correlation":
        return replace(self, grouping=self.grouping.take(keep), times=self.times[keep])


@dataclass(frozen=True)
class Recipe:
    """What it takes to compute a design's columns again from changed covariates."""

    formula: Formula
    learned: dict[Node, Any]  # centres, spreads and polynomial bases of the full data
    factors: dict[Node, Factor]  # (n,) each, with the levels of the full data
    # Where a factor's random slopes are coded otherwise than its fixed effects.
    slope_codings: dict[Node, Coding | None] = field(default_factory=dict)
    unsettled: tuple[str, ...] = ()  # factors whose stored contrasts await the user's choice
    columns: tuple[str, ...] = ()  # of the fixed effects, before any what-if

    def for_slopes(self, values: Mapping[Node, Value]) -> dict[Node, Value]:
        codings = self.slope_codings.items()
        return {**values, **{node: replace(self.factors[node], coding=c) for node, c in codings}}

    def take(self, keep: Mask) -> "Recipe":
        return replace(self, factors={node: f.take(keep) for node, f in self.factors.items()})


@dataclass(frozen=True)
class Design:
    """n rows in use, in the order of the file."""

    formula: str
    data: pd.DataFrame  # all columns of the rows in use
    rows: Ints  # (n,) position among the file's data rows, from 1
    response: str
    y: Floats  # (n,) for a binomial response, the successes
    trials: Floats | None  # (n,) binomial only
    x: Floats  # (n, p) full column rank when built; NaN only where missing predictors are kept
    x_names: tuple[str, ...]
    terms: tuple[RandomTerm, ...]  # most groups first, as in lme4
    offset: Floats  # (n,)
    weights: Floats  # (n,) positive
    levels: tuple[str, ...]  # grouping factors in the order of the formula
    dropped: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # incomplete rows
    dropped_for: dict[str, int] = field(default_factory=dict)  # their count, by what they have
    # After rows are set aside: effects that can no longer be estimated, and coefficients whose
    # meaning has changed with that.
    lost: tuple[str, ...] = ()
    redefined: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # how the data were understood; they need no action
    recipe: Recipe | None = field(default=None, repr=False)
    dispersion: Submodel | None = None
    zero_inflation: Submodel | None = None
    level1: Submodel | None = None
    correlation: Correlation | None = None
    known_variance: Floats | None = None  # (n,) positive
    # Of an ordinal response: the label for each value of y. Its thresholds stand for the intercept.
    categories: dict[float, str] = field(default_factory=dict)
    saved: SavedFit | None = None  # R's fit of this very model to these rows

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def groupings(self) -> dict[str, Grouping]:
        """Those of the random terms, and that of the correlation."""
        found = {term.grouping.name: term.grouping for term in self.terms}
        if self.correlation:
            found.setdefault(self.correlation.grouping.name, self.correlation.grouping)
        return {name: found[name] for name in self.levels if name in found}

    def identifying(self, x: Floats) -> Floats:
        """Rows of `x` in a form whose rank says what they can estimate.

        Thresholds absorb any constant, so in an ordinal model only differences between rows count.
        """
        return x - x[:1] if self.categories else x

    def take(self, keep: Mask) -> "Design":
        """The same columns, in the same basis, on fewer rows. `x` may lose rank."""
        groupings = {name: grouping.take(keep) for name, grouping in self.groupings.items()}
        return replace(
            self,
            data=self.data[keep],
            saved=None,
            rows=self.rows[keep],
            y=self.y[keep],
            trials=None if self.trials is None else self.trials[keep],
            x=self.x[keep],
            terms=tuple(
                RandomTerm(groupings[term.grouping.name], term.names, term.z[keep])
                for term in self.terms
            ),
            offset=self.offset[keep],
            weights=self.weights[keep],
            recipe=None if self.recipe is None else self.recipe.take(keep),
            dispersion=self.dispersion and self.dispersion.take(keep),
            zero_inflation=self.zero_inflation and self.zero_inflation.take(keep),
            level1=self.level1 and self.level1.take(keep),
            correlation=self.correlation and self.correlation.take(keep),
            known_variance=None if self.known_variance is None else self.known_variance[keep],
        )
