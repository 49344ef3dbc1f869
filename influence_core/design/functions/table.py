"""Find the function that a formula calls, and apply it."""

from dataclasses import replace

from influence_core.design.functions.arguments import Evaluator, Function, bind
from influence_core.design.functions.coded import CODED
from influence_core.design.functions.curved import CURVED
from influence_core.design.functions.factors import FACTORS
from influence_core.design.functions.numeric import NUMERIC
from influence_core.design.functions.recoding import RECODING
from influence_core.design.values import Value, suggestion
from influence_core.formula.syntax import Call, Node

FUNCTIONS: dict[str, Function] = NUMERIC | CURVED | FACTORS | CODED | RECODING
_COMMON = ("I", "log", "sqrt", "scale", "poly", "ns", "factor")  # a list of them is cut short
_EQUIVALENTS = {
    "ln": "log(x)",
    "ceil": "ceiling(x)",
    "arcsin": "asin(x)",
    "expm1": "I(exp(x) - 1)",
    "tan": "I(sin(x) / cos(x))",
    **dict.fromkeys(("plogis", "expit", "invlogit"), "I(1 / (1 + exp(-x)))"),
}


def call(evaluator: Evaluator, node: Call) -> Value:
    if node.function == "cbind":
        raise evaluator.error(
            "cbind(successes, failures) can only be the response of a binomial model. "
            "Choose the binomial family.",
            node,
        )
    if node.function not in FUNCTIONS:
        hint = _instead_of(node.function)
        if node.function in evaluator.data.columns:
            hint = "It is a column: put a + between it and the bracket."
        name = Node((node.span[0], node.span[0] + len(node.package + node.function)))
        raise evaluator.error(f"'{node.function}' is not a function known here. {hint}", name)
    function = FUNCTIONS[node.function]
    named = node
    if function.several:
        pairs = [pair for pair in zip(node.keywords, node.arguments, strict=True) if pair[0]]
        named = replace(
            node, keywords=tuple(k for k, _ in pairs), arguments=tuple(a for _, a in pairs)
        )
    arguments = bind(evaluator, named, function.parameters, function.required)
    return function.apply(evaluator, node, arguments)


def _instead_of(name: str) -> str:
    if name in _EQUIVALENTS:
        return f"For the same result, write {_EQUIVALENTS[name]}."
    return suggestion(name, dict.fromkeys((*_COMMON, *FUNCTIONS)), "functions")
