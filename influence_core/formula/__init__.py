"""lme4's formula grammar: text to tokens, to a syntax tree, to terms. Nothing is executed."""

from influence_core.formula.syntax import quote
from influence_core.formula.terms import Formula, parse_formula

__all__ = ["Formula", "parse_formula", "quote"]
