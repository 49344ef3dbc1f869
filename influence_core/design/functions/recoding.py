"""Functions that turn labels into numbers, numbers into labels, or choose between two values."""

from contextlib import suppress

import numpy as np

from influence_core.design.functions.arguments import Arguments, Evaluator, Function, text
from influence_core.design.values import Factor, Numeric, Value, as_factor
from influence_core.errors import FormulaError
from influence_core.formula.syntax import Call, Constant, Name, Node, unwrap
from influence_core.tables.description import column_info
from influence_core.tables.levels import coded, level_order


def _mapvalues(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    """plyr's: values that are not listed stay, and those that get the same label become one."""
    old, new = (evaluator.literals(arguments[name]) for name in ("from", "to"))
    if len(old) != len(new):
        reason = f"Give one new value for each of the {len(old):,} old ones."
        raise evaluator.error(reason, arguments["to"])
    value, factor = evaluator.value(arguments["x"]), evaluator.factor(arguments["x"])
    targets: dict[int, Node] = {}
    for item, target in zip(old, new, strict=True):
        if targets.setdefault(evaluator.level(factor, item), target) != target:
            raise evaluator.error(f"{item} is given two new values. Keep one.", item)
    codes, labels, numbers = factor.codes.copy(), list(factor.levels), None
    if isinstance(value, Numeric) and not any(map(_is_text, new)):
        numbers = value.values.copy()
    for level, target in targets.items():
        rows = factor.codes == level
        if numbers is not None:
            numbers[rows] = np.nan if _is_missing(evaluator, target) else evaluator.scalar(target)
        elif _is_missing(evaluator, target):
            codes[rows] = -1
        else:
            labels[level] = text(evaluator, target)
    if numbers is not None:
        return Numeric(numbers)
    codes, labels = coded(codes, labels, sort=isinstance(value, Numeric))
    return Factor(codes, tuple(labels))


def _is_text(node: Node) -> bool:
    node = unwrap(node)
    if isinstance(node, Call) and node.function == "ifelse":
        return any(map(_is_text, node.arguments))
    return isinstance(node, Constant) and isinstance(node.value, str)


def _is_missing(evaluator: Evaluator, node: Node) -> bool:
    value = None if _is_text(node) else evaluator.value(node)
    return isinstance(value, Numeric) and value.values.ndim == 0 and bool(np.isnan(value.values))


def _as_text(factor: Factor) -> Factor:
    """With its levels in the order that R gives to text, in which 10 comes before 2."""
    order = level_order([*factor.levels, "a"])
    order.remove(len(factor.levels))
    return Factor(factor.codes, factor.levels).reordered(order)


def _as_character(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    return _as_text(evaluator.factor(arguments["x"]))


def _as_integer(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    """Of a factor, each level's position. The unused levels of an R file count too."""
    x = unwrap(arguments["x"])
    value = evaluator.value(x)
    if isinstance(value, Numeric):
        return Numeric(np.trunc(evaluator.numbers(x).real))
    if isinstance(x, Name) and set(value.levels) <= {"FALSE", "TRUE"}:
        return Numeric(evaluator.numbers(x))
    if node not in evaluator.learned:
        if isinstance(x, Call) and x.function == "as.factor":  # unlike factor, it keeps them
            x = x.arguments[0]
        stored = column_info(evaluator.data, x.name).all_levels if isinstance(x, Name) else ()
        levels = stored if set(value.levels) <= set(stored) else value.levels
        evaluator.learned[node] = {level: place for place, level in enumerate(levels, 1)}
    places = [evaluator.learned[node].get(level, np.nan) for level in value.levels]
    return Numeric(np.array([*places, np.nan])[value.codes])


def _ifelse(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    test = evaluator.numbers(arguments["test"])
    yes, no = (_branch(evaluator, arguments[name]) for name in ("yes", "no"))
    if isinstance(yes, Numeric) and isinstance(no, Numeric):
        chosen = np.where(test != 0, yes.values, no.values)
        return Numeric(np.where(np.isnan(test), np.nan, chosen))
    first, second = (
        as_factor(Numeric(np.atleast_1d(v.values), v.logical)) if isinstance(v, Numeric) else v
        for v in (yes, no)
    )
    levels = {level: i for i, level in enumerate(dict.fromkeys(first.levels + second.levels))}
    a, b = (np.array([*map(levels.get, f.levels), -1])[f.codes] for f in (first, second))
    codes = np.where(np.isnan(test), -1, np.where(test != 0, a, b))
    codes = np.broadcast_to(codes, len(evaluator.data))
    return _as_text(Factor(codes, tuple(levels)).without_unused())


def _branch(evaluator: Evaluator, node: Node) -> Value:
    """A column of categories gives its numbers, if it has any."""
    node = unwrap(node)
    if isinstance(node, Constant) and isinstance(node.value, str):
        return Factor(np.zeros(1, np.intp), (text(evaluator, node),))
    value = evaluator.value(node)
    if isinstance(value, Factor) and isinstance(node, Name):
        with suppress(FormulaError):
            return Numeric(evaluator.numbers(node))
    if isinstance(value, Numeric) and value.values.ndim > 1:
        evaluator.numbers(node)  # which refuses several columns
    return value


RECODING = {
    "mapvalues": Function(_mapvalues, ("x", "from", "to"), required=3, smooth=False),
    "ifelse": Function(_ifelse, ("test", "yes", "no"), required=3, smooth=False),
    "as.character": Function(_as_character, smooth=False),
    "as.integer": Function(_as_integer, smooth=False),
}
