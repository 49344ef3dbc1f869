"""Helpers on the syntax trees of R code: the terms of a sum, and what a node spells."""

from collections.abc import Collection
from dataclasses import replace

from influence_core.formula.syntax import (
    Call,
    Chain,
    Constant,
    Node,
    Prefix,
    unwrap,
)


def without(terms: Node, unwanted: Collection[Node]) -> Node:
    """A sum without some of its terms."""
    one = Constant(terms.span, 1.0)
    if not (isinstance(terms, Chain) and terms.operators[0] in ("+", "-")):
        return one if unwrap(terms) in unwanted else terms
    steps = [("+", terms.operands[0]), *terms.steps]
    kept = [(sign, part) for sign, part in steps if unwrap(part) not in unwanted]
    signs, parts = zip(*([("+", one)] * (not kept or kept[0][0] == "-") + kept), strict=True)
    return replace(terms, operands=parts, operators=signs[1:]) if signs[1:] else parts[0]


def offsets_in(terms: Node) -> list[Node]:
    return [
        term for term in summands(terms) if isinstance(term, Call) and term.function == "offset"
    ]


def text_of(node: Node) -> str | None:
    return node.value if isinstance(node, Constant) and isinstance(node.value, str) else None


def word_of(node: Node) -> str:
    """R lets a function be named bare, in quotes, or by calling it."""
    return node.function if isinstance(node, Call) else text_of(node) or str(node)


def bar_of(node: Node) -> Chain | None:
    node = unwrap(node)
    return node if isinstance(node, Chain) and node.operators in (("|",), ("||",)) else None


def summands(node: Node) -> list[Node]:
    node = unwrap(node)
    if isinstance(node, Chain) and node.operators[0] in ("+", "-"):
        return [part for operand in node.operands for part in summands(operand)]
    return summands(node.operand) if isinstance(node, Prefix) and node.operator == "+" else [node]
