"""The right half of the Model page."""

import math
from functools import partial
from typing import Any

import dash_mantine_components as dmc
import numpy as np
import pandas as pd
from dash import html
from dash.development.base_component import Component

from influence_core.analyses import Status
from influence_core.design.contrasts import bare_question
from influence_core.errors import DamageError
from influence_ui.components import (
    card,
    empty_state,
    exhibit,
    failed,
    notice,
    progress,
    table,
)
from influence_ui.formatting import number, p_value
from influence_ui.model import contrasts
from influence_ui.model.messages import error_notice, question_notice
from influence_ui.model.remedies import FOR_STORED
from influence_ui.model.submit import INPUT_ERRORS
from influence_ui.model.summary import FitSummary

CANCEL, RETRY, USE_EM = "model-cancel", "model-retry", "model-use-em"
_PREVIEW_ROWS, _PREVIEW_COLUMNS, _QUESTIONS = 6, 40, 3
_figure = partial(number, digits=4)


def not_fitted(data: pd.DataFrame) -> list[Component]:
    text = (
        "Pick a response, the groups that its rows belong to, and any predictors. "
        "The estimates appear here."
    )
    first = table(data.iloc[:_PREVIEW_ROWS, :_PREVIEW_COLUMNS], "The first rows")
    cut = f"The first {_PREVIEW_COLUMNS} columns." if data.shape[1] > _PREVIEW_COLUMNS else ""
    return [card(None, empty_state("No fit yet", text)), card("The first rows", first, help=cut)]


def results(status: Status) -> Any:
    if status.state == "running":
        return card("Fitting", progress(status.share, status.message or "Starting", CANCEL))
    if isinstance(status.error, INPUT_ERRORS):
        shown = error_notice(status.error, FOR_STORED)
        return card("No fit", shown, help="Change the model and fit again.")
    if not status.done:
        cancelled = status.state == "cancelled"
        retry = None if isinstance(status.error, DamageError) else RETRY
        return card("No fit", failed(status.message, retry, cancelled=cancelled))
    summary: FitSummary = status.value
    fit = card(
        summary.description,
        _questions(summary.questions),
        *(_warning(w) for w in dict.fromkeys(summary.warnings) if w not in summary.questions),
        _advice(summary),
        _coefficients(summary),
        _variances(summary.variances, summary.variances_title),
        html.Div([html.P(text, className="help") for text in summary.notes], className="stack"),
        help=summary.size,
    )
    return [fit, *(card(None, exhibit(shown)) for shown in summary.exhibits)]


def _questions(texts: tuple[str, ...]) -> Component | None:
    shown = list(texts)
    if len(texts) > _QUESTIONS + 1:
        shown[_QUESTIONS:] = [f"{len(texts) - _QUESTIONS:,} more questions bear on this model."]
    return question_notice("\n".join(shown), "warning") if texts else None


def _warning(text: str) -> Component:
    asked = bare_question(text)
    return contrasts.question(asked) if asked else notice(text, "warning")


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
    digits = list(map(_digits, found["estimate"], found["std_error"]))
    shown = {key: list(map(number, found[key], digits)) for key in ("estimate", "lower", "upper")}
    frame = pd.DataFrame(
        {
            "Term": found["coefficient"],
            "Estimate": shown["estimate"],
            "Std. error": found["std_error"],
            "95% interval": list(map("{} to {}".format, shown["lower"], shown["upper"])),
            "z" if wald else "t": found["statistic"],
            **({} if wald else {"df": found["df"]}),
            "p": found["p_value"],
        }
    )
    formats: dict[str, Any] = {"Estimate": str, "95% interval": str, "p": p_value}
    formats |= dict.fromkeys(("t", "z", "df"), number)
    content = table(frame, "Fixed effects", formats=formats, limit=len(frame))
    return _section("Fixed effects", f"With {summary.tests}.", content)


def _digits(estimate: float, error: float) -> int:
    """Four, or as many as it takes to tell the ends of the interval apart."""
    if not 0 < error < abs(estimate) / 100:
        return 4
    return min(2 + math.ceil(math.log10(abs(estimate) / error)), 15)


def _variances(found: pd.DataFrame, title: str) -> Component | None:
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
    formats: dict[str, Any] = {titles["correlation"]: number, titles["sd"]: _figure}
    shown = table(frame, title, formats=formats, limit=len(frame))
    return _section(title, "The parameters θ, beside the fixed effects.", shown)


def _section(title: str, help_text: str, content: Component) -> Component:
    return html.Div(
        [html.H3(title), html.P(help_text, className="help"), content], className="exhibit"
    )
