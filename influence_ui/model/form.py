"""The left half of the Model page."""

from collections.abc import Mapping, Sequence
from typing import Any

import dash_mantine_components as dmc
import pandas as pd
from dash import html
from dash.development.base_component import Component

from influence_core.diagnostics.local import Scheme
from influence_core.errors import FormulaError, InfluenceError
from influence_core.measures.local import Choice
from influence_core.models.options import ModelOptions
from influence_ui.components import card, folded, notice
from influence_ui.model import choices, picks
from influence_ui.model.fields import CORRECTIONS, SHOWN, values_of

PICKERS = ("response", "predictors", "groups", "slopes")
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
    scheme_picker = dmc.Select(
        id=field_id("scheme"),
        label="Perturbation scheme",
        data=choices.scheme_items(choices.general_schemes()),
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
            description="As in R's lme4. Type here or use the pickers: each follows the other.",
            placeholder="score ~ age + (1 | school)",
            value=formula,
            autosize=True,
            maxRows=8,
            **_CODE,
        ),
        html.Div(id=field_id("formula-error"), className="stack"),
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
    texts = (
        ("Response", "What the model explains."),
        ("Groups", "What rows share: a school, a patient."),
        ("Predictors", "Pick two, and their interaction is offered too."),
        ("Random slopes", "Effects that differ between groups."),
    )
    wording = dict(zip(("response", "groups", "predictors", "slopes"), texts, strict=True))
    offered = choices.picker_items(data, picked)
    response, predictors, groups, slopes = (
        (dmc.Select if name == "response" else dmc.MultiSelect)(
            id=field_id(name),
            label=wording[name][0],
            description=wording[name][1],
            data=items,
            value=value,
            searchable=True,
            limit=200,
            nothingFoundMessage=(
                "Pick a predictor and a group first" if name == "slopes" else "No such column"
            ),
            **({"allowDeselect": False} if name == "response" else {"hidePickedOptions": True}),
            **_FIELD,
        )
        for name, items, value in zip(PICKERS, offered, choices.picker_values(picked), strict=True)
    )
    return [response, predictors, _pair(groups, slopes)]


def _advanced(data: pd.DataFrame, values: Mapping[str, Any]) -> Component:
    defaults = values_of(ModelOptions())
    changed = {name for name, value in values.items() if value != defaults[name]}
    weights = dmc.Select(
        id=field_id("weights"),
        label="Weights",
        description="A row of weight 2 is twice as precise.",
        placeholder="None",
        data=list(map(str, data.columns)),
        value=values["weights"],
        searchable=True,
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


def error_notice(error: InfluenceError) -> Component:
    """An error in the formula repeats it, with the offending part marked."""
    if not isinstance(error, FormulaError) or error.span is None:
        return notice(str(error), "error")
    text, (start, end) = error.formula, error.span
    before = text[:start] if start < 60 else "…" + text[start - 50 : start]
    after = text[end:] if len(text) - end < 60 else text[end : end + 50] + "…"
    marked = html.Code([before, html.Mark(text[start:end] or " "), after], className="model-marked")
    return notice([error.reason, marked], "error")


def unavailable(schemes: Sequence[Scheme]) -> list[Component]:
    """Why some schemes are greyed out, each reason once."""
    by_reason: dict[str, list[str]] = {}
    for scheme in schemes:
        if not scheme.available:
            by_reason.setdefault(scheme.reason, []).append(scheme.label)
    return [
        html.P(
            [html.Strong(f"Not available: {', '.join(labels).lower()}. "), reason], className="help"
        )
        for reason, labels in by_reason.items()
    ]
