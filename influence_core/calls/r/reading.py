"""Translate the terms of a call in R into our formulas, or refuse those that would differ."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from influence_core.calls.r.arguments import TRUTH, Arguments
from influence_core.calls.r.classes import class_in_r
from influence_core.calls.r.script import SAVE_MODEL, Script
from influence_core.calls.r.trees import bar_of, summands, word_of
from influence_core.calls.source import Source
from influence_core.design.expressions import Evaluator
from influence_core.design.values import (
    Factor,
    Value,
    find_column,
    is_absent,
    level_numbers,
)
from influence_core.errors import FormulaError
from influence_core.formula.computed import matrix_columns
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import (
    Call,
    Chain,
    Name,
    Node,
    mapped,
    unwrap,
)
from influence_core.tables.description import column_info

_AS_FACTORS = re.compile(r"^[^#\n]*stringsAsFactors\s*=\s*T", re.MULTILINE)
_OF_SEVERAL = ("mean", "min", "max")  # in R, their second argument is not na.rm
_SUMMARIES = (*_OF_SEVERAL, "median", "sd")


class Reading(Arguments):
    """The arguments of the call that fits the model, with what has been understood so far."""

    def __init__(self, script: Script, source: Source, parameters: str) -> None:
        super().__init__(script, source, script.call, parameters)
        self.options: dict[str, Any] = {}
        self.notes: list[str] = []
        self.skipped: list[str] = []  # settings of the optimiser
        self.tables: set[str] = set()  # what the call names its data
        self.labels_are_factors = False  # as_factor() was applied to the whole table
        self.drops_levels = False  # as was droplevels()
        self.cuts: list[str] = []  # these conditions came first, so a factor may lack levels
        self.with_empty_levels: set[str] = set()  # new columns, which keep none of them

    def model(self, name: str) -> tuple[Node, Node]:
        """Both sides of the model's formula."""
        node = self.need(name, "y ~ x")
        response, terms = self.sides(node)
        if response is None:
            raise self.error("Name the response before the ~.", node)
        return response, terms

    def one_sided(self, node: Node) -> Node:
        response, terms = self.sides(node)
        if response is not None:
            raise self.error("This formula takes nothing before its ~. Remove it.", response)
        return terms

    def text(self, node: Node) -> str:
        """In the grammar of our formulas, where columns stand alone."""
        return str(self._plain(node))

    def _plain(self, node: Node) -> Node:
        columns = self.data.columns
        if isinstance(node, Call) and (str(node) in columns or matrix_columns(str(node), columns)):
            return node  # as in a model frame
        if isinstance(node, Name) and (table := node.table):
            if table not in (".", ".data") and self.tables and table not in self.tables:
                reason = f"{table} is not the model's data. Put this column in the file."
                raise self.error(reason, node)
            self.tables = self.tables or {table}
            return Name(node.span, node.name)
        if isinstance(node, Call) and node.function in ("[", "[["):
            raise self.indexing(node, "Name a column, and use subset.")
        node = mapped(node, self._plain)
        if isinstance(node, Chain) and node.operators[0] in ("<", "<=", ">", ">="):
            for side in node.operands:
                self._refuse_other_order(side)
        if isinstance(node, Call) and node.function in _OF_SEVERAL and "" in node.keywords[1:]:
            reason = f"Here {node.function} takes one column, and na.rm by name."
            raise self.error(f"{reason} {SAVE_MODEL}", node)
        if not isinstance(node, Call) or not self._columns(node):
            return node
        if node.function == "ifelse":
            self.refuse_skipped_gaps(node)
            return mapped(node, self._branch)
        if node.function == "relevel" and self.cuts and len(node.arguments) == 2:
            self._refuse_moved_level(*node.arguments)
        x, *rest = node.arguments
        of_factor = node.function == "poly" and self._class(x)[0] == "factor"
        if of_factor and (counted := self._number(_read(x))) != _read(x):
            return replace(node, arguments=(counted, *rest))
        if node.function == "ave" and any(self.data[c].isna().any() for c in self._columns(node)):
            reason = (
                f"Where a value is missing, R's ave gives other results than ours. {SAVE_MODEL}"
            )
            raise self.error(reason, node)
        if node.function == "as_factor" and len(node.arguments) == 1:
            self._refuse_order_of_rows(node)
            return replace(node, function="factor")
        is_count = node.function in ("as.numeric", "as.integer") and len(node.arguments) == 1
        return self._number(node) if is_count else node

    def _class(self, node: Node) -> tuple[str, Factor]:
        """R's class for what is a category here, and its value. Anything else has no levels."""
        with suppress(FormulaError):  # the fit reports it
            if self._columns(node) and isinstance(
                value := self._evaluated(str(node), node), Factor
            ):
                as_read = "factor" if _AS_FACTORS.search(self.script.code) else ""
                return class_in_r(node, value, self.source) or as_read, value
        return "", Factor(np.zeros(0, np.intp), ())

    def _branch(self, node: Node) -> Node:
        """Of an ifelse. Ours takes a category's labels, and reads them if they are numbers."""
        kind, value = self._class(node)
        if kind == "factor":
            reason = f"In R, ifelse takes the numbers of the levels of {node}, not their labels."
            raise self.error(f"{reason} Write as.numeric({node}) or as.character({node}).", node)
        if kind == "character" and isinstance(node, Name) and _spells_numbers(value):
            return Call(node.span, "as.character", (node,), ("",))
        return node

    def _refuse_other_order(self, node: Node) -> None:
        kind, value = self._class(node)
        ascends = kind == "factor" and (np.diff(level_numbers(value)) > 0).all()
        if kind in ("character", "factor") and _spells_numbers(value) and not ascends:
            reason = f"In R, {node} holds labels, which are not compared as numbers."
            raise self.error(f"{reason} List the wanted ones with %in%.", node)

    def _refuse_order_of_rows(self, node: Call) -> None:
        (x,) = node.arguments
        kind, value = self._class(x)
        met = pd.unique(value.codes[value.codes >= 0])
        labelled = any(column_info(self.data, column).value_labels for column in self._columns(x))
        if kind in ("", "character") and not labelled and (np.diff(met) < 0).any():
            reason = "Of text, as_factor takes the levels in the order in which they occur."
            raise self.error(f"{reason} Write them out, as in factor({x}, levels = c(...)).", node)

    def _refuse_moved_level(self, x: Node, reference: Node) -> None:
        if str(reference).isdecimal() and (value := self._class(x)[1]).levels:
            kept = np.logical_and.reduce([self.chosen(condition) for condition in self.cuts])
            if len(kept) and not set(range(int(str(reference)))) <= set(value.codes[kept].tolist()):
                reason = "The chosen rows lack a level, so this position may be another one's in R."
                raise self.error(f"{reason} Name the level in quotes.", reference)

    def refuse_skipped_gaps(self, node: Node) -> None:
        """Our summaries skip missing values, and R's give NA unless they are told to."""
        for call in (p for p in node.walk() if isinstance(p, Call) and p.function in _SUMMARIES):
            skips = any(TRUTH.get(str(argument)) for argument in call.arguments[1:])
            of_column = call.arguments and self._columns(call.arguments[0])
            if of_column and not skips and is_absent(self.value(call.arguments[0])).any():
                reason = f"In R, {call} is NA, since values are missing. Add na.rm = TRUE."
                raise self.error(reason, call)

    def chosen(self, condition: str) -> np.ndarray:
        """The rows that meet it. Empty if it cannot be computed."""
        try:
            return Evaluator(condition, self.data, {}).numbers(parse_expression(condition)) == 1
        except FormulaError:
            return np.array([], bool)

    def indexing(self, node: Call, remedy: str) -> FormulaError:
        for index in node.arguments[1:]:
            if isinstance(index, Name) and not index.table and index.name not in self.data:
                reason = f"The value of {index} is not known here. Write out what it picks."
                return self.error(f"{reason} {SAVE_MODEL}", index)
        return self.error(f"Brackets cannot pick rows or columns here. {remedy}", node)

    def _columns(self, node: Node) -> list[str]:
        return Evaluator("", self.data, {}).sources(node)

    def _number(self, node: Call) -> Node:
        """R counts a factor's levels, as our as.integer does, and reads text, as our as.numeric."""
        (x,) = node.arguments
        value = self._evaluated(str(x), x)
        if not isinstance(value, Factor):
            return node
        bare = x.children[0] if word_of(x) == "as.factor" and x.children else x
        column = find_column(self.data, bare.name) if isinstance(bare, Name) else None
        info = column_info(self.data, column or "")
        made = self.source.reading.derive.get(column or "", str(x))
        kind = class_in_r(x, value, self.source)
        if kind == "logical":
            return _read(x)
        if kind == "character" or (bare is x and column and self.data[column].dtype != "category"):
            return self._from_labels(node)
        if column in self.with_empty_levels:
            reason = f"In R, {node} counts levels that no row has. Use cut(..., labels = FALSE)."
            raise self.error(reason, node)
        if info.value_labels and bare is x:  # haven keeps the codes, and foreign makes a factor
            codes = self._evaluated(f"{x} + 0", x)
            if not np.array_equal(getattr(codes, "values", ()), _positions(value), equal_nan=True):
                reason = f"In R, {node} depends on how the file was read. Paste that line too."
                raise self.error(reason, node)
        is_new = self.drops_levels or made != str(bare) or not column or bare is not x
        like_logical = set(value.levels) <= {"FALSE", "TRUE"}  # as.integer would give 0 and 1
        if column and (like_logical or (info.all_levels and self.drops_levels)):
            x = Call(x.span, "factor", (x,), ("",))
        elif not (info.all_levels or (self.cuts and is_new)) and np.array_equal(
            level_numbers(value), np.arange(len(value.levels)) + 1
        ):
            return node
        counted = replace(node, function="as.integer", arguments=(x,))
        note = f"As in R, {node} counts the levels from 1. Here that is written {counted}."
        self.notes += [note] * (counted != node and note not in self.notes)
        return counted

    def _from_labels(self, node: Call) -> Node:
        numbers = replace(node, function="as.numeric")
        return replace(node, arguments=(numbers,)) if node.function == "as.integer" else node

    def value(self, node: Node) -> Value:
        """On all rows. An error points into the call."""
        return self._evaluated(self.text(node), node)

    def _evaluated(self, text: str, node: Node) -> Value:
        try:
            return Evaluator(text, self.data, {}).variable(parse_expression(text))
        except FormulaError as error:
            raise self.error(error.reason, node) from None

    def as_factor(self, node: Node) -> str:
        text = self.text(node)
        return text if isinstance(self.value(node), Factor) else f"factor({text})"

    def expression(self, name: str, option: str) -> None:
        """Take an argument that is a column, or arithmetic on columns, as an option."""
        if (node := self.take(name)) is not None:
            self.value(node)
            self.options[option] = self.text(node)

    def nesting(self, node: Node) -> list[str]:
        """The grouping factors of a/b/c, from the outermost in."""
        node = unwrap(node)
        nested = isinstance(node, Chain) and set(node.operators) == {"/"}
        return [self.text(part) for part in (node.children if nested else [node])]

    def refuse_bars(self, terms: Node, remedy: str) -> None:
        for term in summands(terms):
            if bar_of(term):
                raise self.error(f"{self.function} takes no random term here. {remedy}", term)


def _read(x: Node) -> Call:
    return Call(x.span, "as.numeric", (x,), ("",))


def _spells_numbers(factor: Factor) -> bool:
    return not np.isnan(level_numbers(factor)).any()


def _positions(factor: Factor) -> np.ndarray:
    return np.where(factor.codes < 0, np.nan, factor.codes + 1)
