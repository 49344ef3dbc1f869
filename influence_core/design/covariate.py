"""Move a covariate through every fixed term, random term and offset that uses it."""

from dataclasses import dataclass, replace

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.build import total_offset
from influence_core.design.design import Design, Recipe
from influence_core.design.expressions import Evaluator
from influence_core.design.functions import FUNCTIONS
from influence_core.design.groups import level_name
from influence_core.design.matrix import model_matrix
from influence_core.design.values import Numeric, column_value, find_column, suggestion
from influence_core.errors import ModelError
from influence_core.formula.computed import Computed
from influence_core.formula.syntax import Call, Chain, Name, Node, Prefix

_SMOOTH_OPERATORS = {"+", "-", "*", "/", "^"}


@dataclass(frozen=True)
class Derivative:
    """Row i of each array is the derivative of the design's row i by the covariate's value i."""

    x: Floats  # (n, p)
    z: tuple[Floats, ...]  # (n, k) for each of design.terms
    offset: Floats  # (n,)


def covariates(design: Design) -> tuple[str, ...]:
    """Numeric columns that the predictors use, and only in ways that have a derivative."""
    if design.recipe is None:
        return ()
    evaluator = Evaluator(design.formula, design.data, {})
    predictors = design.recipe.formula.predictors
    parts = (part for node in predictors for part in node.walk())
    stepped = {name for part in parts if not _smooth(part) for name in evaluator.sources(part)}
    # A ready-made term would not move with its inputs, nor a matrix's columns with each other.
    stepped |= {name for node in predictors if isinstance(node, Computed) for name in node.inputs}
    single = (n for n in predictors if not isinstance(n, Name) or find_column(design.data, n.name))
    used = dict.fromkeys(name for node in single for name in evaluator.sources(node))
    values = {name: evaluator.column(name) for name in used if name not in stepped}
    return tuple(
        name for name, value in values.items() if isinstance(value, Numeric) and not value.logical
    )


def covariate_values(design: Design, column: str) -> Floats:
    """(n,) the covariate as numbers; a date counts in days."""
    value = column_value(design.data, _find(design, column))
    assert isinstance(value, Numeric)
    return value.values


def shift_covariate(design: Design, column: str, shift: Floats) -> Design:
    """The design with `shift` (n,) added to a covariate. `scale` and `poly` keep their basis."""
    column = _find(design, column)
    values = covariate_values(design, column)
    before, after = _evaluate(design, column, values), _evaluate(design, column, values + shift)
    # Adding the change, not rebuilding, keeps whatever was done to the design since it was built.
    changes = [new - old for new, old in zip(after, before, strict=True)]
    for change, old in zip(changes, before, strict=True):
        _refuse(
            design, ~np.isfinite(change) & np.isfinite(old), f"Moving {column} leaves its range"
        )
    x, *z, offset = changes
    terms = tuple(replace(t, z=t.z + change) for t, change in zip(design.terms, z, strict=True))
    data = design.data.copy(deep=False)
    data[column] = values + shift
    return replace(design, data=data, x=design.x + x, terms=terms, offset=design.offset + offset)


def covariate_derivative(design: Design, column: str) -> Derivative:
    """Exact to rounding, by the complex step: f′(v) = Im f(v + ih) / h, with no subtraction."""
    column = _find(design, column)
    values = covariate_values(design, column)
    step = 2.0**-200 * (np.nanmax(np.abs(values)) or 1.0)
    slopes = [part.imag / step for part in _evaluate(design, column, values + 1j * step)]
    # At a root of zero the quotient depends on the step, which shows that there is no derivative.
    for slope, other in zip(slopes, _evaluate(design, column, values + 2j * step), strict=True):
        unstable = np.abs(other.imag / (2 * step) - slope) > 1e-6 * (1 + np.abs(slope))
        _refuse(design, unstable, f"The model has no derivative with respect to {column}")
    x, *z, offset = slopes
    return Derivative(x, tuple(z), offset)


def _smooth(node: Node) -> bool:
    if isinstance(node, Call):
        return node.function in FUNCTIONS and FUNCTIONS[node.function].smooth
    if isinstance(node, Chain):
        return set(node.operators) <= _SMOOTH_OPERATORS
    return not isinstance(node, Prefix) or node.operator != "!"


def _recipe(design: Design) -> Recipe:
    assert design.recipe is not None, "a design with covariates was built from a formula"
    return design.recipe


def _find(design: Design, column: str) -> str:
    choices = covariates(design)
    for spelling in (column, column.strip("`")):
        if (name := find_column(design.data, spelling)) in choices:
            return str(name)
    hint = suggestion(column, choices, "covariates") if choices else "This model has none."
    raise ModelError(f"'{column}' is not a numeric predictor that can be moved smoothly. {hint}")


def _evaluate(design: Design, column: str, values: np.ndarray) -> list[np.ndarray]:
    """x, each z and the offset with `column` set to `values`; zero in columns added later."""
    recipe = _recipe(design)
    parsed = recipe.formula
    evaluator = Evaluator(parsed.text, design.data, recipe.learned)
    evaluator.columns[column] = Numeric(values)
    variables = {n: recipe.factors.get(n) or evaluator.variable(n) for n in parsed.predictors}
    slopes, kind = recipe.for_slopes(variables), values.dtype.type
    blocks = [
        model_matrix(parsed.fixed, variables, design.n, kind),
        *(model_matrix(bar.effects, slopes, design.n, kind) for bar in parsed.bars),
    ]
    fixed = {name: blocks[0][0][:, j] for j, name in enumerate(blocks[0][1])}
    # By grouping, since a1 can be a level's column in one term and a contrast in another.
    spelled: dict[frozenset[Node], str] = {}
    random: dict[str, dict[str, np.ndarray]] = {}
    for bar, (block, names) in zip(parsed.bars, blocks[1:], strict=True):
        level = spelled.setdefault(frozenset(bar.group), level_name(bar.group))
        random.setdefault(level, {}).update(zip(names, block.T, strict=True))

    def gather(found: dict[str, np.ndarray], names: tuple[str, ...]) -> np.ndarray:
        result = np.zeros((design.n, len(names)), dtype=values.dtype)
        for j, name in enumerate(names):
            result[:, j] = found.get(name, 0)
        return result

    z = [gather(random.get(term.grouping.name, {}), term.names) for term in design.terms]
    return [gather(fixed, design.x_names), *z, total_offset(parsed, variables, design.n)]


def _refuse(design: Design, cells: np.ndarray, problem: str) -> None:
    rows = cells.reshape(design.n, -1).any(axis=1)
    if rows.any():
        raise ModelError(
            f"{problem} in row {design.rows[rows.argmax()]}, as a logarithm or root does at zero. "
            "Put the transformed values in a column of their own and perturb that."
        )
