"""R's `C`, which sets a factor's contrasts inside a formula."""

from dataclasses import replace

from influence_core.design.coding import R_NAMES, TREATMENT, Coding
from influence_core.design.contrasts import is_ordered
from influence_core.design.functions.arguments import Arguments, Evaluator, Function, bind
from influence_core.design.values import Factor, Value, listing
from influence_core.formula.syntax import Call, Constant, Name, Node, unwrap

_KINDS = tuple(R_NAMES.values())


def _with_contrasts(evaluator: Evaluator, node: Call, arguments: Arguments) -> Value:
    factor = evaluator.factor(arguments["object"])
    # R names treatment columns by level only when it is handed the function's name and no more.
    numbered = len(arguments) > 1 + ("contr" in arguments)
    if "contr" not in arguments:
        by_column = is_ordered(arguments["object"], evaluator.data)
        kind = "poly" if by_column or factor.coding == Coding("poly") else TREATMENT
    elif isinstance(given := unwrap(arguments["contr"]), Call):
        kind = _kind(evaluator, given, given.function)
        inner = bind(evaluator, given, ("n", "base"), 1)
        numbered = _is_count(evaluator, inner["n"], factor)
        arguments = arguments | inner
    elif isinstance(given, Name):
        kind = _kind(evaluator, given, given.name)
        numbered |= given.name in R_NAMES
    else:
        kind = _kind(evaluator, given, str(given).strip('"'))
    reference = most = None
    if "base" in arguments:
        if kind != TREATMENT:
            reason = "Only treatment contrasts have a base. Leave it out."
            raise evaluator.error(reason, arguments["base"])
        reference = factor.levels[_up_to(evaluator, arguments["base"], len(factor.levels)) - 1]
    if "how.many" in arguments:
        most = _up_to(evaluator, arguments["how.many"], len(factor.levels) - 1)
    numbered &= kind in (TREATMENT, "sas")
    return replace(factor, coding=Coding(kind, reference, numbered, most))


def _kind(evaluator: Evaluator, node: Node, word: str) -> str:
    kind = word.lower().removeprefix("contr.")
    # Other packages' functions differ only in capitals, as car's contr.Sum does.
    if kind not in _KINDS or (word.startswith("contr.") and word not in R_NAMES):
        choices = listing(R_NAMES, joint="or")
        raise evaluator.error(f"C cannot take these contrasts. Write {choices}.", node)
    return kind


def _is_count(evaluator: Evaluator, node: Node, factor: Factor) -> bool:
    """Whether contr.sum(n) has the number of levels for n, and not the levels themselves."""
    if isinstance(node, Call) and node.function in ("levels", "nlevels") and node.arguments:
        count = len(evaluator.factor(node.arguments[0]).levels)
    else:
        count = int(evaluator.scalar(node))
    if count != len(factor.levels):
        reason = f"The factor has {len(factor.levels):,} levels. Give that number here."
        raise evaluator.error(reason, node)
    return not (isinstance(node, Call) and node.function == "levels")


def _up_to(evaluator: Evaluator, node: Node, most: int) -> int:
    value = unwrap(node)
    is_text = isinstance(value, Constant) and isinstance(value.value, str)
    number = 0.0 if is_text else evaluator.scalar(node)
    if not (1 <= number <= most and number.is_integer()):
        raise evaluator.error(f"Give a whole number from 1 to {most:,} here.", node)
    return int(number)


CODED = {"C": Function(_with_contrasts, ("object", "contr", "how.many", "base"), smooth=False)}
