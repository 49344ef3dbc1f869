"""A model from another program, in this package's terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from influence_core.design.values import listing


@dataclass(frozen=True)
class Understood:
    source: str  # as a reader knows it: "lmer", "Stata's mixed"
    formula: str
    options: Mapping[str, Any] = field(default_factory=dict)  # fields of ModelOptions
    notes: tuple[str, ...] = ()  # the program's defaults that were applied, and what was skipped
    references: Mapping[str, str] = field(default_factory=dict)  # by column, as a note says


def reference_note(references: Mapping[str, str]) -> str:
    told = [f"{column} = {level}" for column, level in references.items()]
    plural = "s are" if len(told) > 1 else " is"
    return f"The reference level{plural} {listing(told, 20)}." if told else ""
