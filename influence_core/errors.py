"""Every error that users can cause. Each message names the cause and the remedy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

_QUOTED = 60  # characters of a formula that a message repeats in any case


@dataclass(frozen=True)
class Remedy:
    """A change that avoids an error. A page offers it as a button, and a command as flags."""

    label: str  # an imperative, for the button; the error's last sentence must ask for it
    family: str | None = None
    without: tuple[tuple[str, str], ...] = ()  # a column and a label, whose rows are set aside

    @property
    def where(self) -> tuple[str, ...]:
        """`without` as conditions of the row filter."""
        return tuple(
            f"{column if column.isidentifier() else f'`{column}`'} != "
            + (label if label.isalnum() else f'"{label}"')
            for column, label in self.without
        )

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Self:
        """From its fields as they come back from JSON."""
        return cls(record["label"], record["family"], tuple(map(tuple, record["without"])))


class InfluenceError(Exception):
    """The root of our errors; `str(error)` is fit to show to a researcher."""

    remedy: Remedy | None = None

    def offering(self, remedy: Remedy | None) -> Self:
        self.remedy = remedy
        return self

    def extend(self, sentence: str) -> None:
        self.args = (f"{self.args[0]} {sentence}", *self.args[1:])


class DataError(InfluenceError):
    """A file or a column cannot be read as asked."""


class FormulaError(InfluenceError):
    """A formula is malformed or names something unknown.

    `span` is the offending token's (start, end) in `formula`; the text points at it.
    """

    def __init__(self, reason: str, formula: str = "", span: tuple[int, int] | None = None) -> None:
        super().__init__(reason, formula, span)
        self.formula, self.span = formula, span

    @property
    def reason(self) -> str:
        return str(self.args[0])

    def excerpt(self) -> tuple[str, str, str]:
        """What stands before the fault, the fault, and what follows. A long text is cut short."""
        text, (start, end) = self.formula, self.span or (0, 0)
        before, fault, after = text[:start], text[start:end], text[end:]
        if len(text) > _QUOTED:
            before, after = before.rpartition("\n")[2], after.partition("\n")[0]
            before = before if len(before) < 60 else f"…{before[-50:]}"
            after = after if len(after) < 60 else f"{after[:50]}…"
        return (before, fault, after) if len(fault) <= _QUOTED else (before, fault[:_QUOTED], "…")

    def __str__(self) -> str:
        if self.span is None:
            return self.reason
        before, fault, after = self.excerpt()
        line = "".join(" " if c.isspace() else c for c in before + fault + after)
        return f"{self.reason}\n  {line}\n  {' ' * len(before)}{'^' * max(len(fault), 1)}"


class ModelError(InfluenceError):
    """The model cannot be fitted to these data, or does not offer what was asked of it."""


class LimitError(InfluenceError):
    """The input is past a configured limit."""


class DamageError(InfluenceError):
    """What the dashboard has stored is no longer as it was written. Trying again cannot help."""
