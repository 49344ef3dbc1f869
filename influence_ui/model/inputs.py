"""The input that each of the model's options gets on the Model page."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import html
from dash.development.base_component import Component

from influence_core.models.options import (
    FOR_MMRM,
    GAUSSIAN,
    KNHA,
    OPTIONS,
    Kind,
    Option,
    Section,
    in_section,
)
from influence_ui.model import contrasts
from influence_ui.model.fields import is_shown
from influence_ui.model.suggestions import entries_for

# Help stands under its input, so that inputs side by side stay level.
FIELD: dict[str, Any] = {"inputWrapperOrder": ["label", "input", "description", "error"]}
CODE: dict[str, Any] = {
    **FIELD,
    "className": "model-code",
    "spellCheck": False,
    "autoComplete": "off",
}
_WIDE = (Kind.BY_FACTOR, Kind.BY_PAIR, Kind.EQUATIONS, Kind.NUMBER_OR_AUTO)
# The kinds that take several lines, and how to fill them.
_LINES = {
    Kind.BY_NAME: " One predictor a line.",
    Kind.BY_PAIR: " One pair a line.",
    Kind.EQUATIONS: ' One a line, or matrices as {"R": …, "r": …, "W": …}.',
}


def field_id(name: str) -> str:
    return f"model-{name}"


def fold_id(section: Section) -> str:
    return field_id(section.name.lower())


def side_by_side(*fields: Component) -> Component:
    return html.Div(list(fields), className="model-pair")


def inputs(section: Section, values: Mapping[str, Any], data: pd.DataFrame) -> list[Component]:
    # The family comes first, since it decides which of the others show.
    options = sorted(in_section(section), key=lambda option: option.name != "family")
    laid_out: list[Component] = []
    for wide, run in groupby(options, lambda option: option.kind in _WIDE):
        boxes = [
            html.Div(
                _input(option, values, data),
                id=field_id(f"{option.name}-box"),
                hidden=not is_shown(option, values["family"]),
                # The lists of contrasts hide themselves, and must then leave no gap.
                style={"display": "contents"} if option.kind is Kind.BY_FACTOR else None,
            )
            for option in run
        ]
        laid_out += boxes if wide else [side_by_side(*boxes)]
    return laid_out


def listed(option: Option, family: str, value: str) -> dict[str, Any]:
    """The properties of a list of choices that follow the family and the value."""
    choices = option.choices_for(family)
    items = [{"value": key, "label": choice.label} for key, choice in choices.items()]
    return {"data": items, "description": choices[value].help or option.help}


def df_items(chosen: str, known_variance: str | None, correlation: str | None) -> list[Any]:
    """The list of degrees of freedom, without those for another kind of model."""
    needs = {KNHA: known_variance} | dict.fromkeys(FOR_MMRM, correlation)
    items = listed(OPTIONS["df"], GAUSSIAN, chosen)["data"]
    return [each for each in items if each["value"] == chosen or needs.get(each["value"], True)]


def _input(option: Option, values: Mapping[str, Any], data: pd.DataFrame) -> Component:
    value = values[option.name]
    if option.kind is Kind.BY_FACTOR:
        return contrasts.field(field_id(option.name), value)
    common = {"id": field_id(option.name), "label": option.label, "value": value, **FIELD}
    if option.kind is Kind.CHOICE:
        common |= listed(option, values["family"], value)
        if option.name == "df":
            common["data"] = df_items(value, values["known_variance"], values["correlation"])
        return dmc.Select(allowDeselect=False, **common)
    common["description"] = option.help + _LINES.get(option.kind, "")
    common["placeholder"] = f"e.g. {option.example}" if option.example else option.unset
    if option.kind in (Kind.EXPRESSION, Kind.FORMULA, Kind.CORRELATION):
        clear = {"aria-label": f"Use no {option.label.lower()}"}
        return dmc.Autocomplete(
            data=entries_for(option.kind, data),
            clearable=True,
            clearButtonProps=clear,
            limit=200,
            **common,
        )
    if option.kind in _LINES:
        return dmc.Textarea(autosize=True, maxRows=8, **(common | CODE))
    return dmc.TextInput(**common)
