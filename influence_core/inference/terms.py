"""Type III hypotheses, in the basis that lmerTest gives them.

The F statistic is the same in any basis, but Satterthwaite's degrees of freedom are not. A term's
hypothesis is stated in treatment contrasts on the rows in use, and then carried over to the
design's own columns.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.basis import orthonormal_basis
from influence_core.design.checks import independent_columns
from influence_core.design.design import Design
from influence_core.design.matrix import model_matrix
from influence_core.design.units import Units
from influence_core.design.values import Factor, Value
from influence_core.formula.syntax import Call, Node
from influence_core.formula.terms import Term, Terms
from influence_core.inference.fixed_part import (
    fitted_names,
    per_design,
    recipe_of,
    regress,
    term_of_columns,
    variables,
)

_ADDED = -2  # in place of a term's position, for a column that a what-if has added
_MATRICES = ("poly", "ns", "bs", "scale")  # in R these give a matrix, even of one column


@dataclass(frozen=True)
class _Columns:
    x: Floats
    terms: np.ndarray  # the position of each column's term
    covariates: Sequence[frozenset[Node]]  # the numeric variables that each is a multiple of

    @classmethod
    def of(cls, terms: Terms, values: Mapping[Node, Value], n: int) -> "_Columns":
        positions = term_of_columns(terms, values)
        numeric = [
            frozenset(node for node in term if not isinstance(values[node], Factor))
            for term in (*terms.terms, ())
        ]
        return cls(model_matrix(terms, values, n)[0], positions, [numeric[t] for t in positions])

    def take(self, chosen: Sequence[int] | np.ndarray) -> "_Columns":
        return _Columns(self.x[:, chosen], self.terms[chosen], [self.covariates[j] for j in chosen])

    def joined(self, other: "_Columns") -> "_Columns":
        return _Columns(
            np.column_stack([self.x, other.x]),
            np.concatenate([self.terms, other.terms]),
            [*self.covariates, *other.covariates],
        )

    def independent(self) -> "_Columns":
        kept = independent_columns(self.x, ("a column",) * len(self.terms))
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def express(self, targets: "_Columns") -> Floats:
        """The targets as combinations of these columns.

        Multiples of the same covariates are tried first, so that a covariate's origin and unit
        cost no digits.
        """
        found = np.zeros((len(self.terms), len(targets.terms)))
        exact = np.zeros(len(targets.terms), dtype=bool)
        for key in set(targets.covariates):
            own, wanted = (
                np.flatnonzero([each == key for each in side.covariates])
                for side in (self, targets)
            )
            found[np.ix_(own, wanted)], exact[wanted] = regress(
                self.x[:, own], targets.x[:, wanted]
            )
        if not exact.all():
            found[:, ~exact], _ = regress(self.x, targets.x[:, ~exact])
        return found


@per_design
def term_matrices(design: Design) -> tuple[Floats, ...]:
    """(q, p) for each fixed term. One of which nothing can be estimated has no rows."""
    fixed, values = recipe_of(design).formula.fixed, variables(design)
    own = _own_columns(design, values)
    if _is_sequential(design):
        stated = _sole_term_columns(design, values)
        rows = sequential(stated.x)
    else:
        plain = {node: _treatment(value) for node, value in values.items()}
        added = own.take(np.flatnonzero(own.terms == _ADDED))
        stated = _Columns.of(fixed, plain, design.n).joined(added).independent()
        rows = _type_three(fixed, plain, stated)
    if not np.array_equal(stated.x, own.x):
        rows = rows @ stated.express(own)
    rows = rows[:, bool(design.categories) :]
    matrices = [rows[stated.terms == position] for position in range(len(fixed.terms))]
    reduced = len(stated.terms) > len(own.terms)  # stored contrasts may have too few columns
    return tuple(map(_full_rank, matrices) if reduced else matrices)


def term_matrices_without(design: Design, units: Units, position: int) -> Floats:
    """(U, q, p), or (1, q, p). Only the basis of a model's sole term depends on the rows."""
    matrix = term_matrices(design)[position]
    if len(matrix) < 2 or not _is_sequential(design):
        return matrix[None]
    values = variables(design)
    stated = _sole_term_columns(design, values)
    rows = sequential_without(stated.x, units)
    rows = rows[:, stated.terms == position] @ stated.express(_own_columns(design, values))
    rows = rows[:, :, bool(design.categories) :]
    return rows if rows.shape[1] == len(matrix) else np.array([_full_rank(each) for each in rows])


def sequential(x: Floats) -> Floats:
    """(p, p) a row for each column: its least-squares effect after those before it."""
    return _unit_diagonal(orthonormal_basis(x).inverse)


def sequential_without(x: Floats, units: Units) -> Floats:
    """(U, p, p) the same without each unit."""
    basis, count = orthonormal_basis(x), x.shape[1]
    # The small ridge lets a unit pass whose removal costs a column. Its result is not used.
    gram = np.tile(np.eye(count) * (1 + 1e-11), (len(units), 1, 1))
    for i, j in zip(*np.tril_indices(count), strict=True):
        gram[:, i, j] -= units.total(basis.columns[:, i] * basis.columns[:, j])
        gram[:, j, i] = gram[:, i, j]
    return _unit_diagonal(np.linalg.cholesky(gram).transpose(0, 2, 1) @ basis.inverse)


@per_design
def column_terms(design: Design) -> np.ndarray:
    """(p,) the position of each column's term; negative for a column of no term."""
    return _own_columns(design, variables(design)).terms[bool(design.categories) :]


def not_averaged_over(design: Design, position: int) -> list[Node]:
    """Factors that are nested in a term, as b is in a/b. It is tested at their first level."""
    recipe = recipe_of(design)
    terms = recipe.formula.fixed.terms
    containing = _containing(recipe.formula.fixed, recipe.factors)[position]
    averaged = {node for other in containing for node in terms[other]}
    further = (
        set(term) - set(terms[position]) for term in terms if set(terms[position]) < set(term)
    )
    found = {node for nodes in further if nodes <= recipe.factors.keys() for node in nodes}
    return sorted(found - averaged, key=str)


def _is_sequential(design: Design) -> bool:
    """For a model of one term, lmerTest takes the type I hypothesis in the model's own coding."""
    recipe = recipe_of(design)
    return len(recipe.formula.fixed.terms) == 1 and set(design.x_names) <= set(recipe.columns)


def _own_columns(design: Design, values: Mapping[Node, Value]) -> _Columns:
    fixed = recipe_of(design).formula.fixed
    every = _Columns.of(fixed, values, design.n)
    names = model_matrix(fixed, {n: v.take(np.arange(design.n) < 1) for n, v in values.items()}, 1)[
        1
    ]
    added = [j for j, name in enumerate(design.x_names) if name not in names]
    every = every.joined(
        _Columns(design.x[:, added], np.full(len(added), _ADDED), [frozenset()] * len(added))
    )
    names += tuple(design.x_names[j] for j in added)
    return every.take([names.index(name) for name in fitted_names(design)])


def _sole_term_columns(design: Design, values: Mapping[Node, Value]) -> _Columns:
    used = {
        node: value.without_unused() if isinstance(value, Factor) else value
        for node, value in values.items()
    }
    return _Columns.of(recipe_of(design).formula.fixed, used, design.n).independent()


def _treatment(value: Value) -> Value:
    return (
        Factor(value.codes, value.levels).without_unused() if isinstance(value, Factor) else value
    )


def _unit_diagonal(triangle: Floats) -> Floats:
    return np.triu(triangle / np.diagonal(triangle, axis1=-2, axis2=-1)[..., None])


def _type_three(fixed: Terms, values: Mapping[Node, Value], stated: _Columns) -> Floats:
    """(r, r) a row for each column: its term's hypothesis, as SAS defines type III.

    Written out over one indicator for every cell of every term, the hypothesis of a term is
    orthogonal to those of the terms that contain it.
    """
    rows = np.eye(len(stated.terms))
    factors = {node: value for node, value in values.items() if isinstance(value, Factor)}
    containing = _containing(fixed, factors)
    if not any(containing):
        return rows
    parts = [Terms(True, ())] * fixed.intercept + [Terms(False, (term,)) for term in fixed.terms]
    cells = np.hstack([stated.express(_Columns.of(part, values, len(stated.x))) for part in parts])
    for position in reversed(range(len(fixed.terms))):
        own, above = stated.terms == position, np.isin(stated.terms, containing[position])
        if own.any() and above.any():
            shares, _ = regress((rows[above] @ cells).T, (rows[own] @ cells).T)
            rows[own] -= shares.T @ rows[above]
    return rows


def _containing(fixed: Terms, factors: Mapping[Node, Factor]) -> list[list[int]]:
    """For each term, those that add only factors to it.

    lmerTest counts a variable as part of a term only if the term without it is in the model too.
    """

    def counted(position: int, term: Term) -> set[Node]:
        earlier = [set(), *map(set, fixed.terms[:position])]
        return {node for node in term if any(set(term) - {node} <= other for other in earlier)}

    def is_covariate(node: Node) -> bool:
        return node not in factors and not (isinstance(node, Call) and node.function in _MATRICES)

    sets = [counted(position, term) for position, term in enumerate(fixed.terms)]
    return [
        [
            j
            for j, other in enumerate(sets)
            if own < other and not any(map(is_covariate, other - own))
        ]
        for own in sets
    ]


def _full_rank(matrix: Floats) -> Floats:
    """A rotation of the rows, which changes no test, without those that become zero."""
    if not matrix.size:
        return matrix
    left, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    return matrix if kept.sum() == len(matrix) else left[:, kept].T @ matrix
