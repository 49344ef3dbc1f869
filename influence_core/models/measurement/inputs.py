"""What the user knows beyond the data: Λ and k."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.design import Design
from influence_core.design.values import suggestion
from influence_core.errors import ModelError
from influence_core.models.options import ModelOptions


@dataclass(frozen=True)
class ErrorsAndRestrictions:
    """In the order of the design's p columns, with m restrictions."""

    errors: Floats  # (p, p) Λ
    matrix: Floats  # (m, p) R
    targets: Floats  # (m,) r
    spread: Floats  # (m, m) W, relative to σ²
    ridge: Floats  # (1,) k

    @classmethod
    def of_errors(cls, errors: Floats) -> "ErrorsAndRestrictions":
        return cls(errors, np.empty((0, len(errors))), np.empty(0), np.empty((0, 0)), np.zeros(1))

    @property
    def k(self) -> float:
        return float(self.ridge[0])

    def with_ridge(self, k: float) -> "ErrorsAndRestrictions":
        return replace(self, ridge=np.array([k]))

    def unrestricted(self) -> "ErrorsAndRestrictions":
        return replace(ErrorsAndRestrictions.of_errors(self.errors), ridge=self.ridge)

    def rows(self, *, ridge: bool = True) -> Floats:
        """(m or m + p, p + 1): restrictions and ridge as further rows of [X y], of variance σ²."""
        rows = np.column_stack([self.matrix, self.targets])
        rows = np.linalg.solve(np.linalg.cholesky(self.spread), rows)
        shrinking = math.sqrt(self.k) * np.eye(len(self.errors), len(self.errors) + 1)
        return np.vstack([rows, shrinking]) if ridge and self.k else rows

    def for_columns(self, before: Sequence[str], after: Sequence[str]) -> "ErrorsAndRestrictions":
        kept = [before.index(name) for name in after]
        if np.delete(self.matrix, kept, axis=1).any():
            raise ModelError(
                "A restriction is about a coefficient that can no longer be estimated."
            )
        return replace(self, errors=self.errors[np.ix_(kept, kept)], matrix=self.matrix[:, kept])


def position(names: Sequence[str], name: str, what: str) -> int:
    for spelled in (name, f"`{name}`", name.strip("`"), f"({name})"):
        for j, known in enumerate(names):
            if "".join(known.split()) == "".join(spelled.split()):
                return j
    hint = suggestion(name, names, "coefficients")
    raise ModelError(f"{what} names '{name}', which is not a fixed effect of this model. {hint}")


def finite(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ModelError(f"{what} is {value!r}. Give a finite number.")
    return float(value)


def error_covariance(design: Design, options: ModelOptions) -> Floats:
    names = design.x_names
    given: dict[tuple[int, int], float] = {}

    def put(i: int, j: int, value: float) -> None:
        if not math.isclose(given.setdefault((min(i, j), max(i, j)), value), value, rel_tol=1e-9):
            pair = names[i] if i == j else f"{names[i]} and {names[j]}"
            raise ModelError(f"The measurement error of {pair} is given two values. Keep one.")

    for name, value in (options.error_variance or {}).items():
        j = position(names, str(name), "An error variance")
        put(j, j, finite(value, f"The error variance of {name}"))
    for name, value in (options.reliability or {}).items():
        j = position(names, str(name), "A reliability")
        if not 0 < finite(value, f"The reliability of {name}") <= 1:
            raise ModelError(
                f"The reliability of {name} is {value}. Give a share above 0, up to 1."
            )
        put(j, j, (1 - value) * float(design.x[:, j].var(ddof=1)))
    for name, row in (options.error_covariance or {}).items():
        if not isinstance(row, Mapping):
            raise ModelError('Give Λ by name, as in {"a": {"a": 0.5, "b": 0.1}}.')
        for other, value in row.items():
            i, j = position(names, str(name), "Λ"), position(names, str(other), "Λ")
            put(i, j, finite(value, f"Λ for {name} and {other}"))
    errors = np.zeros((len(names), len(names)))
    for (i, j), value in given.items():
        errors[i, j] = errors[j, i] = value
    _check(design, errors)
    return errors


def ridge_choice(options: ModelOptions) -> float | None:
    """k, or None for the automatic one."""
    if isinstance(options.ridge, str) and options.ridge.lower() == "auto":
        return None
    k = finite(0 if options.ridge is None else options.ridge, 'The ridge parameter, unless "auto",')
    if k < 0:
        raise ModelError(f"The ridge parameter is {k:g}. Give 0 or more, or auto.")
    return k


def _check(design: Design, errors: Floats) -> None:
    variances = np.diag(errors)
    others = [name for term in design.terms for name in term.names]
    for j in np.flatnonzero(variances):
        name = design.x_names[j]
        if variances[j] < 0:
            raise ModelError(f"The error variance of {name} is negative. Give 0 or more.")
        within = re.compile(rf"(?<![\w.]){re.escape(name)}(?![\w.])")
        rest = [*design.x_names[:j], *design.x_names[j + 1 :]]
        # An error that is stated for the other column too is the user's own account of it.
        uses = [n for n in rest if within.search(n) and not variances[design.x_names.index(n)]]
        uses += [f"the random slope {n}" for n in others if within.search(n)]
        if uses:
            raise ModelError(
                f"{name} has measurement error and also enters {uses[0]}, which this method would "
                "leave uncorrected. Take that term out of the formula."
            )
    scale = np.sqrt(np.where(variances > 0, variances, 1))
    unscaled = errors[variances == 0].any()
    if unscaled or np.linalg.eigvalsh(errors / np.outer(scale, scale)).min(initial=0) < -1e-9:
        raise ModelError(
            "Λ is not a covariance matrix: its covariances are too large for its variances. "
            "Give each error a variance, and keep correlations between −1 and 1."
        )
