"""Restrictions, from equations such as `x1 + x2 = 1, variance 0.04`, or from R, r and W."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from influence_core.arrays import Floats
from influence_core.errors import ModelError
from influence_core.models.measurement.inputs import position

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_UNCERTAINTY = re.compile(
    rf"(?:[,;\s]\s*(?P<kind>variance|var|sd|se)\s*[=:]?|(?:±|\+/-))\s*(?P<value>-?{_NUMBER})\s*$",
    re.IGNORECASE,
)
_EXAMPLE = "Write it as in x1 + 2*x2 = 1, variance 0.04."


def read_restrictions(
    given: Sequence[str] | Mapping[str, Any], names: Sequence[str], variance: float
) -> tuple[Floats, Floats, Floats]:
    """R, r and W. A typed variance is absolute, so it is divided by the residual `variance`."""
    if isinstance(given, Mapping):
        return _matrices(given, names)
    rows = np.array([_equation(str(text), names) for text in given])
    return rows[:, :-2], rows[:, -2], np.diag(rows[:, -1] / variance)


def _equation(text: str, names: Sequence[str]) -> list[float]:
    """A row of R, then r, then the variance."""
    found = _UNCERTAINTY.search(text.replace("−", "-"))
    if found is None or not 0 < float(found["value"]) < 1e150:
        raise ModelError(
            f"The restriction '{text}' needs a positive variance, which says how sure it is. "
            f"{_EXAMPLE}"
        )
    power = 1 if (found["kind"] or "").lower().startswith("var") else 2
    sides = _split(found.string[: found.start()].rstrip(",; "), "=")
    if len(sides) != 2:
        raise ModelError(f"The restriction '{text}' needs exactly one equals sign. {_EXAMPLE}")
    row = _linear(sides[0], text, names) - _linear(sides[1][1:], text, names)
    if not row[:-1].any() or not np.isfinite(row).all():
        raise ModelError(f"The restriction '{text}' restricts no coefficient. {_EXAMPLE}")
    return [*row[:-1], -row[-1], float(found["value"]) ** power]


def _split(text: str, signs: str) -> list[str]:
    """Cut before each of these signs that is not inside a name or a number."""
    parts, depth, quoted = [""], 0, False
    for character in text:
        quoted ^= character == "`"
        depth += 0 if quoted else (character == "(") - (character == ")")
        exponent = re.search(r"(?<![\w.])[\d.]+[eE]$", parts[-1])
        if character in signs and not (depth or quoted or exponent):
            parts.append("")
        parts[-1] += character
    return parts


def _linear(side: str, text: str, names: Sequence[str]) -> Floats:
    """(p + 1,) the multiple of each coefficient, then the constant."""
    row = np.zeros(len(names) + 1)
    form = re.compile(
        rf"([-+]?)\s*(?:({_NUMBER})\s*\*?\s*)?(.*?)(?:\s*\*\s*({_NUMBER}))?", re.DOTALL
    )
    for term in [part.strip() for part in _split(side, "+-") if part.strip()] or [""]:
        found = form.fullmatch(term)
        if found is None or not (found[2] or found[3]):
            raise ModelError(f"The restriction '{text}' is incomplete. {_EXAMPLE}")
        sign, before, name, after = found.groups()
        place = position(names, name, f"The restriction '{text}'") if name else -1
        row[place] += float(sign + (before or "1")) * float(after or 1)
    return row


def _matrices(given: Mapping[str, Any], names: Sequence[str]) -> tuple[Floats, Floats, Floats]:
    shapes = (
        f"Give R with a row for each restriction and {len(names)} columns ({', '.join(names)}), "
        "r with a value for each, and W as a positive definite matrix."
    )
    try:
        matrix = np.atleast_2d(np.array(given["R"], dtype=float))
        targets = np.array(given["r"], dtype=float).ravel()
        spread = np.array(given.get("W", 1.0), dtype=float)
        count = len(targets)
        spread = spread * np.eye(count) if spread.ndim < 2 else spread
        np.linalg.cholesky(spread)
    except (KeyError, TypeError, ValueError):
        raise ModelError(f"The restrictions cannot be read. {shapes}") from None
    fitting = matrix.shape == (count, len(names)) and spread.shape == (count, count)
    known = all(np.isfinite(part).all() for part in (matrix, targets, spread))
    if set(given) - set("RrW") or not (fitting and known and np.allclose(spread, spread.T)):
        raise ModelError(f"The restrictions do not fit the model. {shapes}")
    return matrix, targets, spread
