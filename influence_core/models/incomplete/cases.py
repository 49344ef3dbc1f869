"""The rows in well-scaled coordinates, grouped by which predictors they miss."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.basis import RANK_TOLERANCE, ROUNDING, orthonormal_basis
from influence_core.design.design import Design
from influence_core.errors import ModelError


@dataclass(frozen=True)
class Columns:
    """The d columns of z: a constant if the formula has none, complete x, incomplete x, y."""

    extra: int  # 1 with that constant, which serves only to predict the incomplete columns
    complete: int  # columns before the incomplete ones
    d: int

    @property
    def predictors(self) -> slice:
        return slice(self.extra, self.d - 1)

    @property
    def incomplete(self) -> slice:
        return slice(self.complete, self.d - 1)


@dataclass(frozen=True)
class Cells:
    """Sufficient statistics of c sets of rows, each with one pattern and one of U owners."""

    owners: Ints  # (c,)
    count: int  # U
    missing: Mask  # (c, k)
    sizes: Floats  # (c,)
    products: Floats  # (c, d, d) z′z, with 0 for what is missing

    def take(self, chosen: Mask) -> "Cells":
        """The cells of the chosen owners."""
        keep = chosen[self.owners]
        owners = (np.cumsum(chosen) - 1)[self.owners[keep]]
        return Cells(
            owners, int(chosen.sum()), self.missing[keep], self.sizes[keep], self.products[keep]
        )

    def repeated(self, count: int) -> "Cells":
        """These cells once for each of `count` owners."""
        copies = np.tile(np.arange(len(self.owners)), count)
        owners = np.repeat(np.arange(count), len(self.owners))
        return Cells(owners, count, self.missing[copies], self.sizes[copies], self.products[copies])

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum (c, d, d) values by owner."""
        summed = _indicator(self.owners, self.count) @ values.reshape(len(values), -1)
        return summed.reshape(self.count, *values.shape[1:])


@dataclass(frozen=True)
class Cases:
    z: Floats  # (n, d) = [1, x, y − offset] @ transform, and 0 where missing
    transform: Floats  # (p + 2, d)
    columns: Columns
    positions: Ints  # (k,) of the incomplete columns in x
    names: tuple[str, ...]  # (k,)
    pattern: Ints  # (n,)
    missing: Mask  # (P, k) by pattern

    @property
    def n(self) -> int:
        return len(self.z)

    @cached_property
    def members(self) -> list[Ints]:
        """The rows of each pattern."""
        order = np.argsort(self.pattern, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.pattern))[:-1])

    @cached_property
    def patterns(self) -> Cells:
        blocks = [self.z[rows] for rows in self.members]
        sizes = np.array([len(block) for block in blocks], dtype=float)
        products = np.array([block.T @ block for block in blocks])
        return Cells(np.zeros(len(blocks), dtype=np.intp), 1, self.missing, sizes, products)

    @cached_property
    def together(self) -> Floats:
        """(k, k) the number of rows in which both of two incomplete columns are seen."""
        return (~self.missing.T * self.patterns.sizes) @ ~self.missing

    @property
    def complete_rows(self) -> int:
        return int(self.patterns.sizes[~self.missing.any(axis=1)].sum())

    @property
    def scales(self) -> Floats:
        """(k,) of the incomplete columns: one unit of z in the units of x."""
        return 1 / self.transform[self.positions + 1, self.columns.incomplete].diagonal()

    @property
    def response_scale(self) -> float:
        return float(1 / self.transform[-1, -1])

    @property
    def scaling(self) -> Floats:
        """(p, p) a change in the coefficients of x is scaling @ the change in those of z."""
        return self.transform[1:-1, self.columns.predictors] * self.response_scale

    def coefficients(self, scaled: Floats) -> Floats:
        """(..., p) coefficients of x from those of z."""
        return scaled @ self.scaling.T - self.transform[1:-1, -1] * self.response_scale

    def values(self, design: Design, z: Floats) -> Floats:
        """(n, k) the incomplete columns of x, from a completed z."""
        known = np.nan_to_num(design.x) @ self.transform[1:-1, self.columns.incomplete]
        change = (z[:, self.columns.incomplete] - known) * self.scales
        observed = design.x[:, self.positions]
        return np.where(np.isnan(observed), change, observed)

    def cells(self, rows: Ints, owners: Ints, count: int) -> Cells:
        """Some rows, pooled by owner and pattern."""
        keys, cell = np.unique(owners * len(self.missing) + self.pattern[rows], return_inverse=True)
        z, indicator = self.z[rows], _indicator(cell, len(keys))
        products = np.stack([indicator @ (z * column[:, None]) for column in z.T], axis=1)
        owner, pattern = np.divmod(keys, len(self.missing))
        return Cells(owner, count, self.missing[pattern], np.bincount(cell) * 1.0, products)

    def by_pattern(self, matrices: Floats, vectors: Floats) -> Floats:
        """(n, a) each row's vector (n, b) times its pattern's matrix (P, a, b)."""
        result = np.empty((self.n, matrices.shape[1]))
        for matrix, rows in zip(matrices, self.members, strict=True):
            result[rows] = vectors[rows] @ matrix.T
        return result


def cases_of(design: Design) -> Cases:
    """Orthonormalise the complete columns and take them out of the others, then check the rest.

    No row's pattern is affected, since complete columns are seen in every row.
    """
    n, p = design.x.shape
    absent = np.isnan(design.x)
    partial = absent.any(axis=0)
    positions, whole = np.flatnonzero(partial), np.flatnonzero(~partial)
    basis = orthonormal_basis(np.column_stack([design.x[:, whole], np.ones(n)]))
    if not basis.kept[:-1].all():
        name = design.x_names[whole[np.argmin(basis.kept)]]
        raise ModelError(f"{name} is determined by the other predictors. Leave it out.")
    extra = int(basis.kept[-1])
    columns = Columns(extra, len(whole) + extra, p + extra + 1)
    z, transform = np.zeros((n, columns.d)), np.zeros((p + 2, columns.d))
    z[:, : columns.complete] = np.roll(basis.columns, extra, axis=1) * np.sqrt(n)
    block = np.ix_(np.append(whole + 1, 0), np.arange(columns.complete))
    transform[block] = np.roll(basis.transform, extra, axis=1) * np.sqrt(n)

    values = np.column_stack([design.x[:, positions], design.y - design.offset])
    names = (*(design.x_names[j] for j in positions), design.response)
    complete = z[:, : columns.complete].copy()
    for j, source in enumerate((*(positions + 1), p + 1)):
        seen = np.flatnonzero(~np.isnan(values[:, j]))
        if len(seen) < n:
            _require_support(design, whole, complete[seen], seen, names[j])
        slopes, rest, scale = _residual(complete[seen, extra:], values[seen, j], names[j])
        column = columns.complete + j
        z[seen, column] = rest / scale
        transform[:, column] = -transform[:, extra : columns.complete] @ slopes / scale
        transform[source, column] = 1 / scale

    pattern, missing = _patterns(absent[:, positions])
    cases = Cases(z, transform, columns, positions, names[:-1], pattern, missing)
    _require_overlap(cases)
    return cases


def _residual(basis: Floats, values: Floats, name: str) -> tuple[Floats, Floats, float]:
    """Slopes, residuals and their root mean square. The second pass restores lost digits."""
    inverse = np.linalg.inv(basis.T @ basis)
    slopes, rest = np.zeros(basis.shape[1]), values
    for _ in range(2):
        step = inverse @ (basis.T @ rest)
        slopes, rest = slopes + step, rest - basis @ step
    scale = float(np.sqrt(np.mean(rest**2)))
    if scale <= max(RANK_TOLERANCE * values.std(), ROUNDING * np.abs(values).max()):
        raise ModelError(
            f"Where {name} is observed, it is constant or the complete predictors determine it "
            "exactly, so EM has nothing to estimate. Change the formula."
        )
    return slopes, rest, scale


def _require_support(design: Design, whole: Ints, basis: Floats, seen: Ints, name: str) -> None:
    if not len(seen):
        raise ModelError(f"{name} is empty in every row that has a response. Leave it out.")
    if len(seen) <= basis.shape[1]:
        raise ModelError(
            f"{name} is observed in only {len(seen)} of {design.n:,} rows, too few to relate it "
            "to the other predictors. Leave it out."
        )
    sizes = np.linalg.eigvalsh(basis.T @ basis)
    if sizes[0] < 1e-12 * sizes[-1]:
        kept = orthonormal_basis(design.x[np.ix_(seen, whole)]).kept
        other = "a constant" if kept.all() else design.x_names[whole[np.argmin(kept)]]
        raise ModelError(
            f"Among the rows where {name} is observed, {other} cannot be told from the other "
            f"predictors, as when {name} is missing for a whole level of a factor. Merge levels, "
            "or leave one of them out."
        )


def _require_overlap(cases: Cases) -> None:
    for first, second in np.argwhere(cases.together == 0)[:1]:
        raise ModelError(
            f"{cases.names[first]} and {cases.names[second]} are never observed in the same row, "
            "so their effects cannot be separated. Leave one of them out."
        )


def _patterns(absent: Mask) -> tuple[Ints, Mask]:
    """Each row's pattern, and the patterns."""
    codes, first = np.zeros(len(absent), dtype=np.intp), np.zeros(1, dtype=np.intp)
    for byte in np.packbits(absent, axis=1).T:
        _, first, codes = np.unique(codes * 256 + byte, return_index=True, return_inverse=True)
    return codes, absent[first]


def _indicator(codes: Ints, count: int) -> sparse.csc_array:
    size = len(codes)
    return sparse.csc_array((np.ones(size), codes, np.arange(size + 1)), shape=(count, size))
