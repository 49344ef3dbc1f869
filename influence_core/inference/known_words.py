"""Check that words are given for things that the data and the model have."""

from collections.abc import Mapping
from typing import Any

from influence_core.design import units_for
from influence_core.design.design import Design
from influence_core.design.values import suggestion
from influence_core.design.words import Words
from influence_core.errors import ModelError
from influence_core.inference.titles import Part
from influence_core.tables.columns import label_codes


def checked_words(design: Design, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `Words` that are set, with each name spelled as the design spells it."""
    found = {name: value for name, value in given.items() if value is not None}
    words, columns = Words(**found), list(design.data.columns)
    for column in words.labels.values():
        if column not in columns:
            hint = suggestion(column, columns, "columns")
            raise ModelError(f"There is no column '{column}' to label the units. {hint}")
    for name in {"units", "labels"} & found.keys():
        found[name] = {units_for(design, str(key)).level: v for key, v in found[name].items()}
    formula = design.recipe.formula if design.recipe else None
    nodes = (formula.response, *formula.predictors) if formula else ()
    keys = {name: name for name in columns}
    keys |= {str(node): str(node) for node in nodes if str(node).strip("`") not in columns}
    spellings = {"".join(key.split()): key for key in keys} | keys

    def spelled(name: str) -> str:
        if key := spellings.get(name) or spellings.get("".join(name.strip("`").split())):
            return key
        raise ModelError(f"There is no variable '{name}'. {suggestion(name, keys, 'variables')}")

    for name in {"variables", "levels"} & found.keys():
        found[name] = {spelled(str(key)): value for key, value in found[name].items()}
    factors = design.recipe.factors if design.recipe else {}
    for key, named in Words(levels=found.get("levels", {})).levels.items():
        known = [v for n, f in factors.items() if key in (str(n), Part(n).key) for v in f.levels]
        known += label_codes(design.data, key)[1] if key in columns else []
        for level in sorted(named.keys() - set(known)):
            hint = suggestion(level, dict.fromkeys(known), "levels")
            raise ModelError(f"{key} has no level '{level}'. {hint}")
    return found
