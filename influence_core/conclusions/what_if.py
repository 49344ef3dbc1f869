"""What-if steps: set units aside, or give groups their own fixed intercepts."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from influence_core import limits
from influence_core.design import checks, find_units, units_for
from influence_core.design.design import Design
from influence_core.design.matrix import distinct
from influence_core.design.remaining import checked, without_rows
from influence_core.design.units import ROW
from influence_core.design.wording import unit_names
from influence_core.errors import InfluenceError, ModelError

SET_ASIDE = "set_aside"
OWN_INTERCEPT = "own_intercept"


@dataclass(frozen=True)
class Step:
    """One change to an analysis. Its fields are part of the stored format."""

    action: str  # SET_ASIDE or OWN_INTERCEPT
    level: str
    units: tuple[str, ...]  # labels; for rows, their numbers in the file

    def __post_init__(self) -> None:
        if self.action not in (SET_ASIDE, OWN_INTERCEPT):
            raise ModelError(
                f"'{self.action}' is not a what-if step. Use {SET_ASIDE} or {OWN_INTERCEPT}."
            )
        if not isinstance(self.level, str) or not self.units:
            raise ModelError("A what-if step needs a level and at least one of its units.")
        given = [self.units] if isinstance(self.units, str) else self.units
        object.__setattr__(self, "units", tuple(dict.fromkeys(map(str, given))))

    @classmethod
    def of(cls, action: str, design: Design, level: str | None, labels: object) -> "Step":
        """A step on one label or several, checked against `design` and spelled as it does."""
        units = units_for(design, level)
        found = find_units(units, labels if isinstance(labels, Iterable) else [labels])
        return cls(action, units.level, tuple(units.labels[np.sort(found)]))

    @property
    def description(self) -> str:
        names = unit_names(self.level, self.units)
        if self.action == SET_ASIDE:
            return f"{names} set aside"
        return f"{names} {'with its' if len(self.units) == 1 else 'each with its'} own intercept"


def apply_steps(design: Design, steps: Iterable[Step]) -> Design:
    """The design after each step in turn. Rows keep their ids, and columns their basis."""
    for step in steps:
        units = units_for(design, step.level)
        chosen = find_units(units, step.units)
        try:
            if step.action == SET_ASIDE:
                design = without_rows(design, np.isin(units.codes, chosen))
            else:
                design = _with_intercepts(design, step, units.take(chosen).codes)
        except InfluenceError as error:
            raise ModelError(f"The model cannot be fitted: {step.description}. {error}") from error
    return design


def _with_intercepts(design: Design, step: Step, codes: np.ndarray) -> Design:
    """An indicator for each unit, as `+ I(school == 7)` would add; random effects stay."""
    if step.level == ROW:
        raise ModelError("Only a group can have its own intercept. Set the row aside instead.")
    count = len(design.x_names) + len(step.units)
    limits.require("model_columns", count, f"It would have {count:,} columns", "Choose fewer units")
    x = np.column_stack([design.x, codes[:, None] == np.arange(len(step.units))])
    names = distinct([*design.x_names, *(f"({step.level} {label})" for label in step.units)])
    kept = checks.independent_columns(design.identifying(x), names)[-len(step.units) :]
    if not kept.all():
        redundant = unit_names(step.level, np.array(step.units, dtype=object)[~kept])
        raise ModelError(
            f"The other fixed effects already determine the intercept of {redundant}. "
            "Choose fewer or other units."
        )
    return checked(replace(design, x=x, x_names=names, saved=None), design, [])
