"""The figures of one effect as journals print them: on its reported scale, with equal decimals."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from influence_core.conclusions.phrases import statistic_clause
from influence_core.diagnostics.findings import Effect, Finding
from influence_core.formatting import MISSING, level_percent, number, p_clause, p_figure
from influence_core.inference.result import Result
from influence_core.inference.scale import R

_MOST_DECIMALS, _LARGEST = 6, 1e7  # beyond these, powers of ten read better
_NUMBERS = "no one two three four five six seven eight nine"


def in_words(count: int) -> str:
    """As journals write counts: in words below ten."""
    return _NUMBERS.split()[count] if count < 10 else f"{count:,}"


def all_of(count: int) -> str:
    """'both', 'all three'."""
    return "both" if count == 2 else f"all {in_words(count)}"


@dataclass(frozen=True)
class Rounded:
    effect: Effect

    @property
    def _finding(self) -> Finding:
        return self.effect.gravest

    @property
    def is_term(self) -> bool:
        return self._finding.hypothesis.is_term

    @property
    def scale(self) -> str:
        """What the numbers are: 'estimate', 'odds ratio'."""
        scale = self._finding.scale
        return "estimate" if scale is None else "correlation" if scale.name == R else scale.name

    @property
    def interval_name(self) -> str:
        return f"{level_percent(self._finding.confidence)} CI"

    @cached_property
    def _last_place(self) -> int:
        """The decimal place of the standard error's second digit; −1 is that of the tens."""
        full = self._finding.full
        error = self._reported(full.estimate) - self._reported(full.estimate - full.std_error)
        return 1 - math.floor(math.log10(error)) if 0 < error < math.inf else 3

    @cached_property
    def _digits(self) -> int:
        """For numbers too large or small for decimals: as many of the estimate as reach there."""
        size = abs(self._reported(self._finding.full.estimate))
        first = math.floor(math.log10(size)) + 1 if 0 < size < math.inf else -self._last_place
        return min(max(first + self._last_place, 3), 12)

    def _reported(self, value: float) -> float:
        scale = self._finding.scale
        return float(scale.apply(value)) if scale else value

    def number(self, value: float) -> str:
        """From the scale of the coefficients."""
        value, scale = self._reported(value), self._finding.scale
        decimals = max(self._last_place, 2 if scale else 0)
        if decimals > _MOST_DECIMALS or not abs(value) < _LARGEST:
            return number(value, self._digits)
        if scale and scale.name != R and value < 10**-decimals:
            return number(value, 1)  # a ratio is 0 only if its logarithm is infinite
        return f"{value:z,.{decimals}f}".replace("-", "−")

    def span(self, low: float, high: float) -> str:
        return MISSING if math.isnan(low + high) else f"{self.number(low)} to {self.number(high)}"

    def with_interval(self, result: Any) -> str:
        """'0.40 (0.18 to 0.87)' for a `Result` or a row like one; of a term, its statistic."""
        if self.is_term:
            return MISSING if math.isnan(result.p_value) else self.statistic(result)
        if math.isnan(result.lower):
            return self.number(result.estimate)
        return f"{self.number(result.estimate)} ({self.span(result.lower, result.upper)})"

    def statistic(self, result: Any) -> str:
        names = ("estimate", "std_error", "df", "statistic", "p_value", "lower", "upper", "df_num")
        found = Result(*(getattr(result, name) for name in names))
        return statistic_clause(found, self.is_term, decimals=2)

    def p(self, value: float) -> str:
        return p_figure(value, self._finding.confidence)

    def p_clause(self, value: float) -> str:
        return p_clause(value, self._finding.confidence)

    def p_span(self, low: float, high: float) -> str:
        """'p < 0.001', 'p ≤ 0.020' or 'p = 0.003 to 0.020'."""
        if math.isnan(high) or self.p(low) == self.p(high):
            return MISSING if math.isnan(high) else self.p_clause(high)
        small = self.p(low).startswith("<")
        return f"p ≤ {self.p(high)}" if small else f"p = {self.p(low)} to {self.p(high)}"
