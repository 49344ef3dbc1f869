"""The data as cross-products, in blocks of random effects that share no row.

With U the random effects' columns and Σ their covariance relative to σ², V = I + UΣU′. Rows are
multiplied by the root of their weights, which makes a row's error covariance wΛ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from influence_core import limits
from influence_core.arrays import Floats, Ints
from influence_core.design.basis import effect_map, mapped, orthonormal_basis
from influence_core.design.design import Design
from influence_core.errors import ModelError
from influence_core.models.measurement.inputs import ErrorsAndRestrictions
from influence_core.numerics.covariance import CovarianceParameters


@dataclass(frozen=True)
class Moments:
    """Of B data sets, with G blocks of s effects and D = [X y] of c columns.

    The first axis runs over the powers 0, 1 and 2 of the weights W.
    """

    effects: Floats  # (3, B, G, s, s) U′WU
    mixed: Floats  # (3, B, G, s, c) U′WD
    fixed: Floats  # (3, B, c, c) D′WD
    counts: Floats  # (3, B) tr W

    def take(self, which: Ints) -> "Moments":
        if self.counts.shape[1] == 1 or np.array_equal(which, np.arange(self.counts.shape[1])):
            return self
        return Moments(*(part[:, which] for part in vars(self).values()))

    def less(self, other: "Moments") -> "Moments":
        return Moments(*(part - vars(other)[name] for name, part in vars(self).items()))


class Problem:
    """X is orthonormalised and y centred on a first guess, so β = `to_beta` @ (coordinates, 1)."""

    def __init__(self, design: Design, assumptions: ErrorsAndRestrictions) -> None:
        self.design, self.assumptions, self.p = design, assumptions, design.x.shape[1]
        self.root = np.sqrt(design.weights)
        x, y = design.x * self.root[:, None], (design.y - design.offset) * self.root
        basis = orthonormal_basis(design.x, design.weights)
        if not basis.kept.all():  # after a deletion, restrictions may still determine β
            basis = orthonormal_basis(np.vstack([x, assumptions.rows()[:, :-1]]))
        if not basis.kept.all() or design.n + len(assumptions.targets) <= self.p:
            raise ModelError(f"{design.n} rows are too few for {self.p} coefficients.")
        columns = basis.columns[: design.n]
        guess = columns.T @ y
        self.data = np.column_stack([columns, y - columns @ guess])
        self.transform, self.inverse = basis.transform, basis.inverse
        self.to_beta = np.column_stack([basis.transform, basis.transform @ guess])
        # Residuals are D (−δ, 1), so a quadratic form in β must be written in that vector too.
        signed = self.to_beta * np.append(-np.ones(self.p), 1)
        self.errors = signed.T @ assumptions.errors @ signed
        self.penalty, self.restricted = (
            _gram(assumptions.rows(ridge=ridge), signed) for ridge in (True, False)
        )
        self.components = CovarianceParameters([len(term.names) for term in design.terms])
        self.z_maps = [effect_map(term.z, design.weights) for term in design.terms]
        self._lay_out()

    def _lay_out(self) -> None:
        design = self.design
        ids, values, start = [np.empty((design.n, 0), dtype=np.intp)], [np.empty((design.n, 0))], 0
        spans = []
        for term, z_map in zip(design.terms, self.z_maps, strict=True):
            size = len(term.grouping.labels) * len(z_map)
            spans.append(np.arange(start, start + size).reshape(-1, len(z_map)))
            ids.append(spans[-1][term.grouping.codes])
            values.append(mapped(term.z, z_map) * self.root[:, None])
            start += size
        effects, self.z = np.hstack(ids), np.hstack(values)
        ends = (np.repeat(effects[:, :1], effects.shape[1], axis=1).ravel(), effects.ravel())
        links = sparse.coo_array((np.ones(effects.size), ends), shape=(start, start))
        blocks = connected_components(links, directed=False)[1] if start else np.empty(0, int)
        sizes = np.bincount(blocks, minlength=1)
        self.blocks, self.size = len(sizes), max(int(sizes.max()), 1)
        what = f"With measurement error, restrictions or ridge, {self.size:,} random effects are"
        limits.require("crossed_effects", self.size, f"{what} solved together", "Use fewer groups")
        cells = 10 * self.blocks * self.size**2
        limits.require(
            "crossed_cells", cells, f"The model needs {cells:,} cells", "Use fewer groups"
        )
        order = np.argsort(blocks, kind="stable")
        slots = np.empty(start, dtype=np.intp)
        slots[order] = np.arange(start) - (np.cumsum(sizes) - sizes)[blocks[order]]
        self.row_blocks = blocks[effects[:, 0]] if start else np.zeros(design.n, dtype=np.intp)
        self.row_slots = slots[effects]
        self.places = [blocks[span] * self.size + slots[span] for span in spans]  # (groups, k) each
        # Which parameter each entry of Σ is; R stands for a structural zero.
        self.pattern = np.full((self.blocks, self.size, self.size), self.components.dimension)
        numbered = self.components.matrices(np.arange(self.components.dimension))
        for span, numbers in zip(spans, numbered, strict=True):
            self.pattern[
                blocks[span][:, :1, None], slots[span][..., None], slots[span][:, None]
            ] = numbers

    @cached_property
    def directions(self) -> Floats:
        """(R, G, s, s) ∂Σ/∂φ."""
        return np.equal.outer(np.arange(self.components.dimension), self.pattern) * 1.0

    @cached_property
    def roots(self) -> list[Floats]:
        """A typical group's information, as `CovarianceParameters` takes it."""
        return [np.eye(p.shape[1]) * np.sqrt(self.design.n / len(p)) for p in self.places]

    @cached_property
    def effect_matrix(self) -> sparse.csr_array:
        """(n, G s) U."""
        columns = self.row_blocks[:, None] * self.size + self.row_slots
        rows = np.repeat(np.arange(self.design.n), columns.shape[1])
        shape = (self.design.n, self.blocks * self.size)
        return sparse.csr_array((self.z.ravel(), (rows, columns.ravel())), shape=shape)

    @cached_property
    def moments(self) -> Moments:
        return self.moments_of(np.zeros(self.design.n, dtype=np.intp), 1)

    def moments_of(self, codes: Ints, count: int) -> Moments:
        """Of the rows of each of `count` units; a code of −1 is in none."""
        rows = np.flatnonzero(codes >= 0)
        unit, z, data, s = codes[rows], self.z[rows], self.data[rows], self.size
        width, slots = data.shape[1], self.row_slots[rows]
        own = (unit * self.blocks + self.row_blocks[rows])[:, None] * s + slots
        powers = self.design.weights[rows] ** np.arange(3)[:, None]

        def total(places: Ints, values: Floats, *shape: int) -> Floats:
            flat, size = values.reshape(len(rows), -1), int(np.prod(shape))
            sums = [np.bincount(places.ravel(), (flat * w[:, None]).ravel(), size) for w in powers]
            return np.reshape(sums, (3, *shape))

        fixed = np.zeros((3, count, width, width))
        members = sparse.csr_array(
            (np.ones(len(rows)), (unit, np.arange(len(rows)))), (count, len(rows))
        )
        for power, j in np.ndindex(3, width):
            fixed[power, :, j] = members @ (data * (data[:, j] * powers[power])[:, None])
        return Moments(
            total(
                own[..., None] * s + slots[:, None],
                z[..., None] * z[:, None],
                count,
                self.blocks,
                s,
                s,
            ),
            total(
                own[..., None] * width + np.arange(width),
                z[..., None] * data[:, None],
                count,
                self.blocks,
                s,
                width,
            ),
            fixed,
            total(unit, np.ones(len(rows)), count),
        )


def _gram(rows: Floats, signed: Floats) -> Floats:
    """The form of Σ (target − row·β)², in the vector (−δ, 1)."""
    residuals = -rows[:, :-1] @ signed
    residuals[:, -1] += rows[:, -1]
    return residuals.T @ residuals
