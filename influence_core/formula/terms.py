"""Expand a syntax tree into fixed and random terms, by the rules of R's `terms` and of lme4."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from influence_core import limits
from influence_core.errors import FormulaError
from influence_core.formula.parser import parse_expression, parse_sides
from influence_core.formula.syntax import (
    Brackets,
    Call,
    Chain,
    Constant,
    Name,
    Node,
    Prefix,
    unwrap,
)

Term: TypeAlias = tuple[Node, ...]  # the variables that are multiplied together
_Sets: TypeAlias = list[frozenset[Node]]
_BARS = ("|", "||")


@dataclass(frozen=True)
class Terms:
    """The columns of one model matrix, before factors are coded."""

    intercept: bool
    terms: tuple[Term, ...]  # main effects first, then by number of variables

    @property
    def variables(self) -> tuple[Node, ...]:
        return tuple(dict.fromkeys(variable for term in self.terms for variable in term))


@dataclass(frozen=True)
class Bar:
    """One `(effects | group)`, after `||` and `/` are written out."""

    effects: Terms
    group: Term
    source: Node
    uncorrelated: bool = False  # it came from a `||`


@dataclass(frozen=True)
class Formula:
    text: str
    response: Node
    fixed: Terms
    offsets: tuple[Node, ...]
    bars: tuple[Bar, ...]
    removed: tuple[Node, ...]  # variables that only stand in terms taken out with `-`
    warnings: tuple[str, ...]

    @property
    def predictors(self) -> tuple[Node, ...]:
        """The variables of fixed terms, random effects and offsets."""
        slopes = (variable for bar in self.bars for variable in bar.effects.variables)
        return tuple(dict.fromkeys((*self.fixed.variables, *slopes, *self.offsets)))


def parse_formula(text: str, columns: Sequence[str] = ()) -> Formula:
    """Parse and expand `text`. A dot stands for the `columns` that the response does not use."""
    left, right = parse_sides(text)
    response = unwrap(left)
    in_response = {node.name for node in response.walk() if isinstance(node, Name)}
    warnings: list[str] = []
    expansion = _Expansion(text, [name for name in columns if name not in in_response], warnings)
    fixed = expansion.run(right)
    for term in fixed.terms:
        if term == (response,):
            raise FormulaError(
                f"{response} is the response, so it cannot be a predictor too. Remove it here.",
                text,
                term[0].span,
            )
    kept = set(fixed.variables)
    removed = tuple(node for node in expansion.order if node not in kept)
    bars: dict[tuple[Terms, frozenset[Node]], Bar] = {}
    for source in expansion.bars:
        for bar in _bars(text, source, warnings):
            bars.setdefault((bar.effects, frozenset(bar.group)), bar)
            _limit_terms(len(bars))
    offsets = tuple(expansion.offsets)
    return Formula(text, response, fixed, offsets, tuple(bars.values()), removed, tuple(warnings))


def parse_one_sided(text: str) -> Terms:
    """Fixed terms alone, as in `~ age + sex`. The tilde may be left out."""
    right = text.replace("~", " ", 1) if text.lstrip().startswith("~") else text
    if not right.strip():
        raise FormulaError("It is empty. Write ~ 1 for a constant, or ~ x for a predictor.", text)
    node = parse_expression(right)
    expansion = _Expansion(right, [], [])
    terms = expansion.run(Brackets(node.span, node))  # so that a bare bar is found as one
    if any(right[slice(*part.span)] == "." for part in node.walk()):
        raise FormulaError("A dot stands for nothing here. Name the columns.", text)
    if expansion.bars or expansion.offsets:
        raise FormulaError("It takes no random term and no offset. Write it as ~ x + z.", text)
    if not terms.intercept and not terms.terms:
        raise FormulaError("It has no term. Write ~ 1 for a constant.", text)
    return terms


def grouping_terms(text: str, node: Node) -> list[Term]:
    """The grouping factors right of a bar: `a/b` gives `a` and `a:b`."""
    node = unwrap(node)
    if isinstance(node, Call) and node.function in ("factor", "as.factor", "interaction"):
        if not any(node.keywords) and (node.function == "interaction" or len(node.arguments) == 1):
            return [tuple(v for part in node.arguments for v in grouping_terms(text, part)[-1])]
        return [(node,)]
    if isinstance(node, Name | Call):
        return [(node,)]
    if not isinstance(node, Chain) or not set(node.operators) <= {"/", ":", "%in%"}:
        raise FormulaError(
            "A grouping factor is a column, a:b or a/b. For crossed factors write a term for "
            "each, as in (1 | a) + (1 | b).",
            text,
            node.span,
        )
    groups = grouping_terms(text, node.operands[0])
    for operator, operand in node.steps:
        inner = [tuple(dict.fromkeys(groups[-1] + term)) for term in grouping_terms(text, operand)]
        groups = groups + inner if operator == "/" else inner
    return groups


def _bars(text: str, source: Chain, warnings: list[str]) -> Iterator[Bar]:
    if len(source.operators) > 1:
        raise FormulaError(
            "A random term has one bar, and brackets of its own: (1 | a) + (1 | b).",
            text,
            source.span,
        )
    expansion = _Expansion(text, [], warnings)
    effects = expansion.run(source.operands[0])
    for misplaced in (*expansion.bars, *expansion.offsets):
        raise FormulaError(
            "This cannot stand inside a random term. Move it out.", text, misplaced.span
        )
    if not effects.intercept and not effects.terms:
        raise FormulaError(
            "This random term is empty. Put 1 or a predictor before the bar.", text, source.span
        )
    uncorrelated = source.operators[0] == "||"
    blocks = [effects]
    if uncorrelated:
        blocks = [Terms(True, ())] * effects.intercept + [Terms(False, (t,)) for t in effects.terms]
    groups = grouping_terms(text, source.operands[1])
    return (Bar(block, group, source, uncorrelated) for group in groups for block in blocks)


def _limit_terms(count: int) -> None:
    what = f"The formula expands to at least {count:,} terms"
    limits.require("model_columns", count, what, "Use fewer terms")


class _Expansion:
    """One side's terms. The intercept, offsets and bars are set aside as they are met."""

    def __init__(self, text: str, dot: Sequence[str], warnings: list[str]) -> None:
        self.text, self.dot, self.warnings = text, dot, warnings
        self.order: dict[Node, int] = {}
        self.offsets: list[Node] = []
        self.bars: list[Chain] = []
        self.intercept = True
        self.adding = True  # False to the right of a minus, where 1 and 0 swap their meanings
        self.products = 0
        self.most = limits.current().model_columns

    def run(self, node: Node) -> Terms:
        if isinstance(node, Chain) and node.operators[0] in _BARS:
            raise self._error("Put each random term in brackets, as in y ~ x + (1 | group).", node)
        terms = sorted(self._expand(node), key=len)
        ordered = (tuple(sorted(term, key=self.order.__getitem__)) for term in terms)
        return Terms(self.intercept, tuple(ordered))

    def _error(self, reason: str, node: Node) -> FormulaError:
        return FormulaError(reason, self.text, node.span)

    def _expand(self, node: Node) -> _Sets:
        node = unwrap(node)
        if isinstance(node, Constant):
            return self._constant(node)
        if isinstance(node, Prefix) and node.operator == "+":
            return self._expand(node.operand)
        if isinstance(node, Prefix) and node.operator == "-":
            return self._without([], node.operand)
        if isinstance(node, Chain) and node.operators[0] in _BARS:
            self.bars.append(node)
            return []
        if isinstance(node, Chain):
            return self._chain(node)
        if isinstance(node, Call) and node.function == "offset":
            self.offsets += [node] * (node not in self.offsets)
            return []
        if isinstance(node, Name) and self.text[slice(*node.span)] == ".":
            return self._unique(self._variable(Name(node.span, name)) for name in self.dot)
        return [self._variable(node)]

    def _variable(self, node: Node) -> frozenset[Node]:
        self.order.setdefault(node, len(self.order))
        return frozenset([node])

    def _constant(self, node: Constant) -> _Sets:
        if isinstance(node.value, str):
            raise self._error("Write a column's name bare or between backticks, not quotes.", node)
        if node.value not in (0, 1):
            raise self._error(
                "The only numbers among terms are 1 and 0, for the intercept. "
                "Put arithmetic inside I(), as in I(x/10).",
                node,
            )
        self.intercept = bool(node.value) == self.adding
        return []

    def _chain(self, node: Chain) -> _Sets:
        if not set(node.operators) <= {"+", "-", "*", "/", ":", "%in%", "^"}:
            return [self._variable(node)]  # a comparison is a variable, as in R
        if node.operators[0] not in ("+", "-"):
            self._only_terms(node)
        left = self._expand(node.operands[0])
        for operator, operand in node.steps:
            if operator == "-":
                left = self._without(left, operand)
            elif operator == "^":
                left = self._power(left, operand)
            else:
                right = self._expand(operand)
                if operator != "+" and not (left and right):
                    raise self._error(f"One side of {operator} has no terms. Remove it.", node)
                left = self._combine(left, operator, right)
        return left

    def _combine(self, left: _Sets, operator: str, right: _Sets) -> _Sets:
        match operator:
            case ":":
                return self._product(left, right)
            case "*":
                return self._unique(left + right + self._product(left, right))
            case "/":
                return self._unique(left + self._product([frozenset().union(*left)], right))
            case "%in%":
                return self._product(left, [frozenset().union(*right)])
        return self._unique(left + right)

    def _only_terms(self, node: Node) -> None:
        """Refuse what R would silently lose from a product or a subtraction."""
        node = unwrap(node)
        if isinstance(node, Chain) and node.operators[0] in _BARS:
            raise self._error("A random term can only be added, with +.", node)
        if isinstance(node, Call) and node.function == "offset":
            raise self._error("An offset can only be added, with +.", node)
        if isinstance(node, Chain) and node.operators[0] in ("*", "/", ":", "%in%"):
            for operand in map(unwrap, node.operands):
                if isinstance(operand, Constant) and not isinstance(operand.value, str):
                    raise self._error(f"Put arithmetic inside I(), as in I({node}).", operand)
        if isinstance(node, Chain | Prefix):
            for child in node.children:
                self._only_terms(child)

    def _without(self, left: _Sets, node: Node) -> _Sets:
        self._only_terms(node)
        self.adding = not self.adding
        removed = set(self._expand(node))
        self.adding = not self.adding
        return [term for term in left if term not in removed]

    def _power(self, base: _Sets, node: Node) -> _Sets:
        value = node.value if isinstance(node, Constant) else None
        if not isinstance(value, float) or value < 1 or not value.is_integer():
            raise self._error(
                "Among terms, ^ takes a whole number: the highest order of interaction. "
                "For a power of a column use I(), as in I(x^0.5).",
                node,
            )
        if len(base) == 1 and value > 1:
            (term,) = base
            name = ":".join(sorted(map(str, term)))
            self.warnings.append(
                f"As in R, {name}^{node} means just {name}, since ^ crosses terms. "
                f"For a power write I({name}^{node})."
            )
        result = base
        for _ in range(min(int(value), len(base)) - 1):
            result = self._product(base, result)
        return result

    def _product(self, left: _Sets, right: _Sets) -> _Sets:
        # Products that collapse to few terms would pass the limit on terms, however long they took.
        self.products += len(left) * len(right)
        if self.products > 4 * self.most**2:
            raise FormulaError("The formula multiplies too many terms. Simplify it.", self.text)
        return self._unique(a | b for a in left for b in right)

    def _unique(self, terms: Iterable[frozenset[Node]]) -> _Sets:
        found: dict[frozenset[Node], None] = {}
        for term in terms:
            found[term] = None
            if len(found) > self.most:
                _limit_terms(len(found))
        return list(found)
