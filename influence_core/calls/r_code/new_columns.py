"""R code that adds a table's new columns to `d`, with the values that they have here.

It is written from syntax trees and quoted constants, so a user's text cannot become code.
"""

from dataclasses import replace

import pandas as pd

from influence_core.design.functions import FUNCTIONS
from influence_core.design.new_columns import MISSING, is_missing_value
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Brackets, Call, Chain, Constant, Name, Node, Prefix, quote
from influence_core.tables import describe
from influence_core.tables.description import NewColumn
from influence_core.tables.filtering import Condition, column_of

_KNOWN = {*FUNCTIONS, "c", "seq", "quantile", "range"}
_SKIP_MISSING = ("mean", "median", "sd", "min", "max", "quantile", "range")
_PACKAGES = {"ns": "splines::", "bs": "splines::", "dummy": "lme4::", "mapvalues": "plyr::"}
_MATRICES = ("scale", "poly", "ns", "bs", "dummy")
_SIGNS = {"≤": "<=", "≥": ">="}
_NOWHERE = (0, 0)


def r_columns(data: pd.DataFrame) -> list[str]:
    """The lines for a `d` that has met the row filter's conditions on the file's columns."""
    found = describe(data)
    first = [new for new in found.derived if new.before_filter]
    added = {new.name for new in first if not new.replaces}
    where = [text for text in found.options.get("where", ()) if column_of(text) in added]
    return [
        *(line for new in first for line in _assignment(new, data)),
        *(f"d <- subset(d, {_condition(Condition.of(text), data)})" for text in where),
        *(line for new in found.derived if new not in first for line in _assignment(new, data)),
    ]


def _assignment(new: NewColumn, data: pd.DataFrame) -> list[str]:
    column, text = f"d${quote(new.name)}", new.expression
    lines = [f"{column} <- with(d, {_in_r(parse_expression(text), text)})"]
    if (level := describe(data).options.get("reference", {}).get(new.name)) is not None:
        plain = f"factor({column}, ordered = FALSE)"
        lines.append(f"{column} <- relevel({plain}, {Constant(_NOWHERE, level)})")
    return lines


def _in_r(node: Node, text: str) -> Node:
    if is_missing_value(node, text):
        return _code(MISSING)
    if isinstance(node, Name):
        return node if node.spelling == "Inf" else Name(node.span, node.name)
    if isinstance(node, Call) and node.function not in _KNOWN:
        return _code("NULL")  # in an argument that is never evaluated here, but would be in R
    parts = tuple(_in_r(child, text) for child in node.children)
    if isinstance(node, Call):
        return _call(replace(node, arguments=parts, package=_PACKAGES.get(node.function, "")))
    if isinstance(node, Chain):
        return replace(node, operands=parts)
    if isinstance(node, Prefix):
        return replace(node, operand=parts[0])
    return replace(node, inner=parts[0]) if isinstance(node, Brackets) else node


def _call(node: Call) -> Node:
    function, first = node.function, _argument(node, "x")
    if function in _SKIP_MISSING:
        if function != "quantile":  # whose second argument is the probabilities
            node = replace(node, arguments=(first,), keywords=("",))
        return _with_true(node, "na.rm")
    if function == "interaction":
        return _with_true(node, "drop")
    if function in _MATRICES:
        return _code(f"as.numeric({node})")
    if function == "as.numeric":  # R would count a factor's levels instead
        return _code(f"as.numeric(if (is.factor({first})) as.character({first}) else {first})")
    if function == "relevel":
        return _code(f"relevel(factor({first}, ordered = FALSE), {_other(node, first)})")
    if function == "ave":  # R's loses a group to one missing value, and keeps x without a group
        group = _other(node, first)
        means = f"ave({first}, {group}, FUN = function(v) mean(v, na.rm = TRUE))"
        return _code(f"ifelse(is.na({group}), NA, {means})")
    return replace(node, function="qlogis") if function == "logit" else node


def _argument(node: Call, name: str) -> Node:
    """The first parameter's, which is given by this name or by position."""
    return node.arguments[
        next((node.keywords.index(k) for k in (name, "") if k in node.keywords), 0)
    ]


def _other(node: Call, first: Node) -> Node:
    return next(argument for argument in node.arguments if argument is not first)


def _with_true(node: Call, keyword: str) -> Call:
    pairs = zip(node.keywords, node.arguments, strict=True)
    kept = [(word, value) for word, value in pairs if not (word and keyword.startswith(word))]
    keywords, arguments = zip(*kept, (keyword, _code("TRUE")), strict=True)
    return replace(node, arguments=arguments, keywords=keywords)


def _code(text: str) -> Node:
    return Name(_NOWHERE, text, text)


def _condition(condition: Condition, data: pd.DataFrame) -> str:
    name, kind = quote(condition.column), data[condition.column].dtype.kind
    if condition.asks_missing:
        return f"{'!' * condition.negative}is.na({name})"
    as_numbers = kind in "iuf" or (condition.compares and kind != "M")
    values = ", ".join(
        str(Constant(_NOWHERE, float(word.replace("−", "-")) if as_numbers else word))
        for word in condition.words
    )
    if condition.compares:
        name = f"as.numeric(as.character({name}))" if kind == "O" else name
        return f"{name} {_SIGNS.get(condition.test, condition.test)} {values}"
    among = f"{name} %in% c({values})"
    return f"!is.na({name}) & !({among})" if condition.negative else among
