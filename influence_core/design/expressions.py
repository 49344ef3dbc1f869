"""Evaluate a formula's variables on a table, from a fixed set of operators and functions."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from influence_core.design import functions
from influence_core.design.spelling import nearest
from influence_core.design.values import (
    MISSING,
    Factor,
    Numeric,
    Value,
    as_factor,
    column_factor,
    column_value,
    find_column,
    level_numbers,
    suggestion,
)
from influence_core.errors import DataError, FormulaError
from influence_core.formula.computed import matrix_columns
from influence_core.formula.syntax import (
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Prefix,
    Special,
    quote,
    unwrap,
)
from influence_core.tables import numbers, row_numbers

_ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_COMPARISONS: dict[str, Callable[..., np.ndarray]] = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_CONSTANTS = {
    "pi": Numeric(np.array(np.pi)),
    "T": Numeric(np.array(1.0), logical=True),
    "F": Numeric(np.array(0.0), logical=True),
    "Inf": Numeric(np.array(np.inf)),
    **dict.fromkeys(MISSING, Numeric(np.array(np.nan))),
}


class Evaluator:
    """`learned` keeps what scale, poly and mean took from the data, so that it can be reused."""

    def __init__(self, text: str, data: pd.DataFrame, learned: dict[Node, Any]) -> None:
        self.text, self.data, self.learned = text, data, learned
        self.columns: dict[str, Value] = {}

    def error(self, reason: str, node: Node) -> FormulaError:
        return FormulaError(reason, self.text, node.span)

    def variable(self, node: Node) -> Value:
        """A value for every row."""
        if isinstance(node, Name):
            return self.column(self.column_name(node))
        with np.errstate(all="ignore"):
            value = self.value(node)
        if isinstance(value, Numeric) and value.values.ndim == 0:
            if not (isinstance(node, Call) and node.function == "offset"):
                raise self.error(f"{node} is a single number. Use a column in it.", node)
            return Numeric(np.full(len(self.data), value.values))
        return value

    def column_name(self, node: Name) -> str:
        name = find_column(self.data, node.name)
        if name is None and matrix_columns(node.name, self.data.columns):
            return node.name
        if name is None:
            hint = suggestion(node.name, self.data.columns, "columns")
            for near in nearest(node.name, self.data.columns):
                hint += f" Here it is written {quote(near)}." * (quote(near) != near)
            raise self.error(f"There is no column '{node.name}'. {hint}", node)
        return name

    def column(self, name: str) -> Value:
        if name not in self.data.columns and name not in self.columns:
            parts = matrix_columns(name, self.data.columns)
            block = [
                self.numeric(self.column(part), Name((0, 0), part)).values
                for part in parts.values()
            ]
            return Numeric(np.column_stack(block), suffixes=tuple(parts))
        if name not in self.columns:
            self.columns[name] = column_value(self.data, name)
        return self.columns[name]

    def sources(self, node: Node) -> list[str]:
        """The columns that `node` reads."""
        found: list[str] = []
        for part in _names(node):
            name = find_column(self.data, part.name)
            found += [name] if name else matrix_columns(part.name, self.data.columns).values()
        return list(dict.fromkeys(found))

    def value(self, node: Node) -> Value:
        node = unwrap(node)
        if isinstance(node, Name):
            if node.name in _CONSTANTS and node.name not in self.data.columns:
                return _CONSTANTS[node.name]
            return self.column(self.column_name(node))
        if isinstance(node, Constant):
            if isinstance(node.value, str):
                raise self.error(
                    'Text in quotes can only be compared, as in sex == "F". '
                    "Write a column's name bare or between backticks.",
                    node,
                )
            return Numeric(np.array(float(node.value)), logical=node.logical)
        if isinstance(node, Prefix) and node.operator != "~":
            values = self.numbers(node.operand)
            if node.operator == "!":
                return _logical(values == 0, values)
            return Numeric(-values if node.operator == "-" else values)
        if isinstance(node, Chain):
            return self._chain(node)
        if isinstance(node, Special | Prefix):
            remedy = "If it is a column's name, put it between backticks: `like this`."
            if isinstance(node, Special) and node.function == "(":
                remedy = "If these are two terms, put a + between them."
            raise self.error(f"{node} cannot be computed here. {remedy}", node)
        if not isinstance(node, Call):
            raise self.error("Something is missing here. Add it, or remove the comma.", node)
        return functions.call(self, node)

    def factor(self, node: Node) -> Factor:
        node = unwrap(node)
        if isinstance(node, Name):
            return column_factor(self.data, self.column_name(node))
        value = self.variable(node)
        return as_factor(value if isinstance(value, Factor) else self._single(value, node))

    def numbers(self, node: Node) -> np.ndarray:
        """() or (n,)"""
        return self.numeric(self.value(node), node).values

    def numeric(
        self, value: Value, node: Node, problem: str = "Numbers are needed here"
    ) -> Numeric:
        """A column of categories serves if they are numbers, or have codes as in SPSS."""
        if isinstance(value, Numeric):
            return self._single(value, node)
        column = unwrap(node)
        if isinstance(column, Name):
            with suppress(DataError):
                return Numeric(numbers(self.data, self.column_name(column)))
        raise self.error(f"{problem}, but {self.why_text(value, node)}", node)

    def _single(self, value: Numeric, node: Node) -> Numeric:
        if value.values.ndim < 2:
            return value
        raise self.error(f"{node} has several columns, and only one can stand here.", node)

    def why_text(self, factor: Factor, node: Node) -> str:
        """The end of a sentence that names the first cell which is not a number."""
        words = np.append(np.isnan(level_numbers(factor)), False)[factor.codes]
        if not words.any():
            return f"{node} is a factor. Use a numeric column."
        first = int(words.argmax())
        cell = f"row {row_numbers(self.data)[first]} holds '{factor.levels[factor.codes[first]]}'"
        if 2 * words.sum() > (factor.codes >= 0).sum():
            return f"{node} is text: {cell}. Choose a numeric column."
        return f"in {node}, {cell}. Correct that cell, or declare it a missing value."

    def scalar(self, node: Node) -> float:
        values = self.numbers(node)
        if values.ndim or not np.isfinite(values):
            raise self.error("A single finite number is needed here.", node)
        return float(values.real)

    def literals(self, node: Node) -> list[Node]:
        """The items of c(...) or of a range such as 1:3; anything else is its own only item."""
        node = unwrap(node)
        if isinstance(node, Call) and node.function == "c":
            return [item for argument in node.arguments for item in self.literals(argument)]
        if isinstance(node, Chain) and node.operators == (":",):
            first, last = map(self.scalar, node.operands)
            if abs(last - first) > 1000:
                raise self.error("This range is too long. Compare with < and > instead.", node)
            steps = np.sign(last - first) * np.arange(int(abs(last - first)) + 1)
            return [Constant(node.span, float(first + step)) for step in steps]
        return [node]

    def level(self, factor: Factor, node: Node) -> int:
        """The position of the level that a quoted text or a number names."""
        node = unwrap(node)
        if isinstance(node, Constant) and isinstance(node.value, str | bool):
            label = node.value if isinstance(node.value, str) else str(node)
        else:
            number = self.scalar(node)
            label = f"{number:.15g}"
            matches = np.flatnonzero(level_numbers(factor) == number)
            if len(matches) == 1:
                return int(matches[0])
        if label not in factor.levels:
            hint = suggestion(label, factor.levels, "levels")
            raise self.error(f"There is no level '{label}'. {hint}", node)
        return factor.levels.index(label)

    def _chain(self, node: Chain) -> Value:
        if node.operators[0] in _COMPARISONS:
            if len(node.operators) > 1:
                raise self.error("Compare two at a time, as in 0 < x & x < 1.", node)
            return self._compare(node.operands[0], node.operators[0], node.operands[1])
        if node.operators == ("%in%",):
            return self._among(*node.operands)
        left = self.numbers(node.operands[0])
        for operator, operand in node.steps:
            if operator in (":", "%in%"):
                raise self.error(
                    f"{operator} joins terms, and has no meaning in arithmetic. Use * to multiply.",
                    node,
                )
            if operator not in (*_ARITHMETIC, "&", "|"):
                remedy = f"Write {operator[0]}" if operator in ("&&", "||") else "Use a column"
                raise self.error(f"{operator} cannot be computed here. {remedy} instead.", node)
            right = self.numbers(operand)
            if operator in _ARITHMETIC:
                left = _ARITHMETIC[operator](left, right)
            else:
                # As in R, one side can settle the answer although the other is missing.
                decisive = float(operator == "|")
                settled = (np.abs(np.sign(left)) == decisive) | (np.abs(np.sign(right)) == decisive)
                unknown = np.isnan(left) | np.isnan(right)
                left = np.where(settled, decisive, np.where(unknown, np.nan, 1 - decisive))
        return Numeric(np.asarray(left), logical=node.operators[0] in ("&", "|"))

    def _compare(self, left: Node, operator: str, right: Node) -> Numeric:
        if _is_text(left) and not _is_text(right):
            return self._compare(right, operator.translate(str.maketrans("<>", "><")), left)
        value = self.value(left)
        if isinstance(value, Factor) and operator in ("==", "!="):
            same = self._same_level(value, right)
            return same if operator == "==" else replace(same, values=1 - same.values)
        numeric = self.numeric(value, left)
        if operator in ("==", "!=") and _is_text(right) and not numeric.date:
            with suppress(ValueError):  # as in R, id == "308" holds for the number 308
                right = Constant(right.span, float(str(unwrap(right))[1:-1]))
        other = self._date(right) if numeric.date and _is_text(right) else self.numbers(right)
        return _logical(_COMPARISONS[operator](numeric.values, other), numeric.values, other)

    def _same_level(self, factor: Factor, node: Node) -> Numeric:
        other = None if _is_text(node) else self.value(node)
        absent = factor.codes < 0
        if isinstance(other, Factor):
            positions = pd.Index(factor.levels).get_indexer(pd.Index(other.levels))
            same = factor.codes == np.append(positions, -1)[other.codes]
            absent |= other.codes < 0
        else:
            same = factor.codes == self.level(factor, node)
        return Numeric(np.where(absent, np.nan, same), logical=True)

    def _among(self, left: Node, right: Node) -> Numeric:
        found = np.array(False)
        for item in self.literals(right):
            found = found | (self._compare(left, "==", item).values == 1)
        return Numeric(np.asarray(found, dtype=float), logical=True)

    def _date(self, node: Node) -> np.ndarray:
        try:
            moment = np.datetime64(str(unwrap(node))[1:-1], "s")
        except ValueError:
            raise self.error('Write a date as "2024-12-31".', node) from None
        return np.asarray((moment - np.datetime64(0, "s")) / np.timedelta64(1, "D"))


def _names(node: Node) -> Iterator[Name]:
    """In C(a, treatment), the second name is no column even if the table has one so called."""
    if isinstance(node, Name):
        yield node
    children = node.children
    if isinstance(node, Call) and node.function == "C" and children:
        places = (node.keywords.index(word) for word in ("object", "") if word in node.keywords)
        children = (children[next(places, 0)],)
    for child in children:
        yield from _names(child)


def _is_text(node: Node) -> bool:
    node = unwrap(node)
    return isinstance(node, Constant) and isinstance(node.value, str)


def _logical(truth: np.ndarray, *operands: np.ndarray) -> Numeric:
    unknown = sum(np.isnan(operand) for operand in operands)
    return Numeric(np.where(unknown, np.nan, truth), logical=True)
