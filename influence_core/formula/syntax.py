"""The syntax tree of a formula. `str(node)` spells a node as R does, which names model columns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal
from textwrap import indent

from influence_core.formula.tokens import Span, is_name_character

RESERVED = frozenset(
    {"TRUE", "FALSE", "NA", "NULL", "Inf", "NaN", "if", "else", "for", "in", "while", "function"}
    | {"repeat", "next", "break"}
)
_UNSPACED = frozenset({"/", "^", ":", "%%", "%/%"})


@dataclass(frozen=True)
class Node:
    """Two nodes are equal when they say the same, wherever they stand."""

    span: Span = field(compare=False, repr=False)

    @property
    def children(self) -> tuple["Node", ...]:
        return ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


@dataclass(frozen=True)
class Name(Node):
    name: str
    spelling: str = ""  # if it is more than the name, as d$x is
    table: str = ""  # the d of d$x

    def __str__(self) -> str:
        return self.spelling or quote(self.name)


@dataclass(frozen=True)
class Constant(Node):
    value: float | bool | str
    logical: bool = False  # Python takes True for 1.0, but scale(x, TRUE) is not scale(x, 1)

    def __str__(self) -> str:
        if isinstance(self.value, bool):
            return str(self.value).upper()
        if isinstance(self.value, str):
            return _enclose(self.value, '"')
        return _number(self.value)


@dataclass(frozen=True)
class Brackets(Node):
    inner: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.inner,)

    def __str__(self) -> str:
        return f"({self.inner})"


@dataclass(frozen=True)
class Prefix(Node):
    operator: str
    operand: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.operand,)

    def __str__(self) -> str:
        return f"{self.operator}{self.operand}"


@dataclass(frozen=True)
class Chain(Node):
    """Operators of one precedence, applied from the left. Flat, so a long sum is not deep."""

    operands: tuple[Node, ...]
    operators: tuple[str, ...]  # one fewer

    @property
    def children(self) -> tuple[Node, ...]:
        return self.operands

    @property
    def steps(self) -> Iterator[tuple[str, Node]]:
        return zip(self.operators, self.operands[1:], strict=True)

    def __str__(self) -> str:
        rest = (
            f"{operator}{operand}" if operator in _UNSPACED else f" {operator} {operand}"
            for operator, operand in self.steps
        )
        return f"{self.operands[0]}{''.join(rest)}"


@dataclass(frozen=True)
class Call(Node):
    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[str, ...]  # one for each argument; "" where it is given by position
    package: str = ""  # with its colons, as in splines::

    @property
    def children(self) -> tuple[Node, ...]:
        return self.arguments

    def __str__(self) -> str:
        return f"{self.package}{quote(self.function)}({', '.join(self._spelled())})"

    def _spelled(self) -> list[str]:
        return [
            f"{quote(keyword)} = {argument}" if keyword else str(argument)
            for keyword, argument in zip(self.keywords, self.arguments, strict=True)
        ]


@dataclass(frozen=True)
class Special(Call):
    """What R holds as a call but writes otherwise. `function` is its sign or keyword.

    The parts are in the order in which they are written, and "(" is a call of the first.
    """

    def __str__(self) -> str:
        parts = self._spelled()
        match self.function:
            case "{":
                return "\n".join(["{", *(indent(part, "    ") for part in parts), "}"])
            case "function":
                return f"function({', '.join(parts[:-1])}) {parts[-1]}"
            case "if" | "while":
                return f"{self.function} ({parts[0]}) {' else '.join(parts[1:])}"
            case "for":
                return "for ({} in {}) {}".format(*parts)
        closing = {"(": ")", "[": "]", "[[": "]]"}.get(self.function, "")
        return f"{parts[0]}{self.function}{', '.join(parts[1:])}{closing}"


@dataclass(frozen=True)
class Empty(Node):
    """An argument that is left out, as in d[, 1]."""

    def __str__(self) -> str:
        return ""


def mapped(node: Node, change: Callable[[Node], Node]) -> Node:
    """With `change` applied to each child."""
    parts = tuple(map(change, node.children))
    if isinstance(node, Call):
        return replace(node, arguments=parts)
    if isinstance(node, Chain):
        return replace(node, operands=parts)
    if isinstance(node, Prefix):
        return replace(node, operand=parts[0])
    return replace(node, inner=parts[0]) if isinstance(node, Brackets) else node


def unwrap(node: Node) -> Node:
    while isinstance(node, Brackets):
        node = node.inner
    return node


def quote(name: str) -> str:
    """A column's name as a formula must spell it: in backticks unless it is a plain word."""
    starts_well = name[:1].isalpha() or (name[:1] == "." and name[1:2].isalpha())
    if starts_well and name not in RESERVED and all(map(is_name_character, name)):
        return name
    return _enclose(name, "`")


def _enclose(text: str, mark: str) -> str:
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


def _number(value: float) -> str:
    """Fifteen digits, in the shorter of fixed and scientific notation."""
    mantissa, exponent = f"{value:.14e}".split("e")
    scientific = f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
    fixed = f"{Decimal(scientific):f}"
    return fixed if len(fixed) <= len(scientific) else scientific
