"""The right half of the Model page."""

from functools import partial
from typing import Any

import dash_mantine_components as dmc
import numpy as np
import pandas as pd
from dash import html
from dash.development.base_component import Component

from influence_core.analyses import Status
from influence_ui.components import (
    card,
    empty_state,
    exhibit,
    failed,
    notice,
    notices,
    progress,
    table,
)
from influence_ui.formatting import number, p_value
from influence_ui.model.summary import FitSummary

CANCEL, RETRY, USE_EM = "model-cancel", "model-retry", "model-use-em"
_figure = partial(number, digits=4)


def not_fitted() -> Component:
    return card(
        None,
        empty_state(
            "No fit yet",
            "Pick a response, its predictors and the groups that rows belong to. "
            "The estimates appear here.",
        ),
    )


def results(status: Status) -> Any:
    if status.state == "running":
        return card("Fitting", progress(status.share, status.message or "Starting", CANCEL))
    if not status.done:
        cancelled = status.state == "cancelled"
        return card("No fit", failed(status.message, RETRY, cancelled=cancelled))
    summary: FitSummary = status.value
    fit = card(
        summary.description,
        *notices(summary.warnings),
        _advice(summary),
        _coefficients(summary),
        _variances(summary.variances),
        html.Div([html.P(text, className="help") for text in summary.notes]),
        help=f"{summary.size}. Log-likelihood {summary.loglik:,.2f}.".replace(" -", " −"),
    )
    return [fit, *(card(None, exhibit(shown)) for shown in summary.exhibits)]


def _advice(summary: FitSummary) -> Component | None:
    if summary.advice is None:
        return None
    button = dmc.Button("Keep them, by EM", id=USE_EM, variant="default", size="compact-sm")
    return notice(summary.advice.text, action=button if summary.advice.applies else None)


def _coefficients(summary: FitSummary) -> Component | None:
    found = summary.coefficients
    if found.empty:
        return None
    wald = bool(np.isinf(found["df"]).all())
    limits = zip(found["lower"], found["upper"], strict=True)
    frame = pd.DataFrame(
        {
            "Term": found["coefficient"],
            "Estimate": found["estimate"],
            "Std. error": found["std_error"],
            "95% interval": [f"{number(lower)} to {number(upper)}" for lower, upper in limits],
            "z" if wald else "t": found["statistic"],
            **({} if wald else {"df": found["df"]}),
            "p": found["p_value"],
        }
    )
    formats = {"95% interval": str, "t": number, "z": number, "df": number, "p": p_value}
    shown = table(frame, "Fixed effects", formats=formats, limit=len(frame))
    return _section("Fixed effects", f"With {summary.tests}.", shown)


def _variances(found: pd.DataFrame) -> Component | None:
    if found.empty:
        return None
    titles = {
        "parameter": "Parameter",
        "estimate": "Estimate",
        "std_error": "Std. error",
        "sd": "As a standard deviation",
        "correlation": "As a correlation",
    }
    frame = found.dropna(axis=1, how="all").rename(columns=titles)
    formats = {titles["correlation"]: number, titles["sd"]: _figure}
    shown = table(frame, "Variances", formats=formats, limit=len(frame))
    return _section("Variances", "What varies beyond the fixed effects.", shown)


def _section(title: str, help_text: str, content: Component) -> Component:
    return html.Div(
        [html.H3(title), html.P(help_text, className="help"), content], className="exhibit"
    )
