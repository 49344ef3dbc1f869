"""Functions that give values other labels, or choose between labels."""

import numpy as np

from influence_core.design.functions.arguments import Arguments, Evaluator, Function, text
from influence_core.design.functions.numeric import NUMERIC
from influence_core.design.values import Factor, Numeric, Value
from influence_core.formula.syntax import Call, Constant, Node, unwrap
from influence_core.tables.levels import coded

_NUMERIC_IFELSE = NUMERIC["ifelse"]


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


def _ifelse(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    """Between numbers, or between labels in quotes."""
    if not _is_text(node):
        return _NUMERIC_IFELSE.apply(evaluator, node, arguments)
    test = np.broadcast_to(evaluator.numbers(arguments["test"]), len(evaluator.data))
    yes, no = (_labels(evaluator, arguments[name]) for name in ("yes", "no"))
    others = np.where(no.codes < 0, -1, no.codes + len(yes.levels))
    chosen = np.where(np.isnan(test), -1, np.where(test != 0, yes.codes, others))
    codes, labels = coded(chosen, [*yes.levels, *no.levels], sort=True)
    return Factor(codes, tuple(labels))


def _labels(evaluator: Evaluator, node: Node) -> Factor:
    if isinstance(unwrap(node), Constant):
        return Factor(np.array([0]), (text(evaluator, node),))
    if _is_text(node):
        return evaluator.factor(node)
    if _is_missing(evaluator, node):
        return Factor(np.array([-1]), ())
    raise evaluator.error(
        "The other choice is a label in quotes, so this must be one too. To change only some "
        'labels of a column, write mapvalues(x, c("a", "b"), c("ab", "ab")).',
        node,
    )


def _is_text(node: Node) -> bool:
    node = unwrap(node)
    if isinstance(node, Call) and node.function == "ifelse":
        return any(map(_is_text, node.arguments))
    return isinstance(node, Constant) and isinstance(node.value, str)


def _is_missing(evaluator: Evaluator, node: Node) -> bool:
    value = None if _is_text(node) else evaluator.value(node)
    return isinstance(value, Numeric) and value.values.ndim == 0 and bool(np.isnan(value.values))


RECODING = {
    "mapvalues": Function(_mapvalues, ("x", "from", "to"), required=3, smooth=False),
    "ifelse": Function(_ifelse, _NUMERIC_IFELSE.parameters, required=3, smooth=False),
}
