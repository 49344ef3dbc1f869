"""The checks and a remedy's comparison as tables for reading, on a page or a terminal."""

import numpy as np
import pandas as pd

from influence_core.checks.results import LABELS, Checks
from influence_core.conclusions.remedied import Comparison
from influence_core.design.values import listing
from influence_core.design.wording import capitalised, plural, unit_text
from influence_core.inference.parameter_titles import shown_parameter
from influence_core.models.options import OPTIONS
from influence_ui.formatting import MISSING, number, p_value

RULE = (
    "A check fails if the data go clearly beyond data simulated from the fit, by an amount that "
    "matters, and still do so without their most extreme rows and groups."
)
ESTIMATES = "Standard errors are in brackets. A dash marks a parameter that one model lacks."
_TITLES = ("This model", "New model")


def listed(checks: Checks) -> pd.DataFrame:
    rows = [
        (
            capitalised(LABELS[check.key]),
            "fails" if check.failed else "passes",
            f"{capitalised(check.finding)}.",
        )
        for check in checks.results
    ]
    return pd.DataFrame(rows, columns=["Check", "Result", "Finding"])


def fits(found: Comparison) -> pd.DataFrame:
    def decimal(value: float) -> str:
        return f"{value:,.1f}".replace("-", "−") if np.isfinite(value) else "not comparable"

    def names(items: list[object] | None) -> str:
        return "not judged" if items is None else listing(items, 12) if items else "none"

    changed = [OPTIONS[name].label for name in found.options]
    heads = [*changed, "Rows", "Parameters", "Log-likelihood", "AIC", "Failed checks"]
    table = {"Fit": [*heads, f"Unusual {plural(found.level)}"]}
    for title, fit, options in zip(
        _TITLES, found.fits.to_dict("records"), (found.replaced, found.options), strict=True
    ):
        table[title] = [
            *(_setting(name, options[name]) for name in found.options),
            f"{fit['n']:,}",
            str(fit["parameters"]),
            decimal(fit["loglik"]),
            decimal(fit["aic"]),
            names(fit["failed"] and [LABELS[key] for key in fit["failed"]]),
            names(fit["unusual"] and [unit_text(found.level, unit) for unit in fit["unusual"]]),
        ]
    return pd.DataFrame(table)


def _setting(name: str, value: str | None) -> str:
    choices = OPTIONS[name].choices
    return choices[value].label if value and value in choices else value or "none"


def estimates(found: Comparison) -> pd.DataFrame:
    table = found.estimates
    shown = {"Parameter": list(map(shown_parameter, table["parameter"]))}
    for when, title in zip(("before", "after"), _TITLES, strict=True):
        pairs = zip(table[f"estimate_{when}"], table[f"std_error_{when}"], strict=True)
        shown[title] = [
            MISSING if np.isnan(b) else number(b, 4) + (f" ({number(e)})" if np.isfinite(e) else "")
            for b, e in pairs
        ]
        shown[f"p, {title.split()[0].lower()}"] = [
            "" if np.isnan(p) else p_value(p) for p in table[f"p_value_{when}"]
        ]
    return pd.DataFrame(shown)
