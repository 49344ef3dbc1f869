"""The left half of the Model page."""

from collections.abc import Mapping
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import html
from dash.development.base_component import Component

from influence_core.measures.local import Choice
from influence_core.models.options import ModelOptions
from influence_ui.components import card, folded, table
from influence_ui.model import choices, picks
from influence_ui.model.fields import CORRECTIONS, SHOWN, values_of

PICKERS = {
    "response": Choice("Response", "What the model explains."),
    "predictors": Choice("Predictors", "Two picks offer their interaction too."),
    "groups": Choice("Groups", "What rows share: a school, a patient."),
    "slopes": Choice("Random slopes", "Effects that differ between groups."),
}
CHOICES = {
    "family": {
        "gaussian": Choice("Gaussian", "For a measurement or a score."),
        "binomial": Choice("Binomial", "For yes or no, or successes out of trials."),
        "poisson": Choice("Poisson", "For counts of events."),
    },
    "method": {
        "ml": Choice("Maximum likelihood", "The usual choice for influence."),
        "reml": Choice("REML", "Less biased variances with few groups."),
    },
    "link": {
        "logit": Choice("Logit", "Coefficients are log odds ratios."),
        "probit": Choice("Probit", "Coefficients move a normal score."),
    },
    "missing": {
        "drop": Choice("Leave the row out", "Only complete rows are used."),
        "em": Choice("Keep the row, by EM", "For a model without groups."),
    },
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
# Help stands under its input, so that inputs side by side stay level.
_FIELD: dict[str, Any] = {"inputWrapperOrder": ["label", "input", "description", "error"]}
_CODE: dict[str, Any] = {
    **_FIELD,
    "className": "model-code",
    "spellCheck": False,
    "autoComplete": "off",
}


def field_id(name: str) -> str:
    return f"model-{name}"


def form(data: pd.DataFrame, formula: str, options: ModelOptions, scheme: str | None) -> Component:
    values = values_of(options)
    schemes = choices.general_schemes(scheme)
    scheme_picker = dmc.Select(
        id=field_id("scheme"),
        label="Perturbation scheme",
        description=choices.scheme_help(schemes, scheme or choices.AUTOMATIC),
        data=choices.scheme_items(schemes),
        value=scheme or choices.AUTOMATIC,
        allowDeselect=False,
        **_FIELD,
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
            **_CODE,
        ),
        html.Div(id=field_id("formula-error"), className="stack"),
        _guide(),
        _pair(_select("family", "Family", values), _select("method", "Method", values)),
        scheme_picker,
        html.Div(id=field_id("reasons"), className="stack"),
        _advanced(data, values),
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
            **_FIELD,
        )
        for name, items, value in zip(PICKERS, offered, choices.picker_values(picked), strict=True)
    )
    # In this order, no open list covers the picker that comes next.
    return [_pair(response, groups), _pair(predictors, slopes)]


def _guide() -> Component:
    shown = table(pd.DataFrame(_PATTERNS, columns=["Write", "For"]), "Parts of a formula")
    return folded("How to write a formula", html.Div(shown, className="model-guide"))


def _advanced(data: pd.DataFrame, values: Mapping[str, Any]) -> Component:
    defaults = values_of(ModelOptions())
    changed = {name for name, value in values.items() if value != defaults[name]}
    weights = dmc.Autocomplete(
        id=field_id("weights"),
        label="Weights",
        description="A column, or an expression: 1/variance.",
        placeholder="None",
        data=list(map(str, data.columns)),
        value=values["weights"],
        clearable=True,
        clearButtonProps={"aria-label": "Use no weights"},
        limit=200,
        **_FIELD,
    )
    points = dmc.TextInput(
        id=field_id("points"),
        label="Quadrature points",
        description="More are more exact; 1 is Laplace.",
        placeholder="Automatic",
        value=values["points"],
        **_FIELD,
    )
    corrections = folded(
        "Measurement error, restrictions and ridge",
        *_corrections(values),
        id=field_id("corrections"),
        open=bool(changed & set(CORRECTIONS)),
        hidden="ridge" not in SHOWN[values["family"]],
    )
    return folded(
        "Advanced choices",
        _pair(
            _select("link", "Link", values),
            _shown("points", points, values),
            _shown("weights", weights, values),
            _select("missing", "A missing predictor", values),
        ),
        corrections,
        id=field_id("advanced"),
        open=bool(changed - {"family", "method"}),
    )


def _corrections(values: Mapping[str, Any]) -> list[Component]:
    def box(name: str, label: str, description: str, example: str) -> Component:
        return dmc.Textarea(
            id=field_id(name),
            label=label,
            description=description,
            placeholder=f"e.g. {example}",
            value=values[name],
            autosize=True,
            maxRows=8,
            **_CODE,
        )

    return [
        _pair(
            box(
                "reliability", "Reliability", "The share that is not error, a line each.", "x = 0.8"
            ),
            box("error_variance", "Error variance", "Or the error's own variance.", "x = 0.25"),
        ),
        box(
            "error_covariance",
            "Error covariances (Λ)",
            "For predictors whose errors are correlated: a pair a line.",
            "x1, x2 = 0.05",
        ),
        box(
            "restrictions",
            "Restrictions",
            "What is known of the coefficients, an equation a line, with its variance or sd. "
            'Or matrices, as {"R": …, "r": …, "W": …}.',
            "x1 + x2 = 1, variance 0.04",
        ),
        dmc.TextInput(
            id=field_id("ridge"),
            label="Ridge parameter (k)",
            description="Steadies the coefficients of collinear predictors. A number, or auto.",
            placeholder="None",
            value=values["ridge"],
            **_FIELD,
        ),
    ]


def _select(name: str, label: str, values: Mapping[str, Any]) -> Component:
    select = dmc.Select(
        id=field_id(name),
        label=label,
        description=CHOICES[name][values[name]].help,
        data=[{"value": key, "label": choice.label} for key, choice in CHOICES[name].items()],
        value=values[name],
        allowDeselect=False,
        **_FIELD,
    )
    return _shown(name, select, values)


def _shown(name: str, field: Component, values: Mapping[str, Any]) -> Component:
    return html.Div(field, id=field_id(f"{name}-box"), hidden=name not in SHOWN[values["family"]])


def _pair(*fields: Component) -> Component:
    return html.Div(list(fields), className="model-pair")
