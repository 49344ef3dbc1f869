"""The left half of the Model page."""

from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import html
from dash.development.base_component import Component

from influence_core.measures.local import Choice
from influence_core.models.options import OPTIONS, ModelOptions, Section, in_section
from influence_ui.components import card, folded, table
from influence_ui.model import choices, picks
from influence_ui.model.fields import is_shown, values_of
from influence_ui.model.inputs import CODE, FIELD, field_id, inputs, side_by_side

PICKERS = {
    "response": Choice("Response", "What the model explains."),
    "predictors": Choice("Predictors", "Two picks offer their interaction too."),
    "groups": Choice("Groups", "What rows share: a school, a patient."),
    "slopes": Choice("Random slopes", "Effects that differ between groups."),
}
_PATTERNS = (
    ("(1 | school)", "An intercept for each school"),
    ("(age | school)", "And a slope; with ||, uncorrelated"),
    ("(1 | school/class)", "Classes within schools"),
    ("(1 | rater) + (1 | item)", "Crossed groups"),
    ("age * sex", "Both, and their interaction"),
    ("factor(wave)", "Numbers as categories"),
    ("log(age) + I(age^2)", "Transformations and arithmetic"),
    ("offset(log(years))", "The exposure of a count"),
    ("cbind(yes, no) ~", "Successes and failures"),
    ("`test score`", "A name with spaces or signs"),
)


def form(data: pd.DataFrame, formula: str, options: ModelOptions, scheme: str | None) -> Component:
    values, columns = values_of(options), list(map(str, data.columns))
    schemes = choices.general_schemes(scheme)
    scheme_picker = dmc.Select(
        id=field_id("scheme"),
        label="Perturbation scheme",
        description=choices.scheme_help(schemes, scheme or choices.AUTOMATIC),
        data=choices.scheme_items(schemes),
        value=scheme or choices.AUTOMATIC,
        allowDeselect=False,
        **FIELD,
    )
    buttons = [
        dmc.Button("Fit and show plots", id=field_id("explore")),
        dmc.Button("Fit", id=field_id("fit"), variant="default"),
    ]
    return card(
        None,
        *_pickers(data, formula),
        dmc.Textarea(
            id=field_id("formula"),
            label="Formula",
            description="As in R's lme4. It follows the pickers, and they follow it. Enter fits.",
            placeholder="score ~ age + (1 | school)",
            value=formula,
            autosize=True,
            maxRows=8,
            **CODE,
        ),
        html.Div(id=field_id("formula-error"), className="stack"),
        _guide(),
        *inputs(Section.MAIN, values, columns),
        scheme_picker,
        html.Div(id=field_id("reasons"), className="stack"),
        _advanced(values, columns),
        html.Div(id=field_id("error"), className="stack"),
        html.Div(buttons, className="row model-buttons"),
        className="model-form",
        **{"aria-label": "The model"},
    )


def _pickers(data: pd.DataFrame, formula: str) -> list[Component]:
    picked = picks.read(formula, list(data.columns)) or picks.Picks()
    offered = choices.picker_items(data, picked)
    response, predictors, groups, slopes = (
        (dmc.Select if name == "response" else dmc.MultiSelect)(
            id=field_id(name),
            label=PICKERS[name].label,
            description=PICKERS[name].help,
            data=items,
            value=value,
            searchable=True,
            limit=200,
            nothingFoundMessage=(
                "Offers the predictors, once a group is picked"
                if name == "slopes"
                else "No such column"
            ),
            **({"allowDeselect": False} if name == "response" else {"hidePickedOptions": True}),
            **FIELD,
        )
        for name, items, value in zip(PICKERS, offered, choices.picker_values(picked), strict=True)
    )
    # In this order, no open list covers the picker that comes next.
    return [side_by_side(response, groups), side_by_side(predictors, slopes)]


def _guide() -> Component:
    shown = table(pd.DataFrame(_PATTERNS, columns=["Write", "For"]), "Parts of a formula")
    return folded("How to write a formula", html.Div(shown, className="model-guide"))


def _advanced(values: Mapping[str, Any], columns: list[str]) -> Component:
    family = values["family"]
    defaults = values_of(ModelOptions(family=family))
    changed = {OPTIONS[name].section for name, value in values.items() if value != defaults[name]}
    corrections = folded(
        Section.CORRECTIONS.value,
        *inputs(Section.CORRECTIONS, values, columns),
        id=field_id("corrections"),
        open=Section.CORRECTIONS in changed,
        hidden=not has_corrections(family),
    )
    return folded(
        Section.ADVANCED.value,
        *inputs(Section.ADVANCED, values, columns),
        corrections,
        id=field_id("advanced"),
        open=bool(changed - {Section.MAIN}),
    )


def has_corrections(family: str) -> bool:
    return any(is_shown(option, family) for option in in_section(Section.CORRECTIONS))
