"""What becomes of the view when its analysis is revised on the Data or the Model page.

Each function gives changes of address. Every other key is carried over: the tests, the
confidence level, the selection and the arrangement of the plots.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from influence_core.errors import InfluenceError
from influence_core.formula import parse_formula
from influence_core.formula.computed import formula_columns
from influence_core.formula.terms import group_name
from influence_core.inference.hypothesis import RATIO, Hypothesis
from influence_core.inference.reduced import Reduced
from influence_ui.address import Address
from influence_ui.model.names import new_spellings, respelled

# Keys whose value is a column's name.
_COLUMNS = ("order", "colour", "against", "by", "time", "axis")


def after_refit(address: Address, before: str, after: str, data: pd.DataFrame) -> dict[str, Any]:
    """From one formula to another. A level that was one of its groups goes with that group."""
    lost = _groups(before, data) - _groups(after, data)
    keys = [key for key, level in _levels(address).items() if level in lost]
    return dict.fromkeys(["remedy", *keys])


def after_renumbering() -> dict[str, Any]:
    """The same labels would name other units."""
    return {"selection": None, "within": None}


def after_renaming(
    address: Address, names: Mapping[str, str], data: pd.DataFrame
) -> dict[str, Any]:
    """`data` has the old names."""
    spellings = new_spellings(names, data)
    level = partial(renamed_level, names=names)
    target = partial(_target, spellings=spellings)
    changes: dict[str, Any] = {
        key: [names.get(value, value) for value in address.get_all(key)] for key in _COLUMNS
    }
    for key in ("coefficient", "chosen"):
        changes[key] = [respelled(value, spellings) for value in address.get_all(key)]
    for key in ("test", "open", "focus"):
        changes[key] = [_test(value, spellings) for value in address.get_all(key)]
    if address.level:
        changes["level"] = level(address.level)
    for key, follow in {"within": level, "list": level, "sort": target}.items():
        if values := address.get_all(key):
            changes[key] = [follow(values[0]), *values[1:]]
    if address.selection:
        changes["selection"] = replace(address.selection, level=level(address.selection.level))
    if address.scheme:
        changes["scheme"] = target(address.scheme)
    return changes


def renamed_level(level: str, names: Mapping[str, str]) -> str:
    return names.get(level) or ":".join(names.get(part, part) for part in level.split(":"))


def _levels(address: Address) -> dict[str, str | None]:
    return {
        "level": address.level,
        "within": address.get("within"),
        "selection": address.selection.level,
    }


def _groups(formula: str, data: pd.DataFrame) -> set[str]:
    with suppress(InfluenceError):
        bars = parse_formula(formula, formula_columns(data)).bars
        return {group_name(bar.group) for bar in bars}
    return set()


def _target(key: str, spellings: Mapping[str, str]) -> str:
    """For a key such as covariate:age or dfbetas:SexMale."""
    kind, sign, target = key.partition(":")
    return kind + sign + respelled(target, spellings)


def _test(key: str, spellings: Mapping[str, str]) -> str:
    with suppress(InfluenceError):
        test = Hypothesis.from_key(key)
        if test.kind == RATIO:  # the names of its parts are no columns
            reduced = Reduced.read(test.text)
            parts = {name: own and respelled(own, spellings) for name, own in reduced.parts.items()}
            return Hypothesis(RATIO, Reduced(respelled(reduced.formula, spellings), parts).text).key
        texts = (respelled(text, spellings) for text in (test.text, test.pair, test.slope))
        return Hypothesis(test.kind, *texts).key
    return key
