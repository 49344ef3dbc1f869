"""The reduced model of a likelihood ratio: its text, and its matrices on the full model's rows.

Its text is a formula, followed by any part of the residuals' model that differs from the full
model's: "y ~ x; correlation = none". In all else the two models are alike.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from influence_core.design import checks, ordered
from influence_core.design.build import random_terms, total_offset
from influence_core.design.contrasts import Contrasts
from influence_core.design.design import Design, Recipe
from influence_core.design.frame import Frame
from influence_core.design.submodels import Submodels, SubmodelTexts
from influence_core.design.values import Factor, Value, listing
from influence_core.errors import FormulaError, ModelError
from influence_core.formula import Formula, parse_formula
from influence_core.formula.computed import formula_columns
from influence_core.formula.syntax import Node
from influence_core.formula.update import updated
from influence_core.inference.fixed_part import Remaining, recipe_of

PARTS = {
    "dispersion": "dispersion model",
    "zero_inflation": "zero inflation",
    "level1": "level-1 random part",
    "correlation": "correlation of the residuals",
}
_NONE = "none"
_PART = re.compile(rf";\s*({'|'.join(PARTS)})\s*=")


@dataclass(frozen=True)
class Reduced:
    formula: str
    parts: Mapping[str, str | None]  # options that take the place of the full model's

    @classmethod
    def read(cls, text: str) -> "Reduced":
        formula, *rest = (piece.strip() for piece in _PART.split(text))
        values = (None if value == _NONE else value for value in rest[1::2])
        return cls(formula, dict(zip(rest[::2], values, strict=True)))

    @property
    def text(self) -> str:
        parts = (f"{name} = {self.parts[name] or _NONE}" for name in PARTS if name in self.parts)
        return "; ".join([self.formula, *parts])

    def written_out(self, full: Design) -> "Reduced":
        """With the full model's response and terms in place of the dots of `. ~ . - x`."""
        with self._as_model_error():
            old = recipe_of(full).formula
            return replace(self, formula=updated(old, self.formula, formula_columns(full.data)))

    def design(self, full: Design) -> Design:
        """With the bases that `full` has learned, and the columns that a what-if has added."""
        with self._as_model_error():
            return self._design(full, recipe_of(full))

    @contextmanager
    def _as_model_error(self) -> Iterator[None]:
        try:
            yield
        except FormulaError as error:  # its position would be taken for one in the full formula
            raise ModelError(
                f"The reduced model '{self.formula}' cannot be used. {error.reason}"
            ) from None

    def _design(self, full: Design, recipe: Recipe) -> Design:
        parsed = self._parsed(full, recipe)
        evaluator = Remaining(self.formula, full.data, dict(recipe.learned))
        frame = Frame(evaluator, full.rows, np.ones(full.n, dtype=bool), {})
        groups = {node: evaluator.factor(node) for bar in parsed.bars for node in bar.group}
        own = {n: evaluator.variable(n) for n in parsed.predictors if n not in recipe.factors}
        for node, value in (*groups.items(), *own.items()):
            frame.require(node, value)
        further = Submodels(frame, SubmodelTexts(**self.parts))
        if not frame.keep.all():
            raise ModelError(
                f"The reduced model has other rows, since {listing(frame.gaps)} is missing in "
                "some of the full model's. Use only variables of the full model."
            )
        values: dict[Node, Value] = {n: frame.predictor(n, value) for n, value in own.items()}
        factors = recipe.factors | {n: v for n, v in values.items() if isinstance(v, Factor)}
        recipe = replace(recipe, formula=parsed, factors=factors)
        values |= factors
        x, names = checks.full_rank_matrix(parsed.fixed, values, full.n, "", [])
        added = [j for j, name in enumerate(full.x_names) if name not in recipe.columns]
        hidden = int(bool(full.categories))  # thresholds stand for the intercept
        x = np.column_stack([x[:, hidden:], full.x[:, added]])
        terms = random_terms(frame, parsed, recipe.for_slopes(values), groups, [])
        parts: dict[str, Any] = dict.fromkeys(self.parts) | further.built(
            Contrasts(None, full.data)
        )
        grouped = [*terms, *filter(None, [parts.get("correlation", full.correlation)])]
        return replace(
            full,
            formula=self.formula,
            x=x,
            x_names=(*names[hidden:], *(full.x_names[j] for j in added)),
            terms=tuple(sorted(terms, key=lambda term: -len(term.grouping.labels))),
            offset=total_offset(parsed, values, full.n),
            levels=tuple(dict.fromkeys(part.grouping.name for part in grouped)),
            recipe=replace(recipe, columns=names[hidden:]),
            warnings=(),
            notes=(),
            saved=None,
            **parts,
        )

    def _parsed(self, full: Design, recipe: Recipe) -> Formula:
        parsed = parse_formula(self.formula, formula_columns(full.data))
        if parsed.response != recipe.formula.response:
            raise ModelError(
                f"The reduced model has another response: {parsed.response}, where the full model "
                f"has {full.response}. Their likelihoods cannot be compared. Write the same one."
            )
        return ordered.with_intercept(parsed) if full.categories else parsed
