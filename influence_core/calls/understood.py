"""A model from another program, in this package's terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from influence_core.design.values import listing
from influence_core.tables import ReadOptions


@dataclass(frozen=True)
class Understood:
    source: str  # as a reader knows it: "lmer", "Stata's mixed"
    formula: str
    options: Mapping[str, Any] = field(default_factory=dict)  # fields of ModelOptions
    notes: tuple[str, ...] = ()  # the program's defaults that were applied, and what was skipped
    references: Mapping[str, str] = field(default_factory=dict)  # by column, as a note says
    # If the call has the file read in another way, or adds columns: the table, and how it is made.
    data: pd.DataFrame | None = field(default=None, compare=False, repr=False)
    reading: ReadOptions | None = None


def reference_note(references: Mapping[str, str]) -> str:
    told = [f"{column} = {level}" for column, level in references.items()]
    plural = "s are" if len(told) > 1 else " is"
    return f"The reference level{plural} {listing(told, 20)}." if told else ""
