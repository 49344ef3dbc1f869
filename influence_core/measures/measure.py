"""How a measure and its plot are described."""

from dataclasses import dataclass
from enum import Enum
from typing import Literal

Mark = Literal["value", "actual", "type1", "type2", "onestep"]
MARK_LABELS: dict[Mark, str] = {
    "value": "",
    "actual": "actual",
    "type1": "type I",
    "type2": "type II",
    "onestep": "one-step",
}


class Rule(Enum):
    """Which line a panel draws until a calibration replaces it."""

    NONE = "none"
    THREE_MEANS = "three means"
    DISTANCE = "distance"
    NORMAL = "normal"
    BENCHMARK = "bench-mark"


@dataclass(frozen=True)
class Panel:
    """One quantity, drawn as one index plot, in one or more versions."""

    key: str
    label: str
    help: str  # what it is, in a sentence
    formula: str  # TeX without \boldsymbol or \color
    reading: str  # how to read it
    rule: Rule = Rule.NONE
    versions: tuple[Mark, ...] = ("value",)  # the most exact first
    centre: float | None = None  # for a signed measure, the value that means no influence
    joined: bool = False  # draw a segment between a unit's versions
    topic: str = "Deletion"  # its heading on the Methods page

    @property
    def columns(self) -> dict[str, Mark]:
        """Its columns in a table of units, such as cook_beta_actual."""
        return {
            self.key if mark == "value" else f"{self.key}_{mark}": mark for mark in self.versions
        }
