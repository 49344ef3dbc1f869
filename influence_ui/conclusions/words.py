"""The checks as sentences and tables for reading, in the page and in the report alike."""

import numpy as np
import pandas as pd

from influence_core.conclusions import Overturn
from influence_core.conclusions.changes import is_news
from influence_core.conclusions.one_unit import UNSETTLED
from influence_core.conclusions.phrases import aic_clause, interval, scale_clause, statistic_clause
from influence_core.deletion.statuses import Concern
from influence_core.design.wording import capitalised, counted, singular, unit_name, unit_names
from influence_core.formatting import level_percent, p_clause, p_figure
from influence_core.inference.hypothesis import AGAINST, joint_subject
from influence_core.inference.parameter_titles import shown_parameter
from influence_core.inference.result import CONFIDENCE, Result
from influence_core.inference.scale import Scale
from influence_core.inference.titles import shown_name
from influence_ui.conclusions.ranges import (
    VARIANCES_HELP,
    overview,
    overview_summary,
    variance_ranges,
)
from influence_ui.formatting import MISSING, number, percent

__all__ = ["VARIANCES_HELP", "overview", "overview_summary", "variance_ranges"]  # beside its own

JOINT_HELP = (
    "Sets of up to four that move the estimate (of a term, any contrast within it; of a likelihood "
    "ratio, the root of χ²) by a standard "
    "error or more, though no member does so alone, or that hide one another. Each is confirmed "
    "by a refit."
)
NO_JOINT = "No such set was found."
_STATUSES = 6  # different ones, told in full
_TEXTS = (
    *("Without", "The result", "Term", "Finding", "Remark", "Parameter", "", "Test"),
    *("Lowest without", "Highest without"),
)


def verdict(name: str, full: Result, confidence: float, scale: Scale | None = None) -> str:
    word = "significant" if full.significant(confidence) else "not significant"
    outcome = f"{word} at the {level_percent(1 - confidence)} level"
    test = p_clause(full.p_value, confidence)
    if np.isnan(full.estimate):
        subject = capitalised(joint_subject(name))
        aic = f"; {aic_clause(full)}" if name.startswith(AGAINST) else ""
        return f"{subject} is {outcome}: {statistic_clause(full, True)}, {test}{aic}."
    test += f"; {scale_clause(scale, full)}" if scale else ""
    return (
        f"{name} is {number(full.estimate, 4)} ({level_percent(confidence)} interval "
        f"{interval(full.lower, full.upper)}, {test}): {outcome}."
    )


def one_unit_summary(
    table: pd.DataFrame, level: str, name: str = "", confidence: float = CONFIDENCE
) -> str:
    """`name` is that of the test, so that nobody takes the sentence to cover the whole model."""
    term = "df_num" in table
    name = (joint_subject(name) if name else "this term") if term else name or "this estimate"
    known = table[table["p_value"].notna() | np.isinf(table["estimate"])]
    if known.empty:
        text = f"No {singular(level)} can be left out of the test of {name}."
        return text + _cautions(table, level)
    changed = table[is_news(table["change"])]
    if len(changed) == 1:
        change = changed["change"].iloc[0]
        change = f"is {change}" if change.startswith("significant") else change
        text = f"Without {unit_name(level, changed['unit'].iloc[0])}, {name} {change}."
    elif len(changed):
        text = (
            f"Leaving out any one of {counted(len(changed), level)} changes the conclusion about "
            f"{name}."
        )
    else:
        unsure = table["status"].str.endswith(UNSETTLED).any()
        text = (
            f"{'Of those that leave it testable, no' if len(known) < len(table) else 'No'} single "
            f"{singular(level)} {'was found to change' if unsure else 'changes'} the "
            f"{'' if term or any(table['change']) else 'sign or '}significance of {name}."
        )
    column = "p_value" if term else "estimate"
    ends = known.sort_values(column, kind="stable").iloc[[0, -1]]
    shown = [p_figure(v, confidence) if term else number(v, 4) for v in ends[column]]
    shown = [figure.replace("< ", "below ") for figure in shown]
    subject = "The p-value" if term else "The estimate"
    if shown[0] == shown[1]:
        cases = "every case" + " that can be tested" * (len(known) < len(table))
        return f"{text} {subject} is {shown[0]} in {cases}.{_cautions(table, level)}"
    low, high = (
        f"{figure}, without {unit_name(level, label)}"
        for figure, label in zip(shown, ends["unit"], strict=True)
    )
    return f"{text} {subject} ranges from {low}, to {high}.{_cautions(table, level)}"


def _cautions(table: pd.DataFrame, level: str) -> str:
    """The gravest first. Types I and II play no part here, so their roughness goes untold."""
    told = (table["concern"] > Concern.ROUGH) | table["status"].str.endswith(UNSETTLED)
    doubtful = table[told].sort_values("concern", ascending=False, kind="stable")
    alike = list(doubtful.groupby("status", sort=False)["unit"])
    text = "".join(
        f" Take care with {unit_names(level, labels)}. {status}"
        for status, labels in alike[:_STATUSES]
    )
    if rest := sum(len(labels) for _, labels in alike[_STATUSES:]):
        text += f" See also the status of {counted(rest, level)}, of which none is graver."
    return text


def changers(table: pd.DataFrame, level: str, confidence: float = CONFIDENCE) -> pd.DataFrame:
    found = table[is_news(table["change"])].sort_values("p_value", ascending=False)
    figures = _tests(found, confidence)
    if "df_num" in table:
        statistics = map(_statistic, found["statistic"], found["df_num"], found["df"])
        figures = {"Statistic": list(statistics), "p": figures["p"]}
    names = [unit_name(level, label) for label in found["unit"]]
    return pd.DataFrame(
        {"Without": names, **figures, "The result": list(found["change"])}, index=found.index
    )


def coefficients(table: pd.DataFrame, confidence: float = CONFIDENCE) -> pd.DataFrame:
    tests = _tests(table, confidence)
    shown = pd.DataFrame({"Term": list(map(shown_name, table["coefficient"])), **tests})
    shown.insert(2, "Std. error", [number(error, 4) for error in table["std_error"]])
    if np.isfinite(table["df"]).any():
        shown.insert(4, "df", list(map(number, table["df"])))
    return shown


def overturning(found: Overturn) -> pd.DataFrame:
    """A row for each change, in the order of `found.sets`."""
    term = np.isnan(found.full.estimate)
    figure = ("χ²" if np.isinf(found.full.df) else "F") if term else "Estimate"
    records = [
        {"Finding": found.sentence(change), "Without": "", figure: "", "p": ""}
        | (
            {
                "Without": unit_names(found.level, chosen.units, 12),
                figure: number(chosen.statistic) if term else number(chosen.estimate, 4),
                "p": p_figure(chosen.p_value, found.confidence),
            }
            if chosen
            else {}
        )
        for change, chosen in found.sets.items()
    ]
    warnings = [" ".join(chosen.warnings) if chosen else "" for chosen in found.sets.values()]
    return pd.DataFrame(records).assign(**({"Remark": warnings} if any(warnings) else {}))


def joint(table: pd.DataFrame, level: str, confidence: float = CONFIDENCE) -> pd.DataFrame:
    remarks = zip(table["masked"], table["change"], strict=True)
    shown = pd.DataFrame(
        {
            "Without": [unit_names(level, units) for units in table["units"]],
            "Move, in std. errors": [f"{move:.2f}" for move in table["together"]],
            "Largest alone": [f"{move:.2f}" for move in table["alone"]],
            "Estimate": [number(value, 4) for value in table["estimate"]],
            "p": [p_figure(p, confidence) for p in table["p_value"]],
            "Remark": [
                "; ".join(filter(None, ["they mask each other" * bool(m), c])) for m, c in remarks
            ],
        }
    )
    if len(table) and table["estimate"].isna().all():  # a term
        shown = shown.drop(columns="Estimate")
    return shown if any(shown["Remark"]) else shown.drop(columns="Remark")


def comparison(table: pd.DataFrame, confidence: float = CONFIDENCE) -> pd.DataFrame:
    shown = {"Parameter": list(map(shown_parameter, table["parameter"]))}
    for when, title in (("before", "All data"), ("after", "What if")):
        pairs = zip(table[f"estimate_{when}"], table[f"std_error_{when}"], strict=True)
        shown[title] = [
            number(b, 4) + (f" ({number(e)})" if np.isfinite(e) else "") for b, e in pairs
        ]
        shown[f"p, {title.lower()}"] = [
            "" if np.isnan(p) else p_figure(p, confidence) for p in table[f"p_value_{when}"]
        ]
    before = table["estimate_before"].mask(
        (table["estimate_before"] == 0) | (table["change"] == "means something else")
    )
    shown["Change"] = [
        percent(share, signed=True) for share in table["estimate_after"] / before - 1
    ]
    shown["In std. errors"] = [
        f"{s:+z.2f}".replace("-", "−") if np.isfinite(s) else MISSING for s in table["shift"]
    ]
    return pd.DataFrame(shown | ({"Remark": list(table["change"])} if any(table["change"]) else {}))


def compared_tests(table: pd.DataFrame, confidence: float = CONFIDENCE) -> pd.DataFrame:
    """A term shows its statistic, and any other test its estimate and standard error.

    The column `test` holds names, or the tests themselves.
    """
    shown = {"Test": list(map(shown_name, table["test"]))}
    for when, title in (("before", "All data"), ("after", "What if")):
        names = ("estimate", "std_error", "statistic", "df_num", "df")
        shown[title] = [
            _statistic(*test) if np.isnan(b) else f"{number(b, 4)} ({number(e)})"
            for b, e, *test in table[[f"{name}_{when}" for name in names]].to_numpy(float)
        ]
        shown[f"p, {title.lower()}"] = [p_figure(p, confidence) for p in table[f"p_value_{when}"]]
    return pd.DataFrame(shown | ({"Remark": list(table["change"])} if any(table["change"]) else {}))


def is_figure(heading: str) -> bool:
    """Whether a column of these tables aligns right."""
    return heading not in _TEXTS


def _statistic(statistic: float, df_num: float, df: float) -> str:
    """Of a term."""
    if np.isnan(statistic):
        return MISSING
    result = Result(np.nan, np.nan, df, statistic, np.nan, np.nan, np.nan, df_num)
    return statistic_clause(result, True)


def _tests(table: pd.DataFrame, confidence: float) -> dict[str, list[str]]:
    return {
        "Estimate": [number(value, 4) for value in table["estimate"]],
        f"{level_percent(confidence)} interval": list(
            map(interval, table["lower"], table["upper"])
        ),
        "p": [p_figure(p, confidence) for p in table["p_value"]],
    }
