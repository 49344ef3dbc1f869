"""The left half of the Model page."""

from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import dcc, html
from dash.development.base_component import Component

from influence_core.formula import picks
from influence_core.measures.local import Choice
from influence_core.models.options import FAMILIES, OPTIONS, ModelOptions, Section, in_section
from influence_ui.components import card, folded, table
from influence_ui.model import choices
from influence_ui.model.draft import Draft, plain_formula
from influence_ui.model.fields import is_shown, offered, values_of
from influence_ui.model.inputs import CODE, FIELD, field_id, fold_id, inputs, side_by_side
from influence_ui.model.suggestions import suggest_family

PICKERS = {
    "response": Choice("Response", "What the model explains."),
    "predictors": Choice("Predictors", "Two picks offer their interaction too."),
    "groups": Choice("Groups", "What rows share: a school, a patient."),
    "slopes": Choice("Random slopes", "Effects that differ between groups."),
}
PICKED = field_id("picked")  # their values for the last formula that could be read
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


def form(data: pd.DataFrame, draft: Draft, scheme: str | None) -> Component:
    formula, values = plain_formula(draft), draft["values"]
    values = values | {
        name: offered(o, values["family"], values[name]) for name, o in OPTIONS.items()
    }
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
        dmc.Button("Discard changes", id=field_id("discard"), variant="subtle"),
    ]
    return card(
        None,
        *_pickers(data, formula),
        dmc.Textarea(
            id=field_id("formula"),
            label="Formula",
            description=(
                "As in R's lme4, or paste your call from R, Stata, SPSS or SAS. Enter fits."
            ),
            placeholder="score ~ age + (1 | school)",
            value=draft["formula"],
            autosize=True,
            maxRows=8,
            **CODE,
        ),
        html.Div(id=field_id("unpicked"), className="stack"),
        html.Div(id=field_id("formula-error"), className="stack"),
        html.Div(id=field_id("call-fault"), className="stack"),
        html.Div(id=field_id("call"), className="stack"),
        _guide(),
        *inputs(Section.MAIN, values, data),
        html.Div(id=field_id("error"), className="stack"),
        _family_hint(formula, values["family"], data),
        scheme_picker,
        html.Div(id=field_id("reasons"), className="stack"),
        *_folds(values, data),
        html.Div(buttons, className="row model-buttons"),
        className="model-form",
        **{"aria-label": "The model"},
    )


def _pickers(data: pd.DataFrame, formula: str) -> list[Component]:
    picked = picks.read(formula, list(data.columns)) or picks.Picks()
    listed, values = choices.picker_items(data, picked), choices.picker_values(picked)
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
        for name, items, value in zip(PICKERS, listed, values, strict=True)
    )
    # In this order, no open list covers the picker that comes next.
    pairs = [side_by_side(response, groups), side_by_side(predictors, slopes)]
    return [*pairs, dcc.Store(id=PICKED, data=values)]


def _guide() -> Component:
    shown = table(pd.DataFrame(_PATTERNS, columns=["Write", "For"]), "Parts of a formula")
    return folded("How to write a formula", html.Div(shown, className="model-guide"))


def family_hint(formula: str, family: str, data: pd.DataFrame) -> tuple[bool, str, str, str]:
    """Whether the hint is hidden, its text, its button's label, and the family that it offers."""
    picked = picks.read(formula, list(data.columns))
    found = suggest_family(picked.response, data) if picked else None
    if found is None or family in found.families:
        return True, "", "", family
    label = FAMILIES[found.families[0]].label
    name = label if label == "Poisson" else label.lower()
    return False, found.reason, f"Switch to {name}", found.families[0]


def _family_hint(formula: str, family: str, data: pd.DataFrame) -> Component:
    hidden, text, label, suggested = family_hint(formula, family, data)
    parts = [
        html.Span(text, id=field_id("hint-text"), className="help"),
        dmc.Button(label, id=field_id("hint-take"), variant="light", size="compact-xs"),
        dcc.Store(id=field_id("hint-family"), data=suggested),
    ]
    return html.Div(parts, id=field_id("hint"), hidden=hidden, className="model-hint")


def open_sections(values: Mapping[str, Any]) -> set[Section]:
    """Those that hold a choice other than the default, or a fold that does."""
    defaults = values_of(ModelOptions(family=values["family"]))
    changed = {OPTIONS[name].section for name, value in values.items() if value != defaults[name]}
    return changed | {Section.ADVANCED} if Section.CORRECTIONS in changed else changed


def _folds(values: Mapping[str, Any], data: pd.DataFrame) -> list[Component]:
    family, opened = values["family"], open_sections(values)

    def fold(section: Section, *inner: Component) -> Component:
        return folded(
            section.value,
            *inputs(section, values, data),
            *inner,
            id=fold_id(section),
            open=section in opened,
            hidden=not applies(section, family),
        )

    return [fold(Section.VARIANCE), fold(Section.ADVANCED, fold(Section.CORRECTIONS))]


def applies(section: Section, family: str) -> bool:
    return any(is_shown(option, family) for option in in_section(section))
