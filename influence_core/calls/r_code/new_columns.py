"""R code that adds a table's new columns to `d`, with the values that they have here.

It is written from syntax trees and quoted constants, so a user's text cannot become code.
"""

from dataclasses import replace

import pandas as pd

from influence_core.design.functions import FUNCTIONS
from influence_core.design.new_columns import MISSING, is_missing_value
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Call, Constant, Name, Node, mapped, quote, unwrap
from influence_core.tables import describe
from influence_core.tables.description import NewColumn
from influence_core.tables.filtering import Condition, column_of

_KNOWN = {*FUNCTIONS, "c", "seq", "quantile", "range"}
_SKIP_MISSING = ("mean", "median", "sd", "min", "max", "quantile", "range")
_PACKAGES = {"ns": "splines::", "bs": "splines::", "dummy": "lme4::", "mapvalues": "plyr::"}
_MATRICES = ("scale", "poly", "ns", "bs", "dummy")
_FACTORS = (
    "factor",
    "as.factor",
    "ordered",
    "as.ordered",
    "relevel",
    "cut",
    "interaction",
    "mapvalues",
)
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
    lines = [f"{column} <- with(d, {_in_r(parse_expression(text), text, data)})"]
    if (level := describe(data).options.get("reference", {}).get(new.name)) is not None:
        plain = f"factor({column}, ordered = FALSE)"
        lines.append(f"{column} <- relevel({plain}, {Constant(_NOWHERE, level)})")
    return lines


def _in_r(node: Node, text: str, data: pd.DataFrame) -> Node:
    if is_missing_value(node, text):
        return _code(MISSING)
    if isinstance(node, Name):
        return node if node.spelling == "Inf" else Name(node.span, node.name)
    if isinstance(node, Call) and node.function not in _KNOWN:
        return _code("NULL")  # in an argument that is never evaluated here, but would be in R
    node = mapped(node, lambda child: _in_r(child, text, data))
    if not (isinstance(node, Call) and node.arguments):
        return node
    if node.function == "ifelse":
        return with_labels(node, data)
    return _call(replace(node, package=_PACKAGES.get(node.function, "")))


def with_labels(ifelse: Call, data: pd.DataFrame) -> Call:
    """R's ifelse would take a factor's codes, where ours takes its labels or their numbers."""
    replaced = {new.name for new in describe(data).derived if new.replaces}

    def labels(node: Node) -> Node:
        x = unwrap(node)
        if isinstance(x, Call) and x.function in _FACTORS:
            return _code(f"as.vector({x})")
        if not (isinstance(x, Name) and x.name in data):
            return node
        if x.name not in replaced and data[x.name].dtype.kind != "O":
            return node
        return _code(f"if (is.factor({x})) type.convert(as.character({x}), as.is = TRUE) else {x}")

    test = _argument(ifelse, "test")
    return replace(ifelse, arguments=tuple(a if a is test else labels(a) for a in ifelse.arguments))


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
        plain = _code(f"factor({first}, ordered = FALSE)")
        return replace(node, arguments=(plain, _other(node, first)), keywords=("", ""))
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
