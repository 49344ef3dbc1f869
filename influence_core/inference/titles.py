"""Tests and variables as an author would write them, in the words in use."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from influence_core.design.design import Design
from influence_core.design.matrix import INTERCEPT, codings
from influence_core.design.values import Factor, Value, listing
from influence_core.design.words import NO_WORDS, Words, current
from influence_core.errors import InfluenceError
from influence_core.formula.computed import Computed
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Call, Chain, Constant, Name, Node, mapped, unwrap
from influence_core.inference.fixed_part import per_design, recipe_of, span_of, variables
from influence_core.inference.hypothesis import (
    COEFFICIENT,
    CONTRAST,
    PAIR,
    RATIO,
    TERM,
    TERM_II,
    Hypothesis,
)
from influence_core.inference.means import pairs_of
from influence_core.inference.means_grid import grid_of
from influence_core.inference.selection_names import find_family, find_term

_RECODINGS = {"I", "C", "factor", "as.factor", "ordered", "as.ordered", "relevel", "droplevels"}
_RECODINGS |= {"as.numeric", "as.integer"}
_CURVES = {"poly": "polynomial", "ns": "spline", "bs": "spline"}
_OF_ONE = {"log": "log {}", "log2": "log2 {}", "log10": "log10 {}", "sqrt": "square root of {}"}
_OF_ONE |= {"scale": "standardised {}", "abs": "absolute {}"}
_POWERS = {"2": "squared", "3": "cubed"}
_DEGREES = ("linear", "quadratic", "cubic")
_TRUTH = {"TRUE": "yes", "FALSE": "no"}
_LISTED = 3  # values after %in%


@dataclass(frozen=True)
class Part:
    """A variable of a test, with the levels that its title names."""

    node: Node
    levels: tuple[str, ...] = ()
    detail: str = ""  # with a {} for each level

    @property
    def key(self) -> str:
        """Under which its words are kept: a column's name, or else the whole expression."""
        return _key(_recoded(self.node))


def title_of(design: Design, hypothesis: Hypothesis | str) -> str:
    """'Diet (lupins vs. barley)', 'week × arm (treated vs. control)'. No two tests share one."""
    return _title(design, Hypothesis.of(hypothesis), current().for_design(design))


def response_title(design: Design) -> str:
    words = current().for_design(design)
    if design.recipe is None:
        return words.variables.get(design.response, design.response)
    response = design.recipe.formula.response
    call = _expression(response)
    if (
        isinstance(call, Call)
        and call.function == "cbind"
        and _key(response) not in words.variables
    ):
        response = call.arguments[0]  # the successes
    return _variable(response, words)


def shown_name(hypothesis: Hypothesis | str, name: str | None = None) -> str:
    """For pages and summaries: the title once there is a word for it, and until then the `name`."""
    asked, words = Hypothesis.of(hypothesis), current()
    if words.design is not None and (words.variables or words.levels):
        parts = parts_of(words.design, asked)
        if any(_part(part, words) != _part(part, NO_WORDS) for part in parts):
            return _title(words.design, asked, words)
    return asked.name if name is None else name


def shown_variable(variable: Node | str) -> str:
    """The same for a variable of the formula."""
    node = _parsed(variable) if isinstance(variable, str) else variable
    title = _variable(node, current())
    return str(variable) if title == _variable(node, NO_WORDS) else title


def shown_level(node: Node, level: str) -> str:
    title = level_title(Part(node), level, current())
    return level if title == _TRUTH.get(level, level) else title


def shown_response(design: Design) -> str:
    return shown_variable(design.recipe.formula.response if design.recipe else design.response)


def parts_of(design: Design, hypothesis: Hypothesis) -> tuple[Part, ...]:
    """The variables and levels that a test's title is made of."""
    with suppress(InfluenceError):
        if hypothesis.kind == COEFFICIENT:
            return _columns(design).get(hypothesis.text, ())
        if hypothesis.kind in (TERM, TERM_II):
            term = recipe_of(design).formula.fixed.terms[find_term(design, hypothesis.text)]
            return tuple(map(Part, term))
        if hypothesis.kind == CONTRAST:
            names = (found[1] or found[2] for found in _names(design).finditer(hypothesis.text))
            return tuple(part for name in names for part in _columns(design).get(name, ()))
        if hypothesis.kind == PAIR:
            return _pair_parts(design, hypothesis)
    return ()


def variable_title(part: Part, words: Words) -> str:
    """What a variable is called in these words."""
    return _variable(_recoded(part.node), words)


def _title(design: Design, hypothesis: Hypothesis, words: Words) -> str:
    titles = _coefficient_titles(design, words)
    if hypothesis.kind == COEFFICIENT:
        return titles.get(hypothesis.text, hypothesis.text)
    if hypothesis.kind == RATIO or not (parts := parts_of(design, hypothesis)):
        return hypothesis.name
    if hypothesis.kind == CONTRAST:
        title = _names(design).sub(lambda found: titles[found[1] or found[2]], hypothesis.text)
    elif hypothesis.kind == PAIR:
        title = ", ".join(_part(part, words) for part in parts if part.levels[1:])
        title = "".join([title, *(_place(part, words) for part in parts if not part.levels[1:])])
        title += ", pairwise comparison" * (title in titles.values())
    else:
        title = _product(parts, words)
        terms = (tuple(map(Part, term)) for term in recipe_of(design).formula.fixed.terms)
        if any(other != parts and _product(other, words) == title for other in terms):
            title += f" [{hypothesis.text}]"
        if hypothesis.kind == TERM_II:
            return f"{title} (type II)"
    kind = "whole term" if hypothesis.kind == TERM else "contrast"
    return f"{title} ({kind})" if title in titles.values() else title


def _coefficient_titles(design: Design, words: Words) -> dict[str, str]:
    """The `words` are complete for this design."""
    if not words.titles:
        words.titles.update(_titles_in(design, words))
    return words.titles


def _titles_in(design: Design, words: Words) -> dict[str, str]:
    """Where the words make two alike, each keeps its coefficient's name beside it."""
    titles = {name: _product(parts, words) for name, parts in _columns(design).items()}
    titles |= {INTERCEPT: "intercept"} if INTERCEPT in titles else {}
    counts = Counter(titles.values())
    return {name: t if counts[t] == 1 else f"{t} [{name}]" for name, t in titles.items()}


@per_design
def _columns(design: Design) -> dict[str, tuple[Part, ...]]:
    """By name, the parts of each column that the formula gives."""
    if design.recipe is None:
        return {}
    fixed, values = design.recipe.formula.fixed, variables(design)
    found: list[tuple[Part, ...]] = [()] * fixed.intercept
    for coding in codings(fixed, values):
        each = [_parts(node, values[node], used, coded) for node, used, coded in coding]
        found += [choice[::-1] for choice in product(*reversed(each))]  # the first varies fastest
    span = span_of(design)
    columns = dict(zip(span.names, found, strict=False))
    # One that also stands for a dropped column, as where the reference has no rows, compares
    # other levels than its name says.
    for name in (span.names[j] for j in span.sources[span.aliases.any(axis=1)]):
        if any(part.levels for part in columns.get(name, ())):
            *first, last = (part.node for part in columns[name])
            columns[name] = (*map(Part, first), Part(last, (), f"coefficient {_escaped(name)}"))
    return columns


def _parts(node: Node, value: Value, used: range, coded: bool) -> list[Part]:
    """One for each column of a variable."""
    if not isinstance(value, Factor):
        call = _expression(node)
        powers = isinstance(call, Call) and call.function == "poly"
        details = (_degree(j) if powers else f"part {j + 1}" for j in used)
        return [Part(node, (), detail * (len(used) > 1)) for detail in details]
    levels = value.levels
    if not (coded and value.coding):
        if len(used) == len(levels):
            return [Part(node, (level,), "{}") for level in levels]
        return [Part(node, (levels[j], levels[0]), "{} vs. {}") for j in used]
    matrix, suffixes = value.coding.columns(levels)
    reference, kind = reference_of(value), value.coding.kind
    if reference is not None and (matrix.sum(axis=1) <= 1).all():
        return [Part(node, (levels[matrix[:, j].argmax()], reference), "{} vs. {}") for j in used]
    if kind == "sum" and matrix.shape[1] == len(levels) - 1:
        return [Part(node, (levels[j],), "{} vs. the mean of all levels") for j in used]
    if kind == "helmert":
        return [Part(node, (levels[j + 1],), "Helmert contrast for {}") for j in used]
    if kind == "poly":
        return [Part(node, (), f"{_degree(j)} trend") for j in used]
    if len(levels) == 2 and abs(matrix[1, 0] - matrix[0, 0]) == 1:  # such as ±0.5
        return [Part(node, levels[:: -1 if matrix[1, 0] > matrix[0, 0] else 1], "{} vs. {}")]
    return [Part(node, (), f"contrast {_escaped(suffixes[j])}") for j in used]


def _escaped(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


def reference_of(factor: Factor) -> str | None:
    """The level against which each of a factor's coefficients sets another, if there is one."""
    if factor.coding is None:
        return factor.levels[0]
    matrix = factor.coding.columns(factor.levels).matrix
    (empty,) = np.nonzero(~matrix.any(axis=1))
    dummies = np.isin(matrix, (0, 1)).all() and (matrix.sum(axis=0) == 1).all()
    return factor.levels[empty[0]] if dummies and len(empty) == 1 else None


def _degree(position: int) -> str:
    return _DEGREES[position] if position < len(_DEGREES) else f"degree {position + 1}"


def _pair_parts(design: Design, hypothesis: Hypothesis) -> tuple[Part, ...]:
    family = find_family(design, hypothesis.text, hypothesis.slope)
    if (cells := pairs_of(design, family).get(hypothesis.pair)) is None:
        return ()
    axes, parts = grid_of(design).axes, []
    for name in (*family.compared, *family.within):
        levels = tuple(dict.fromkeys(str(axes[name].levels[cell[name]]) for cell in cells))
        detail = "{} vs. {}" if levels[1:] else "{}"
        parts.append(Part(_parsed(name), levels, detail))
    return (*parts, *([Part(_parsed(family.slope))] if family.slope else []))


def _place(part: Part, words: Words) -> str:
    if not part.levels:
        return f", in the slope of {_variable(part.node, words)}"
    return f" where {_variable(part.node, words)} is {level_title(part, part.levels[0], words)}"


@per_design
def _names(design: Design) -> re.Pattern[str]:
    """Finds the coefficients in a contrast."""
    names = "|".join(map(re.escape, sorted(_columns(design), key=len, reverse=True))) or "(?!)"
    return re.compile(rf"`({names})`|(?<![\w.])({names})(?![\w.])")


def _product(parts: tuple[Part, ...], words: Words) -> str:
    return " × ".join(_part(part, words) for part in parts)


def _part(part: Part, words: Words) -> str:
    detail = part.detail.format(*(level_title(part, level, words) for level in part.levels))
    return _variable(part.node, words) + f" ({detail})" * bool(detail)


def level_title(part: Part, level: str, words: Words) -> str:
    for key in (_key(part.node), part.key):
        if word := (named := words.levels.get(key, {})).get(level):
            return word if list(named.values()).count(word) == 1 else f"{word} [{level}]"
    return _TRUTH.get(level, level)


def _key(node: Node) -> str:
    return node.name if isinstance(node, Name) else str(node)


def _parsed(text: str) -> Node:
    with suppress(InfluenceError):
        return parse_expression(text)
    return Name((0, len(text)), text)


def _expression(node: Node) -> Node:
    """A saved model's table holds log(x) as a column."""
    return _parsed(node.name) if isinstance(node, Computed) else unwrap(node)


def _recoded(node: Node) -> Node:
    """The x of factor(x), which has x's words. Other expressions have their own."""
    inner = _expression(node)
    while isinstance(inner, Call) and inner.function in _RECODINGS and inner.arguments:
        if {"labels"} & set(inner.keywords) or inner.function.startswith(("as.n", "as.i")):
            break
        inner = unwrap(inner.arguments[0])
    return inner if isinstance(inner, Name) else node


def _variable(node: Node, words: Words) -> str:
    if word := words.variables.get(_key(node)):
        return word
    node = _expression(node)
    if isinstance(node, Name):
        return words.variables.get(node.name, node.name)
    if isinstance(node, Call) and node.arguments:
        first, alone = _variable(node.arguments[0], words), len(node.arguments) == 1
        if node.function in _RECODINGS or (node.function in _CURVES and _has_one_input(node)):
            return first
        if node.function in _OF_ONE and alone:
            compound = isinstance(unwrap(node.arguments[0]), Chain)
            title = _OF_ONE[node.function].format(f"({first})" if compound else first)
            return re.sub(r"^(log\d*) \(", r"\1(", title)
        if node.function == "scale" and str(node).endswith(", scale = FALSE)"):
            return f"centred {first}"
    if isinstance(node, Chain) and len(node.operators) == 1:
        left, right = node.operands
        if node.operators == ("^",) and isinstance(left, Name) and str(right) in _POWERS:
            return f"{_variable(left, words)} {_POWERS[str(right)]}"
        if node.operators == ("%in%",) and isinstance(right, Call) and right.function == "c":
            values = [_value(left, each, words) for each in right.arguments]
            if len(values) > _LISTED:
                return f"{_variable(left, words)} in {', '.join(values[: _LISTED - 1])}, …"
            return f"{_variable(left, words)} is {listing(values, joint='or')}"
        if node.operators[0] in ("==", "!=") and isinstance(right, Constant):
            verb = "is" if node.operators == ("==",) else "is not"
            return f"{_variable(left, words)} {verb} {_value(left, right, words)}"
    return str(_renamed(node, words))


def _has_one_input(call: Call) -> bool:
    pairs = zip(call.keywords[1:], call.arguments[1:], strict=True)
    return not any(isinstance(argument, Name) and not keyword for keyword, argument in pairs)


def _value(variable: Node, node: Node, words: Words) -> str:
    text = node.value if isinstance(node, Constant) and isinstance(node.value, str) else str(node)
    return words.levels.get(_key(variable), {}).get(text, text)


def _renamed(node: Node, words: Words) -> Node:
    if isinstance(node, Name):
        return Name(node.span, node.name, words.variables.get(node.name, node.name))
    return mapped(node, lambda child: _renamed(child, words))
