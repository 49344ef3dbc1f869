"""A model as its user states it: a formula or a call, and the options given beside it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from influence_core.calls.programs import understand
from influence_core.calls.r.nlme import OWN_TESTS
from influence_core.calls.source import Reread
from influence_core.calls.understood import Understood
from influence_core.design.design import Design
from influence_core.models.options import (
    CONTAINMENT,
    GAUSSIAN,
    OPTIONS,
    ModelOptions,
    Section,
    in_section,
)
from influence_core.models.selection import design_for


@dataclass(frozen=True)
class Stated:
    formula: str
    options: ModelOptions
    notes: tuple[str, ...] = ()  # how a call was understood
    data: pd.DataFrame | None = field(default=None, compare=False, repr=False)  # if it has its own

    def table(self, data: pd.DataFrame) -> pd.DataFrame:
        """`data`, as the call reads and prepares it."""
        return data if self.data is None else self.data

    def design(self, data: pd.DataFrame) -> Design:
        design = design_for(self.formula, self.table(data), self.options)
        return replace(design, notes=(*self.notes, *design.notes))


def stated(
    text: str, data: pd.DataFrame, given: Mapping[str, Any], reread: Reread | None = None
) -> Stated:
    """`given` holds only the options that the user has passed."""
    found = understand(text, data, reread)
    return Stated(text, ModelOptions(**given)) if found is None else combined(found, given)


def combined(found: Understood, given: Mapping[str, Any]) -> Stated:
    """A given option is added to the call's, or takes the place of one, and a note says which."""
    own = ModelOptions(**found.options)
    options = {**found.options, **given}
    if given.get("contrasts") and own.contrasts:
        options["contrasts"] = {**own.contrasts, **given["contrasts"]}
    changes = []
    for name in given:
        before, after = getattr(own, name), options[name]
        if before != after and (name in found.options or name in ("family", "link")):
            was = "default" if before is None else _shown(before)
            changes.append(f"Your {name} = {_shown(after)} takes the place of the call's {was}.")
        elif before != after:
            changes.append(f"Your {name} = {_shown(after)} is added to the call.")
    if options.get("family", GAUSSIAN) != own.family and own.link and "link" not in given:
        changes.append(f"The call's {options.pop('link')} link goes with its family.")
    if own.method == "reml" and "method" not in given and _needs_ml(ModelOptions(**options)):
        options["method"] = "ml"
        changes.append("That cannot be fitted by REML, so maximum likelihood is used.")
    listed = ", ".join(f"{name} = {_shown(value)}" for name, value in found.options.items())
    read = f"The model from {found.source} is read as {found.formula}"
    told = [n for n in found.notes if options.get("df") != CONTAINMENT or not n.endswith(OWN_TESTS)]
    notes = (f"{read}, with {listed}." if listed else f"{read}.", *told, *changes)
    return Stated(found.formula, ModelOptions(**options), notes, found.data)


def _needs_ml(options: ModelOptions) -> bool:
    others = [OPTIONS["family"], OPTIONS["missing"], *in_section(Section.CORRECTIONS)]
    return any(option.is_set(getattr(options, option.name)) for option in others)


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({', '.join(f'{key}: {_shown(item)}' for key, item in value.items())})"
    return str(value)
