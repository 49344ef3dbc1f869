"""The pieces of a model in R's spelling.

Every piece is written from a syntax tree or as a quoted constant, so a user's text cannot become
code. Comments hold none of it.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from influence_core.calls.r.rows import from_all_rows
from influence_core.calls.r.trees import bar_of
from influence_core.calls.r_code.new_columns import with_labels
from influence_core.design.coding import FILE, R_NAMES, TREATMENT
from influence_core.design.contrasts import named_by, r_defaults
from influence_core.design.design import Design
from influence_core.design.expressions import Evaluator
from influence_core.design.values import Factor, Value, find_column
from influence_core.formula import parse_formula
from influence_core.formula.computed import formula_columns, with_computed
from influence_core.formula.parser import parse_expression, parse_sides
from influence_core.formula.syntax import (
    Brackets,
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Prefix,
    mapped,
    unwrap,
)
from influence_core.formula.terms import Bar, Terms, parse_one_sided
from influence_core.models.options import ModelOptions

_FUNCTIONS = {kind: function for function, kind in R_NAMES.items()}
_PACKAGES = {"ns": "splines", "bs": "splines", "dummy": "lme4", "mapvalues": "plyr"}
_SUMMARIES = ("mean", "median", "sd", "min", "max")
_NOWHERE = (0, 0)


class NoEquivalent(Exception):
    """Its text ends the sentence that says so."""


class Writer:
    def __init__(self, formula: str, options: ModelOptions, design: Design) -> None:
        self.options, self.design, self.data = options, design, design.data
        columns = formula_columns(self.data)
        self.parsed = parse_formula(formula, columns)
        self.right = with_computed(parse_sides(formula, columns)[1], columns)
        self.has_dot = any(formula[slice(*node.span)] == "." for node in self.right.walk())
        self.packages: list[str] = []
        self.comments: list[str] = []
        self.coded = self._contrasts(formula)
        self.inline: dict[Node, str] = {}  # contrasts that are written in the formula
        self._point_out_factors()

    def _contrasts(self, formula: str) -> dict[Node, str]:
        """R's function for each factor that R would code otherwise."""
        nodes, unasked = self.parsed.fixed.variables, r_defaults(formula, self.data)
        chosen = (self.options.contrasts or {}).items()
        ours = {node: kind for key, kind in chosen for node in named_by(key, nodes, self.data)}
        ours = {node: TREATMENT for node in nodes if str(node) in unasked} | ours
        return {
            node: _FUNCTIONS[kind]
            for node, kind in ours.items()
            if kind not in (FILE, unasked.get(str(node), TREATMENT))
        }

    def text(self, node: Node) -> str:
        return str(self._in_r(node))

    def term(self, node: Node) -> str:
        """A part of the fixed effects, with the contrasts that are written in the formula."""
        return str(self._with_contrasts(node))

    def _with_contrasts(self, node: Node) -> Node:
        if node in self.inline:
            function = Name(_NOWHERE, self.inline[node])
            return self._in_r(Call(_NOWHERE, "C", (node, function), ("", "")))
        return (
            self._in_r(node)
            if isinstance(node, Call | Name)
            else mapped(node, self._with_contrasts)
        )

    def _in_r(self, node: Node) -> Node:
        if isinstance(node, Name):
            return node if node.spelling == "Inf" else Name(node.span, node.name)
        given, node = node.children, mapped(node, self._in_r)
        if not isinstance(node, Call):
            return node
        node = replace(node, package="")
        self.packages += filter(None, [_PACKAGES.get(node.function)])
        if not node.arguments:
            return node
        first, *rest = node.arguments
        if node.function == "ifelse":
            return with_labels(node, self.data)
        if node.function == "C" and len(rest) == 1 and str(rest[0]) in R_NAMES:
            rest = [Constant(_NOWHERE, str(rest[0]))]  # nlme would take a bare name for a column
        if node.function in ("C", "relevel"):  # they take no plain text
            factor = _applied("factor", first) if isinstance(first, Name) else first
            return replace(node, arguments=(factor, *rest))
        if node.function == "as.numeric" and isinstance(labels := self.value(given[0]), Factor):
            is_text = all(map(_is_number, labels.levels))  # R would count the levels instead
            return _applied("as.numeric", _applied("as.character", first)) if is_text else node
        if node.function == "as.integer" and isinstance(first, Name):
            is_text = isinstance(self.value(first), Factor)  # R may hold it as plain text
            return _applied("as.integer", _applied("as.factor", first)) if is_text else node
        if node.function == "logit":
            return replace(node, function="qlogis")
        if node.function in _SUMMARIES and len(node.arguments) == 1 and len(self.design.dropped):
            truth = Constant(_NOWHERE, True, logical=True)
            return replace(node, arguments=(first, truth), keywords=(*node.keywords, "na.rm"))
        return node

    def value(self, node: Node) -> Value:
        """On the rows in use."""
        recipe = self.design.recipe
        if recipe and node in recipe.factors:  # it may name a level that these rows lack
            return recipe.factors[node]
        return Evaluator(str(node), self.data, dict(recipe.learned) if recipe else {}).variable(
            node
        )

    def expression(self, text: str) -> Node:
        """Of an option, in which a column's name wins over what it may spell."""
        name = find_column(self.data, text)
        return parse_expression(text) if name is None else Name(_NOWHERE, name)

    def response(self) -> str:
        """Labels become a factor whose levels are in our order."""
        node = self.parsed.response
        if not isinstance(node, Name):
            plain = not self.design.categories or isinstance(self.value(node), Factor)
            return self.text(node) if plain else f"factor({self.text(node)})"
        if isinstance(value := self.value(node), Factor) and self.options.family != "gaussian":
            levels = self.design.categories.values() or value.without_unused().levels
            if self.design.categories or self.design.trials is not None:
                return f"factor({self.text(node)}, levels = {vector(levels)})"
        return f"factor({self.text(node)})" if self.design.categories else self.text(node)

    def shifted_response(self) -> str:
        """For functions that take no offset."""
        parts = [self.text(self.parsed.response)]
        parts += [f"({self.text(offset.children[0])})" for offset in self.parsed.offsets]
        return f"I({' - '.join(parts)})" if parts[1:] else parts[0]

    def fixed(self) -> str:
        """The fixed terms without offsets, as they were written if that is possible."""
        right = self.right
        is_sum = isinstance(right, Chain) and right.operators[0] in ("+", "-")
        steps = list(right.steps) if isinstance(right, Chain) and is_sum else []
        parts = [("+", right.children[0] if is_sum else right), *steps]
        kept = [(sign, node) for sign, node in parts if not _is_apart(node)]
        if self.has_dot or any(_is_apart(part) for _, node in kept for part in node.walk()):
            return self.terms(self.parsed.fixed, self.term)
        return " ".join(f"{sign} {self.term(n)}" for sign, n in kept).removeprefix("+ ") or "1"

    def terms(self, terms: Terms, spell: Callable[[Node], str] | None = None) -> str:
        spelled = [":".join(map(spell or self.text, map(_enclosed, t))) for t in terms.terms]
        return " + ".join(["0"] * (not terms.intercept) + spelled) or "1"

    def submodel(self, text: str) -> str:
        return f"~ {self.terms(parse_one_sided(text, formula_columns(self.data)))}"

    def group(self, bar: Bar) -> str:
        return ":".join(map(self.text, bar.group))

    def formula(self) -> str:
        """With its random terms. A `||` is written out, since packages differ on it."""
        random = []
        for bar in self.parsed.bars:
            effects, group = bar.effects, self.group(bar)
            if self.needs_diag(bar):
                random.append(f"diag({self.terms(effects)} | {group})")
            elif bar.uncorrelated:
                blocks = [Terms(True, ())] * effects.intercept
                blocks += [Terms(False, (term,)) for term in effects.terms]
                random += [f"({self.terms(block)} | {group})" for block in blocks]
            else:
                random.append(f"({self.text(bar_of(bar.source) or _only(bar.source))})")
        offsets = map(self.text, self.parsed.offsets)
        return f"{self.response()} ~ {' + '.join([self.fixed(), *offsets, *dict.fromkeys(random)])}"

    def needs_diag(self, bar: Bar) -> bool:
        """Whether one term's columns are uncorrelated, which lme4's grammar cannot say."""
        values = map(self.value, bar.effects.variables)
        wide = (isinstance(v, Factor) or v.logical or v.values.ndim > 1 for v in values)
        return bar.diagonal and any(wide)

    def _point_out_factors(self) -> None:
        """A file that R reads may give it numbers, or labels in another order."""
        for value in (self.value(n) for n in self.parsed.predictors if isinstance(n, Name)):
            levels = list(value.levels) if isinstance(value, Factor) else []
            if any(map(_is_number, levels)) or levels != sorted(levels, key=str.casefold):
                self.comments.append("Factors must be factors in d too, with the same level order.")

    def contrasts(self) -> str | None:
        listed = (f'{Name(_NOWHERE, self._key(n))} = "{f}"' for n, f in self.coded.items())
        return f"list({', '.join(listed)})" if self.coded else None

    def _key(self, node: Node) -> str:
        return node.name if isinstance(node, Name) else self.text(node)

    def weights(self) -> str | None:
        return self.options.weights and self.text(self.expression(self.options.weights))

    def subset(self, cuts_first: bool = False) -> str | None:
        """`cuts_first`: the function drops rows before it computes the terms."""
        conditions = (
            [self.text(parse_expression(self.options.subset))] if self.options.subset else []
        )
        if self.options.weights and len(self.design.dropped):
            conditions.append(f"{self.weights()} > 0")  # R would count rows of weight zero
        terms = [self.parsed.response, *self.parsed.predictors]
        if cuts_first and (conditions or len(self.design.dropped)) and from_all_rows(terms):
            self.comments.append(
                "R may compute terms such as scale() from fewer rows. Make them columns of d first."
            )
        return " & ".join(f"({c})" if conditions[1:] else c for c in conditions) or None

    def call(self, package: str, function: str, *first: str, **named: str | None) -> str:
        self.packages += filter(None, [package])
        given = [f"{name.replace('_', '.')} = {text}" for name, text in named.items() if text]
        line = f"m <- {function}({', '.join([*first, *given])})"
        if len(line) > 80:
            line = f"m <- {function}(\n  " + ",\n  ".join([*first, *given]) + "\n)"
        libraries = [f"library({name})" for name in dict.fromkeys(self.packages)]
        return "\n".join([*(f"# {c}" for c in dict.fromkeys(self.comments)), *libraries, line])


def vector(labels: Iterable[str]) -> str:
    """Numbers if they all are, since R may print a number differently from its label."""
    values: list[float | str] = list(labels)
    if all(_is_number(str(label)) for label in values):
        values = [float(label) for label in values]
    return f"c({', '.join(str(Constant(_NOWHERE, value)) for value in values)})"


def _is_number(label: str) -> bool:
    try:
        return math.isfinite(float(label)) and f"{float(label):.15g}" == label
    except ValueError:
        return False


def _is_apart(node: Node) -> bool:
    """A random term or an offset."""
    inner = unwrap(node)
    if isinstance(inner, Call):
        return inner.function in ("offset", "diag", "us")
    return isinstance(node, Brackets) and bar_of(node) is not None


def _applied(function: str, argument: Node) -> Call:
    return Call(_NOWHERE, function, (argument,), ("",))


def _only(node: Node) -> Node:
    return unwrap(node).children[0]


def _enclosed(node: Node) -> Node:
    return Brackets(node.span, node) if isinstance(node, Chain | Prefix) else node
