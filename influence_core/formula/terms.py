"""Expand a syntax tree into fixed and random terms, by the rules of R's `terms` and of lme4."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from influence_core.errors import FormulaError
from influence_core.formula.computed import with_computed
from influence_core.formula.expansion import Expansion, is_bar, limit_terms
from influence_core.formula.parser import parse_expression, parse_sides
from influence_core.formula.syntax import (
    Brackets,
    Call,
    Chain,
    Name,
    Node,
    unwrap,
)

Term: TypeAlias = tuple[Node, ...]  # the variables that are multiplied together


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
    uncorrelated: bool = False  # it came from a `||` or from diag()
    diagonal: bool = False  # each column is a term of its own, a factor's too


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


def group_name(group: Term) -> str:
    """The name of a grouping factor as a level: 'school', 'batch:cask'."""
    return ":".join(node.name if isinstance(node, Name) else str(node) for node in group)


def parse_formula(text: str, columns: Sequence[str] = ()) -> Formula:
    """Parse and expand `text`. A dot stands for the `columns` that the response does not use."""
    left, right = parse_sides(text, columns)
    left, right = with_computed(left, columns, response=True), with_computed(right, columns)
    _refuse_two_tables(text, left, right)
    response = unwrap(left)
    in_response = {node.name for node in response.walk() if isinstance(node, Name)}
    warnings: list[str] = []
    expansion = Expansion(text, [name for name in columns if name not in in_response], warnings)
    fixed = Terms(*expansion.run(right))
    for term in fixed.terms:
        if term == (response,):
            raise FormulaError(
                f"{response} is the response, so it cannot be a predictor too. Remove it here.",
                text,
                term[0].span,
            )
    kept = set(fixed.variables)
    removed = tuple(node for node in expansion.order if node not in kept)
    bars: dict[tuple[Terms, frozenset[Node], bool], Bar] = {}
    for source in expansion.bars:
        for bar in _bars(text, source, warnings):
            bars.setdefault((bar.effects, frozenset(bar.group), bar.diagonal), bar)
            limit_terms(len(bars))
    offsets = tuple(expansion.offsets)
    return Formula(text, response, fixed, offsets, tuple(bars.values()), removed, tuple(warnings))


def parse_one_sided(text: str, columns: Sequence[str] = ()) -> Terms:
    """Fixed terms alone, as in `~ age + sex`. The tilde may be left out."""
    right = text.replace("~", " ", 1) if text.lstrip().startswith("~") else text
    if not right.strip():
        raise FormulaError("It is empty. Write ~ 1 for a constant, or ~ x for a predictor.", text)
    node = with_computed(parse_expression(right), columns)
    expansion = Expansion(right, [], [])
    terms = Terms(*expansion.run(Brackets(node.span, node)))  # so that a bare bar is found as one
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
        most = len(node.arguments) if node.function == "interaction" else 1
        if not any(node.keywords) and 1 <= len(node.arguments) <= most:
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


def _refuse_two_tables(text: str, *sides: Node) -> None:
    names = [n for side in sides for n in side.walk() if isinstance(n, Name) and n.table]
    for name in names:
        if name.table != names[0].table:
            raise FormulaError(
                f"This formula takes columns from both {names[0].table} and {name.table}, but a "
                "model has one table. Put them in one file, and write their names alone.",
                text,
                name.span,
            )


def _inside(text: str, node: Call) -> Chain:
    """The bar in diag(x | g) or us(x | g)."""
    if node.function not in ("diag", "us"):
        raise FormulaError(
            f"A random term cannot have the structure {node.function}. Write (x | g) or "
            "diag(x | g), or set a correlation of the residuals.",
            text,
            node.span,
        )
    inner = unwrap(node.arguments[0]) if len(node.arguments) == 1 else node
    if not (isinstance(inner, Chain) and is_bar(inner)):
        reason = f"{node.function} takes one random term, as in {node.function}(x | group)."
        raise FormulaError(reason, text, node.span)
    return inner


def _bars(text: str, whole: Chain | Call, warnings: list[str]) -> Iterator[Bar]:
    source = _inside(text, whole) if isinstance(whole, Call) else whole
    if len(source.operators) > 1:
        raise FormulaError(
            "A random term has one bar, and brackets of its own: (1 | a) + (1 | b).",
            text,
            source.span,
        )
    expansion = Expansion(text, [], warnings)
    effects = Terms(*expansion.run(source.operands[0]))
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
    diagonal = isinstance(whole, Call) and whole.function == "diag"
    if uncorrelated and not diagonal:
        blocks = [Terms(True, ())] * effects.intercept + [Terms(False, (t,)) for t in effects.terms]
    groups = grouping_terms(text, source.operands[1])
    uncorrelated |= diagonal
    return (
        Bar(block, group, whole, uncorrelated, diagonal) for group in groups for block in blocks
    )
