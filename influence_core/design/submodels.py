"""A model's parts beside its mean: the dispersion, extra zeros, correlation and known variances.

Each is read on all rows first, since a row that lacks one of its columns is left out of the whole
model, and is built once the rows in use are known.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from influence_core import limits
from influence_core.arrays import Floats
from influence_core.design import checks
from influence_core.design.contrasts import Contrasts
from influence_core.design.correlation import read_correlation
from influence_core.design.design import Submodel
from influence_core.design.frame import Frame
from influence_core.design.matrix import width
from influence_core.design.row_dependence import without_lower_term
from influence_core.design.weights import numbers_from
from influence_core.errors import DataError, FormulaError, ModelError
from influence_core.formula.computed import formula_columns
from influence_core.formula.terms import parse_one_sided

_TITLES = {
    "dispersion": "dispersion model",
    "zero_inflation": "zero-inflation model",
    "level1": "level-1 random part",
    "correlation": "correlation",
}


@dataclass(frozen=True)
class SubmodelTexts:
    """As the user wrote them. The names are those of the options, and of `Design`'s fields."""

    dispersion: str | None = None
    zero_inflation: str | None = None
    level1: str | None = None
    correlation: str | None = None
    known_variance: str | None = None


class Submodels:
    """Reading them leaves out of `frame` the rows that they lack."""

    def __init__(self, frame: Frame, texts: SubmodelTexts) -> None:
        self._frame, self._texts = frame, texts
        self.columns: list[str] = []
        self._read: dict[str, Any] = {}
        for name in _TITLES:
            if (text := getattr(texts, name)) is not None:
                with self._about(name):
                    own = frame.for_text(text)
                    self._read[name] = (
                        read_correlation(own) if name == "correlation" else _Predictors(own)
                    )
                    nodes = self._read[name].nodes
                    self.columns += [c for node in nodes for c in own.evaluator.sources(node)]
        if texts.known_variance is not None:
            self._variances, sources = numbers_from(frame, texts.known_variance, "known variances")
            self.columns += sources

    def built(self, contrasts: Contrasts) -> dict[str, Any]:
        """Fields of `Design`, on the rows in use."""
        found = {}
        for name, read in self._read.items():
            with self._about(name):
                found[name] = (
                    read.built() if name == "correlation" else read.built(_TITLES[name], contrasts)
                )
        if self._texts.known_variance is not None:
            found["known_variance"] = self._known_variances()
        return found

    def _known_variances(self) -> Floats:
        frame = self._frame
        invalid = frame.keep & ~(np.isfinite(self._variances) & (self._variances > 0))
        if invalid.any():
            first = int(invalid.argmax())
            raise DataError(
                f"A known variance must be finite and above zero, but "
                f"{self._texts.known_variance} is {self._variances[first]:g} in row "
                f"{frame.rows[first]}. Correct it, or filter the row out."
            )
        return self._variances[frame.keep]

    @contextmanager
    def _about(self, name: str) -> Iterator[None]:
        """An error's position would be taken for one in the main formula."""
        text = getattr(self._texts, name)
        if not isinstance(text, str):
            raise ModelError(f"The {_TITLES[name]} must be text, not {type(text).__name__}.")
        try:
            yield
        except FormulaError as error:
            raise ModelError(
                f"The {_TITLES[name]} '{text}' cannot be used. {error.reason}"
            ) from None


class _Predictors:
    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._terms = parse_one_sided(frame.evaluator.text, formula_columns(frame.evaluator.data))
        self.nodes = self._terms.variables
        frame.unabsorbed.extend(without_lower_term(self._terms))
        self._values = {node: frame.evaluator.variable(node) for node in self.nodes}
        for node, value in self._values.items():
            frame.check_words(node, value)
            frame.require(node, value)

    def built(self, title: str, contrasts: Contrasts) -> Submodel:
        frame = self._frame
        values = {node: frame.predictor(node, value) for node, value in self._values.items()}
        values = contrasts.coded(values)
        count = width(self._terms, values)
        limits.require(
            "model_columns", count, f"The {title} has {count:,} columns", "Use fewer terms"
        )
        n = int(frame.keep.sum())
        x, names = checks.full_rank_matrix(self._terms, values, n, f"the {title}", frame.warnings)
        if not names:
            raise FormulaError("It is zero in every row in use. Write ~ 1 for a constant.")
        sources = (name for node in self.nodes for name in frame.evaluator.sources(node))
        return Submodel(names, x, tuple(dict.fromkeys(sources)))
