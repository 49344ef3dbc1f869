"""The reference grid of marginal means: every level of each factor, and covariates at their means.

As in emmeans, the grid is laid over the table's columns, and the formula is applied to it. So
log(x) is taken at the mean of x, and a numeric column with two values counts as a factor.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.design.design import Design
from influence_core.design.expressions import Evaluator
from influence_core.design.matrix import model_matrix
from influence_core.design.values import Factor, Numeric, Value, as_factor, level_numbers
from influence_core.formula import quote
from influence_core.formula.syntax import Call, Name, Node, unwrap
from influence_core.inference.fixed_part import Remaining, per_design, recipe_of, term_of_columns
from influence_core.inference.hypothesis import NotEstimable

_CELLS = 2_000_000  # of a model matrix, held at a time
_STEP = 2.0**-200  # f′(v) = Im f(v + ih) / h, exactly to rounding


@dataclass(frozen=True)
class Axis:
    """A factor of the grid: a column, or a variable such as cut(x, 3) that groups a covariate."""

    levels: tuple[str, ...]  # those in use
    rows: Ints  # for each, a row of the design that has it
    numbered: bool  # every level is a number
    column: str | None
    codes: Ints  # (n,) each row's position among the levels; -1 is missing


@dataclass(frozen=True)
class Grid:
    axes: dict[str, Axis]
    covariates: dict[Node, Floats]  # (n,) each: a column, or group means made by ave()
    uses: dict[Node, frozenset[str | Node]]  # the axes and covariates of each variable


@per_design
def grid_of(design: Design) -> Grid:
    recipe = recipe_of(design)
    evaluator = Remaining(recipe.formula.text, design.data, recipe.learned)
    inputs = {node: list(_inputs(node, evaluator)) for node in recipe.formula.fixed.variables}
    axes: dict[str, Axis] = {}
    covariates: dict[Node, Floats] = {}
    for part in dict.fromkeys(part for parts in inputs.values() for part in parts):
        value = evaluator.variable(part)
        made = [f for node, f in recipe.factors.items() if inputs.get(node) == [part]]
        if isinstance(value, Numeric) and not (
            isinstance(part, Name) and _is_discrete(value, made)
        ):
            covariates[part] = value.values
        else:
            assert isinstance(part, Name)
            axes[str(part)] = _axis(recipe.factors.get(part) or evaluator.factor(part), part.name)
    uses = {
        node: frozenset(part if part in covariates else str(part) for part in parts)
        for node, parts in inputs.items()
    }
    measured = {part for node in uses if node not in recipe.factors for part in uses[node]}
    for node, used in uses.items():
        if node in recipe.factors and used & covariates.keys() and not used & measured:
            axes[str(node)], uses[node] = _axis(recipe.factors[node], None), frozenset([str(node)])
    in_use = frozenset().union(*uses.values())
    return Grid(
        {name: axis for name, axis in axes.items() if name in in_use},
        {part: values for part, values in covariates.items() if part in in_use},
        uses,
    )


def _inputs(node: Node, evaluator: Evaluator) -> Iterator[Node]:
    if isinstance(node, Name):
        yield from (Name(node.span, name) for name in evaluator.sources(node))
    elif isinstance(node, Call) and node.function == "ave":
        yield node
    else:
        yield from dict.fromkeys(p for child in node.children for p in _inputs(child, evaluator))


def _is_discrete(value: Numeric, made: list[Factor]) -> bool:
    """Whether it has two values, or the formula makes a level of each value."""
    if not made:
        seen = value.values[~np.isnan(value.values)]
        return bool(np.all((seen == seen.min()) | (seen == seen.max())))
    count = len(as_factor(value).without_unused().levels)
    return count <= 2 or any(len(factor.without_unused().levels) == count for factor in made)


def _axis(factor: Factor, column: str | None) -> Axis:
    codes, rows, places = np.unique(factor.codes, return_index=True, return_inverse=True)
    levels = tuple(factor.levels[code] for code in codes[codes >= 0])
    numbered = not np.isnan(level_numbers(factor)).any()
    return Axis(levels, rows[codes >= 0], numbered, column, places - (codes < 0).sum())


def mean_rows(
    design: Design,
    settings: list[dict[str, int]],
    terms: list[int],
    at: Mapping[Node, Floats],
    slope: str = "",
) -> Floats:
    """(settings, m, columns): rows of the formula's model matrix, averaged over the grid.

    A setting fixes the levels of some axes, and `at` has m values for each covariate. Only the
    columns of `terms` are filled. With `slope`, they are derivatives by that column.
    """
    grid, recipe = grid_of(design), recipe_of(design)
    fixed = recipe.formula.fixed
    first = _values(design, {name: np.zeros(1, np.intp) for name in grid.axes}, _first(at), 1, "")
    owners, count = term_of_columns(fixed, first), max(map(len, at.values()), default=1)
    result = np.zeros((len(settings), count, len(owners)))
    # A term's average needs only its own axes, so the grid of all axes is never built.
    groups: dict[tuple[str, ...], list[int]] = {}
    for term in terms:
        used = frozenset().union(*(grid.uses[node] for node in fixed.terms[term]))
        groups.setdefault(tuple(a for a in grid.axes if a in used - {*settings[0]}), []).append(
            term
        )
    for free, members in groups.items():
        shape = [len(grid.axes[name].levels) for name in free]
        cells, wanted = prod(shape), np.isin(owners, members)
        step = max(_CELLS // (len(settings) * cells * len(owners)), 1)
        for start in range(0, count, step):
            size = min(step, count - start)
            setting, point, *codes = np.indices((len(settings), size, *shape)).reshape(
                2 + len(free), -1
            )
            levels = {name: np.zeros(len(point), np.intp) for name in grid.axes}
            levels |= {name: np.array([s[name] for s in settings])[setting] for name in settings[0]}
            levels |= dict(zip(free, codes, strict=True))
            here = {part: values[start + point] for part, values in at.items()}
            values = _values(design, levels, here, len(point), slope)
            x = model_matrix(fixed, values, len(point), complex if slope else float)[0][:, wanted]
            x = (x.imag / _STEP if slope else x).reshape(len(settings), size, cells, -1)
            shares = _shares(design, levels, free, {*settings[0]}).reshape(*x.shape[:3], 1)
            shares = np.where(shares.any(axis=2, keepdims=True), shares, 1)
            result[:, start : start + size, wanted] = (x * shares).sum(2) / shares.sum(2)
    return result


@per_design
def _nests(design: Design) -> dict[str, tuple[tuple[str, ...], Mask]]:
    """For a factor that stands only within others, as in a/b: those, and the cells with rows."""
    grid, terms = grid_of(design), recipe_of(design).formula.fixed.terms
    used = [frozenset().union(*(grid.uses[node] for node in term)) for term in terms]
    places = {name: {i for i, term in enumerate(used) if name in term} for name in grid.axes}
    nests = {}
    for name in grid.axes:
        if outer := tuple(other for other in grid.axes if places[name] < places[other]):
            axes = [grid.axes[each] for each in (*outer, name)]
            codes = np.array([axis.codes for axis in axes])
            seen = np.zeros([len(axis.levels) for axis in axes], dtype=bool)
            seen[tuple(codes[:, (codes >= 0).all(axis=0)])] = True
            nests[name] = outer, seen
    return nests


def _shares(
    design: Design, levels: Mapping[str, Ints], free: tuple[str, ...], fixed: set[str]
) -> Floats:
    """Each point's weight. As in emmeans, a nested factor is averaged over the levels in its nest.

    A nested level that is being compared belongs to its own nest, if it has but one.
    """
    shares = np.ones(len(next(iter(levels.values()))))
    for name, (outer, seen) in _nests(design).items():
        if seen.all() or not {*outer} <= {*free, *fixed}:
            continue
        nest = tuple(levels[other] for other in outer)
        is_unique = (seen.reshape(-1, seen.shape[-1]).sum(axis=0) == 1).all()
        if name in free or (name in fixed and is_unique):
            counts = seen.sum(axis=-1)[nest]
            # An empty nest keeps its weight, so that the mean is found to be inestimable.
            empty = (name in free) / seen.shape[-1]
            shares *= np.where(counts, seen[*nest, levels[name]] / np.maximum(counts, 1), empty)
    return shares


def _first(at: Mapping[Node, Floats]) -> dict[Node, Floats]:
    return {part: values[:1] for part, values in at.items()}


class _OnGrid(Remaining):
    """Takes the value of ave(x, g) as given, since the grid has no groups."""

    given: Mapping[Node, Floats]

    def value(self, node: Node) -> Value:
        if isinstance(inner := unwrap(node), Call) and inner in self.given:
            return Numeric(self.given[inner])
        return super().value(node)


def _values(
    design: Design, levels: Mapping[str, Ints], at: Mapping[Node, Floats], size: int, slope: str
) -> dict[Node, Value]:
    """The formula's variables at `size` points of the grid."""
    grid, recipe = grid_of(design), recipe_of(design)
    rows = {name: axis.rows[levels[name]] for name, axis in grid.axes.items()}
    evaluator: _OnGrid | None = None
    values: dict[Node, Value] = {}
    for node, used in grid.uses.items():
        factor, only = recipe.factors.get(node), next(iter(used)) if len(used) == 1 else None
        if factor and isinstance(only, str):
            values[node] = replace(factor, codes=factor.codes[rows[only]])
            continue
        evaluator = evaluator or _evaluator(design, rows, at, size, slope)
        values[node] = evaluator.variable(node)
        if factor:
            values[node] = _recoded(node, as_factor(values[node]), factor)
    return values


def _evaluator(
    design: Design, rows: Mapping[str, Ints], at: Mapping[Node, Floats], size: int, slope: str
) -> _OnGrid:
    grid, recipe = grid_of(design), recipe_of(design)
    whole = Evaluator(recipe.formula.text, design.data, recipe.learned)
    names = dict.fromkeys(name for node in grid.uses for name in whole.sources(node))
    data = design.data[list(names)].iloc[np.zeros(size, np.intp)].copy()
    evaluator = _OnGrid(recipe.formula.text, data, recipe.learned)
    evaluator.given = at
    for name, axis in grid.axes.items():
        if axis.column is not None:
            data[axis.column] = design.data[axis.column].array[rows[name]]
            evaluator.columns[axis.column] = whole.column(axis.column).take(rows[name])
    for part, values in at.items():
        if isinstance(part, Name) and isinstance(column := whole.column(part.name), Numeric):
            evaluator.columns[part.name] = replace(column, values=values)
    for name, value in evaluator.columns.items():
        if quote(name) == slope and isinstance(value, Numeric):
            evaluator.columns[name] = replace(value, values=value.values + 1j * _STEP)
    return evaluator


def _recoded(node: Node, found: Factor, factor: Factor) -> Factor:
    positions = [
        factor.levels.index(name) if name in factor.levels else -1 for name in found.levels
    ]
    codes = np.array([*positions, -1])[found.codes]
    if (codes < 0).any():
        raise NotEstimable(
            f"The marginal means need a level of {node} that no row has. Test a contrast of "
            "coefficients instead."
        )
    return replace(factor, codes=codes)
