"""The overview of all tests and the ranges of the variances, in words. `words` offers these."""

import pandas as pd

from influence_core.design.values import listing
from influence_core.design.wording import plural, singular, unit_name
from influence_core.diagnostics.findings import Status
from influence_core.formatting import p_figure
from influence_core.inference.parameter_titles import shown_parameter
from influence_core.inference.result import CONFIDENCE
from influence_ui.figures.overview import finding_of, row_name
from influence_ui.formatting import MISSING, number

VARIANCES_HELP = (
    "Each parameter with all the data, and its lowest and highest value with one unit left out. "
    "An intraclass correlation (ICC) is a grouping factor's share of the variance that the fixed "
    "effects leave. With random slopes that variance is averaged over the rows, and for a binomial "
    "or ordinal response it is on the latent scale."
)


def overview(table: pd.DataFrame, level: str, confidence: float = CONFIDENCE) -> pd.DataFrame:
    def p(column: str) -> list[str]:
        return [p_figure(value, confidence) for value in table[column]]

    def estimate(column: str) -> list[str]:
        return [number(value, 4) for value in table[column]]

    rows = [row for _, row in table.iterrows()]
    return pd.DataFrame(
        {
            "Test": list(map(row_name, rows)),
            "Estimate": estimate("estimate"),
            "Range": list(map(_range, estimate("estimate_min"), estimate("estimate_max"))),
            "p": p("p_value"),
            "Range of p": list(map(_range, p("p_min"), p("p_max"))),
            "Jackknife p": p("jackknife_p"),
            "Finding": [finding_of(row, level, 4) for row in rows],
        }
    )


def overview_summary(table: pd.DataFrame, level: str) -> str:
    """How many of the results hold at this level, and which do not."""
    if table.empty:
        return "The model has no fixed effect that can be tested."
    one, blamed, told = singular(level), f"on one or more {plural(level)}", []
    for status, verbs in (
        (Status.RESTS_ON_UNITS, (f"rests {blamed}", f"each rest {blamed}")),
        (Status.BORDERLINE, ("is borderline", "are borderline")),
    ):
        if names := [row_name(row) for _, row in table[table["status"] == status].iterrows()]:
            many = len(names) > 1
            told.append(f"The result{'s' * many} for {listing(names, 4)} {verbs[many]}.")
    if holding := sum(table["status"] == Status.HOLDS):
        some = f"The other {holding:,} hold" if holding > 1 else "The other holds"
        every = "Every result holds" if holding > 1 else "The result holds"
        told.append(f"{some if told else every} without any one {one}.")
    return " ".join(told)


def variance_ranges(table: pd.DataFrame, level: str) -> pd.DataFrame:
    shown = {
        "Parameter": list(map(shown_parameter, table["parameter"])),
        "Estimate": [number(value, 4) for value in table["estimate"]],
    }
    moves = table["lowest"] < table["highest"]
    for end in ("lowest", "highest"):
        shown[end.title()] = [number(value, 4) for value in table[end]]
        shown[f"{end.title()} without"] = [
            unit_name(level, label) if moved else MISSING
            for label, moved in zip(table[f"{end}_without"], moves, strict=True)
        ]
    return pd.DataFrame(shown)


def _range(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"
